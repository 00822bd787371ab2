"""The closed surface where a smooth function f vanishes, as curved triangles that lie on it exactly.

1. Marching tetrahedra on a coarse grid give flat triangles. They must have the topology that a fine grid shows.
2. The vertices are evened out by Laplacian smoothing, and moved back onto the surface.
3. A point p of a flat triangle stands for the root of ``f(p + t n) = 0``, where n is the direction of grad f at p.
4. Triangles whose image nearly folds are refined. If that fails, the next finer grid is tried.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import permutations

import numpy as np
from numpy.typing import ArrayLike

from ...errors import SurfaceError
from ...surface.connectivity import Connectivity
from ...surface.shapes import projected_shape
from ...surface.surface import Surface
from ..files import Polygons
from ..repair.checking import checked_surface
from .formula import locally_refined
from .probing import formula_surface

GRIDS = 8, 11, 16, 22, 32, 45, 64, 90, 128
"""The numbers of cubes along the longest side of the box, which are tried in turn."""
PROBE = 64
"""The coarsest grid whose topology is believed."""
SNAP = 0.4
"""In cubes. A grid point nearer to the surface is moved onto it, and so cuts no small triangle off."""
STEP = 1e-5
"""The step of the differences, as a share of the box. They steer the search for a root, and do not move the root."""
CONVERGED = 1e-11
"""The last correction of a root, as a share of the box, after which Newton's method is at rounding level."""
NEWTON_STEPS = 12
"""A point that needs more is too far from the surface."""
SMOOTHING_STEPS = 8
"""They even out the triangles within about three rings."""


