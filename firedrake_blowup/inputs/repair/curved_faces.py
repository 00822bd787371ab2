"""The shape of triangles that come from a file's curved triangles and quadrilaterals.

Each triangle is held as its flat self plus a *bulge*, a polynomial with values on an equally spaced lattice. A
quadrilateral of order p is exactly two triangles of degree 2 p.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial.legendre import Legendre, legvander

from ...surface.connectivity import PREVIOUS, Connectivity
from ...surface.shapes import Shape, barycentric
from ...surface.triangles import edge_lengths
from ..files import Polygons
from ..files.polygons import CurvedFaces

ROUNDING = 1e-10
"""Nodes within this share of an edge from a polynomial of lower degree are taken to lie on it."""


@cache
def _lattice(degree: int) -> np.ndarray:
    """The barycentric coordinates of equally spaced nodes, times the degree. Shape (nodes, 3)."""
    return np.array([(degree - i - j, i, j) for j in range(degree + 1) for i in range(degree + 1 - j)])


def _lagrange(lattice: np.ndarray, lam: np.ndarray) -> np.ndarray:
    """The Lagrange basis of a lattice at the barycentric points ``lam`` (..., 3). Shape (..., nodes).

    For the node (i, j, k) of degree p it is Silvester's product C(p lam_0, i) C(p lam_1, j) C(p lam_2, k) of binomials.
    """
    degree = lattice[0].sum()
    steps = np.arange(degree)
    factors = np.cumprod(np.insert((degree * lam[..., None] - steps) / (steps + 1), 0, 1, axis=-1), axis=-1)
    return factors[..., 0, lattice[:, 0]] * factors[..., 1, lattice[:, 1]] * factors[..., 2, lattice[:, 2]]


def _basis(reference: np.ndarray, corners: int) -> tuple[Callable[[np.ndarray], np.ndarray], int]:
    """The nodal basis of a face with so many ``corners`` and nodes at ``reference`` (nodes, 2), and its total degree.

    The basis is a function from points (points, 2) to values (points, nodes).
    Where there are too few nodes for all polynomials of an order, as on the edges alone, the lowest degrees are used.
    """
    p, q = (int(np.count_nonzero(abs(reference[:, axis]) < 1e-6)) - 1 for axis in (1, 0))
    if corners == 3 and len(reference) == len(_lattice(p)):
        return lambda x: _lagrange(np.rint(p * barycentric(reference)).astype(int), barycentric(x)), p
    powers = sorted(((i, j) for i in range(p + 1) for j in range(q + 1) if corners == 4 or i + j <= p), key=sum)
    degrees = [*map(sum, powers), 3]

    def candidates(x: np.ndarray) -> np.ndarray:
        first, second = legvander(2 * x[:, 0] - 1, p), legvander(2 * x[:, 1] - 1, q)
        return np.column_stack([*(first[:, i] * second[:, j] for i, j in powers), barycentric(x).prod(axis=1)])

    table = candidates(reference)
    chosen: list[int] = []
    for column in range(table.shape[1]):
        if np.linalg.matrix_rank(table[:, [*chosen, column]], rtol=1e-10) > len(chosen):
            chosen.append(column)
    inverse = np.linalg.pinv(table[:, chosen])
    return lambda x: candidates(x)[:, chosen] @ inverse, max(degrees[column] for column in chosen)


def _bulges(
    block: CurvedFaces, basis: Callable, points: np.ndarray, rows: np.ndarray, local: np.ndarray, lam: np.ndarray
) -> np.ndarray:
    """The bulges of some ``rows`` of a block over the triangle on their ``local`` corners. Shape (rows, lam, 3)."""
    weights = basis(lam @ block.reference[local])
    np.subtract.at(weights.T, local, lam.T)
    nodes = points[block.nodes[rows]]
    return weights @ (nodes - nodes[:, :1])


def _rows_in(
    block_faces: np.ndarray, block_corners: np.ndarray, faces: np.ndarray, face_ids: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each triangle's row in a block of faces, or -1; and which corners there are its own (triangles, 3, corners)."""
    rows = np.full(max(face_ids.max(), block_faces.max()) + 1, -1)
    rows[block_faces] = np.arange(len(block_faces))
    same = faces[:, :, None] == block_corners[rows[face_ids], None]
    return np.where(same.any(axis=2).all(axis=1), rows[face_ids], -1), same  # repair can make other triangles


def curved_shape(
    polygons: Polygons, faces: np.ndarray, face_ids: np.ndarray, welded: np.ndarray
) -> tuple[Shape | None, int]:
    """The shape of the triangles that a file's faces were cut into.

    :arg polygons: what the file holds, with at least one block of curved faces.
    :arg faces: the triangles, in the file's numbering of vertices. Shape (triangles, 3).
    :arg face_ids: the file's face that each belongs to. Shape (triangles,).
    :arg welded: for each of the file's vertices, the one that stands for it in ``faces``.
    :returns: the shape and the least degree that holds it, or None and 1 if all triangles are flat.
    """
    points = np.asarray(polygons.vertices)
    sizes = [int(polygons.sizes[block.faces[0]]) for block in polygons.curved]
    bases, degrees = zip(*(_basis(block.reference, size) for block, size in zip(polygons.curved, sizes)))
    lattice = _lattice(max(degrees))
    bulges = np.zeros((len(faces), len(lattice), 3))
    curved = np.zeros(len(faces), dtype=bool)
    for block, size, basis in zip(polygons.curved, sizes, bases):
        rows, same = _rows_in(block.faces, welded[block.nodes[:, :size]], faces, face_ids)
        triangles = np.flatnonzero(rows >= 0)
        local = same[triangles].argmax(axis=2)
        for corners in np.unique(local, axis=0):
            own = triangles[np.all(local == corners, axis=1)]
            bulges[own] = _bulges(block, basis, points, rows[own], corners, lattice / max(degrees))
        curved[triangles] = True
    _bend_neighbours(bulges, curved, Connectivity(faces), lattice)
    shape, degree = _lowest_shape(points[faces], bulges, lattice)
    if shape is not None and polygons.conical is not None:
        shape = _with_tips(shape, polygons, faces, face_ids, welded)
    return shape, degree


