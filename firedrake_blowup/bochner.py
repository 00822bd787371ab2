"""The Bochner Laplacian of a surface, assembled once and then used for any number of problems."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from firedrake import Function, MeshGeometry
from firedrake.petsc import PETSc
from petsctools import flatten_parameters

from fiat_blowup.quadrature import checked_vertex_weight

from . import memory, progress
from .cell_matrices import CellMatrices
from .coarse import split_pencil
from .eigensolver import chosen_path, lowest_eigenpairs
from .errors import SpectrumError, check_choice, check_integer
from .geometry import check_surface_mesh
from .mesh import MAX_DEGREE, logger
from .pencil import Pencil, Splitting, solve_checked, whole
from .spectrum import Spectrum
from .tangent_space import TangentSpace

PATIENCE = 60
"""Steps of the iterative solver that cost about as much as the direct one, which then takes over if it fits."""


class BochnerLaplacian:
    """The operator of the energy |D v|^2 on tangent fields, or on n-fold symmetric ones.

    ``stiffness`` (semidefinite) and ``mass`` (definite) are symmetric PETSc matrices on the coefficients
    of ``space``, those of the boundary included. Matrices and factorisations are made on first use and kept.
    The arguments are those of :func:`bochner_eigenpairs`.
    """

    def __init__(
        self,
        mesh: MeshGeometry,
        degree: int = 1,
        curvature: str = "spread",
        boundary: str = "free",
        symmetry: int = 1,
        vertex_weight: float | None = None,
        solver_parameters: dict | None = None,
        options_prefix: str | None = None,
        gluing: str = "edges",
    ) -> None:
        check_choice("curvature", curvature, ("spread", "vertices"))
        check_choice("boundary", boundary, ("free", "dirichlet"))
        _check_size(mesh, degree, 1)
        self.vertex_weight = checked_vertex_weight(degree, vertex_weight)
        self.mesh, self.curvature, self.boundary = mesh, curvature, boundary
        self.solver_parameters, self.options_prefix = flatten_parameters(solver_parameters or {}), options_prefix
        with progress.shown():
            progress.stage("gluing the cells")
            self.space = space = TangentSpace(mesh, degree, symmetry, gluing)
        self.cells = CellMatrices(space, curvature == "spread", self.vertex_weight)
        self.free = ~space.boundary_coefficients() if boundary == "dirichlet" else np.ones(2 * space.owned, bool)
        """Which of the owned coefficients are unknowns."""
        self.unknowns: int = mesh.comm.allreduce(int(self.free.sum()))
        self.scale: float = 1 / space.geometry.area
        self._size = mesh.comm.allreduce(mesh.cell_set.size), degree

    @cached_property
    def _half_stiffness(self) -> PETSc.Mat:
        return self.space.gluing.matrix(self.cells.stiffness())

    @cached_property
    def _half_mass(self) -> PETSc.Mat:
        return self.space.gluing.matrix(self.cells.mass())

    def _pencil(self, A: PETSc.Mat, M: PETSc.Mat, splitting: Splitting | None = None) -> Pencil:
        return Pencil(A, M, self.scale, self.solver_parameters, self.options_prefix, self.space.oriented, splitting)

    @cached_property
    def pencil(self) -> Pencil:
        progress.stage("assembling")
        return self._pencil(*(Pencil.submatrix(A, self.free) for A in (self._half_stiffness, self._half_mass)))

    @cached_property
    def stiffness(self) -> PETSc.Mat:
        return whole(self._half_stiffness)

    @cached_property
    def mass(self) -> PETSc.Mat:
        return whole(self._half_mass)

    def _eigenpairs(self, count: int, iterative: bool, defaults: dict) -> Spectrum:
        path = chosen_path(self.unknowns, count, self.solver_parameters, iterative)
        if path != "iterative" or self.solver_parameters.get("st_pc_type", "mg") != "mg":
            return Spectrum(self, lowest_eigenpairs(self.pencil, count, iterative))
        progress.stage("assembling")
        pencil = self._pencil(*split_pencil(self.cells, self.free, self.scale))
        pencil.solver_parameters = defaults | self.solver_parameters
        try:
            return Spectrum(self, lowest_eigenpairs(pencil, count, iterative))
        finally:  # on several ranks, PETSc would hold the entries until its next garbage collection
            pencil.A.destroy()
            pencil.M.destroy()

    def eigenpairs(self, count: int) -> Spectrum:
        _check_size(self.mesh, self.space.degree, count)
        job = *self._size, count, self.mesh.comm
        iterative = memory.prefers_iterative(*job) and "eps_type" not in self.solver_parameters
        with progress.shown():
            if iterative and memory.direct_fits(*job):
                try:
                    return self._eigenpairs(count, True, {"eps_max_it": PATIENCE})
                except SpectrumError as error:  # bad triangles can stall the iteration
                    iterative = False
                    if self.mesh.comm.rank == 0:
                        logger.warning(f"the direct solver takes over, as the iterative one stopped: {error}")
            return self._eigenpairs(count, iterative, {})

    @cached_property
    def cell_masses(self) -> np.ndarray:
        return self.cells.mass()

    @cached_property
    def vertex_term(self) -> PETSc.Mat:
        """w B, where ``stiffness`` is A + w B."""
        return whole(self.half_vertex_term())

    def half_vertex_term(self) -> PETSc.Mat:
        """The same with only its upper triangle stored, and not kept, to spare memory."""
        return self.space.gluing.matrix(self.cells.vertex_term())

    def extend(self, unknowns: np.ndarray) -> np.ndarray:
        """The owned coefficients, with zeros on a Dirichlet boundary."""
        coefficients = np.zeros(len(self.free))
        coefficients[self.free] = unknowns
        return coefficients

    def solve_load(self, load: np.ndarray, c: float) -> np.ndarray:
        """The owned coefficients of the solution with a given load vector, and zero Dirichlet data."""
        if not np.isfinite(c):
            raise ValueError(f"c must be finite, not {c}")
        return self.extend(solve_checked(self.pencil.solver(float(c)), load[self.free]))

    def solve(self, f: Any, c: float = 0, boundary_values: Any = None) -> Function:
        """Solve (Bochner + c) u = f.

        :arg f: a UFL vector expression, of which the tangential part is used.
        :arg boundary_values: the Dirichlet data, likewise; zero by default.
        """
        space = self.space
        load = space.load(np.einsum("cij,cj->ci", self.cell_masses, space.values_of(f)))
        stiffness, mass = self._half_stiffness, self._half_mass
        lift = mass.createVecRight()
        lift.set(0)
        if boundary_values is not None:
            if self.boundary != "dirichlet":
                raise ValueError("boundary_values need an operator with boundary='dirichlet'")
            lift.array[:] = ~self.free * space.load(space.values_of(boundary_values))
            load -= (stiffness @ lift + float(c) * (mass @ lift)).array_r
        return space.field(space.cell_values(lift.array_r + self.solve_load(load, c)))


def _check_size(mesh: MeshGeometry, degree: int, count: int) -> None:
    check_surface_mesh(mesh)
    check_integer("degree", degree, 1, MAX_DEGREE)
    check_integer("count", count, 1)
    memory.check_memory(mesh.comm.allreduce(mesh.cell_set.size), degree, count, mesh.comm)


def bochner_eigenpairs(
    mesh: MeshGeometry,
    count: int,
    degree: int = 1,
    curvature: str = "spread",
    boundary: str = "free",
    symmetry: int = 1,
    vertex_weight: float | None = None,
    solver_parameters: dict | None = None,
    options_prefix: str | None = None,
) -> Spectrum:
    """The lowest ``count`` eigenpairs of the Bochner Laplacian, every repeat included.

    :arg mesh: any mesh of triangles, flat or curved, oriented or not.
    :arg curvature: ``"spread"`` spreads each angle defect over the cells around its vertex, for a mesh that
        stands for a smooth surface. ``"vertices"`` keeps it there, for a true polyhedron.
    :arg boundary: ``"free"`` or ``"dirichlet"``.
    :arg symmetry: 1 for vectors, 2 for lines, 4 for crosses.
    :arg vertex_weight: w in the stiffness A + w B; see :func:`blowup_dx`.
    :arg solver_parameters: SLEPc options. ``{"eps_type": "lobpcg"}`` chooses the iterative solver.
    :raises SpectrumError: if the list cannot be shown to be the true lowest ones.
    """
    with progress.shown():
        _check_size(mesh, degree, count)
        return BochnerLaplacian(
            mesh, degree, curvature, boundary, symmetry, vertex_weight, solver_parameters, options_prefix
        ).eigenpairs(count)
