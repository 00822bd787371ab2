"""The smoother of the iterative solver: a Jacobi step on the patch of nodes around each vertex."""

import numpy as np

from .complex_matrix import ComplexMatrix, Entries, rim_of
from .multigrid import factored
from .parallel import Sharing, first_number

MAX_VALENCE = 12
"""Around a vertex with more cells, a patch's inverse is much larger than its factor."""
WEIGHTS = 0.5, 1.0
"""Two Jacobi steps with these weights let no error grow where A <= 3 D, so the cycle is definite on any mesh."""


def _inverses(labels: np.ndarray, signs: np.ndarray, entries: Entries) -> Entries:
    """The inverse of a local matrix that only joins nodes with the same label. Each block is complex for the signs."""
    nodes = np.flatnonzero(np.bincount(entries.rows, minlength=len(labels)))
    sizes = np.bincount(labels[nodes])[labels[nodes]]
    order = np.argsort(sizes * (labels.max(initial=0) + 1) + labels[nodes], kind="stable")
    nodes, sizes = nodes[order], sizes[order]

    # The dense blocks follow one another in one array, from the smallest up.
    starts, places = np.empty((2, len(labels)), dtype=np.int64)
    starts[nodes] = np.cumsum(sizes) - sizes
    places[nodes] = (np.arange(len(nodes)) - np.searchsorted(sizes, sizes)) % sizes
    values, columns = np.zeros(sizes.sum(), dtype=complex), np.empty(sizes.sum(), dtype=np.int32)
    np.conjugate(entries.values, out=entries.values, where=signs[entries.rows] < 0)
    np.add.at(values, starts[entries.rows] + places[entries.columns], entries.values)
    for size in np.unique(sizes):
        members = nodes[sizes == size].reshape(-1, 1, size)
        span = slice(starts[members[0, 0, 0]], starts[members[-1, 0, -1]] + size)
        values[span] = np.linalg.inv(values[span].reshape(-1, size, size)).ravel()
        columns[span].reshape(-1, size, size)[:] = members
    rows = nodes.astype(np.int32).repeat(sizes)
    return Entries.between(rows, columns, values, signs[rows], signs[columns])


class PatchSolver:
    """Solves with the part D of A that lies within patches. Cell by cell, A <= 3 D.

    Small patches on one rank are inverted. PETSc factors the others.

    :arg entries: those of A, with a square matrix per cell.
    :arg owned: how many nodes this rank owns.
    :arg patches: the patch of each node of each cell. A cell meets at most three.
    :arg signs: one for each of those, such that an entry in a patch is mirrored just if its two signs differ.
    """

    def __init__(self, entries: Entries, owned: int, patches: Sharing, signs: np.ndarray) -> None:
        comm, nodes = patches.comm, entries.rows[..., 0]
        first = first_number(comm, owned)
        own = (nodes >= first) & (nodes < first + owned)
        labels = patches.numbers - first_number(comm, patches.owned)
        stray = ((nodes >= 0) & ~own) | (labels < 0) | (labels >= patches.owned)
        small = (patches.sum(stray) == 0) & (3 * patches.sum(1) <= MAX_VALENCE * nodes.shape[1])
        # Look only at the pairs of nodes that share a patch in some cell.
        i, j = np.nonzero([(labels == column[:, None]).any(axis=0) for column in labels.T])
        values = entries.values.reshape(len(nodes), nodes.shape[1] ** 2).take(i * nodes.shape[1] + j, axis=1)
        mirrored = signs.take(i, axis=1) != signs.take(j, axis=1)
        entries = Entries(nodes.take(i, axis=1), nodes.take(j, axis=1), values, mirrored)
        within, small = (labels.take(i, axis=1) == labels.take(j, axis=1)) & entries.present(), small.take(i, axis=1)

        self._rim = rim_of(comm, (owned, owned), entries.where(within & ~small))
        if self._rim:
            self._solve_rim = factored(self._rim.matrix)

        node_labels, node_signs = np.zeros(owned, dtype=np.int64), np.ones(owned, dtype=np.int8)
        node_labels[nodes[own] - first], node_signs[nodes[own] - first] = labels[own], signs[own]
        local = Entries(entries.rows - first, entries.columns - first, *entries[2:]).where(within & small)
        rows, columns, *rest = _inverses(node_labels, node_signs, local)
        self._inverse = ComplexMatrix(comm, (owned, owned), Entries(rows + first, columns + first, *rest))

    def __call__(self, loads: np.ndarray, out: np.ndarray, base: np.ndarray | None = None, *, weight: float) -> None:
        self._inverse(loads, out, base, weight)
        if self._rim:
            solved = loads[self._rim.rows]
            self._solve_rim(solved, solved)
            out[self._rim.rows] += weight * solved
