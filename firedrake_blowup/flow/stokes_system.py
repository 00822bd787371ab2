"""The matrices of a flow, and the linear systems that they make with its boundary conditions and null spaces."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import ufl
from firedrake import ConvergenceError, TestFunction, TrialFunction, assemble
from firedrake.functionspaceimpl import WithGeometry
from firedrake.petsc import PETSc

from ..fields.killing import strain_and_mass
from ..solvers.linear import linear_solver
from ..spaces.connection import Connection
from .preconditioners import ConstrainedPC, SchurPC, TangentPC, vertex_fields

FIELD_SPLIT = {
    "ksp_type": "gmres",
    "ksp_gmres_restart": 100,
    "ksp_max_it": 1000,
    "ksp_rtol": 1e-10,
    "pc_fieldsplit_type": "schur",
    "pc_fieldsplit_schur_fact_type": "upper",
    **{f"fieldsplit_{i}_{key}": value for i in (0, 1) for key, value in (("ksp_type", "preonly"), ("pc_type", "none"))},
}
"""The two blocks that are left with no preconditioner get ours."""
NUDGE = 1e-7
"""The relative shift that lets a singular matrix be factored. Each further step of the iteration gains this factor."""


def assembled(form: ufl.Form) -> PETSc.Mat:
    """The sparse matrix of a bilinear form."""
    return assemble(form, mat_type="aij").petscmat


class StokesMatrices:
    """The matrices of a flow, assembled once on all degrees of freedom.

    :arg V: the space of the velocity.
    :arg Q: the space of the pressure.
    :arg free: which owned degrees of freedom of V are unknowns.
    """

    def __init__(self, nabla: Connection, V: WithGeometry, Q: WithGeometry, free: np.ndarray) -> None:
        self.nabla = nabla
        self.V = V
        self.Q = Q
        self.free = free
        self.area = nabla.area
        self.comm = V.comm
        dx = nabla.dx(V)
        self.strain, self.mass = map(assembled, strain_and_mass(nabla, V))
        self.divergence = assembled(-TestFunction(Q) * nabla.div(TrialFunction(V)) * dx)
        """B, with the sign that makes its transpose the gradient."""
        self.gradient = self.divergence.copy().transpose()
        self.pressure_mass = assembled(TrialFunction(Q) * TestFunction(Q) * dx)
        self.spacing: float = (self.area / V.comm.allreduce(V.mesh().cell_set.size)) ** 0.5
        """The typical size of a cell."""
        first = self.mass.getOwnershipRange()[0]
        self._rows = PETSc.IS().createGeneral((first + np.flatnonzero(free)).astype(PETSc.IntType), comm=V.comm)
        self._last_linear_part: tuple[tuple, PETSc.Mat] = (), None

    @cached_property
    def _grad_div(self) -> PETSc.Mat:
        nabla = self.nabla
        return assembled(nabla.div(TrialFunction(self.V)) * nabla.div(TestFunction(self.V)) * nabla.dx(self.V))

    def of_parameter(self, name: str) -> PETSc.Mat:
        """The matrix that ``"viscosity"``, ``"friction"`` or ``"grad_div"`` multiplies."""
        return self._grad_div if name == "grad_div" else self.strain if name == "viscosity" else self.mass

    def linear_part(self, viscosity: float, friction: float, grad_div: float, rotation: PETSc.Mat | None) -> PETSc.Mat:
        """The sum of those three terms and of the Coriolis matrix ``rotation``. The last sum is kept."""
        key = viscosity, friction, grad_div, rotation
        if self._last_linear_part[0] != key:
            total = viscosity * self.strain + friction * self.mass
            if grad_div:
                total.axpy(grad_div, self._grad_div)
            if rotation is not None:
                total += rotation
            self._last_linear_part = key, total
        return self._last_linear_part[1]

    def on_unknowns(self, A: PETSc.Mat) -> PETSc.Mat:
        """The rows and columns of the unknown velocities."""
        return A.createSubMatrix(self._rows, self._rows)

    def rows_of_unknowns(self, A: PETSc.Mat) -> PETSc.Mat:
        """The rows of the unknown velocities, with all columns."""
        first, last = A.getOwnershipRangeColumn()
        return A.createSubMatrix(self._rows, PETSc.IS().createStride(last - first, first, 1, comm=self.comm))

    @cached_property
    def coarse_basis(self) -> PETSc.Mat:
        """The coarse space of :class:`TangentPC`, on the unknowns."""
        return self.rows_of_unknowns(vertex_fields(self.V))

    @cached_property
    def pressure_laplacian(self) -> PETSc.Mat:
        """B D^-1 B' with a lumped mass D, which brings the right boundary conditions, shifted to be definite."""
        gradient = self.rows_of_unknowns(self.gradient)
        lumped = self.on_unknowns(self.mass).getDiagonal()
        lumped.sqrtabs()
        lumped.reciprocal()
        gradient.diagonalScale(L=lumped)
        laplacian = gradient.transposeMatMult(gradient)
        laplacian.axpy(1 / self.area, self.pressure_mass)
        return laplacian

    def balance(self, viscosity: float, rate: float) -> float:
        """The factor that gives the divergence the size and the units of the velocity block."""
        return viscosity / self.spacing + rate * self.spacing


