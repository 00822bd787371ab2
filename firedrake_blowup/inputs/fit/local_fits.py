"""Polynomial graphs through each node of a curve or a surface, fitted to the nodes around it by least squares.

At a node, each neighbour j has coordinates u_j in an approximate tangent space and a height h_j above it. The graph of
degree p is the polynomial f with f(0) = 0 that minimises::

    sum over j of |f(u_j) - h_j|^2 / (1/2 + |u_j|^2)^(p + 1)

The weights are the inverse squares of the truncation error. A point of an element is then lifted onto the graph of
each of the element's nodes, and the lifts are blended with its barycentric coordinates. This is the method WALF of
Jiao and Wang, Engineering with Computers 28 (2012).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy import sparse

DEGREES = (1, 2, 4, 6)
"""By level. At level 0 an element stays flat. An odd degree would gain little over the even one below it."""
STEEP = 0.85
"""The steepest chord to a point of the graph. At its far end the normal has turned by about 80 degrees."""
SURPLUS = 1.3
"""Points per coefficient. A node with fewer in its rings, as at a boundary, takes more rings."""
RIDGE = 1e-13
"""Times 10 per degree: it settles what the points leave open in favour of low degrees, and is rounding otherwise."""
ROUNDING = 1e-12
"""Fits that differ by less than this share of the coordinates are the same."""
AMPLIFICATION = 1e3
"""Points determine a graph if their variance grows by less than this halfway to them. Even rings give about 3."""
INDEPENDENT = 1e-7
"""A function with less than this share of its weighted square outside the polynomials is one of them at the points."""
BATCH = 20_000
"""The number of neighbours that are handled at once."""


class Stencils(NamedTuple):
    """Some nodes with equally many neighbours, among which each node counts itself."""

    nodes: np.ndarray
    """Shape (nodes,)."""
    tangential: np.ndarray
    """The neighbours' offsets along the orthonormal tangent axes. Shape (nodes, neighbours, dimension)."""
    monomials: np.ndarray
    """The monomials in the scaled coordinates, by rising degree from 1. Shape (nodes, neighbours, terms)."""
    heights: np.ndarray
    """The rest of the offsets, as vectors in space. Shape (nodes, neighbours, 3)."""
    usable: np.ndarray
    """Whether the chord to each neighbour is flat enough for a graph. Shape (nodes, neighbours)."""
    weights: np.ndarray
    """The weights of the least squares, 0 where a neighbour is not usable. Shape (nodes, neighbours)."""


