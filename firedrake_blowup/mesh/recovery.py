"""The surface that a Firedrake mesh stands for, so that it can be refined."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from firedrake import MeshGeometry

from .. import internals
from ..errors import SurfaceError
from ..inputs.formula.probing import probed_metric, probed_shape
from ..inputs.formula.sharp_tips import Tips
from ..progress import logger
from ..surface.curvature import FLAT
from ..surface.polynomial_metric import lobatto_points
from ..surface.refinement import refined
from ..surface.shapes import Formula, lagrange, nodes_of, polynomial_shape
from ..surface.surface import Chart, Surface
from .geometry import CellGeometry
from .metric_function import MetricFunction
from .own_metric import has_own_metric, own_metric
from .sampled_metric import ADVICE, checked_samples, checked_tensor
from .source import UNCHANGED, origin, surface_of

CHECKING_DEGREE = 12
"""A metric is checked at the nodes of this degree before it is probed."""


def recovered_surface(mesh: MeshGeometry, tol: float | None = None, symmetry: int = 1) -> Surface:
    """Find the surface that a tolerance refers to. Collective.

    :arg mesh: any mesh of triangles.
    :arg tol: if given, a formula is probed, and its cells are refined at its small features and the tips of its cones.
    :arg symmetry: n, for the n-fold fields that those cells are for.
    :returns: the surface that the mesh was made from. If there is none, or the mesh was moved, its cells as they are.
    :raises ValueError: if a mesh with a metric of its own was moved.
    """
    geometry = CellGeometry(mesh)
    if has_own_metric(mesh):
        own_metric(geometry)  # which refuses a moved mesh
    surface = surface_of(mesh) or _cells_as_surface(geometry)[0]
    if tol is None:
        return surface
    if surface.polyhedral:
        if mesh.comm.rank == 0:
            logger.warning("with geometry degree 1 the tolerance refers to the flat triangles, not the curved surface")
        return _polyhedron(surface)
    if surface.root.sample_degree and surface.cones is not None and surface.cones.any():  # a CAD model
        tips = Tips(surface, tol, symmetry)
        return tips.fanned(tips.graded(surface)) if tips.deficits.max() > FLAT else surface
    if not isinstance(surface.root.shape, Formula):
        return surface
    if surface.probe_spacing is not None:  # the mesh of an earlier spectrum, whose estimates no longer hold
        root = replace(surface.root, uncertainty=None, curvature_uncertainty=None)
        surface = replace(surface, uncertainty=None, lineage=surface.ancestry._replace(root=root))
    if surface.cones is None or not surface.cones.any():
        return probed_shape(surface, tol)
    tips = Tips(surface, tol, symmetry)
    return tips.fanned(probed_shape(tips.graded(surface), tol))


def surface_of_metric(mesh: MeshGeometry, metric: Any, tol: float) -> Surface:
    """Make a surface of a mesh's cells and a UFL metric. Collective.

    :arg mesh: any mesh of triangles.
    :arg metric: a UFL tensor in its coordinates, or a Regge Function.
    :arg tol: the relative error that the eigenvalues may have.
    :returns: the cells, refined until polynomials hold the metric well within the tolerance, if any can.
    :raises SurfaceError: if the metric is not finite, symmetric and positive definite, or gives an edge two lengths.
    """
    geometry = CellGeometry(mesh)
    checked_samples(geometry, metric, CHECKING_DEGREE)
    function = MetricFunction(geometry, checked_tensor(mesh, metric))
    cells, order = _cells_as_surface(geometry)
    cells.uncertainty = function.misfits

    def entries(triangles: np.ndarray, lam: np.ndarray) -> np.ndarray:
        """Where the corners 1 and 2 are swapped, so are the axes."""
        swapped = order[triangles, 1, None, None] == 2
        values = function(triangles, np.where(swapped, lam[..., [0, 2, 1]], lam))
        return np.where(swapped, values[..., ::-1], values)

    surface = probed_metric(cells, entries, tol, function.degree)
    assert surface.metric is not None
    bad = surface.metric.indefinite_at(lobatto_points(2 * surface.metric.degree + 2)).any(axis=1)
    if bad.any():
        place = ", ".join(f"{x:.6g}" for x in surface.corners[bad.argmax()].mean(axis=0))
        raise SurfaceError(f"the metric is not positive definite near ({place}){ADVICE}")
    return surface


def _polyhedron(surface: Surface) -> Surface:
    """The flat triangles of the root, quartered as often as the surface was."""
    flat = replace(surface.root, shape=None, gauss_curvature=0, flattened=False, polyhedral=False, sample_degree=None)
    flat = replace(flat, cones=None, fitted=False, uncertainty=None, noise=None, curvature_uncertainty=None)
    return refined(flat, round(np.log(len(surface.faces) / len(flat.faces)) / np.log(4)))


def _cells_as_surface(geometry: CellGeometry) -> tuple[Surface, np.ndarray]:
    """Gather the cells of all ranks into a surface, with the tags and the source's numbering of the mesh.

    :returns: the surface, and the vertex of its cell that each corner is, of the shape (triangles, 3).
    """
    mesh = geometry.mesh
    source = origin(mesh)

    def gathered(array: np.ndarray) -> np.ndarray:
        return np.concatenate(mesh.comm.allgather(array))

    # The corners of each triangle are put in the order that keeps the mesh's orientation.
    order = np.where(gathered(geometry.orientations)[:, None] < 0, [0, 2, 1], [0, 1, 2])

    def ordered(array: np.ndarray) -> np.ndarray:
        return np.take_along_axis(gathered(array), order, axis=1)

    degree = mesh.ufl_coordinate_element().embedded_superdegree
    lam = nodes_of(lagrange(degree))
    forwards, backwards = (gathered(geometry.points(x)) for x in (lam[:, 1:], lam[:, :0:-1]))
    nodes = np.where(order[:, 1, None, None] == 1, forwards, backwards)[..., : mesh.geometric_dimension]
    faces = ordered(geometry.vertices.numbers).astype(np.int64)
    numbers = np.arange(faces.max() + 1)
    vertices = np.zeros((len(numbers), nodes.shape[-1]))
    vertices[faces] = nodes[:, :3]

    surface = Surface(faces, vertices, None, np.arange(len(faces)), numbers, numbers, len(faces), [])
    if abs(vertices[faces] - nodes[:, :3]).max() > UNCHANGED * abs(nodes).max():  # periodic, or intrinsic
        surface = replace(surface, vertices=None, layout=nodes[:, :3])
        surface.chart = None if source else Chart(polynomial_shape(nodes, degree), ())
    if degree > 1:
        surface.shape = polynomial_shape(nodes, degree)
        surface.geometry_degree = surface.sample_degree = degree
    surface.side_tags = {
        int(tag): ordered(internals.tagged_sides(mesh, int(tag))) for tag in mesh.exterior_facets.unique_markers
    }
    if source:
        made = source.surface
        surface = replace(surface, face_count=made.face_count, welded=made.welded, vertex_ids=numbers.copy())
        surface.face_ids = gathered(made.face_ids[source.triangles])
        surface.vertex_ids[faces] = ordered(made.vertex_ids[source.vertices])
        if chart := made.root.chart:
            parents = gathered(made.ancestry.triangles[source.triangles])
            corners = made.ancestry.corners[gathered(source.triangles)[:, None], ordered(source.corners)]
            surface.chart = chart._replace(shape=lambda cells, lam: chart.shape(parents[cells], lam @ corners[cells]))
    return surface, order
