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

from ..bochner.enrichment import MILDEST
from ..errors import MAX_DEGREE
from ..surface.connectivity import NEXT, PREVIOUS
from ..surface.geometry import Geometry
from ..surface.refinement import bisected, refined, side_lengths
from ..surface.resolution import default_resolution
from ..surface.surface import Surface
from ..surface.triangles import areas, edge_lengths
from . import calibration
from .estimator import corner_rates

TOP_DEGREE = MAX_DEGREE - 2
"""The highest degree whose error can be estimated."""
EQUILATERAL = 3**0.25 / 2
"""The square root of the area of an equilateral triangle of side 1."""
THRESHOLDS = 0.5 ** np.arange(80)
"""The shares of the largest cell error above which cells are refined, tried in turn."""


def finer_degree(surface: Surface, degree: int) -> int:
    """Choose the degree that judges the errors of another.

    :arg surface: the cells of a round.
    :arg degree: the degree whose errors are wanted.
    :returns: two more, or on a large mesh of flat cells at a low degree one more.
    """
    large = len(surface.faces) >= calibration.LARGE_MESH and surface.geometry.flat
    return degree + (1 if large and degree <= calibration.SINGLE_STEP_DEGREE else 2)


def first_choice(surface: Surface, count: int, symmetry: int, tol: float) -> tuple[Surface, int]:
    """Choose the first round from an a priori estimate.

    :arg surface: the given surface.
    :arg count: the number of eigenvalues.
    :arg symmetry: n, for n-fold fields.
    :arg tol: the relative error to aim at.
    :returns: the surface, refined as far as the degree needs, and the degree.
    """
    surface, least_degree = default_resolution(surface, None, count, symmetry)  # which cuts a CAD mesh's needles
    sizes = areas(surface.corners)
    shares = sizes / sizes.sum()
    # By Weyl's law, the last mode has the wave number k with k^2 = 2 pi count / area. The frames of n-fold fields turn
    # as a mode with the count 4 n^2 does.
    wave_number = np.sqrt(2 * np.pi * (count + 4 * symmetry**2) / sizes.sum())
    corners = _has_corners(surface.geometry)
    widths = np.full(len(sizes), np.sqrt(sizes.mean()))
    if not corners:  # with corners, the first round only has to find where to refine
        widths = np.minimum(EQUILATERAL * edge_lengths(surface.corners).max(axis=1), calibration.START_STRETCH * widths)
        tol *= calibration.AIM
    splits = 0
    while (degree := _smooth_degree(wave_number * widths / 2**splits, shares, tol)) is None:
        splits += 1
    if corners:
        degree = min(degree, calibration.CORNER_DEGREE)
    surface = refined(surface, splits)
    if finer_degree(surface, 2) == 3:  # then degree 2 costs little more than degree 1, which seldom suffices
        degree = max(degree, 2)
    return surface, max(degree, least_degree)


def _smooth_degree(turns: np.ndarray, shares: np.ndarray, tol: float) -> int | None:
    """Find the least degree p, if any, for which the mean of C (c t / p^s)^(2p) over the cells is below ``tol``.

    C, c and s are ``START_FACTOR``, ``START_BASE`` and ``START_POWER``, fitted to the estimates on the sphere.

    :arg turns: t, the angle by which the last mode turns across each cell.
    :arg shares: each cell's share of the area.
    """
    for p in range(1, TOP_DEGREE + 1):
        errors = calibration.START_FACTOR * (calibration.START_BASE * turns / p**calibration.START_POWER) ** (2 * p)
        if shares @ errors < tol * (calibration.TOP_DEGREE_SLACK if p == TOP_DEGREE else 1):
            return p
    return None


def _has_corners(geometry: Geometry) -> bool:
    """Whether vector fields go as r^a at some vertex, with an exponent a that is small and no whole number.

    With the total angle A there, the exponents are abs(2 pi m / A - 1) inside, of which m = 1 is tested, and pi / A on
    the boundary.
    """
    totals = np.bincount(geometry.cells.faces.ravel(), geometry.angles.ravel())
    exponents = abs(2 * np.pi / totals - 1)
    boundary = np.unique(geometry.cells.connectivity.boundary_edges)
    exponents[boundary] = np.pi / totals[boundary]
    fractional = abs(exponents - np.round(exponents)) > calibration.CORNER_EXPONENT
    return bool(np.any(fractional & (exponents < MILDEST)))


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
    """Shape (triangles,): how often to quarter each triangle."""
    grades: np.ndarray
    """Shape (triangles, 3): how often to halve the sides at each corner."""
    error: float

    @property
    def cells(self) -> int:
        """The number of triangles after the refinement, less those that keep the mesh conforming."""
        return int(np.sum(4**self.splits + 2 * self.grades.sum(axis=1)))

    def applied(self, surface: Surface) -> Surface:
        """Refine a surface by bisection, one level at a time."""
        splits = self.splits
        grades = np.zeros(len(surface.triangulation.vertex_ids), dtype=int)  # (vertices,)
        np.maximum.at(grades, surface.faces, self.grades)
        shortest = calibration.SHORTEST_SIDE * abs(surface.root.corners).max()
        for level in range(max(splits.max(), grades.max())):
            graded = np.pad(grades, (0, len(surface.triangulation.vertex_ids) - len(grades)))[surface.faces] > level
            sides = (splits > level)[:, None] | graded[:, NEXT] | graded[:, PREVIOUS]  # (triangles, 3)
            sides &= side_lengths(surface) > shortest
            if sides.any():
                surface, parents = bisected(surface, sides)
                splits = splits[parents]
        return surface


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


def _work(degree: int) -> float:
    """The relative cost of a solve, for each cell."""
    return (degree + 1.0) ** 3


def next_choices(surface: Surface, seen: Indicators) -> list[tuple[Surface, int]]:
    """Propose meshes and degrees that should meet the target.

    :arg surface: the surface of the last round.
    :arg seen: what that round has shown.
    :returns: refined surfaces with their degrees, the cheapest first.
    """

    def cost(plan: Plan, cells: int) -> float:
        work = cells * (_work(plan.degree) + _work(finer_degree(surface, plan.degree)))
        return work * max(plan.error / calibration.AIM, 1)  # a plan that falls short needs another round

    degrees = {min(seen.degree + step, TOP_DEGREE) for step in (0, 1, 2, 4)}
    if seen.degree - 2 >= calibration.CORNER_DEGREE and not seen.singular.any():
        degrees.add(seen.degree - 2)
    plans = [_plan(seen, degree) for degree in sorted(degrees)]
    limit = calibration.RIVAL_COST * min(cost(plan, plan.cells) for plan in plans)
    # Keeping a mesh conforming adds cells, so the plans that could win are carried out before they are ranked.
    rivals = [(plan, plan.applied(surface)) for plan in plans if cost(plan, plan.cells) <= limit]
    rivals.sort(key=lambda rival: cost(rival[0], len(rival[1].faces)))
    return [(mesh, plan.degree) for plan, mesh in rivals]
