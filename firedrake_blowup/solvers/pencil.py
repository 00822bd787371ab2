"""The symmetric pencil (A, M) of an eigenproblem A x = lambda M x, with what the eigensolvers ask of it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from .blocks import Operator, products
from .linear import BlockSolver, linear_solver, negative_pivots
from .options import LINEAR, linear_prefix, merged_options
from .pair_matrix import ComplexMatrix

KEPT_FACTORS = 4
"""Enough for the stages of a time step, while a loop over the shift stays bounded in memory."""


class Splitting(NamedTuple):
    """The two levels of the iterative solver: a smoother, and a coarse space."""

    places: np.ndarray
    """Where each owned pair of unknowns lies in the vectors of the pencil, which are ordered for the smoother."""
    smooth: Callable[[np.ndarray, np.ndarray], None]
    """Takes a block of loads, and a block of solutions to improve."""
    basis: ComplexMatrix
    """The prolongation P. Its columns span the coarse space, which lies near the low eigenvectors."""
    restriction: ComplexMatrix
    """The adjoint P* of the prolongation."""
    A: ComplexMatrix
    """The coarse stiffness P* A P."""
    M: ComplexMatrix
    """The coarse mass P* M P."""
    solve: Operator
    """An approximate inverse of the coarse A + scale M."""


class Inverse(Protocol):
    """The inverse of A + shift M, as an operator on blocks."""

    solver: PETSc.KSP
    """The sparse solver that it rests on."""

    def __call__(self, loads: np.ndarray, out: np.ndarray) -> None: ...


class Condensed(Protocol):
    """The factorisations of a pencil whose own matrices are shells."""

    def inverse(self, shift: float, factor: Callable[[PETSc.Mat], PETSc.KSP]) -> Inverse:
        """The inverse of A + shift M, in which ``factor`` makes the solver of a sparse matrix."""

    def count_below(self, value: float) -> int:
        """The number of eigenvalues below a value."""


@dataclass
class Pencil:
    """The problem A x = lambda M x, with A semidefinite and M definite."""

    A: PETSc.Mat
    M: PETSc.Mat
    scale: float
    """A size somewhat below that of the first positive eigenvalues. Shifts and tolerances follow it."""
    solver_parameters: dict | None = None
    options_prefix: str | None = None
    paired: bool = False
    """Whether the quarter turn J, which takes each pair of entries (x, y) to (-y, x), commutes with A and M.

    The pencil is then a Hermitian one of half the size, J is the imaginary unit, and every eigenvalue is double.
    """
    splitting: Splitting | None = None
    condensation: Condensed | None = None
    most_below: Callable[[float], int] | None = None
    """An upper bound on :meth:`count_below`, which is often sharp and costs much less."""
    _solvers: dict[float, PETSc.KSP] = field(default_factory=dict)

    @staticmethod
    def submatrix(A: PETSc.Mat, free: np.ndarray) -> PETSc.Mat:
        """The rows and columns of A that ``free`` marks among the owned ones; A itself if that is all of them."""
        if not A.comm.tompi4py().allreduce(int(not free.all())):
            return A
        size = A.getBlockSizes()[0]
        blocks = (A.getOwnershipRange()[0] // size + np.flatnonzero(free[::size])).astype(PETSc.IntType)
        rows = PETSc.IS().createBlock(size, blocks, comm=A.comm)
        return A.createSubMatrix(rows, rows)

    @property
    def parameters(self) -> dict:
        """The flat options, with those of PETSc's database."""
        return merged_options(self.solver_parameters, self.options_prefix)

    @property
    def linear_parameters(self) -> dict:
        """The options of SLEPc's linear solver, without their ``st_``."""
        return {key.removeprefix("st_"): value for key, value in self.parameters.items() if key.startswith(LINEAR)}

    @property
    def comm(self) -> MPI.Comm:
        return self.A.comm.tompi4py()

    @property
    def size(self) -> int:
        """The number of real unknowns on all ranks."""
        return self.A.getSize()[0]

    @property
    def copies(self) -> int:
        """How many real eigenvectors a column of a block stands for: itself, and if ``paired`` its quarter turn."""
        return 2 if self.paired else 1

    @property
    def dtype(self) -> type:
        """The type of a block. Shells take complex blocks even if the pencil is not ``paired``."""
        return complex if self.paired or self.A.getType() == PETSc.Mat.Type.PYTHON else float

    def as_block(self, rows: np.ndarray) -> np.ndarray:
        """Copy real vectors, one per row, into a block."""
        return rows.view(self.dtype).T.copy()

    def products(self, blocks: Sequence[np.ndarray], other: np.ndarray) -> np.ndarray:
        """The inner products of the columns of some blocks with those of another: complex only if ``paired``."""
        result = products(self.comm, blocks, other)
        return result if self.paired else result.real

    def diagonal(self) -> np.ndarray:
        """The diagonal of A, as a column that multiplies blocks."""
        return self.A.getDiagonal().array_r[:: 2 if self.dtype is complex else 1, None].copy()

    def shifted(self, shift: float) -> PETSc.Mat:
        """A + shift M, for assembled matrices."""
        K = self.A.copy()
        K.axpy(shift, self.M, PETSc.Mat.Structure.UNKNOWN_NONZERO_PATTERN)
        return K

    def factored(self, K: PETSc.Mat, kind: str = "definite") -> PETSc.KSP:
        """Set up a solver for any matrix K of a ``kind``, with the linear options of this pencil."""
        # The linear options of the iterative solver describe a preconditioner, which would not solve.
        solver = self.parameters.get("solver", "iterative" if self.parameters.get("eps_type") == "lobpcg" else None)
        options = {} if self.splitting or solver == "iterative" else self.linear_parameters
        return linear_solver(K, kind, options, linear_prefix(self.options_prefix), "st_")

    def solver(self, shift: float) -> PETSc.KSP:
        """The solver for an assembled A + shift M, factored on first use. The last few that were used are kept."""
        solver = self._solvers.pop(shift, None)
        if solver is None:
            if len(self._solvers) == KEPT_FACTORS:
                del self._solvers[next(iter(self._solvers))]
            solver = self.factored(self.shifted(shift), "definite" if shift > 0 else "symmetric")
        self._solvers[shift] = solver
        return solver

    def inverse(self) -> Inverse:
        """Factor A + scale M, after static condensation if the pencil has one."""
        if self.condensation:
            return self.condensation.inverse(self.scale, self.factored)
        return BlockSolver(self.solver(self.scale))

    def inverse_at(self, value: float, factor: Callable[[PETSc.Mat], PETSc.KSP]) -> Inverse:
        """Invert A - value M, which may be indefinite. ``factor`` makes the solver of a sparse matrix."""
        if self.condensation:
            return self.condensation.inverse(-value, factor)
        return BlockSolver(factor(self.shifted(-value)))

    def count_below(self, value: float) -> int:
        """The number of eigenvalues below a value: by Sylvester's law, the negative pivots of A - value M."""
        return self.condensation.count_below(value) if self.condensation else negative_pivots(self.shifted(-value))
