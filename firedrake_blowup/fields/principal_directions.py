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
from ..mesh.normals import fan_normals, mean_normals
from ..spaces.tangent_space import TangentSpace


def principal_curvatures(space: TangentSpace, by_fans: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Compute the principal curvatures at the nodes of each cell. All ranks must call this.

    :arg space: gives the mesh and the nodes.
    :arg by_fans: whether flat cells take the normals of the curvature model ``"normals"``, which keep to one side of
        each crease. If not they take the mean at each vertex, as the sharp edges of a scan are noise.
    :returns: k_1 + k_2 and (k_1 - k_2) exp(2 i theta) in the cell's frame, each of the shape (cells, nodes).
    """
    geometry = space.geometry
    x = space.points
    normals = fan_normals(geometry) if by_fans and not geometry.curved else mean_normals(geometry)
    tables = internals.fiat_element(space.mesh.coordinates.function_space()).tabulate(1, x)
    # The two reference axes a and b, and their images under S, determine p and q.
    a, b = np.moveaxis(geometry.axes(x), 2, 0)
    Sa, Sb = (np.sum(tables[alpha].T @ normals * geometry.frames(x), axis=-1) for alpha in ((1, 0), (0, 1)))
    scale = geometry.orientations[:, None] / (a * b.conj() - a.conj() * b)
    p = scale * (Sa * b.conj() - Sb * a.conj())
    q = scale * (a * Sb - b * Sa)
    return 2 * p.real, -2 * q
