"""How long the edges of a CAD model's mesh may be.

At a point x the size is h(x) = min over the sources s of h_s + GROWTH dist(x, s). The sources are the model's small
features: its short curves, and the segments of its tightly bent ones. The width of a face is no source. So cells are
small at the ends of a narrow fillet, and long along its middle.
"""

from __future__ import annotations

import numpy as np

from ...surface.nearby import Nearby

GROWTH = 0.7
"""Neighbouring cells then differ in size by a factor of about two."""


class Sizes:
    """The size function h.

    :arg smallest: no source asks for a smaller size.
    """

    def __init__(self, smallest: float) -> None:
        self._smallest = smallest
        self._sources: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self._trees: dict[int, Nearby] = {}

    def add(self, points: np.ndarray, sizes: np.ndarray) -> None:
        """Add sources at ``points`` (n, 3) with ``sizes`` (n,)."""
        sizes = np.maximum(sizes, self._smallest)
        octaves = np.floor(np.log2(sizes / self._smallest)).astype(int)  # of each, only the nearest source is asked
        for octave in np.unique(octaves):
            old_points, old_sizes = self._sources.get(octave, (points[:0], sizes[:0]))
            own = octaves == octave
            self._sources[octave] = np.vstack([old_points, points[own]]), np.append(old_sizes, sizes[own])
            self._trees[octave] = Nearby(self._sources[octave][0])

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The size at ``points`` (..., 3), which is infinite if there are no sources."""
        result = np.full(points.shape[:-1], np.inf)
        for octave, tree in self._trees.items():
            distances, nearest = tree.nearest(points, np.inf)
            result = np.minimum(result, self._sources[octave][1][nearest] + GROWTH * distances)
        return result
