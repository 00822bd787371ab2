"""Which of the three eigensolvers runs."""

from ..errors import check_choice, check_integer
from .memory import MANY
from .options import COMMON

SOLVERS = ("dense", "direct", "iterative")
LARGE = 50_000
"""From this many cells, the multilevel solver is several times faster than a factor, in half the memory."""
TOP_ITERATIVE_DEGREE = 4
"""At higher degrees, static condensation removes so many unknowns that the factor wins on any mesh."""


def dense_limit(count: int) -> int:
    """Fewer unknowns than this leave no room for an iteration that seeks ``count`` eigenpairs."""
    return 4 * count + 150


def is_sliced(count: int, options: dict) -> bool:
    """Whether the direct solver cuts the spectrum into slices. Options that describe one run of SLEPc prevent that."""
    return count > MANY and options.keys() <= set(COMMON)


def choose_solver(
    unknowns: int,
    count: int,
    options: dict,
    cells: int = 0,
    degree: int = 1,
    graded: bool = False,
    only_iterative_fits: bool = False,
) -> str:
    """Choose the solver of an eigenproblem.

    :arg unknowns: the size of the problem.
    :arg count: how many eigenpairs are wanted.
    :arg options: the user's flat solver parameters.
    :arg cells: the size of the mesh, for a problem that has the multilevel solver's coarse space.
    :arg degree: the degree of its elements.
    :arg graded: whether the cells may be strongly graded or stretched, as under ``tol``, which slows the smoother.
    :arg only_iterative_fits: whether memory rules out the factor, but not the multilevel solver.
    :returns: ``"dense"``, ``"direct"`` or ``"iterative"``.
    :raises ValueError: if ``count`` is above ``unknowns``, or the option ``solver`` is none of those names.
    """
    check_integer("count", count, 1)
    if count > unknowns:
        raise ValueError(f"the count {count} is above the number of unknowns, {unknowns}")
    requested = options.get("solver")
    if requested is not None:
        check_choice("solver", requested, SOLVERS)
    method = options.get("eps_type")

    if unknowns < dense_limit(count) or method == "lapack":
        return "dense"
    if requested:
        return requested
    if method:
        return "iterative" if method == "lobpcg" else "direct"
    if only_iterative_fits:
        return "iterative"
    meant_for_slepc = any(key.startswith("eps_") and key not in COMMON for key in options)
    large = cells >= LARGE and degree <= TOP_ITERATIVE_DEGREE
    return "iterative" if large and not (graded or meant_for_slepc or is_sliced(count, options)) else "direct"
