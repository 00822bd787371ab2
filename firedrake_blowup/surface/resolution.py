"""Cells and a degree for the lowest modes of a surface, before any of them is known.

By Weyl's law, the last of N modes has the wave number k with k^2 = 2 pi N / area. It turns by t = k L along a cell of
the length L. Polynomials of degree p give its eigenvalue to about 1% while t <= p, and to 10% or worse from t = 2 p on.
On small cells the estimated error is about C (c t / p^s)^(2p).
"""

from __future__ import annotations

import numpy as np

from ..errors import MAX_DEGREE
from .geometry import Geometry
from .refinement import bisected_to, refined, side_lengths, sliced
from .surface import Surface
from .triangles import areas, edge_lengths

TOP_DEGREE = MAX_DEGREE - 2
"""The highest degree whose error can be estimated."""
EQUILATERAL = 3**0.25 / 2
"""The square root of the area of an equilateral triangle of side 1."""
MILDEST = 2
"""The exponent of r^2 log r, which appears wherever the curvature, or a derivative of the boundary, jumps."""
START_FACTOR = 10
"""C, fitted to the sphere's estimates."""
START_BASE = 0.25
"""c in the same formula."""
START_POWER = 0.35
"""s in the same formula."""
START_AIM = 0.4
"""The first choice aims at this share of the tolerance, so that it seldom needs another."""
TOP_DEGREE_SLACK = 8
"""The top degree is tried if that formula misses by less than this. A miss costs a quarter of the round after it."""
START_STRETCH = 2
"""In that formula no cell counts as wider than this many mean cells. Wider ones are left to local refinement."""
LEAST_FREE_FACTOR = 0.7
"""A longer boundary than gives this factor is slender or ragged, and Weyl's law no longer holds."""
CORNER_EXPONENT = 1e-3
"""A vertex is a singular corner if its exponent is this far from a whole number."""
CORNER_DEGREE = 4
"""The highest first degree on a surface with singular corners, where small cells pay before a higher degree does."""
DEFAULT_TOLERANCE = 0.01
"""The relative error to reach if the caller gives neither a tolerance nor a degree."""
USUAL_COUNT = 12
"""The number of modes for which a degree is chosen if no count is known."""
FIELD_MODES = 50
"""A field is resolved as this many eigenfields would be. With fewer, close pairs of singularities go unseen."""
NEEDLE_DEGREES = ((2_000, 4), (30_000, 3), (np.inf, 2))
"""The least degree for CAD meshes of up to so many triangles. Degree 1 cannot cross the diagonals of their needles."""
PESSIMISM = 10
"""The formula rests on the longest sides and on crosses' frames. On scans it is up to this many times too high."""
AFFORDABLE = 1e7
"""The :func:`work` of about a minute on one core. No choice of ours spends more, unless the given cells do."""


def work(cells: float, degree: int) -> float:
    """The relative cost of a solve."""
    return cells * (degree + 1.0) ** 3


def first_choice(surface: Surface, count: int, symmetry: int, tol: float, free: bool = False) -> tuple[Surface, int]:
    """Choose cells and a degree from the a priori estimate. The degree is raised before the cells are quartered.

    :arg surface: the given surface.
    :arg count: the number of eigenvalues.
    :arg symmetry: n, for n-fold fields.
    :arg tol: the relative error to aim at.
    :arg free: whether the boundary is known to be free, which makes the modes longer.
    :returns: the surface, refined as far as the degree needs, and the degree.
    """
    least_degree = _least_degree(surface)
    if _is_tessellation(surface):
        surface = with_short_sides(surface, count, symmetry, least_degree)
    # With corners, a first round only has to find where to refine.
    corners = _has_corners(surface.geometry)
    turns, shares = _turns(surface, count, symmetry, None if corners else START_STRETCH)
    if free and not corners:
        turns *= _free_boundary_factor(surface, count)
    splits = 0
    while (degree := _smooth_degree(turns / 2**splits, shares, tol if corners else START_AIM * tol)) is None:
        splits += 1
    return refined(surface, splits), max(min(degree, CORNER_DEGREE) if corners else degree, least_degree)


def scan_degree(surface: Surface, count: int, symmetry: int, tol: float) -> int | None:
    """The least degree that may do on a surface that is as a scan is: unrefined flat cells with their defects spread.

    The arguments are those of :func:`first_choice`.

    :returns: None for any other surface.
    """
    connection = surface.connection
    plain = surface.geometry.flat and not connection.cones.any() and connection.correction is None
    if not plain or surface.triangulation.lineage or _is_tessellation(surface):
        return None
    turns, shares = _turns(surface, count, symmetry, np.inf)
    return next((p for p in range(1, TOP_DEGREE) if shares @ _errors(turns, p) < PESSIMISM * tol), TOP_DEGREE)


def sufficient(surface: Surface, count: int, symmetry: int) -> tuple[Surface, int]:
    """Choose cells and a degree for fields that no estimate will judge: those with which the default would start."""
    if scan_degree(surface, count, symmetry, DEFAULT_TOLERANCE) == 1:
        return surface, 1
    surface, degree = first_choice(surface, count, symmetry, DEFAULT_TOLERANCE)
    return with_short_sides(surface, count, symmetry, degree), degree


