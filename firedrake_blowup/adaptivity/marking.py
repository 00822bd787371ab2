"""Which degree and which mesh to try next: the cheapest that the errors seen so far predict to be enough.

The prediction is made cell by cell, as in hp-adaptivity by predicted error reduction (Melenk and Wohlmuth, 2001).

===========================  ========================  ==================================
A cell's error, if it is     from degree p to p'       on one refinement
===========================  ========================  ==================================
smooth, with the rate q      times q^((p' - p) / 2)    quartered: divided by about 4^p'
singular as r^a at a corner  times (p / p')^(4a)       halved towards it: divided by 4^a
===========================  ========================  ==================================

For each candidate degree, the cells are refined until their predicted errors are even and their sum meets the target.
A round refines only so often, so a plan may fall short of the target, and is then charged for another round.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..surface.refinement import bisected_to, side_lengths
from ..surface.resolution import CORNER_DEGREE, MILDEST, TOP_DEGREE, work
from ..surface.surface import Surface
from . import calibration
from .estimator import corner_rates

THRESHOLDS = 0.5 ** np.arange(80)
"""The shares of the largest cell error above which cells are refined, tried in turn."""


def finer_degree(surface: Surface, degree: int) -> int:
    """Choose the degree that judges the errors of another.

    :arg surface: the cells of a round.
    :arg degree: the degree whose errors are wanted.
    :returns: two more, or on a large mesh of flat cells at a low degree one more.
    """
    large = len(surface.faces) >= calibration.LARGE_MESH and (surface.geometry.flat or degree == 1)
    return degree + (1 if large and degree <= calibration.SINGLE_STEP_DEGREE else 2)


@dataclass(frozen=True)
class Indicators:
    """What a round has shown of each triangle of its surface."""

    degree: int
    errors: np.ndarray
    """Shape (triangles,): the parts of the discretisation error, in units of its target."""
    rates: np.ndarray
    """Shape (triangles,): the factor by which the error fell in the last two degrees."""
    exponents: np.ndarray
    """Shape (triangles, 3): the exponent a of the singularity r^a at each corner."""

    @property
    def singular(self) -> np.ndarray:
        """Whether each triangle converges as slowly as a singular corner would make it."""
        implied = corner_rates(self.degree, self.degree + 2, self.exponents)
        return (self.exponents.min(axis=1) < MILDEST) & (self.rates > calibration.SINGULAR_RATE * implied)


@dataclass(frozen=True)
class Plan:
    """A degree and a refinement, with the error that they are predicted to leave."""

    degree: int
    splits: np.ndarray
    """Shape (triangles,): how often to halve the size of each triangle."""
    grades: np.ndarray
    """Shape (triangles, 3): how often to halve it at each corner."""
    error: float

    @property
    def cells(self) -> int:
        """The number of triangles after the refinement, less those that keep the mesh conforming."""
        return int(np.sum(4**self.splits + 2 * self.grades.sum(axis=1)))

    def applied(self, surface: Surface) -> Surface:
        """Refine a surface. A cell's size is its longest side, so that a needle is shortened before it is narrowed."""
        sizes = calibration.SIZE_SLACK * side_lengths(surface).max(axis=1)
        at_vertices = np.full(len(surface.triangulation.vertex_ids), np.inf)
        np.minimum.at(at_vertices, surface.faces, np.where(self.grades, sizes[:, None] / 2.0**self.grades, np.inf))
        return bisected_to(surface, np.where(self.splits, sizes / 2.0**self.splits, np.inf), at_vertices)


def _plan(seen: Indicators, degree: int) -> Plan:
    """Find the least refinement that meets the target at a given degree, by evening out the errors of the cells."""
    singular = seen.singular
    singular_corners = singular[:, None] & (seen.exponents < MILDEST)
    worst = seen.exponents.min(axis=1)
    smooth_factors = seen.rates.clip(calibration.FASTEST_CONTRACTION) ** ((degree - seen.degree) / 2)
    errors = seen.errors * np.where(singular, corner_rates(seen.degree, degree, seen.exponents), smooth_factors)
    divisors = 4.0 ** np.where(singular, np.minimum(worst, degree), degree - calibration.ORDER_LOSS)  # for each level
    # A cell with several singular corners is graded further once each has a cell of its own.
    max_levels = np.where(singular_corners.sum(axis=1) == 1, calibration.MAX_GRADES, calibration.MAX_SPLITS)

    for threshold in errors.max() * THRESHOLDS:
        needed = np.log(np.maximum(errors / threshold, 1)) / np.log(divisors)
        levels = np.minimum(np.ceil(needed), max_levels).astype(int)
        predicted = float(np.sum(errors / divisors**levels))
        if predicted <= calibration.AIM or threshold * len(errors) < calibration.AIM:
            break
    grades = np.where(seen.exponents == worst[:, None], levels[:, None], np.minimum(levels[:, None], 1))
    return Plan(degree, np.where(singular, 0, levels), grades * singular_corners, predicted)


def round_work(surface: Surface, cells: int, degree: int) -> float:
    """The relative cost of both solves of a round, on so many cells of a surface."""
    return work(cells, degree) + work(cells, finer_degree(surface, degree))


def next_choices(surface: Surface, seen: Indicators) -> list[tuple[Surface, int]]:
    """Propose meshes and degrees that should meet the target.

    :arg surface: the surface of the last round.
    :arg seen: what that round has shown.
    :returns: refined surfaces with their degrees, the cheapest first.
    """

    at_corners = seen.errors @ seen.singular > seen.errors.sum() / 2

    def cost(plan: Plan, cells: int) -> float:
        # A plan that falls short needs another round. At corners, each halving of the error adds as many cells.
        short = max(plan.error / calibration.AIM, 1)
        return round_work(surface, cells, plan.degree) * (1 + np.log2(short) if at_corners else short)

    degrees = {min(seen.degree + step, TOP_DEGREE) for step in (0, 1, 2, 4)}
    if seen.degree - 2 >= CORNER_DEGREE and not seen.singular.any():
        degrees.add(seen.degree - 2)
    plans = [_plan(seen, degree) for degree in sorted(degrees)]
    limit = calibration.RIVAL_COST * min(cost(plan, plan.cells) for plan in plans)
    # Keeping a mesh conforming adds cells, so the plans that could win are carried out before they are ranked.
    rivals = [(plan, plan.applied(surface)) for plan in plans if cost(plan, plan.cells) <= limit]
    rivals.sort(key=lambda rival: cost(rival[0], len(rival[1].faces)))
    return [(mesh, plan.degree) for plan, mesh in rivals]
