"""Two measures that tell a tessellation, whose every facet is meant, from a sample of a surface.

A sample has a resolution, and a tessellation has none: its cells may be as long as the part. And a crease that was
designed runs on to a corner, closes, or fades out, whereas one of chance stops and branches anywhere.
"""

import numpy as np

from ...surface.folds import Folds
from ...surface.triangles import areas, edge_lengths
from .shallow_creases import continued

LONG = 0.17, 0.2, 0.27
"""Of :func:`coarseness`: the least that tessellations were seen to have, the divide, and the most for samples."""
EVEN_CELLS = 3
"""However few they are, n even cells have a coarseness below this over the root of n. Equilateral ones have half."""
RAGGED = 0.1, 0.14, 0.18
"""Likewise of :func:`raggedness`: the least for samples, the divide, and the most for tessellations."""
SHORT = 0.05
"""Creases that branch within this share of the root of the area, beside no flat polygon, do so by chance."""
POLYGONS = 0.1
"""Scans have less than this share of their area in coplanar pairs of triangles."""
CREASED = 0.25
"""Sharp edges tell nothing if their vertices hold less than this share of the absolute curvature."""


def relative_lengths(folds: Folds) -> np.ndarray:
    """The sides of each triangle over the root of its part's area, so that copies of a part are read as one is."""
    parts = folds.connectivity.parts
    return edge_lengths(folds.corners) / np.sqrt(np.bincount(parts, areas(folds.corners)))[parts, None]


def coarseness(folds: Folds) -> float:
    """The relative length that the longest side exceeds on a tenth of the area."""
    longest = relative_lengths(folds).max(axis=1)
    return float(np.quantile(longest, 0.9, weights=areas(folds.corners), method="inverted_cdf"))


def even_coarseness(folds: Folds) -> float:
    """The most :func:`coarseness` that as many even cells would have."""
    parts = folds.connectivity.parts
    return EVEN_CELLS * float(np.average(np.bincount(parts)[parts] ** -0.5, weights=areas(folds.corners)))


def in_polygons(folds: Folds) -> bool:
    """Whether flat polygons hold more of the area than chance would give them. An icosahedron has none."""
    return bool(np.average(np.bincount(folds.facets)[folds.facets] > 1, weights=areas(folds.corners)) > POLYGONS)


def raggedness(folds: Folds, sharp: np.ndarray) -> float | None:
    """The share of the vertices on sharp edges at which one of those just stops, or a short one branches.

    Noise makes no flat polygons, so an edge between two of those never counts.

    :arg folds: the triangles.
    :arg sharp: marks some of their ``twins``.
    :returns: None if the sharp edges are too few to tell.
    """
    connectivity = folds.connectivity
    on_creases = folds.vertices_on(sharp)
    if not sharp.any() or abs(folds.defects[on_creases]).sum() < CREASED * abs(folds.defects).sum():
        return None
    ends, goes_on = continued(folds, sharp)
    arms = np.bincount(ends.ravel(), minlength=len(on_creases))
    arms[connectivity.boundary_edges] = 0
    polygons = np.sum(np.bincount(folds.facets)[folds.facets][connectivity.twins[:, sharp] // 3] > 1, axis=0)
    short = relative_lengths(folds).ravel()[connectivity.twins[0, sharp]] < SHORT
    stray = (arms[ends] == 1) & ~goes_on & (polygons < 2)[:, None]
    stray |= (arms[ends] > 2) & (short & (polygons == 0))[:, None]
    return len(np.unique(ends[stray])) / np.count_nonzero(on_creases)
