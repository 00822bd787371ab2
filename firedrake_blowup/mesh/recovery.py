"""The surface that a Firedrake mesh stands for, so that it can be refined."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from firedrake import MeshGeometry

from .. import internals, parallel
from ..errors import SurfaceError
from ..inputs.fit.local_fits import LocalFits
from ..inputs.formula.probing import probed_metric
from ..inputs.tessellation.reading import interpreted
from ..parallel import first_number
from ..surface.connection import BY_METRIC, BY_SHAPE, Spread
from ..surface.folds import CREASE_ANGLE
from ..surface.geometry import Chart, Geometry, Mapped, Metric
from ..surface.polynomial_metric import lobatto_points
from ..surface.shapes import composed, lagrange, nodes_of, polynomial_shape
from ..surface.surface import Surface
from ..surface.triangulation import Triangulation
from ..surface.uncertainty import Sampled
from .geometry import CellGeometry
from .metric_function import MetricFunction
from .moved import placement
from .own_metric import has_own_metric, own_metric
from .sampled_metric import ADVICE, checked_samples, checked_tensor
from .source import UNCHANGED, origin

CHECKING_DEGREE = 12
"""A metric is checked at the nodes of this degree before it is probed."""


def recovered_surface(mesh: MeshGeometry) -> Surface:
    """Find the surface that a mesh stands for. Collective.

    :arg mesh: any mesh of triangles.
    :returns: the surface that the mesh was made from, moved with it. If there is none, its cells as they are.
    :raises ValueError: if a mesh with a metric of its own was moved.
    """
    if source := placement(mesh):
        return source.surface
    geometry = CellGeometry(mesh)
    if has_own_metric(mesh):
        own_metric(geometry)  # which refuses a moved mesh
    return interpreted(_cells_as_surface(geometry)[0], CREASE_ANGLE)


def places_in(cells: Triangulation, geometry: CellGeometry) -> tuple[np.ndarray, np.ndarray]:
    """Where the owned cells of a mesh lie in the triangles that were gathered from it, as :class:`Origin` has it."""
    size = len(geometry.areas)
    triangles = first_number(geometry.comm, size) + np.arange(size)
    return triangles, np.argmax(geometry.vertices.numbers[:, :, None] == cells.faces[triangles, None], axis=2)


def flat_surface(surface: Surface) -> Surface:
    """The flat triangles of a surface, refined or not, read as if a file had given them."""
    flat = Spread(Geometry(surface.triangulation.as_root()), BY_METRIC)
    return interpreted(Surface.of(flat, Sampled()), surface.connection.crease_angle)


def fitted_graphs(cells: Triangulation) -> LocalFits:
    """The polynomial graphs through the vertices of some flat triangles in space, with no regard to creases."""
    return LocalFits(cells.faces, cells.corners)


def surface_of_metric(mesh: MeshGeometry, metric: Any, tol: float) -> Surface:
    """Make a surface of a mesh's cells and a UFL metric. Collective.

    :arg mesh: any mesh of triangles.
    :arg metric: a UFL tensor in its coordinates, or a Regge Function.
    :arg tol: the relative error that the eigenvalues may have.
    :returns: the cells, refined until polynomials hold the metric well within the tolerance, if any can.
    :raises SurfaceError: if the metric is not finite, symmetric and positive definite, or gives an edge two lengths.
    """
    geometry = CellGeometry(mesh)
    checked_samples(mesh, metric, CHECKING_DEGREE)
    function = MetricFunction(geometry, checked_tensor(mesh, metric))
    cells, order = _cells_as_surface(geometry)

    def entries(triangles: np.ndarray, lam: np.ndarray) -> np.ndarray:
        """Where the corners 1 and 2 are swapped, so are the axes."""
        swapped = order[triangles, 1, None, None] == 2
        values = function(triangles, np.where(swapped, lam[..., [0, 2, 1]], lam))
        return np.where(swapped, values[..., ::-1], values)

    surface = probed_metric(cells.marked(), entries, function.misfits, tol, function.degree)
    assert isinstance(surface.geometry, Metric)
    tensor = surface.geometry.tensor
    bad = tensor.indefinite_at(lobatto_points(2 * tensor.degree + 2)).any(axis=1)
    if bad.any():
        place = ", ".join(f"{x:.6g}" for x in surface.corners[bad.argmax()].mean(axis=0))
        raise SurfaceError(f"the metric is not positive definite near ({place}){ADVICE}")
    return surface


def _cells_as_surface(geometry: CellGeometry) -> tuple[Surface, np.ndarray]:
    """Gather the cells of all ranks into a surface, with the tags and the source's numbering of the mesh.

    :returns: the surface, and the vertex of its cell that each corner is, of the shape (triangles, 3).
    """
    mesh = geometry.mesh
    source = origin(mesh)

    gathered = partial(parallel.gathered, mesh.comm)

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

    cells = Triangulation(faces, vertices, None, np.arange(len(faces)), numbers, numbers, len(faces))
    chart = None
    if abs(vertices[faces] - nodes[:, :3]).max() > UNCHANGED * abs(nodes).max():  # periodic, or intrinsic
        cells = replace(cells, vertices=None, layout=nodes[:, :3])
        chart = None if source else Chart(polynomial_shape(nodes, degree), ())
    cells.side_tags = {
        int(tag): ordered(internals.tagged_sides(mesh, int(tag))) for tag in mesh.exterior_facets.unique_markers
    }
    if source:
        made = source.surface.triangulation
        cells = replace(cells, face_count=made.face_count, welded=made.welded, vertex_ids=numbers.copy())
        cells.face_ids = gathered(made.face_ids[source.triangles])
        cells.vertex_ids[faces] = ordered(made.vertex_ids[source.vertices])
        if chart := source.surface.geometry.chart:
            parents = gathered(made.ancestry.triangles[source.triangles])
            corners = made.ancestry.corners[gathered(source.triangles)[:, None], ordered(source.corners)]
            chart = chart._replace(shape=composed(chart.shape, parents, corners))
    connection = Spread(Geometry(cells, chart=chart), BY_METRIC)
    if degree > 1:
        connection = Spread(Mapped(cells, polynomial_shape(nodes, degree), degree=degree, chart=chart), BY_SHAPE)
    return Surface.of(connection, Sampled(degree)), order