class LevelSet:
    """The zeros of a function inside a box. The arguments are those of :func:`level_set_mesh`.

    :raises ValueError: if the bounds are no box.
    """

    def __init__(self, function: Callable[..., ArrayLike], bounds: ArrayLike) -> None:
        box = np.array(bounds, dtype=float)
        box = np.tile([-box, box], (3, 1)) if box.ndim == 0 else box
        if box.shape != (3, 2) or not np.all(np.isfinite(box)) or np.any(box[:, 0] >= box[:, 1]):
            raise ValueError(f"bounds must be a half-width, or a pair (low, high) for each of x, y and z: {bounds!r}")
        self.function = function
        self.box = box
        self.size = float(np.ptp(box, axis=1).max())

    def values(self, points: np.ndarray) -> np.ndarray:
        """Evaluate the function at points of the shape (..., 3)."""
        values = np.asarray(self.function(*np.moveaxis(points, -1, 0)), dtype=float)
        if values.shape != points.shape[:-1]:
            raise ValueError("the function must take arrays x, y and z, and return one array of their shape")
        return values

    def _slopes(self, points: np.ndarray, directions: np.ndarray) -> np.ndarray:
        step = STEP * self.size
        return (self.values(points + step * directions) - self.values(points - step * directions)) / (2 * step)

    def project(self, points: np.ndarray) -> np.ndarray:
        """Move points of the shape (n, 3) onto the surface by Newton's method. One with no root becomes NaN."""
        with np.errstate(all="ignore"):
            normals = np.column_stack([self._slopes(points, axis) for axis in np.eye(3)])
            normals /= np.linalg.norm(normals, axis=1, keepdims=True)
            for _ in range(NEWTON_STEPS):
                corrections = self.values(points) / self._slopes(points, normals)
                points = points - corrections[:, None] * normals
                if (done := abs(corrections) < CONVERGED * self.size).all():
                    break
        return np.where(done[:, None], points, np.nan)

    def contour(self, cubes: int, snap: float) -> tuple[np.ndarray, np.ndarray]:
        """March through six tetrahedra in each cube of a grid.

        :arg cubes: their number along the longest side of the box.
        :arg snap: in cubes. A grid point that is nearer to the surface counts as on it.
        :returns: vertices near the surface, of the shape (n, 3), and triangles that are wound outwards.
        :raises SurfaceError: if the function is not finite, or the surface reaches the bounds.
        """
        axes = [np.linspace(low, high, max(round(cubes * (high - low) / self.size), 2) + 1) for low, high in self.box]
        grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        values = self.values(grid)
        if not np.isfinite(values).all():
            raise SurfaceError(f"the function is not finite at {grid[~np.isfinite(values)][0].round(6).tolist()}")
        walls = np.ones(values.shape, dtype=bool)
        walls[1:-1, 1:-1, 1:-1] = False
        sign = np.sign(values[0, 0, 0])
        if np.any(values[walls] * sign <= 0):
            raise SurfaceError("the level set reaches the bounds: it must be a closed surface inside them")
        values = values * sign
        values[abs(values) < snap * self.size / cubes * np.linalg.norm(np.gradient(values, *axes), axis=0)] = 0
        tetrahedra = _crossed_tetrahedra(values < 0)
        grid = grid.reshape(-1, 3)
        values = values.ravel()

        # With the inner corners first, the triangles depend only on how many there are. Each pair is a cut edge.
        tetrahedra = np.take_along_axis(tetrahedra, np.argsort(values[tetrahedra], axis=1), axis=1)
        inside = np.count_nonzero(values[tetrahedra] < 0, axis=1)
        cuts = (
            (1, [(0, 1), (0, 2), (0, 3)]),
            (2, [(0, 2), (0, 3), (1, 3)]),
            (2, [(0, 2), (1, 3), (1, 2)]),
            (3, [(0, 3), (1, 3), (2, 3)]),
        )
        edges = np.concatenate([tetrahedra[inside == count][:, pairs] for count, pairs in cuts]).reshape(-1, 2)
        inner, outer = edges.T
        shares = (values[inner] / (values[inner] - values[outer]))[:, None]
        keys = np.where(values[outer] == 0, outer, inner) * len(values) + outer
        _, first, faces = np.unique(keys, return_index=True, return_inverse=True)
        vertices = ((1 - shares) * grid[inner] + shares * grid[outer])[first]
        faces = faces.reshape(-1, 3)
        outwards = np.linalg.det(vertices[faces] - grid[inner[::3], None]) > 0
        faces = np.where(outwards[:, None], faces, faces[:, ::-1])
        return vertices, faces[np.all(faces != np.roll(faces, 1, axis=1), axis=1)]

    def _relaxed(self, vertices: np.ndarray, edges: np.ndarray) -> np.ndarray:
        """Each vertex moved, a few times, halfway to the mean of its neighbours and back onto the surface."""
        vertices = self.project(vertices)
        for _ in range(SMOOTHING_STEPS):
            sums = np.zeros_like(vertices)
            np.add.at(sums, edges, vertices[edges[:, ::-1]])
            vertices = self.project((vertices + sums / np.bincount(edges.ravel())[:, None]) / 2)
        return vertices

    def _covers_once(self, surface: Surface) -> bool:
        """Whether the function grows towards the same side of all triangles of a part, so that none is flipped."""
        slopes = self._slopes(surface.corners, surface.triangulation.folds.normals[:, None]).mean(axis=1)
        signs = np.sign(slopes) * surface.connectivity.winding
        parts = surface.connectivity.parts
        return bool(np.all(abs(np.bincount(parts, signs)) == np.bincount(parts)))

    def surface(self, least_cubes: int) -> Surface:
        """Triangulate on the coarsest grid that leads to well-shaped cells, with the topology of a finer one.

        :arg least_cubes: the number of cubes along the box in the first grid.
        :returns: an unrefined surface, whose shape is a :class:`Formula`.
        :raises SurfaceError: if the surface is empty, or no grid will do.
        """
        topologies: dict[int, tuple[int, int]] = {}
        for cubes in least_cubes, *(n for n in GRIDS if n > least_cubes):
            probe = PROBE if 2 * cubes <= PROBE else min(2 * cubes, max(GRIDS[-1], cubes))
            if probe not in topologies:
                if not len(faces := self.contour(probe, 0)[1]):
                    raise SurfaceError("the function does not change sign inside the bounds, or only in a tiny region")
                topologies[probe] = _topology(Connectivity(faces))
            vertices, faces = self.contour(cubes, SNAP)
            if not len(faces) or len(np.unique(faces)) < len(vertices):
                continue
            connectivity = Connectivity(faces)
            if np.any(connectivity.valence != 2) or _topology(connectivity) != topologies[probe]:
                continue
            try:
                surface = checked_surface(Polygons.from_triangles(self._relaxed(vertices, connectivity.edges), faces))
            except SurfaceError:
                continue
            surface = formula_surface(surface, projected_shape(surface.corners, self.project, level_set=True))
            finer = locally_refined(surface) if len(surface.triangulation.vertex_ids) == len(vertices) else None
            if finer and self._covers_once(finer):
                return finer
        raise SurfaceError(
            f"no grid of up to {max(GRIDS[-1], least_cubes)} cubes a side resolves the level set. It must be smooth, "
            "with a gradient that does not vanish on it; tighter bounds or a higher resolution may help"
        )


def _crossed_tetrahedra(inside: np.ndarray) -> np.ndarray:
    """The corners, as numbers of grid points, of the tetrahedra in the cubes that are partly inside."""
    counts = np.lib.stride_tricks.sliding_window_view(inside, (2, 2, 2)).sum(axis=(3, 4, 5))
    origins = np.ravel_multi_index(np.nonzero(counts % 8), inside.shape)
    steps = inside.shape[1] * inside.shape[2], inside.shape[2], 1
    paths = np.array([np.cumsum([0, *order]) for order in permutations(steps)])
    return (origins[:, None, None] + paths).reshape(-1, 4)


def _topology(connectivity: Connectivity) -> tuple[int, int]:
    """The number of parts, and the Euler characteristic."""
    faces = connectivity.faces
    return int(connectivity.parts.max()) + 1, int(faces.max()) + 1 - len(connectivity.edges) + len(faces)
