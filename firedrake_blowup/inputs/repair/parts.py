"""Leaving out the scraps around a surface."""

import numpy as np

from ...surface.connectivity import Connectivity, classes
from ...surface.defects import counted
from ...surface.triangles import areas

SCRAP = 0.01
"""A part is a scrap if it has less than this share of the area of its body's largest part."""
RESOLVED = 200
"""A closed part with so many triangles was made on purpose, however small it is."""
MOST_DEBRIS = 0.1
"""If the scraps together exceed this share of that area, they are the thing itself."""


def debris(connectivity: Connectivity, corners: np.ndarray, bodies: np.ndarray) -> np.ndarray:
    """Find the scraps, and the loose triangles. Each open one would add two false zeros to the spectrum.

    :arg connectivity: the edges of the triangles.
    :arg corners: their corners. Shape (triangles, 3, dimension).
    :arg bodies: the body of a scene that each triangle belongs to. Each keeps its largest part.
    :returns: whether each triangle is debris.
    """
    parts, own = connectivity.parts, areas(corners)
    sizes, counts = np.bincount(parts, own)[parts], np.bincount(parts)[parts]
    largest = np.zeros(bodies.max() + 1)
    np.maximum.at(largest, bodies, sizes)
    is_open = np.bincount(parts, np.any(connectivity.side_valences != 2, axis=1))[parts] > 0
    scraps = (sizes < SCRAP * largest[bodies]) & (is_open | (counts < RESOLVED))
    scraps |= (counts == 1) & (sizes < MOST_DEBRIS * largest[bodies])
    return scraps & (np.bincount(bodies, own * scraps) < MOST_DEBRIS * largest)[bodies]


def largest_part_of(connectivity: Connectivity, corners: np.ndarray, cut: bool, notes: list[str]) -> np.ndarray:
    """Find the connected part with the largest area.

    :arg connectivity: the edges of the triangles.
    :arg corners: their corners. Shape (triangles, 3, dimension).
    :arg cut: whether the surface will be cut along edges with more than two triangles. If not, those join them all.
    :arg notes: gains a line on what is left out.
    :returns: whether each triangle is in that part. Shape (triangles,).
    """
    parts = connectivity.parts
    if not cut:
        count = len(corners)
        sides = count + connectivity.side_edges
        parts = classes(count + len(connectivity.edges), np.arange(count).repeat(3), sides)[:count]
    sizes = np.bincount(parts, areas(corners))
    kept = parts == sizes.argmax()
    if not kept.all():
        notes.append(
            f"kept the largest of {len(sizes)} parts: left out {counted(np.count_nonzero(~kept), 'triangle')}, "
            f"with {100 - 100 * sizes.max() / (sizes.sum() or 1):.3g}% of the area"
        )
    return kept
