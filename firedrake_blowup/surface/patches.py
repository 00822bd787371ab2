"""Polynomial triangles on smooth faces between smooth curves, and how well they are formed and known."""

from __future__ import annotations

from functools import cache

import numpy as np
from FIAT import create_quadrature
from FIAT.reference_element import make_lattice
from numpy.polynomial import legendre

from .connectivity import NEXT, PREVIOUS
from .folds import dot
from .shapes import GEOMETRY_DEGREE, Shape, basis_at, lagrange, moment_matching, nodes_of
from .triangles import in_space

TILT = 40
"""In degrees: how far a normal may turn from the flat triangle's. Any two then make less than a right angle."""
SHRINK = 0.25
"""The least area density, as a share of the flat triangle's."""


class Patches:
    """Operations on triangles of one degree, which are arrays of their values at the nodes of :func:`lagrange`.

    :arg degree: at least 2.
    """

    def __init__(self, degree: int) -> None:
        self.degree = degree
        self.element = lagrange(degree)
        self.lam = lam = nodes_of(self.element)
        """The barycentric coordinates of the nodes. Shape (nodes, 3)."""
        on_side = [np.flatnonzero((abs(lam[:, i]) < 1e-12) & (lam.max(axis=1) < 1 - 1e-12)) for i in range(3)]
        self.side_nodes = np.array([nodes[np.argsort(lam[nodes, PREVIOUS[i]])] for i, nodes in enumerate(on_side)])
        """The nodes inside the side opposite each corner, from the next corner to the previous one."""
        self.side_lam = lam[self.side_nodes[0], 1:]
        """The barycentric coordinates of a side's inner nodes. Shape (degree - 1, 2)."""
        # With the coordinates a and b of a side's ends, the functions a b P_k(b - a) vanish on the other two sides.
        a, b = lam.T[NEXT], lam.T[PREVIOUS]
        bubbles = (a * b)[..., None] * legendre.legvander(b - a, degree - 2)
        self._extensions = bubbles @ np.linalg.inv(bubbles[0, self.side_nodes[0]])  # (3, nodes, degree - 1)

    def bent(self, nodes: np.ndarray, sharp: np.ndarray, curves: np.ndarray) -> np.ndarray:
        """Move some sides onto curves, and carry the move into the triangles by polynomial blending.

        :arg nodes: the nodes of the triangles. Shape (cells, nodes, dim).
        :arg sharp: whether the side opposite each corner is moved. Shape (cells, 3).
        :arg curves: where the points ``side_lam`` of those sides go. Shape (moved sides, degree - 1, dim).
        :returns: the new nodes. The corners and the other sides stay.
        """
        misses = np.zeros_like(nodes[:, self.side_nodes])
        misses[sharp] = curves - nodes[:, self.side_nodes][sharp]
        return nodes + np.sum(self._extensions @ misses, axis=1)

    def lowered(self, nodes: np.ndarray, degree: int) -> np.ndarray:
        """Project triangles to a lower ``degree`` by :func:`moment_matching`, and return them at the same nodes."""
        return _lowering(self.degree, degree) @ (nodes - nodes[:, :1]) + nodes[:, :1]

    def misshapen(self, nodes: np.ndarray) -> np.ndarray:
        """Whether each triangle, or the cell of any lower degree that stands for it, is close to folding."""
        offsets = nodes - nodes[:, :1]
        bad = np.zeros(len(nodes), dtype=bool)
        flat = np.cross(offsets[:, 1], offsets[:, 2])[:, None]
        flat = flat / dot(flat, flat)[..., None]
        for slopes in _slopes(self.degree):
            normals = np.cross(*(slope @ offsets for slope in slopes))
            shares = dot(normals, flat)  # the area density along the flat normal, over the flat one
            lengths = np.sqrt(dot(normals, normals) * dot(flat, flat))
            bad |= ~np.all(shares > np.maximum(SHRINK, np.cos(np.radians(TILT)) * lengths), axis=1)
        return bad

    def metric_change(self, nodes: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Compare two versions of some triangles, each of the shape (cells, nodes, dim).

        :returns: the spectral radius of ``inv(G) (H - G)`` for their mean metrics G and H, at most 1. Shape (cells,).
        """
        rule = create_quadrature(self.element.ref_el, 2 * self.degree - 2)
        tables = self.element.tabulate(1, rule.get_points())
        slopes = np.stack([tables[1, 0].T, tables[0, 1].T]) * np.sqrt(rule.get_weights())[:, None]
        jacobians = ((slopes @ (x - x[:, :1])[:, None]).reshape(len(x), 2, -1) for x in (nodes, others))
        metric, other = (jacobian @ jacobian.mT for jacobian in jacobians)
        return np.minimum(abs(np.linalg.eigvals(np.linalg.solve(metric, other - metric))).max(axis=1), 1)


def misshapen_triangles(shape: Shape, triangles: np.ndarray) -> np.ndarray:
    """Whether each of some triangles of a shape makes a cell of degree 2 to 4 that nearly folds, or is not finite."""
    patches = Patches(GEOMETRY_DEGREE)
    with np.errstate(all="ignore"):
        nodes = shape(triangles, np.broadcast_to(patches.lam, (len(triangles), *patches.lam.shape)))
        return patches.misshapen(in_space(nodes))


@cache
def _lowering(degree: int, lower: int) -> np.ndarray:
    lam, projection = moment_matching(lagrange(lower))
    return basis_at(lagrange(lower), nodes_of(lagrange(degree))) @ projection @ basis_at(lagrange(degree), lam)


@cache
def _slopes(degree: int) -> list[np.ndarray]:
    """For each degree from 2 on: from a triangle's nodes to the two derivatives of that cell on a fine lattice."""
    element = lagrange(degree)
    result = []
    for lower in range(2, degree + 1):
        tables = element.tabulate(1, make_lattice(element.ref_el.vertices, 2 * lower, variant="gll"))
        result.append(np.stack([tables[1, 0].T, tables[0, 1].T]) @ _lowering(degree, lower))
    return result
