"""The unknowns of a flow on each cell, and the cell matrices of its linear terms.

The velocity u is in bT r, and the pressure in DG r - 1. Every term but the viscous one sees only the flux P u, which
is in BDM r. So a cell takes these for its unknowns, in this order:

    the coefficients of P u: those of the three edges, and then the inner ones;
    the components of u along the edges, at their nodes;
    3 (r - 1) inner values of u that P leaves open;
    the pressure, in an orthogonal basis of the reference cell that starts with 1.

The second and third groups then meet the viscous term alone, and no rounding error of a larger term is divided by
the viscosity. A field is an array (cells, unknowns), in which two cells agree on their edge. A load has the same
shape, and two cells add up on their edge.
"""

from __future__ import annotations

from functools import cache, cached_property

import numpy as np
from FIAT import create_quadrature
from FIAT.polynomial_set import ONPolynomialSet
from firedrake import Function, FunctionSpace
from firedrake.functionspaceimpl import WithGeometry
from scipy.linalg import null_space

from fiat_blowup import BlowupLagrange

from .. import internals
from ..bochner.cell_integrals import lagrange_element
from ..fields.strain import Strain
from ..mesh.geometry import CENTRE, EDGE_SIDES, EDGE_TANGENTS, TRIANGLE
from ..parallel import Sharing
from ..spaces.connection import Connection
from ..spaces.flux import (
    area_density,
    bdm_element,
    edge_nodes,
    flux_matrices,
    in_frames,
    node_frames,
    piola_signs,
    reference_flux,
)
from ..surface.polynomial_metric import inner_products


