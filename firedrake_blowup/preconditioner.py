"""Approximate inverses of A + scale M, which take a block of residuals and fill a block of corrections."""

from collections.abc import Callable
from functools import partial

import numpy as np
from firedrake.petsc import PETSc

from .pencil import Pencil, Splitting, linear_solver
from .ritz import apply

Preconditioner = Callable[[np.ndarray, np.ndarray], None]


def solve_block(solver: PETSc.KSP, loads: np.ndarray, out: np.ndarray) -> None:
    """Solve for several rows at once, to read a factor less often, but not for so many that MUMPS takes much memory."""
    size = solver.getOperators()[0].getSizes()[0]
    batches = min(len(loads), 1 + len(loads) * size[1] // 2**22)
    for blocks in zip(np.array_split(loads, batches), np.array_split(out, batches)):
        B, X = (
            PETSc.Mat().createDense((size, (None, len(a))), array=a.view(float).ravel(), comm=solver.comm)
            for a in blocks
        )
        solver.matSolve(B, X)
        B.destroy()
        X.destroy()


class PatchSolver:
    """Solves with 3/2 times the patches' matrix, which makes the cycle definite on any mesh. It uses up that matrix."""

    def __init__(self, patches: PETSc.Mat, unknowns: PETSc.IS) -> None:
        (local,) = patches.createSubMatrices([unknowns])
        self.factor = local.convert("seqbaij", PETSc.Mat())
        self.load, self.result = local.createVecs()
        whole = patches.createVecRight()
        self.gather = PETSc.Scatter().create(whole, unknowns, self.load, None)
        for used in (patches, local, whole):
            used.destroy()
        self.factor.scale(1.5)
        self.factor.factorLU(*self.factor.getOrdering("natural"))

    def __call__(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.gather.scatter(x, self.load)
        self.factor.solve(self.load, self.result)
        self.gather.scatter(self.result, y, mode=PETSc.ScatterMode.REVERSE)


class TwoLevel:
    """A Jacobi step on the patches, a solve on the coarse space, and the Jacobi step again.

    The shift only matters on the coarse level.
    """

    def __init__(self, pencil: Pencil, splitting: Splitting) -> None:
        self.A, self.basis = pencil.A, splitting.basis
        own = {key.replace("mg_coarse_", "", 1): value for key, value in pencil.parameters.items() if "_mg_" in key}
        self.coarse = Pencil(splitting.A, splitting.M, pencil.scale, own, paired=pencil.paired)
        self.solve_coarse = partial(solve_block, self.coarse.solver(pencil.scale))
        self.smooth = partial(apply, PatchSolver(splitting.patches, splitting.unknowns), pencil.A)

    def __call__(self, residuals: np.ndarray, out: np.ndarray) -> None:
        A, basis, smooth = self.A, self.basis, self.smooth
        left = np.empty_like(residuals[:1])
        loads, corrections = np.empty((2, len(residuals), basis.getLocalSize()[1]))
        for residual, x, load in zip(residuals[:, None], out[:, None], loads[:, None]):
            np.subtract(residual, apply(A.mult, A, smooth(residual, x), left), out=left)
            apply(basis.multTranspose, basis, left, load, transposed=True)
        self.solve_coarse(loads, corrections)
        for residual, x, correction in zip(residuals[:, None], out[:, None], corrections[:, None]):
            x += apply(basis.mult, basis, correction, left)
            x += smooth(np.subtract(residual, apply(A.mult, A, x, left), out=left), left)


def preconditioner(pencil: Pencil) -> Preconditioner:
    """The two-level cycle, unless there is no coarse space or the parameters choose another ``st_pc_type``."""
    own = pencil.linear_parameters
    if pencil.split and own.get("pc_type", "mg") == "mg" and (splitting := pencil.split()).A.getSize()[0]:
        return TwoLevel(pencil, splitting)
    defaults = {"ksp_type": "preonly", "pc_type": "gamg"}
    return partial(solve_block, linear_solver(pencil.shifted(pencil.scale), "definite", defaults | own))
