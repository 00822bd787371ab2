"""Distributed matrices on pairs (x, y), with each 2 x 2 block stored as one complex number.

A pair is the number x + i y. A block that turns and scales multiplies that number by its entry. A block that also
mirrors, as between two cells of opposite orientation, multiplies x - i y.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy.sparse import csr_array, vstack

from ..parallel import Sharing, first_number, sparse_matrix
from .sparse_product import SparseProduct

NEGLIGIBLE = 1e-12
"""The plain or the mirrored part of a block is a rounding error, if it is at most this share of the other."""


def real_blocks(z: np.ndarray, row_signs: np.ndarray, column_signs: np.ndarray) -> np.ndarray:
    """Write complex matrices, which act on the numbers x + i sign y, as real ones on the pairs (x, y).

    :arg z: the matrices, of shape (..., m, n).
    :arg row_signs: the signs of the results, of shape (..., m).
    :arg column_signs: the signs of the arguments, of shape (..., n).
    :returns: an array of shape (..., m, 2, n, 2).
    """
    rows = row_signs[..., :, None].astype(float)
    columns = column_signs[..., None, :].astype(float)
    blocks = np.empty((*z.shape[:-1], 2, z.shape[-1], 2))
    blocks[..., 0, :, 0] = z.real
    blocks[..., 0, :, 1] = z.imag * -columns
    blocks[..., 1, :, 0] = z.imag * rows
    blocks[..., 1, :, 1] = z.real * (rows * columns)
    return blocks


def gathered_matrix(A: PETSc.Mat) -> csr_array:
    """A copy of a whole AIJ matrix, on every rank."""
    rows = csr_array(A.getValuesCSR()[::-1], shape=(A.getLocalSize()[0], A.getSize()[1]))
    return vstack(A.comm.tompi4py().allgather(rows), format="csr")


class Entries(NamedTuple):
    """The entries of a sparse matrix on pairs, as four arrays that broadcast together.

    Rows and columns are global numbers of pairs. Entries with a negative one are left out, and repeats add up.
    """

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    mirrored: np.ndarray

    @classmethod
    def between(
        cls, rows: np.ndarray, columns: np.ndarray, z: np.ndarray, row_signs: np.ndarray, column_signs: np.ndarray
    ) -> Entries:
        """Make entries of the numbers z, which act as in :func:`real_blocks` and are overwritten."""
        np.conjugate(z, out=z, where=row_signs < 0)
        return cls(rows, columns, z, row_signs != column_signs)

    def transposed(self) -> Entries:
        """The entries of the transposed real matrix."""
        return Entries(self.columns, self.rows, np.where(self.mirrored, self.values, self.values.conj()), self.mirrored)

    def where(self, kept: np.ndarray) -> Entries:
        """A flat list of the entries that a boolean array marks."""
        if kept.all():
            return Entries(*(array.reshape(-1) for array in np.broadcast_arrays(*self)))
        if not kept.any():
            return Entries(*(np.empty(0, array.dtype) for array in self))
        kept, *arrays = np.broadcast_arrays(kept, *self)
        few = 8 * np.count_nonzero(kept) < kept.size  # then indices are faster than a mask
        index = np.unravel_index(np.flatnonzero(kept), kept.shape) if few else kept
        return Entries(*(array[index] for array in arrays))

    def in_cells(self, cells: np.ndarray) -> Entries:
        """The entries of some cells, from arrays whose first axis runs over the cells."""
        return Entries(*(array[cells] for array in self))

    def present(self) -> np.ndarray:
        """Which entries have both a row and a column."""
        return (self.rows >= 0) & (self.columns >= 0)

    def matrix(self, comm: MPI.Comm, owned: tuple[int, int]) -> PETSc.Mat:
        """Sum a flat list into a real AIJ matrix, of which this rank has ``owned`` pairs of rows and of columns."""
        rows, columns = (2 * numbers[:, None] + np.arange(2) for numbers in self[:2])
        blocks = real_blocks(self.values[:, None, None], np.ones(1), 1 - 2 * self.mirrored[:, None])[:, 0, :, 0]
        return sparse_matrix(comm, (2 * owned[0], 2 * owned[1]), rows[..., None], columns[:, None], blocks)


def _used(comm: MPI.Comm, numbers: np.ndarray, owned: int) -> tuple[np.ndarray, np.ndarray]:
    """Find the owned pairs that occur in the ``numbers`` of any rank, and renumber ``numbers`` among just those."""
    sharing = Sharing(comm, numbers, owned)
    used = sharing.reduce(1) > 0
    numbers = sharing.renumbered(used)
    sharing.destroy()
    return np.flatnonzero(used), numbers


class InterfaceMatrix:
    """A few entries on any ranks, as a real PETSc matrix on just the ``rows`` and ``columns`` that they touch."""

    def __init__(self, comm: MPI.Comm, owned: tuple[int, int], entries: Entries) -> None:
        self.rows, rows = _used(comm, entries.rows, owned[0])
        self.columns, columns = _used(comm, entries.columns, owned[1])
        self.matrix = Entries(rows, columns, *entries[2:]).matrix(comm, (len(self.rows), len(self.columns)))
        self._blocks: dict[int, tuple[PETSc.Mat, PETSc.Mat]] = {}

    def product(self, x: np.ndarray) -> np.ndarray:
        """Multiply by a block of all the owned pairs, and return the touched ``rows`` of the result."""
        if (width := x.shape[1]) not in self._blocks:
            given = PETSc.Mat().createDense((self.matrix.getSizes()[1], (None, width)), comm=self.matrix.comm)
            given.assemble()
            self._blocks[width] = given, self.matrix.matMult(given)
        given, result = self._blocks[width]
        if len(self.columns):
            given.getDenseArray().T.view(complex)[:] = x[self.columns].T
        self.matrix.matMult(given, result)
        return result.getDenseArray(readonly=True).T.copy().view(complex).T


def interface_matrix(comm: MPI.Comm, owned: tuple[int, int], entries: Entries) -> InterfaceMatrix | None:
    """The :class:`InterfaceMatrix` of a flat list of entries, or None if no rank has any."""
    return InterfaceMatrix(comm, owned, entries) if comm.allreduce(len(entries.rows)) else None


def _local(comm: MPI.Comm, numbers: np.ndarray, owned: int) -> np.ndarray:
    """Turn global numbers into local ones. Those of other ranks, and negative ones, all become ``owned``."""
    numbers = numbers - first_number(comm, owned)
    return np.where((numbers >= 0) & (numbers < owned), numbers, owned).astype(np.int32, copy=False)


def _summed(entries: Entries, shape: tuple[int, int]) -> csr_array:
    """Sum local entries. The row and the column just past the shape are dropped, which is cheaper afterwards."""
    matrix = csr_array((entries.values, entries[:2]), shape=(shape[0] + 1, shape[1] + 1))
    if (past := matrix.indices == shape[1]).any():
        matrix.data[past] = 0
        matrix.eliminate_zeros()
    # Without a copy, the arrays would keep the room of the entries before the sum.
    return csr_array((matrix.data, matrix.indices, matrix.indptr[:-1]), shape=shape, copy=True)


class Shell(ABC):
    """A matrix on pairs that multiplies complex blocks. This rank has ``owned`` of its rows and columns."""

    comm: MPI.Comm
    owned: tuple[int, int]

    @abstractmethod
    def __call__(self, x: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Fill ``out`` with the product, and return it. The further arguments of :class:`SparseProduct` apply."""

    @abstractmethod
    def diagonal(self) -> np.ndarray:
        """The diagonal, as far as this rank's own cells add to it. That is enough for rounding bounds."""

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """PETSc's ``MatMult``."""
        self(x.array_r.view(complex)[:, None], y.array.view(complex)[:, None])

    def getDiagonal(self, _: PETSc.Mat, diagonal: PETSc.Vec) -> None:
        """PETSc's ``MatGetDiagonal``."""
        diagonal.array[:] = self.diagonal().repeat(2)

    def shell(self) -> PETSc.Mat:
        """Wrap the matrix as a real PETSc one of twice the size."""
        return PETSc.Mat().createPython([(2 * size, None) for size in self.owned], self, self.comm)


