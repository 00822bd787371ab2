"""Two shells, with the displacement u + w n for a tangent field u of bT.

The membrane strain is E(u) + w S, with the shape operator S. Naghdi's model adds a tangent rotation theta, with the
shear strain grad w - S u + theta and the bending strain E(theta) + sym(S grad u) + w S S.
"""

import numpy as np
from firedrake import (
    DirichletBC,
    Function,
    FunctionSpace,
    LinearEigenproblem,
    LinearEigensolver,
    Mesh,
    RectangleMesh,
    SpatialCoordinate,
    TestFunctions,
    TrialFunctions,
    VectorFunctionSpace,
    as_vector,
    cos,
    inner,
    sin,
    solve,
    sym,
    tr,
)

import firedrake_blowup as fb


def plane_stress(a, b, poisson):
    """The elastic product of two strains, for Young's modulus 1."""
    return ((1 - poisson) * inner(a, b) + poisson * tr(a) * tr(b)) / (1 - poisson**2)


def scordelis_lo_roof(size=4, degree=3):
    """The sag of the middle of a free edge of a cylindrical roof under its own weight. The reference is 0.3024."""
    radius, length, thickness, young, weight = 25, 50, 0.25, 4.32e8, 90
    flat = RectangleMesh(size, size, np.radians(40), length / 2)  # a quarter: from the crown, and from the middle
    angle, y = SpatialCoordinate(flat)
    shape = Function(VectorFunctionSpace(flat, "CG", degree + 1, dim=3))
    mesh = Mesh(shape.interpolate(as_vector([radius * sin(angle), y, radius * cos(angle)])))
    fb.orient(mesh)
    crown, middle, diaphragm = 1, 3, 4

    nabla, T = fb.Connection(mesh), FunctionSpace(mesh, "bT", degree)
    W = T * FunctionSpace(mesh, "CG", degree) * T
    n, S, dx = nabla.normal, nabla.shape_operator, nabla.dx(W)

    def strains(u, w, theta):
        bending = nabla.strain(theta) + sym(S * nabla.grad(u)) + w * S * S
        return nabla.strain(u) + w * S, bending, nabla.grad(w) - S * u + theta

    (e, k, g), (de, dk, dg) = strains(*TrialFunctions(W)), strains(*TestFunctions(W))
    a = young * thickness * (inner(e, de) + thickness**2 / 12 * inner(k, dk) + 5 / 12 * inner(g, dg)) * dx
    v, z, _ = TestFunctions(W)
    bcs = [
        *(fb.SlipBC(W.sub(i), 0, (crown, middle)) for i in (0, 2)),  # the two mirror planes
        fb.SlipBC(W.sub(0), 0, diaphragm, component="along"),  # which is rigid in its own plane only
        DirichletBC(W.sub(1), 0, diaphragm),
    ]
    solution = Function(W)
    solve(a == -weight * (v + z * n)[2] * dx, solution, bcs)
    u, w, _ = solution.subfunctions
    return -Function(FunctionSpace(mesh, "DG", 1, variant="equispaced")).interpolate((u + w * n)[2]).dat.data_ro.min()


def membrane_frequencies(mesh, degree=2, poisson=0.3):
    """The lowest distinct frequencies of a membrane with Young's modulus and the density 1, after its rigid motions."""
    nabla = fb.Connection(mesh)
    W = FunctionSpace(mesh, "bT", degree) * FunctionSpace(mesh, "CG", degree)
    (u, w), (v, z), S, dx = TrialFunctions(W), TestFunctions(W), nabla.shape_operator, nabla.dx(W)
    a = plane_stress(nabla.strain(u) + w * S, nabla.strain(v) + z * S, poisson) * dx
    slepc = {"eps_gen_hermitian": None, "eps_target": -0.1, "st_type": "sinvert", "eps_tol": 1e-10}
    problem = LinearEigenproblem(a, (inner(u, v) + w * z) * dx)
    solver = LinearEigensolver(problem, 27, solver_parameters=slepc, ncv=80)
    solver.solve()
    squares = np.sort([solver.eigenvalue(i).real for i in range(27)])
    return np.sqrt(squares[1:][np.diff(squares) > 0.02])[:3]  # the mesh splits each repeated one a little


def exact_frequency(order, poisson=0.3):
    """The lower frequency of the unit sphere's modes that go as the harmonics of some order."""
    k = order * (order + 1)
    return np.sqrt(min(np.roots([1, -(k + 1 + 3 * poisson), (1 - poisson**2) * (k - 2)])) / (1 - poisson**2))


if __name__ == "__main__":
    sag = scordelis_lo_roof()
    print(f"Scordelis-Lo roof: {sag:.4f}, against 0.3024")
    found, exact = membrane_frequencies(fb.builtin_mesh("sphere", 2, 2)), np.array([*map(exact_frequency, (2, 3, 4))])
    print(f"spherical membrane: {found.round(4)}, against {exact.round(4)}")
