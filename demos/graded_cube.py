"""A form of one's own on the unit cube, with and without grading towards its corners.

python graded_cube.py [DEGREE REFINE...]
"""

import sys

import numpy as np
from firedrake import inner
from known_spectra import CUBE
from scipy.spatial import ConvexHull

import firedrake_blowup as fb


def first_eigenvalue(mesh, degree):
    """That of the Bochner Laplacian, and the number of unknowns."""
    space, nabla = fb.TangentSpace(mesh, degree), fb.Connection(mesh, "vertices")
    u, v, dx = space.trial_function(), space.test_function(), space.dx
    return space.eigenpairs(inner(nabla.grad(u), nabla.grad(v)) * dx, inner(u, v) * dx, 1)[0][0], space.dim()


def errors(degree, refine):
    """The relative error and the unknowns on an even mesh, and on a graded one."""
    vertices = np.array(list(np.ndindex(2, 2, 2)), dtype=float)
    cube = fb.surface_mesh(vertices, ConvexHull(vertices).simplices, refine=refine)
    results = (first_eigenvalue(mesh, degree) for mesh in (cube, fb.graded_mesh(cube, degree)))
    return [(abs(value / CUBE[0] - 1), unknowns) for value, unknowns in results]


degree, *levels = [*map(int, sys.argv[1:])] or (2, 1, 2, 3)
table = [errors(degree, refine) for refine in levels]
print("refine  even: error  unknowns  graded: error  unknowns")
for refine, ((even, few), (graded, many)) in zip(levels, table):
    print(f"{refine:6}  {even:11.1e}  {few:8}  {graded:13.1e}  {many:8}")
