"""Cracks: where two faces of a part were cut into triangles separately, so that their rims share no vertices.

Each rim is a polygon in the same curve, and so runs beside the other. Welding vertices cannot close such a gap.
"""

import numpy as np

from ...surface.connectivity import NEXT, PREVIOUS, Connectivity
from ...surface.defects import counted, first_few, seams
from ...surface.nearby import Nearby
from ...surface.triangles import areas

GAP = 0.1
"""An open edge lies along another if it is within this share of the other's length. An arc that turns by 45 degrees
stands that far off its chord."""
DEPTH = 0.25
"""The gap must also be below this share of the heights of both triangles. That tells a crack from a thin strip."""
PARALLEL = np.cos(np.radians(30))
"""The least cosine of the angle between the two edges."""
CANDIDATES = 5
"""Each edge is compared with so many whose middles are nearest, among which are itself and its two neighbours."""


def crack_notes(vertices: np.ndarray, connectivity: Connectivity, first: int) -> list[str]:
    """Write a note on the open edges that run along others, if there are any. Seams have a note of their own.

    :arg vertices: the positions.
    :arg connectivity: that of the triangles.
    :arg first: the number that the source gives to its first vertex.
    """
    if not len(connectivity.boundary_edges):
        return []
    cells, opposite = np.nonzero(connectivity.side_valences == 1)
    ends = connectivity.faces[cells[:, None], np.column_stack([NEXT, PREVIOUS])[opposite]]  # (open edges, 2)
    tails, heads = vertices[ends.T]
    lengths = np.linalg.norm(heads - tails, axis=1)
    directions = (heads - tails) / lengths[:, None]
    heights = 2 * areas(vertices[connectivity.faces[cells]]) / lengths
    middles = (tails + heads) / 2

    others = Nearby(middles).neighbours(min(CANDIDATES, len(middles)))  # (open edges, candidates), as are the next
    offsets = middles[others] - middles[:, None]
    along = np.einsum("ecx,ex->ec", offsets, directions)
    gaps = np.linalg.norm(offsets - along[..., None] * directions[:, None], axis=-1)
    beside = (abs(along) < lengths[:, None] / 2) & (gaps < GAP * lengths[:, None])
    beside &= gaps < DEPTH * np.minimum(heights[:, None], heights[others])
    beside &= abs(np.einsum("ecx,ex->ec", directions[others], directions)) > PARALLEL
    welded = np.sort(seams(vertices, connectivity)[ends])
    beside &= np.any(welded[others] != welded[:, None], axis=-1)  # neither the edge itself, nor its copy on a seam

    cracked = np.unique(np.concatenate([np.nonzero(beside)[0], others[beside]]))
    if not len(cracked):
        return []
    places = first_few((f"{a}-{b}" for a, b in ends[cracked] + first), len(cracked))
    return [
        f"{counted(len(cracked), 'open edge')} run along others with different vertices ({places}). The surface is cut "
        "there. If these are cracks between faces, the results are not your part's: export it watertight, or as STEP"
    ]
