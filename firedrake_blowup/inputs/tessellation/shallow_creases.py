"""The creases of a CAD mesh that bend by less than the crease angle: those of chamfers, tapers and ridges.

A CAD program cuts a face that bends into at least two strips of about equal width. So the bends across a round come in
a series: s, 2s, ..., 2s, s between two planes. A shallow crease stands alone, or between faces of unequal width.

From the middle of an edge that bends by b, a straight path runs into each side, at right angles to the edge. It ends
at a crease, at the boundary, or at the edge where it has turned by b / 4 in space. Its length is the width of that
side. An edge is *even* if its two widths are comparable. It belongs to a round if a path turns the same way as it does,
and it or the edge where that path ends is even. Any other edge may be a crease.

Irregular triangles on a round face also bend unevenly, and false creases among them would enclose false corners. But a
true crease is a smooth curve with a steady bend. So an edge stays a crease only if, at each end, another crease
continues it, or it meets a sharp crease, the boundary or a corner between planes. Only a sharp crease
may fade out.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...surface.connectivity import NEXT, PREVIOUS
from ...surface.folds import COPLANAR, Folds, dot, rotated, unit
from ...surface.triangles import angles, edge_lengths

SLIGHT = np.radians(2)
"""An edge that bends by less is never a crease: it holds too little curvature to matter where that is put."""
TURN = 0.25
"""A path ends once it has turned by this share of the bend where it began. Along a round it turns by at least half."""
EVEN = 4
"""Widths within this factor are comparable."""
COARSE, EQUAL = np.radians(25), 1.1
"""Few exporters let a round bend by more than this angle, so beyond it the widths must agree within this factor."""
BLUNTEST = np.radians(5)
"""The least angle defect of a tip that is found from its neighbours. Its sides slope by 10 degrees."""
NARROW = 0.25
"""An edge whose widths are both below this share of its length lies among the needles of a round, whatever their
bends: where the two rims of a round have unlike vertices, its needles zigzag."""
STRAIGHT = np.radians(35)
"""One edge continues another if its direction differs by less than this, as on a circle of 11 sides."""
STEADY = 1.5
"""The two must also bend the same way, by angles that agree within this factor."""
GAP = 4
"""A crease is carried across so many edges that seem to belong to a round, as where a chamfer narrows to a point."""
FADING = 3
"""Where a sharp crease fades out, as at a mitre between fillets, each edge bends less, by at most this factor."""
MOST_STEPS = 64
"""A path that has crossed this many triangles without an end is on a face that counts as infinitely wide."""


class Paths(NamedTuple):
    """Straight paths from some sides into their triangles. Each array has one entry for each path."""

    lengths: np.ndarray
    ends: np.ndarray
    """The side at which the path had turned enough, or -1 if it ended otherwise."""
    turns: np.ndarray
    """The angle by which it had turned, positive towards the normal of its first triangle."""


def _walk(folds: Folds, across: np.ndarray, sides: np.ndarray, enough: np.ndarray) -> Paths:
    """Follow straight paths from the middles of some sides.

    :arg across: for every side, its twin, or -1 where no path may cross.
    :arg sides: where the paths start.
    :arg enough: the turn at which each path ends.
    """
    corners, normals = folds.corners, folds.normals
    inward = np.cross(normals[:, None], corners[:, PREVIOUS] - corners[:, NEXT])  # along grad lambda_i
    gradients = inward / dot(inward, corners - corners[:, NEXT])[..., None]
    paths = Paths(np.zeros(len(sides)), np.full(len(sides), -1), np.zeros(len(sides)))

    going = np.arange(len(sides))
    cells, entries = np.divmod(sides, 3)
    points = (corners[cells, NEXT[entries]] + corners[cells, PREVIOUS[entries]]) / 2
    headings = unit(inward[cells, entries])
    up = normals[cells]
    for _ in range(MOST_STEPS):
        lam = dot(gradients[cells], points[:, None] - corners[cells][:, NEXT])  # (paths, 3)
        rates = dot(gradients[cells], headings[:, None])
        leaving = (rates < 0) & (np.arange(3) != entries[:, None])
        distances = np.divide(lam, -rates, out=np.full(lam.shape, np.inf), where=leaving)
        steps = distances.min(axis=1)
        paths.lengths[going] += steps
        beyond = np.where(np.isfinite(steps), across[3 * cells + distances.argmin(axis=1)], -1)

        crossing = beyond >= 0
        going, beyond, up = going[crossing], beyond[crossing], up[crossing]
        points = points[crossing] + steps[crossing, None] * headings[crossing]
        next_up = normals[beyond // 3] * np.sign(dot(normals[beyond // 3], up))[:, None]
        headings = rotated(headings[crossing], up, next_up)
        paths.turns[going] += np.arcsin(dot(headings, up).clip(-1, 1))

        turned = abs(paths.turns[going]) >= enough[going]
        paths.ends[going[turned]] = beyond[turned]
        going, points, headings, up = (array[~turned] for array in (going, points, headings, next_up))
        cells, entries = np.divmod(beyond[~turned], 3)
    paths.lengths[going] = np.inf
    return paths


def shallow_creases(folds: Folds, crease_angle: float) -> np.ndarray:
    """Find the creases that bend by less than the crease angle.

    :arg folds: the triangles of a CAD mesh.
    :arg crease_angle: in radians.
    :returns: whether each of ``folds.connectivity.twins`` is such a crease.
    """
    twins = folds.connectivity.twins
    bends = folds.bends
    corners = folds.corners
    smooth = bends <= min(crease_angle, np.pi / 3)  # a path cannot tell up from down across a right angle
    across = np.full(3 * len(corners), -1)
    across[twins[:, smooth]] = twins[::-1, smooth]
    doubtful = smooth & (bends > SLIGHT)
    sides = twins[:, doubtful]  # (2, edges)
    paths = _walk(folds, across, sides.ravel(), np.tile(TURN * bends[doubtful], 2))
    widths, ends, turns = (array.reshape(2, -1) for array in paths)

    coarse = bends[doubtful] > COARSE
    even = np.ones(3 * len(corners), dtype=bool)
    even[sides] = widths.max(axis=0) <= np.where(coarse, EQUAL, EVEN) * widths.min(axis=0)
    cells, opposite = np.divmod(sides, 3)
    tails = corners[cells, NEXT[opposite]]
    rises = dot(corners[cells, opposite][::-1] - tails, folds.normals[cells])  # of the other side, above this one
    in_series = (ends >= 0) & (turns * rises > 0) & (even[sides] | even[ends])
    among_needles = widths.max(axis=0) < NARROW * edge_lengths(corners).ravel()[sides[0]]
    among_needles &= (ends >= 0).any(axis=0)
    # Where the vertices of a round are staggered, each triangle has other edges that bend as much about the same axis.
    others, cosines = folds.on_sides(np.where(smooth, bends, 0)), abs(np.cos(angles(corners)))
    rivals = np.maximum(others[:, NEXT] * cosines[:, PREVIOUS], others[:, PREVIOUS] * cosines[:, NEXT]).ravel()
    crumpled = np.all(rivals[sides] > TURN * bends[doubtful], axis=0)
    candidates = np.zeros(len(bends), dtype=bool)
    candidates[doubtful] = ~in_series.any(axis=0) & ~crumpled & (coarse | ~among_needles)
    return _in_curves(folds, candidates, ~smooth)


def _continuations(folds: Folds, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Find where one edge runs straight on into another. End 2 e + i is the tail (i = 0) or head of ``edges[e]``.

    :arg edges: the numbers of some of the twins.
    :returns: the vertices at the ends, of the shape (edges, 2). Then, for each ordered pair of ends that meet in line:
        the first end, the second, and the bend of the second over that of the first, negative if it is the other way.
    """
    corners = folds.corners
    cells, opposite = np.divmod(folds.connectivity.twins[:, edges], 3)
    vertices = folds.connectivity.faces[cells[0, :, None], np.column_stack([NEXT, PREVIOUS])[opposite[0]]]
    chords = unit(corners[cells, PREVIOUS[opposite]] - corners[cells, NEXT[opposite]])  # (2 sides, edges, 3)
    arms = np.stack([chords[0], -chords[0]], axis=1).reshape(-1, 3)  # along the edge, away from each end
    incidence = sparse.csr_array((np.ones(vertices.size), (np.arange(vertices.size), vertices.ravel())))
    first, second = (incidence @ incidence.T).nonzero()
    in_line = dot(arms[first], arms[second]) < -np.cos(STRAIGHT)
    first, second = first[in_line], second[in_line]
    # The sum of the inward directions of its two sides points to where an edge is hollow, and is as long as it bends.
    hollows = np.cross(folds.normals[cells], chords).sum(axis=0).repeat(2, axis=0)
    return vertices, first, second, dot(hollows[first], hollows[second]) / dot(hollows, hollows)[first]


