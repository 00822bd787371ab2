"""Preconditioners for the velocity block and the pressure block of a flow."""

from __future__ import annotations

from typing import Any

from firedrake import PCBase, TrialFunction, VectorFunctionSpace, assemble, interpolate
from firedrake.dmhooks import get_function_space
from firedrake.functionspaceimpl import WithGeometry
from firedrake.petsc import PETSc
from petsctools import OptionsManager

from ..solvers.linear import direct_parameters, linear_solver

NORMAL_STIFFNESS = 1e-8
"""Relative to the diagonal. It makes the coarse matrix regular, though normal vectors have no tangential part."""


def vertex_fields(V: WithGeometry) -> PETSc.Mat:
    """The interpolation into V of continuous, piecewise linear vectors in space."""
    return assemble(
        interpolate(TrialFunction(VectorFunctionSpace(V.mesh().unique(), "CG", 1)), V), mat_type="aij"
    ).petscmat


class TangentPC(PCBase):
    """A two-level cycle for a definite form on ``bT``.

    It makes two Gauss-Seidel sweeps before and after a factored solve on the continuous, piecewise linear vectors.
    Use it as ``"pc_type": "python", "pc_python_type": "firedrake_blowup.TangentPC"``. It is a PCMG, whose options
    have the further prefix ``tangent_``.

    :arg basis: the prolongation from the coarse space. By default it is made from the solver's function space.
    """

    needs_python_amat = needs_python_pmat = False

    def __init__(self, basis: PETSc.Mat | None = None) -> None:
        super().__init__()
        self.basis = basis

    def initialize(self, pc: PETSc.PC) -> None:
        """Make the coarse space and the cycle. PETSc calls this at the first setup."""
        if self.basis is None:
            self.basis = vertex_fields(get_function_space(pc.getDM()).collapse())
        self.update(pc)

    def update(self, pc: PETSc.PC) -> None:
        """Make the cycle for the present matrix A of ``pc``, with the coarse matrix P' A P."""
        A = pc.getOperators()[1]
        coarse = A.ptap(self.basis)
        coarse.shift(NORMAL_STIFFNESS * coarse.getDiagonal().sum() / coarse.getSize()[0])
        self.cycle = cycle = PETSc.PC().create(pc.comm)
        cycle.incrementTabLevel(1, parent=pc)
        cycle.setOperators(A)
        cycle.setType("mg")
        cycle.setMGLevels(2)
        cycle.setMGInterpolation(1, self.basis)
        cycle.getMGSmoother(1).setOperators(A)
        cycle.getMGCoarseSolve().setOperators(coarse)
        defaults = {"mg_levels_ksp_type": "richardson", "mg_levels_ksp_max_it": 2, "mg_levels_pc_type": "sor"}
        defaults |= {f"mg_coarse_{key}": value for key, value in direct_parameters("general", pc.comm.size).items()}
        options = OptionsManager(defaults, (pc.getOptionsPrefix() or "") + "tangent_")
        options.set_from_options(cycle)
        with options.inserted_options():
            cycle.setUp()
            cycle.getMGCoarseSolve().setUp()

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Put one cycle for the load x into y."""
        self.cycle.apply(x, y)

    def applyTranspose(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Put one transposed cycle for the load x into y."""
        self.cycle.applyTranspose(x, y)


class SchurPC:
    """The approximate inverse -(2 viscosity mass^-1 + rate laplacian^-1) of -B (viscosity A + rate M)^-1 B'.

    Here A is the strain matrix, M the velocity's mass and B the divergence. It is due to Cahouet and Chabard,
    Int. J. Numer. Meth. Fluids 8 (1988).

    :arg mass: the pressure's mass matrix.
    :arg laplacian: stands for B M^-1 B', and is definite.
    """

    def __init__(self, mass: PETSc.Mat, viscosity: float, laplacian: PETSc.Mat, rate: float) -> None:
        self.terms = [(2 * viscosity, linear_solver(mass, "definite"))]
        if rate:
            self.terms.append((rate, linear_solver(laplacian, "definite")))
        self.work = mass.createVecRight()

    def apply(self, _: Any, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.set(0)
        for factor, solver in self.terms:
            solver.solve(x, self.work)
            y.axpy(-factor, self.work)