class LocalFits:
    """A graph of each degree at each node, and what the points tell about their quality.

    :arg elements: the nodes of each segment, or of each triangle. Shape (elements, 2 or 3).
    :arg corners: the positions of those nodes. Shape (elements, 2 or 3, 3).
    """

    def __init__(self, elements: np.ndarray, corners: np.ndarray) -> None:
        size = elements.max() + 1
        dimension = elements.shape[1] - 1
        self.points = np.zeros((size, 3))
        self.points[elements] = corners
        pairs = np.array(list(product(elements.T, repeat=2))).swapaxes(0, 1).reshape(2, -1)
        self.ring = sparse.csr_array((np.ones(pairs.shape[1], dtype=bool), tuple(pairs)), shape=(size, size))
        """Whether two nodes share an element."""

        # The mean of the elements' projectors gives a tangent space with no use of an orientation.
        bases = np.linalg.qr((corners[:, 1:] - corners[:, :1]).mT)[0]
        projectors = np.zeros((size, 3, 3))
        np.add.at(projectors, elements, (bases @ bases.mT)[:, None])
        self.axes = np.linalg.eigh(projectors)[1][..., -dimension:]  # (nodes, 3, dimension)

        # Coordinates in which the first ring is about a unit circle, however the elements are stretched.
        steps = (self.points[pairs[1]] - self.points[pairs[0]])[:, None] @ self.axes[pairs[0]]
        moments = np.zeros((size, dimension, dimension))
        np.add.at(moments, pairs[0], steps.mT @ steps)
        sizes, turns = np.linalg.eigh(moments / np.bincount(pairs[0])[:, None, None])
        self._charts = self.axes @ turns / np.sqrt(3 * np.maximum(sizes, 1e-16 * sizes[:, -1:]))[:, None]

        powers = (power for power in product(range(DEGREES[-1] + 1), repeat=dimension) if 0 < sum(power) <= DEGREES[-1])
        self._powers = np.array(sorted(powers, key=sum))
        self.orders = self._powers.sum(axis=1)
        """The degree of each monomial."""
        self._coefficients = np.zeros((len(DEGREES), size, len(self._powers), 3))
        self._enough = np.ones((len(DEGREES), size), dtype=bool)
        self._determined = np.ones((len(DEGREES), size), dtype=bool)
        self._misses = np.zeros((len(DEGREES), size, 3))
        self.cone_slopes = np.zeros((size, 3))
        """At each node: the vector c, if the term c r in the distance r joins the highest graph that leaves room."""
        for level in range(1, len(DEGREES)):
            self._fit(level)
        self.levels = self._trusted_levels(elements, corners)
        """The level to use at each node."""
        self.determined = np.cumprod(self._determined[1:], axis=0).sum(axis=0)
        """The highest level at each node whose graph the points determine. Two rings of a tube determine none."""
        misses = self._misses[self.levels, np.arange(size)]
        self.scatter = misses - self.ring @ misses / self.ring.sum(axis=1)[:, None]
        """A sample of each node's noise, as a vector: its distance from the graph of its neighbours alone.

        The mean over the first ring is taken off, as the truncation error varies slowly and the noise does not.
        """

    def split(self, nodes: np.ndarray, x: np.ndarray, terms: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Express points x near each node, of the shape (nodes, points, 3), in the node's coordinates.

        :returns: their ``tangential`` offsets, first ``monomials`` and ``heights``, as in :class:`Stencils`.
        """
        offsets = x - self.points[nodes, None]
        axes = self.axes[nodes]
        tangential = offsets @ axes
        powers = np.repeat((offsets @ self._charts[nodes])[..., None], DEGREES[-1] + 1, axis=-1)
        powers[..., 0] = 1
        powers = np.cumprod(powers, axis=-1)
        factors = [powers[:, :, axis, exponents] for axis, exponents in enumerate(self._powers[:terms].T)]
        return tangential, np.prod(factors, axis=0), offsets - tangential @ axes.mT

    def _neighbours(self, degree: int, terms: int) -> sparse.csr_array:
        """Choose neighbours by rings: the nearest points would lie along one line where the elements are stretched."""
        reach = self.ring
        for ring in range(2, degree + 2):
            growing = (ring <= degree // 2 + 1) | (np.diff(reach.indptr) <= SURPLUS * terms + 1)
            reach = reach + sparse.diags_array(growing, dtype=bool) @ reach @ self.ring
        return reach

    def stencils(self, degree: int, chosen: np.ndarray | bool = True) -> Iterator[Stencils]:
        """Go through the chosen nodes in batches, with the neighbours that a graph of a degree is fitted to."""
        terms = int(np.count_nonzero(self.orders <= degree))
        reach = self._neighbours(degree, terms)
        counts = np.diff(reach.indptr)
        for count in np.unique(counts[chosen]):
            alike = np.flatnonzero((counts == count) & chosen)
            for nodes in np.array_split(alike, min(len(alike), len(alike) * count // BATCH + 1)):
                x = self.points[reach.indices[reach.indptr[nodes, None] + np.arange(count)]]
                tangential, monomials, heights = self.split(nodes, x, terms)
                usable = np.linalg.norm(heights, axis=-1) < STEEP * np.linalg.norm(tangential, axis=-1)
                squares = np.sum(monomials[..., self.orders[:terms] == 1] ** 2, axis=-1)
                yield Stencils(nodes, tangential, monomials, heights, usable, usable / (0.5 + squares) ** (degree + 1))

    def _fit(self, level: int) -> None:
        """Solve the normal equations of every node, and record what else they tell."""
        for nodes, tangential, monomials, heights, usable, weights in self.stencils(DEGREES[level]):
            orders = self.orders[: monomials.shape[-1]]
            extras = np.dstack([np.ones_like(weights), np.linalg.norm(tangential, axis=-1)])  # the functions 1 and r
            weighted = monomials.mT * weights[:, None]
            gram = weighted @ monomials  # (nodes, terms, terms)
            # Halving the coordinates scales each monomial, so this is the Gram matrix of the points halfway out.
            halfway = gram * 0.5 ** np.add.outer(orders, orders)
            loads = np.dstack([weighted @ heights, weighted @ extras, halfway])
            solutions = np.linalg.solve(gram + np.diag(RIDGE * 10.0**orders), loads)
            coefficients, projections, amplifications = np.split(solutions, [3, 5], axis=-1)

            self._coefficients[level, nodes, : len(orders)] = coefficients
            self._enough[level, nodes] = usable.sum(axis=1) >= len(orders)
            stable = np.trace(amplifications, axis1=1, axis2=2) < AMPLIFICATION
            self._determined[level, nodes] = self._enough[level, nodes] & stable

            # If a function g joined the fit, its coefficient would be a.h / a.g, for its weighted residual a.
            residuals = weights[..., None] * (extras - monomials @ projections)  # (nodes, neighbours, 2)
            norms = np.sum(residuals * extras, axis=1)
            independent = norms > INDEPENDENT * np.sum(weights[..., None] * extras**2, axis=1)
            contrasts = residuals.mT @ (heights - monomials @ coefficients)  # (nodes, 2, 3)
            known = independent[:, 0]
            deviations = np.hypot(norms[known, 0], np.linalg.norm(residuals[known, :, 0], axis=1))
            self._misses[level, nodes[known]] = contrasts[known, 0] / deviations[:, None]
            known = independent[:, 1]
            self.cone_slopes[nodes[known]] = contrasts[known, 1] / norms[known, 1, None]

    def averaged(self) -> np.ndarray:
        """Move each node onto the graph that fits it and its neighbours with equal weights, which removes most noise.

        The degree is 4 at least, as a lower one would flatten real features too.

        :returns: the new positions. Shape (nodes, 3).
        """
        points = self.points.copy()
        for level in range(2, len(DEGREES)):
            for nodes, _, monomials, heights, usable, _ in self.stencils(DEGREES[level]):
                counted = usable | ~monomials.any(axis=-1)
                columns = np.insert(monomials, 0, 1, axis=-1) * counted[..., None]
                columns /= np.maximum(abs(columns).max(axis=1, keepdims=True), 1)
                own = np.maximum(self.levels[nodes], 2) == level
                points[nodes[own]] += (np.linalg.pinv(columns[own], rcond=1e-6) @ heights[own])[:, 0]
        return points

    def lifts(self, nodes: np.ndarray, x: np.ndarray, *levels: np.ndarray | int) -> list[np.ndarray]:
        """Find the vectors from points to the graphs of some nodes.

        :arg nodes: the nodes. Shape (n,).
        :arg x: points near each. Shape (n, points, 3).
        :arg levels: one or more choices of the level, each for all nodes alike or of the shape (n,).
        :returns: an array of the shape of x for each choice. At level 0 it is zero.
        """
        _, monomials, heights = self.split(nodes, x, len(self._powers))
        return [
            np.where(np.reshape(level, (-1, 1, 1)) > 0, monomials @ self._coefficients[level, nodes] - heights, 0)
            for level in levels
        ]

    def _trusted_levels(self, elements: np.ndarray, corners: np.ndarray) -> np.ndarray:
        """Raise the level for as long as that moves the midpoints nearby less than the step before it did."""
        sides = list(combinations(range(elements.shape[1]), 2))
        midpoints = corners[:, sides].mean(axis=2)
        changes = np.zeros((len(self.points), len(DEGREES) - 1))
        for nodes in elements.T:
            steps = np.diff(self.lifts(nodes, midpoints, *range(len(DEGREES))), axis=0)
            np.add.at(changes, nodes, np.linalg.norm(steps, axis=-1).mean(axis=-1).T)
        changes = self.ring @ changes  # a change can be small at one node by chance
        better = changes[:, 1:] <= changes[:, :-1] + ROUNDING * abs(self.points).max()
        return 1 + np.cumprod(better & self._enough[2:].T, axis=1).sum(axis=1)


def blended(lifts: Callable, levels: np.ndarray, elements: np.ndarray, lam: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Move points of some elements onto the blend of their nodes' graphs.

    :arg lifts: gives the vectors to the graphs, as :meth:`LocalFits.lifts` does.
    :arg levels: the level of every node.
    :arg elements: the nodes of the elements. Shape (elements, 2 or 3).
    :arg lam: the barycentric coordinates of the points, the same in each element. Shape (points, 2 or 3).
    :arg x: their positions. Shape (elements, points, 3).
    :returns: the new positions.
    """
    return x + sum(weights[:, None] * lifts(nodes, x, levels[nodes])[0] for weights, nodes in zip(lam.T, elements.T))
