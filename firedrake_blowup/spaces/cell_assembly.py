"""Summing the real, square matrices of cells into a sparse one."""

import numpy as np
from firedrake.petsc import PETSc

from ..parallel import Sharing


def summed(slots: Sharing, matrices: np.ndarray, kept: np.ndarray | None = None, half: bool = False) -> PETSc.Mat:
    """The global matrix. Collective.

    :arg slots: the unknowns of each cell.
    :arg matrices: of the shape (cells, unknowns, unknowns).
    :arg kept: which of the owned unknowns have a row and a column, or None for all.
    :arg half: whether to store only the upper triangle, of symmetric matrices.
    """
    numbers = (slots.numbers if kept is None else slots.renumbered(kept)).astype(PETSc.IntType)
    lengths = slots.reduce(numbers.shape[1])[slice(None) if kept is None else kept]
    owned = len(lengths)
    limits = owned, slots.comm.allreduce(owned) - owned
    room = tuple(np.minimum(lengths, limit).astype(PETSc.IntType) for limit in limits)
    A = PETSc.Mat()
    (A.createSBAIJ if half else A.createAIJ)([(owned, None)] * 2, 1, nnz=room if owned else (0, 0), comm=slots.comm)
    if half:
        A.setOption(PETSc.Mat.Option.IGNORE_LOWER_TRIANGULAR, True)
    A.setValuesRCV(numbers, numbers, matrices.reshape(len(numbers), numbers.shape[1] ** 2), addv=True)
    A.assemble()
    return A
