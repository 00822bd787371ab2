"""Cracks and T-junctions: where two faces were cut into triangles separately, so that their rims do not match.

Each rim is a polygon in the same curve, and so runs beside the other, at most its chord error away. An edge of the
length l, between turns by the angle t, has the chord error l t / 8. Stitching puts each rim's vertices into the other.
"""

from itertools import chain

import numpy as np

from ...surface.connectivity import NEXT, PREVIOUS, Connectivity
from ...surface.folds import dot, unit
from ...surface.nearby import Nearby
from ...surface.triangles import areas
from .seams import rounding

UNEVEN = 2
"""The factor on a chord error, for curves whose curvature varies."""
CORNER = np.radians(61)
"""A rim that turns by more has a corner. No tool gives a circle fewer than six sides."""
LOOSE = 1e-4, 1e-2
"""CAD kernels let even straight rims be this share of the part's size apart, and this share of their edges' length."""
DEPTH = 0.25
"""A gap is also below this share of the heights of the triangles on both rims. That tells it from a thin strip."""
PARALLEL = np.cos(np.radians(35))
"""Rims that run beside each other differ in direction by no more than a coarse one does from its curve."""


class Cracks:
    """The vertices that lie on an open edge, but are not its ends.

    :arg vertices: the positions.
    :arg connectivity: the edges of the triangles, which all have an area.
    :arg bodies: a label for each vertex. Only equal labels are joined.
    :arg slack: for each vertex, a chord error that is known from elsewhere.
    """

    def __init__(
        self, vertices: np.ndarray, connectivity: Connectivity, bodies: np.ndarray, slack: np.ndarray | None = None
    ) -> None:
        self.vertices = vertices
        self.faces = faces = connectivity.faces
        self.sides = np.flatnonzero(connectivity.side_valences == 1)
        """The open sides."""
        cells, opposite = np.divmod(self.sides, 3)
        self.ends = faces[cells[:, None], np.column_stack([NEXT, PREVIOUS])[opposite]]
        """Their tails and heads. Shape (open sides, 2)."""
        fans = connectivity.fans[cells[:, None], np.column_stack([NEXT, PREVIOUS])[opposite]]
        tails, heads = vertices[self.ends.T]
        self.lengths = np.linalg.norm(heads - tails, axis=1)
        directions = unit(heads - tails)
        depths = DEPTH * 2 * areas(vertices[faces[cells]]) / self.lengths
        least = rounding(vertices[faces])
        loose = np.minimum(LOOSE[0] * np.ptp(vertices[faces], axis=(0, 1)).max(), LOOSE[1] * self.lengths)
        errors = np.maximum(self._chord_errors(directions, fans), 0 if slack is None else slack[self.ends].min(axis=1))
        reaches = np.maximum(np.minimum(UNEVEN * errors + loose, depths), least)

        # Each open side is compared with the ends of the others, so that a vertex comes with its rim's direction.
        found = Nearby(vertices[self.ends.ravel()]).within((tails + heads) / 2, self.lengths / 2 + reaches)
        own = np.repeat(np.arange(len(found)), list(map(len, found)))
        others, end = np.divmod(np.fromiter(chain.from_iterable(found), np.int64), 2)
        points = self.ends[others, end]
        along = dot(vertices[points] - tails[own], directions[own])
        feet = tails[own] + along.clip(0, self.lengths[own])[:, None] * directions[own]
        gaps = np.linalg.norm(vertices[points] - feet, axis=1)
        beside = gaps <= np.minimum(reaches[own], np.maximum(depths[others], least))
        beside &= abs(dot(directions[own], directions[others])) > PARALLEL
        beside &= (bodies[points] == bodies[self.ends[own, 0]]) & np.all(faces[cells[own]] != points[:, None], axis=1)
        # The two sides overlap, so that the rim does not merely go on.
        far = dot(vertices[self.ends[others, 1 - end]] - tails[own], directions[own])
        beside &= (np.maximum(along, far) > least) & (np.minimum(along, far) < self.lengths[own] - least)

        order = np.flatnonzero(beside)[np.argsort(gaps[beside], kind="stable")]
        nearest = order[np.unique(points[order], return_index=True)[1]]
        self.points = points[nearest]
        """The vertices that lie on a side."""
        self.hosts = own[nearest]
        """For each of those, the nearest such of ``sides``."""
        self.along = along[nearest]
        self.reaches = reaches[self.hosts]

    def _chord_errors(self, directions: np.ndarray, fans: np.ndarray) -> np.ndarray:
        """For each open side, by the end that shows the less. A corner shows nothing.

        :arg fans: the fan at each end, which one other open side shares.
        """
        sums = np.zeros((fans.max() + 1, directions.shape[1]))
        np.add.at(sums, fans, np.stack([directions, -directions], axis=1))
        turns = 2 * np.arcsin(np.minimum(np.linalg.norm(sums[fans], axis=-1) / 2, 1))
        errors = np.where(turns < CORNER, self._shortest(fans) * turns / 8, np.inf).min(axis=1)
        return np.where(np.isfinite(errors), errors, 0)

    def _shortest(self, labels: np.ndarray) -> np.ndarray:
        """At each end of each open side, the shortest of those that have an end with the same of ``labels``."""
        shortest = np.full(labels.max() + 1, np.inf)
        np.minimum.at(shortest, labels, self.lengths[:, None])
        return shortest[labels]

    def welds(self) -> np.ndarray:
        """The pairs of vertices that are too close to be two of one rim. Shape (2, pairs)."""
        ends = self.ends[self.hosts, (self.along > self.lengths[self.hosts] / 2).astype(int)]
        distances = np.linalg.norm(self.vertices[self.points] - self.vertices[ends], axis=1)
        shortest = np.zeros(len(self.vertices))
        shortest[self.ends] = self._shortest(self.ends)
        close = distances <= np.minimum(self.reaches, np.minimum(shortest[self.points], shortest[ends]) / 3)
        return np.array([self.points[close], ends[close]])

    def stitched(self) -> tuple[np.ndarray, np.ndarray]:
        """Split each open side at the vertices on it, and its triangle into a fan.

        :returns: the new triangles, and the old one that each belongs to, in rising order.
        """
        on_side: dict[int, list[int]] = {}
        inner = np.flatnonzero((self.along > 0) & (self.along < self.lengths[self.hosts]))
        for i in inner[np.argsort(self.along[inner])]:
            on_side.setdefault(self.hosts[i], []).append(self.points[i])
        pieces: dict[int, list[list[int]]] = {}
        for host, points in on_side.items():
            cell = self.sides[host] // 3
            triangles = pieces.setdefault(cell, [self.faces[cell].tolist()])
            tail, head = self.ends[host]
            holder = next(triangle for triangle in triangles if tail in triangle and head in triangle)
            triangles.remove(holder)
            (apex,) = set(holder) - {tail, head}
            rim = [tail, *(point for point in points if point not in chain(holder, *triangles)), head]
            triangles += [[apex, a, b] for a, b in zip(rim, rim[1:])]
        counts = np.ones(len(self.faces), dtype=np.int64)
        counts[list(pieces)] = list(map(len, pieces.values()))
        parents = np.repeat(np.arange(len(counts)), counts)
        faces = self.faces[parents]
        faces[np.isin(parents, list(pieces))] = np.reshape([t for c in sorted(pieces) for t in pieces[c]], (-1, 3))
        return faces, parents
