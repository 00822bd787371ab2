"""The smoothest vector, line and cross fields of an ellipsoid, drawn with their singularities in field_N.png."""

from firedrake.petsc import PETSc

import firedrake_blowup as fb

mesh = fb.builtin_mesh("ellipsoid", refine=3)
indices = {}
for symmetry in (1, 2, 4):
    smoothest = fb.smoothest_field(fb.BochnerLaplacian(mesh, symmetry=symmetry))
    indices[symmetry] = [singularity.index for singularity in smoothest.singularities]
    PETSc.Sys.Print(f"symmetry {symmetry}: energy {smoothest.energy:.4f}, indices {indices[symmetry]}")
    fb.plot_fields(
        [smoothest.field],
        f"field_{symmetry}.png",
        symmetry,
        markers=[singularity.position for singularity in smoothest.singularities],
    )
