"""Closed 1-forms that are no gradients: a basis of the first cohomology of a triangulation, with a short support.

A spanning forest of the triangles grows from the boundary, or from one triangle of a closed part. A spanning forest of
the vertices takes edges that the first does not cross. Each edge in neither closes a path of triangles: from boundary
to boundary, or around a handle. The form is 1 on each edge that this path crosses, and 0 on all others.
See D. Eppstein, "Dynamic generators of topologically embedded graphs", SODA 2003.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from .connectivity import NEXT, PREVIOUS, Connectivity

BOUNDARY = ROOT = -1


def cocycles(connectivity: Connectivity) -> sparse.csr_array:
    """Compute the basis, for a manifold that need not be connected or orientable.

    :returns: the integral of each form along each side, from corner NEXT to PREVIOUS. Shape (3 triangles, forms).
    """
    faces = connectivity.faces
    edges = connectivity.side_edges.ravel()
    signs = np.where(faces[:, NEXT] < faces[:, PREVIOUS], 1, -1).ravel()  # of each side against its edge
    twins = np.full(faces.size, BOUNDARY)
    twins[connectivity.twins] = connectivity.twins[::-1]
    exits = _exits(connectivity, twins)
    generators = _cycle_closing(connectivity.edges, crossed=edges[exits[exits != ROOT]])

    # A form that is 1 on its generator circulates around the triangles there. Each passes that on through its exit.
    form_of = np.full(len(connectivity.edges), -1)
    form_of[generators] = np.arange(len(generators))
    sides = np.flatnonzero(form_of[edges] >= 0)
    forms, circulations = form_of[edges[sides]], signs[sides]
    entries = [(np.ones(len(generators)), generators, form_of[generators])]
    left_at_roots = np.zeros(len(generators))
    parts = np.zeros(len(generators), dtype=int)
    parts[forms] = connectivity.parts[sides // 3]
    while len(sides):
        sides = exits[sides // 3]
        np.add.at(left_at_roots, forms[sides == ROOT], circulations[sides == ROOT])
        sides, forms, circulations = (array[sides != ROOT] for array in (sides, forms, circulations))
        values = -circulations * signs[sides]
        entries.append((values, edges[sides], forms))
        sides, forms, values = (array[twins[sides] != BOUNDARY] for array in (twins[sides], forms, values))
        circulations = values * signs[sides]
    values, rows, columns = map(np.concatenate, zip(*entries))
    on_edges = sparse.csr_array((values, (rows, columns)), shape=(len(form_of), len(generators)))
    return sparse.diags_array(signs.astype(float)) @ (on_edges @ _closed(left_at_roots, parts))[edges]


def _exits(connectivity: Connectivity, twins: np.ndarray) -> np.ndarray:
    """For each triangle, the side that leads towards the boundary, or towards the root of a closed part."""
    size = len(connectivity.faces)
    beside = np.where(twins == BOUNDARY, size, twins // 3).reshape(-1, 3)  # one more node stands for the outside
    parts = connectivity.parts
    closed = np.bincount(parts, np.any(beside == size, axis=1)) == 0
    roots = np.unique(parts, return_index=True)[1][closed]
    ends = np.append(np.arange(size).repeat(3), roots), np.append(beside, np.full(len(roots), size))
    graph = sparse.csr_array((np.ones(len(ends[0])), ends), shape=(size + 1, size + 1))
    parents = breadth_first_order(graph, size, directed=False)[1][:size]
    exits = 3 * np.arange(size) + np.argmax(beside == parents[:, None], axis=1)
    exits[roots] = ROOT
    return exits


def _cycle_closing(edges: np.ndarray, crossed: np.ndarray) -> np.ndarray:
    """The edges that are neither ``crossed`` nor in a spanning forest of the others."""
    others = np.delete(np.arange(len(edges)), crossed)
    graph = sparse.csr_array((1.0 + np.arange(len(others)), tuple(edges[others].T)), shape=(edges.max() + 1,) * 2)
    return np.delete(others, minimum_spanning_tree(graph).data.astype(int) - 1)


def _closed(circulations: np.ndarray, parts: np.ndarray) -> sparse.csr_array:
    """The combinations of the forms that have no circulation around the root of their part.

    Only a path that reverses the orientation leaves one. The first such path of a part cancels those of the others.
    """
    size = len(parts)
    twisted = np.flatnonzero(circulations)
    _, first, which = np.unique(parts[twisted], return_index=True, return_inverse=True)
    pivots = twisted[first][which]
    cancelling = sparse.csr_array((circulations[twisted] / circulations[pivots], (pivots, twisted)), shape=(size, size))
    return (sparse.eye_array(size, format="csr") - cancelling)[:, np.delete(np.arange(size), twisted[first])]
