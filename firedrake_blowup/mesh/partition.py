"""Distributing the triangles before PETSc makes their edges, so that all ranks share that work.

The partition is by recursive bisection of the graph of the vertices, each time at the middle of its reverse
Cuthill-McKee order.
"""

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..internals import pushed
from ..surface.connectivity import NEXT


def _bisected(graph: csr_array, parts: int) -> np.ndarray:
    """An order of a graph's nodes that falls into ``parts`` equal runs, each of which is a compact region."""
    order = reverse_cuthill_mckee(graph, symmetric_mode=True) if graph.nnz else np.arange(graph.shape[0])
    if parts <= 2:
        return order
    halves = zip(np.split(order, [len(order) * (parts // 2) // parts]), (parts // 2, parts - parts // 2))
    return np.concatenate([half[_bisected(graph[half][:, half], share)] for half, share in halves])


def sweep(faces: np.ndarray, size: int, parts: int) -> tuple[np.ndarray, np.ndarray]:
    """Orders of the triangles and of the ``size`` vertices, in which ``parts`` equal runs have short interfaces."""
    edges = csr_array((np.ones(faces.size, bool), (faces.ravel(), faces[:, NEXT].ravel())), shape=(size, size))
    vertices = _bisected(edges + edges.T, parts)
    return np.argsort(np.argsort(vertices)[faces].min(axis=1), kind="stable"), vertices


def can_deal(cells: int, comm: MPI.Comm) -> bool:
    """Whether to use this partition: not if the user chose another, nor with a rank left empty, which crashes PETSc."""
    return 1 < comm.size <= cells and not PETSc.Options().hasName("petscpartitioner_type")


def distributed_plex(faces: np.ndarray, points: np.ndarray, comm: MPI.Comm) -> tuple[PETSc.DMPlex, np.ndarray]:
    """A plex with no overlap, and the input's numbers for its first points, which are the cells and the vertices."""
    cells, vertices = sweep(faces, len(points), comm.size) if comm.rank == 0 else np.empty((2, 0), int)
    ordered = np.argsort(vertices).astype(PETSc.IntType)[faces[cells]]
    plex = PETSc.DMPlex().createFromCellList(2, ordered, points[vertices], interpolate=False, comm=comm)
    plex.getPartitioner().setType("simple")
    numbers = pushed(plex.distribute(), np.concatenate([cells, vertices]), plex.getChart()[1])
    plex.interpolate()
    return plex, numbers
