"""A metric that is given in UFL, as a polynomial in the reference coordinates of each cell."""

from __future__ import annotations

from typing import Any

import numpy as np
import ufl
from FIAT.reference_element import make_lattice
from firedrake import FunctionSpace, MeshGeometry
from mpi4py import MPI
from ufl.algorithms import extract_arguments, extract_coefficients
from ufl.domain import extract_domains

from ..errors import SurfaceError
from ..internals import global_cell_nodes
from ..internals.point_values import point_values
from ..parallel import Sharing
from ..progress import logger
from ..surface.polynomial_metric import (
    DEGENERATE,
    INSIDE,
    ROUNDING,
    PolynomialMetric,
    indefinite,
    inner_products,
    just_inside,
    lobatto_points,
    relative_size,
)
from .geometry import CENTRE, EDGE_TANGENTS, VERTICES, CellGeometry
from .source import origin

MAX_SAMPLING_DEGREE = 20
"""Beyond it, the rounding errors of interpolation outgrow what it gains."""
AGREEMENT = 1e-8
"""Entries that must be equal may differ by this share, which leaves room for INSIDE and for rounding."""
UNRESOLVED = 1e-2
"""A polynomial that misses the metric by this share between its nodes gets a note."""
PROBES = np.array([(0.13, 0.07), (0.07, 0.8), (0.8, 0.13), (0.29, 0.42), (0.47, 0.06), (0.47, 0.47), (0.06, 0.47)])
"""The reference points where a misfit is measured."""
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


def place_of(geometry: CellGeometry, bad: np.ndarray, x: np.ndarray) -> str:
    """Describe the first marked point for a message. Collective.

    :arg geometry: the geometry of the mesh.
    :arg bad: the marks. Shape (owned cells, points).
    :arg x: the reference points. Shape (points, 2).
    :returns: the same words on every rank, which are empty if no point is marked.
    """
    source = origin(geometry.mesh)
    words = []
    if bad.any():
        cell, point = np.unravel_index(bad.argmax(), bad.shape)
        position = geometry.points(x[[point]])[cell, 0, : geometry.mesh.geometric_dimension]
        position[abs(position) < 10 * INSIDE * abs(geometry.nodes[cell]).max()] = 0
        if source is None or source.surface.vertices is not None:
            words.append(f"at ({', '.join(f'{value:.6g}' for value in position)})")
        if source is not None:
            words.append(f"in face {source.surface.triangulation.face_ids[source.triangles[cell]]}")
    places, cells = zip(*geometry.comm.allgather((" ".join(words), np.count_nonzero(bad.any(axis=1)))))
    return f"{next(filter(None, places))} (in {sum(cells)} of the cells)" if any(cells) else ""


def sampled_metric(geometry: CellGeometry, metric: Any, degree: int) -> tuple[PolynomialMetric, np.ndarray]:
    """Interpolate a metric in each cell, for use on these cells.

    :arg geometry: the geometry of the mesh.
    :arg metric: a UFL tensor in the mesh's coordinates, or a Regge Function.
    :arg degree: the least degree of the polynomials.
    :returns: the result of :func:`checked_samples`.
    :raises SurfaceError: as there, and if a polynomial is not positive definite between its nodes.
    """
    result, misfits = checked_samples(geometry, metric, degree)
    x = np.array(make_lattice(VERTICES, 2 * geometry.comm.allreduce(result.degree, MPI.MAX) + 2))
    _refuse(geometry, "is not positive definite", result.indefinite_at(x), x, ADVICE)
    return result, misfits