def continued(folds: Folds, marked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The vertices at the ends of some ``marked`` twins, and whether a steady bend goes on there. Shapes (edges, 2)."""
    chosen = marked[edges := np.flatnonzero(folds.bends > folds.bends[marked].min() / STEADY)]
    vertices, first, _, ratios = _continuations(folds, edges)
    goes_on = np.bincount(first[ratios > 1 / STEADY], minlength=vertices.size).reshape(-1, 2) > 0
    return vertices[chosen], goes_on[chosen]


def _in_curves(folds: Folds, candidates: np.ndarray, sharp: np.ndarray) -> np.ndarray:
    """Find the curves of candidates that have no loose end, and the curves on which the sharp creases fade out.

    Both arguments and the result mark the twins.
    """
    edges = np.flatnonzero(folds.bends > SLIGHT)
    if not len(edges):
        return candidates
    vertices, first, second, ratios = _continuations(folds, edges)

    def continuing(marked: np.ndarray, least: float, most: float) -> np.ndarray:
        """Whether each end of each edge continues a marked edge, with a ratio of bends in a range. Shape (edges, 2)."""
        links = marked[first // 2] & (least < ratios) & (ratios < most)
        return np.bincount(second[links], minlength=vertices.size).reshape(-1, 2) > 0

    anchors = folds.vertices_on(sharp) | ~folds.vertices_on(~candidates & ~sharp & (folds.bends > COPLANAR))
    anchors[folds.connectivity.boundary_edges] = True
    kept = candidates[edges]
    for _ in range(GAP // 2):
        kept |= continuing(kept, 1 / STEADY, STEADY).any(axis=1)
    while (loose := kept & ~(anchors[vertices] | continuing(kept, 1 / STEADY, STEADY)).all(axis=1)).any():
        kept &= ~loose
    fading = sharp[edges]
    while (reached := ~fading & continuing(fading, 1 / FADING, 1).any(axis=1)).any():
        fading |= reached
    creases = np.zeros_like(candidates)
    creases[edges] = kept | fading
    return creases & ~sharp


def blunt_tips(folds: Folds, creases: np.ndarray) -> np.ndarray:
    """Find the tips of cones, however blunt: a tip has more curvature than all its neighbours off the creases.

    On a smooth face the neighbours together have at least as much, and around a pole eight times as much.

    :arg folds: the triangles of a CAD mesh.
    :arg creases: whether each of ``folds.connectivity.twins`` is a crease.
    :returns: whether each vertex is a tip that no crease meets.
    """
    defects = np.where(folds.vertices_on(creases), 0, folds.defects)
    edges = folds.connectivity.edges
    around = np.bincount(edges.ravel(), defects[edges[:, ::-1]].ravel())
    return defects > np.maximum(abs(around), BLUNTEST)
