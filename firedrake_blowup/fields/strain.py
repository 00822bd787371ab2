"""The strain energy and the mass of bT on each cell, as matrix products on tables that all cells share.

In a cell's reference coordinates a field of bT is u = f / D, where f has its components in bP_r and D is the area
density of the mesh. With the metric g, the quarter turn R and the 1-form alpha of the curvature model, its strain is

    E = sym(g du) + (u . d) g / 2 + sym(g R u alpha).

This is what :meth:`Connection.strain` gives to TSFC, but it needs no compiler, and is faster at a high degree. In an
orthonormal frame, 2 E : E is the sum of the squares of the trace E_11 + E_22 and of the shear E_11 - E_22 + 2 i E_12.
For the product of a vector z and a covector b, both as complex numbers, these two are Re(z conj(b)) and z b.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from firedrake.functionspaceimpl import WithGeometry
from firedrake.petsc import PETSc

from fiat_blowup.quadrature import checked_vertex_weight

from .. import internals
from ..bochner.cell_integrals import curved_rule, flat_rule, lagrange_element
from ..mesh.geometry import CENTRE, EDGE_SIDES, EDGE_TANGENTS, MIDPOINTS, CellGeometry
from ..parallel import Sharing
from ..spaces.cell_assembly import summed
from ..spaces.connection import Connection
from ..spaces.flux import area_density, edge_sharing, in_frames, node_frames, piola_signs
from ..spaces.measure import integrand_degree

BATCH_ENTRIES = 2**18
"""The size of the tables of a batch of cells, which then stay in the cache."""
CHORD = 0.1
"""The sides of an equilateral triangle on a sphere are longer than their chords by this share of its curvature."""


class Strain:
    """The forms 2 E(u) : E(v) and u . v on the owned cells, in the coefficients of bT.

    :arg nabla: the connection.
    :arg V: a space of bT on its mesh.
    :arg vertex_weight: w in the measure, or None for the default.
    """

    def __init__(self, nabla: Connection, V: WithGeometry, vertex_weight: float | None = None) -> None:
        degree = V.ufl_element().degree()
        self._form: Any = nabla._alpha
        """alpha as a Function, or None for 0."""
        self.V = V
        self.geometry = nabla.geometry
        self.nodes = Sharing.of_nodes(V)
        """The coefficients of each cell."""
        # On a thin cell the reference axes are nearly parallel, so f takes orthonormal components instead.
        axes = _axes(nabla.geometry.first_form(CENTRE)[0])[..., 0].T
        components = np.stack([axes.real, axes.imag], axis=1)
        self._frames = components[:, None] @ node_frames(nabla.geometry, lagrange_element(degree))
        self._directions = np.linalg.inv(components).transpose(1, 2, 0)[..., None]
        """Each component's reference vector. Shape (reference axis, component, cells, 1)."""
        w = checked_vertex_weight(degree, vertex_weight)
        exactness = max(integrand_degree(V), 0 if nabla.metric is None else 2 * degree + 6)  # as a form would get
        table, weights = curved_rule(degree, exactness, w) if nabla.geometry.curved else flat_rule(degree, w)
        order = np.argsort(weights < 0, kind="stable")
        self._weights = weights[order]
        self._x = table.x[order]
        self._basis = table.basis[order]

    def _batches(self, points: int) -> list[slice]:
        """Runs of cells, each of which needs a matrix, and a table of strains at so many points."""
        size = self.nodes.numbers.shape[1]
        step = BATCH_ENTRIES // (size * max(size, 3 * points)) + 1
        return [slice(first, first + step) for first in range(0, len(self._frames), step)]

    @cached_property
    def _whitney_forms(self) -> np.ndarray:
        """The basis of alpha at the points. Shape (2, forms, points)."""
        return internals.fiat_element(self._form.function_space()).tabulate(0, self._x)[0, 0].swapaxes(0, 1)

    def _alpha(self, cells: slice) -> np.ndarray:
        """The coefficients of alpha in that basis: its integrals along the three edges and then the three arcs."""
        return self._form.dat.data_ro[internals.cell_nodes(self._form.function_space())[cells]]

    def _metric(self, cells: slice) -> tuple[np.ndarray, ...]:
        """g and its derivatives, D, and the derivatives of log D. On flat cells they have one value for all points."""
        x = self._x if self.geometry.curved else CENTRE
        own = (g00, g01, g11), (d00, d01, d11) = CellGeometry.first_form(self.geometry, x, cells)
        D = area_density(own[0])
        measured = own if type(self.geometry) is CellGeometry else self.geometry.first_form(x, cells)
        return *measured, D, (g11 * d00 + g00 * d11 - 2 * g01 * d01) / (2 * D**2)

    def _factors(self, cells: slice, alpha: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """What multiplies the two derivatives and the value of each component of f, in the trace and in the shear.

        :arg alpha: reference components to take in the place of the cells' own. Shape (2, cells or 1, points).
        :returns: the factors, of the shape (points, 3 parts of E, cells, 2 components, 3), and the area density.
        """
        g, dg, D, log_slopes = self._metric(cells)
        area = area_density(g)
        axes = _axes(g)
        duals = np.array([-1j * axes[1], 1j * axes[0]]) / area  # the covectors of the reference coordinates
        a, b = duals
        directions = self._directions[:, :, cells]
        axes = axes[0] * directions[0] + axes[1] * directions[1]
        dg = dg[:, :1] * directions[0] + dg[:, 1:] * directions[1]
        stretching = np.sum(log_slopes * duals, axis=0)
        trace = -(axes * stretching.conj()).real
        trace = trace + (dg[0] * abs(a) ** 2 + dg[2] * abs(b) ** 2) / 2 + dg[1] * (a * b.conj()).real
        shear = (dg[0] * (a * a) + dg[2] * (b * b)) / 2 + dg[1] * (a * b) - axes * stretching
        if alpha is None and self._form is not None:
            alpha = self._alpha(cells) @ self._whitney_forms
        if alpha is not None:
            turning = np.sum(alpha * duals, axis=0)
            trace = trace - (axes * turning.conj()).imag
            shear = shear + 1j * axes * turning

        factors = np.empty((len(self._x) if alpha is None else alpha.shape[2], 3, len(area), 2, 3))
        parts = factors.transpose(1, 4, 3, 2, 0)  # (part of E, derivative, component, cells, points)
        products = duals[:, None] * (axes / D)
        parts[0, :2] = directions / D
        parts[1, :2], parts[2, :2] = products.real, products.imag
        parts[0, 2], parts[1, 2], parts[2, 2] = trace / D, shear.real / D, shear.imag / D
        return factors, area

    def _curved_stiffness(self, cells: slice) -> np.ndarray:
        """The matrices on the components of f, as sums of squares: with a plus, or for negative weights a minus."""
        factors, area = self._factors(cells)
        factors *= np.sqrt(area * abs(self._weights)).T[:, None, :, None, None]
        rows = (factors.reshape(len(factors), -1, 3) @ self._basis).reshape(3 * len(factors), len(area), -1)
        positive, negative = np.split(rows.swapaxes(0, 1), [3 * np.count_nonzero(self._weights >= 0)], axis=1)
        return positive.mT @ positive - negative.mT @ negative

    @cached_property
    def _flat_table(self) -> np.ndarray:
        """The basis's derivatives, and the basis times each term of alpha. Shape (points, terms, nodes)."""
        table = self._basis[:, :2]
        if self._form is None:
            return table
        forms = self._whitney_forms.reshape(-1, len(table)).T
        return np.hstack([table, forms[..., None] * self._basis[:, 2:]])

    @cached_property
    def _reference_matrices(self) -> np.ndarray:
        """The integrals of the products of those terms. Shape (pairs of terms, pairs of nodes)."""
        table = self._flat_table
        products = np.einsum("p,pkm,pln->klmn", self._weights, table, table, optimize=True)
        return products.reshape(table.shape[1] ** 2, -1)

    def _flat_factors(self, cells: slice) -> tuple[np.ndarray, np.ndarray]:
        """What multiplies each of those terms on flat cells, where :meth:`_factors` is constant but for alpha.

        :returns: the factors, of the shape (cells, 2 components, 3 parts of E, terms), and the area density.
        """
        by_axis, area = self._factors(cells, np.eye(2)[:, None])
        factors = [by_axis[0, ..., :2]]
        if self._form is not None:
            factors += [values[..., 2:] * self._alpha(cells)[:, None] for values in by_axis]
        return np.concatenate(factors, axis=-1).transpose(1, 2, 0, 3), area

    def _flat_stiffness(self, cells: slice) -> np.ndarray:
        """The matrices on flat cells, as combinations of the reference matrices."""
        terms, area = self._flat_factors(cells)
        weights = (area[..., None, None] * terms).mT[:, :, None] @ terms[:, None]
        nodes = self._basis.shape[2]
        blocks = weights.reshape(4 * len(area), -1) @ self._reference_matrices
        return blocks.reshape(-1, 2, 2, nodes, nodes).swapaxes(2, 3).reshape(-1, 2 * nodes, 2 * nodes)

    def _on_coefficients(self, compute: Callable[[slice], np.ndarray]) -> np.ndarray:
        """Compute symmetric matrices on the components of f batch by batch, and turn them into the frames of bT."""
        matrices = np.empty((*self.nodes.numbers.shape, self.nodes.numbers.shape[1]))
        for cells in self._batches(len(self._x) if self.geometry.curved else 1):
            frames = self._frames[cells]
            matrices[cells] = in_frames(in_frames(compute(cells), frames).mT, frames)
        return matrices

    @cached_property
    def stiffness(self) -> np.ndarray:
        """The matrices of 2 E(u) : E(v). Shape (cells, functions, functions)."""
        return self._on_coefficients(self._curved_stiffness if self.geometry.curved else self._flat_stiffness)

    @cached_property
    def mass(self) -> np.ndarray:
        """The matrices of u . v. Shape (cells, functions, functions)."""
        values = self._basis[:, 2]
        products = (self._weights[:, None, None] * values[:, :, None] * values[:, None]).reshape(len(values), -1)
        if not self.geometry.curved:
            products = products.sum(axis=0, keepdims=True)

        def compute(cells: slice) -> np.ndarray:
            g, _, D, _ = self._metric(cells)
            a, b = np.sum(_axes(g)[:, None] * self._directions[:, :, cells], axis=0)
            entries = np.array([a * a.conj(), a * b.conj(), b * b.conj()]).real * area_density(g) / D**2
            uu, uv, vv = (entries @ products).reshape(3, -1, *[values.shape[1]] * 2)
            return np.block([[uu, uv], [uv, vv]])

        return self._on_coefficients(compute)

    def assembled(self, free: np.ndarray | None = None) -> tuple[PETSc.Mat, PETSc.Mat]:
        """The global stiffness and mass, on the owned coefficients that are ``free``, or on all."""
        return summed(self.nodes, self.stiffness, free, half=True), summed(self.nodes, self.mass, free, half=True)

    def resolved_energies(self, vectors: np.ndarray) -> np.ndarray:
        """For each field, the part of its strain energy that neighbouring cells agree on.

        Each cell fits a linear function to its strain. The result is the integral of 2 E : E' by the rule of the edges'
        midpoints, where E and E' are the fits on the two sides. That tends to the whole energy if the strain is
        smooth, while the errors of a mesh change from cell to cell.

        :arg vectors: the owned coefficients of the fields, as rows.
        """
        geometry = self.geometry
        signs = piola_signs(geometry)
        local = np.reshape([self.nodes.read(vector) for vector in vectors], (len(vectors), *self._frames.shape[:2], 2))
        reference = np.einsum("c,cnak,mcnk->mcan", signs, self._frames, local)
        at_midpoints = 6 * self._weights * (1 - 2 * np.array([1 - self._x.sum(axis=1), *self._x.T]))
        fits = np.empty((len(vectors), len(geometry.areas), 3, 3))  # (fields, cells, edges, parts of E)
        for cells in self._batches(len(self._x) if geometry.curved else 1):
            if geometry.curved:
                values = np.tensordot(reference[:, cells], self._basis, (3, 2))
                strains = np.einsum("pecad,mcapd->mcpe", self._factors(cells)[0], values, optimize=True)
                fits[:, cells] = at_midpoints @ strains
            else:
                values = np.tensordot(reference[:, cells], np.tensordot(at_midpoints, self._flat_table, 1), (3, 2))
                fits[:, cells] = np.sum(values @ self._flat_factors(cells)[0].mT, axis=2)

        tangents = np.sum(_axes(geometry.first_form(MIDPOINTS)[0]) * EDGE_TANGENTS.T[:, None], axis=0)
        shear = (fits[..., 1] + 1j * fits[..., 2]) * tangents.conj() / tangents  # in the frame of each edge
        fits[..., 1], fits[..., 2] = shear.real, signs[:, None] * shear.imag
        edges = edge_sharing(geometry, 3)
        alone = edges.sum(1) == 1
        energies = [
            geometry.areas @ np.sum(own * np.where(alone, own, edges.sum(own) - own), axis=1) / 3
            for own in fits.reshape(len(vectors), *alone.shape)
        ]
        return geometry.comm.allreduce(np.array(energies))

    def chord_energies(self, vectors: np.ndarray) -> np.ndarray:
        """For each field, the strain energy that it may owe to chords in the place of a smooth surface's arcs.

        A cell to which alpha gives the curvature k has lengths that are short by ``CHORD`` k. That error changes over
        the width of the cell, so a motion with the speed 1 is strained by their quotient.

        :arg vectors: the owned coefficients of the fields, as rows.
        """
        if self._form is None:
            return np.zeros(len(vectors))
        curvatures = self._alpha(slice(None)) @ np.concatenate([EDGE_SIDES, -EDGE_SIDES])
        squares = (CHORD * curvatures) ** 2 / self.geometry.areas
        energies = [np.einsum("c,ci,cij,cj", squares, x, self.mass, x) for x in map(self.nodes.read, vectors)]
        return self.geometry.comm.allreduce(np.array(energies))


def _axes(g: np.ndarray) -> np.ndarray:
    """The two reference axes as complex numbers, in the orthonormal frame that starts along the first."""
    return np.array([g[0], g[1] + 1j * area_density(g)]) / np.sqrt(g[0])
