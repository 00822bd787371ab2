"""Killing fields, the infinitesimal isometries of a surface, and the fields that come nearest to them.

They are the lowest modes of 2 E(u) : E(v) = lambda u . v, integrated over the surface, where the strain E is the
symmetric part of the covariant derivative. TSFC assembles both forms.
"""

from __future__ import annotations

from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
import ufl
from firedrake import Function, FunctionSpace, MeshGeometry, TestFunction, TrialFunction, assemble
from firedrake.functionspaceimpl import WithGeometry
from pyadjoint import stop_annotating

from ..adjoint.taping import function_with, refuse_on_tape
from ..errors import MAX_DEGREE, check_integer
from ..mesh.curvature_model import warn_of_long_cells
from ..mesh.orientation import ensure_oriented, is_orientable
from ..output.field_files import write_fields
from ..output.pictures import plot_fields
from ..solvers.eigen import lowest_eigenpairs
from ..solvers.memory import check_memory
from ..solvers.pencil import Pencil
from ..spaces.connection import Connection
from ..spaces.field_geometry import measured_by
from ..spaces.tangent_space import TangentSpace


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


def strain_and_mass(
    nabla: Connection, V: WithGeometry, vertex_weight: float | None = None
) -> tuple[ufl.Form, ufl.Form]:
    """The bilinear forms 2 E(u) : E(v) and u . v."""
    u, v, dx = TrialFunction(V), TestFunction(V), nabla.dx(V, vertex_weight)
    return 2 * nabla.inner(nabla.strain(u), nabla.strain(v)) * dx, nabla.inner(u, v) * dx


def killing_fields(
    mesh: MeshGeometry,
    count: int,
    degree: int = 2,
    curvature: str | None = None,
    vertex_weight: float | None = None,
    metric: Any = None,
    solver_parameters: dict | None = None,
    options_prefix: str | None = None,
) -> KillingFields:
    """Compute the lowest modes of the strain, 2 E(u) : E(v) = lambda u . v, with a free boundary.

    :arg mesh: any mesh of triangles. An orientable one with no cell orientations gets them.
    :arg count: how many modes, with repeats.
    :arg degree: the degree of the fields, from 1 to 10.
    :arg curvature: the curvature model, as for :func:`bochner_eigenpairs`.
    :arg vertex_weight: w in the measure; see :meth:`Connection.dx`.
    :arg metric: a UFL tensor or a Regge Function, to measure lengths with.
    :arg solver_parameters: SLEPc's options.
    :arg options_prefix: the prefix under which PETSc's database gives further options.
    :returns: the eigenvalues and the fields.
    :raises SpectrumError: if the solver does not converge, or the inertia check contradicts its result.
    :raises MemoryError: if the problem would not fit in memory.
    """
    check_integer("count", count, 1)
    check_integer("degree", degree, 1, MAX_DEGREE)
    refuse_on_tape("killing_fields", metric)
    nabla = Connection(mesh, curvature, metric)
    check_memory(mesh.comm.allreduce(mesh.cell_set.size), degree, count, mesh.comm)
    glued = None
    if nabla.admits_bT and is_orientable(mesh):
        ensure_oriented(mesh)
        V = FunctionSpace(mesh, "bT", degree)
        A, M = (assemble(form, mat_type="aij").petscmat for form in strain_and_mass(nabla, V, vertex_weight))
    else:
        glued = TangentSpace(mesh, degree, metric=metric)
        V = glued.host
        with stop_annotating():
            A, M = map(glued.assemble, strain_and_mass(nabla, V, vertex_weight))
    pairs = lowest_eigenpairs(Pencil(A, M, 1 / nabla.area, solver_parameters, options_prefix), count)
    if nabla.curvature == "normals":
        warn_of_long_cells(nabla.geometry, degree, pairs.values[-1])
    if glued is None:
        return KillingFields(pairs.values, [measured_by(nabla.geometry, function_with(V, x)) for x in pairs.vectors])
    return KillingFields(pairs.values, [glued.field(glued.cell_values(vector)) for vector in pairs.vectors])
