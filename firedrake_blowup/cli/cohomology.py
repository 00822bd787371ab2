"""blowup cohomology: the Betti numbers of the blow-up complex, beside the simplicial ones."""

from argparse import Namespace

from .. import BlowupComplex, builtin_mesh, progress, volume_mesh
from ..inputs.repair.checking import checked_surface
from ..inputs.repair.volume import largest_solid
from ..mesh.building import mesh_of
from ..solvers.memory import complex_bytes
from ..surface.refinement import refined
from .common import note, read_source, report, reporting, table


def run(arguments: Namespace) -> None:
    """Print the dimensions and Betti numbers for the mesh that the parsed ``arguments`` name."""
    with reporting():
        polygons = read_source(arguments, *(complex_bytes(n, max(arguments.degree, 1)) for n in (2, 3)))
        if polygons is None:
            mesh = builtin_mesh(arguments.surface, arguments.refine)
        elif polygons.vertices is not None and polygons.tetrahedra is not None:
            if arguments.refine:
                raise ValueError("--refine splits triangles, and this mesh has tetrahedra")
            cells = polygons.tetrahedra
            mesh = volume_mesh(
                polygons.vertices, largest_solid(polygons.vertices, cells) if arguments.largest_part else cells
            )
        else:
            surface = checked_surface(polygons, arguments.repair, arguments.largest_part)
            mesh = mesh_of(refined(surface, arguments.refine or 0))
        progress.stage("gluing the forms")
        forms = BlowupComplex(mesh, degree=arguments.degree)
        progress.stage("finding the ranks of d")
        result = {
            "dimensions": forms.dimensions(),
            "betti_numbers": forms.betti_numbers(),
            "simplicial_dimensions": forms.simplicial_dimensions(),
            "simplicial_betti_numbers": forms.simplicial_betti_numbers(),
        }
    header = "k", "blow-up k-forms", "Betti number", "k-simplices", "simplicial Betti number"
    report(arguments, result | {"degree": forms.degree}, table(header, zip(range(forms.n + 1), *result.values())))
    if result["betti_numbers"] != result["simplicial_betti_numbers"]:
        note("the Betti numbers differ: if this mesh is a manifold, it is a counterexample to the paper's conjecture")
