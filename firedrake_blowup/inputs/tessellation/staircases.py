"""The staircases that a mask of voxels leaves on a smooth surface.

However a mask is turned or stretched, its surface lies in a few families of evenly spaced planes: 6 directions for
the voxels' own faces, and 26 for marching cubes. A box or a grille has as few, but its cells are long, or its
corners do not come in pairs of opposite sign, a step apart. Rounded coordinates, or another level than a half, hide the
planes. But even cells with such corners all over are a staircase too.

The filter is Taubin's (A signal processing approach to fair surface design, 1995). Its steps have equal size and
opposite sign, and so lower the bending energy. With equal weights it commutes with affine maps, so thick slices are
smoothed as cubes are. Each vertex is held within half a spacing of its planes.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...surface.folds import COPLANAR, CREASE_ANGLE, Folds, dot
from ...surface.nearby import Nearby
from ...surface.triangles import areas, edge_lengths
from .evidence import EVEN_CELLS, LONG, RAGGED, coarseness, raggedness

DIRECTIONS = 13
"""The families of planes that marching cubes makes of a mask."""
ON_PLANES = 0.95
"""They hold this share of the area. Where a mask is one voxel thin, marching cubes has others."""
OFF_GRID = 0.1
"""As many of the vertices lie on the grid, to this share of its step, however few digits the file has."""
MANY = 20
"""A staircase has at least so many corners of each sign. A tray has eight."""
STEP_BEND, DENSE = np.radians(30), 0.1
"""Off the grid, three edges with such a bend meet at more than this share of a staircase's vertices."""
FINEST = 0.15
"""A voxel is below this share of the root of the area. A coarser block is the shape itself."""
STEPS = 0.5, -0.5
"""Taubin's lambda and mu."""
BATCH = 5
"""The pairs of steps after which the vertices are pulled back to within half a voxel."""
DOUBLINGS = 7
"""The most times that the number of batches is doubled. Wide terraces need hundreds of steps."""
LEVEL = 0.93
"""The total of the absolute angle defects has levelled off once a doubling leaves this share of it."""
PAIRED, STEP = 0.5, 4
"""In a staircase, corners with an opposite one within so many voxels hold more than this share of that total."""


class Staircase(NamedTuple):
    """The surface of a mask."""

    folds: Folds
    vertices: np.ndarray
    families: list[tuple[np.ndarray, float]]
    """The normal and the spacing of each family of planes, if those could be found."""
    voxel: float
    """The widest spacing."""

    def smoothed(self) -> np.ndarray:
        """The vertices without the steps. Those on the boundary stay."""
        connectivity = self.folds.connectivity
        ends = np.vstack([connectivity.edges, connectivity.edges[:, ::-1]]).T
        free = ~np.isin(np.arange(len(self.vertices)), connectivity.boundary_edges)
        means = sparse.csr_array(((free / np.bincount(ends[0]))[ends[0]], tuple(ends)))
        laplacian = means - sparse.diags_array(1.0 * free)
        moved, total = self.vertices, np.inf
        for doubling in range(DOUBLINGS):
            for _ in range(2**doubling):
                moved = self._held(moved)
                for step in STEPS * BATCH:
                    moved = moved + step * (laplacian @ moved)
            before, total = total, abs(Folds(connectivity, moved[connectivity.faces]).defects).sum()
            if total > LEVEL * before:
                break
        return moved

    def _held(self, points: np.ndarray) -> np.ndarray:
        shifts = points - self.vertices
        for normal, spacing in self.families:
            heights = shifts @ normal
            shifts -= np.outer(heights - heights.clip(-spacing / 2, spacing / 2), normal)
        reach = self.voxel if self.families else self.voxel / 2
        return self.vertices + shifts / np.maximum(np.linalg.norm(shifts, axis=1, keepdims=True) / reach, 1)


def staircase(folds: Folds, vertices: np.ndarray) -> Staircase | None:
    """Recognise the surface of a mask, from its triangles and its ``vertices`` in space. Any other gives None."""
    convex, saddles = (np.flatnonzero(sign * folds.defects > 10 * COPLANAR) for sign in (1, -1))
    if min(len(convex), len(saddles)) < MANY:
        return None
    if len(families := _families(folds, vertices)) >= 3:
        found = Staircase(folds, vertices, families, max(spacing for _, spacing in families))
    elif _is_all_corners(folds):
        found = Staircase(folds, vertices, [], float(np.median(edge_lengths(folds.corners).max(axis=1))))
    else:
        return None
    paired = sum(
        abs(folds.defects[own]) @ np.isfinite(Nearby(vertices[others]).nearest(vertices[own], STEP * found.voxel)[0])
        for own, others in ((convex, saddles), (saddles, convex))
    )
    return found if paired > PAIRED * abs(folds.defects).sum() else None


def _is_all_corners(folds: Folds) -> bool:
    """Whether even cells have unbroken creases, which meet in corners everywhere. No crease is then resolved."""
    ends = folds.connectivity.edges[folds.connectivity.valence == 2][folds.bends > STEP_BEND]
    if np.count_nonzero(np.bincount(ends.ravel()) > 2) <= DENSE * len(folds.defects):
        return False
    even = coarseness(folds) < min(LONG[0], 2 * EVEN_CELLS / np.sqrt(len(folds.normals)))
    sharp = folds.bends > np.radians(CREASE_ANGLE)
    return bool(even and (ragged := raggedness(folds, sharp)) is not None and ragged < RAGGED[1])


def _families(folds: Folds, vertices: np.ndarray) -> list[tuple[np.ndarray, float]]:
    """The normal and the spacing of each family of planes, or none if the triangles do not lie in a few such."""
    sizes = areas(folds.corners)
    size = np.sqrt(sizes.sum())
    left = sizes.copy()
    families = []
    for _ in range(DIRECTIONS):
        # The commonest direction among a few of the triangles that are left, which are picked evenly by area.
        normals = folds.normals[np.searchsorted(left.cumsum(), np.linspace(0, left.sum(), 66)[1:-1])]
        normal = normals[np.sum(abs(normals @ normals.T) > np.cos(COPLANAR), axis=1).argmax()]
        family = (abs(dot(folds.normals, normal)) > np.cos(COPLANAR)) & (left > 0)
        left[family] = 0
        gaps = np.diff(np.sort(folds.corners[family, 0] @ normal))
        gaps = gaps[gaps > COPLANAR * size / 4]
        spacing = gaps.min(initial=FINEST * size)
        halves = (vertices - vertices[0]) @ normal * (2 / spacing)  # marching cubes has vertices halfway too
        if spacing < FINEST * size and np.quantile(abs(halves - halves.round()), ON_PLANES) < OFF_GRID:
            families.append((normal, float(spacing)))
    return families if left.sum() < (1 - ON_PLANES) * sizes.sum() else []
