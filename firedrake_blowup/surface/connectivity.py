"""How triangles join: their edges, the fans around their vertices, their parts and their orientation."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

NEXT, PREVIOUS = np.array([1, 2, 0]), np.array([2, 0, 1])
"""The corner after and the corner before each corner of a triangle. Side i runs from NEXT[i] to PREVIOUS[i]."""


def classes(size: int, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The equivalence classes of ``size`` things, in which each ``a[i]`` is equivalent to ``b[i]``.

    :returns: the class of each thing, counted from 0. Shape (size,).
    """
    graph = sparse.coo_array((np.ones(a.size, dtype=bool), (a.ravel(), b.ravel())), shape=(size, size))
    return connected_components(graph, directed=False)[1].astype(np.int64)


class Connectivity:
    """The edges of a set of triangles, which need not be a manifold.

    Corner 3 c + i is vertex i of triangle c, and side 3 c + i is the edge opposite that corner.

    :arg faces: the vertices of each triangle. Shape (triangles, 3).
    """

    def __init__(self, faces: np.ndarray) -> None:
        self.faces = faces
        tails, heads = faces[:, NEXT].ravel(), faces[:, PREVIOUS].ravel()
        low, high = np.minimum(tails, heads), np.maximum(tails, heads)
        keys = low * (faces.max(initial=0) + 1) + high
        order = np.argsort(keys, kind="stable")
        starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        self.edges = np.column_stack([low[order[starts]], high[order[starts]]])
        """The two vertices of each edge, the lower first. Shape (edges, 2)."""
        self.valence = np.diff(starts, append=len(keys))
        """The number of triangles on each edge. Shape (edges,)."""
        self._order = order
        self.twins = order[starts[self.valence == 2] + np.array([[0], [1]])]
        """The two sides of each edge that has two. Shape (2, interior edges)."""
        self.clash = tails[self.twins[0]] == tails[self.twins[1]]
        """Whether the twins run the same way, as between triangles of opposite winding. Shape (interior edges,)."""

    @property
    def boundary_edges(self) -> np.ndarray:
        """The rows of ``edges`` that have one triangle."""
        return self.edges[self.valence == 1]

    @property
    def side_edges(self) -> np.ndarray:
        """The edge that each side is. Shape (triangles, 3)."""
        return np.repeat(np.arange(len(self.edges)), self.valence)[np.argsort(self._order)].reshape(-1, 3)

    @property
    def side_valences(self) -> np.ndarray:
        """The number of triangles on each side. Shape (triangles, 3)."""
        return self.valence[self.side_edges]

    @cached_property
    def fans(self) -> np.ndarray:
        """The fan of each corner: the corners at one vertex that interior edges join. Shape (triangles, 3).

        A vertex of a manifold has one fan, and a pinched vertex has several.
        """
        return self.fans_across(np.ones(len(self.clash), dtype=bool))

    def fans_across(self, joined: np.ndarray) -> np.ndarray:
        """The fan of each corner, if only some edges join corners.

        :arg joined: whether each pair of ``twins`` does. Shape (interior edges,).
        :returns: a label for each corner. Shape (triangles, 3).
        """
        twins = self.twins[:, joined]
        tails, heads = (twins - twins % 3 + end[twins % 3] for end in (NEXT, PREVIOUS))
        others = np.where(self.clash[joined], [tails[1], heads[1]], [heads[1], tails[1]])
        return classes(self.faces.size, np.array([tails[0], heads[0]]), others).reshape(-1, 3)

    @cached_property
    def _sheets(self) -> np.ndarray:
        """The parts of the orientation double cover that hold each triangle's front and back. Shape (2, triangles).

        In that cover, 2 c is the front of triangle c and 2 c + 1 its back. A clash joins a front to a back.
        """
        if not self.clash.any():
            return 2 * classes(len(self.faces), *(self.twins // 3)) + np.array([[0], [1]])
        a, b = 2 * (self.twins // 3)
        labels = classes(2 * len(self.faces), np.array([a, a + 1]), np.array([b + self.clash, b + ~self.clash]))
        return labels.reshape(-1, 2).T

    @cached_property
    def parts(self) -> np.ndarray:
        """The connected part of each triangle, counted from 0."""
        return np.unique(self._sheets.min(axis=0), return_inverse=True)[1]

    @cached_property
    def winding(self) -> np.ndarray:
        """For each triangle, +1 if it winds as most of its part does, -1 if not, and 0 in a non-orientable part."""
        side = np.sign(self._sheets[1] - self._sheets[0])
        return side * np.where(np.bincount(self.parts, side) < 0, -1, 1)[self.parts]
