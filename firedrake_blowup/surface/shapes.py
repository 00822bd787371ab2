"""Curved triangles, as functions of barycentric coordinates, and the polynomial cells that stand for them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from FIAT import Lagrange, create_quadrature, ufc_simplex
from FIAT.expansions import ExpansionSet
from numpy.polynomial import chebyshev, legendre
from scipy.linalg import block_diag

from .connectivity import NEXT, PREVIOUS

Shape = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Takes c triangle numbers and barycentric points of shape (c, p, 3) to points of the surface."""

GEOMETRY_DEGREE = 4
"""The degree of the cells on a fitted or defined surface, unless one is asked for. Their error has the order 8."""
BATCH = 2**16
"""The points that a shape is given at once."""


def barycentric(x: np.ndarray) -> np.ndarray:
    """The barycentric coordinates of reference points. Shapes (points, 2) to (points, 3)."""
    return np.column_stack([1 - x.sum(axis=1), x])


@cache
def lagrange(degree: int) -> Lagrange:
    """The Lagrange triangle of a degree, with Gauss-Lobatto nodes, which keep interpolation stable at high degrees."""
    return Lagrange(ufc_simplex(2), degree, variant="gll")


def nodes_of(element: Lagrange) -> np.ndarray:
    """The barycentric coordinates of an element's nodes. Shape (nodes, 3)."""
    return barycentric(np.array([next(iter(node.get_point_dict())) for node in element.dual_basis()]))


def basis_at(element: Lagrange, lam: np.ndarray) -> np.ndarray:
    """Tabulate an element at barycentric points. Shapes (..., 3) to (..., nodes)."""
    return element.tabulate(0, lam.reshape(-1, 3)[:, 1:])[0, 0].T.reshape(*lam.shape[:-1], -1)


def polynomial_shape(nodes: np.ndarray, degree: int) -> Shape:
    """The polynomial triangles with given values, of the shape (triangles, nodes, dim), at the nodes of a degree."""

    def shape(triangles: np.ndarray, lam: np.ndarray) -> np.ndarray:
        # Many triangles are asked for the same points, which are tabulated once.
        rows = np.ascontiguousarray(lam).reshape(len(lam), -1)
        _, first, which = np.unique(rows.view(f"V{rows[:1].nbytes}")[:, 0], return_index=True, return_inverse=True)
        origins = nodes[triangles, :1]
        return origins + basis_at(lagrange(degree), lam[first])[which] @ (nodes[triangles] - origins)

    return shape


def composed(shape: Shape, triangles: np.ndarray, corners: np.ndarray) -> Shape:
    """The shape of parts that have given barycentric ``corners``, of the shape (parts, 3, 3), in some ``triangles``."""
    return lambda parts, lam: shape(triangles[parts], lam @ corners[parts])


@dataclass(frozen=True)
class Formula:
    """A :data:`Shape` that evaluates a user's function, which can have features of any size."""

    points: Shape
    level_set: Callable[[np.ndarray], np.ndarray] | None = None
    """For a level set: the projection onto it, which serves any triangles near it."""
    poles: tuple[int, ...] = ()
    """For a parametrisation: the vertices where a side is one point. The map need not be smooth there."""

    def __call__(self, triangles: np.ndarray, lam: np.ndarray) -> np.ndarray:
        return self.points(triangles, lam)


def projected_shape(
    corners: np.ndarray, project: Callable[[np.ndarray], np.ndarray], level_set: bool = False
) -> Formula:
    """The images of flat triangles under a user's function.

    :arg corners: those of the triangles. Shape (triangles, 3, dim).
    :arg project: takes points of the shape (n, dim) to as many. A result of another shape counts as NaN.
    :arg level_set: whether it takes every point nearby onto one closed surface.
    """

    def shape(triangles: np.ndarray, lam: np.ndarray) -> np.ndarray:
        flat = lam @ corners[triangles]
        rows = flat.reshape(-1, flat.shape[-1])
        points = np.asarray(project(rows), dtype=float)
        return points.reshape(flat.shape) if points.shape == rows.shape else np.full(flat.shape, np.nan)

    return Formula(shape, project if level_set else None)


@cache
def moment_matching(element: Lagrange) -> tuple[np.ndarray, np.ndarray]:
    """Barycentric points, and the matrix from a function's values there to the nodal values of its projection.

    The projection of degree k keeps the values at the vertices, the moments on the edges to degree k - 2, and
    those on the cell to degree k - 3. Eigenvalues then have the order 2k, where interpolation can lose two.
    Up to degree 2 it loses none, so there the projection is the interpolant.
    """
    k = element.degree()
    if k <= 2:
        return nodes_of(element), np.eye(element.space_dimension())
    x, weights = legendre.leggauss(k + 2)
    along = (x[:, None] + 1) / 2
    points = [np.eye(3)]
    moments = [np.eye(3)]  # for the vertices, each side and the cell: from values at its points to its moments
    for a, b in zip(np.eye(3)[NEXT], np.eye(3)[PREVIOUS]):
        points.append((1 - along) * a + along * b)
        moments.append(legendre.legvander(x, k - 2).T * weights)
    rule = create_quadrature(element.ref_el, 2 * k)
    points.append(barycentric(rule.get_points()))
    moments.append(ExpansionSet(element.ref_el).tabulate(k - 3, rule.get_points()) * rule.get_weights())
    lam = np.vstack(points)
    functionals = block_diag(*moments)
    return lam, np.linalg.solve(functionals @ basis_at(element, lam), functionals)


def matched_nodes(shape: Shape, triangles: np.ndarray, corners: np.ndarray, element: Lagrange) -> np.ndarray:
    """Make the polynomial cells that match a shape by :func:`moment_matching`.

    :arg shape: the curved triangles.
    :arg triangles: the triangle of each cell.
    :arg corners: the corner of that triangle at each vertex of the cell. Shape (cells, 3).
    :arg element: the cells' element.
    :returns: their nodes. Shape (cells, nodes, dim).
    """
    lam, projection = moment_matching(element)
    batches = []
    for cells in np.array_split(np.arange(len(triangles)), len(triangles) * len(lam) // BATCH + 1):
        if len(cells):
            points = shape(triangles[cells], lam @ np.eye(3)[corners[cells]])
            batches.append(points[:, :1] + projection @ (points - points[:, :1]))
    return np.concatenate(batches) if batches else np.empty((0, len(projection), 1))


def shape_angles(shape: Shape, size: int) -> np.ndarray:
    """The angles at the corners of ``size`` triangles, of the shape (size, 3).

    The tangent of a side is that of its Chebyshev interpolant on the eighth next to the corner.
    """
    x = chebyshev.chebpts2(11)
    slopes = chebyshev.chebval(-1, chebyshev.chebder(np.linalg.inv(chebyshev.chebvander(x, len(x) - 1))))
    tangents = []
    for towards in (NEXT, PREVIOUS):
        lam = np.eye(3)[:, None] + (x[:, None] + 1) / 16 * (np.eye(3)[towards] - np.eye(3))[:, None]
        points = shape(np.arange(size), np.broadcast_to(lam.reshape(-1, 3), (size, 3 * len(x), 3)))
        points = points.reshape(size, 3, len(x), -1)
        tangent = slopes @ (points - points[:, :, :1])
        tangents.append(tangent / np.linalg.norm(tangent, axis=-1, keepdims=True))
    a, b = tangents
    return 2 * np.arctan2(np.linalg.norm(a - b, axis=-1), np.linalg.norm(a + b, axis=-1))
