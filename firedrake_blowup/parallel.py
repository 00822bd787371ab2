"""What the ranks do together: sharing errors, freeing memory, and exchanging the values of cells.

Every function here is collective. "Owned" entries are those of this rank, without its halo.
"""

from __future__ import annotations

import pickle
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import numpy as np
from firedrake import Function
from firedrake.functionspaceimpl import WithGeometry
from firedrake.petsc import PETSc
from mpi4py import MPI
from mpi4py.util import pkl5

from .internals import cell_nodes, global_cell_nodes

T = TypeVar("T")

PATIENCE = 60
"""Seconds that a rank with an error waits for the others, before it takes them to be waiting for it."""


@contextmanager
def shared_errors(comm: MPI.Comm) -> Iterator[None]:
    """Make an error that one rank raises inside the block leave the block on every rank. Collective.

    The ranks meet at the end of the block. If any has failed, all raise the error of the lowest such rank, so that
    an ``except`` outside takes the same branch everywhere. If the others cannot get there, as they wait for the
    failed rank in a collective call, that rank prints its error after ``PATIENCE`` and aborts the job.
    """
    if comm.size == 1:
        yield
        return
    meeting = comm.Dup()  # on which no message can be mistaken for one of the work inside
    failure = None
    try:
        yield
    except Exception as error:
        failure = error
    arrival = meeting.Ibarrier()
    deadline = time.monotonic() + PATIENCE
    while failure is not None and not arrival.Test():
        if time.monotonic() > deadline:
            traceback.print_exception(failure)
            print(f"rank {comm.rank} failed alone, and the others wait for it: aborting", file=sys.stderr, flush=True)
            comm.Abort(1)
        time.sleep(0.001)
    arrival.Wait()
    failures = meeting.allgather(None if failure is None else _sendable(failure))
    meeting.Free()
    for rank, found in enumerate(failures):
        if found is not None:
            raise failure if failure is not None and rank == comm.rank else found


def _sendable(error: Exception) -> Exception:
    """An error, or if pickle cannot rebuild it, its message in the nearest built-in class that takes one."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        kinds = MemoryError, OSError, ValueError, TypeError
        return next((kind for kind in kinds if isinstance(error, kind)), RuntimeError)(str(error))


def on_root(comm: MPI.Comm, task: Callable[[], T]) -> T:
    """Run a task on rank 0. Every rank gets its result, or raises its error, so that none is left waiting."""
    if comm.size == 1:
        return task()
    with shared_errors(comm):
        result = pickle.dumps(task(), pickle.HIGHEST_PROTOCOL) if comm.rank == 0 else b""
    return pickle.loads(pkl5.Intracomm(comm).bcast(result))


def gathered(comm: MPI.Comm, array: np.ndarray) -> np.ndarray:
    """The rows of an array from all ranks in their order, on every rank. MPI's own counts would end at 2 GiB."""
    return array if comm.size == 1 else np.concatenate(pkl5.Intracomm(comm).allgather(array))


def free_unused(comm: MPI.Comm) -> None:
    """Destroy the PETSc objects that Python has dropped on all ranks. Collective.

    On several ranks PETSc only sets such an object aside, since destroying it is collective.
    """
    if comm.size > 1:
        PETSc.garbage_cleanup(comm)


def count(comm: MPI.Comm, condition: np.ndarray) -> int:
    """The number of true entries in an array, summed over the ranks."""
    return comm.allreduce(int(np.count_nonzero(condition)))


def first_number(comm: MPI.Comm, owned: int) -> int:
    """The global number of this rank's first item, when each rank in turn numbers its ``owned`` items."""
    return sum(comm.allgather(owned)[: comm.rank])


