"""Finding the features of a user's function that fall between the points where the cells sample it.

An error estimate compares two degrees on one mesh, so it cannot see what both miss. Before the first round, the shape
or the metric is therefore evaluated on a lattice that is far finer than the mesh. On each triangle, and on its parts
down to ``1 / PIECES`` of the surface, polynomials of the degrees 4, 8 and 12 are fitted to the values by least squares.
The *strain* s_k of the fit of degree k is the largest relative change of a length that its residual makes.

A strain s on the share a of the area moves an eigenvalue by about::

    s a + c s^2

The second term is the energy of the curvature that comes with it, which does not fall with the feature's width. Where
that sum matters and the strains do not fall geometrically with k, the triangle hides a feature, and is quartered.
What is left when the limits are reached becomes the surface's uncertainty: see :mod:`.narrow_lines` for lines.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from itertools import compress
from typing import NamedTuple

import numpy as np
from FIAT import ufc_simplex
from FIAT.polynomial_set import ONPolynomialSet

from ... import progress
from ...surface.connection import BY_METRIC, BY_SHAPE, Spread, angle_defects
from ...surface.connectivity import classes
from ...surface.geometry import Mapped, Metric
from ...surface.polynomial_metric import PolynomialMetric, inner_products, just_inside, lobatto_points, relative_size
from ...surface.refinement import QUARTERS
from ...surface.shapes import BATCH, Formula, Shape, barycentric
from ...surface.sharp_tips import Tips
from ...surface.surface import Surface
from ...surface.triangles import areas, edge_lengths
from ...surface.uncertainty import Probed
from .formula import formula_of, quartered
from .narrow_lines import line_changes

ORDER = 24
"""The number of steps of the lattice along a side. It is twice the highest degree, which keeps the fits stable."""
DEGREES = (4, 8, 12)
"""The degrees of the fits. A metric is then held as polynomials of the last."""
PIECES = 200
"""No lattice covers more than this fraction of the area. Its step is then about 1 / 220 of the area's square root."""
DECAY = 0.05
"""Four degrees must divide the strain by this. Two then remove three quarters of it, as the estimator assumes."""
SHARE = 1e-3
"""A triangle matters if its effect exceeds this share of the tolerance."""
SHAPE_FACTOR = np.pi
"""c for a shape, where a cone of the slope s has the angle defect pi s^2."""
METRIC_FACTOR = 60
"""c for a metric, whose residual at a kink is small but steep, and so changes the connection by far more."""
NOISE = 1e-11
"""A smaller strain is the rounding error of the values."""
MAX_ADDED = 2000
"""The most triangles that probing adds. A kink would take any number."""
ENOUGH = 0.05
"""Refinement also ends if the effect of all that is left is below this share of the tolerance."""
MIN_LEVELS = 3
"""But only after this many halvings, as a faint strain may be the edge of a feature between the points."""
MAX_LEVELS = 16
"""The most halvings of a triangle. A point where the function is not smooth would take any number."""
LINE = 60
"""Refinement shrinks a point to fewer strained triangles than this. Along a line they double with each halving."""

Strain = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Takes values and residuals on the lattice, each of the shape (pieces, points, components), to each piece's strain."""