def checked_samples(geometry: CellGeometry, metric: Any, degree: int) -> tuple[PolynomialMetric, np.ndarray]:
    """Check a metric at the Gauss-Lobatto points of each cell, and interpolate it there. Collective.

    On an edge the interpolant depends on that edge alone, so neighbours still agree. A Regge Function is reproduced.

    :arg geometry: the geometry of the mesh.
    :arg metric: a UFL tensor in the mesh's coordinates, or a Regge Function.
    :arg degree: the least degree of the polynomials. That of a Function in the metric is taken if it is higher.
    :returns: the interpolant on the owned cells, and the share by which it misses the metric at ``PROBES`` in each.
    :raises ValueError: if the metric is no square tensor on this mesh.
    :raises SurfaceError: if it is not finite, symmetric and positive definite, or gives an edge two lengths.
    """
    mesh = geometry.mesh
    metric = checked_tensor(mesh, metric)
    degrees = [f.ufl_element().embedded_superdegree or 0 for f in extract_coefficients(metric)]
    nodes = just_inside(lobatto_points(min(max([degree, *degrees]), MAX_SAMPLING_DEGREE)))
    x = np.vstack([nodes, PROBES])
    J = ufl.Jacobian(mesh)
    g = point_values(mesh, J.T * metric * J, x)  # (cells, points, 2, 2)

    _refuse(geometry, "is not finite", ~np.isfinite(g).all(axis=(2, 3)), x)
    sizes = abs(g).max(axis=(2, 3))
    _refuse(geometry, "is not symmetric", abs(g[..., 0, 1] - g[..., 1, 0]) > AGREEMENT * sizes, x)
    entries = np.array([g[..., 0, 0], g[..., 0, 1], g[..., 1, 1]])
    _refuse(geometry, "blows up", DEGENERATE**0.5 * sizes > np.median(sizes, axis=1, keepdims=True), x)
    _refuse(geometry, "is not positive definite", indefinite(entries), x)

    result = PolynomialMetric(entries[..., : len(nodes)], nodes)
    misfits = relative_size(result.values(PROBES) - entries[..., len(nodes) :], entries[..., len(nodes) :])
    _check_edges(geometry, result, geometry.comm.allreduce(result.degree, MPI.MAX), misfits)
    return result, misfits


def note_misfit(geometry: CellGeometry, misfits: np.ndarray) -> None:
    """Warn if the misfit of some owned cell, from :func:`sampled_metric`, is large. Collective."""
    if (place := place_of(geometry, misfits[:, None] > UNRESOLVED, CENTRE)) and geometry.comm.rank == 0:
        logger.warning(f"the cells do not resolve the metric {place}{ADVICE}")


def _refuse(geometry: CellGeometry, fault: str, bad: np.ndarray, x: np.ndarray, advice: str = "") -> None:
    if place := place_of(geometry, bad, x):
        raise SurfaceError(f"the metric {fault} {place}{advice}")


def _check_edges(geometry: CellGeometry, metric: PolynomialMetric, degree: int, misfits: np.ndarray) -> None:
    """The Regge condition: two cells must agree on the length element along their edge."""
    t = (np.polynomial.chebyshev.chebpts1(degree + 1) + 1) / 2
    x = (VERTICES[[1, 0, 0], None] + t[:, None] * EDGE_TANGENTS[:, None]).reshape(-1, 2)
    entries = metric.values(x)
    tangents = np.repeat(EDGE_TANGENTS, len(t), axis=0)
    squares = inner_products(entries, tangents, tangents)
    edges, owned = global_cell_nodes(FunctionSpace(geometry.mesh, "CR", 1))
    numbers = (len(t) * edges[..., None] + np.arange(len(t))).reshape(squares.shape)
    points = Sharing(geometry.comm, numbers, len(t) * owned)
    # The nodes lie just off the edge, so a polynomial that oscillates between them differs a little on it.
    slack = (AGREEMENT + INSIDE**0.5 * misfits[:, None]) * squares + 100 * ROUNDING * abs(entries).max(axis=0)
    bad = points.read(points.reduce(squares - slack, maximum=True)) > squares + slack
    points.destroy()
    advice = ". Neighbours must agree on g(t, t) for the tangent t of their edge, across a periodic seam too"
    _refuse(geometry, "gives an edge two lengths", bad, x, advice)
