"""The forms of top degree, held as densities in Firedrake's discontinuous polynomials."""

from __future__ import annotations

from typing import Any

import numpy as np
import ufl
from firedrake import Cofunction, Function, FunctionSpace, assemble
from firedrake.petsc import PETSc
from ufl.algorithms import extract_coefficients
from ufl.domain import extract_domains

from fiat_blowup.coordinates import barycentric
from fiat_blowup.face_rules import smooth_degree
from fiat_blowup.families import blowup_degree

from .. import internals
from ..adjoint.taping import with_constants_frozen
from ..mesh.source import cached_until_moved
from ..parallel import sparse_matrix
from .form_space import FormSpace


class DensitySpace(FormSpace):
    """The n-forms P_{r-1} Lambda^n. The host holds the density that has the same moments, exactly so on flat cells."""

    @property
    def dx(self) -> ufl.Measure:
        return ufl.dx(domain=self.mesh)

    @cached_until_moved
    def _weights(self) -> np.ndarray:
        """For each cell, the moments' polynomials in the host's basis, with the sign of the cell's orientation."""
        if self.k == self.mesh.geometric_dimension:
            V = FunctionSpace(self.mesh, "DG", 0)
            signs = np.sign(Function(V).interpolate(ufl.JacobianDeterminant(self.mesh)).dat.data_ro)
        else:
            signs = internals.cell_orientations(self.mesh)
        element = internals.fiat_element(self.host)
        nodes = barycentric(element.ref_el, [point for node in element.dual_basis() for point in node.pt_dict])
        return signs[:, None, None] * np.array([moment.polynomial_at(nodes) for moment in self.moments])

    @cached_until_moved
    def _cell_moments(self) -> np.ndarray:
        """For each cell, the moments of the host's basis functions."""
        mass = assemble(self.trial_function() * self.test_function() * self.dx, mat_type="aij").petscmat
        nodes = internals.cell_nodes(self.host)
        size = len(self.moments)
        rows = mass.getValuesCSR()[2].reshape(-1, size)  # the nodes of a cell are consecutive
        return self._weights @ rows[nodes[:, :, None], nodes[:, None, :] % size]

    def _block_diagonal(self, blocks: np.ndarray) -> PETSc.Mat:
        """The matrix with these blocks, of shape (cells, nodes, nodes)."""
        numbers = self.nodes.numbers
        owned = self.nodes.owned
        return sparse_matrix(self.comm, (owned, owned), numbers[:, :, None], numbers[:, None, :], blocks)

    @cached_until_moved
    def prolongation(self) -> PETSc.Mat:  # type: ignore[override]
        return self._block_diagonal(np.linalg.inv(self._cell_moments))

    @cached_until_moved
    def restriction(self) -> PETSc.Mat:
        return self._block_diagonal(self._cell_moments)

    def degrees_of_freedom(self, expression: Any) -> tuple[Function | Cofunction, PETSc.Mat]:
        """The moments of a density. The host's own interpolation takes values, and would not commute with d."""
        density = ufl.as_ufl(expression)
        own = isinstance(density, Function) and density.function_space() == self.host
        if own or extract_domains(density) != (self.mesh,):
            return super().degrees_of_freedom(expression)
        # Blow-up functions bring their own rule, which needs no help and would grow too large with it.
        rough = blowup_degree(f.ufl_element() for f in extract_coefficients(density))
        dx = self.dx if rough else self.dx(degree=smooth_degree(self.degree))
        load = assemble(with_constants_frozen(density) * self.test_function() * dx)
        return load, self._block_diagonal(self._weights)
