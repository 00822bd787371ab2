"""The image of a rectangle, as curved triangles. Sides that meet are glued, and one that is a point is a pole.

Each rectangle of a grid is cut into two triangles, whose barycentric coordinates are affine in the parameters. At a
pole one of the two has no area and is dropped. The other is mapped to a plane sector, whose polar coordinates are the
parameters, so that a surface which is smooth at the pole has a smooth map there too.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ...errors import SurfaceError, check_integer
from ...surface.connectivity import NEXT, PREVIOUS, classes
from ...surface.nearby import Nearby
from ...surface.shapes import Formula
from ...surface.surface import Surface
from ..files import Polygons
from ..repair.checking import checked_surface
from .formula import locally_refined
from .probing import formula_surface

SAME = 1e-10
"""As a share of the surface's size: points of the sides that are closer are one."""
NEAR = 1e-3
"""As a share of a cell's size: sides that are closer were probably meant to meet."""
CELLS = 72
"""About how many rectangles the first grid has."""
LEAST = 6
"""The least number of rectangles each way."""
DOUBLINGS = 5
"""How often the grid is doubled if local refinement does not give well-shaped cells."""


class Parametrisation:
    """A function of the parameters (s, t), which count the rectangles of a grid.

    :arg function: the user's, of the parameters (u, v).
    :arg ranges: the least and greatest u and v. Shape (2, 2).
    :arg counts: the numbers of rectangles along u and v.
    """

    def __init__(self, function: Callable[..., ArrayLike], ranges: np.ndarray, counts: Sequence[int]) -> None:
        self.function = function
        self.ranges = ranges
        self.counts = np.array(counts)
        self.grid = np.stack(np.meshgrid(*(np.arange(n + 1.0) for n in counts), indexing="ij"), axis=-1)
        self.numbers = np.arange(self.grid[..., 0].size).reshape(self.grid.shape[:2])
        self.sides = self.numbers[0], self.numbers[-1], self.numbers[:, 0], self.numbers[:, -1]
        """The grid points of the sides, in the order of the tags 1 to 4 of Firedrake's rectangles."""

    def points(self, parameters: np.ndarray) -> np.ndarray:
        """Evaluate the function, and check its result. Shapes (..., 2) to (..., 2 or 3)."""
        u, v = np.moveaxis(self.ranges[:, 0] + parameters / self.counts * np.diff(self.ranges)[:, 0], -1, 0)
        coordinates = self.function(u, v)
        try:
            points = np.stack([np.broadcast_to(x, u.shape) for x in coordinates], axis=-1).astype(float)  # type: ignore[union-attr]
        except (TypeError, ValueError):
            points = np.empty(0)
        if points.shape[-1] not in (2, 3):
            raise ValueError("the function must take arrays u and v, and return arrays x, y and z of their shape")
        if not (finite := np.isfinite(points).all(axis=-1)).all():
            raise SurfaceError(f"the function is not finite at u = {u[~finite][0]:g}, v = {v[~finite][0]:g}")
        return points

    def _pole_angle(self, side: np.ndarray, closed: bool) -> float:
        """The angle at a pole for each rectangle along it."""
        along = self.grid.reshape(-1, 2)[side]
        axis = int(along[0, 1] == along[1, 1])
        along = np.linspace(along[0], along[-1], 1000)
        rays = self.points(along + 1e-5 * np.eye(2)[axis] * (-1 if along[0, axis] else 1)) - self.points(along)
        rays /= np.linalg.norm(rays, axis=1, keepdims=True)
        return (2 * np.pi if closed else np.linalg.norm(np.diff(rays, axis=0), axis=1).sum()) / (len(side) - 1)

    def surface(self) -> Surface:
        """Triangulate the grid, glue its sides, and tag the open ones.

        :returns: an unrefined surface, whose shape is a :class:`Formula`.
        :raises SurfaceError: if two sides meet at their grid points only, or the result is no manifold.
        """
        grid = self.grid.reshape(-1, 2)
        points = self.points(grid)
        size = np.ptp(points, axis=0).max()
        boundary = np.unique(np.concatenate(self.sides))
        labels = classes(len(grid), *boundary[Nearby(points[boundary]).pairs(SAME * size)].T)  # each point's vertex
        numbers = self.numbers
        a, b, c, d = numbers[:-1, :-1], numbers[1:, :-1], numbers[1:, 1:], numbers[:-1, 1:]
        triangles = np.array([(a, b, c), (a, c, d)]).transpose(2, 3, 0, 1).reshape(-1, 3)
        triangles = triangles[np.all(labels[triangles] != labels[triangles[:, NEXT]], axis=1)]

        # A triangle at a pole gets that corner first.
        poles = [side for side in self.sides if np.ptp(labels[side]) == 0]
        angles = np.zeros(len(triangles))  # of the sectors
        for side in poles:
            cells, corners = np.nonzero(np.isin(triangles, side))
            triangles[cells] = triangles[cells[:, None], (corners[:, None] + np.arange(3)) % 3]
            ring = np.setdiff1d(triangles[cells], side)
            angles[cells] = self._pole_angle(side, labels[ring[0]] == labels[ring[-1]])

        polygons = Polygons.from_triangles(points[np.unique(labels, return_index=True)[1]], labels[triangles])
        surface = checked_surface(polygons)
        corners = grid[triangles]
        open_sides = surface.connectivity.side_valences == 1
        formula = Formula(
            lambda cells, lam: self.points(_parameters(corners[cells], angles[cells], lam)),
            poles=tuple(np.unique(surface.faces[angles > 0, 0])),
        )
        surface = formula_surface(surface, formula)
        for tag, side in enumerate(self.sides, 1):
            on_side = np.isin(labels[triangles], labels[side])
            if (tagged := open_sides & on_side[:, NEXT] & on_side[:, PREVIOUS]).any():
                surface.triangulation.side_tags[tag] = tagged

        middles = surface.points(np.arange(len(corners)), np.tile((1 - np.eye(3)) / 2, (len(corners), 1, 1)))
        ours, theirs = middles.reshape(-1, points.shape[1])[surface.connectivity.twins]
        if abs(ours - theirs).max() > SAME * size:
            raise SurfaceError("two sides meet at their grid points, but run at different speeds between them")
        open_middles = middles[open_sides]
        if len(open_middles) and len(Nearby(open_middles).pairs(NEAR * size / self.counts.max())):
            surface.notes.append("two sides almost meet, and are not glued: is a period given to too few digits?")
        return surface