@cache
def _lattice() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The barycentric points; the two ends of each step; and an orthonormal basis on the points, by rising degree."""
    indices = np.array([(i, j) for i in range(ORDER + 1) for j in range(ORDER + 1 - i)])
    offsets = indices[:, None] - indices
    steps = np.nonzero((offsets[:, :, None] == [(1, 0), (0, 1), (1, -1)]).all(axis=-1).any(axis=-1))
    basis = ONPolynomialSet(ufc_simplex(2), DEGREES[-1]).tabulate(indices / ORDER, 0)[0, 0]
    return barycentric(indices / ORDER), np.array(steps), np.linalg.qr(basis.T)[0]


def _shape_strain(values: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    tails, heads = _lattice()[1]
    changes, steps = (x[:, heads] - x[:, tails] for x in (residuals, values))
    return np.sqrt(np.max(np.einsum("csi,csi->cs", changes, changes) / np.einsum("csi,csi->cs", steps, steps), axis=1))


def _metric_strain(values: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    return relative_size(np.moveaxis(residuals, 2, 0), np.moveaxis(values, 2, 0))


class Stage(NamedTuple):
    """A surface during the refinement, and what its triangles hide."""

    surface: Surface
    strains: np.ndarray
    """For each triangle, the strain that an error estimate would miss."""
    effect: float
    """Roughly the relative change of an eigenvalue by those strains."""


class Probe:
    """The test of a function on the triangles of a surface.

    :arg function: its values on a surface, at barycentric points of some triangles, as for a :data:`Shape`.
    :arg strain: how to measure a residual.
    :arg tol: the relative error that the eigenvalues may have.
    :arg exact: whether the cells take the function itself, so that the rounds of ``tol`` resolve what they can see.
        If not, the fit of the last degree stands for it, and its strain counts everywhere.
    """

    def __init__(
        self, function: Callable[[Surface, np.ndarray, np.ndarray], np.ndarray], strain: Strain, tol: float, exact: bool
    ) -> None:
        self.function = function
        self.strain = strain
        self.tol = tol
        self.exact = exact
        self.factor = SHAPE_FACTOR if exact else METRIC_FACTOR

    def _strains(self, surface: Surface, triangles: np.ndarray, pieces: np.ndarray) -> np.ndarray:
        """The strains on pieces of triangles, given by their barycentric corners. Shape (degrees, pieces)."""
        lam, _, basis = _lattice()
        strains = np.empty((len(DEGREES), len(triangles)))
        for run in np.array_split(np.arange(len(triangles)), len(triangles) * len(lam) // BATCH + 1):
            with np.errstate(all="ignore"):
                values = self.function(surface, triangles[run], lam @ pieces[run])  # (pieces, points, components)
                offsets = values - values[:, :1]
                for k, degree in enumerate(DEGREES):
                    columns = basis[:, : (degree + 1) * (degree + 2) // 2]
                    strains[k, run] = self.strain(values, offsets - columns @ (columns.T @ offsets))
        return strains

    def _matters(self, strains: np.ndarray, shares: np.ndarray) -> np.ndarray:
        return (strains > NOISE) & (strains * (shares + self.factor * strains) > SHARE * self.tol)

    def hidden(self, surface: Surface, triangles: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Probe some triangles.

        A piece that touches a pole is not judged, as :mod:`sharp_tips` deals with a cone there. It is quartered until
        it is as small as a step of the lattice.

        :arg surface: any surface that the function takes.
        :arg triangles: their numbers.
        :arg shares: their shares of the area.
        :returns: for each, the strain that an error estimate would miss, at most 1; and whether to quarter it.
        """
        missed = np.zeros(len(triangles))
        marked = np.zeros(len(triangles), dtype=bool)
        owners = np.arange(len(triangles))
        pieces = np.broadcast_to(np.eye(3), (len(triangles), 3, 3))
        formula = formula_of(surface)
        at_pole = np.isin(surface.faces[triangles], formula.poles if formula else ())
        while len(owners):
            touching = np.any((pieces == 1) & at_pole[owners, None], axis=(1, 2))
            strains = self._strains(surface, triangles[owners], pieces)
            slow = ~(strains[1:] <= DECAY * strains[:-1])
            strains = np.fmin(strains, 1)  # a point with no value counts in full
            hiding = np.any(slow & self._matters(strains[:-1], shares), axis=0) & ~touching
            if self.exact:
                np.maximum.at(missed, owners, hiding * strains[1])
            else:
                np.maximum.at(missed, owners, strains[-1])
                hiding |= self._matters(strains[-1], shares)
            marked[owners[hiding]] = True

            large = shares > np.where(touching, ORDER**-2, 1) / PIECES
            quarters = np.vstack([np.eye(3), (1 - np.eye(3)) / 2])[QUARTERS,]  # (4, 3, 3)
            pieces = (quarters @ pieces[large, None]).reshape(-1, 3, 3)
            owners = owners[large].repeat(4)
            shares = shares[large].repeat(4) / 4
        return missed, marked

    def stages(self, surface: Surface) -> list[Stage]:
        """Refine a surface until no triangle hides a feature, or a limit is reached.

        :returns: the last stage alone if it will do, and else all. Their surfaces have their ``probe_spacing``.
        """
        progress.stage("probing between the points of the cells")
        sizes = areas(surface.corners)
        area = sizes.sum()
        halvings = np.ceil(np.log(np.maximum(PIECES * sizes / area, 1)) / np.log(4))
        spacing = np.max(edge_lengths(surface.corners).max(axis=1) / 2**halvings) / ORDER
        surface = replace(surface, uncertainty=replace(surface.uncertainty, spacing=float(spacing)))
        stages: list[Stage] = []
        same = np.full(len(sizes), -1)  # the triangle of the stage before, or -1 for a new one
        missed = np.zeros(1)
        marked = np.zeros(1, dtype=bool)
        while len(stages) <= MAX_LEVELS and len(same) <= len(sizes) + MAX_ADDED and np.isfinite(surface.corners).all():
            shares = areas(surface.corners) / area
            new = np.flatnonzero(same < 0)
            missed = np.where(same < 0, 0, missed[same])
            marked = (same >= 0) & marked[same]
            missed[new], marked[new] = self.hidden(surface, new, shares[new])
            stages.append(Stage(surface, missed, missed @ (shares + self.factor * missed)))
            if not marked.any() or (len(stages) > MIN_LEVELS and stages[-1].effect < ENOUGH * self.tol):
                return stages[-1:]
            surface, same = quartered(surface, marked)
        return stages


