"""The preconditioners of the iterative solver: approximate inverses of A + scale M."""

from collections.abc import Callable

import numpy as np
from firedrake.petsc import PETSc

from ... import progress
from ..blocks import Operator
from ..pair_matrix import ComplexMatrix
from ..pencil import Pencil, Splitting
from ..ritz import RitzPairs
from .multigrid import approximate_inverse, factored

Preconditioner = Callable[[np.ndarray, np.ndarray, np.ndarray], object]
"""Takes a block of residuals, a block to fill with corrections, and the Ritz value of each."""
FIRST_WEIGHT, SECOND_WEIGHT = 1.05, 1.3
"""The factors on the two coarse corrections. The coarse space is too stiff, so a little over 1 converges faster."""
SWEEPS = 3
"""Sweeps of the smoother in the second cycle. The first has one."""
NEAREST = 0.1
"""The shift to a Ritz value stops this share short of a coarse eigenvalue, which bounds the gain along its vector."""
COARSE = "st_mg_coarse_"
"""How the options of a PETSc solver for the coarse problem start."""


def algebraic(pencil: Pencil) -> Preconditioner:
    """The PETSc preconditioner that the ``st_`` options of an assembled pencil choose, by default GAMG."""
    progress.stage("setting up the preconditioner")
    solve = factored(
        pencil.shifted(pencil.scale), pencil.linear_parameters, "st_", {"ksp_type": "preonly", "pc_type": "gamg"}
    )
    return lambda residuals, out, _: solve(residuals, out)


def coarse_solver(options: dict, shifted: PETSc.Mat, mass: ComplexMatrix) -> Operator:
    """The solver of the coarse A + scale M: PETSc's if the user's flat ``options`` describe one, and else ours."""
    own = {key.removeprefix(COARSE): value for key, value in options.items() if key.startswith(COARSE)}
    return factored(shifted, own, COARSE) if own else approximate_inverse(shifted, mass)


class TwoLevel:
    """Two cycles of a multiplicative two-level method, each a coarse correction and then smoothing.

    With the prolongation P, a residual r and its Ritz value theta, the correction w is::

        c = C P* r                                  w = FIRST_WEIGHT P c, then smoothed for A w = r
        c = C P* (r - A w + theta FIRST_WEIGHT M P c)    w += SECOND_WEIGHT P c, then smoothed again

    C is the inverse of the coarse A + scale M, but along the lowest coarse eigenvectors that of A - theta M: the errors
    that go most slowly lie along the eigenvectors just above theta. The smoother needs no shift, as it acts on high
    frequencies. The second cycle gains as much as a further step of LOBPCG would, with no products of dense blocks.
    """

    def __init__(self, pencil: Pencil, splitting: Splitting) -> None:
        self._A = pencil.A.getPythonContext()
        self._split = splitting
        self._lowest: RitzPairs | None = None
        self._in_block = 0
        self.coarse = Pencil(splitting.A.shell(), splitting.M.shell(), pencil.scale, paired=pencil.paired)

    def use_coarse_eigenpairs(self, lowest: RitzPairs, in_block: int) -> None:
        """From now on, shift along the ``lowest`` coarse eigenvectors. The first ``in_block`` start the block."""
        self._lowest = lowest
        self._in_block = in_block

    def prolong(self, block: np.ndarray) -> np.ndarray:
        """P times a coarse block."""
        basis = self._split.basis
        return basis(block.copy(), np.empty((basis.owned[0], block.shape[1]), complex))

    def on_coarse(self, loads: np.ndarray, out: np.ndarray, values: np.ndarray) -> None:
        """Fill ``out`` with C times the coarse loads, for one Ritz value per column."""
        self._split.solve(loads, out)
        if self._lowest:
            vectors = self._lowest.vectors
            lowest = self._lowest.values[:, None] + self.coarse.scale  # (coarse eigenvectors, 1)
            values = values + self.coarse.scale  # (columns,)
            divisors = np.maximum(lowest - values, NEAREST * lowest)
            # Within the block there is no shift, or the second cycle would blow up the lower vectors.
            divisors[: self._in_block] = np.maximum(lowest[: self._in_block], values)
            out += vectors @ ((1 / divisors - 1 / lowest) * self.coarse.products([vectors], loads))

    def __call__(self, residuals: np.ndarray, out: np.ndarray, values: np.ndarray) -> None:
        """Fill ``out`` with the corrections w."""
        split = self._split
        loads, correction = np.empty((2, split.A.owned[0], out.shape[1]), dtype=complex)
        self.on_coarse(split.restriction(residuals, loads), correction, values)
        split.smooth(residuals, split.basis(correction, out, factor=FIRST_WEIGHT))
        if not values.any():  # a start needs no more
            return

        # To subtract A w in place, and then add it again, spares the memory of a block.
        self._A(out, residuals, base=residuals, factor=-1)
        split.restriction(residuals, loads, base=split.M(correction, loads), weights=FIRST_WEIGHT * values)
        self._A(out, residuals, base=residuals)
        self.on_coarse(loads, correction, values)
        split.basis(correction, out, base=out, factor=SECOND_WEIGHT)
        for _ in range(SWEEPS):
            split.smooth(residuals, out)
