"""The places where vectors were measured, as a graph with a tangent plane at each node, and the filling of its gaps.

Parallel transport Q along a link is the least rotation that takes one normal to the other. With the weights w of the
links, the connection Laplacian is

    (L v)_i = sum_j w_ij (v_i - Q_ij v_j).

Missing vectors minimise the sum of abs(L v)^2 / area, as a thin plate does. So the field and its slope go on across the
rim of a gap. To minimise the energy v . L v would leave a kink there, and flatten the field inside.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy import sparse

from ..solvers.linear import linear_solver, solve_checked
from ..surface.connectivity import classes

OPPOSITE = 1e-12
"""Normals whose cosine is within this of -1 have no least rotation, and the vector is only mirrored."""


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The products of vectors on the last axis, which is kept with the length 1."""
    return np.einsum("...i,...i", a, b)[..., None]


def unit(vectors: np.ndarray) -> np.ndarray:
    """Vectors on the last axis, scaled to the length 1."""
    return vectors / np.sqrt(dot(vectors, vectors))


def sums(groups: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    """Add up the rows of ``values`` in each of ``size`` groups."""
    columns = values.reshape(len(groups), -1).T
    return np.stack([np.bincount(groups, column, size) for column in columns], axis=1).reshape(size, *values.shape[1:])


def mean_normals(groups: np.ndarray, normals: np.ndarray, weights: np.ndarray, oriented: bool) -> np.ndarray:
    """The weighted mean of the unit normals in each group.

    :arg oriented: whether their signs agree. If not, each takes the side of one normal in its group.
    """
    one = np.empty((groups.max() + 1, 3))
    one[groups] = normals
    if not oriented:
        normals = normals * np.where(dot(normals, one[groups]) < 0, -1, 1)
    total = sums(groups, weights[:, None] * normals, len(one))
    cancelled = dot(total, total) <= OPPOSITE * np.bincount(groups, weights)[:, None] ** 2  # as on a knife's edge
    return unit(np.where(cancelled, one, total))


@dataclass
class Sites:
    """Vertices or faces, and the links between neighbours."""

    normals: np.ndarray
    """Shape (sites, 3)."""
    areas: np.ndarray
    """The area that each site stands for."""
    links: np.ndarray
    """The two sites of each link. Shape (2, links)."""
    weights: np.ndarray
    """Those of the Laplacian, one for each link."""
    oriented: bool
    """Whether all normals point to one side of the surface."""

    @cached_property
    def bases(self) -> np.ndarray:
        """Two orthonormal tangents at each site. Shape (sites, 2, 3)."""
        first = unit(np.cross(self.normals, np.eye(3)[abs(self.normals).argmin(axis=1)]))
        return np.stack([first, np.cross(self.normals, first)], axis=1)

    def transported(self, vectors: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """Turn vectors that are orthogonal to the normals ``start`` by the least rotation to the normals ``end``."""
        if not self.oriented:
            end = end * np.where(dot(start, end) < 0, -1, 1)
        return vectors - dot(vectors, end) / (1 + dot(start, end)).clip(min=OPPOSITE) * (start + end)

    def filled(self, vectors: np.ndarray) -> tuple[np.ndarray, int]:
        """Fill the gaps among some tangent vectors.

        :arg vectors: one for each site, with NaN where it is missing. Shape (sites, 3).
        :returns: all vectors; and how many of them are 0, as their connected part has no data.
        """
        missing = np.isnan(vectors[:, 0])
        vectors = np.where(missing[:, None], 0, vectors)
        parts = classes(len(vectors), *self.links[:, self.weights != 0])
        unknown = missing & (np.bincount(parts, ~missing)[parts] > 0)
        if unknown.any():
            L = self._laplacian_near(unknown)
            on_unknowns = L[:, np.flatnonzero(unknown.repeat(2))]
            load = -(on_unknowns.T @ (L @ (self.bases @ vectors[..., None]).ravel()))
            components = _solved((on_unknowns.T @ on_unknowns).tocsr(), load)
            vectors[unknown] = (components.reshape(-1, 1, 2) @ self.bases[unknown])[:, 0]
        return vectors, int(np.count_nonzero(missing & ~unknown))

    def _laplacian_near(self, chosen: np.ndarray) -> sparse.csr_array:
        """The rows of L / sqrt(area) that some sites enter. It acts on the components in the ``bases``."""
        near = chosen.copy()
        near[self.links[:, chosen[self.links].any(axis=0)]] = True
        both_ways = np.hstack([self.links, self.links[::-1]])
        kept = near[both_ways[0]]
        i, j = both_ways[:, kept]
        weights = np.tile(self.weights, 2)[kept] / np.sqrt(self.areas[i])
        Q = self.bases[i] @ self.transported(self.bases[j], self.normals[j, None], self.normals[i, None]).mT
        blocks = weights[:, None, None] * np.array([np.broadcast_to(np.eye(2), Q.shape), -Q])
        rows = 2 * i[:, None, None] + np.arange(2)[:, None]
        columns = 2 * np.array([i, j])[..., None, None] + np.arange(2)
        values, *places = (array.ravel() for array in np.broadcast_arrays(blocks, rows, columns))
        return sparse.csr_array((values, tuple(places)), shape=(2 * len(chosen),) * 2)


def _solved(K: sparse.csr_array, load: np.ndarray) -> np.ndarray:
    """Solve a definite system on this rank alone."""
    K.sort_indices()
    arrays = K.indptr.astype(PETSc.IntType), K.indices.astype(PETSc.IntType), K.data
    return solve_checked(
        linear_solver(PETSc.Mat().createAIJ(K.shape, csr=arrays, comm=MPI.COMM_SELF), "definite"), load
    )