def _best(stages: list[Stage]) -> Stage:
    """Along a crease, more cells only add false curvature. But an early stage may not have seen all of a feature."""
    peaks = np.array([stage.strains.max() for stage in stages])
    credible = peaks >= np.maximum.accumulate(peaks[::-1])[::-1] / 2
    return min(compress(stages, credible), key=lambda stage: stage.effect * len(stage.strains) ** 0.5)


@dataclass(frozen=True, eq=False)
class ProbedFormula(Probed):
    """What the cells may hide of a formula. That is known only once a tolerance has had them probed."""

    def resolved(self, surface: Surface, tol: float, symmetry: int) -> Surface:
        surface = replace(surface, uncertainty=ProbedFormula())  # the estimates of an earlier spectrum no longer hold
        if not len(surface.connection.corners):
            return _probed_shape(surface, tol, symmetry)
        tips = Tips(surface, tol, symmetry)
        return self.with_tips(tips, _probed_shape(tips.graded(surface), tol, symmetry))

    def cause(self, error: float) -> str:
        return (
            "the formula has a kink, a tip or a very narrow feature, which the cells follow only well enough for "
            f"{error:.1e}. Put the edges of cells along it"
        )


@dataclass(frozen=True, eq=False)
class ProbedMetric(Probed):
    """What polynomials miss of a metric."""

    def cause(self, error: float) -> str:
        return (
            f"the given cells resolve the metric only well enough for {error:.1e}. "
            "Smaller ones, with their edges along its kinks, would do better"
        )


def formula_surface(flat: Surface, formula: Formula) -> Surface:
    """Put the triangles of an unrefined surface on a user's function. Its poles may be the tips of cones."""
    geometry = Mapped(flat.triangulation, formula)
    connection = Spread(geometry, BY_SHAPE)
    if formula.poles:
        connection = replace(connection, corners=np.flatnonzero(angle_defects(geometry)), settled=True)
    return Surface.of(connection, ProbedFormula(), flat.notes)


def _probed_shape(surface: Surface, tol: float, symmetry: int) -> Surface:
    """Refine a surface where its formula departs from its cells.

    :returns: the same triangles if they hide nothing. Else an unrefined surface of finer ones, with what they still
        hide in its uncertainty.
    """
    stages = Probe(Surface.points, _shape_strain, tol, exact=True).stages(surface)
    finer, strains, _ = stages[-1]
    if len(stages) > 1 and np.unique(_strained_sets(finer, strains)[strains > 0], return_counts=True)[1].min() >= LINE:
        return _with_lines(stages, tol, symmetry)
    finer, strains, _ = _best(stages)
    if strains.any():
        hidden = ProbedFormula(strains, _hidden_curvature(finer, strains), spacing=finer.probe_spacing)
        return replace(finer.as_root(), uncertainty=hidden)
    return finer.as_root() if len(finer.faces) > len(surface.faces) else finer


