"""Subspaces of a Firedrake space that are given by a sparse basis."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import ufl
from firedrake import Cofunction, DirichletBC, Function, TestFunction, TrialFunction, assemble
from firedrake.functionspaceimpl import WithGeometry
from firedrake.petsc import PETSc
from pyadjoint import stop_annotating

from ..adjoint import taping
from ..internals import global_cell_nodes
from ..mesh.source import Snapshot
from ..parallel import free_unused
from ..solvers.eigen import Eigenpairs
from ..solvers.linear import linear_solver, solve_checked
from ..solvers.pencil import Pencil
from . import phases
from .field_geometry import measured_by
from .form_pencils import balanced_eigenpairs, spectral_scale
from .measure import blowup_dx

Conditions: TypeAlias = DirichletBC | Sequence[DirichletBC] | None


def nodes_under(V: WithGeometry, bcs: Sequence[DirichletBC]) -> np.ndarray:
    """Which owned nodes of V lie on the facets of some conditions, which may belong to another space."""
    nodes = np.concatenate([DirichletBC(V, 0, bc.sub_domain).nodes for bc in bcs])
    return np.isin(np.arange(global_cell_nodes(V)[1]), nodes)


class GluedSpace:
    """The span of the columns of a matrix P, ``prolongation``, inside the Firedrake space ``host``.

    Forms are written with ``trial_function()`` and ``test_function()``, which belong to the host. A form with the
    matrix A on the host has the matrix P' A P here. Results are Functions of the host, and coefficients are PETSc
    vectors of size ``dim()``.

    A space that depends on the shape of its cells raises a ``ValueError`` once the mesh has moved. pyadjoint
    differentiates :meth:`interpolate`; while it annotates, the other methods refuse data that hold a Function.
    """

    host: WithGeometry
    prolongation: PETSc.Mat
    geometry: Any = None
    """The ``CellGeometry`` that the basis was computed from, if it depends on the shape of the cells."""

    def dim(self) -> int:
        """The number of coefficients on all ranks."""
        return self.prolongation.getSize()[1]

    def trial_function(self) -> ufl.Argument:
        """The host's trial function."""
        return TrialFunction(self.host)

    def test_function(self) -> ufl.Argument:
        """The host's test function."""
        return TestFunction(self.host)

    @property
    def dx(self) -> ufl.Measure:
        """The cell measure for forms on this space."""
        return blowup_dx(self.host)

    @cached_property
    def restriction(self) -> PETSc.Mat:
        """The left inverse (P' P)^-1 P' of the prolongation. A subclass whose P' P is not diagonal overrides it."""
        P = self.prolongation
        weights = P.transposeMatMult(P).getDiagonal()
        weights.reciprocal()
        R = P.copy().transpose()
        R.diagonalScale(L=weights)
        return R

    def check_unchanged(self) -> None:
        """Refuse if the basis was made for a ``geometry``, and the mesh or the metric has changed since."""
        if self.geometry:
            self.geometry.snapshot.check_unchanged(type(self).__name__)

    def _start(self, method: str, *arguments: Any) -> None:
        """Begin a computation that pyadjoint cannot follow."""
        self.check_unchanged()
        taping.refuse_on_tape(f"{type(self).__name__}.{method}", *arguments)
        free_unused(self.host.comm)

    def function(self, coefficients: PETSc.Vec) -> Function:
        """Turn coefficients into a function.

        :arg coefficients: a vector of size ``dim()``.
        :returns: a new Function of the host.
        """
        self.check_unchanged()
        result = taping.function_with(self.host, taping.product(self.prolongation, coefficients.array_r))
        return measured_by(self.geometry, result) if self.geometry else result

    def degrees_of_freedom(self, expression: Any) -> tuple[Function | Cofunction, PETSc.Mat]:
        """What Firedrake evaluates of an expression, and the matrix from that to the interpolant's coefficients."""
        if isinstance(expression, Function) and expression.function_space() == self.host:
            return expression, self.restriction
        return Function(self.host).interpolate(taping.with_constants_frozen(expression)), self.restriction

    def coefficients(self, expression: Any) -> PETSc.Vec:
        """Interpolate an expression into this space.

        :arg expression: a UFL expression of the host's shape.
        :returns: the interpolant's coefficients.
        """
        self._start("coefficients", expression)
        values, matrix = self.degrees_of_freedom(expression)
        with values.dat.vec_ro as vector:
            return matrix @ vector

    def interpolate(self, expression: Any) -> Function:
        """Interpolate an expression into this space.

        :arg expression: a UFL expression of the host's shape.
        :returns: the interpolant, as a new Function of the host.
        """
        self._start("interpolate")
        values, matrix = self.degrees_of_freedom(expression)
        return self.product("interpolate", [matrix], values)

    def product(self, name: str, matrices: Sequence[PETSc.Mat], values: Function | Cofunction) -> Function:
        """The Function whose coefficients are a product of matrices and some values, recorded for pyadjoint."""
        snapshot = self.geometry.snapshot if self.geometry else Snapshot(self.host.mesh())
        operation = taping.MatrixProduct(name, self.host, [self.prolongation, *matrices])
        return taping.run(operation, [values], [snapshot])[0]

    def assemble(self, form: ufl.Form, trial_space: GluedSpace | None = None) -> PETSc.Mat | PETSc.Vec:
        """Assemble a form that is tested in this space.

        :arg form: a linear or a bilinear form.
        :arg trial_space: the space of the trial function, by default this one.
        :returns: the vector or the matrix on the coefficients.
        """
        self._start("assemble", form)
        if trial_space is not None:
            trial_space.check_unchanged()
        if len(form.arguments()) == 2:
            matrix = assemble(form, mat_type="aij").petscmat
            return self.prolongation.transposeMatMult(matrix.matMult((trial_space or self).prolongation))
        result = self.prolongation.createVecRight()
        with assemble(form).dat.vec_ro as load:
            self.prolongation.multTranspose(load, result)
        return result

    def _fixed(self, bcs: Sequence[DirichletBC]) -> np.ndarray:
        """Which owned coefficients some boundary conditions on the host fix together."""
        marker = Function(self.host)
        touched = self.prolongation.createVecRight()
        for bc in bcs:
            if bc.function_space().finat_element.is_dg():
                raise ValueError("a discontinuous space has no boundary values to fix")
            marker.dat.data_with_halos[bc.nodes] = 1
        with marker.dat.vec_ro as nodes:
            self.restriction.mult(nodes, touched)
        return touched.array_r != 0

    @stop_annotating()
    def _constrain(self, bcs: Conditions) -> tuple[np.ndarray, PETSc.Vec]:
        """Which owned coefficients are free, and the values of the others."""
        values = self.prolongation.createVecRight()
        values.set(0)
        free = np.ones(values.getLocalSize(), dtype=bool)
        bcs = [bcs] if isinstance(bcs, DirichletBC) else list(bcs or ())
        for i, bc in enumerate(bcs):
            fixed = self._fixed([bc]) | (free & self._fixed(bcs[: i + 1]))
            zero = isinstance(bc.function_arg, ufl.classes.Zero)  # which has no shape
            values.array[fixed] = 0 if zero else self.coefficients(bc.function_arg).array_r[fixed]
            free &= ~fixed
        return free, values

    def free(self, bcs: Conditions) -> np.ndarray:
        """Find the unknowns under some boundary conditions.

        :arg bcs: a ``DirichletBC`` on the host, a list of them, or None.
        :returns: whether each of this rank's coefficients is left free.
        :raises ValueError: if the host is discontinuous.
        """
        return self._constrain(bcs)[0]

    def solve(
        self,
        a: ufl.Form,
        L: ufl.Form,
        bcs: Conditions = None,
        solver_parameters: dict | None = None,
        options_prefix: str | None = None,
    ) -> Function:
        """Solve a(u, v) = L(v) for all v in this space.

        :arg a: a bilinear form.
        :arg L: a linear form.
        :arg bcs: a ``DirichletBC`` on the host, or a list of them.
        :arg solver_parameters: PETSc's options. The default is an LU factorisation.
        :arg options_prefix: the prefix under which PETSc's database gives further options.
        :returns: u, as a Function of the host.
        :raises SpectrumError: if the matrix is singular, or the iteration does not converge.
        """
        self._start("solve", a, L, bcs)
        free, u = self._constrain(bcs)
        A = self.assemble(a)
        load = self.assemble(L) - A @ u
        solver = linear_solver(Pencil.submatrix(A, free), "general", solver_parameters, options_prefix)
        u.array[free] = solve_checked(solver, load.array_r[free])
        return self.function(u)

    def eigenpairs(
        self, a: ufl.Form, m: ufl.Form, count: int, bcs: Conditions = None, solver_parameters: dict | None = None
    ) -> tuple[np.ndarray, list[Function]]:
        """Compute the lowest eigenpairs of a(u, v) = lambda m(u, v).

        :arg a: a symmetric, semidefinite form.
        :arg m: a symmetric, definite form.
        :arg count: how many pairs, with repeats.
        :arg bcs: a ``DirichletBC`` on the host, or a list of them. Their values are taken as 0.
        :arg solver_parameters: SLEPc's options.
        :returns: the eigenvalues in ascending order, and eigenfunctions that are orthonormal in ``m``.
        :raises SpectrumError: if the solver does not converge, the inertia check contradicts its result, or a
            penalty is too large for double precision.
        """
        self._start("eigenpairs", a, m)
        free, u = self._constrain(bcs)
        A, M = (Pencil.submatrix(self.assemble(form), free) for form in (a, m))
        dimension = self.host.mesh().cell_dimension()

        def term_scales() -> list[float]:
            terms = (self.assemble(ufl.Form([term])) for term in a.integrals() if len(a.integrals()) > 1)
            return [spectral_scale(Pencil.submatrix(term, free), M, dimension) for term in terms]

        pencil = Pencil(A, M, spectral_scale(A, M, dimension), solver_parameters)
        pairs = balanced_eigenpairs(pencil, count, term_scales)
        functions = []
        for vector in self.with_fixed_phases(pairs, pencil, free).vectors:
            u.set(0)
            u.array[free] = vector
            functions.append(self.function(u))
        return pairs.values, functions

    def with_fixed_phases(self, pairs: Eigenpairs, pencil: Pencil, free: np.ndarray) -> Eigenpairs:
        """Make the eigenvectors of a pencil on the ``free`` coefficients the same on any number of ranks."""

        def load(j: int) -> np.ndarray:
            with stop_annotating():
                probe = self.coefficients(phases.wave(self.host.mesh(), self.host.value_shape, j))
            return taping.product(pencil.M, probe.array_r[free])

        return phases.with_fixed_phases(pencil.comm, pairs, pencil.scale, load)
