"""Each way in which LOBPCG stops, on diagonal pencils whose spectrum is known."""

import numpy as np
import pytest
from firedrake.petsc import PETSc
from scipy import sparse

from firedrake_blowup import SpectrumError
from firedrake_blowup.solvers.eigen import lowest_eigenpairs
from firedrake_blowup.solvers.inertia import InertiaCheck
from firedrake_blowup.solvers.multilevel import iteration
from firedrake_blowup.solvers.multilevel.lobpcg import Breakdown, Lobpcg
from firedrake_blowup.solvers.pencil import Pencil
from firedrake_blowup.solvers.ritz import RitzPairs

pytestmark = pytest.mark.quick
SPREAD = np.arange(1.0, 401) ** 2


def pencil(values, **parameters):
    masses = np.random.default_rng(0).uniform(1, 2, len(values))
    A, M = (sparse.diags_array(diagonal).tocsr() for diagonal in (values * masses, masses))
    A, M = (PETSc.Mat().createAIJ(B.shape, csr=(B.indptr, B.indices, B.data), comm=PETSc.COMM_SELF) for B in (A, M))
    return Pencil(A, M, 0.1, {"solver": "iterative", "st_pc_type": "jacobi"} | parameters)


def test_it_stops_at_the_tolerance():
    loose, tight = (lowest_eigenpairs(pencil(SPREAD, eps_tol=tolerance), 5) for tolerance in (1e-6, 1e-11))
    assert 1e-11 < loose.residuals.max() <= 1e-6 and tight.residuals.max() <= 1e-11
    assert np.allclose(tight.values, SPREAD[:5], rtol=1e-13, atol=0)
    assert (tight.solver, tight.counted, tight.open_ended) == ("iterative", False, False)


def test_moves_are_kept_only_once_a_step_is_slow():
    """The preconditioner is the inverse, so that without moves the slowest part shrinks by 1 / 4 in each step."""
    problem = pencil(SPREAD)
    inverse = 1 / problem.diagonal()
    errors = []
    for fast in (0, 0.1, 1):
        state = Lobpcg(problem, 1 / SPREAD[:, None] ** 2, 1, fast)
        for _ in range(6):
            state.step(np.arange(1), lambda residuals, out, _: np.multiply(residuals, inverse, out=out))
        errors.append(state.errors[0])
    assert max(errors[:2]) < errors[2] / 3


def test_it_stops_at_the_limit_on_steps(capfd):
    with pytest.raises(SpectrumError, match="did not converge to 1e-08 in 3 steps"):
        lowest_eigenpairs(pencil(SPREAD, eps_max_it=3, eps_monitor=None), 5)
    assert [line.split()[0] for line in capfd.readouterr().out.splitlines()] == ["1", "2", "3"]


def test_a_tolerance_below_rounding_is_not_claimed():
    with pytest.raises(SpectrumError, match="LOBPCG (broke down|did not converge).* 1e-30"):
        lowest_eigenpairs(pencil(SPREAD, eps_tol=1e-30, eps_max_it=80), 2)


def test_dependent_vectors_are_a_breakdown(monkeypatch):
    with pytest.raises(Breakdown):
        Lobpcg(pencil(SPREAD), np.ones((400, 3)), 1)
    monkeypatch.setattr(iteration, "_start", lambda *_: np.zeros((400, 3)))
    with pytest.raises(SpectrumError, match="broke down in rounding errors"):
        lowest_eigenpairs(pencil(SPREAD), 1)


def test_a_negative_value_stops_it():
    with pytest.raises(SpectrumError, match="negative eigenvalues"):
        lowest_eigenpairs(pencil(np.append(-0.05, SPREAD)), 3)


def test_a_preconditioner_that_fails_stops_it():
    state = Lobpcg(pencil(SPREAD), np.random.default_rng(0).random((400, 3)), 1)
    with pytest.raises(SpectrumError, match="negative eigenvalues"):
        state.step(np.arange(3), lambda residuals, out, values: out.fill(np.nan))


def test_the_block_grows_past_a_repeat():
    pairs = lowest_eigenpairs(pencil(np.append(np.full(9, 0.5), SPREAD)), 2)
    assert len(pairs.beyond) == 7 and not pairs.open_ended and not pairs.counted


def test_a_full_block_is_counted_or_gives_a_lower_bound():
    clustered = pencil(np.append(np.full(90, 0.5), SPREAD))
    settled, bounded = lowest_eigenpairs(clustered, 2), lowest_eigenpairs(clustered, 2, inertia="never")
    assert len(settled.beyond) == 88 and settled.counted and not settled.open_ended
    assert len(bounded.beyond) < 88 and bounded.open_ended and not bounded.counted


def test_the_inertia_check_exposes_a_wrong_list():
    def missing(*values):
        return InertiaCheck(pencil(SPREAD), 3).missing(RitzPairs(np.array(values), np.eye(400, 3), np.zeros(3)))

    assert (missing(1.0, 4, 9), missing(1.0, 9, 16), missing(9.0, 16, 25)) == (0, 1, 2)
    assert missing(1.0, 4, 8.999) == 0  # as when rounding in the factorisation lifts the last value over the cut
    with pytest.raises(SpectrumError, match="more eigenvalues were found"):
        missing(1.0, 1, 4)
