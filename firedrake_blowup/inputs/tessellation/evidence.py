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


def coarseness(folds: Folds) -> float:
    """The length that the longest side exceeds on a tenth of the area, over the root of the area."""
    sizes = areas(folds.corners)
    longest = np.quantile(edge_lengths(folds.corners).max(axis=1), 0.9, weights=sizes, method="inverted_cdf")
    return float(longest / np.sqrt(sizes.sum()))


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
    lengths = edge_lengths(folds.corners).ravel()[connectivity.twins[0, sharp]]
    short = lengths < SHORT * np.sqrt(areas(folds.corners).sum())
    stray = (arms[ends] == 1) & ~goes_on & (polygons < 2)[:, None]
    stray |= (arms[ends] > 2) & (short & (polygons == 0))[:, None]
    return len(np.unique(ends[stray])) / np.count_nonzero(on_creases)
