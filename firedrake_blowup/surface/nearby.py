"""Searching among points."""

import numpy as np
from scipy.spatial import KDTree


class Nearby:
    """SciPy's tree, on the points moved away from zero.

    Once a kernel that GCC 12 linked with -ffast-math is loaded, subnormal numbers count as zero. The tree splits
    just past a coordinate that many points share, and at zero it would then recurse until the process crashed.

    :arg points: shape (n, dimension).
    """

    def __init__(self, points: np.ndarray) -> None:
        self._corner = points.min(axis=0)
        self._size = np.ptp(points, axis=0).max() or 1
        self._tree = KDTree(self._moved(points))

    def _moved(self, points: np.ndarray) -> np.ndarray:
        return points - self._corner + self._size

    def pairs(self, reach: float) -> np.ndarray:
        """The numbers of the points that are at most ``reach`` apart. Shape (pairs, 2)."""
        return self._tree.query_pairs(reach, output_type="ndarray")

    def within(self, points: np.ndarray, reaches: np.ndarray) -> np.ndarray:
        """For each of ``points`` (m, dimension), the list of the tree's points within its entry of ``reaches``."""
        return self._tree.query_ball_point(self._moved(points), reaches)

    def nearest(self, points: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
        """For each of ``points`` (..., dimension), the distance to the tree's nearest point, and that point's number.

        The distance is infinite if none is within ``reach``.
        """
        return self._tree.query(self._moved(points), distance_upper_bound=reach)

    def neighbours(self, count: int) -> np.ndarray:
        """For each of the tree's points, the numbers of the ``count`` nearest, with its own. Shape (n, count)."""
        return self._tree.query(self._tree.data, k=range(1, count + 1))[1]
