"""Killing fields, the infinitesimal isometries of a surface, and the fields that come nearest to them.

They are the lowest modes of 2 E(u) : E(v) = lambda u . v, integrated over the surface, where the strain E is the
symmetric part of the covariant derivative.
"""

from __future__ import annotations

from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
from firedrake import Function, FunctionSpace, MeshGeometry
from pyadjoint import stop_annotating

from ..adaptivity.request import Request
from ..adjoint.taping import function_with, product, refuse_on_tape
from ..bochner.products import orthonormal
from ..errors import MAX_DEGREE, check_integer
from ..mesh.curvature_model import choose_curvature
from ..mesh.orientation import ensure_oriented, is_orientable
from ..output.field_files import write_fields
from ..output.pictures import plot_fields
from ..solvers.eigen import lowest_eigenpairs
from ..solvers.memory import check_memory
from ..solvers.pencil import Pencil
from ..spaces import phases
from ..spaces.connection import Connection
from ..spaces.field_geometry import measured_by
from ..spaces.tangent_space import TangentSpace
from ..surface.resolution import DEFAULT_TOLERANCE, USUAL_COUNT, degree_for
from .strain import Strain

GAP = 1e-2
"""A rigid motion has less than this share of the energy of the first mode that cannot be one.

A strain that is singular at a corner looks like the error of a mesh, but is not that small."""
LAST_DEGREE = 3
"""The default raises the degree up to this one, whose error a linear fit of the strain can no longer judge."""
COST = 2
"""The work of a solve, over that of the Bochner Laplacian, which commutes with the quarter turn."""


@dataclass(frozen=True)
class KillingFields:
    """The lowest modes of the strain, as :func:`killing_fields` returns them."""

    eigenvalues: np.ndarray
    """The integral of ``2 |E(u)|^2`` for each field, ascending. It is 0 for a symmetry of the surface."""
    fields: list[Function]
    """Orthonormal, and in ``bT`` wherever that family exists."""

    def save(self, path: str | PathLike) -> None:
        """Write the fields and their eigenvalues.

        :arg path: a .vtu or a .npz file.
        """
        write_fields(self.fields, path, 1, eigenvalues=self.eigenvalues)

    def plot(self, path: str | PathLike) -> None:
        """Draw a sheet of the fields.

        :arg path: a picture file, such as a .png.
        """
        plot_fields(self.fields, path, titles=[f"strain energy {value:.4g}" for value in self.eigenvalues])


def killing_fields(
    mesh: MeshGeometry,
    count: int,
    degree: int | None = None,
    curvature: str | None = None,
    vertex_weight: float | None = None,
    metric: Any = None,
    solver_parameters: dict | None = None,
    options_prefix: str | None = None,
) -> KillingFields:
    """Compute the lowest modes of the strain, 2 E(u) : E(v) = lambda u . v, with a free boundary.

    :arg mesh: any mesh of triangles. An orientable one with no cell orientations gets them.
    :arg count: how many modes, with repeats.
    :arg degree: from 1 to 10, for exactly that discrete problem on the mesh. By default the degree and the cells are
        chosen for about 1%, and the fields are brought back to the mesh.
    :arg curvature: the curvature model, as for :func:`bochner_eigenpairs`.
    :arg vertex_weight: w in the measure; see :meth:`Connection.dx`. It implies a degree, by default 2.
    :arg metric: a UFL tensor or a Regge Function, to measure lengths with.
    :arg solver_parameters: SLEPc's options.
    :arg options_prefix: the prefix under which PETSc's database gives further options.
    :returns: the eigenvalues and the fields.
    :raises SpectrumError: if the solver does not converge, or the inertia check contradicts its result.
    :raises MemoryError: if the problem would not fit in memory.
    """
    check_integer("count", count, 1)
    refuse_on_tape("killing_fields", metric)
    if degree is None and vertex_weight is None:
        choice = choose_curvature(mesh, curvature, metric)
        return _resolved(Request(mesh, choice, "free", 1, solver_parameters, options_prefix, metric), count)
    degree = 2 if degree is None else degree
    check_integer("degree", degree, 1, MAX_DEGREE)
    nabla = Connection(mesh, curvature, metric)
    return _modes(nabla, count, degree, vertex_weight, solver_parameters, options_prefix)[0]


def _has_bT(nabla: Connection) -> bool:
    """Whether the family bT exists for a connection, once its mesh is oriented. Collective."""
    return nabla.admits_bT and is_orientable(nabla.mesh)


