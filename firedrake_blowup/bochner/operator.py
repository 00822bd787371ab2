"""The Bochner Laplacian of a surface: its matrices, its eigenproblem and its source problem.

The stiffness A is the form of the energy, the integral of ``|D v|^2``, and the mass M that of ``|v|^2``. Both are sums
of the cell matrices of :mod:`.element_matrices`, glued as :class:`TangentSpace` prescribes.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
from firedrake import Function, MeshGeometry
from firedrake.petsc import PETSc
from petsctools import flatten_parameters
from scipy.sparse import csr_array

from fiat_blowup.quadrature import checked_vertex_weight

from .. import progress
from ..adjoint.taping import refuse_on_tape
from ..errors import MAX_DEGREE, check_integer
from ..mesh.curvature_model import MOST_GATHERED, choose_curvature
from ..mesh.geometry import check_surface_mesh
from ..mesh.metric_geometry import MetricGeometry
from ..mesh.moved import placement
from ..mesh.recovery import recovered_surface
from ..mesh.source import Origin, origin
from ..parallel import free_unused
from ..solvers import memory
from ..solvers.linear import solve_checked, whole
from ..solvers.options import Indefinite
from ..solvers.pair_matrix import gathered_matrix
from ..solvers.pencil import Pencil
from ..solvers.ritz import TOLERANCE
from ..spaces.assembly import unpack
from ..spaces.phases import tangent_load, with_fixed_phases
from ..spaces.tangent_space import MAX_SYMMETRY, TangentSpace
from ..surface.resolution import degree_on_own_cells
from .eigenproblem import Eigenproblem
from .element_matrices import CellMatrices
from .enrichment import Enrichment
from .indefinite_cells import indefinite_cells
from .products import Products
from .pull_back import GivenCells
from .source_problem import SourceProblem
from .spectrum import Spectrum
from .warm_start import interpolated_fields

Boundary = str | int | Sequence[int]


class BochnerLaplacian:
    """The Bochner Laplacian on the tangent fields of a surface, or on its n-fold symmetric fields.

    The matrices are assembled on first use and kept, as are the last factorisations of :meth:`solve`. Once the
    mesh has moved or the metric has changed, the operator refuses to compute, with a ``ValueError``.

    :arg mesh: any mesh of triangles, flat or curved, oriented or not.
    :arg degree: the degree of the blow-up elements, from 1 to 10. None chooses one that should resolve the lowest modes
        on these cells: 1 on a scan, and more on a coarse mesh or a CAD part. Only :func:`bochner_eigenpairs` checks.
    :arg curvature: the curvature model; see :func:`bochner_eigenpairs`.
    :arg boundary: ``"free"``, ``"dirichlet"``, or the tags of the edges where the field is prescribed.
    :arg symmetry: 1 for vectors, 2 for lines, 4 for crosses.
    :arg vertex_weight: w in the stiffness A + w B; see :func:`blowup_dx`.
    :arg solver_parameters: SLEPc's options, and ``"solver"``: ``"dense"``, ``"direct"`` or ``"iterative"``.
    :arg options_prefix: the prefix under which PETSc's database gives further options.
    :arg gluing: ``"edges"``, or ``"constant"`` for components that are also constant along each edge.
    :arg metric: a UFL tensor in the mesh's coordinates, or a Regge Function, to measure lengths with.
    :arg enriched: whether the shape functions carry the singular modes of the vertices, as they do under ``tol``.
        They always do if the input shows true corners, unless the curvature is ``"vertices"``.
    :raises ValueError: if an argument is out of its range.
    :raises SurfaceError: if the mesh is no surface, or has degenerate cells.
    :raises MemoryError: if no solver would have room for the problem.
    """

    def __init__(
        self,
        mesh: MeshGeometry,
        degree: int | None = None,
        curvature: str | None = None,
        boundary: Boundary = "free",
        symmetry: int = 1,
        vertex_weight: float | None = None,
        solver_parameters: dict | None = None,
        options_prefix: str | None = None,
        gluing: str = "edges",
        metric: Any = None,
        *,
        enriched: bool = False,
    ) -> None:
        check_size(mesh, 1 if degree is None else degree, 1)
        check_integer("symmetry", symmetry, 1, MAX_SYMMETRY)
        self.mesh = mesh
        self.curvature_choice = choose_curvature(mesh, curvature, metric)
        """The curvature ``model`` in use, with the ``reason`` for it."""
        self.curvature = self.curvature_choice.model
        self.boundary = _checked_boundary(boundary)
        self.resolution_is_open = degree is None and vertex_weight is None and gluing == "edges"
        """Whether the caller left the degree to us. Direction fields and transport may then refine the cells too."""
        if degree is None:
            degree = _own_degree(mesh, self.curvature, symmetry) if self.resolution_is_open else 1
        self.vertex_weight = checked_vertex_weight(degree, vertex_weight)
        self.solver_parameters = flatten_parameters(solver_parameters or {})
        self.options_prefix = options_prefix
        with progress.shown():
            progress.stage("gluing the cells")
            self.space = TangentSpace(mesh, degree, symmetry, gluing, metric)
        if isinstance(self.space.geometry, MetricGeometry):
            self.space.geometry.check_distortion()
        # True corners keep their defects, in cells that are often large.
        source = placement(mesh)
        enriched |= self.curvature == "normals"
        enriched |= (
            self.curvature == "spread"
            and source is not None
            and bool(source.surface.connection.as_model("spread").cones.any())
        )
        self.free = self._free_coefficients()
        """Which of the owned coefficients are unknowns."""
        self.enrichment = Enrichment(self.space, self.curvature, ~self.free) if enriched else None
        self.cells = self._cell_matrices()
        self.unknowns: int = mesh.comm.allreduce(int(self.free.sum()))
        """The number of unknowns on all ranks."""
        self.scale = float(1 / self.space.geometry.area)
        """1 / area: the unit in which shifts and the errors of zero eigenvalues are measured."""
        self._may_be_indefinite = self.space.geometry.curved
        self.resolved: tuple[BochnerLaplacian, GivenCells | None] | None = None
        """The finer operator that fields are computed with, once one was needed."""
        self.scalar_solvers: dict[float, PETSc.KSP] = {}
        """The heat solvers of :func:`parallel_transport`, by time."""

    def _cell_matrices(self) -> CellMatrices:
        if self.enrichment:
            return self.enrichment.cell_matrices(self.vertex_weight)
        source = origin(self.mesh)
        # The plain shape functions cannot take a form with integrals over the sides.
        parallel = bool(
            source and (source.surface.triangulation.lineage or source.surface.connection.correction is not None)
        )
        form = self.space.spread_form if self.curvature == "spread" else None
        return CellMatrices(self.space, form, self.vertex_weight, parallel)

    def _free_coefficients(self) -> np.ndarray:
        if isinstance(self.boundary, tuple):
            return ~self.space.tagged_coefficients(self.boundary)
        if self.boundary == "dirichlet":
            return ~self.space.boundary_coefficients()
        return np.ones(2 * self.space.owned, bool)

    @property
    def source(self) -> Origin:
        """Where the cells of an enriched operator lie on their surface."""
        assert self.enrichment is not None
        return self.enrichment.source

    @cached_property
    def exponents(self) -> np.ndarray:
        """The singular exponents that an enriched operator leaves to the mesh. Shape (cells, 3)."""
        assert self.enrichment is not None
        return self.enrichment.exponents()

    def _check_unchanged(self) -> None:
        self.space.geometry.snapshot.check_unchanged("BochnerLaplacian")

    @cached_property
    def _half_stiffness(self) -> PETSc.Mat:
        self._check_unchanged()
        return self.space.gluing.matrix(self.cells.stiffness())

    @cached_property
    def _half_mass(self) -> PETSc.Mat:
        self._check_unchanged()
        return self.space.gluing.matrix(self.cells.mass())

    @cached_property
    def stiffness(self) -> PETSc.Mat:
        """The semidefinite stiffness matrix on all coefficients of ``space``, those of the boundary included."""
        return whole(self._half_stiffness)

    @cached_property
    def mass(self) -> PETSc.Mat:
        """The definite mass matrix on all coefficients of ``space``."""
        return whole(self._half_mass)

    @cached_property
    def vertex_term(self) -> PETSc.Mat:
        """The matrix w B, where ``stiffness`` is A + w B."""
        return whole(self.half_vertex_term())

    def half_vertex_term(self) -> PETSc.Mat:
        """Assemble the vertex term w B in half the memory.

        :returns: a new matrix that stores only its upper triangle.
        """
        self._check_unchanged()
        return self.space.gluing.matrix(self.cells.vertex_term())

    @cached_property
    def pencil(self) -> Pencil:
        """The assembled stiffness and mass on the unknowns, with their factorisations."""
        progress.stage("assembling")
        A = Pencil.submatrix(self._half_stiffness, self.free)
        M = Pencil.submatrix(self._half_mass, self.free)
        return Pencil(A, M, self.scale, self.solver_parameters, self.options_prefix, self.space.oriented)

    @cached_property
    def _products(self) -> Products:
        return Products(self.space)

    @property
    def cell_masses(self) -> np.ndarray:
        """The real mass matrices of the broken space ``space.host``. Shape (cells, nodes, nodes)."""
        return self._products.cell_masses

    def gram(self, vectors: np.ndarray) -> np.ndarray:
        """Compute the L2 inner products of some fields of the broken space.

        :arg vectors: their vectors in space at the nodes, of shape (fields, cells, nodes, dimension).
        :returns: the Gram matrix, of shape (fields, fields).
        """
        return self._products.gram(vectors)

    def to_scipy(self) -> tuple[csr_array, csr_array]:
        """Give the stiffness A and the mass M as SciPy's sparse arrays, whole on every rank.

        They act on the unknowns: the coefficients of ``space``, rank after rank, less those that a Dirichlet boundary
        fixes. So ``eigsh(A, k, M, sigma=-scale)`` has the eigenvalues of :meth:`eigenpairs`.

        :returns: the two real symmetric matrices, of the shape (unknowns, unknowns).
        """
        self._check_unchanged()
        return gathered_matrix(whole(self.pencil.A)), gathered_matrix(whole(self.pencil.M))

    def extend(self, unknowns: np.ndarray) -> np.ndarray:
        """Extend a vector by zero on the Dirichlet boundary.

        :arg unknowns: the values of the owned unknowns.
        :returns: all owned coefficients.
        """
        coefficients = np.zeros(len(self.free))
        coefficients[self.free] = unknowns
        return coefficients

    @contextmanager
    def _naming_indefinite_cells(self) -> Iterator[None]:
        """If the work inside finds the stiffness indefinite, say which cells make it so."""
        try:
            yield
        except Indefinite as error:
            raise Indefinite(indefinite_cells(self.cells) or str(error)) from None

    def _warn_of_indefinite_cells(self) -> None:
        """Look at curved cells once, for a result that no inertia check vouches for."""
        if self._may_be_indefinite and (message := indefinite_cells(self.cells)) and self.mesh.comm.rank == 0:
            progress.logger.warning(message)
        self._may_be_indefinite = False

    def eigenpairs(self, count: int, start: Spectrum | None = None, residual: float = TOLERANCE) -> Spectrum:
        """Compute the lowest eigenpairs of A x = lambda M x.

        :arg count: how many, with repeats.
        :arg start: a spectrum of any degree on the same triangles, whose fields start the direct solver.
        :arg residual: the relative residual to reach. The eigenvalues' relative errors are about its square.
        :returns: the eigenpairs in ascending order.
        :raises ValueError: if ``count`` is above the number of unknowns, or ``start`` is on other triangles.
        :raises SpectrumError: if the solver does not converge, or the inertia check contradicts its result.
        :raises MemoryError: if the solver would not fit in memory.
        """
        self._check_unchanged()
        refuse_on_tape("eigenvalues", self.space.geometry.metric)
        free_unused(self.mesh.comm)
        check_size(self.mesh, self.space.degree, count)
        if not 0 < residual < 1:
            raise ValueError(f"residual must be between 0 and 1, not {residual!r}")
        guesses = None if start is None else interpolated_fields(start, self.cells, self.free)
        options = self.solver_parameters, self.options_prefix
        problem = Eigenproblem(self.cells, self.free, count, *options, assembled=lambda: self.pencil)
        with progress.shown(), self._naming_indefinite_cells():
            pairs = problem.solve(guesses, residual, graded=self.enrichment is not None)
        pairs = with_fixed_phases(self.mesh.comm, pairs, self.scale, self._phase_load, self.space.oriented)
        spectrum = Spectrum(self, pairs)
        if not spectrum.counted:
            self._warn_of_indefinite_cells()
        return spectrum

    def _phase_load(self, j: int) -> np.ndarray:
        return tangent_load(self.space, j)[self.free]

    def solve_load(self, load: np.ndarray, c: float) -> np.ndarray:
        """Solve (A + c M) x = load, with x = 0 on the Dirichlet boundary.

        :arg load: one entry for each owned coefficient.
        :arg c: any finite number for which the matrix is regular.
        :returns: the owned coefficients of x.
        :raises SpectrumError: if the matrix is singular.
        """
        self._check_unchanged()
        free_unused(self.mesh.comm)
        if not np.isfinite(c):
            raise ValueError(f"c must be finite, not {c}")
        self._warn_of_indefinite_cells()
        with self._naming_indefinite_cells():
            return self.extend(solve_checked(self.pencil.solver(float(c)), load[self.free]))

    def solve(self, f: Any, c: float = 0, boundary_values: Any = None) -> Function:
        """Solve (Bochner + c) u = f. pyadjoint differentiates u by f, the boundary values and c.

        :arg f: a UFL vector expression, of which the tangential part is used.
        :arg c: any finite number for which the operator is regular, or a Constant or a Function in the space ``R``.
        :arg boundary_values: the Dirichlet data, as such an expression; zero by default.
        :returns: u, as a Function of the broken space ``space.host``.
        :raises ValueError: if an expression has the wrong shape, or there are data but no Dirichlet boundary.
        :raises SpectrumError: if the operator is singular.
        """
        self._check_unchanged()
        if boundary_values is not None and self.boundary == "free":
            raise ValueError("boundary_values need an operator with boundary='dirichlet', or with tags")
        masses = self.cell_masses if self.cells.factors is None else unpack(self.cells.mass())
        matrices = masses, self._half_stiffness, self._half_mass
        return SourceProblem(self.space, self.free, *matrices, self.solve_load, c).solve(f, boundary_values)


def _own_degree(mesh: MeshGeometry, curvature: str, symmetry: int) -> int:
    """The degree for the usual number of modes on a mesh that is not to be refined."""
    cells = mesh.comm.allreduce(mesh.cell_set.size)
    if cells > MOST_GATHERED and curvature != "normals":
        return 1
    surface = recovered_surface(mesh)
    degree = degree_on_own_cells(replace(surface, connection=surface.connection.as_model(curvature)), symmetry)
    surface.triangulation.forget()
    return degree


def _checked_boundary(boundary: Boundary) -> str | tuple[int, ...]:
    """The name of a boundary condition, or the tags of the fixed edges as a tuple."""
    if isinstance(boundary, str) and boundary in ("free", "dirichlet"):
        return boundary
    tags: tuple = tuple(boundary) if isinstance(boundary, Iterable) else (boundary,)
    if not tags or not all(isinstance(tag, Integral) and not isinstance(tag, bool) for tag in tags):
        raise ValueError(f"boundary must be 'free' or 'dirichlet', or the tags of the fixed edges, not {boundary!r}")
    return tuple(map(int, tags))


def check_size(mesh: MeshGeometry, degree: int, count: int) -> None:
    """Refuse an eigenproblem before any work is spent on it.

    :raises ValueError: if the mesh is not of triangles, or the degree or the count is out of range.
    :raises MemoryError: if no solver would have room for ``count`` eigenpairs.
    """
    check_surface_mesh(mesh)
    check_integer("degree", degree, 1, MAX_DEGREE)
    check_integer("count", count, 1)
    memory.check_memory(mesh.comm.allreduce(mesh.cell_set.size), degree, count, mesh.comm)
