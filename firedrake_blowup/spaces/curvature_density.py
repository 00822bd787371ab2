"""The curvature of a connection as a coefficient of forms.

It is a measure: a density in the cells, and one on the edges where the geodesic curvatures of two cells do not cancel,
as on the creases of a CAD part. With both, Weitzenboeck's formula holds on any mesh:

    the integral of (div u)^2 + (curl u)^2  =  that of |grad u|^2 + K |u|^2.

A cone point adds nothing, as a field of finite energy vanishes there.

UFL knows only functions, so K is one, in which each cell holds half of what its edges have. That is of first order in
the width of those cells, and useless on needles. So the product with a cell measure takes that half out again, and
integrates it on the edges. It does so with a rule whose points lie on the sides of the cell, which couples no
neighbours.
"""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
import ufl
from firedrake import FunctionSpace, VectorFunctionSpace
from numpy.polynomial import legendre
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives, extract_coefficients

from fiat_blowup.point_sets import BlowupRule, RulePointSet

from .. import internals
from ..adjoint.taping import GeometricData
from ..mesh.geometry import TRIANGLE, VERTICES, CellGeometry
from ..parallel import Sharing, count
from ..surface.connectivity import NEXT, PREVIOUS
from ..surface.shapes import lagrange, nodes_of
from .curvature_moments import CurvatureMoments

NO_CREASE = 1e-10
"""Radians. An edge with less curvature has only rounding errors."""
ON_SIDE = 1e-9
"""A barycentric coordinate below this is 0. The rule's others are above 1e-3."""
HIGHEST_DEGREE = 24
"""UFL's estimates of a degree are generous, and two fields of the highest degree need no more than this."""


class CurvatureDensity(GeometricData):
    """The Gauss curvature, with that of the edges spread over the cells beside them."""

    cells: Any = None
    """If some edge has curvature: the density inside the cells alone."""
    sides: Any = None
    """And the factor that turns a cell integral with the rule on its sides into one of half the edges' curvature."""


def curvature_density(geometry: CellGeometry, form: np.ndarray, degree: int, density: Any) -> CurvatureDensity:
    """Compute the curvature of a connection. Collective.

    :arg geometry: the cells and their metric.
    :arg form: the six integrals of the curvature model's 1-form on each cell.
    :arg degree: that of the polynomials which hold the curvature.
    :arg density: the metric's area over that of the coordinates, in UFL.
    """
    mesh = geometry.mesh
    element = lagrange(max(degree, 1))
    moments = CurvatureMoments(geometry, element, form)
    on_edge = np.array([element.entity_closure_dofs()[1][edge] for edge in range(3)])  # in the order that cells share
    numbers, owned = internals.global_cell_nodes(FunctionSpace(mesh, "CR", 1))
    edges = Sharing(
        mesh.comm, on_edge.shape[1] * numbers[..., None] + np.arange(on_edge.shape[1]), on_edge.shape[1] * owned
    )
    own = np.stack([moments.sides[edge][:, nodes] for edge, nodes in enumerate(on_edge)], axis=1)
    halves = np.where(edges.sum(1) == 2, edges.sum(own) / 2, 0)  # (cells, 3, nodes of an edge)
    edges.destroy()
    loads = np.zeros((*moments.inside.shape, 3))
    for edge, nodes in enumerate(on_edge):
        loads[:, nodes, edge] = halves[:, edge]

    V = FunctionSpace(mesh, "DG", degree)
    basis = _values(V, nodes_of(element))  # the basis of V in that of the element
    masses = basis @ moments.masses() @ basis.T

    def lifted(kind: type, loads: np.ndarray) -> Any:
        return geometric_data(
            kind(V, name="Gauss curvature"), np.linalg.solve(masses, basis @ loads[..., None])[..., 0], geometry
        )

    K = lifted(CurvatureDensity, moments.inside + loads.sum(axis=2))
    if count(mesh.comm, abs(halves) > NO_CREASE):
        K.cells = lifted(GeometricData, moments.inside)
        lam, weights = _side_points(element.degree() + 1)
        values = element.tabulate(0, lam[0] @ VERTICES)[0, 0][on_edge[0]]
        for edge, nodes in enumerate(on_edge):  # from the moments on an edge to the values per unit of its parameter
            loads[:, nodes, edge] = halves[:, edge] @ np.linalg.inv(values * weights @ values.T)
        W = VectorFunctionSpace(mesh, "DG", element.degree(), dim=3)
        at_nodes = element.tabulate(0, nodes_of(internals.fiat_element(W)) @ VERTICES)[0, 0].T
        per_side = geometric_data(GeometricData(W, name="curvature of the edges"), at_nodes @ loads, geometry)
        x, y = ufl.classes.CellCoordinate(mesh)
        here = sum(ufl.conditional(lam < ON_SIDE, part, 0) for lam, part in zip((1 - x - y, x, y), per_side))
        K.sides = here / (abs(ufl.JacobianDeterminant(mesh)) * density)
        internals.AFTER_INTEGRATING.add(_with_creases)
    return K


def _values(V: Any, lam: np.ndarray) -> np.ndarray:
    return internals.fiat_element(V).tabulate(0, lam @ VERTICES)[0, 0]


def geometric_data(function: GeometricData, values: np.ndarray, geometry: CellGeometry) -> GeometricData:
    """Give a discontinuous function its values on each cell, and tie it to the geometry that they come from."""
    function.dat.data_wo[internals.cell_nodes(function.function_space())] = values
    function.snapshot = geometry.snapshot
    return function


def _side_points(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's barycentric points on each side, of the shape (3, size, 3), and their weights on one, which sum to 1."""
    t, weights = legendre.leggauss(size)
    return (np.eye(3)[NEXT, None] * (1 - t[:, None]) + np.eye(3)[PREVIOUS, None] * (1 + t[:, None])) / 2, weights / 2


@cache
def _side_rule(size: int) -> BlowupRule:
    lam, weights = _side_points(size)
    lam = lam.reshape(-1, 3)
    return BlowupRule(TRIANGLE, RulePointSet(lam @ VERTICES, lam), np.tile(weights, 3))


def _with_creases(form: ufl.Form) -> ufl.Form:
    """Move the curvature of the edges onto them, in each cell integral that is linear in a ``gauss_curvature``."""
    for K in extract_coefficients(form):
        if isinstance(K, CurvatureDensity) and K.cells is not None:
            form = ufl.Form([part for integral in form.integrals() for part in _split(integral, K)])
    return form


def _split(integral: ufl.Integral, K: CurvatureDensity) -> list[ufl.Integral]:
    slope = expand_derivatives(ufl.diff(integral.integrand(), K))
    if isinstance(slope, ufl.classes.Zero) or K in extract_coefficients(slope):
        return [integral]
    degree = min(estimate_total_polynomial_degree(slope), HIGHEST_DEGREE) + K.ufl_element().degree()
    return [
        integral.reconstruct(ufl.replace(integral.integrand(), {K: K.cells})),
        integral.reconstruct(slope * K.sides, metadata={"quadrature_rule": _side_rule(degree // 2 + 1)}),
    ]
