"""A metric that is given in UFL, as a polynomial in the reference coordinates of each triangle or tetrahedron.

The pulled-back tensor J' g J is interpolated at Gauss-Lobatto points. The interpolant on a facet depends on that facet
alone, so neighbours that agree on it still do. A Regge Function is reproduced exactly.
"""

from __future__ import annotations

from functools import reduce
from itertools import combinations
from typing import Any

import numpy as np
import ufl
from FIAT import ufc_simplex
from FIAT.reference_element import make_lattice
from firedrake import FunctionSpace, MeshGeometry
from mpi4py import MPI
from ufl.algorithms import extract_arguments, extract_coefficients
from ufl.domain import extract_domains

from ..errors import SurfaceError
from ..internals import cell_nodes, fiat_element, global_cell_nodes
from ..internals.point_values import point_values
from ..parallel import Sharing
from ..progress import logger
from ..surface.polynomial_metric import (
    DEGENERATE,
    INSIDE,
    ROUNDING,
    PolynomialMetric,
    indefinite,
    just_inside,
    lobatto_points,
    relative_size,
    unpacked,
)
from .source import origin

MAX_SAMPLING_DEGREE = 20
"""Beyond it, the rounding errors of interpolation outgrow what it gains."""
AGREEMENT = 1e-8
"""Entries that must be equal may differ by this share, which leaves room for INSIDE and for rounding."""
PROBES = np.array([(0.13, 0.07), (0.07, 0.8), (0.8, 0.13), (0.29, 0.42), (0.47, 0.06), (0.47, 0.47), (0.06, 0.47)])
"""The reference points where a misfit is measured in a triangle."""
SOLID_PROBES = np.array(make_lattice(ufc_simplex(3).get_vertices(), 7, interior=1))
"""And in a tetrahedron."""
ADVICE = ". If it jumps or varies fast there, align the mesh with the jump, or refine it"


def checked_tensor(mesh: MeshGeometry, metric: Any) -> Any:
    """Check the form of a user's metric.

    :arg mesh: the mesh that it must be written on.
    :arg metric: a UFL tensor, a Regge Function, or nested lists or an array of entries.
    :returns: the metric in UFL.
    :raises ValueError: if it has the wrong shape, has a test or trial function, or is on another mesh.
    """
    dim = mesh.geometric_dimension
    if isinstance(metric, np.ndarray | list | tuple):
        metric = ufl.as_tensor(metric)
    if not isinstance(metric, ufl.core.expr.Expr) or metric.ufl_shape != (dim, dim) or extract_arguments(metric):
        found = f"the shape {metric.ufl_shape}" if hasattr(metric, "ufl_shape") else type(metric).__name__
        raise ValueError(
            f"the metric must be a UFL tensor of shape {(dim, dim)} with no test or trial function, or a Regge "
            f"Function, not {found}. For a conformal factor f, write f * Identity({dim})"
        )
    if any(domain is not mesh for domain in extract_domains(metric)):
        raise ValueError("the metric is written on another mesh")
    return metric


