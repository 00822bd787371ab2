"""The normals and the shape operator of the smooth surface that flat cells stand for, at their vertices.

Both belong to the unrefined triangles, and are linear on those. Each is given for the side that its cell winds around.
"""

from __future__ import annotations

import numpy as np

from ..surface.connection import normal_field
from ..surface.folds import dot, unit
from .curvature_model import sampled_origin
from .geometry import CellGeometry
from .recovery import fitted_graphs

STEP = 1e-3
"""The step of the differences on a vertex's graph, as a share of its triangles. It balances truncation and rounding."""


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
