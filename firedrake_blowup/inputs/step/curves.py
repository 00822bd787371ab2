"""The curves of a CAD model by arc length, and their division into the sides of cells."""

from __future__ import annotations

import numpy as np

from ...errors import SurfaceError
from .model import CadModel

SAMPLES = 2**6, 2**8, 2**10, 2**12, 2**14
"""The numbers of chords, at equal steps of the parameter, that are tried in turn to measure a curve."""
SAMPLE_TURN = np.radians(3)
"""They are enough if none turns by more than this from the one before, ..."""
SAMPLE_CHANGE = 1e-4
"""... nor differs from it in length by more than this share of the curve."""
NEWTON_STEPS = 8
"""Gauss-Newton gains a factor of distance times curvature in each, which is 1e-2 or less for the points projected."""


def angles_between(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The angles between the vectors in space on the last axes. A zero vector makes the angle 0."""
    return np.arctan2(np.linalg.norm(np.cross(a, b), axis=-1), np.sum(a * b, axis=-1))


def resolved(lengths: np.ndarray) -> bool:
    """Whether the ``lengths`` of successive chords follow the speed of a parameter closely enough to invert it."""
    return bool(abs(np.diff(lengths)).max() <= SAMPLE_CHANGE * lengths.sum())


class Curve:
    """A curve whose points are named by their *fraction* of its length, from 0 to 1.

    :arg model: the model.
    :arg tag: the curve's tag there.
    :raises SurfaceError: if its points are not finite.
    """

    breaks: np.ndarray
    """The increasing fractions, from 0 to 1, at which the mesh has vertices. Between them are the *segments*."""

    def __init__(self, model: CadModel, tag: int) -> None:
        self.model = model
        self.tag = tag
        interval, self.ends = model.curves[tag]
        for count in SAMPLES:
            self._t = np.linspace(interval[0], interval[1], count + 1)
            self.samples = model.on_curve(tag, self._t)[0]  # (count + 1, 3)
            if not np.isfinite(self.samples).all():
                raise SurfaceError(f"curve {tag} has points that are not finite: the file is damaged")
            chords = np.diff(self.samples, axis=0)
            turns = angles_between(chords[:-1], chords[1:])
            if turns.max() < SAMPLE_TURN and resolved(np.linalg.norm(chords, axis=1)):
                break
        lengths = np.append(0, np.cumsum(np.linalg.norm(chords, axis=1)))
        self.length = lengths[-1]
        self._fractions = lengths / self.length if self.length else np.linspace(0, 1, count + 1)
        self._turns = np.append(0, np.cumsum((np.append(turns[0], turns) + np.append(turns, turns[-1])) / 2))
        self.breaks = np.array([0.0, 1.0])

    def divide_by_turning(self, most: float) -> None:
        """Set the breaks so that all segments turn by the same angle, of at ``most`` so many radians."""
        count = int(self._turns[-1] / most) + 1
        inner = np.interp(np.arange(1, count) / count * self._turns[-1], self._turns, self._fractions)
        self.breaks = np.concatenate([[0], inner, [1]])

    def add_breaks(self, fractions: np.ndarray) -> None:
        """Split segments at more fractions."""
        self.breaks = np.union1d(self.breaks, fractions)

    def along_segments(self, shares: np.ndarray) -> np.ndarray:
        """The fractions at given shares of each segment. Shape (segments, shares)."""
        return self.breaks[:-1, None] + np.diff(self.breaks)[:, None] * shares

    def parameters(self, fractions: np.ndarray) -> np.ndarray:
        """The model's parameters t at some fractions."""
        return np.interp(fractions, self._fractions, self._t)

    def points(self, fractions: np.ndarray) -> np.ndarray:
        """The points at some fractions. Shape (..., 3)."""
        return self.model.on_curve(self.tag, self.parameters(fractions))[0]

    def nearest(self, targets: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Project points onto the curve by the Gauss-Newton method, t <- t + (target - C) . C' / (C' . C').

        :arg targets: points near the curve. Shape (..., 3).
        :arg start: fractions near their projections. Shape (...).
        :returns: the projections, and their fractions.
        """
        t = self.parameters(start)
        for _ in range(NEWTON_STEPS):
            points, tangents = self.model.on_curve(self.tag, t)
            speeds = np.maximum(np.sum(tangents**2, axis=-1), np.finfo(float).tiny)
            t = np.clip(t + np.sum((targets - points) * tangents, axis=-1) / speeds, self._t[0], self._t[-1])
        return points, np.interp(t, self._t, self._fractions)
