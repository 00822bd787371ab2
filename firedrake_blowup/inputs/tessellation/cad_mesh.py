"""Telling the triangles of a CAD program from those of a scan.

A scan samples its surface evenly. A CAD program does not: it spans a face that bends one way with needles, and a plane
with coplanar triangles. Free-form faces have neither, but meet in sharp curves. Noise makes creases too, but those are
short, and most of them have a loose end.
"""

from __future__ import annotations

import numpy as np

from ...surface.folds import COPLANAR, Folds
from ...surface.triangles import areas, thickness

ASPECT = 8
"""A needle is longer than this many times its height."""
NEEDLE_SHARE = 0.25
"""A mesh with this share of its area in needles is a CAD mesh. The scans that were tried have at most 1%."""
FLAT_AND_CREASED = (0.1, 0.3)
"""So is one that exceeds these shares: of the area beside coplanar neighbours, where the scans have at most 4%, and
of the angle defects on creases. A grid of quadrilaterals has only the first, and a noisy scan only the second."""
FLAT_AND_POLYGONS = (0.3, 0.05)
"""So is one with these shares of its area beside coplanar neighbours, and in polygons: flat faces whose vertices are
nearly all on their rims. A scan that was closed with a flat base has only the second."""
SHARP_CURVES = 0.1
"""So is one with this share of its angle defects on creases that form sharp curves."""
LOOSE_ENDS = 0.15
"""Creases form curves if they end at fewer than this share of their vertices. The scans that were tried have 35% to
70%. The curves must also pass through most of those vertices, unlike the edges of a coarse polyhedron."""
SHARP_BEND = np.radians(65)
"""The curves are sharp if their median bend is larger, which that of a round with six or more sides is not."""
POLYGON_SIZE = 8
"""The fewest triangles of a polygon. A subdivided triangle has 4, or else many inner vertices."""
STAIRS = 0.1
"""Beyond this share of sharp corners among many vertices, the creases are the staircase of a voxel image."""
SHARP = np.radians(25)
"""A corner with a larger angle defect is sharp."""
FEW = 200
"""So many sharp corners are few. The noise of a scan has more."""


def signs_of_cad(folds: Folds, crease_angle: float) -> str | None:
    """Say what marks flat triangles as the work of a CAD program.

    :arg folds: the triangles.
    :arg crease_angle: in degrees.
    :returns: a phrase such as ``"80% of the area is in needles"``, or None. A mesh in a plane gets None.
    """
    if not np.any(folds.bends > COPLANAR):
        return None
    shares = areas(folds.corners)
    shares /= shares.sum()
    needles = shares[thickness(folds.corners) < 1 / ASPECT].sum()
    if needles > NEEDLE_SHARE:
        return f"{needles:.0%} of the area is in needles"
    defects = abs(folds.defects)
    if np.count_nonzero(defects > SHARP) > max(FEW, STAIRS * len(defects)):
        return None

    inner_sides = folds.on_sides(folds.bends < COPLANAR).sum(axis=1)  # those inside a flat face, for each triangle
    coplanar = shares[inner_sides > 0].sum()
    creases = folds.bends > np.radians(crease_angle)
    on_creases = defects[folds.vertices_on(creases)].sum()
    if coplanar > FLAT_AND_CREASED[0] and on_creases > max(FLAT_AND_CREASED[1] * defects.sum(), SHARP):
        return f"{on_creases / defects.sum():.0%} of the curvature is on creases, beside flat faces"
    if coplanar > FLAT_AND_POLYGONS[0]:
        sizes = np.bincount(folds.facets)
        rims = np.bincount(folds.facets, 3 - inner_sides)  # as many sides as triangles, with one inner vertex
        polygons = shares[((sizes >= POLYGON_SIZE) & (rims >= 0.9 * sizes))[folds.facets]].sum()
        if polygons > FLAT_AND_POLYGONS[1]:
            return f"{polygons:.0%} of the area is in flat polygons"
    if on_creases > max(SHARP_CURVES * defects.sum(), SHARP) and _form_sharp_curves(folds, creases):
        return f"{on_creases / defects.sum():.0%} of the curvature is on sharp, unbroken creases"
    return None


def _form_sharp_curves(folds: Folds, creases: np.ndarray) -> bool:
    """Whether the ``creases``, which mark some of the twins, join into curves along which faces meet sharply."""
    connectivity = folds.connectivity
    ends = connectivity.edges[connectivity.valence == 2][creases]
    meeting = np.unique(ends, return_counts=True)[1]  # the number of creases at each of their vertices
    unbroken = np.mean(meeting == 1) < LOOSE_ENDS and np.mean(meeting == 2) > 1 / 2
    return bool(unbroken and np.median(folds.bends[creases]) > SHARP_BEND)