def times(matrices: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Each cell's matrix times that cell's row of x."""
    return (matrices @ x[..., None])[..., 0]


class CellRule:
    """A quadrature rule for the cubic terms of a flow of some degree, with the polynomial bases at its points."""

    def __init__(self, degree: int) -> None:
        rule = create_quadrature(TRIANGLE, max(3 * degree - 1, 2 * degree + 2))
        self.x = rule.get_points()
        self.weights = rule.get_weights()
        tables = bdm_element(degree).tabulate(1, self.x)
        self.values = tables[0, 0]
        """The basis of BDM. Shape (functions, 2, points)."""
        self.slopes = np.stack([tables[1, 0], tables[0, 1]], axis=1)
        """Its derivatives. Shape (functions, 2 derivatives, 2, points)."""
        pressures = ONPolynomialSet(TRIANGLE, degree - 1).tabulate(self.x)[0, 0]
        self.pressures = pressures / pressures[0, 0]
        self.divergence = -(self.pressures * self.weights) @ np.einsum("jaaq->qj", self.slopes)
        """The integrals of -q div v."""
        self.mean_fluxes = (degree + 1) * np.arange(3)
        """The function of each edge that carries a net flux."""
        self.divergence[0] *= np.isin(np.arange(len(self.values)), self.mean_fluxes)  # the others are rounding errors


cell_rule = cache(CellRule)


@cache
def _unseen(scalar: BlowupLagrange) -> np.ndarray:
    """Orthonormal rows that span the reference fields with no trace and no flux, by axis and then by node."""
    size = scalar.space_dimension()
    on_edges = np.eye(2 * size)[np.ravel([edge_nodes(scalar), size + edge_nodes(scalar)])]
    return null_space(np.vstack([on_edges, reference_flux(scalar)[3 * (scalar.degree() + 1) :]])).T


class Unknowns:
    """The layout of the unknowns, their maps from and to Functions, and the matrices of the linear terms.

    :arg nabla: the connection, on an oriented mesh.
    :arg degree: r.
    """

    def __init__(self, nabla: Connection, degree: int) -> None:
        self.geometry = geometry = nabla.geometry
        self.comm = geometry.comm
        self.degree = degree
        self.V = FunctionSpace(nabla.mesh, "bT", degree)
        self.Q = FunctionSpace(nabla.mesh, "DG", degree - 1)
        self.rule = rule = cell_rule(degree)
        self.scalar = scalar = lagrange_element(degree)
        self.cells = len(geometry.areas)
        self.signs = piola_signs(geometry)[:, None]
        """The sign in the Piola map of each cell."""

        self.flux = slice(0, len(rule.values))
        self.velocity = slice(0, 2 * scalar.space_dimension())
        self.size = self.velocity.stop + len(rule.pressures)
        self.pressure = slice(self.velocity.stop, self.size)
        self.across = np.arange(3 * (degree + 1)).reshape(3, -1)
        """The fluxes through each edge."""
        self.along = self.flux.stop + self.across
        """The components along each edge."""

        self.strain = Strain(nabla, self.V)
        self._nodes = self.strain.nodes
        self._valence = self._nodes.reduce(1)
        self.frames = node_frames(geometry, scalar)
        along = np.eye(self.velocity.stop)[2 * edge_nodes(scalar).ravel()]
        self.from_nodes = np.hstack(
            [
                flux_matrices(geometry, scalar),
                np.broadcast_to(along, (self.cells, *along.shape)),
                in_frames(_unseen(scalar)[None], self.frames),
            ]
        )
        self.to_nodes = np.linalg.inv(self.from_nodes)
        """The matrices from the unknowns of the velocity to the coefficients of bT."""

        self.metric, self.metric_slopes = geometry.first_form(rule.x if geometry.curved else CENTRE)
        self.density = area_density(self.metric)
        sides = inner_products(self.metric[..., None], EDGE_TANGENTS, EDGE_TANGENTS)
        self.aspects = np.max(sides / self.density[..., None], axis=(1, 2)) / 2
        """Each cell's length over twice its width."""
        g00, g01, g11 = self.metric / self.density
        self.mass = self.flux_products(g00, 0, 0) + self.flux_products(g11, 1, 1)
        """The matrices of P u . P v, on the unknowns of the flux."""
        mixed = self.flux_products(g01, 0, 1)
        self.mass += mixed + mixed.mT
        self.pressure_integrals = (self.density * rule.weights) @ rule.pressures.T

    def flux_products(self, factor: np.ndarray, a: int, b: int) -> np.ndarray:
        """The integrals over the reference cell of a factor, component a of a test flux and component b of another.

        :arg factor: its values at the points of the rule, or one value for each cell. Shape (cells, points or 1).
        """
        values = self.rule.values
        products = (values[:, None, a] * values[:, b] * self.rule.weights).reshape(len(values) ** 2, -1)
        if factor.shape[1] == 1:
            products = products.sum(axis=1, keepdims=True)
        return (factor @ products.T).reshape(self.cells, len(values), len(values))

    def viscous(self, x: np.ndarray) -> np.ndarray:
        """The load of 2 E(u) : E(v).

        The strain stays in the coefficients of bT. On the unknowns, its matrix would lose digits as the cube of a
        cell's aspect ratio.
        """
        load = np.zeros(x.shape)
        stresses = times(self.strain.stiffness, times(self.to_nodes, x[:, self.velocity]))
        load[:, self.velocity] = times(self.to_nodes.mT, stresses)
        return load

    def inertial(self, x: np.ndarray) -> np.ndarray:
        """The load of P u . P v."""
        load = np.zeros(x.shape)
        load[:, self.flux] = times(self.mass, x[:, self.flux])
        return load

    def zeros(self) -> np.ndarray:
        """A field or a load."""
        return np.zeros((self.cells, self.size))

    def dot(self, load: np.ndarray, x: np.ndarray) -> float:
        """The work of a load on a field. Collective."""
        return self.comm.allreduce(float(np.vdot(load, x)))

    def norm(self, x: np.ndarray) -> float:
        """The norm in L2 of a field's flux. Collective."""
        return abs(self.dot(times(self.mass, x[:, self.flux]), x[:, self.flux])) ** 0.5

    def outflows(self, x: np.ndarray) -> np.ndarray:
        """The flux out of each cell through each of its edges."""
        means = self.rule.mean_fluxes
        return self.signs * EDGE_SIDES * abs(self.rule.divergence[0, means]) * x[:, means]

    # Each map between Functions and unknowns is followed by its transpose, which pyadjoint needs.

    def field(self, owned: np.ndarray) -> np.ndarray:
        """The unknowns of a velocity with these owned coefficients in bT, and no pressure."""
        x = self.zeros()
        x[:, self.velocity] = times(self.from_nodes, self._nodes.read(owned))
        return x

    def field_transposed(self, load: np.ndarray) -> np.ndarray:
        return self._nodes.reduce(times(self.from_nodes.mT, load[:, self.velocity]))

    def coefficients(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The owned coefficients of the velocity in bT and of the pressure in DG."""
        pressure = np.empty(self.Q.dof_dset.size)
        pressure[internals.cell_nodes(self.Q)] = x[:, self.pressure] @ self._pressure_nodes
        return self._nodes.reduce(times(self.to_nodes, x[:, self.velocity])) / self._valence, pressure

    def coefficients_transposed(self, velocity: np.ndarray, pressure: np.ndarray) -> np.ndarray:
        on_velocity = times(self.to_nodes.mT, self._nodes.read(velocity / self._valence))
        return np.hstack([on_velocity, pressure[internals.cell_nodes(self.Q)] @ self._pressure_nodes.T])

    def load(self, force: Function) -> np.ndarray:
        """The load of a Cofunction of BDM."""
        nodes, valence = self._flux_nodes
        load = self.zeros()
        load[:, self.flux] = nodes.read(force.dat.data_ro / valence)
        return load

    def load_transposed(self, x: np.ndarray) -> np.ndarray:
        nodes, valence = self._flux_nodes
        return nodes.reduce(x[:, self.flux]) / valence

    def on_edges(self, marks: np.ndarray) -> np.ndarray:
        """Which unknowns belong to the owned coefficients of bT that are marked. These fill whole edges."""
        marked = self._nodes.read(marks) > 0
        nodes = 2 * edge_nodes(self.scalar)
        result = np.zeros((self.cells, self.size), dtype=bool)
        result[:, self.along] = marked[:, nodes]
        result[:, self.across] = marked[:, nodes + 1]
        return result

    @cached_property
    def BDM(self) -> WithGeometry:
        """The space of the fluxes."""
        return FunctionSpace(self.geometry.mesh, "BDM", self.degree)

    @cached_property
    def _flux_nodes(self) -> tuple[Sharing, np.ndarray]:
        nodes = Sharing.of_nodes(self.BDM)
        return nodes, nodes.reduce(1)

    @cached_property
    def _pressure_nodes(self) -> np.ndarray:
        """The orthogonal basis of the pressure in that of DG."""
        nodal = internals.fiat_element(self.Q).tabulate(0, self.rule.x)[0, 0]
        return np.linalg.lstsq(nodal.T, self.rule.pressures.T)[0].T