def sparse_matrix(
    comm: MPI.Comm, owned: tuple[int, int], rows: np.ndarray, columns: np.ndarray, values: np.ndarray | float
) -> PETSc.Mat:
    """Sum triplets into a PETSc matrix. Zeros, and triplets with a negative index, are left out.

    :arg owned: how many rows and columns this rank owns.
    :arg rows: global row numbers, which are broadcast against ``columns`` and ``values``.
    """
    rows, columns, values = np.broadcast_arrays(rows, columns, values)
    kept = (values != 0) & (rows >= 0) & (columns >= 0)
    matrix = PETSc.Mat().create(comm)
    matrix.setSizes([(size, None) for size in owned])
    matrix.setType("aij")
    matrix.setPreallocationCOO(rows[kept].astype(PETSc.IntType), columns[kept].astype(PETSc.IntType))
    matrix.setValuesCOO(values[kept].astype(float))
    result = PETSc.Mat().createAIJ(matrix.getSizes(), csr=matrix.getValuesCSR(), comm=comm)
    matrix.destroy()  # with its record of the triplets, which a copy would keep alive
    return result


class Sharing:
    """Scatters and gathers between the entries of a distributed vector and an array of slots on each rank.

    Typically an entry is a vertex or a node, and it has a slot in each cell around it.

    :arg numbers: the global number of each slot's entry, in an array of any shape.
    :arg owned: how many entries this rank owns.
    """

    def __init__(self, comm: MPI.Comm, numbers: np.ndarray, owned: int) -> None:
        self.comm = comm
        self.numbers = numbers
        self.owned = owned
        self._entries = PETSc.Vec().createMPI((owned, None), comm=comm)
        self._slots = PETSc.Vec().createSeq(numbers.size)
        indices = PETSc.IS().createGeneral(numbers.ravel().astype(PETSc.IntType), comm=MPI.COMM_SELF)
        self._scatter = PETSc.Scatter().create(self._entries, indices, self._slots, None)
        indices.destroy()

    def destroy(self) -> None:
        """Free the memory now. On several ranks, PETSc would keep it until its next garbage collection."""
        for part in (self._scatter, self._slots, self._entries):
            part.destroy()

    @classmethod
    def of_nodes(cls, V: WithGeometry) -> Sharing:
        """The nodes of a function space, with a slot for each node of each owned cell. Shape (cells, nodes)."""
        return cls(V.comm, *global_cell_nodes(V))

    def read(self, entries: np.ndarray) -> np.ndarray:
        """Fill the slots from the owned entries of all ranks."""
        self._entries.array[:] = entries
        self._scatter.scatter(self._entries, self._slots)
        return self._slots.array_r.reshape(self.numbers.shape).copy()

    def reduce(self, values: np.ndarray | float, maximum: bool = False) -> np.ndarray:
        """For each owned entry, the sum (or the maximum) over its slots."""
        self._slots.array.reshape(self.numbers.shape)[...] = values
        self._entries.set(-np.inf if maximum else 0)
        mode = PETSc.InsertMode.MAX_VALUES if maximum else PETSc.InsertMode.ADD_VALUES
        self._scatter.scatter(self._slots, self._entries, mode, PETSc.ScatterMode.REVERSE)
        return self._entries.array_r.copy()

    def sum(self, values: np.ndarray | float) -> np.ndarray:
        """For each slot, the sum over the slots that share its entry."""
        return self.read(self.reduce(values))

    def renumbered(self, kept: np.ndarray) -> np.ndarray:
        """For each slot, its entry's global number once only the ``kept`` owned entries remain, or else -1."""
        return self.read(np.where(kept, first_number(self.comm, int(kept.sum())) + np.cumsum(kept) - 1, -1)).astype(
            np.int32
        )

    def leaders(self, seed: int | None = None) -> np.ndarray:
        """Mark one slot of each entry: the last, or with a seed a random one."""
        rank = first_number(self.comm, self.numbers.size) + np.arange(self.numbers.size).reshape(self.numbers.shape)
        if seed is not None:
            rank += np.random.default_rng([seed, self.comm.rank]).integers(1024, size=rank.shape) << 40
        return self.read(self.reduce(rank, maximum=True)) == rank


def from_cells(V: WithGeometry, values: np.ndarray) -> Function:
    """The Function of V with given values at the nodes of each owned cell.

    :arg values: shape (cells, nodes), then that of a value. Cells must agree on the nodes that they share.
    """
    function = Function(V)
    if V.comm.size == 1:
        function.dat.data_wo[cell_nodes(V)] = values
    else:
        nodes = Sharing.of_nodes(V)
        for component in np.ndindex(values.shape[2:]):
            function.dat.data[:, *component] = nodes.reduce(values[:, :, *component], maximum=True)
    return function
