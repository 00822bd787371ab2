"""blowup eigs: the lowest eigenvalues of the Bochner Laplacian."""

from argparse import Namespace

from firedrake import COMM_WORLD

from fiat_blowup.quadrature import checked_vertex_weight

from .. import bochner_eigenpairs
from ..adaptivity.loop import check_tolerance
from ..bochner.shape_gradients import check_differentiable
from ..errors import MAX_DEGREE, check_integer
from ..inputs.named.builtin import find_builtin
from ..mesh.building import mesh_of
from ..mesh.metric_geometry import geometry_of
from ..solvers.memory import check_memory
from ..spaces.tangent_space import MAX_SYMMETRY
from ..surface.surface import Surface
from .common import note, reporting, surface_of
from .output_files import check_mesh, check_paths, write_outputs
from .spectrum_report import report_spectrum


def run(arguments: Namespace) -> int:
    """Compute, print and write the spectrum that the parsed ``arguments`` ask for.

    :returns: the exit code, which is 1 if a tolerance was not met.
    """
    with reporting() as notes:
        is_discrete = arguments.vertex_weight is not None or arguments.geometry_degree not in (None, 1)
        if arguments.degree is None and arguments.tol is None and is_discrete:
            arguments.degree = 1
        _check(arguments)
        surface = _surface(arguments)
        mesh = mesh_of(surface)
        check_mesh(arguments, mesh)
        if arguments.shape_gradients:
            check_differentiable(geometry_of(mesh))
        open_edges = len(surface.connectivity.boundary_edges)
        if arguments.boundary == "dirichlet" and not open_edges:
            note("the surface is closed, so --boundary has no effect")
        spectrum = bochner_eigenpairs(
            mesh,
            arguments.count,
            arguments.degree,
            arguments.curvature,
            arguments.boundary,
            arguments.symmetry,
            arguments.vertex_weight,
            {"solver": arguments.solver} if arguments.solver else None,
            tol=arguments.tol,
        )
        report_spectrum(arguments, spectrum, notes)
        write_outputs(arguments, spectrum)
    return 1 if spectrum.shortfall and arguments.tol else 0


def _check(arguments: Namespace) -> None:
    """Everything that can be refused before the mesh is read."""
    check_integer("the count (-n)", arguments.count, 1)
    degree = 1 if arguments.degree is None else arguments.degree
    check_integer("--degree", degree, 1, MAX_DEGREE)
    check_integer("--symmetry", arguments.symmetry, 1, MAX_SYMMETRY)
    if arguments.geometry_degree is not None:
        check_integer("--geometry-degree", arguments.geometry_degree, 1, MAX_DEGREE)
    checked_vertex_weight(degree, arguments.vertex_weight)
    if arguments.tol is not None:
        check_tolerance(arguments.tol, degree, arguments.vertex_weight)
        if arguments.geometry_degree not in (None, 1):
            raise ValueError("--tol chooses the degree of curved cells: leave --geometry-degree out")
    if arguments.shape_gradients and not any(path.lower().endswith(".npz") for path in arguments.output):
        raise ValueError("--shape-gradients needs an output that can hold them: add -o FILE.npz")
    check_paths(arguments, arguments.count)


def _surface(arguments: Namespace) -> Surface:
    if builtin := find_builtin(arguments.surface):
        if arguments.tol is not None and arguments.refine is None:
            arguments.refine = 0
        check_memory(builtin.triangles(arguments.refine), arguments.degree or 1, arguments.count, COMM_WORLD)
    surface = surface_of(arguments, arguments.degree)
    if arguments.crease_angle is not None and not arguments.smooth:
        if surface.connection.as_model(arguments.curvature).model != "normals":
            raise ValueError("--crease-angle needs --smooth or --curvature normals")
    return surface
