"""PETSc's linear solvers: sparse factorisations by default, and the inertia of a symmetric matrix."""

import re

import numpy as np
from firedrake.petsc import PETSc

from ..errors import SpectrumError
from .blocks import as_rows, vector_of
from .memory import OUT_OF_MEMORY
from .options import configured, merged_options, report_unused

MAX_RESIDUAL = 1e-4
"""A solve that leaves a larger share of its load has met a singular matrix."""
BATCH_ENTRIES = 2**22
"""The most entries in the loads of one solve. With more, MUMPS takes much memory."""
CHOLMOD_TOO_LARGE = re.compile(r"CHOLMOD.* status -3\b")
"""How PETSc reports a factor of more than 2^31 entries. MUMPS counts its own in 64 bits."""


def direct_parameters(kind: str, ranks: int) -> dict:
    """Choose a factorisation: CHOLMOD's where it applies, and else MUMPS's.

    :arg kind: ``"definite"``, ``"symmetric"`` or ``"general"``.
    :arg ranks: the number of ranks that share the matrix.
    :returns: the options of a KSP.
    """
    cholmod = kind == "definite" and ranks == 1 and PETSc.Sys.hasExternalPackage("cholmod")
    return {
        "ksp_type": "preonly",
        "pc_type": "lu" if kind == "general" else "cholesky",
        "pc_factor_mat_solver_type": "cholmod" if cholmod else "mumps",
        **({} if kind == "definite" else {"mat_mumps_icntl_14": 60}),  # room for pivoting
        **({"mat_cholmod_print": 0} if cholmod else {}),  # or it reports its errors on standard output
    }


def whole(A: PETSc.Mat) -> PETSc.Mat:
    """The AIJ form of a matrix that may store blocks, or only those of its upper triangle."""
    return A.convert("aij", PETSc.Mat()) if "baij" in A.getType() else A


def linear_solver(
    A: PETSc.Mat,
    kind: str,
    solver_parameters: dict | None = None,
    options_prefix: str | None = None,
    start: str = "",
    defaults: dict | None = None,
) -> PETSc.KSP:
    """Set up a solver for A: a factorisation, unless the options choose something else.

    :arg kind: ``"definite"``, ``"symmetric"`` or ``"general"``.
    :arg solver_parameters: the user's options for a KSP.
    :arg options_prefix: the prefix under which PETSc's database overrides them.
    :arg start: what the user wrote before the name of each option, for messages.
    :arg defaults: the caller's options, which the user's override.
    :returns: a KSP that is ready to solve.
    :raises SpectrumError: if PETSc rejects an option.
    :raises MemoryError: if the factor does not fit.
    """
    given = merged_options(solver_parameters, options_prefix, ("ksp_", "pc_", "mat_", "mg_", "sub_"))
    own = defaults or {}
    factored = direct_parameters(kind, A.comm.size)
    by_factor = (own | given).get("pc_type", factored["pc_type"]) == factored["pc_type"]
    own = (factored if by_factor else {"ksp_rtol": 1e-12}) | own
    try:
        return _set_up(A, kind, own, given, options_prefix, start)
    except SpectrumError as error:
        if "pc_factor_mat_solver_type" in given or not CHOLMOD_TOO_LARGE.search(str(error)):
            raise
    return _set_up(A, kind, own | {"pc_factor_mat_solver_type": "mumps"}, given, options_prefix, start)


def _set_up(A: PETSc.Mat, kind: str, own: dict, given: dict, options_prefix: str | None, start: str) -> PETSc.KSP:
    """Set up a KSP from our options and the user's. The other arguments are those of :func:`linear_solver`."""
    chosen = own | given
    takes_half = ("mumps", "cholmod") if A.getBlockSize() == 1 else ("mumps",)
    if chosen.get("pc_type") != "cholesky" or chosen.get("pc_factor_mat_solver_type") not in takes_half:
        A = whole(A)
    if kind != "general":
        A.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    solver = PETSc.KSP().create(A.comm)
    solver.setOperators(A)
    with configured(solver, own, given, options_prefix, start) as unused:
        solver.setUp()
        solver.setUpOnBlocks()
    report_unused(A.comm, unused, "linear")
    if solver.getPC().getFailedReason() == PETSc.PC.FailedReason.FACTOR_OUTMEMORY:
        raise MemoryError(OUT_OF_MEMORY)
    return solver


def negative_pivots(K: PETSc.Mat) -> int:
    """Count the negative eigenvalues of a symmetric matrix, as the negative pivots of its L D L' factorisation.

    :arg K: the matrix, which is destroyed.
    :raises SpectrumError: if the factorisation fails.
    """
    if not K.getSize()[0]:
        return 0
    # MUMPS: no scaling, no ScaLAPACK (which does not count pivots), look for null pivots, and keep no factors.
    # Up to a million unknowns, a better ordering than minimum degree takes longer than it saves.
    controls = {8: 0, 13: 1, 24: 1, 31: 1} | ({7: 0} if K.getSize()[0] < 1e6 else {})
    solver = linear_solver(K, "symmetric", defaults={f"mat_mumps_icntl_{i}": value for i, value in controls.items()})
    if solver.getPC().getFailedReason():
        raise SpectrumError("the factorisation of the inertia check failed")
    negative = solver.getPC().getFactorMatrix().getInertia()[0]
    solver.destroy()
    K.destroy()
    return negative


def solve_checked(solver: PETSc.KSP, load: np.ndarray) -> np.ndarray:
    """Solve one system, and check its residual.

    :arg load: the owned entries of the right-hand side.
    :returns: the owned entries of the solution.
    :raises SpectrumError: if the matrix is singular, or an iteration does not converge.
    """
    A = solver.getOperators()[0]
    x, b = A.createVecs()
    b.array[:] = load
    solver.solve(b, x)
    if solver.getConvergedReason() < 0 or not (A @ x - b).norm() <= MAX_RESIDUAL * b.norm():
        raise SpectrumError(
            "the linear solve failed: the operator is singular, as it is with parallel fields or "
            "constants that nothing fixes, or the iteration did not converge"
        )
    return x.array_r.copy()


class BlockSolver:
    """A KSP as an operator on blocks. It solves for several columns at once, to read a factor less often."""

    def __init__(self, solver: PETSc.KSP) -> None:
        self.solver = solver
        self._matrix = solver.getOperators()[0]

    def __call__(self, loads: np.ndarray, out: np.ndarray) -> None:
        """Fill ``out``, which may be ``loads``, with the solutions."""
        sizes = self._matrix.getSizes()[0]
        if not sizes[1]:
            return
        rows = as_rows(loads)
        solutions = np.empty_like(rows)
        batches = min(len(rows), 1 + len(rows) * sizes[1] // BATCH_ENTRIES)
        for batch in range(batches):
            part = slice(batch * len(rows) // batches, (batch + 1) * len(rows) // batches)
            B = self._wrapped(rows[part])
            X = self._wrapped(solutions[part])
            (self.solver.solve if isinstance(B, PETSc.Vec) else self.solver.matSolve)(B, X)
            B.destroy()
            X.destroy()
        out[:] = solutions.view(out.dtype).T

    def _wrapped(self, rows: np.ndarray) -> PETSc.Vec | PETSc.Mat:
        if len(rows) == 1:
            return vector_of(rows, self._matrix)
        sizes = self._matrix.getSizes()[0], (None, len(rows))
        return PETSc.Mat().createDense(sizes, array=rows.ravel(), comm=self.solver.comm)
