"""Eigenvalues with their errors, by rounds of solving, estimating and refining.

A round solves at the degrees p and p + 2 (or p + 1) on one mesh, and estimates the errors at p. On a scan, the first
rounds solve at p only, and are judged locally. The search ends when each discretisation error is below its
target, which is the tolerance less the errors that no refinement removes. It also ends, with a shortfall, when the
error stalls or a round fails.

The default is the same search. Its tolerance is 1%, or a third of what the input leaves open, and its work is bounded.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from numbers import Real
from typing import NamedTuple

import numpy as np

from .. import progress
from ..bochner.spectrum import Spectrum
from ..errors import SpectrumError, SurfaceError
from ..parallel import free_unused, gathered, shared_errors
from ..progress import logger
from ..solvers.memory import OUT_OF_MEMORY, TooLarge, check_memory
from ..solvers.options import Indefinite
from ..solvers.ritz import MARGIN
from ..surface.corners import with_room_at_cones
from ..surface.curvature_notes import note_curvature
from ..surface.refinement import refined
from ..surface.resolution import AFFORDABLE, DEFAULT_TOLERANCE, TOP_DEGREE, degree_for, first_choice, scan_degree, work
from ..surface.surface import Surface, Uncertainty
from . import calibration
from .estimator import TINY, CellIntegrals, Estimate, cluster_sizes, estimate_errors
from .local_estimator import estimate_locally
from .marking import Indicators, finer_degree, next_choices, round_work
from .request import Request
from .surface_error import modes_of

STALLED = (
    "refinement has all but stopped lowering the error, as it does if a surface is not smooth inside a cell, or has "
    "very thin triangles: remesh there"
)
OVER_BUDGET = "the work of a default run is bounded, and --tol (tol=) would go on"


class OverBudget(Exception):
    """A round would take more work than the default may spend."""


def check_tolerance(tol: float, degree: int, vertex_weight: float | None) -> None:
    """Check the arguments that go with a tolerance.

    :arg tol: the relative error to reach.
    :arg degree: the least degree.
    :arg vertex_weight: must be None.
    :raises ValueError: if the tolerance is not between 0 and 1, the degree is too high, or a weight is given.
    """
    if not (isinstance(tol, Real) and 0 < float(tol) < 1):
        raise ValueError(f"the tolerance must be a relative error between 0 and 1, not {tol!r}")
    if degree > TOP_DEGREE:
        raise ValueError(
            f"with a tolerance the degree is at most {TOP_DEGREE}, as errors are judged two degrees higher"
        )
    if vertex_weight is not None:
        raise ValueError("with a tolerance there is no vertex weight to choose: the true spectrum has none")


def estimated_eigenpairs(
    request: Request, count: int, tol: float | None, least_degree: int = 1, resolved: int = 0
) -> Spectrum:
    """Raise the degree and refine until the estimated errors are small enough.

    :arg request: the mesh and the operator.
    :arg count: the number of eigenpairs.
    :arg tol: the relative error to reach. None is the default: its target also depends on what the input leaves open,
        its work is bounded, and its fields are on the request's mesh.
    :arg least_degree: the least degree to start from. If memory forces a lower one, a warning says so.
    :arg resolved: a number of modes that the first cells are to resolve, if that is more than ``count``.
    :returns: the first spectrum that meets the target. Failing that the best one, with the reason in ``shortfall``.
    :raises SpectrumError: if the first round cannot be solved.
    :raises SurfaceError: if its cells fold over, even after quartering.
    :raises MemoryError: if it does not fit at any degree.
    """
    surface = request.surface(tol or DEFAULT_TOLERANCE)
    spectrum = AdaptiveSearch(request, surface, count, tol).search(least_degree, max(count, resolved))
    if tol is None and spectrum.operator.mesh is not request.mesh:
        spectrum.given_cells = request.given_cells(surface)
    if request.mesh.comm.rank == 0:
        worst = np.asarray(spectrum.surface_errors).max()
        advice = surface.uncertainty.advice(surface.connection, worst, tol or np.inf)
        for text in filter(None, [*surface.notes, spectrum.shortfall, *advice]):
            logger.warning(text)
    note_curvature(surface.connection, request.mesh.comm.rank)
    return spectrum


class Step(NamedTuple):
    """The record of one round, with its largest estimated error."""

    cells: int
    degree: int
    error: float


@dataclass(frozen=True)
class Round:
    """The solutions of degrees p and p + 2 on one surface, and the errors of the former.

    In a round that is judged locally, ``fine`` is only a longer list of degree p.
    """

    surface: Surface
    coarse: Spectrum
    fine: Spectrum
    estimate: Estimate

    @property
    def degree(self) -> int:
        return self.coarse.operator.space.degree

    @property
    def is_local(self) -> bool:
        return self.fine.operator is self.coarse.operator

    def is_confirmed_by(self, later: Round) -> bool:
        """Whether the finer solution of a later round lies within the errors of this one.

        A round that missed a feature of the surface can claim a small error, which a later round then refutes.
        """
        values = np.where(self.estimate.zeros, 0, self.coarse.eigenvalues)
        widths = self.estimate.errors * np.where(self.estimate.zeros, self.coarse.operator.scale, values)
        finer = later.fine.first(len(values))
        return bool(np.all(abs(values - finer.eigenvalues) <= widths + finer.rounding))

    def spectrum(self, history: list[Step], shortfall: str | None) -> Spectrum:
        """Attach the errors to the spectrum of degree p. The members of a cluster share their largest error."""
        fine_values = np.append(self.fine.eigenvalues, self.fine.beyond)
        sizes = cluster_sizes(self.estimate, fine_values, self.fine.operator.scale)
        errors = self.estimate.errors

        def by_cluster(values: np.ndarray) -> np.ndarray:
            return np.maximum.reduceat(values, np.cumsum(sizes) - sizes).repeat(sizes)[: len(values)]

        return self.coarse.with_errors(
            errors=by_cluster(errors),
            surface_errors=by_cluster(self.estimate.surface),
            zeros=self.estimate.zeros,
            cluster_sizes=sizes,
            # Beyond its list, the solver looks only as far as a margin.
            open_ended=sum(sizes) == len(fine_values) and (self.fine.open_ended or errors.max() > MARGIN),
            counted=self.coarse.counted and self.fine.counted,
            rounds=history,
            shortfall=shortfall,
        )


@dataclass
class AdaptiveSearch:
    """The search for one spectrum of a surface. The other fields are as in :func:`estimated_eigenpairs`."""

    request: Request
    surface: Surface
    count: int
    tol: float | None

    def __post_init__(self) -> None:
        self.comm = self.request.mesh.comm
        self.history: list[Step] = []
        self.wanted = self.tol or DEFAULT_TOLERANCE
        self.aim = float(np.clip(self.wanted, calibration.TIGHTEST_AIM, calibration.LOOSEST_TOLERANCE))
        self.budget = np.inf
        """The most work that a round may take."""
        self._other_eigenvalues = cache(self._default_eigenvalues)

    def search(self, least_degree: int, resolved: int) -> Spectrum:
        """Run the rounds. The arguments are those of :func:`estimated_eigenpairs`."""
        cells = len(self.surface.faces)
        effort = max(self.count / calibration.MODES_PER_SOLVE, 1)
        degree = scan_degree(self.surface, resolved, self.request.symmetry, self.aim)
        highest = 1  # of the local rounds
        if degree and self.tol is None and cells * self.count >= calibration.COSTLY_JUDGE:
            degree, highest = degree_for(degree, effort * cells, 1), calibration.LOCAL_DEGREE
        if least_degree == 1 and degree and degree <= highest:
            best = last = self._local_round(degree)
            spent = work(cells, degree)
        else:
            best = last = self._first_round(least_degree, resolved)
            spent = round_work(last.surface, len(last.surface.faces), last.degree)
        if self.tol is None:
            self.budget = max(AFFORDABLE, calibration.GROWTH * spent) / effort

        excesses = []  # each round's discretisation error, in units of its target
        reason = None
        while reason is None:
            excesses.append(self._excess(last.estimate))
            if excesses[-1] <= 1:
                best = last if self.tol is None else best
                reason = self._irreducible_cause(best.estimate)
            elif self._has_stalled(excesses):
                reason = STALLED
            else:
                try:
                    if not last.is_local:
                        last = self._next_round(last)
                    elif last.degree < highest:
                        last = self._local_round(last.degree + 1)
                    else:
                        last = self._first_round(max(last.degree, 2), resolved)
                except OverBudget:
                    reason = OVER_BUDGET
                except (MemoryError, SpectrumError, SurfaceError) as error:
                    reason = f"the next round failed, as {str(error) or OUT_OF_MEMORY}"
                if last.estimate.errors.max() <= best.estimate.errors.max() or not best.is_confirmed_by(last):
                    best = last

        errors = best.estimate.errors
        missed = errors > self._tolerances(best.estimate)
        goal = f"the tolerance {self.tol:g}" if self.tol else f"the default accuracy of {self.wanted:.0%}"
        shortfall = (
            f"{goal} is not met, and errors reach {errors[missed].max():.1e}: {reason}" if missed.any() else None
        )
        return best.spectrum(self.history, shortfall)

    def _default_eigenvalues(self, other: Surface) -> np.ndarray | None:
        """The wanted eigenvalues of another surface, to the default accuracy."""
        try:
            search = AdaptiveSearch(self.request, replace(other, uncertainty=Uncertainty()), self.count, None)
            with progress.within("another reading"):
                return search.search(1, self.count).eigenvalues
        except (SpectrumError, SurfaceError):
            return None

    def _input_errors(self, surface: Surface, integrals: Callable[[], CellIntegrals]) -> tuple[np.ndarray, np.ndarray]:
        """The :data:`InputErrors` of the fields on a refinement of the surface."""
        uncertainty = self.surface.uncertainty
        if not uncertainty.matters(self.surface.connection):
            return np.zeros(self.count), np.zeros(self.count)
        fields = integrals()
        triangles = self.request.triangles(surface, fields.spectrum.operator)
        step = -(-self.count // len(fields.eigenvalues))  # 2 if the quarter turns are left out

        def solve(other: Surface) -> np.ndarray | None:
            values = self._other_eigenvalues(other)
            return None if values is None else values[::step]

        errors = uncertainty.errors(self.surface.connection, modes_of(fields, surface, triangles, solve))
        errors = errors.repeat(step)[: self.count]
        # A tolerance for a fitted shape refers to the surface that was sampled. The default reports the two apart.
        in_model = uncertainty.limits_model and not (self.tol is None and uncertainty.limits_surface)
        return errors * in_model, errors * uncertainty.limits_surface

    def _recorded(self, label: str, result: Round) -> Round:
        worst = float(result.estimate.errors.max())
        self.history.append(Step(len(result.surface.faces), result.degree, worst))
        progress.result(f"{label}, degree {result.degree}: errors up to {worst:.1e}")
        return result

    def _local_round(self, degree: int) -> Round:
        """Solve on the cells as they are, and estimate by local corrections."""
        if work(len(self.surface.faces), degree) > self.budget:
            raise OverBudget
        label = f"round {len(self.history) + 1}, {len(self.surface.faces):,} triangles"
        for cells in (self.surface.triangulation, self.surface.geometry.cells):
            cells.forget()
        with shared_errors(self.comm), progress.within(f"{label}, degree {degree}"):
            operator = self.request.operator(self.surface, degree, enriched=False)
            residual = calibration.FINE_RESIDUAL * self.aim**0.5
            longer = operator.eigenpairs(self.count + calibration.GUARD_VECTORS, residual=residual)
            coarse = longer.first(self.count)
            progress.stage("estimating the errors")
            estimate = estimate_locally(coarse, longer, partial(self._input_errors, self.surface))
        return self._recorded(label, Round(self.surface, coarse, longer, estimate))

    def _round(self, surface: Surface, degree: int, last: Round | None = None) -> Round:
        """Solve at two degrees and estimate. On the same cells, the ``last`` round's fields start the solver."""
        finer = finer_degree(surface, degree)
        too_many = self.tol is None and len(self.history) >= calibration.MOST_ROUNDS
        if too_many or round_work(surface, len(surface.faces), degree) > self.budget:
            raise OverBudget
        check_memory(len(surface.faces), finer, 2 * self.count, self.comm)  # both solutions are kept
        free_unused(self.comm)
        wanted = self.count + calibration.GUARD_VECTORS
        label = f"round {len(self.history) + 1}, {len(surface.faces):,} triangles"
        with shared_errors(self.comm):  # so that all ranks take the same way on, if one runs out of memory
            with progress.within(f"{label}, degree {degree}"):
                start = last.fine if last and last.surface is surface else None
                if start is not None and start.operator.space.degree == degree:
                    operator = start.operator
                else:
                    operator = self.request.operator(surface, degree)
                start = operator.eigenpairs(wanted, start)
                coarse = start.first(self.count)
            with progress.within(f"{label}, degree {finer}"):
                operator = self.request.operator(
                    surface, finer, mesh=None if surface.geometry.curved else operator.mesh
                )
                # This solution only measures the other, so a step or two of block inverse iteration is enough.
                fine = operator.eigenpairs(wanted, start, calibration.FINE_RESIDUAL * self.aim**0.5)
                progress.stage("estimating the errors")
                estimate = estimate_errors(coarse, fine, partial(self._input_errors, surface))
        return self._recorded(label, Round(surface, coarse, fine, estimate))

    def _first_round(self, least_degree: int, resolved: int) -> Round:
        """Start from the a priori choice. Quarter cells that nearly fold, and lower a degree that does not fit."""
        free = isinstance(self.request.boundary, str) and self.request.boundary == "free"
        surface, degree = first_choice(self.surface, resolved, self.request.symmetry, self.aim, free)
        # Where one degree more is the judge, degree 2 costs little more than degree 1, which seldom suffices there.
        degree = max(degree, least_degree, 2 if finer_degree(surface, 2) == 3 else 1)
        surface = with_room_at_cones(surface, self.request.symmetry, AFFORDABLE / round_work(surface, 1, degree))
        unfoldings = 0 if surface.geometry.flat else calibration.MAX_UNFOLDINGS
        while True:
            try:
                return self._round(surface, degree)
            except (SurfaceError, Indefinite):
                if not unfoldings:
                    raise
                surface = refined(surface, 1)
                unfoldings -= 1
            except MemoryError:
                if degree == 1 or self.history:
                    raise
                degree -= 1
                if degree == least_degree - 1 and self.comm.rank == 0:
                    logger.warning(f"the degree {least_degree} does not fit in memory, so the search starts lower")

    def _next_round(self, last: Round) -> Round:
        """Run the cheapest of the proposed rounds that fits in memory."""
        with shared_errors(self.comm):
            *cheaper, dearest = next_choices(last.surface, self._indicators(last))
        for surface, degree in cheaper:
            with suppress(TooLarge, OverBudget):
                return self._round(surface, degree, last)
        return self._round(*dearest, last)

    def _indicators(self, last: Round) -> Indicators:
        """Gather what a round has shown of each cell on all ranks, in the order of its surface's triangles."""
        operator = last.fine.operator
        estimate = last.estimate

        def in_order(owned: np.ndarray) -> np.ndarray:
            values = np.empty((len(last.surface.faces), *owned.shape[1:]))
            values[gathered(self.comm, operator.source.triangles)] = gathered(self.comm, owned)
            return values

        # Each cell counts with its worst eigenvalue, and the sum is scaled to the worst eigenvalue's excess.
        targets = self._targets(estimate)
        errors = in_order(np.max(estimate.indicators / targets[:, None], axis=0)) + TINY
        errors *= self._excess(estimate) / errors.sum()
        # From the order of each cell's vertices to that of its triangle's corners.
        exponents = np.take_along_axis(operator.exponents, np.argsort(operator.source.corners), axis=1)
        return Indicators(last.degree, errors, in_order(estimate.rates), in_order(exponents))

    def _targets(self, estimate: Estimate) -> np.ndarray:
        """Find the discretisation error to reach for each eigenvalue: the tolerance less its irreducible error.

        If that error nearly exceeds the tolerance, it is the target itself, since a smaller one would gain little.
        """
        irreducible = estimate.irreducible
        tol = self._tolerances(estimate)
        targets = np.where(irreducible < calibration.REACHABLE * tol, tol - irreducible, irreducible)
        return np.minimum(targets, calibration.LOOSEST_TOLERANCE if self.tol else calibration.LOOSEST_DEFAULT)

    def _tolerances(self, estimate: Estimate) -> np.ndarray:
        """The relative error that each eigenvalue may have."""
        return np.maximum(self.wanted, calibration.OPEN_SHARE * estimate.surface * (self.tol is None))

    def _excess(self, estimate: Estimate) -> float:
        """The largest discretisation error, in units of its target."""
        return np.max(estimate.discretisation / self._targets(estimate))

    def _has_stalled(self, excesses: list[float]) -> bool:
        """Whether the latest rounds have gained too little, from each round's error in units of its target."""
        latest = calibration.STALL_ROUNDS
        if len(excesses) <= latest:
            return False
        needed = calibration.STALL_FACTOR
        if self.history[-1].cells > calibration.CHEAP_CELLS:
            needed = max(needed, np.sqrt(self.history[-1].cells / self.history[-latest - 1].cells))
        return min(excesses[-latest:]) > min(excesses[:-latest]) / needed

    def _irreducible_cause(self, estimate: Estimate) -> str:
        """Name the main cause of the largest error that no refinement removes."""
        worst = estimate.irreducible.argmax()
        if estimate.geometry[worst] <= estimate.rounding[worst]:
            return "rounding errors in double precision allow no better"
        return self.surface.uncertainty.cause(estimate.geometry[worst])