class StokesSystem:
    """A solver for [[K, s B'], [s B, 0]] on the unknown velocities and on p / s, where s balances the blocks.

    By default it is the LU factorisation of a slightly shifted matrix, and the Newton iteration outside removes
    the error of that shift. With ``pc_type`` ``fieldsplit`` it is GMRES with a block triangular preconditioner.

    :arg K: the velocity block, which is about ``viscosity`` times the strain plus ``rate`` times the mass.
    :arg constraints: rows that the solution is orthogonal to, and along which the equations need not hold.
    :arg parameters: PETSc's options.
    :arg prefix: the prefix of further options in PETSc's database.
    """

    def __init__(
        self,
        matrices: StokesMatrices,
        K: PETSc.Mat,
        viscosity: float,
        rate: float,
        constraints: np.ndarray,
        parameters: dict,
        prefix: str | None,
    ) -> None:
        split = parameters.get("pc_type") == "fieldsplit"
        s = matrices.balance(viscosity, rate)
        K = matrices.on_unknowns(K)
        gradient = s * matrices.rows_of_unknowns(matrices.gradient)
        divergence = gradient.copy().transpose()
        pressure_mass = s**2 * matrices.pressure_mass
        self.matrix = PETSc.Mat().createNest([[K, gradient], [divergence, None]], comm=matrices.comm)

        # Killing fields and constant pressures make the matrix singular, so the preconditioner sees a shifted one.
        shifted = K.copy()
        shifted.axpy((1 if split else NUDGE) * viscosity / matrices.area, matrices.on_unknowns(matrices.mass))
        corner = -NUDGE / (viscosity + rate * matrices.area) * pressure_mass
        nearby = PETSc.Mat().createNest([[shifted, gradient], [divergence, corner]], comm=matrices.comm)
        if split:
            self.solver = linear_solver(nearby, "general", parameters, prefix, defaults=FIELD_SPLIT)
            velocity, pressure = (block.getPC() for block in self.solver.getPC().getFieldSplitSubKSP())
            if velocity.getType() == "none":
                _use(velocity, TangentPC(matrices.coarse_basis))
            if pressure.getType() == "none":
                _use(pressure, SchurPC(pressure_mass, viscosity, s**2 * matrices.pressure_laplacian, rate))
        else:
            self.solver = linear_solver(nearby.convert("aij"), "general", parameters, prefix)

        inner = self.solver.getPC()
        self.solver.setPC(PETSc.PC().create(matrices.comm))
        self.solver.setOperators(self.matrix)
        _use(self.solver.getPC(), ConstrainedPC(inner, [self._vector(row) for row in constraints]))

    def _vector(self, owned: np.ndarray) -> PETSc.Vec:
        vector = PETSc.Vec().createMPI(self.matrix.getSizes()[0], comm=self.matrix.comm)
        vector.array[:] = owned
        return vector

    def solve(self, iterations: list[int], load: np.ndarray) -> np.ndarray:
        """The solution for a load. The number of its iterations joins the list."""
        solution = self._vector(0 * load)
        self.solver.solve(self._vector(load), solution)
        iterations.append(self.solver.getIterationNumber())
        if (reason := self.solver.getConvergedReason()) < 0:
            raise ConvergenceError(
                f"the linear solver failed after {iterations[-1]} iterations, with PETSc's reason "
                f"{reason}. Where advection dominates, take the direct solver or shorter steps"
            )
        return solution.array_r.copy()


def _use(pc: PETSc.PC, context: object) -> None:
    pc.setType("python")
    pc.setPythonContext(context)
