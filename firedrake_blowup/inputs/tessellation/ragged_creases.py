"""The curvature of a surface whose creases a grid has made ragged, as marching cubes does.

Along such a crease the angle defects are large and of both signs. They cancel in sum, but their energy adds up, and
raises the spectrum of a can by a fifth. Averaging them would blunt the crease, and lower it as much.

The defect of a vertex is the area that the normals of its triangles enclose on the unit sphere. So the normals are
filtered instead, each towards the like ones around it. The stray triangles on a crease then side with one of its faces.
The areas that the new normals enclose follow the true crease, and at a corner they gather into its defect.
"""

import numpy as np
from scipy import sparse

from ...surface.connectivity import NEXT, PREVIOUS
from ...surface.folds import Folds, dot, unit
from ...surface.triangles import areas, edge_lengths

STEPS = 8
"""Of the filter. Each carries a normal across one ring of triangles."""
ALIKE = 0.2
"""Normals that differ by less than this, in radians, count as those of one face."""
POWER = 1.25
"""Beyond that, a neighbour's weight falls as its difference to twice this power. A half would give the median."""
STAY = 0.01
"""The weight of its first normal for a triangle of the usual size. It rises with the cube of the area."""
REACH = 3
"""Normals change within so many rings of the vertices in doubt."""


def sharpened_defects(folds: Folds, doubtful: np.ndarray) -> np.ndarray | None:
    """The angle defects of the filtered normals.

    :arg folds: the triangles.
    :arg doubtful: whether each vertex is near a ragged crease.
    :returns: None if the surface has no orientation, or the new defects break the Gauss-Bonnet theorem.
    """
    connectivity = folds.connectivity
    faces = connectivity.faces
    if not connectivity.winding.all():
        return None
    incidence = sparse.csr_array((np.ones(faces.size), (np.arange(faces.size) // 3, faces.ravel())))
    for _ in range(REACH - 1):
        doubtful = incidence.T @ (incidence @ doubtful) > 0
    free = np.flatnonzero(incidence @ doubtful)
    rows, others = (incidence[free] @ incidence.T).nonzero()
    rows, others = rows[free[rows] != others], others[free[rows] != others]

    sizes = areas(folds.corners) / (np.median(edge_lengths(folds.corners)) ** 2 / 2)
    first = folds.normals * connectivity.winding[:, None]
    normals = first.copy()
    for _ in range(STEPS):
        differences = 2 - 2 * dot(normals[free[rows]], normals[others])
        weights = np.minimum(sizes[others], 4) / (differences + ALIKE**2) ** POWER
        means = sparse.csr_array((weights, (rows, others)), shape=(len(free), len(faces))) @ normals
        totals = np.bincount(rows, weights, len(free))
        normals[free] = unit(means + (STAY * totals * sizes[free] ** 3)[:, None] * first[free])

    # Each edge adds a spherical triangle at its two ends, with the vertex's mean normal for the third corner.
    cells, opposite = np.divmod(connectivity.twins[0], 3)
    a, b = normals[connectivity.twins // 3]
    middles = unit(incidence.T @ normals)
    defects = np.zeros(len(middles))
    for ends, sign in (faces[cells, NEXT[opposite]], -1), (faces[cells, PREVIOUS[opposite]], 1):
        c = middles[ends]
        halves = np.arctan2(dot(c, np.cross(a, b)), 1 + dot(c, a + b) + dot(a, b))
        defects += np.bincount(ends, 2 * sign * connectivity.winding[cells] * halves, len(defects))
    defects[connectivity.boundary_edges] = 0
    return defects if abs(defects.sum() - folds.defects.sum()) < np.pi else None
