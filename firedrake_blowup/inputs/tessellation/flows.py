"""Moving curvature between triangles.

A 1-form with the integrals a_i over a triangle's arcs and e_i over its sides gives it the curvature sum(a) - sum(e).
So the e_i are flows of curvature. Those of least energy are the gradient of a potential on the triangles.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...surface.connectivity import Connectivity
from ...surface.triangles import areas, edge_lengths


def least_flows(connectivity: Connectivity, corners: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """Find the flows that take some curvature out of each triangle. None crosses the boundary.

    :arg connectivity: how the triangles join.
    :arg corners: their corners.
    :arg sources: what each triangle is to lose. What these do not cancel stays, spread evenly over each part.
    :returns: the e_i, of the shape (triangles, 3).
    """
    twins, parts = connectivity.twins, connectivity.parts
    sizes, lengths = areas(corners), edge_lengths(corners).ravel()
    sources = sources - sizes * (np.bincount(parts, sources) / np.bincount(parts, sizes))[parts]
    conductances = lengths[twins[0]] ** 2 / sizes[twins // 3].sum(axis=0)
    edges = np.arange(twins.shape[1])
    slopes = sparse.csc_array((np.repeat([1.0, -1], len(edges)), (np.tile(edges, 2), twins.ravel() // 3)))
    free = np.setdiff1d(np.arange(len(sizes)), np.unique(parts, return_index=True)[1])
    slopes = slopes[:, free]
    laplacian = (slopes.T @ (conductances[:, None] * slopes)).tocsc()
    factors = splu(laplacian, diag_pivot_thresh=0)
    flows = np.zeros(len(lengths))
    flows[twins] = np.outer([1, -1], conductances * (slopes @ factors.solve(sources[free])))
    return flows.reshape(-1, 3)
