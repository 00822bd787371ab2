"""From the cell matrices of a Bochner Laplacian to its eigenpairs: the pencil that each solver needs, and its memory.

==============  ====================================================================================================
``dense``       the assembled matrices
``direct``      the cell matrices as they are, with a factor of their Schur complement on the edges
``iterative``   sparse complex matrices, with the vertex patches and the coarse space of :mod:`.preconditioner`
==============  ====================================================================================================

A surface in many parts gets a direct solver for each: see :mod:`.separate_parts`. Only the assembled matrices outlive a
call.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

import numpy as np

from .. import progress
from ..errors import SpectrumError
from ..progress import logger
from ..solvers import choice, memory
from ..solvers.eigen import Eigenpairs, lowest_eigenpairs
from ..solvers.options import Indefinite, merged_options
from ..solvers.pencil import Pencil
from ..spaces.condensation import Condensation
from ..spaces.edge_means import most_negative_eigenvalues
from .element_matrices import CellMatrices
from .preconditioner import split_pencil
from .separate_parts import merged_eigenpairs, separate_groups

PATIENCE = 60
"""Steps of LOBPCG that cost more than the direct solver, which then takes over."""
CELLS_PER_VALUE = 100
"""With fewer, the cheap inertia check of :mod:`..spaces.edge_means` seldom settles that no eigenvalue is missing."""


@contextmanager
def _freed(pencil: Pencil) -> Iterator[Pencil]:
    """Destroy the matrices after use. On several ranks, PETSc would hold them until its next garbage collection."""
    try:
        yield pencil
    finally:
        pencil.A.destroy()
        pencil.M.destroy()


class Eigenproblem:
    """The search for the lowest eigenpairs of one operator.

    :arg cells: its cell matrices.
    :arg free: which of the owned coefficients are unknowns.
    :arg count: how many eigenpairs are wanted.
    :arg solver_parameters: the user's options.
    :arg options_prefix: the prefix of further options in PETSc's database.
    :arg assembled: gives the assembled pencil, if a solver asks for it.
    """

    def __init__(
        self,
        cells: CellMatrices,
        free: np.ndarray,
        count: int,
        solver_parameters: dict,
        options_prefix: str | None,
        assembled: Callable[[], Pencil],
    ) -> None:
        self._cells = cells
        self._space = cells.space
        self._comm = cells.space.comm
        self._scale = 1 / cells.space.geometry.area
        self._free = free
        self._free_nodes = free[::2]  # the two coefficients of a node are free or fixed together
        self._count = count
        self._options = merged_options(solver_parameters, options_prefix)
        self._prefix = options_prefix
        self._assembled = assembled
        self._cell_count = self._comm.allreduce(len(cells.space.nodes))
        self._bytes = memory.estimates(self._cell_count, cells.space.degree, count)

    def solve(self, guesses: np.ndarray | None, residual: float, graded: bool) -> Eigenpairs:
        """Run the solver that :func:`choose_solver` names. The direct one takes over if the default iteration stalls.

        :arg guesses: a block near the lowest eigenvectors, for the direct solver.
        :arg residual: the relative residual to reach.
        :arg graded: whether the cells may be strongly graded or stretched.
        """
        unknowns = self._comm.allreduce(int(self._free.sum()))
        degree = self._space.degree
        direct_fits = memory.fits(self._bytes["direct"], self._comm)
        only_iterative_fits = not direct_fits and self._bytes["iterative"] < self._bytes["direct"]
        solver = choice.choose_solver(
            unknowns, self._count, self._options, self._cell_count, degree, graded, only_iterative_fits
        )
        if solver == "dense":
            memory.check_dense(unknowns, self._comm)
            return lowest_eigenpairs(self._assembled(), self._count, solver)
        requested = bool(self._options.keys() & {"solver", "eps_type"})
        if direct_fits and (solver == "direct" or not requested):
            if groups := separate_groups(self._space, self._free, self._count):
                progress.stage("assembling")
                return merged_eigenpairs(self._cells, self._free, groups, self._count, residual, self._direct_pencil)
        if solver == "direct":
            return self._direct(guesses, residual)
        if not direct_fits:
            return self._iterative("never", residual)

        try:
            if requested:
                return self._iterative("if needed", residual)
            # At degree 1, an inertia check would take a large share of the time and the memory.
            return self._iterative("always" if degree > 1 else "if needed", residual, {"eps_max_it": PATIENCE})
        except Indefinite:
            raise
        except SpectrumError as error:  # bad triangles can stall the iteration
            if requested:
                raise SpectrumError(f"{error}: choose the direct solver") from None
            if self._comm.rank == 0:
                logger.warning(f"the direct solver takes over, as the iterative one stopped: {error}")
        return self._direct(guesses, residual)

    def _direct(self, guesses: np.ndarray | None, residual: float) -> Eigenpairs:
        self._check_memory("direct", "iterative")
        progress.stage("assembling")
        with self._direct_pencil(self._condensation()) as pencil:
            if self._cell_count >= CELLS_PER_VALUE * self._count:
                pencil.most_below = self._most_below
            return lowest_eigenpairs(pencil, self._count, "direct", guesses=guesses, residual=residual)

    def _direct_pencil(self, condensation: Condensation) -> AbstractContextManager[Pencil]:
        A, M = condensation.shells()
        settings = self._scale, self._options, self._prefix, self._space.oriented
        return _freed(Pencil(A, M, *settings, condensation=condensation))

    def _iterative(self, inertia: str, residual: float, defaults: dict | None = None) -> Eigenpairs:
        self._check_memory("iterative", "direct")
        if self._options.get("st_pc_type", "mg") != "mg":  # the user's PETSc preconditioner, with no ``defaults``
            return lowest_eigenpairs(self._assembled(), self._count, "iterative", inertia, residual=residual)
        progress.stage("assembling")
        A, M, splitting = split_pencil(self._cells, self._free, self._scale, self._options)
        options = (defaults or {}) | self._options
        pencil = Pencil(A, M, self._scale, options, self._prefix, self._space.oriented, splitting, self._condensation())
        pencil.most_below = self._most_below
        with _freed(pencil):
            return lowest_eigenpairs(pencil, self._count, "iterative", inertia, residual=residual)

    def _check_memory(self, solver: str, other: str) -> None:
        possible = self._bytes[other] < memory.available(self._comm)
        advice = f"choose the {other} solver" if possible else "lower the degree or the number of triangles"
        memory.check(self._bytes[solver], self._comm, advice)

    def _condensation(self) -> Condensation:
        space = self._space
        return Condensation(
            space.gluing, space.edge_nodes.size, self._free_nodes, self._cells.stiffness, self._cells.mass
        )

    def _most_below(self, value: float) -> int:
        """An upper bound on the number of eigenvalues below a value."""
        K = self._cells.mass() * -value
        K += self._cells.stiffness()
        return most_negative_eigenvalues(self._space, self._free_nodes, K)