@cache
def _lobatto(degree: int) -> np.ndarray:
    """The Gauss-Lobatto points in [0, 1]."""
    return np.concatenate([[0], Legendre.basis(degree, domain=[0, 1]).deriv().roots(), [1]])


def conical_grid(degree: int) -> np.ndarray:
    """The barycentric coordinates of the points of ``ConicalFaces.rays``. Shape (degree, degree + 1, 3)."""
    s, t = np.meshgrid(_lobatto(degree)[1:], _lobatto(degree), indexing="ij")
    return np.stack([1 - s, s * (1 - t), s * t], axis=-1)


def _ray_coefficients(rays: np.ndarray) -> np.ndarray:
    """The Legendre coefficients of ``ConicalFaces.rays``, in the same shape."""
    degree = rays.shape[1]
    x = 2 * _lobatto(degree) - 1
    in_s, in_t = np.linalg.inv(legvander(x[1:], degree - 1)), np.linalg.inv(legvander(x, degree))
    return np.einsum("as,bt,csti->cabi", in_s, in_t, rays, optimize=True)


def conical_remainder(rays: np.ndarray) -> np.ndarray:
    """The share of the last two Legendre terms, in s and in t, in the derivative across each conical face."""
    sizes = np.linalg.norm(_ray_coefficients(rays), axis=-1)
    return rays.shape[1] * (sizes[:, -2:].sum(axis=(1, 2)) + sizes[:, :, -2:].sum(axis=(1, 2))) / sizes[:, 0, 1]


def _with_tips(shape: Shape, polygons: Polygons, faces: np.ndarray, face_ids: np.ndarray, welded: np.ndarray) -> Shape:
    """A shape in which the triangles of ``polygons.conical`` are no longer polynomials."""
    assert polygons.conical is not None and polygons.vertices is not None
    coefficients = _ray_coefficients(polygons.conical.rays)
    degree = coefficients.shape[1]
    corners = polygons.corners.reshape(-1, 3)[polygons.conical.faces]
    tips = polygons.vertices[corners[:, 0]]
    rows, same = _rows_in(polygons.conical.faces, welded[corners], faces, face_ids)

    def conical_shape(triangles: np.ndarray, lam: np.ndarray) -> np.ndarray:
        points = shape(triangles, lam)
        at_tip = rows[triangles] >= 0
        own = triangles[at_tip]
        lam = np.broadcast_to(lam, (*points.shape[:2], 3))[at_tip] @ same[own]
        s = lam[..., 1] + lam[..., 2]
        t = lam[..., 2] / np.where(s == 0, 1, s)
        in_s, in_t = legvander(2 * s - 1, degree - 1), legvander(2 * t - 1, degree)
        rays = np.einsum("cpa,cpb,cabi->cpi", in_s, in_t, coefficients[rows[own]], optimize=True)
        points[at_tip] = tips[rows[own], None] + s[..., None] * rays
        return points

    return conical_shape


def _bend_neighbours(bulges: np.ndarray, curved: np.ndarray, connectivity: Connectivity, lattice: np.ndarray) -> None:
    """Give a flat triangle the edge that it shares with a curved one."""
    on_side = [np.flatnonzero(lattice[:, i] == 0) for i in range(3)]
    along = np.array([nodes[np.argsort(lattice[nodes, PREVIOUS[i]])] for i, nodes in enumerate(on_side)])
    for source, target in (connectivity.twins, connectivity.twins[::-1]):
        mixed = curved[source // 3] & ~curved[target // 3]
        source, target = source[mixed], target[mixed]
        nodes = np.where(connectivity.clash[mixed, None], along[source % 3], along[source % 3, ::-1])
        bulges[target[:, None] // 3, along[target % 3]] = bulges[source[:, None] // 3, nodes]


def _lowest_shape(corners: np.ndarray, bulges: np.ndarray, lattice: np.ndarray) -> tuple[Shape | None, int]:
    """The shape in the least degree that holds the bulges. A file can have a higher order, for the fields in it."""
    given = lattice[0].sum()
    tolerance = ROUNDING * edge_lengths(corners).max(axis=1)[:, None, None]
    for degree in range(1, given + 1):
        lower = _lattice(degree)
        values = _lagrange(lattice, lower / degree) @ bulges
        if np.all(abs(_lagrange(lower, lattice / given) @ values - bulges) <= tolerance):
            break
    if degree == 1:
        return None, 1
    return lambda triangles, lam: lam @ corners[triangles] + _lagrange(lower, lam) @ values[triangles], degree
