"""The lowest eigenpairs of a mesh, in one call."""

from __future__ import annotations

from typing import Any

from firedrake import MeshGeometry

from . import progress
from .adaptivity.loop import check_tolerance, estimated_eigenpairs
from .adaptivity.request import Request
from .adjoint.taping import refuse_on_tape
from .bochner.operator import BochnerLaplacian, Boundary, check_size
from .bochner.spectrum import Spectrum
from .errors import check_integer
from .mesh.curvature_model import choose_curvature
from .mesh.source import origin
from .spaces.tangent_space import MAX_SYMMETRY
from .surface.curvature_notes import note_curvature


def bochner_eigenpairs(
    mesh: MeshGeometry,
    count: int,
    degree: int | None = None,
    curvature: str | None = None,
    boundary: Boundary = "free",
    symmetry: int = 1,
    vertex_weight: float | None = None,
    solver_parameters: dict | None = None,
    options_prefix: str | None = None,
    tol: float | None = None,
    metric: Any = None,
) -> Spectrum:
    """Compute the lowest eigenpairs of the Bochner Laplacian of a surface.

    With no ``degree`` and no ``tol``, the values are within 1% of those of the surface that the mesh stands for, or
    within a third of what the input leaves open if that is more. They come with ``errors`` and ``surface_errors``, and
    the fields are on ``mesh``. The work is bounded: if it does not suffice, ``shortfall`` says how far it got.

    :arg mesh: any mesh of triangles, flat or curved, oriented or not.
    :arg count: how many eigenpairs, with repeats. On an orientable surface every eigenvalue is at least double.
    :arg degree: from 1 to 10, for exactly the discrete problem of that degree on these cells, with no estimate.
    :arg curvature: ``"spread"`` spreads each angle defect over the cells around its vertex, for a mesh that
        stands for a smooth surface. ``"vertices"`` keeps it there, for a true polyhedron. ``"normals"`` takes the
        curvature from the normals on each side of the creases, for a mesh from a CAD program. None chooses the normals
        for such a mesh, with a logged note, and else ``"spread"``. The result's ``curvature`` is the model used.
    :arg boundary: ``"free"``, ``"dirichlet"``, or the tags of the edges where the field vanishes.
    :arg symmetry: 1 for vectors, 2 for lines, 4 for crosses.
    :arg vertex_weight: w in the stiffness A + w B; see :func:`blowup_dx`. It implies a degree, by default 1.
    :arg solver_parameters: SLEPc options, and ``"solver"``: ``"dense"``, ``"direct"`` or ``"iterative"``.
    :arg options_prefix: the prefix under which PETSc's database gives further options.
    :arg tol: the relative error to reach, on the surface that the mesh stands for. The mesh is refined and the degree
        raised, from ``degree`` on, until ``errors`` are below it; so the fields live on ``operator.mesh``. If that
        fails, the best values come back, with the reason in ``shortfall`` and in a logged warning.
    :arg metric: a UFL tensor in the mesh's coordinates, or a Regge Function, to measure lengths with.
    :returns: a :class:`Spectrum`. Its ``counted`` says whether an inertia check has shown that none is missing.
    :raises ValueError: if an argument is out of its range, or ``count`` is above the number of unknowns.
    :raises SurfaceError: if the mesh is no surface, or has degenerate cells.
    :raises SpectrumError: if the solver does not converge, or the inertia check contradicts its result.
    :raises MemoryError: if the problem would not fit in memory.
    """
    refuse_on_tape("bochner_eigenpairs", metric)
    with progress.shown():
        check_size(mesh, 1 if degree is None else degree, count)
        choice = choose_curvature(mesh, curvature, metric)
        if tol is None and (degree is not None or vertex_weight is not None):
            if (source := origin(mesh)) and metric is None:
                note_curvature(source.surface.connection.as_model(choice.model), mesh.comm.rank)
            options = boundary, symmetry, vertex_weight, solver_parameters, options_prefix
            operator = BochnerLaplacian(mesh, degree or 1, choice.model, *options, metric=metric)
            operator.curvature_choice = choice
            return operator.eigenpairs(count)
        if tol is not None:
            check_tolerance(tol, degree or 1, vertex_weight)
        check_integer("symmetry", symmetry, 1, MAX_SYMMETRY)
        request = Request(mesh, choice, boundary, symmetry, solver_parameters, options_prefix, metric)
        return estimated_eigenpairs(request, count, tol, degree or 1)
