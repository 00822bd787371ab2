"""The flux of a field of bT: its interpolant in the Brezzi-Douglas-Marini space BDM of the same degree r.

On the reference cell, the interpolant P u has the moments of u:

    integral over an edge of (P u - u) . n q = 0    for each polynomial q of degree r,
    integral over the cell of (P u - u) . q = 0     for each q in Nedelec's first space of degree r - 1.

The normal trace of bT is a polynomial of degree r that the two cells of an edge share. So P is local to each cell, and
P u has the normal trace of u. If u has no divergence against DG r - 1, then P u has none at any point. With P v as the
test function, a force that is a gradient therefore changes only the pressure: see A. Linke, Comput. Methods Appl.
Mech. Engrg. 268 (2014). Under a metric whose area is rho times that of the coordinates, the flux is P(rho u) / rho.
"""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
import ufl
from FIAT import BrezziDouglasMarini
from FIAT.polynomial_set import ONPolynomialSet
from firedrake import FunctionSpace, TensorFunctionSpace
from numpy.polynomial import legendre
from ufl.corealg.traversal import unique_pre_traversal

from fiat_blowup import BlowupLagrange
from fiat_blowup.families import blowup_degree, tangent_parts
from fiat_blowup.finat_tangent import INTERIOR_EDGE
from fiat_blowup.quadrature import sector_rule

from .. import internals
from ..adjoint.taping import GeometricData
from ..internals.flux_kernels import marked
from ..mesh.geometry import CENTRE, EDGE_TANGENTS, TRIANGLE, VERTICES, CellGeometry
from ..mesh.metric_geometry import MetricGeometry
from ..mesh.orientation import check_oriented
from ..parallel import Sharing

EDGE_NORMALS = EDGE_TANGENTS[:, ::-1] * (1, -1)
"""To the right of each edge's tangent, and as long as it. They point outwards where ``EDGE_SIDES`` is 1."""


@cache
def bdm_element(degree: int) -> BrezziDouglasMarini:
    """The reference element of Firedrake's BDM. Its functions come edge by edge, and then those of the interior."""
    return BrezziDouglasMarini(TRIANGLE, degree)


