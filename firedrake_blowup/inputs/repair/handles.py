"""Handles of the size of one voxel, which marching cubes makes where a mask is thin.

Each adds the curvature -4 pi within a cell or two. Its waist is a loop of four edges that bounds no region.
Such a loop is told by a random cocycle: a word of bits on each edge, such that the words around each triangle cancel.
Those around a loop then cancel only if it bounds. The cocycle is free on the edges that a spanning tree of the vertices
and one of the triangles both leave out (Eppstein, Dynamic generators of topologically embedded graphs, 2003).
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order, minimum_spanning_tree

from ...surface.connectivity import Connectivity, classes


def _forest(ends: np.ndarray, numbers: np.ndarray) -> sparse.coo_array:
    """A spanning forest of the edges with some ``numbers``, among all with these ``ends``. It holds the numbers + 1."""
    numbers = numbers[np.unique(np.sort(ends[numbers]) @ (ends.max() + 1, 1), return_index=True)[1]]
    graph = sparse.csr_array((numbers + 1.0, tuple(ends[numbers].T)), shape=(ends.max() + 1,) * 2)
    return minimum_spanning_tree(graph).tocoo()


def _cocycle(connectivity: Connectivity) -> np.ndarray:
    """A word for each edge of a manifold, whose holes count as filled."""
    edges, count = connectivity.edges, len(connectivity.faces)
    holes = classes(edges.max() + 1, *connectivity.boundary_edges.T)
    beside = np.column_stack([np.zeros(len(edges), dtype=int), count + holes[edges[:, 0]]])
    beside[connectivity.side_edges, 0] = np.arange(count)[:, None]
    beside[connectivity.valence == 2] = connectivity.twins.T // 3
    others = np.setdiff1d(np.arange(len(edges)), _forest(edges, np.arange(len(edges))).data - 1)
    dual = _forest(beside, others)
    free = np.setdiff1d(others, dual.data - 1)
    words = np.zeros(len(edges), dtype=np.int64)
    if not len(free):
        return words
    words[free] = np.random.default_rng(0).integers(1, 2**62, len(free))
    sums = np.zeros(dual.shape[0], dtype=np.int64)
    np.bitwise_xor.at(sums, beside[free], words[free, None])
    links = sparse.csr_array(dual + dual.T)
    for root in beside[free[np.unique(connectivity.parts[beside[free, 0]], return_index=True)[1]], 0]:
        order, parents = depth_first_order(links, root, directed=False)
        children = order[:0:-1]
        for child, parent in zip(children.tolist(), parents[children].tolist()):
            sums[parent] ^= sums[child]
        words[links[children, parents[children]].astype(int) - 1] = sums[children]
    return words


def waists(connectivity: Connectivity) -> np.ndarray:
    """Find loops of four edges around the handles of a manifold, no two of which touch. Shape (loops, 4)."""
    words = _cocycle(connectivity)
    if not words.any():
        return np.empty((0, 4), dtype=int)
    middles, ends = np.vstack([connectivity.edges, connectivity.edges[:, ::-1]]).T
    incidence = sparse.csr_array((np.ones(len(middles)), (np.arange(len(middles)), middles)))
    first, second = (incidence @ incidence.T).nonzero()  # the paths of two edges
    first, second = first[ends[first] < ends[second]], second[ends[first] < ends[second]]
    paths = np.column_stack(
        [ends[first], middles[first], ends[second], np.tile(words, 2)[first] ^ np.tile(words, 2)[second]]
    )
    paths = paths[np.lexsort(paths.T[[0, 2]])]
    closing = np.flatnonzero(np.all(paths[1:, [0, 2]] == paths[:-1, [0, 2]], axis=1) & (paths[1:, 3] != paths[:-1, 3]))
    loops = []
    used: set[int] = set()
    classes_met = set()
    for (a, m, b, word), (_, n, _, other) in zip(paths[closing].tolist(), paths[closing + 1].tolist()):
        if used.isdisjoint([a, m, b, n]) and word ^ other not in classes_met:  # a second cut would part a piece
            loops.append([a, m, b, n])
            used.update([a, m, b, n])
            classes_met.add(word ^ other)
    return np.array(loops, dtype=int).reshape(-1, 4)
