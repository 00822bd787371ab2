"""Code with none of our elements computes and raises what it does without our package, bit for bit."""

from pathlib import Path

from helpers import run_json

SCRIPTS = Path(__file__).with_name("plain_scripts.py")


def test_the_import_changes_no_ordinary_script():
    # Both get the flag that the import adds for gcc 15, which may change the last bits.
    flags = {"PYOP2_CFLAGS": "-fno-tree-vectorize"}
    plain, ours = run_json(SCRIPTS, env=flags), run_json(SCRIPTS, "import", env=flags)
    assert ours["outcomes"] == plain["outcomes"]
    failing = {name for name, outcome in plain["outcomes"].items() if "Error" in outcome}
    assert failing == {"homogenize_of_nested_lists", "fluxes_with_no_orientation", "supermesh_with_keywords"}
    assert not plain["wrappers"] and set(ours["wrappers"].values()) == {1}
