"""Eigenvalues to a tolerance, by rounds of solving, estimating and refining.

A round solves at the degrees p and p + 2 (or p + 1) on one mesh, and estimates the errors at p. The search ends when
each discretisation error is below its target, which is the tolerance less the errors that no refinement removes. It
also ends, with a shortfall, when the error stalls or a round fails.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from numbers import Real
from typing import NamedTuple

import numpy as np
from firedrake import MeshGeometry
from mpi4py import MPI

from .. import progress
from ..bochner.operator import BochnerLaplacian
from ..bochner.spectrum import Spectrum
from ..errors import SpectrumError, SurfaceError
from ..mesh.building import mesh_of
from ..parallel import free_unused, shared_errors
from ..progress import logger
from ..solvers.memory import OUT_OF_MEMORY, TooLarge, check_memory
from ..solvers.options import Indefinite
from ..solvers.ritz import MARGIN
from ..surface.refinement import refined
from ..surface.surface import Surface
from . import calibration
from .estimator import TINY, CellFields, Estimate, cluster_sizes, estimate_errors
from .marking import TOP_DEGREE, Indicators, finer_degree, first_choice, next_choices
from .surface_error import modes_of

STALLED = (
    "refinement has all but stopped lowering the error, as it does if a surface is not smooth inside a cell, or has "
    "very thin triangles, which --repair (repair=True) removes"
)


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


def eigenpairs_to_tolerance(
    surface: Surface,
    make_operator: Callable[[MeshGeometry, int], BochnerLaplacian],
    count: int,
    tol: float,
    least_degree: int,
    symmetry: int,
    comm: MPI.Comm,
) -> Spectrum:
    """Refine a surface and raise the degree until the estimated errors are below a tolerance.

    :arg surface: the surface whose spectrum is wanted.
    :arg make_operator: makes the enriched operator of a mesh and a degree.
    :arg count: the number of eigenpairs.
    :arg tol: the relative error to reach.
    :arg least_degree: the least degree to start from. If memory forces a lower one, a warning says so.
    :arg symmetry: n, for the n-fold fields of those operators.
    :arg comm: the ranks that share the meshes.
    :returns: the first spectrum that meets the tolerance. Failing that the best one, with the reason in ``shortfall``.
    :raises SpectrumError: if the first round cannot be solved.
    :raises SurfaceError: if its cells fold over, even after quartering.
    :raises MemoryError: if it does not fit at any degree.
    """
    return AdaptiveSearch(surface, make_operator, count, tol, comm).search(least_degree, symmetry)


class Step(NamedTuple):
    """The record of one round, with its largest estimated error."""

    cells: int
    degree: int
    error: float


@dataclass(frozen=True)
class Round:
    """The solutions of degrees p and p + 2 on one surface, and the errors of the former."""

    surface: Surface
    coarse: Spectrum
    fine: Spectrum
    estimate: Estimate

    @property
    def degree(self) -> int:
        return self.coarse.operator.space.degree

    def is_confirmed_by(self, later: Round) -> bool:
        """Whether the finer solution of a later round lies within the errors of this one.

        A round that missed a feature of the surface can claim a small error, which a later round then refutes.
        """
        values = np.where(self.estimate.zeros, 0, self.coarse.eigenvalues)
        widths = self.estimate.errors * np.where(self.estimate.zeros, self.coarse.operator.scale, values)
        finer = later.fine.first(len(values))
        return bool(np.all(abs(values - finer.eigenvalues) <= widths + finer.rounding))

    def spectrum(self, surface_errors: np.ndarray, history: list[Step], shortfall: str | None) -> Spectrum:
        """Attach the errors to the spectrum of degree p. The members of a cluster share their largest error."""
        fine_values = np.append(self.fine.eigenvalues, self.fine.beyond)
        sizes = cluster_sizes(self.estimate, fine_values, self.fine.operator.scale)
        errors = self.estimate.errors

        def by_cluster(values: np.ndarray) -> np.ndarray:
            return np.maximum.reduceat(values, np.cumsum(sizes) - sizes).repeat(sizes)[: len(values)]

        return self.coarse.with_errors(
            errors=by_cluster(errors),
            surface_errors=by_cluster(surface_errors),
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
    """The search for one spectrum. The fields are the arguments of :func:`eigenpairs_to_tolerance`."""

    surface: Surface
    make_operator: Callable[[MeshGeometry, int], BochnerLaplacian]
    count: int
    tol: float
    comm: MPI.Comm

    def __post_init__(self) -> None:
        self.history: list[Step] = []
        self.aim = float(np.clip(self.tol, calibration.TIGHTEST_AIM, calibration.LOOSEST_TOLERANCE))
        self.uncertainty = self.surface.uncertainty
        self._other_eigenvalues = cache(self._cheap_eigenvalues)

    def search(self, least_degree: int, symmetry: int) -> Spectrum:
        """Run the rounds."""
        best = last = self._first_round(least_degree, symmetry)
        excesses = []  # each round's discretisation error, in units of its target
        reason = None
        while reason is None:
            excesses.append(np.max(last.estimate.discretisation / self._targets(last.estimate)))
            if excesses[-1] <= 1:
                reason = self._irreducible_cause(best.estimate)
            elif self._has_stalled(excesses):
                reason = STALLED
            else:
                try:
                    last = self._next_round(last)
                except (MemoryError, SpectrumError, SurfaceError) as error:
                    reason = f"the next round failed, as {str(error) or OUT_OF_MEMORY}"
                if last.estimate.errors.max() <= best.estimate.errors.max() or not best.is_confirmed_by(last):
                    best = last

        shortfall = None
        if (worst := best.estimate.errors.max()) > self.tol:
            shortfall = f"the tolerance {self.tol:g} is not met, and errors reach {worst:.1e}: {reason}"
        spectrum = best.spectrum(self._surface_errors(best), self.history, shortfall)
        if self.comm.rank == 0:
            connection = self.surface.connection.as_model(spectrum.curvature)
            advice = self.uncertainty.advice(connection, np.asarray(spectrum.surface_errors).max(), self.tol)
            for text in filter(None, [*self.surface.notes, shortfall, *advice]):
                logger.warning(text)
        return spectrum

    def _cheap_eigenvalues(self, other: Surface) -> np.ndarray | None:
        """The wanted eigenvalues of another surface, at degree 2."""
        try:
            return self._operator(other, 2).eigenpairs(self.count).eigenvalues
        except (SpectrumError, ValueError):  # as when there are fewer unknowns than values
            return None

    def _input_errors(self, fields: CellFields) -> np.ndarray:
        """The absolute errors that the uncertainty of the surface causes."""
        connection = self.surface.connection.as_model(fields.spectrum.curvature)
        if not self.uncertainty.matters(connection):
            return np.zeros(len(fields.eigenvalues))
        return self.uncertainty.errors(connection, modes_of(fields, self._other_eigenvalues))

    def _model_errors(self, fields: CellFields) -> np.ndarray:
        """Those of them that count as a distance to the model."""
        return self._input_errors(fields) if self.uncertainty.limits_model else np.zeros(len(fields.eigenvalues))

    def _surface_errors(self, best: Round) -> np.ndarray:
        """Estimate what the input leaves open of each eigenvalue, in the units of ``estimate.errors``."""
        coarse = best.coarse
        if self.uncertainty.limits_model or not self.uncertainty.limits_surface:
            return best.estimate.geometry * self.uncertainty.limits_surface
        # An error e that is not small stands for a factor of 1 + e, up or down.
        units = np.where(best.estimate.zeros, coarse.operator.scale, coarse.eigenvalues + coarse.rounding)
        return self._input_errors(CellFields.of(coarse, len(coarse))) / units

    def _operator(self, surface: Surface, degree: int) -> BochnerLaplacian:
        """Make the operator of a degree, on cells that suit it."""
        cells = replace(surface, geometry=surface.geometry.suiting(degree), notes=[])
        return self.make_operator(mesh_of(cells, self.comm), degree)

    def _round(self, surface: Surface, degree: int, last: Round | None = None) -> Round:
        """Solve at two degrees and estimate. On the same cells, the ``last`` round's fields start the solver."""
        finer = finer_degree(surface, degree)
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
                    operator = self._operator(surface, degree)
                start = operator.eigenpairs(wanted, start)
                coarse = start.first(self.count)
            with progress.within(f"{label}, degree {finer}"):
                if surface.geometry.curved:
                    operator = self._operator(surface, finer)
                else:
                    operator = self.make_operator(operator.mesh, finer)
                # This solution only measures the other, so a step or two of block inverse iteration is enough.
                fine = operator.eigenpairs(wanted, start, calibration.FINE_RESIDUAL * self.aim**0.5)
                progress.stage("estimating the errors")
                estimate = estimate_errors(coarse, fine, self._model_errors)
        self.history.append(Step(len(surface.faces), degree, float(estimate.errors.max())))
        progress.result(f"{label}, degree {degree}: errors up to {estimate.errors.max():.1e}")
        return Round(surface, coarse, fine, estimate)

    def _first_round(self, least_degree: int, symmetry: int) -> Round:
        """Start from the a priori choice. Quarter cells that nearly fold, and lower a degree that does not fit."""
        surface, degree = first_choice(self.surface, self.count, symmetry, self.aim)
        degree = max(degree, least_degree)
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
                if degree == 1:
                    raise
                degree -= 1
                if degree == least_degree - 1 and self.comm.rank == 0:
                    logger.warning(f"the degree {least_degree} does not fit in memory, so the search starts lower")

    def _next_round(self, last: Round) -> Round:
        """Run the cheapest of the proposed rounds that fits in memory."""
        with shared_errors(self.comm):
            *cheaper, dearest = next_choices(last.surface, self._indicators(last))
        for surface, degree in cheaper:
            with suppress(TooLarge):
                return self._round(surface, degree, last)
        return self._round(*dearest, last)

    def _indicators(self, last: Round) -> Indicators:
        """Gather what a round has shown of each cell on all ranks, in the order of its surface's triangles."""
        operator = last.fine.operator
        estimate = last.estimate

        def gathered(owned: np.ndarray) -> np.ndarray:
            values = np.empty((len(last.surface.faces), *owned.shape[1:]))
            for triangles, part in self.comm.allgather((operator.source.triangles, owned)):
                values[triangles] = part
            return values

        # Each cell counts with its worst eigenvalue, and the sum is scaled to the worst eigenvalue's excess.
        targets = self._targets(estimate)
        errors = gathered(np.max(estimate.indicators / targets[:, None], axis=0)) + TINY
        errors *= np.max(estimate.discretisation / targets) / errors.sum()
        # From the order of each cell's vertices to that of its triangle's corners.
        exponents = np.take_along_axis(operator.exponents, np.argsort(operator.source.corners), axis=1)
        return Indicators(last.degree, errors, gathered(estimate.rates), gathered(exponents))

    def _targets(self, estimate: Estimate) -> np.ndarray:
        """Find the discretisation error to reach for each eigenvalue: the tolerance less its irreducible error.

        If that error nearly exceeds the tolerance, it is the target itself, since a smaller one would gain little.
        """
        irreducible = estimate.irreducible
        targets = np.where(irreducible < calibration.REACHABLE * self.tol, self.tol - irreducible, irreducible)
        return np.minimum(targets, calibration.LOOSEST_TOLERANCE)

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
        return self.uncertainty.cause(estimate.geometry[worst])