def embedded_points(cell: Any, dimension: int, entity: int, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Carry points from the reference edge or triangle to a face of a reference cell.

    :arg dimension: that of the face.
    :arg entity: its number in FIAT.
    :arg x: the points, of shape (points, dimension).
    :returns: their images, and as rows the images of the reference axes.
    """
    first, *others = np.array(cell.get_vertices())[list(cell.get_topology()[dimension][entity])]
    tangents = np.array(others) - first
    return first + x @ tangents, tangents


def place_of(mesh: MeshGeometry, bad: np.ndarray, x: np.ndarray) -> str:
    """Describe the first marked point for a message. Collective.

    :arg bad: the marks. Shape (owned cells, points).
    :arg x: the reference points. Shape (points, dimension).
    :returns: the same words on every rank, which are empty if no point is marked.
    """
    source = origin(mesh)
    V = mesh.coordinates.function_space()
    coordinates = mesh.coordinates.dat.data_ro_with_halos
    words = []
    if bad.any():
        cell, point = np.unravel_index(bad.argmax(), bad.shape)
        nodes = coordinates[cell_nodes(V)[cell]]
        position = fiat_element(V).tabulate(0, x[[point]])[(0,) * x.shape[1]][:, 0] @ nodes
        position[abs(position) < 10 * INSIDE * abs(nodes).max()] = 0
        if source is None or source.surface.vertices is not None:
            words.append(f"at ({', '.join(f'{value:.6g}' for value in position)})")
        if source is not None:
            words.append(f"in face {source.surface.triangulation.face_ids[source.triangles[cell]]}")
    places, cells = zip(*mesh.comm.allgather((" ".join(words), np.count_nonzero(bad.any(axis=1)))))
    return f"{next(filter(None, places))} (in {sum(cells)} of the cells)" if any(cells) else ""


def sampled_metric(mesh: MeshGeometry, metric: Any, degree: int, unresolved: float) -> PolynomialMetric:
    """Interpolate a metric in each cell, for use on these cells. Collective.

    :arg unresolved: a polynomial that misses the metric by this share between its nodes gets a warning.
    :raises SurfaceError: if a polynomial is not positive definite between its nodes.

    The other arguments and errors are those of :func:`checked_samples`.
    """
    result, misfits = checked_samples(mesh, metric, degree)
    vertices = np.array(ufc_simplex(mesh.topological_dimension).get_vertices())
    highest = mesh.comm.allreduce(result.degree, MPI.MAX)
    x = np.array(make_lattice(vertices, 2 * highest + 2 if len(vertices) == 3 else highest + 3))
    _refuse(mesh, "is not positive definite", result.indefinite_at(x), x, ADVICE)
    place = place_of(mesh, misfits[:, None] > unresolved, vertices.mean(axis=0, keepdims=True))
    if place and mesh.comm.rank == 0:
        logger.warning(f"the cells do not resolve the metric {place}{ADVICE}")
    return result


def checked_samples(mesh: MeshGeometry, metric: Any, degree: int) -> tuple[PolynomialMetric, np.ndarray]:
    """Check a metric at the Gauss-Lobatto points of each cell, and interpolate it there. Collective.

    :arg mesh: a mesh of triangles or tetrahedra, which may be curved or periodic.
    :arg metric: a UFL tensor in the mesh's coordinates, or a Regge Function.
    :arg degree: the least degree of the polynomials. That of a Function in the metric is taken if it is higher.
    :returns: the interpolant on the owned cells, and the share by which it misses the metric at the probes of each.
    :raises ValueError: if the metric is no square tensor on this mesh.
    :raises SurfaceError: if it is not finite, symmetric and positive definite, or gives an edge two lengths.
    """
    n = mesh.topological_dimension
    metric = checked_tensor(mesh, metric)
    degrees = [f.ufl_element().embedded_superdegree or 0 for f in extract_coefficients(metric)]
    nodes = just_inside(lobatto_points(min(max([degree, *degrees]), MAX_SAMPLING_DEGREE), n), n)
    probes = PROBES if n == 2 else SOLID_PROBES
    x = np.vstack([nodes, probes])
    J = ufl.Jacobian(mesh)
    g = np.moveaxis(point_values(mesh, J.T * metric * J, x), (2, 3), (0, 1))  # (n, n, cells, points)

    sizes = reduce(np.maximum, (abs(g[index]) for index in np.ndindex(n, n)))
    _refuse(mesh, "is not finite", ~np.isfinite(sizes), x)
    skew = reduce(np.maximum, (abs(g[i, j] - g[j, i]) for i, j in combinations(range(n), 2)))
    _refuse(mesh, "is not symmetric", skew > AGREEMENT * sizes, x)
    entries = g[np.triu_indices(n)]
    del g
    _refuse(mesh, "blows up", DEGENERATE**0.5 * sizes > np.median(sizes, axis=1, keepdims=True), x)
    _refuse(mesh, "is not positive definite", indefinite(entries), x)

    result = PolynomialMetric(entries[..., : len(nodes)], nodes)
    misfits = relative_size(result.values(probes) - entries[..., len(nodes) :], entries[..., len(nodes) :])
    _check_facets(mesh, result, misfits)
    return result, misfits


def _refuse(mesh: MeshGeometry, fault: str, bad: np.ndarray, x: np.ndarray, advice: str = "") -> None:
    if place := place_of(mesh, bad, x):
        raise SurfaceError(f"the metric {fault} {place}{advice}")


def _check_facets(mesh: MeshGeometry, metric: PolynomialMetric, misfits: np.ndarray) -> None:
    """The Regge condition: two cells must agree on g(t, t) for the directions t of the edges of their facet.

    Firedrake sorts the vertices of each cell, so both cells see the same points and directions.
    """
    n = mesh.topological_dimension
    lattice = lobatto_points(mesh.comm.allreduce(metric.degree, MPI.MAX), n - 1)
    points, squares, largest = [], [], []
    for facet in range(n + 1):
        x, tangents = embedded_points(ufc_simplex(n), n - 1, facet, lattice)
        g = unpacked(metric.values(x))
        for t in (*tangents, *np.diff(tangents, axis=0)):
            points.append(x)
            squares.append(np.einsum("i,j,ijcp->cp", t, t, g))
            largest.append(abs(g).max(axis=(0, 1)))
    found = np.hstack(squares)
    facets, owned = global_cell_nodes(FunctionSpace(mesh, "CR", 1))
    size = found.shape[1] // (n + 1)
    shared = Sharing(mesh.comm, (size * facets[..., None] + np.arange(size)).reshape(found.shape), size * owned)
    # The nodes lie just off the facet, so a polynomial that oscillates between them differs a little on it.
    slack = (AGREEMENT + INSIDE**0.5 * misfits[:, None]) * found + 100 * ROUNDING * np.hstack(largest)
    bad = shared.read(shared.reduce(found - slack, maximum=True)) > found + slack
    shared.destroy()
    advice = ". Neighbours must agree on g(t, t) for each tangent t that they share, across a periodic seam too"
    fault = "gives an edge two lengths" if n == 2 else "differs between the two sides of a facet"
    _refuse(mesh, fault, bad, np.vstack(points), advice)
