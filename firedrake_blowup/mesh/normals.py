"""The normals of the surface that a mesh stands for, at the nodes of its coordinates.

Each is given on the side that its cell winds around. Those of flat cells belong to the unrefined triangles, and are
linear on those.
"""

from __future__ import annotations

import numpy as np

from .. import internals
from ..parallel import Sharing
from ..surface.connection import normal_field
from ..surface.connectivity import NEXT, PREVIOUS
from ..surface.folds import CREASE_ANGLE, dot, unit
from ..surface.shapes import nodes_of
from .curvature_model import sampled_origin
from .geometry import VERTICES, CellGeometry
from .recovery import fitted_graphs
from .source import origin

STEP = 1e-3
"""The step of the differences on a vertex's graph, as a share of its triangles. It balances truncation and rounding."""
SMOOTH_JOIN = 2.0
"""In degrees. The cells of a STEP file or of a fitted surface follow their faces so well that a normal further than
this from the mean at its node shows a crease."""


def fan_normals(geometry: CellGeometry) -> np.ndarray:
    """The normals of the curvature model ``"normals"``, which keep to one side of each crease. Shape (cells, 3, 3)."""
    source = sampled_origin(geometry)
    parents, lam = source.in_root
    normals = lam @ normal_field(source.surface.connection).normals[parents]
    return normals * np.sign(dot(normals, geometry.normals))[..., None]


def fitted_normals(geometry: CellGeometry) -> tuple[np.ndarray, np.ndarray]:
    """The normal n and its gradient, from the polynomial graph that fits the vertices around each vertex.

    Means of the cells' normals would not do: their error is of first order on uneven cells, and its gradient stays.

    :returns: arrays of the shapes (cells, 3, 3) and (cells, 3, 3, 3).
    """
    source = sampled_origin(geometry)
    cells = source.surface.geometry.cells
    graphs = fitted_graphs(cells)
    vertices = np.arange(len(graphs.points))
    sizes = np.full(len(vertices), np.inf)
    np.minimum.at(sizes, cells.faces, np.linalg.norm(cells.corners - np.roll(cells.corners, 1, axis=1), axis=2))
    steps = STEP * sizes[:, None, None]
    offsets = steps * (np.mgrid[-1:2, -1:2].reshape(2, -1).T @ graphs.axes.mT)  # a 3 by 3 grid in each tangent plane
    x = (offsets + graphs.lifts(vertices, graphs.points[:, None] + offsets, graphs.levels)[0]).reshape(-1, 3, 3, 3)

    tangents = np.stack([x[:, 2, 1] - x[:, 0, 1], x[:, 1, 2] - x[:, 1, 0]], axis=2) / (2 * steps)
    normals = unit(np.cross(tangents[..., 0], tangents[..., 1]))
    heights = np.einsum("vabi,vi->vab", x, normals) / steps**2
    mixed = (heights[:, 2, 2] - heights[:, 2, 0] - heights[:, 0, 2] + heights[:, 0, 0]) / 4
    second_form = np.array([[heights[:, :, 1] @ (1, -2, 1), mixed], [mixed, heights[:, 1] @ (1, -2, 1)]]).T
    duals = np.linalg.pinv(tangents)
    gradients = -duals.mT @ second_form @ duals

    parents, lam = source.in_root
    corners = cells.faces[parents]
    lam = lam * np.sign(dot(normals[corners], geometry.normals))[:, None]
    return lam @ normals[corners], np.einsum("cvk,ckij->cvij", lam, gradients[corners])


def mean_normals(geometry: CellGeometry) -> np.ndarray:
    """The mean normals at the nodes of the coordinates, on the side that each cell winds around.

    A flat cell has the weight area / (a^2 b^2) at a corner between sides of the lengths a and b, which is exact for
    vertices on a sphere (N. Max, Weights for computing vertex normals from facet normals, 1999). On a crease, each
    curved cell keeps its own normal. The result has the shape (cells, nodes, 3).
    """
    V = geometry.mesh.coordinates.function_space()
    x = nodes_of(internals.fiat_element(V)) @ VERTICES
    frames = geometry.frames(x)
    own = np.cross(frames.real, frames.imag) * np.ones((len(x), 1))
    weights = np.ones((1, 1))
    if not geometry.curved:
        corners = geometry.points(VERTICES)
        squares = np.sum((corners[:, np.column_stack([NEXT, PREVIOUS])] - corners[:, :, None]) ** 2, axis=-1)
        weights = geometry.areas[:, None] / squares.prod(axis=-1)
    nodes = Sharing.of_nodes(V)

    def summed(vectors: np.ndarray) -> np.ndarray:
        return np.stack([nodes.sum(vectors[..., i]) for i in range(3)], axis=-1)

    sides = geometry.orientations[:, None]
    if not internals.has_cell_orientations(geometry.mesh):  # one cell at each node then says which side is up there
        up = summed(own * (sides * nodes.leaders())[..., None])
        sides = np.sign(dot(own, up))
    means = unit(summed(own * (sides * weights)[..., None])) * sides[..., None]
    if not geometry.curved:
        return means
    on_crease = nodes.sum(dot(means, own) < np.cos(np.radians(_largest_lean(geometry)))) > 0
    return np.where(on_crease[..., None], own, means)


def _largest_lean(geometry: CellGeometry) -> float:
    """How far, in degrees, the normal of a curved cell may lean from the mean at a node that is on no crease."""
    source = origin(geometry.mesh)
    if source is None:
        return CREASE_ANGLE / 2
    connection = source.surface.connection
    return SMOOTH_JOIN if connection.settled else connection.crease_angle / 2
