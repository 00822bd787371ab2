"""The smoother of the iterative solver: block Gauss-Seidel on the patch of nodes around each vertex."""

import numpy as np

from .complex_matrix import ComplexMatrix, Entries, Rim, rim_of
from .gauss_seidel import GaussSeidel
from .multigrid import factored
from .parallel import Sharing, first_number
from .tangent_space import TangentSpace

MAX_VALENCE = 12
"""Around a vertex with more cells, a patch's inverse is much larger than its factor."""


class Patches:
    """The free nodes, numbered anew so that those nearest to each vertex lie together in memory.

    A patch is small if it has few cells, and one rank owns all their nodes. The nodes of the others come last.

    :arg nodes: the nodes of each cell.
    :arg free: which of the owned nodes to number.
    :arg signs: for each corner of each cell, -1 if it is mirrored against its vertex.
    """

    def __init__(self, space: TangentSpace, nodes: Sharing, free: np.ndarray, signs: np.ndarray) -> None:
        comm, vertices = space.comm, space.geometry.vertices
        local = space.nodes - first_number(comm, space.owned)
        stray = np.any((local < 0) | (local >= space.owned), axis=1, keepdims=True)
        last = comm.allreduce(vertices.owned)
        labels = np.where(vertices.sum(1 + MAX_VALENCE * stray) <= MAX_VALENCE, vertices.numbers, last)
        nearest = space.element.nodes.coordinates().round(9).argmax(axis=1)
        choices = 2.0 * labels[:, nearest] + (space.signs != signs[:, nearest])
        labels, mirrored = np.divmod(nodes.reduce(choices, maximum=True)[free].astype(np.int64), 2)

        order = np.argsort(labels, kind="stable")
        self.places = np.empty(len(order), dtype=np.int32)
        """The new local number of each free node."""
        self.places[order] = np.arange(len(order))
        numbers = np.full(space.owned, -1)
        numbers[free] = first_number(comm, len(order)) + self.places
        self.numbers = nodes.read(numbers).astype(np.int32)
        """The new global number of each node of each cell, or -1."""
        self.sizes = np.unique(labels[labels < last], return_counts=True)[1]
        """Those of the small patches."""
        self.signs = 1 - 2 * mirrored[order]


class PatchSmoother:
    """Small patches are inverted. All others form one more block, which PETSc factors.

    Each solve is exact, so no error grows in energy, on any mesh and any number of ranks.

    :arg entries: those of A, with a square matrix per cell.
    """

    def __init__(self, A: ComplexMatrix, entries: Entries, patches: Patches) -> None:
        self._sweep = GaussSeidel(A, patches.sizes, patches.signs)
        local = patches.numbers - first_number(A.comm, A.owned[0])
        rest = (patches.numbers >= 0) & ((local < 0) | (local >= patches.sizes.sum()))
        cells = np.flatnonzero(rest.any(axis=1))
        entries, rest = Entries(*(array[cells] for array in entries)), rest[cells]
        kept = entries.present() & rest[:, :, None]
        self._rim = rim_of(A.comm, A.owned, entries.where(kept))
        if self._rim:
            self._solve_rim = factored(Rim(A.comm, A.owned, entries.where(kept & rest[:, None, :])).matrix)

    def __call__(self, loads: np.ndarray, x: np.ndarray) -> None:
        """Two sweeps through the small patches. One solve for the others, between them, is enough."""
        self._sweep(loads, x)
        if self._rim:
            step = loads[self._rim.rows] - self._rim.product(x)
            self._solve_rim(step, step)
            x[self._rim.rows] += step
        self._sweep(loads, x)