def probed_metric(surface: Surface, metric: Shape, misfits: np.ndarray, tol: float, degree: int) -> Surface:
    """Refine a surface where a metric departs from polynomials, and give it those polynomials.

    :arg surface: an unrefined surface.
    :arg metric: the entries 00, 01 and 11 in the reference coordinates of its triangles, on a last axis.
    :arg misfits: the share by which those may miss the user's metric on each triangle.
    :arg tol: the relative error that the eigenvalues may have.
    :arg degree: the least degree of the polynomials.
    :returns: an unrefined surface, with the polynomials in its geometry and what they miss in its uncertainty.
    """

    def on_refinement(finer: Surface, cells: np.ndarray, lam: np.ndarray) -> np.ndarray:
        _, triangles, corners = finer.triangulation.ancestry
        return metric(triangles[cells], just_inside(lam) @ corners[cells])

    finer, missed, _ = _best(Probe(on_refinement, _metric_strain, tol, exact=False).stages(surface))
    missed = missed + misfits[finer.triangulation.ancestry.triangles]
    x = lobatto_points(max(degree, DEGREES[-1]))
    cells = np.arange(len(finer.faces))
    entries = np.moveaxis(on_refinement(finer, cells, barycentric(x)[None]), 2, 0)  # (3, cells, points)
    corners = finer.triangulation.ancestry.corners
    a, b = np.moveaxis(corners[:, 1:, None, 1:] - corners[:, :1, None, 1:], 1, 0)  # the axes, in the root's
    entries = np.array([inner_products(entries, *pair) for pair in ((a, a), (a, b), (b, b))])
    polynomials = PolynomialMetric(entries, just_inside(x))
    root = finer.as_root()
    positions = root.geometry
    geometry = Metric(root.triangulation, positions, polynomials, degree=positions.degree, chart=positions.chart)
    return Surface.of(Spread(geometry, BY_METRIC), ProbedMetric(missed, spacing=finer.probe_spacing))


def _strained_sets(surface: Surface, strains: np.ndarray) -> np.ndarray:
    """A label for each triangle, which a strained one shares with the strained ones at its vertices."""
    strained = np.flatnonzero(strains)
    size = len(strains)
    return classes(size + surface.faces.max() + 1, strained.repeat(3), size + surface.faces[strained])[:size]


def _with_lines(stages: list[Stage], tol: float, symmetry: int) -> Surface:
    """Choose among stages that hide only lines: the first whose changes are small, or else the best for its size."""
    candidates = []
    for surface, strains, _ in stages:
        changes = line_changes(surface, np.isin(surface.faces, surface.faces[strains > 0]).sum(axis=1) > 0)
        sizes = areas(surface.corners)
        effect = (changes.metric / sizes.sum() + changes.turning / np.sqrt(sizes.sum())) @ sizes + changes.energy.sum()
        candidates.append((effect * len(sizes) ** 0.5, surface, changes))
        if effect < ENOUGH * tol:
            candidates = candidates[-1:]
            break
    _, surface, (metric, turning, energy) = min(candidates, key=lambda candidate: candidate[0])
    return replace(
        surface.as_root(), uncertainty=ProbedFormula(metric, symmetry * energy, turning, spacing=surface.probe_spacing)
    )


def _hidden_curvature(surface: Surface, strains: np.ndarray) -> np.ndarray:
    """The curvature that a shape's strains may misplace in each triangle.

    A residual of the slope s may be the tip of a cone of about twice that slope, with the angle defect k = 4 pi s^2.
    Each connected set of strained triangles is charged with one such tip. Curvature that is only moved within a
    triangle has an energy of second order, k^2 / (4 pi).
    """
    sets = _strained_sets(surface, strains)
    defects = 4 * np.pi * strains**2
    largest = np.zeros(len(strains))
    np.maximum.at(largest, sets, defects)
    shares = defects / (np.bincount(sets, defects)[sets] + np.finfo(float).tiny)
    return largest[sets] * shares + defects**2 / (4 * np.pi)
