"""Coordinates (x, y) in the plane for a face of a CAD model, in which it is triangulated.

They are the face's parameters (u, v), each replaced by the mean arc length along it. At a *pole*, such as a cone's
tip, a whole side of the parameters' box is one point of the face. The chart then pinches that side to a point too.
With the box scaled to 0 <= p <= 1 across that side and -1/2 <= q <= 1/2 along it, the coordinates are multiples of p
and of q w(p), where w is p or 1 - p for one pole, and sin(pi p) for two.
"""

from __future__ import annotations

import numpy as np

from ...errors import SurfaceError
from .curves import NEWTON_STEPS, SAMPLES, resolved
from .model import CadModel

LINES = np.linspace(0.1, 0.9, 5)
"""The shares of the parameters' box at which the face is sampled."""
SLOWEST = 1e-6
"""A share of the mean speed of a parameter that is added to it, so that the arc length has an inverse."""
AT_POLE = 1e-12
"""A point at which w is below this is the pole itself."""
ON_SIDE = 1e-3
"""A pole's parameters stay within this share of the box from one of its sides."""
CONICAL = 1e-5
"""In radians: a pole is the tip of a cone if the normals around it differ by more."""


class Chart:
    """The map from the plane to one face.

    :arg model: the model.
    :arg tag: the face's tag there.
    :arg outline: parameters (u, v) all along the face's boundary. Shape (points, 2).
    :arg poles: for each curve that is a single point, parameters along it. Shapes (points, 2).
    :raises SurfaceError: if the face has no extent, or poles on sides of the box that are not opposite.
    """

    def __init__(self, model: CadModel, tag: int, outline: np.ndarray, poles: list[np.ndarray]) -> None:
        self.model = model
        self.tag = tag
        self._low = outline.min(axis=0)
        self._extent = np.ptp(outline, axis=0)
        if not np.all(self._extent > 0):
            raise SurfaceError(f"face {tag} has no area")
        self._across, self._poles = self._pinched_sides(poles)
        self._along = 1 - self._across

        self._tables: list[np.ndarray] = []
        """For each axis, values of the parameter and of its coordinate in the unit box. Shapes (2, values)."""
        self._scales = np.array([self._measure(axis) for axis in range(2)])
        lines = self._box(self._low + LINES[:, None] * self._extent)
        self._scales[self._along] /= self._width(lines[:, self._across])[0].mean()
        middle = self._parameters(np.full(2, 0.5))[0]
        self.outward = bool(model.normal(tag, middle) @ np.cross(*model.on_face(tag, middle)[1]) > 0)
        """Whether a triangle that is anticlockwise in the chart is so from outside the solid."""

    def _measure(self, axis: int) -> float:
        """Add the table of one parameter, and return the mean length of the face along it."""
        for count in SAMPLES:
            shares = np.linspace(0, 1, count + 1)
            grid = np.stack(np.meshgrid(shares, LINES), axis=-1)[..., [axis, 1 - axis]]
            points = self.model.on_face(self.tag, self._low + grid * self._extent)[0]
            chords = np.linalg.norm(np.diff(points, axis=1), axis=-1).mean(axis=0)
            if resolved(chords):
                break
        if not np.all(np.isfinite(chords)) or not chords.any():
            raise SurfaceError(f"face {self.tag} has no area, or points that are not finite: the file is damaged")
        lengths = np.append(0, np.cumsum(chords + SLOWEST * chords.mean()))
        table = np.stack([self._low[axis] + shares * self._extent[axis], lengths / lengths[-1]])
        beyond = table[:, [0, -1]] + count * (table[:, [0, -1]] - table[:, [1, -2]])  # continued in straight lines
        self._tables.append(np.hstack([beyond[:, :1], table, beyond[:, 1:]]))
        return lengths[-1]

    def _box(self, uv: np.ndarray) -> np.ndarray:
        """From the parameters to the unit box."""
        return np.stack([np.interp(uv[..., axis], *table) for axis, table in enumerate(self._tables)], axis=-1)

    def _parameters(self, box: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From the unit box to the parameters, with the derivative of each."""
        uv, slopes = np.empty_like(box), np.empty_like(box)
        for axis, (values, shares) in enumerate(self._tables):
            uv[..., axis] = np.interp(box[..., axis], shares, values)
            intervals = np.searchsorted(shares[1:-1], box[..., axis])
            slopes[..., axis] = (np.diff(values) / np.diff(shares))[intervals]
        return uv, slopes

    def is_pole(self, uv: np.ndarray) -> bool:
        """Whether a curve that is a point in space is more than a point in its parameters ``uv`` (points, 2)."""
        return bool(np.any(np.ptp(uv, axis=0) > ON_SIDE * self._extent))

    def _pinched_sides(self, poles: list[np.ndarray]) -> tuple[int, set[int]]:
        """The parameter that is p, and the values of p, 0 or 1, at the poles. The box is made to end exactly there."""
        sides: dict[tuple[int, int], float] = {}
        for uv in filter(self.is_pole, poles):
            box = (uv - self._low) / self._extent
            axis = int(np.ptp(box, axis=0).argmin())
            end = round(box[0, axis])
            if abs(box[:, axis] - end).max() > ON_SIDE or any(other != axis for other, _ in sides):
                raise SurfaceError(f"face {self.tag} has a singular point that cannot be meshed")
            sides[axis, end] = uv[:, axis].mean()
        limits = np.column_stack([self._low, self._low + self._extent])
        for side, value in sides.items():
            limits[side] = value
        self._low = limits[:, 0]
        self._extent = limits[:, 1] - limits[:, 0]
        return next((axis for axis, _ in sides), 0), {end for _, end in sides}

    def _width(self, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """w(p) and its derivative."""
        if len(self._poles) == 2:
            return np.sin(np.pi * p), np.pi * np.cos(np.pi * p)
        slope = (0 in self._poles) - (1 in self._poles)
        return (0 not in self._poles) + slope * p, np.full(p.shape, slope)

    def coordinates(self, uv: np.ndarray) -> np.ndarray:
        """The chart's coordinates of the face's parameters. Shapes (..., 2)."""
        box = self._box(uv)
        box[..., self._along] = (box[..., self._along] - 0.5) * self._width(box[..., self._across])[0]
        return box * self._scales

    def pole_near(self, xy: np.ndarray) -> np.ndarray:
        """The coordinates of the pole that is nearest to a point."""
        pole = np.zeros(2)
        pole[self._across] = round(xy[self._across] / self._scales[self._across]) * self._scales[self._across]
        return pole

    def is_conical(self, pole: np.ndarray) -> bool:
        """Whether the face has no tangent plane at a pole, given by its coordinates."""
        p = pole[self._across] / self._scales[self._across]
        box = np.empty((len(LINES), 2))
        box[:, self._across] = p
        box[:, self._along] = LINES
        rays = self.model.on_face(self.tag, self._parameters(box)[0])[1][:, self._across]
        rays /= np.maximum(np.linalg.norm(rays, axis=1, keepdims=True), np.finfo(float).tiny)
        return bool(np.linalg.svd(rays, compute_uv=False)[-1] > CONICAL)

    def evaluate(self, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The face's points (..., 3) at ``xy`` (..., 2), and their derivatives (..., 2, 3), which are 0 at a pole."""
        box = xy / self._scales
        width, slope = self._width(box[..., self._across])
        regular = abs(width) > AT_POLE
        inverse = regular / np.where(regular, width, 1)
        q = box[..., self._along] * inverse
        box[..., self._along] = q + 0.5
        uv, slopes = self._parameters(box)
        points, derivatives = self.model.on_face(self.tag, uv)

        derivatives = derivatives * slopes[..., None] * regular[..., None, None]
        derivatives[..., self._along, :] *= inverse[..., None]
        derivatives[..., self._across, :] -= (q * slope)[..., None] * derivatives[..., self._along, :]
        return points, derivatives / self._scales[:, None]

    def nearest(self, targets: np.ndarray, start: np.ndarray) -> np.ndarray:
        """Project points onto the face, continued past its boundary, by the Gauss-Newton method.

        :arg targets: points near the face. Shape (..., 3).
        :arg start: coordinates near their projections. Shape (..., 2).
        :returns: the nearest points that the iteration came to. Shape (..., 3).
        """
        wanted = targets.reshape(-1, 3)
        xy = start.reshape(-1, 2).copy()
        result = np.empty_like(wanted)
        distances = np.full(len(xy), np.inf)
        rounding = 10 * np.finfo(float).eps * abs(wanted).max()
        active = np.arange(len(xy))
        for _ in range(NEWTON_STEPS):
            points, derivatives = self.evaluate(xy[active])
            misses = wanted[active] - points
            new_distances = np.linalg.norm(misses, axis=1)
            closer = ~(new_distances > distances[active] + rounding)
            result[active[closer]] = points[closer]
            distances[active[closer]] = new_distances[closer]

            (e, f), (_, g) = np.einsum("pai,pbi->abp", derivatives, derivatives)
            first, second = np.einsum("pai,pi->ap", derivatives, misses)
            determinants = np.where(e * g > f**2, e * g - f**2, np.inf)
            steps = np.column_stack([g * first - f * second, e * second - f * first]) / determinants[:, None]
            xy[active] += steps
            active = active[closer & (abs(steps).max(axis=1) > rounding)]
            if not len(active):
                break
        return result.reshape(targets.shape)