class ComplexMatrix(Shell):
    """A sparse matrix on pairs.

    Each rank multiplies by the ``plain`` and the ``mirrored`` entries among its own pairs, and PETSc by the rest.

    :arg like: a matrix whose indices to share, if they turn out to be the same.
    """

    def __init__(
        self, comm: MPI.Comm, owned: tuple[int, int], entries: Entries, like: ComplexMatrix | None = None
    ) -> None:
        self.comm = comm
        self.owned = owned
        rows, columns = (_local(comm, numbers, size) for numbers, size in zip(entries, owned))
        local = Entries(rows, columns, *entries[2:])
        self._between_ranks = None
        if comm.size > 1:
            away = rows == owned[0], columns == owned[1]
            if entries.values.ndim == 3:  # a matrix for each cell, and few cells touch another rank
                cells = np.flatnonzero(away[0].any(axis=(1, 2)) | away[1].any(axis=(1, 2)))
                entries = entries.in_cells(cells)
                away = away[0][cells], away[1][cells]
            self._between_ranks = interface_matrix(comm, owned, entries.where(entries.present() & (away[0] | away[1])))
        self.plain, self.mirrored = (_summed(local.where(kind), owned) for kind in (~local.mirrored, local.mirrored))
        if like and all(np.array_equal(getattr(self.plain, n), getattr(like.plain, n)) for n in ("indptr", "indices")):
            self.plain.indptr, self.plain.indices = like.plain.indptr, like.plain.indices
        self._times_plain = SparseProduct(self.plain)
        self._times_mirrored = SparseProduct(self.mirrored) if self.mirrored.nnz else None

    @classmethod
    def of(cls, matrix: PETSc.Mat, transposed: bool = False) -> ComplexMatrix:
        """Convert a real AIJ matrix, or its transpose.

        A block with the columns u and v, as complex numbers, is the plain entry (u - i v) / 2 plus the mirrored entry
        (u + i v) / 2. Mostly one of the two is only a rounding error, and is dropped.
        """
        comm = matrix.comm.tompi4py()
        (rows, _), (columns, size) = matrix.getSizes()
        blocks = csr_array(matrix.getValuesCSR()[::-1], shape=(rows, size)).tobsr((2, 2))
        u, v = (blocks.data[:, 0] + 1j * blocks.data[:, 1]).T
        values = np.stack([u - 1j * v, u + 1j * v]) / 2
        numbers = first_number(comm, rows // 2) + np.arange(rows // 2, dtype=np.int32).repeat(np.diff(blocks.indptr))
        significant = abs(values) > NEGLIGIBLE * abs(values[::-1])
        entries = Entries(numbers, blocks.indices, values, np.array([[False], [True]])).where(significant)
        if transposed:
            return cls(comm, (columns // 2, rows // 2), entries.transposed())
        return cls(comm, (rows // 2, columns // 2), entries)

    def __call__(
        self,
        x: np.ndarray,
        out: np.ndarray,
        base: np.ndarray | None = None,
        factor: float = 1,
        weights: np.ndarray | float = 1,
    ) -> np.ndarray:
        self._times_plain(x, out, base, factor, weights)
        if self._times_mirrored:
            self._times_mirrored(x.conj(), out, out, factor)
        if self._between_ranks:
            out[self._between_ranks.rows] += factor * self._between_ranks.product(x)
        return out

    def diagonal(self) -> np.ndarray:
        return self.plain.diagonal().real
