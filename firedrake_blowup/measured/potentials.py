"""The gradient that is nearest to a field: the Poisson problem (grad phi, grad q) = (u, grad q) for all q.

Potentials are polynomials of one degree more than the fields, so on flat cells their gradients are fields of the same
broken space. On curved cells a gradient is interpolated at the nodes, and the problem is posed for that interpolant.
Either way the result is an orthogonal projection, to rounding.
"""

from __future__ import annotations

import numpy as np
from FIAT import create_quadrature
from firedrake import Function, FunctionSpace
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy import sparse

from ..adjoint.taping import product
from ..bochner.products import Products
from ..internals import fiat_element
from ..mesh.gathered import GatheredCells
from ..mesh.geometry import TRIANGLE
from ..parallel import Sharing, first_number, from_cells, sparse_matrix
from ..solvers.linear import BlockSolver, linear_solver
from ..surface.cocycles import cocycles

MINIMUM_DEGREE = {"mat_cholmod_nmethods": 1}
"""On a large mesh CHOLMOD would try nested dissection too, which takes longer than all the rest."""
REFINEMENTS = 1
"""Steps of iterative refinement. One solve leaves the parts orthogonal only to rounding times the condition number."""


class Potentials:
    """Continuous scalars, held as their values at the nodes of each owned cell. All methods are collective.

    Fields are arrays of the shape (cells, nodes, dimension), as for :class:`Products`.
    """

    def __init__(self, products: Products, cells: GatheredCells) -> None:
        self._products = products
        self._cells = cells
        self._space = space = products.space
        self.comm = space.comm
        self._V = FunctionSpace(space.mesh, "CG", space.degree + 1)
        self._element = fiat_element(self._V)
        self._nodes = Sharing.of_nodes(self._V)
        self._parts = cells.connectivity.parts[cells.owned]
        self._part_count = int(cells.connectivity.parts.max()) + 1

        geometry = space.geometry
        tables = self._element.tabulate(1, space.points)
        self._derivatives = np.array([tables[1, 0], tables[0, 1]])  # (2, the potential's nodes, the field's nodes)
        a, b = np.moveaxis(geometry.axes(space.points if geometry.curved else space.points[:1]), 2, 0)
        duals = np.array([-1j * b, 1j * a]) / (a.conj() * b).imag
        frames = geometry.frames(space.points)[..., : space.mesh.geometric_dimension]
        self._duals = (duals.conj()[..., None] * frames).real.copy()
        """The gradients of the two reference coordinates. Shape (2, cells, nodes or 1, dimension)."""
        self._stiffness = self._cell_stiffness()

    def gradient(self, potential: np.ndarray) -> np.ndarray:
        """The field of a potential. One row of values stands for the same in all cells."""
        first, second = (potential @ table for table in self._derivatives)
        return first[..., None] * self._duals[0] + second[..., None] * self._duals[1]

    def load(self, field: np.ndarray) -> np.ndarray:
        """The product of a field with the gradient of each basis function, cell by cell."""
        weighted = self._products.weighted(field)
        first, second = (np.einsum("...i,...i", weighted, dual) for dual in self._duals)
        return first @ self._derivatives[0].T + second @ self._derivatives[1].T

    def _cell_stiffness(self) -> PETSc.Mat:
        """The block diagonal matrix of the cells."""
        slots, size = self._nodes.numbers.size, self._nodes.numbers.shape[1]
        blocks = np.stack([self.load(self.gradient(basis)) for basis in np.eye(size)], axis=2)
        starts = size * np.arange(slots + 1, dtype=PETSc.IntType)
        columns = self._slots.repeat(size, axis=0).ravel()
        return PETSc.Mat().createAIJ([(slots, None)] * 2, csr=(starts, columns, blocks.ravel()), comm=self.comm)

    @property
    def _slots(self) -> np.ndarray:
        """The global number of each node of each cell, with no node shared."""
        numbers = self._nodes.numbers
        first = first_number(self.comm, numbers.size)
        return first + np.arange(numbers.size, dtype=PETSc.IntType).reshape(numbers.shape)

    def on_boundary(self) -> np.ndarray:
        """Which nodes of each cell lie on the boundary."""
        marks = np.zeros(self._nodes.numbers.shape, dtype=bool)
        for edge, nodes in self._element.entity_closure_dofs()[1].items():
            marks[:, nodes] |= self._space.on_boundary[:, edge, None]
        return self._nodes.sum(marks) > 0

    def many_valued(self) -> sparse.coo_array:
        """A potential for each independent loop of the surface, which gains 1 around it. Shape (slots, loops)."""
        forms = cocycles(self._cells.connectivity)
        owned = 3 * np.arange(self._cells.owned.start, self._cells.owned.stop)
        # In each cell it is linear, and 0 at corner 0. Side 2 leads from there to corner 1, and side 1 back from 2.
        x, y = np.array([next(iter(node.get_point_dict())) for node in self._element.dual_basis()]).T[..., None]
        return sparse.coo_array(sparse.kron(forms[owned + 2], x, "csr") - sparse.kron(forms[owned + 1], y, "csr"))

    def projection(self, fixed: np.ndarray | None = None, more: sparse.coo_array | None = None) -> Projection:
        """Factor the Poisson problem.

        :arg fixed: the nodes of each cell where potentials vanish. In a part with none, one node is fixed.
        :arg more: further potentials, one in each column.
        """
        numbers = self._nodes.numbers
        fixed = np.zeros(numbers.shape, dtype=bool) if fixed is None else fixed
        last = np.full(self._part_count, -1, dtype=np.int64)
        np.maximum.at(last, self._parts, numbers.max(axis=1))
        self.comm.Allreduce(MPI.IN_PLACE, last, MPI.MAX)
        last[self._per_part(fixed.sum(axis=1)) > 0] = -1
        free = self._nodes.reduce(fixed | (numbers == last[self._parts, None])) == 0

        slots = self._slots.ravel()
        more = sparse.coo_array((len(slots), 0)) if more is None else more
        rows = np.append(slots, slots[more.row])
        columns = np.append(self._nodes.renumbered(free), self.comm.allreduce(int(free.sum())) + more.col)
        owned = int(free.sum()) + more.shape[1] * (self.comm.rank == self.comm.size - 1)
        P = sparse_matrix(self.comm, (len(slots), owned), rows, columns, np.append(np.ones(len(slots)), more.data))
        return Projection(self, P, self._stiffness.ptap(P))

    def _per_part(self, values: np.ndarray) -> np.ndarray:
        return self.comm.allreduce(np.bincount(self._parts, values, self._part_count))

    def function(self, potential: np.ndarray, fixed: np.ndarray | None = None) -> Function:
        """The Function of a potential, with the mean 0 on each part that has no ``fixed`` node."""
        rule = create_quadrature(TRIANGLE, 2 * self._element.degree())
        x = rule.get_points()
        integrals = self._space.geometry.densities(x) * rule.get_weights() @ self._element.tabulate(0, x)[0, 0].T
        means = self._per_part(np.sum(integrals * potential, axis=1)) / self._per_part(integrals.sum(axis=1))
        if fixed is not None:
            means[self._per_part(fixed.sum(axis=1)) > 0] = 0
        return from_cells(self._V, potential - means[self._parts, None])


class Projection:
    """Finds the potential, in the range of a prolongation P, whose gradient is nearest to a field.

    :arg K: the stiffness matrix on that range.
    """

    def __init__(self, potentials: Potentials, P: PETSc.Mat, K: PETSc.Mat) -> None:
        self._potentials = potentials
        self._P = P
        self._solve = BlockSolver(linear_solver(K, "definite", defaults=MINIMUM_DEGREE)) if K.getSize()[0] else None

    def __call__(self, field: np.ndarray) -> np.ndarray:
        """The potential at the nodes of each cell."""
        potential = self._step(field)
        for _ in range(REFINEMENTS):
            potential += self._step(field - self._potentials.gradient(potential))
        return potential

    def _step(self, field: np.ndarray) -> np.ndarray:
        loads = self._potentials.load(field)
        unknowns = product(self._P, loads.ravel(), transposed=True)
        if self._solve:
            self._solve(unknowns[:, None], unknowns[:, None])
        return product(self._P, unknowns).reshape(loads.shape)
