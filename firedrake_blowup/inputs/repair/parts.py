"""Leaving out the scraps around a surface."""

import numpy as np

from ...surface.connectivity import Connectivity, classes
from ...surface.defects import counted
from ...surface.triangles import areas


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