def edge_rule(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's points on the three edges in turn, of the shape (3 size, 2), and their weights for one of length 1."""
    t, weights = legendre.leggauss(size)
    x = VERTICES[[1, 0, 0], None] + (t[:, None] + 1) / 2 * EDGE_TANGENTS[:, None]
    return x.reshape(-1, 2), weights / 2


def edge_sharing(geometry: CellGeometry, size: int) -> Sharing:
    """``size`` numbers on each edge of a mesh, with slots of the shape (cells, 3 size)."""
    edges, owned = internals.global_cell_nodes(FunctionSpace(geometry.mesh, "CR", 1))
    numbers = size * edges[:, :, None].astype(np.int64) + np.arange(size)
    return Sharing(geometry.comm, numbers.reshape(len(edges), 3 * size), size * owned)


def area_density(form: np.ndarray) -> np.ndarray:
    """The root of the determinant of a metric, from its entries 00, 01 and 11."""
    return np.sqrt(form[0] * form[2] - form[1] ** 2)


def piola_signs(geometry: CellGeometry) -> np.ndarray:
    """The sign of each cell's Jacobian determinant in a kernel. The mesh may have been oriented after ``geometry``."""
    planar = geometry.mesh.geometric_dimension == 2
    return geometry.orientations if planar else internals.cell_orientations(geometry.mesh)


def edge_nodes(scalar: BlowupLagrange) -> np.ndarray:
    """The nodes of bP on each edge. Shape (3, r + 1)."""
    return np.array([scalar.entity_dofs()[1][edge] for edge in range(3)])


def node_frames(geometry: CellGeometry, scalar: BlowupLagrange) -> np.ndarray:
    """The reference vectors of the unit vectors along and across each node's edge, which are the basis of bT.

    :returns: an array of the shape (cells, nodes, reference axis, along or across).
    """
    edges = np.full(scalar.space_dimension(), INTERIOR_EDGE)
    edges[edge_nodes(scalar)] = np.arange(3)[:, None]
    t0, t1 = EDGE_TANGENTS[edges].T
    g00, g01, g11 = form = CellGeometry.first_form(geometry, scalar.nodes.coordinates() @ VERTICES)[0]
    determinants = piola_signs(geometry)[:, None] * area_density(form)
    g0, g1 = g00 * t0 + g01 * t1, g01 * t0 + g11 * t1
    frames = np.array([[determinants * t0, -g1], [determinants * t1, g0]]) / np.sqrt(g0 * t0 + g1 * t1)
    return np.moveaxis(frames, (0, 1), (2, 3))


def in_frames(matrices: np.ndarray, frames: np.ndarray) -> np.ndarray:
    """Make matrices that act on reference vectors, by axis and then by node, act on the coefficients of bT.

    :arg matrices: of the shape (cells or 1, rows, 2 nodes).
    :arg frames: as :func:`node_frames` gives them.
    """
    cells, nodes = frames.shape[:2]
    result = np.empty((cells, matrices.shape[1], 2 * nodes))
    for k in range(2):
        result[..., k::2] = matrices[..., :nodes] * frames[:, None, :, 0, k]
        result[..., k::2] += matrices[..., nodes:] * frames[:, None, :, 1, k]
    return result


@cache
def _functionals(scalar: BlowupLagrange, extra: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The degrees of freedom of BDM, by rules that suit bP times a polynomial of the degree ``extra``.

    :returns: the points, of which those of :func:`edge_rule` come first; the weights, of the shape (functionals, 2,
        points); and the basis of bP there, of the shape (points, nodes).
    """
    r = scalar.degree()
    size = r + 1 + extra
    on_edges, edge_weights = edge_rule(size)
    lam, cell_weights = sector_rule(2, 2 * r + extra)
    x = np.vstack([on_edges, lam[:, 1:]])

    moments = np.zeros(((r + 1) * (r + 2), 2, len(x)))
    tests = legendre.legvander(legendre.leggauss(size)[0], r).T * edge_weights
    for edge, normal in enumerate(EDGE_NORMALS):
        moments[edge * (r + 1) :][: r + 1, :, edge * size : (edge + 1) * size] = tests[:, None] * normal[:, None]
    if r > 1:
        tests = ONPolynomialSet(TRIANGLE, r - 2).tabulate(lam[:, 1:])[0, 0][:, None] * cell_weights
        turned = (lam[:, 1:] - CENTRE).T[::-1] * [[1], [-1]]
        moments[3 * (r + 1) :, :, 3 * size :] = np.vstack(
            [tests * [[1], [0]], tests * [[0], [1]], tests[1 - r :] * turned]
        )
    basis = bdm_element(r).tabulate(0, x)[0, 0]
    weights = np.tensordot(np.linalg.inv(np.tensordot(moments, basis, ((1, 2), (1, 2)))), moments, 1)
    return x, weights, scalar.tabulate(0, x)[0, 0].T


def reference_flux(scalar: BlowupLagrange) -> np.ndarray:
    """The matrix P, from reference vectors at the nodes of bP, by axis and then by node, to the coefficients of BDM."""
    _, weights, table = _functionals(scalar, 0)
    return (weights @ table).reshape(len(weights), -1)


def flux_matrices(geometry: CellGeometry, scalar: BlowupLagrange) -> np.ndarray:
    """The matrix of u -> P(rho u) on each owned cell. Shape (cells, functions of BDM, functions of bT). Collective."""
    r = scalar.degree()
    if isinstance(geometry, MetricGeometry):
        extra = r + 2  # so that the quadrature's error in rho u is of a higher order than the interpolant's
        x, weights, table = _functionals(scalar, extra)
        rho = area_density(geometry.first_form(x)[0]) / area_density(CellGeometry.first_form(geometry, x)[0])
        edges = edge_sharing(geometry, r + 1 + extra)
        on_edges = rho[:, : edges.numbers.shape[1]]
        on_edges[:] = edges.sum(on_edges) / edges.sum(1)  # each cell has sampled the metric for itself
        matrices = np.stack([rho @ (row[..., None] * table).swapaxes(0, 1).reshape(len(x), -1) for row in weights], 1)
    else:
        matrices = reference_flux(scalar)[None]
    matrices = in_frames(matrices, node_frames(geometry, scalar))
    across = np.zeros((3, matrices.shape[2]))
    np.put_along_axis(across, 2 * edge_nodes(scalar) + 1, 1, axis=1)
    matrices[:, : 3 * (r + 1)] *= np.repeat(across, r + 1, axis=0)  # the other entries are rounding errors
    return matrices


def _degree_of(u: ufl.core.expr.Expr) -> int:
    """The degree of the fields of bT in a linear combination of them.

    :raises ValueError: for any other expression.
    """
    degrees = set()
    for node in unique_pre_traversal(u):
        if isinstance(node, ufl.classes.FormArgument) and node.ufl_element().family() != "Real":
            parts = [part for part in tangent_parts(node.ufl_element()) if part.family() == "Blow-up Tangent"]
            degrees |= {blowup_degree([part]) for part in parts} or {0}
        elif isinstance(node, ufl.classes.GeometricQuantity | ufl.classes.CompoundDerivative):
            degrees.add(0)
    if len(degrees) != 1 or 0 in degrees:
        raise ValueError("flux takes a field of bT, or a linear combination of some of one degree: interpolate first")
    return degrees.pop()


def flux_of(u: ufl.core.expr.Expr, geometry: CellGeometry, density: Any) -> ufl.core.expr.Expr:
    """The flux of a field of bT, in UFL. See :meth:`Connection.flux`.

    :arg geometry: that of the cells. It keeps their matrices, so that forms share them.
    :arg density: rho.
    """
    degree = _degree_of(u)
    check_oriented(geometry.mesh)
    known = vars(geometry).setdefault("flux_matrices", {})
    if degree not in known:
        matrices = flux_matrices(geometry, internals.fiat_element(FunctionSpace(geometry.mesh, "bT", degree)).scalar)
        space = TensorFunctionSpace(geometry.mesh, "DG", 0, shape=matrices.shape[1:])
        known[degree] = data = GeometricData(space, name="flux matrices")
        data.dat.data_wo[internals.cell_nodes(space)[:, 0]] = matrices
        data.snapshot = geometry.snapshot
    return marked(u, known[degree]) / density
