"""Many eigenpairs at a cost in proportion to their number: the spectrum in slices, each with a shift of its own.

One Krylov space for n pairs costs n^2 products of vectors. So the axis is cut into intervals of a few dozen
eigenvalues. The inertia at its two ends says how many an interval holds, and SLEPc runs on inv(A - sigma M) M, with
sigma at its middle, until all of them are found. See Grimes, Lewis and Simon, SIAM J. Matrix Anal. Appl. 15 (1994),
228-272.

SLEPc's own slicing needs assembled matrices, and would find each eigenvector and its quarter turn separately.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from firedrake.petsc import PETSc

from .. import progress
from ..errors import SpectrumError
from .krylov_schur import Search, inverse_iteration
from .linear import direct_parameters, linear_solver
from .pencil import Pencil
from .ritz import MARGIN, MAX_ROUNDING, RitzPairs, indefinite

SLICE = 64
"""The real eigenvalues that a slice should hold. Fewer take more solves for each, and more take a longer basis."""
CLEARANCE = 1e-3
"""No eigenvalue lies within this share of a slice's width from its end. So each pair belongs clearly to one slice, and
is orthogonal to those of the next, to its residual over this share."""
LOOSEST = 1e-7
"""The largest residual at which that leaves the slices orthogonal for any practical purpose."""
FEW_ENTRIES = 800_000
"""Up to so many stored entries, CHOLMOD's L D L' saves more over MUMPS in the solves than it loses in factoring."""


class Slice(NamedTuple):
    """An interval, and how many real eigenvalues lie below it and in it."""

    low: float
    high: float
    below: int
    size: int

    def holds(self, values: np.ndarray) -> np.ndarray:
        """Which of some values lie in the interval."""
        return (self.low < values) & (values < self.high)


def sliced_eigenpairs(pencil: Pencil, count: int, tolerance: float) -> RitzPairs:
    """Find the lowest eigenpairs, and show that none is missing.

    :arg count: how many real eigenpairs are wanted.
    :arg tolerance: the relative residual to reach.
    :returns: all pairs up to the end of the slice that holds the last wanted one.
    :raises SpectrumError: if SLEPc does not converge, or the pencil is not semidefinite.
    """
    found = []
    for part in _slices(pencil, count):
        with progress.within(f"{part.below:,} of {count:,} modes"):
            found.append(_pairs_in(pencil, part, min(tolerance, LOOSEST)))
    return RitzPairs(*map(np.hstack, zip(*found)))


def _slices(pencil: Pencil, count: int) -> Iterator[Slice]:
    """Cover the lowest ``count`` eigenvalues by intervals, of which none is empty."""
    low, below = -pencil.scale, 0
    if pencil.count_below(-(MARGIN + MAX_ROUNDING) * pencil.scale):
        raise indefinite()
    spacing = 2 * np.pi * pencil.scale  # Weyl's law for two components, if the scale is 1 / area
    while below < count:
        wanted = min(SLICE, max(count - below + SLICE // 8, SLICE // 4))
        width = wanted * spacing
        narrowest = SLICE * MARGIN * (abs(low) + pencil.scale)  # a cluster that is narrower stays whole
        while (size := pencil.count_below(low + width) - below) > 2 * wanted and width > narrowest:
            width *= max(wanted / size, 1 / 4)
        high, size = _clear_end(pencil, low + width, below + size, CLEARANCE * width)
        size -= below
        if size:
            yield Slice(low, high, below, size)
        spacing = (high - low) / max(size, wanted / 2)
        low, below = high, below + size


def _clear_end(pencil: Pencil, start: float, below: int, clearance: float) -> tuple[float, int]:
    """The first number past ``start`` that is clear of all eigenvalues, and how many lie below it.

    :arg below: how many lie below ``start``.
    """
    step = 2 * max(clearance, MARGIN * (abs(start) + pencil.scale))
    while (more := pencil.count_below(start + step)) != below:
        start, below = start + step, more
    return start + step / 2, below


def _factored(K: PETSc.Mat) -> PETSc.KSP:
    """A solver for an indefinite matrix. CHOLMOD does not pivot, but inverse iteration corrects the digits it loses."""
    cholmod = direct_parameters("definite", K.comm.size)
    if cholmod["pc_factor_mat_solver_type"] == "cholmod" and K.getInfo()["nz_used"] <= FEW_ENTRIES:
        return linear_solver(K, "symmetric", defaults=cholmod | {"mat_cholmod_factor": "simplicial"})
    return linear_solver(K, "symmetric")


def _pairs_in(pencil: Pencil, part: Slice, tolerance: float) -> RitzPairs:
    """All eigenpairs of a slice. Runs of SLEPc, deflated by the earlier ones, go on until none is missing."""
    progress.stage("factoring")
    middle = (part.low + part.high) / 2
    inverse = pencil.inverse_at(middle, _factored)
    search = Search(pencil, inverse, middle, tolerance)
    known = RitzPairs.none(pencil)
    missing = part.size
    while missing > 0:
        block = np.hstack([known.vectors, search(missing, known.vectors, None)])
        known = inverse_iteration(pencil, inverse, block, part.holds, tolerance)
        before, missing = missing, part.size - pencil.copies * int(part.holds(known.values).sum())
        if missing >= before:
            search.enlarge(known.vectors)
    inverse.solver.destroy()
    if missing:
        raise SpectrumError(f"more eigenvalues were found below {part.high:.6g} than the inertia allows")
    return known.selected(part.holds(known.values))