def _parameters(corners: np.ndarray, pole_angles: np.ndarray, lam: np.ndarray) -> np.ndarray:
    """Find the parameters of barycentric points ``lam``, of the shape (triangles, points, 3).

    In a triangle at a pole, the point (1 - a - b, a, b) goes to ``w = a + b exp(i angle) + a b bulge`` in the complex
    plane, where the bulge puts the far side on the unit circle. The parameters are affine in abs(w) and arg(w).

    :arg corners: the parameters of the triangles' corners. Shape (triangles, 3, 2).
    :arg pole_angles: the angle of each sector, or 0 for a triangle that is not at a pole.
    """
    parameters = lam @ corners
    cells = np.flatnonzero(pole_angles)
    angle = pole_angles[cells, None]
    _, a, b = np.moveaxis(lam[cells], -1, 0)
    t = (1 + b - a) / 2
    end = np.exp(1j * angle)
    bulge = (np.exp(1j * angle * t) - (1 - t) - t * end) / np.maximum(t * (1 - t), np.finfo(float).tiny)
    w = a + b * end + a * b * bulge
    pole, first, second = np.moveaxis(corners[cells, :, None], 1, 0)
    along = second - first
    outwards = (first - pole) * (along == 0)
    parameters[cells] = first + (abs(w) - 1)[..., None] * outwards + (np.angle(w) / angle)[..., None] * along
    return parameters


def parametric_surface(
    function: Callable[..., ArrayLike], u: Sequence[float], v: Sequence[float], cells: Sequence[int] | None
) -> Surface:
    """Triangulate a parametrisation. The arguments and errors are those of :func:`parametric_mesh`.

    :returns: the surface on the given grid, or else on one with about square cells, refined where they are misshapen.
    """
    ranges = np.array([u, v], dtype=float)
    if ranges.shape != (2, 2) or not np.isfinite(ranges).all() or np.any(ranges[:, 0] >= ranges[:, 1]):
        raise ValueError(f"u and v must each be a pair (low, high), not {u} and {v}")
    if cells is not None:
        if np.shape(cells) != (2,):
            raise ValueError(f"cells must be a pair of numbers of rectangles, along u and along v, not {cells}")
        for count in cells:
            check_integer("each of cells", count, 3)
        return Parametrisation(function, ranges, cells).surface()

    probe = Parametrisation(function, ranges, (32, 32))
    lengths = [np.linalg.norm(np.diff(probe.points(probe.grid), axis=axis), axis=-1).max() for axis in (0, 1)]
    if not min(lengths):
        raise SurfaceError("the function does not depend on both of its parameters")
    # Even numbers, so that the points of a seam still meet if it is shifted by half a period.
    counts = np.maximum(2 * np.rint(np.sqrt(CELLS * np.divide(lengths, lengths[::-1])) / 2), LEAST).astype(int)
    for doubling in range(DOUBLINGS + 1):
        if surface := locally_refined(Parametrisation(function, ranges, counts << doubling).surface()):
            return surface
    raise SurfaceError("no grid gives well-shaped cells: the function must be smooth, with independent derivatives")
