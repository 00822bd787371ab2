"""Any shape as polynomials on pieces of its triangles, which unlike a formula can be stored.

The degree is the lowest that holds most triangles to rounding. The others are quartered until it does, so a narrow
feature or the tip of a cone costs only a few pieces at each scale.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from FIAT.reference_element import make_lattice

from .refinement import QUARTERS
from .shapes import BATCH, Shape, basis_at, lagrange, nodes_of, polynomial_shape

DEGREES = (1, 2, 3, 4, 5, 6, 7, 8, 10, 12)
HELD = 1e-13
"""A misfit below this share of the largest coordinate is the rounding error of a formula and of its interpolant."""
SAMPLE = 100
"""The number of triangles by which the degree is chosen."""
FEWEST_PIECES = 200
"""A surface is examined on this many pieces at least, so that it is seen as finely as a tolerance probes it."""
MOST_ADDED = 20_000
"""The most pieces that quartering adds beyond those. A kink would take any number."""
DEEPEST = 30
"""The most halvings of a triangle."""
CHILDREN = np.vstack([np.eye(3), (1 - np.eye(3)) / 2])[QUARTERS,]
"""The barycentric corners of the four quarters of a triangle. Shape (4, 3, 3)."""


@dataclass(frozen=True, eq=False)
class Pieces:
    """A :data:`Shape`. Its first pieces are the triangles themselves."""

    degree: int
    children: np.ndarray
    """For each piece, the first of its four quarters, or -1 if it has none."""
    nodes: np.ndarray
    """The nodes of the pieces that have no quarters, in their order. Shape (pieces, nodes, dim)."""

    def __call__(self, triangles: np.ndarray, lam: np.ndarray) -> np.ndarray:
        shape = polynomial_shape(self.nodes, self.degree)
        if len(self.nodes) == len(self.children):
            return shape(triangles, lam)
        pieces = np.repeat(triangles, lam.shape[1])
        inside = lam.reshape(-1, 3).copy()
        while len(split := np.flatnonzero(self.children[pieces] >= 0)):
            quarters = np.where(inside[split].max(axis=1) > 1 / 2, inside[split].argmax(axis=1), 3)
            pieces[split] = self.children[pieces[split]] + quarters
            inside[split] = (inside[split, None] @ np.linalg.inv(CHILDREN).round()[quarters])[:, 0]
        leaves = np.cumsum(self.children < 0)[pieces] - 1
        runs = np.array_split(np.arange(len(leaves)), len(leaves) * self.nodes.shape[1] // (16 * BATCH) + 1)
        return np.concatenate([shape(leaves[run], inside[run, None]) for run in runs]).reshape(*lam.shape[:2], -1)


def _fitted(shape: Shape, triangles: np.ndarray, corners: np.ndarray, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes of some parts of triangles, and how far their interpolants miss on a lattice twice as fine."""
    element = lagrange(degree)
    lattice = np.array(make_lattice(np.eye(3), 2 * degree))
    lam, basis = np.vstack([nodes_of(element), lattice]), basis_at(element, lattice)
    nodes, misfits = [], []
    for run in np.array_split(np.arange(len(triangles)), len(triangles) * len(lam) // BATCH + 1):
        own, between = np.split(shape(triangles[run], lam @ corners[run]), [element.space_dimension()], axis=1)
        nodes.append(own)
        misfits.append(abs(basis @ (own - own[:, :1]) - (between - own[:, :1])).max(axis=(1, 2)))
    return np.concatenate(nodes), np.concatenate(misfits)


def in_pieces(shape: Shape, size: int) -> Pieces:
    """Interpolate a shape of ``size`` triangles."""
    if isinstance(shape, Pieces):
        return shape
    triangles = np.arange(size)
    corners = np.broadcast_to(np.eye(3), (size, 3, 3))
    sample = triangles[:: size // SAMPLE + 1]
    for degree in DEGREES:
        nodes, misfits = _fitted(shape, sample, corners[sample], degree)
        if np.all(misfits <= (rounding := HELD * abs(nodes).max())):
            break

    children, leaves = [], []
    total = size
    least = 0 if np.all(misfits <= rounding) else np.log(FEWEST_PIECES / size) / np.log(4)
    for level in range(DEEPEST + 1):
        nodes, misfits = _fitted(shape, triangles, corners, degree)
        room = (MOST_ADDED + size - total) // 4 if level < DEEPEST else 0
        worst = np.argsort(-misfits, kind="stable")[: max(room // 4, 0)]  # which leaves room for the levels to come
        split = np.isin(np.arange(len(nodes)), worst) & ((misfits > rounding) | (level < least))
        children.append(np.where(split, total + 4 * (np.cumsum(split) - 1), -1))
        leaves.append(nodes[~split])
        if not split.any():
            break
        total += 4 * int(split.sum())
        triangles = triangles[split].repeat(4)
        corners = (CHILDREN @ corners[split, None]).reshape(-1, 3, 3)
    return Pieces(degree, np.concatenate(children), np.concatenate(leaves))
