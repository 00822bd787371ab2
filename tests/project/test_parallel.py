import sys

import numpy as np
import pytest
from helpers import ROOT, run, run_json

SCRIPT = ROOT / "tests" / "project" / "ranks.py"
FAULTS = SCRIPT.with_name("rank_faults.py")


def agree(a, b):
    assert a.keys() == b.keys()
    for name in a:
        assert np.allclose(a[name], b[name], rtol=1e-8, atol=1e-6 if name.startswith("modes") else 1e-8), name


def test_two_ranks_agree_with_one():
    agree(run_json(SCRIPT), run_json(SCRIPT, ranks=2))


@pytest.mark.parametrize("writers, readers", [(2, 1), (1, 2)])
def test_checkpoints_are_exact_on_any_number_of_ranks(tmp_path, writers, readers):
    path = tmp_path / "functions.h5"
    agree(run_json(SCRIPT, path, "w", ranks=writers), run_json(SCRIPT, path, "r", ranks=readers))


def test_memory_stays_flat_over_100_solves_and_an_error_reaches_every_rank():
    results = run_json(FAULTS, ranks=2)
    assert results["errors"] == [["False full"] * 2, ["True this and that"] * 2]
    assert max(results["growth"].values()) < 5, results["growth"]


def test_a_rank_that_fails_while_the_others_wait_for_it_ends_the_job():
    result = run(sys.executable, FAULTS, "alone", ranks=2)
    assert result.returncode and "no room on this rank" in result.stderr and "rank 1 failed alone" in result.stderr
