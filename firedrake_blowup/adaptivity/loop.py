"""Eigenvalues to a tolerance, by rounds of solving, estimating and refining.

A round solves at the degrees p and p + 2 (or p + 1) on one mesh, and estimates the errors at p. The search ends when
each discretisation error is below its target, which is the tolerance less the errors that no refinement removes. It
also ends, with a shortfall, when the error stalls or a round fails.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Real
from typing import NamedTuple

import numpy as np
from firedrake import MeshGeometry
from mpi4py import MPI

from .. import progress
from ..bochner.operator import BochnerLaplacian
from ..bochner.spectrum import Spectrum
from ..errors import MAX_DEGREE, SpectrumError, SurfaceError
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
from .surface_error import GeometricErrors, RootWeights, doubtful_creases, is_sample, sampling_terms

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

    def surface_errors(self) -> np.ndarray:
        """Estimate what the input leaves open of each eigenvalue, in the units of ``estimate.errors``."""
        root = self.surface.root
        coarse = self.coarse
        if root.fitted:
            return self.estimate.geometry
        if not is_sample(root, coarse.curvature):
            return np.zeros(len(coarse))
        weights = RootWeights.of(CellFields.of(coarse, len(coarse)))
        terms = sampling_terms(root, coarse.curvature, coarse.operator.space.symmetry, weights)
        errors = np.dot(calibration.FACTORS[coarse.curvature], terms)
        # An error e that is not small stands for a factor of 1 + e, up or down.
        return errors / np.where(self.estimate.zeros, coarse.operator.scale, coarse.eigenvalues + coarse.rounding)

    def spectrum(self, history: list[Step], shortfall: str | None) -> Spectrum:
        """Attach the errors to the spectrum of degree p. The members of a cluster share their largest error."""
        fine_values = np.append(self.fine.eigenvalues, self.fine.beyond)
        sizes = cluster_sizes(self.estimate, fine_values, self.fine.operator.scale)
        errors = self.estimate.errors

        def by_cluster(values: np.ndarray) -> np.ndarray:
            return np.maximum.reduceat(values, np.cumsum(sizes) - sizes).repeat(sizes)[: len(values)]

        return self.coarse.with_errors(
            errors=by_cluster(errors),
            surface_errors=by_cluster(self.surface_errors()),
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
        self.geometric_errors = GeometricErrors(
            self.surface.root, lambda other: self._operator(other, 2).eigenpairs(self.count).eigenvalues
        )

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
        spectrum = best.spectrum(self.history, shortfall)
        if self.comm.rank == 0:
            for text in filter(None, [shortfall, *self._surface_notes(spectrum)]):
                logger.warning(text)
        return spectrum

    def _surface_notes(self, spectrum: Spectrum) -> Iterator[str | None]:
        """Say if sampling limits the result more than the tolerance does, and what would help."""
        root = self.surface.root
        if not is_sample(root, spectrum.curvature):
            return
        if (worst := np.asarray(spectrum.surface_errors).max()) > self.tol:
            can_fit = spectrum.curvature == "spread" and root.shape is None and root.vertices is not None
            remedies = "A finer mesh, --smooth (smooth=True)" if can_fit else "A finer mesh"
            yield (
                f"the cells determine the surface that they sample only well enough for relative errors of {worst:.1e} "
                f"(surface_errors). {remedies} or the exact shape would do better. If the cells themselves are meant, "
                "use --curvature vertices (curvature='vertices')"
            )
        yield doubtful_creases(root, spectrum.curvature)

    def _operator(self, surface: Surface, degree: int) -> BochnerLaplacian:
        """Make the operator of a degree, on curved cells of that degree (at least 2) if the surface has a shape."""
        geometry_degree = max(degree, 2) if surface.shape else 1
        if surface.sample_degree and surface.uncertainty is not None and not surface.fitted:
            # A CAD model's cells are coarse, and its corners keep their defects, so errors in the cells' angles count.
            geometry_degree = min(degree + 2, surface.sample_degree, MAX_DEGREE)
        mesh = mesh_of(replace(surface, notes=[], geometry_degree=geometry_degree, flattened=False), self.comm)
        return self.make_operator(mesh, degree)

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
                if surface.shape:
                    operator = self._operator(surface, finer)
                else:
                    operator = self.make_operator(operator.mesh, finer)
                # This solution only measures the other, so a step or two of block inverse iteration is enough.
                fine = operator.eigenpairs(wanted, start, calibration.FINE_RESIDUAL * self.aim**0.5)
                progress.stage("estimating the errors")
                estimate = estimate_errors(coarse, fine, self.geometric_errors)
        self.history.append(Step(len(surface.faces), degree, float(estimate.errors.max())))
        progress.result(f"{label}, degree {degree}: errors up to {estimate.errors.max():.1e}")
        return Round(surface, coarse, fine, estimate)

    def _first_round(self, least_degree: int, symmetry: int) -> Round:
        """Start from the a priori choice. Quarter cells that nearly fold, and lower a degree that does not fit."""
        surface, degree = first_choice(self.surface, self.count, symmetry, self.aim)
        degree = max(degree, least_degree)
        unfoldings = calibration.MAX_UNFOLDINGS if surface.shape or surface.gauss_curvature or surface.metric else 0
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
        if self.surface.metric:
            return (
                f"the given cells resolve the metric only well enough for {estimate.geometry[worst]:.1e}. "
                "Smaller ones, with their edges along its kinks, would do better"
            )
        if self.surface.root.probe_spacing is not None:
            return (
                "the formula is not smooth inside some cells, or has a cone's tip, and the cells resolve it only well "
                f"enough for {estimate.geometry[worst]:.1e}. Put the edges of cells along its kinks"
            )
        return (
            f"the data determine the surface only well enough for {estimate.geometry[worst]:.1e}. "
            "More vertices, or less noisy ones, would do better"
        )
