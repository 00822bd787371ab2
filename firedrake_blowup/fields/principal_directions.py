"""The principal curvatures and directions of a mesh, from each side of a crease separately.

The shape operator S is the derivative of a field of normals, which is interpolated between the nodes of each cell's
coordinates. On tangent vectors as complex numbers, S z = p z + q conj(z), where

    2 Re p = k_1 + k_2,    -2 q = (k_1 - k_2) exp(2 i theta),

k_2 <= k_1 are the principal curvatures, and theta is the angle of the direction of k_2. A sphere has positive
curvatures with its outward normal, so on a cylinder theta points along the axis.
"""

from __future__ import annotations

import numpy as np

from .. import internals
from ..mesh.geometry import VERTICES, CellGeometry
from ..mesh.normals import fan_normals
from ..mesh.source import origin
from ..parallel import Sharing
from ..spaces.tangent_space import OTHERS, TangentSpace
from ..surface.folds import CREASE_ANGLE, dot, unit
from ..surface.shapes import nodes_of

SMOOTH_JOIN = 2.0
"""In degrees. The cells of a STEP file or of a fitted surface follow their faces so well that a normal further than
this from the mean at its node shows a crease."""


def principal_curvatures(space: TangentSpace, by_fans: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Compute the principal curvatures at the nodes of each cell. All ranks must call this.

    :arg space: gives the mesh and the nodes.
    :arg by_fans: whether flat cells take the normals of the curvature model ``"normals"``, which keep to one side of
        each crease. If not they take the mean at each vertex, as the sharp edges of a scan are noise.
    :returns: k_1 + k_2 and (k_1 - k_2) exp(2 i theta) in the cell's frame, each of the shape (cells, nodes).
    """
    geometry = space.geometry
    x = space.points
    normals = fan_normals(geometry) if by_fans and not geometry.curved else _mean_normals(geometry)
    tables = internals.fiat_element(space.mesh.coordinates.function_space()).tabulate(1, x)
    # The two reference axes a and b, and their images under S, determine p and q.
    a, b = np.moveaxis(geometry.axes(x), 2, 0)
    Sa, Sb = (np.sum(tables[alpha].T @ normals * geometry.frames(x), axis=-1) for alpha in ((1, 0), (0, 1)))
    scale = geometry.orientations[:, None] / (a * b.conj() - a.conj() * b)
    p = scale * (Sa * b.conj() - Sb * a.conj())
    q = scale * (a * Sb - b * Sa)
    return 2 * p.real, -2 * q


def _mean_normals(geometry: CellGeometry) -> np.ndarray:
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
        squares = np.sum((corners[:, OTHERS] - corners[:, :, None]) ** 2, axis=-1)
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
