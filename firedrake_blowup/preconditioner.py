"""Approximate inverses of A + scale M, which take a block of residuals and fill a block of corrections."""

from collections.abc import Callable
from functools import partial

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from .pencil import Pencil, Splitting, linear_solver
from .ritz import apply

Preconditioner = Callable[[np.ndarray, np.ndarray], None]


def solve_block(solver: PETSc.KSP, loads: np.ndarray, out: np.ndarray) -> None:
    """Solve for all rows at once, so that a factor is read only once."""
    sizes = solver.getOperators()[0].getSizes()[0], (None, len(loads))
    B, X = (PETSc.Mat().createDense(sizes, array=a.view(float).ravel(), comm=solver.comm) for a in (loads, out))
    solver.matSolve(B, X)
    B.destroy()
    X.destroy()


class TwoLevel:
    """A Jacobi step on the patches, a solve on the coarse space, and the Jacobi step again.

    The steps use 3/2 times the patches' matrix, which makes the cycle definite on any mesh. The shift only
    matters on the coarse level.
    """

    def __init__(self, pencil: Pencil, splitting: Splitting) -> None:
        self.A, self.basis = pencil.A, splitting.basis
        own = {key.replace("mg_coarse_", "", 1): value for key, value in pencil.parameters.items() if "_mg_" in key}
        self.coarse = Pencil(splitting.A, splitting.M, pencil.scale, own, paired=pencil.paired)
        self.solve_coarse = partial(solve_block, self.coarse.solver(pencil.scale))
        self.patches = splitting.patches.getDiagonalBlock().convert("seqbaij", PETSc.Mat())
        splitting.patches.destroy()
        self.patches.scale(1.5)
        self.smoother = PETSc.PC().create(MPI.COMM_SELF)
        self.smoother.setOperators(self.patches)
        self.smoother.setType("lu")
        self.smoother.setFactorOrdering("natural")

    def __call__(self, residuals: np.ndarray, out: np.ndarray) -> None:
        A, basis, smooth = self.A, self.basis, partial(apply, self.smoother.apply, self.patches)
        left, step = np.empty_like(residuals, shape=(2, 1, residuals.shape[1]))
        loads, corrections = np.empty((2, len(residuals), basis.getLocalSize()[1]))
        for residual, x, load in zip(residuals[:, None], out[:, None], loads[:, None]):
            np.subtract(residual, apply(A.mult, A, smooth(residual, x), left), out=left)
            apply(basis.multTranspose, basis, left, load, transposed=True)
        self.solve_coarse(loads, corrections)
        for residual, x, correction in zip(residuals[:, None], out[:, None], corrections[:, None]):
            x += apply(basis.mult, basis, correction, step)
            x += smooth(np.subtract(residual, apply(A.mult, A, x, left), out=left), step)


def preconditioner(pencil: Pencil) -> Preconditioner:
    """The two-level cycle, unless there is no coarse space or the parameters choose another ``st_pc_type``."""
    own = pencil.linear_parameters
    if pencil.split and own.get("pc_type", "mg") == "mg" and (splitting := pencil.split()).A.getSize()[0]:
        return TwoLevel(pencil, splitting)
    defaults = {"ksp_type": "preonly", "pc_type": "gamg"}
    return partial(solve_block, linear_solver(pencil.shifted(pencil.scale), "definite", defaults | own))
