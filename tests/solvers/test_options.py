"""Each documented option works, and any other is refused by name or reported as unused."""

import firedrake as fd
import numpy as np
import pytest
from firedrake.petsc import PETSc
from helpers import potato

import firedrake_blowup as fb

DIRECT, ITERATIVE = {"solver": "direct"}, {"solver": "iterative"}


@pytest.fixture(scope="module")
def solve():
    """Gives the spectrum for some options, after comparing it with LAPACK's."""
    mesh = fb.surface_mesh(*potato())
    dense = fb.bochner_eigenpairs(mesh, 6, 1, solver_parameters={"solver": "dense"})
    assert dense.solver == "dense"

    def checked(parameters=None, prefix=None):
        spectrum = fb.bochner_eigenpairs(mesh, 6, 1, solver_parameters=parameters, options_prefix=prefix)
        assert np.allclose(spectrum.eigenvalues, dense.eigenvalues, rtol=1e-9, atol=0)
        return spectrum

    return checked


@pytest.fixture
def database():
    options = PETSc.Options("mine_")
    yield options
    for key in options.getAll():
        options.delValue(key)


@pytest.mark.parametrize("method", ["krylovschur", "arnoldi", "lanczos", "subspace", "gd", "jd", "rqcg", "lobpcg"])
def test_the_methods_of_slepc(solve, capfd, caplog, method):
    spectrum = solve(DIRECT | {"eps_type": method, "eps_view": None})
    assert (spectrum.solver, spectrum.counted) == ("direct", True)
    assert f"type: {method}\n" in capfd.readouterr().out and not caplog.text


@pytest.mark.parametrize(
    "parameters, path",
    [
        ({"eps_type": "lapack"}, "dense"),
        ({"eps_type": "krylovschur", "eps_ncv": 30}, "direct"),
        ({"st_pc_factor_mat_solver_type": "mumps"}, "direct"),
        ({"st": {"pc_type": "lu"}}, "direct"),
        ({"st_ksp_type": "cg", "st_pc_type": "icc"}, "direct"),
        ({"eps_type": "lobpcg"}, "iterative"),
        (ITERATIVE | {"st_pc_type": "gamg"}, "iterative"),
        (ITERATIVE | {"st_mg_coarse_pc_type": "gamg"}, "iterative"),
    ],
)
def test_options_that_work(solve, caplog, parameters, path):
    assert solve(parameters).solver == path and not caplog.text


@pytest.mark.quick
@pytest.mark.parametrize(
    "chosen, signs",
    [
        ({}, ("  1 EPS nconv=", "EPS Object: (mine_)", "type: krylovschur", "type: sinvert", "type: cholesky")),
        (ITERATIVE, ("  1 LOBPCG ", "Multilevel LOBPCG of firedrake_blowup")),
    ],
)
def test_reports_under_a_prefix(solve, database, capfd, caplog, chosen, signs):
    given = chosen | {"eps_monitor": None, "eps_view": None, "eps_converged_reason": None, "eps_max_it": "77"}
    for key, value in given.items():
        database[key] = value
    before = PETSc.Options().getAll()
    assert solve({"eps_max_it": 1}, "mine").solver == chosen.get("solver", "direct")
    shown = capfd.readouterr().out
    assert all(words in shown for words in (*signs, "maximum number of iterations: 77", "converged"))
    assert PETSc.Options().getAll() == before and not caplog.text


@pytest.mark.parametrize("chosen", [DIRECT, ITERATIVE, {"solver": "dense"}])
@pytest.mark.parametrize("key", ["eps_tolerance", "eps_nev", "eps_largest_real", "st_type", "st_pc_typo", "ksp_type"])
def test_other_options_are_reported(solve, caplog, chosen, key):
    solve(chosen | {key: 1})
    (record,) = caplog.records
    assert record.message.startswith("unused by the ") and record.message.endswith(f": {key}")


@pytest.mark.parametrize(
    "parameters, cause",
    [
        ({"eps_type": "nonsense"}, "eps_type = nonsense.*Unknown EPS type"),
        ({"st_pc_type": "nonsense"}, "st_pc_type = nonsense.*Unable to find requested PC type"),
        (ITERATIVE | {"st_pc_type": "nonsense"}, "st_pc_type = nonsense"),
        (ITERATIVE | {"st_mg_coarse_pc_type": "nonsense"}, "st_mg_coarse_pc_type = nonsense"),
        ({"st_pc_factor_mat_solver_type": "nonsense"}, "st_pc_factor_mat_solver_type = nonsense"),
        (ITERATIVE | {"eps_tol": "tight"}, "eps_tol must be a positive number"),
        (ITERATIVE | {"eps_max_it": 0}, "eps_max_it must be a positive number"),
        ({"solver": "fast"}, "solver must be"),
    ],
)
def test_bad_values_are_refused_by_name(solve, parameters, cause):
    with pytest.raises((fb.SpectrumError, ValueError), match=cause) as caught:
        solve(parameters)
    assert "\n" not in str(caught.value)


def test_the_source_problem_reads_its_prefix(database, capfd):
    database["linear_ksp_converged_reason"] = None
    operator = fb.BochnerLaplacian(fb.surface_mesh(*potato()), 1, options_prefix="mine_")
    operator.solve(fd.SpatialCoordinate(operator.mesh), 1)
    assert "mine_linear_ solve converged" in capfd.readouterr().out


def test_slepc_finds_each_double_eigenvalue_once(capfd):
    """So one run does for a surface with no symmetry, even where it must restart."""
    options = {"eps_converged_reason": None}
    spectrum = fb.bochner_eigenpairs(fb.surface_mesh(*potato()), 60, 3, solver_parameters=options)
    (line,) = capfd.readouterr().out.splitlines()
    assert spectrum.cluster_sizes == [2] * 30 and 30 <= int(line.split("(")[1].split()[0]) < 45
