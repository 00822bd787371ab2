"""The flux of bT in users' forms, against Firedrake's own BDM, and the strain of NumPy against TSFC's."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import as_vector, div, dS, dx, inner, jump
from firedrake.adjoint import Control, ReducedFunctional, continue_annotation, pause_annotation
from helpers import potato, shuffled
from pyadjoint import Tape, set_working_tape, taylor_test

import firedrake_blowup as fb
from firedrake_blowup.fields.strain import Strain


def noise(V):
    u = fd.Function(V)
    u.dat.data[:] = np.random.default_rng(0).standard_normal(V.dim())
    return u


def quadratic_form(form, u):
    with u.dat.vec_ro as x:
        return x.dot(fd.assemble(form).petscmat @ x)


def test_the_flux_is_in_bdm_and_has_the_divergence_of_its_field_against_the_pressures():
    mesh = fb.builtin_mesh("sphere", 0, 2)
    nabla, V = fb.Connection(mesh), fd.FunctionSpace(mesh, "bT", 2)
    u, q = noise(V), fd.TestFunction(fd.FunctionSpace(mesh, "DG", 1))
    w = fd.Function(fd.FunctionSpace(mesh, "BDM", 2)).interpolate(nabla.flux(u))
    assert fd.norm(w - nabla.flux(u)) < 1e-12 < 0.1 < fd.norm(w - u)
    assert abs(fd.assemble(div(u - nabla.flux(u)) * q * dx).dat.data).max() < 1e-7

    def form(a, b):
        return inner(a, b) * dx(degree=6) + inner(jump(a), jump(b)) * dS(degree=6)

    fluxes = nabla.flux(fd.TrialFunction(V)), nabla.flux(fd.TestFunction(V))
    assert quadratic_form(form(*fluxes), u) == pytest.approx(fd.assemble(form(w, w)), rel=1e-12)


def test_the_flux_of_a_polynomial_is_that_polynomial():
    mesh = fd.UnitSquareMesh(2, 1)
    x, y = fd.SpatialCoordinate(mesh)
    exact = as_vector([x**3 - y, x * y * y])
    u = fd.Function(fd.FunctionSpace(mesh, "bT", 3)).interpolate(exact)
    assert fd.norm(fb.Connection(mesh).flux(3 * u - u) - 2 * exact) < 1e-12


def test_a_mixed_form_is_robust_in_the_pressure_and_has_an_adjoint():
    mesh = fd.UnitSquareMesh(2, 2)
    nabla, (x, y) = fb.Connection(mesh), fd.SpatialCoordinate(mesh)
    W = fd.FunctionSpace(mesh, "bT", 2) * fd.FunctionSpace(mesh, "DG", 1)
    with set_working_tape(Tape()):
        continue_annotation()
        w, (v, q), c = fd.Function(W), fd.TestFunctions(W), fd.Function(fd.FunctionSpace(mesh, "R", 0), val=0)
        u, p = fd.split(w)
        force = fd.grad(x * y**3) + (c + c * c) * as_vector([y, 0])
        F = 2e-6 * inner(nabla.strain(u), nabla.strain(v)) * nabla.dx(W)
        F += (inner(nabla.flux(u) - force, nabla.flux(v)) - p * div(nabla.flux(v)) - q * div(nabla.flux(u))) * dx
        F -= 1e-12 * p * q * dx
        fd.solve(F == 0, w, fd.DirichletBC(W.sub(0), 0, "on_boundary"))
        J = fd.assemble((nabla.flux(u)[0] + 1) ** 3 * y * dx)
        pause_annotation()
        assert taylor_test(ReducedFunctional(J, Control(c)), c, fd.Function(c.function_space(), val=1)) > 1.9
    assert abs(w.dat.data[0]).max() < 1e-10 and np.ptp(w.dat.data[1]) > 0.5


def test_flux_takes_only_fields_of_bT():
    mesh = fd.UnitSquareMesh(1, 1)
    nabla, x = fb.Connection(mesh), fd.SpatialCoordinate(mesh)
    u, other = (fd.Function(fd.FunctionSpace(mesh, "bT", degree)) for degree in (1, 2))
    for field in (x, x[0] * u, u + other, fd.Function(fd.FunctionSpace(mesh, "BDM", 1)), fd.grad(u[0])):
        with pytest.raises(ValueError, match="linear combination of some of one degree"):
            nabla.flux(field)


@pytest.mark.parametrize("case", ["rough", "curved", "metric"])
def test_the_strain_and_the_mass_are_those_of_the_forms(case):
    mesh = fb.builtin_mesh("torus", 1, 2) if case == "curved" else fb.surface_mesh(*shuffled(*potato(0)))
    metric = None
    if case == "metric":
        mesh = fd.UnitSquareMesh(2, 2)
        x, y = fd.SpatialCoordinate(mesh)
        metric = fd.as_matrix([[1 + x * y, x / 3], [x / 3, 2 - y]])
    nabla, V = fb.Connection(mesh, metric=metric), fd.FunctionSpace(mesh, "bT", 2)
    u = noise(V)
    with u.dat.vec_ro as x:
        found = [x.dot(matrix @ x) for matrix in Strain(nabla, V).assembled()]
    integrands = 2 * nabla.inner(nabla.strain(u), nabla.strain(u)), nabla.inner(u, u)
    assert found == pytest.approx([fd.assemble(integrand * nabla.dx(V)) for integrand in integrands], rel=1e-7)
