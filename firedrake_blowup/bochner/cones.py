"""The leading singularity of a field at a cone point, as a factor F of the shape functions there.

Let the angles around a vertex sum to Theta, and let the connection have the holonomy delta around it. On a polyhedron,
delta = 2 pi - Theta. In polar coordinates (r, phi) about the vertex, the harmonic n-fold fields are

    r^a exp(i b phi),    b = (2 pi m - n delta) / Theta,    a = abs(b),    for the integers m.

An eigenfield is the mode of least a times a milder function. The part of its energy within the distance r falls only
as r^(2a), so for a small a no refinement can resolve it. The factor F of a cell is the product of these modes over its
corners, as in the singular function method (Strang and Fix, An Analysis of the Finite Element Method, chapter 8).

The blow-up element replaces the vertex by an arc of nodes, one for each direction, and F vanishes there. So these
nodes stand for the boundary of a tiny disc about the vertex. Inside the disc, the field is given the energy of the
mode: a times the integral of its square over phi on that boundary. Outside, a product rule integrates r^(2a - 1) times
a polynomial exactly; only the polynomial's constant term is cut off at the disc. The sum is finite. So it needs no
vertex weight, which elsewhere stands in for the logarithm of a cut-off radius.

If n delta is an odd multiple of pi, two modes tie for the least a. F holds one, and the mesh must resolve the other.
"""

from __future__ import annotations

from functools import lru_cache
from itertools import permutations

import numpy as np
from numpy.polynomial import legendre
from scipy.special import exprel

from fiat_blowup import BlowupPoints
from fiat_blowup.quadrature import default_vertex_weight

from ..mesh.geometry import VERTICES, CellGeometry
from ..spaces.tangent_space import TangentSpace
from ..surface.connection import FLAT
from ..surface.connectivity import NEXT, PREVIOUS
from .cell_integrals import Table, densities, lagrange_element

STRONG = 0.6
"""Exponents from here on get no factor: refinement resolves them, and the factor would roughen the next mode."""


def signed_exponents(space: TangentSpace, form: np.ndarray) -> np.ndarray:
    """The b of least size at the vertex of each corner, of the shape (cells, 3). All ranks must call this.

    :arg space: gives the angles and the symmetry n.
    :arg form: the :meth:`TangentSpace.connection_form`, whose arcs take their part of the holonomy away.
    """
    vertices = space.geometry.vertices
    totals = vertices.sum(space.geometry.angles)
    holonomy = space.symmetry * (2 * np.pi - totals - vertices.sum(form[:, :3]))
    turn = 2 * np.pi * np.round(holonomy / (2 * np.pi)) - holonomy
    return np.where(abs(turn) > FLAT, turn / totals, 0)


def disc_radii(space: TangentSpace) -> np.ndarray:
    """The radius of the disc about the vertex of each corner, of the shape (cells, 3). All ranks must call this.

    It is the least height of the cells there times exp(-w - 1), for the default vertex weight w. That is less than
    the polynomials resolve, which keeps the energy positive.
    """
    geometry = space.geometry
    opposite = abs(geometry.push_forward(VERTICES, VERTICES[PREVIOUS] - VERTICES[NEXT]))
    heights = densities(geometry.axes(VERTICES))[0] / opposite
    least = -geometry.vertices.read(geometry.vertices.reduce(-heights, maximum=True))
    return least * np.exp(-default_vertex_weight(space.degree) - 1)