def _modes(
    nabla: Connection,
    count: int,
    degree: int,
    vertex_weight: float | None,
    solver_parameters: dict | None,
    options_prefix: str | None,
) -> tuple[KillingFields, Strain | None]:
    """Solve one discrete problem. The result also has its forms, if they are in bT."""
    mesh = nabla.mesh
    check_memory(mesh.comm.allreduce(mesh.cell_set.size), degree, count, mesh.comm)
    glued = None
    if _has_bT(nabla):
        ensure_oriented(mesh)
        V = FunctionSpace(mesh, "bT", degree)
        nabla.dx(V, vertex_weight)  # which checks the weight
        strain = Strain(nabla, V, vertex_weight)
        A, M = strain.assembled()
    else:
        glued = TangentSpace(mesh, degree, metric=nabla.geometry.metric)
        u, v, dx = glued.trial_function(), glued.test_function(), nabla.dx(glued.host, vertex_weight)
        with stop_annotating():
            A = glued.assemble(2 * nabla.inner(nabla.strain(u), nabla.strain(v)) * dx)
            M = glued.assemble(nabla.inner(u, v) * dx)

    @stop_annotating()
    def load(j: int) -> np.ndarray:
        if glued is not None:
            return phases.tangent_load(glued, j)
        return product(M, Function(V).interpolate(phases.wave(mesh, V.value_shape, j)).dat.data_ro)

    pairs = lowest_eigenpairs(Pencil(A, M, 1 / nabla.area, solver_parameters, options_prefix), count)
    phases.with_fixed_phases(mesh.comm, pairs, 1 / nabla.area, load)
    if glued is not None:
        return KillingFields(pairs.values, [glued.field(glued.cell_values(x)) for x in pairs.vectors]), None
    fields = [measured_by(nabla.geometry, function_with(V, x)) for x in pairs.vectors]
    return KillingFields(pairs.values, fields), strain


def _sufficient_modes(nabla: Connection, count: int, least: int, request: Request) -> tuple[KillingFields, int]:
    """Raise the degree from ``least`` on, while more than the default tolerance of a mode's energy is unresolved.

    On flat cells at the degrees 1 and 2, that part measures 1.1 to 3 times the true error. At degree 1 it must be small
    against the value itself, and at degree 2 against 1 / area if that is more, as a symmetry has the value 0.

    :returns: the modes, and their degree.
    """
    mesh = nabla.mesh
    cells = mesh.comm.allreduce(mesh.cell_set.size)
    degree = least if least > 1 or _has_bT(nabla) else 2
    highest = degree_for(LAST_DEGREE, COST * cells, max(least, 2))
    while True:
        modes, strain = _modes(nabla, count, degree, None, request.solver_parameters, request.options_prefix)
        if strain is None or degree >= highest:
            return modes, degree
        values = modes.eigenvalues
        errors = abs(values - strain.resolved_energies(np.array([u.dat.data_ro for u in modes.fields])))
        sizes = np.where((degree > 1) | (values == 0), np.maximum(values, 1 / nabla.area), values)
        if np.all(errors <= DEFAULT_TOLERANCE * sizes):
            return modes, degree
        del modes, strain
        degree += 1


@stop_annotating()
def _resolved(request: Request, count: int) -> KillingFields:
    """Solve on cells that suffice, and bring the fields back to the request's mesh."""
    mesh, metric = request.mesh, request.metric
    surface = request.surface(DEFAULT_TOLERANCE)
    # At one wave number the strain has half the energy in a shear, so its modes are shorter than those of a Laplacian.
    finer, least = request.for_forms(surface, max(2 * count, USUAL_COUNT))
    if finer is mesh:
        return _sufficient_modes(Connection(mesh, request.choice.model, metric), count, least, request)[0]
    modes, degree = _sufficient_modes(Connection(finer, surface.connection.model), count, least, request)
    fine = TangentSpace(finer, degree)
    given = request.given_cells(surface)
    nabla = Connection(mesh, "vertices", metric)  # no mass depends on the model
    if in_bT := _has_bT(nabla):
        ensure_oriented(mesh)
    space = given.space_for(fine, 2 * modes.eigenvalues[-1])
    fields = list(map(space.field, given.values(space, fine, np.array([fine.values_of(u) for u in modes.fields]))))
    if not in_bT:
        return KillingFields(modes.eigenvalues, orthonormal(space, fields))
    strain = Strain(nabla, FunctionSpace(mesh, "bT", space.degree))
    fields = [Function(strain.V).interpolate(u) for u in fields]
    local = np.stack([strain.nodes.read(u.dat.data_ro) for u in fields], axis=2)  # (cells, functions, fields)
    gram = mesh.comm.allreduce(np.tensordot(local, strain.mass @ local, axes=((0, 1), (0, 1))))
    return KillingFields(modes.eigenvalues, orthonormal(space, fields, gram))


def rigid_motions(strain: Strain, free: np.ndarray, parts: int, count: int | None = None) -> KillingFields:
    """The lowest modes of the strain whose energy is within their own discretisation error.

    The error is the part of the energy that is not resolved, as in the estimates that recover a gradient, plus what
    chords may add. A mode is rigid if that is at least as large as the rest of its energy.

    :arg strain: the forms.
    :arg free: which owned coefficients of bT may be other than 0.
    :arg parts: the number of connected parts that can move. Each has at most three rigid motions.
    :arg count: how many modes to take in any case, or None.
    """
    pencil = Pencil(*strain.assembled(free), 1 / strain.geometry.area)
    pairs = lowest_eigenpairs(pencil, count or min(3 * parts + 1, pencil.A.getSize()[0]))
    vectors = np.zeros((len(pairs.values), len(free)))
    vectors[:, free] = pairs.vectors
    rigid = np.ones(len(vectors), dtype=bool)
    if count is None:
        values = pairs.values
        errors = abs(values - strain.resolved_energies(vectors)) + strain.chord_energies(vectors)
        rigid = (values <= 2 * errors) & (values < GAP * values[-1])
    return KillingFields(pairs.values[rigid], [function_with(strain.V, vector) for vector in vectors[rigid]])
