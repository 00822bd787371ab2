"""The lowest eigenpairs of a mesh, in one call."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

from firedrake import MeshGeometry

from . import progress
from .adaptivity.loop import check_tolerance, eigenpairs_to_tolerance
from .adjoint.taping import refuse_on_tape
from .bochner.operator import BochnerLaplacian, Boundary, check_size
from .bochner.spectrum import Spectrum
from .errors import check_integer
from .mesh.curvature_model import choose_curvature
from .mesh.recovery import recovered_surface, surface_of_metric
from .mesh.source import origin
from .progress import logger
from .spaces.tangent_space import MAX_SYMMETRY
from .surface.curvature_notes import curvature_note
from .surface.geometry import Geometry


def _stands_in(geometry: Geometry) -> bool:
    return not geometry.flat and geometry.degree == 1 and not geometry.has_metric


def bochner_eigenpairs(
    mesh: MeshGeometry,
    count: int,
    degree: int = 1,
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

    :arg mesh: any mesh of triangles, flat or curved, oriented or not.
    :arg count: how many eigenpairs, with repeats. On an orientable surface every eigenvalue is at least double.
    :arg degree: the degree of the blow-up elements, from 1 to 10.
    :arg curvature: ``"spread"`` spreads each angle defect over the cells around its vertex, for a mesh that
        stands for a smooth surface. ``"vertices"`` keeps it there, for a true polyhedron. ``"normals"`` takes the
        curvature from the normals on each side of the creases, for a mesh from a CAD program. None chooses the normals
        for such a mesh, with a logged note, and else ``"spread"``. The result's ``curvature`` is the model used.
    :arg boundary: ``"free"``, ``"dirichlet"``, or the tags of the edges where the field vanishes.
    :arg symmetry: 1 for vectors, 2 for lines, 4 for crosses.
    :arg vertex_weight: w in the stiffness A + w B; see :func:`blowup_dx`.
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
        check_size(mesh, degree, count)
        choice = choose_curvature(mesh, curvature, metric)
        options = choice.model, boundary, symmetry, vertex_weight, solver_parameters, options_prefix

        def operator(cells: MeshGeometry, degree: int, **more: Any) -> BochnerLaplacian:
            result = BochnerLaplacian(cells, degree, *options, **more)
            result.curvature_choice = choice
            return result

        source = origin(mesh)
        # Flat cells that stand for a known smooth surface have no true corners.
        if source and metric is None and mesh.comm.rank == 0 and not _stands_in(source.surface.geometry):
            if note := curvature_note(source.surface.connection.as_model(choice.model)):
                logger.warning(note)
            source.surface.triangulation.forget()
        if tol is None:
            return operator(mesh, degree, metric=metric).eigenpairs(count)
        check_tolerance(tol, degree, vertex_weight)
        check_integer("symmetry", symmetry, 1, MAX_SYMMETRY)
        surface = recovered_surface(mesh) if metric is None else surface_of_metric(mesh, metric, tol)
        surface = surface.uncertainty.resolved(replace(surface, notes=[]), tol, symmetry)
        enriched = partial(operator, enriched=True)
        return eigenpairs_to_tolerance(surface, enriched, count, tol, degree, symmetry, mesh.comm)