class SectorRule:
    """A product rule on the six sectors lambda_i >= lambda_j >= lambda_k of a triangle.

    A sector has the coordinates s = 1 - lambda_i and t = lambda_k / s, with 0 <= t <= 1/2 and 0 <= s <= top(t), where
    top(t) = 1 / (2 - t). The points are those of Gauss in t and in x = s / top(t). There are enough x to interpolate
    the smooth part of an integrand, so that its moments against any power of x are exact.

    :arg degree: that of the basis to tabulate.
    :arg integrand_degree: that of the smooth part.
    """

    def __init__(self, degree: int, integrand_degree: int) -> None:
        x, weights = legendre.leggauss(integrand_degree + 8)
        orders = np.arange(len(x))
        self._cardinal = (legendre.legvander(x, orders[-1]) * weights[:, None] * (orders + 0.5)).T
        """Column j has the Legendre coefficients of the polynomial that is 1 at x_j and 0 at the other points."""
        self._x = (x + 1) / 2
        t, weights = legendre.leggauss(integrand_degree // 2 + 6)
        self.t = (t + 1) / 4
        self.t_weights = weights / 4
        self.top = 1 / (2 - self.t)
        s = self.top[:, None] * self._x  # (t, x)
        self._jacobians = (self.t_weights * self.top)[:, None] * s
        lam = np.stack([1 - s, s * (1 - self.t[:, None]), s * self.t[:, None]], axis=-1).reshape(-1, 3)
        self.sectors = np.array(list(permutations(range(3))))
        """(i, j, k) for each sector."""
        self.table = Table.at(np.concatenate([lam[:, np.argsort(sector)] for sector in self.sectors]), degree)
        self.rays = np.array([np.outer(1 - self.t, j) + np.outer(self.t, k) for _, j, k in np.eye(3)[self.sectors]])
        """Where the ray of each t meets the side opposite vertex i, in barycentric coordinates. Shape (6, t, 3)."""
        tips = np.eye(3, dtype=int)[self.sectors[:, :1]].repeat(len(t), axis=1).reshape(-1, 3)
        arcs = BlowupPoints.limits(self.rays.reshape(-1, 3) + tips, 1 - tips)
        self.on_arcs = lagrange_element(degree).tabulate_blowup(0, arcs)[0, 0]
        """The limits of the basis at the vertices, along those rays. Shape (nodes, 6 t)."""

    def weights(self, exponents: np.ndarray, depths: np.ndarray) -> np.ndarray:
        """The weights for integrands that along each ray are x^(2a - 1) g(x), with a smooth g.

        The part x^(2a - 1) (g(x) - g(0)) is integrated from x = 0, and x^(2a - 1) g(0) only from x = exp(-depth).

        :arg exponents: a, of the shape (cells, 6).
        :arg depths: of the shape (cells, 6, t).
        :returns: a weight for each point of ``table``, of the shape (cells, points).
        """
        power = 2 * exponents[..., None]
        k = np.arange(len(self._x))
        moments = np.cumprod(np.where(k, power + 1 - k, 1) / (power + 1 + k), axis=-1)  # of x^(2a) times Legendre's P_k
        regular = moments @ self._cardinal / self._x  # the weight of g(x_j) in the first part
        pole = depths * exprel(-power * depths) - regular.sum(axis=-1, keepdims=True)  # that of g(0) in both
        at_zero = (-1.0) ** k @ self._cardinal  # extrapolates g(0) from the g(x_j)
        radial = regular[:, :, None] + pole[..., None] * at_zero  # (cells, 6, t, x)
        return (radial * (self._x ** (1 - power))[:, :, None] * self._jacobians).reshape(len(exponents), -1)


sector_rule = lru_cache(maxsize=8)(SectorRule)


class Cones:
    """The factor F of the cells that have a cone point. No method is collective.

    :arg space: gives the element.
    :arg exponents: b at each corner of each cell, and 0 where F has no mode. Shape (cells, 3).
    :arg radii: the :func:`disc_radii`.
    :arg geometry: the cells, if they are not those of the space.
    """

    def __init__(
        self, space: TangentSpace, exponents: np.ndarray, radii: np.ndarray, geometry: CellGeometry | None = None
    ) -> None:
        self.space = space
        self.exponents = exponents
        self.radii = radii
        self.cells = np.flatnonzero(exponents.any(axis=1))
        self._axes = (geometry or space.geometry).axes(VERTICES)  # (cells, corner, 2)

    def _coordinates(self, cells: np.ndarray, corner: int, lam: np.ndarray) -> np.ndarray:
        """r exp(i phi) about a corner, in the tangent plane there, at barycentric points. Shape (cells, points)."""
        return self._axes[cells, corner] @ (lam @ (VERTICES - VERTICES[corner])).T

    def at_nodes(self, cells: np.ndarray) -> np.ndarray:
        """log F at the nodes of some cells. A node on the arc of a cone stands for the rim of its disc."""
        nodes = self.space.element.nodes
        logarithms = np.zeros((len(cells), len(nodes)), dtype=complex)
        for i in range(3):
            others = NEXT[i], PREVIOUS[i]
            lam = nodes.coordinates()
            on_arc = lam[:, i] == 1
            lam[np.ix_(on_arc, others)] = nodes.coordinates(others)[on_arc]  # a point on its ray, which gives phi
            z = self._coordinates(cells, i, lam)
            b = self.exponents[cells, i, None]
            distances = np.where(on_arc, self.radii[cells, i, None], abs(z))
            logarithms += abs(b) * np.log(distances) + 1j * b * np.angle(z / z[:, :1])
        return logarithms

    def at_points(self, cells: np.ndarray, lam: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Evaluate F at barycentric points of some cells.

        :returns: abs(F)^2, of the shape (cells, points), and d log F on the two reference axes, (cells, points, 2).
        """
        squares = np.ones((len(cells), len(lam)))
        slopes = np.zeros((len(cells), len(lam), 2), dtype=complex)
        for i in range(3):
            rows = np.flatnonzero(self.exponents[cells, i])
            z = self._coordinates(cells[rows], i, lam)
            b = self.exponents[cells[rows], i, None]
            squares[rows] *= abs(z) ** (2 * abs(b))
            ratio = self._axes[cells[rows], i, None] / z[..., None]  # dz / z = d log r + i d phi
            slopes[rows] += abs(b[..., None]) * ratio.real + 1j * b[..., None] * ratio.imag
        return squares, slopes

    def weights(self, cells: np.ndarray, rule: SectorRule, vertex_weight: float) -> np.ndarray:
        """The weights of a rule on some cells: outside the discs, and the usual finite part at the other corners."""
        exponents = abs(self.exponents[cells][:, rule.sectors[:, 0]])  # (cells, 6)
        depths = []
        for i, ends, a in zip(rule.sectors[:, 0], rule.rays, exponents.T):
            to_rim = np.log(abs(self._coordinates(cells, i, ends)) / self.radii[cells, i, None])
            depths.append(np.where(a[:, None] > 0, to_rim, vertex_weight) + np.log(rule.top))
        return rule.weights(exponents, np.stack(depths, axis=1))

    def discs(self, cells: np.ndarray, rule: SectorRule, squares: np.ndarray) -> np.ndarray:
        """The stiffness inside the discs of some cells. Shape (cells, nodes, nodes).

        :arg squares: abs(F)^2 on the rim of the disc at each corner. Shape (cells, 3).
        """
        area = densities(self._axes[cells])[0]
        weights = []
        for i, ends in zip(rule.sectors[:, 0], rule.rays):
            d_phi = area[:, i, None] / abs(self._coordinates(cells, i, ends)) ** 2 * rule.t_weights
            weights.append(abs(self.exponents[cells, i, None]) * squares[:, i, None] * d_phi)
        return (rule.on_arcs * np.hstack(weights)[:, None]) @ rule.on_arcs.T