def degree_on_own_cells(surface: Surface, symmetry: int) -> int:
    """Choose a degree for ``USUAL_COUNT`` modes, on cells that must stay as they are."""
    if scan_degree(surface, USUAL_COUNT, symmetry, DEFAULT_TOLERANCE) == 1:
        return 1
    turns, shares = _turns(surface, USUAL_COUNT, symmetry, START_STRETCH)
    smooth = _smooth_degree(turns, shares, DEFAULT_TOLERANCE) or TOP_DEGREE
    longest = side_lengths(surface).max() * slow_wave_number(surface, USUAL_COUNT, symmetry)
    return degree_for(min(max(smooth, longest), TOP_DEGREE), len(surface.faces), _least_degree(surface))


def _least_degree(surface: Surface) -> int:
    return next(p for most, p in NEEDLE_DEGREES if len(surface.faces) <= most) if _is_tessellation(surface) else 1


def with_short_sides(surface: Surface, count: int, symmetry: int, degree: int) -> Surface:
    """Cut each side along which the last of ``count`` modes turns by more radians than the ``degree``."""
    wave_number = slow_wave_number(surface, count, symmetry)
    if surface.geometry.flat and surface.vertices is not None:
        return sliced(surface, degree / wave_number)
    return bisected_to(surface, np.full(len(surface.faces), degree / wave_number), np.empty(0))


def slow_wave_number(surface: Surface, count: int, symmetry: int) -> float:
    """k for the last of ``count`` modes, with allowance for a slender part, along which they are an interval's."""
    # The curvature of a closed surface adds about 4 n to the count.
    by_area = np.sqrt(2 * np.pi * (count + 4 * symmetry) / areas(surface.corners).sum())
    if not surface.triangulation.embedded:
        return by_area
    return min(by_area, np.pi * (count / 2 + 1) / np.linalg.norm(np.ptp(surface.corners, axis=(0, 1))))


def degree_for(turn: float, cells: float, least: int) -> int:
    """The degree for a mode that turns by some radians along a cell, as far as so many cells can afford it."""
    affordable = max((p for p in range(MAX_DEGREE + 1) if work(cells, p) <= AFFORDABLE), default=0)
    return max(min(int(np.ceil(turn)), affordable), least)


def _is_tessellation(surface: Surface) -> bool:
    """Whether the cells are flat and may be as long as the part."""
    return surface.geometry.flat and (surface.connection.true_creases or surface.connection.model == "normals")


def _turns(surface: Surface, count: int, symmetry: int, stretch: float | None) -> tuple[np.ndarray, np.ndarray]:
    """t for each cell, and each cell's share of the area.

    :arg stretch: no cell counts as wider than this many mean cells. With None, all count as the mean one.
    """
    sizes = areas(surface.corners)
    widths = np.full(len(sizes), np.sqrt(sizes.mean()))
    if stretch is not None:
        widths = np.minimum(EQUILATERAL * edge_lengths(surface.corners).max(axis=1), stretch * widths)
    # The frames of n-fold fields turn as a mode with the count 4 n^2 does.
    wave_number = np.sqrt(2 * np.pi * (count + 4 * symmetry**2) / sizes.sum())
    return wave_number * widths, sizes / sizes.sum()


def _free_boundary_factor(surface: Surface, count: int) -> float:
    """How a free boundary of the length B lowers k, by the second term of Weyl's law: 2 pi N = area k^2 + B k."""
    rim = side_lengths(surface)[surface.connectivity.side_valences == 1].sum()
    half = rim / np.sqrt(8 * np.pi * count * areas(surface.corners).sum())
    return max(np.hypot(half, 1) - half, LEAST_FREE_FACTOR)


def _errors(turns: np.ndarray, degree: int) -> np.ndarray:
    return START_FACTOR * (START_BASE * turns / degree**START_POWER) ** (2 * degree)


def _smooth_degree(turns: np.ndarray, shares: np.ndarray, tol: float) -> int | None:
    """Find the least degree, if any, for which the mean of the a priori estimate over the cells is below ``tol``."""
    for p in range(1, TOP_DEGREE + 1):
        if shares @ _errors(turns, p) < tol * (TOP_DEGREE_SLACK if p == TOP_DEGREE else 1):
            return p
    return None


def _has_corners(geometry: Geometry) -> bool:
    """Whether vector fields go as r^a at some vertex, with an exponent a that is small and no whole number.

    With the total angle A there, the exponents are abs(2 pi m / A - 1) inside, of which m = 1 is tested, and pi / A on
    the boundary.
    """
    totals = geometry.total_angles
    exponents = abs(2 * np.pi / totals - 1)
    boundary = np.unique(geometry.cells.connectivity.boundary_edges)
    exponents[boundary] = np.pi / totals[boundary]
    fractional = abs(exponents - np.round(exponents)) > CORNER_EXPONENT
    return bool(np.any(fractional & (exponents < MILDEST)))
