"""Edges with more than two triangles: fins, walls between bodies, and bodies that touch along an edge.

The branching edges cut the triangles into *sheets*. Each triangle has a front and a back. Going around every edge, each
of those faces the next across a wedge of space, and the sides that are so linked form a *shell*: the boundary of one
region of space. The shell of the least signed volume is the outside.

- A triangle with no side on the outside is a wall between bodies, or lies within one.
- A small sheet that does not separate the inside from the outside is a fin.
- Where bodies only touch, each keeps the two triangles on its own wedge.
"""

from functools import cached_property

import numpy as np

from ...surface.connectivity import NEXT, PREVIOUS, Connectivity, classes
from ...surface.folds import dot, unit
from ...surface.triangles import areas, in_space

FIN = 0.1
"""A fin has less than this share of the area that it hangs on, or is one triangle of many. More may be meant."""
NO_VOLUME = 1e-9
"""A shell whose volume is below this share of its area to the power 3 / 2 encloses nothing."""


class Branches:
    """The sheets and shells of triangles that branch.

    :arg vertices: the positions.
    :arg connectivity: the edges of the triangles, which all have an area.
    """

    def __init__(self, vertices: np.ndarray, connectivity: Connectivity) -> None:
        self.connectivity = connectivity
        self.corners = in_space(vertices)[connectivity.faces]
        self.areas = areas(self.corners)
        faces = connectivity.faces
        side_edges = connectivity.side_edges.ravel()
        self.forwards = (faces[:, NEXT] < faces[:, PREVIOUS]).ravel()
        """Whether each side runs as its edge does. Its triangle's front then looks anticlockwise about the edge."""

        tails, heads = in_space(vertices)[connectivity.edges[side_edges].T]
        axes = unit(heads - tails)
        starts = unit(np.cross(axes, np.eye(3)[abs(axes).argmin(axis=1)]))
        spokes = self.corners.reshape(-1, 3) - tails
        self.sides = np.lexsort([np.arctan2(dot(np.cross(starts, spokes), axes), dot(starts, spokes)), side_edges])
        """All sides, edge after edge, and anticlockwise about each edge."""
        self.edges = side_edges[self.sides]
        """The edge of each of ``sides``."""
        self.valences = connectivity.valence[self.edges]
        self.firsts = (np.cumsum(connectivity.valence) - connectivity.valence)[self.edges]
        self.places = np.arange(len(self.sides)) - self.firsts
        self.following = self.sides[self.firsts + (self.places + 1) % self.valences]
        """The side across the wedge that lies anticlockwise of each."""

    @cached_property
    def components(self) -> np.ndarray:
        """For each triangle, a label that it shares with all that any chain of edges joins it to."""
        return classes(len(self.areas), self.sides // 3, self.following // 3)

    @cached_property
    def outside(self) -> np.ndarray:
        """Whether the front and the back of each triangle are on the outside. Shape (triangles, 2)."""
        ahead = 2 * (self.sides // 3) + ~self.forwards[self.sides]
        behind = 2 * (self.following // 3) + self.forwards[self.following]
        shells = classes(2 * len(self.areas), ahead, behind).reshape(-1, 2)
        origins = self.corners[np.unique(self.components, return_index=True)[1], :1][self.components]
        cones = np.linalg.det(self.corners - origins) / 6
        volumes = np.bincount(shells.ravel(), np.outer(cones, (-1, 1)).ravel())[shells]
        least = np.zeros(self.components.max() + 1)
        np.minimum.at(least, self.components, volumes.min(axis=1))
        encloses = least < -NO_VOLUME * np.bincount(self.components, self.areas) ** 1.5
        return (volumes == least[self.components, None]) | ~encloses[self.components, None]

    def walls(self) -> np.ndarray:
        """Whether each triangle is hidden inside."""
        return self.outside.sum(axis=1) == 0

    def fins(self) -> np.ndarray:
        """Whether each triangle is in the likeliest fin of some edge: one with a free edge, and else the smallest."""
        sheets = self.connectivity.parts
        sizes = np.bincount(sheets, self.areas)[sheets]
        whole = np.bincount(self.components, self.areas)[self.components]
        alone = (np.bincount(sheets)[sheets] == 1) & (np.bincount(self.components)[self.components] > 1 / FIN)
        small = self.outside.all(axis=1) & ((sizes < FIN * whole) | alone)
        free = np.bincount(sheets, np.any(self.connectivity.side_valences == 1, axis=1))[sheets] > 0
        suspects = (self.valences > 2) & small[self.sides // 3]
        cells, edges = self.sides[suspects] // 3, self.edges[suspects]
        order = np.lexsort([sizes[cells], ~free[cells], edges])
        return np.isin(sheets, sheets[cells[order[np.unique(edges[order], return_index=True)[1]]]])

    def separated(self) -> tuple[np.ndarray, np.ndarray]:
        """Pair the triangles where bodies touch, and cut the other branching edges.

        :returns: a label for the vertex at each corner, of the shape (triangles, 3), and the edges that were cut.
        """
        cells = self.sides // 3
        sheets = self.connectivity.parts[cells]
        _, groups, repeats = np.unique(self.edges * len(self.areas) + sheets, return_inverse=True, return_counts=True)
        even = (self.valences > 2) & (self.valences % 2 == 0)
        by_sheet = even & self._throughout(repeats[groups] == 2)
        twice = np.flatnonzero(by_sheet)[np.argsort(groups[by_sheet], kind="stable")]
        pairs = np.hstack([self.connectivity.twins, self.sides[twice].reshape(-1, 2).T])

        solid = self.outside.sum(axis=1)[cells] == 1
        by_wedge = even & ~by_sheet & self._throughout(solid | (repeats[groups] % 2 == 0))
        # The wedge after an edge's first side is a body's if it is not outside, or if nothing is known, at its back.
        forwards = self.forwards[self.sides]
        inner = np.where(solid, ~self.outside[cells, 1 - forwards], ~forwards)[self.firsts]
        faces = self.connectivity.faces
        labels = faces
        for _ in range(2):  # if a body touches itself and its two ends stay one vertex each, the other wedges serve
            chosen = by_wedge & ((self.places % 2 == 0) == inner)
            labels = self._fans(np.hstack([pairs, [self.sides[chosen], self.following[chosen]]]))
            stuck = Connectivity(labels).side_valences.ravel()[self.sides] > 2
            inner ^= ~self._throughout(~stuck)
        cut = (self.valences > 2) & ~by_sheet & ~by_wedge
        return labels, self.connectivity.edges[np.unique(self.edges[cut])]

    def _throughout(self, holds: np.ndarray) -> np.ndarray:
        """For each of ``sides``, whether something ``holds`` for all the sides of its edge."""
        return np.bincount(self.edges, ~holds)[self.edges] == 0

    def _fans(self, pairs: np.ndarray) -> np.ndarray:
        """Label the corners that some ``pairs`` of sides (2, pairs) join. Shape (triangles, 3)."""
        tails, heads = (pairs - pairs % 3 + end[pairs % 3] for end in (NEXT, PREVIOUS))
        lows, highs = np.where(self.forwards[pairs], [tails, heads], [heads, tails])
        joined = np.hstack([lows, highs])
        return classes(len(self.sides), joined[0], joined[1]).reshape(-1, 3)
