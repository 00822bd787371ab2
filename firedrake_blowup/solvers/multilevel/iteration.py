"""The outer loop of the iterative solver: how large LOBPCG's block is, where it starts, and when it stops.

1. The block holds the wanted vectors and a few guard vectors. LOBPCG converges at a rate that depends on the gap from
   each wanted eigenvalue to the first one beyond the block, and the guard vectors widen that gap.
2. It starts from the eigenvectors of the coarse space, each with a small random part.
3. If the cluster of the last wanted value reaches the end of the block, the block grows.
4. It stops when the wanted vectors and their repeats meet the tolerance, and the next Ritz value lies clearly beyond.

A missed eigenvector below the converged ones would grow out of the random parts, and keep their residuals large. That
is good evidence that none is missing, but only an inertia check proves it.

Residuals and gaps are relative to the eigenvalue plus ``scale``, a size somewhat below the first positive eigenvalues.
In a paired :class:`Pencil` the vectors are complex, and each stands for two real eigenpairs.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np
from firedrake.petsc import PETSc

from ... import progress
from ...errors import SpectrumError
from .. import memory
from ..blocks import multiply, norms, subtract_from_product
from ..options import COMMON, LINEAR, REPORTS, positive, report_unused
from ..pencil import Pencil
from ..ritz import RitzPairs, gap_after
from .lobpcg import SLOW, Breakdown, Lobpcg
from .preconditioner import COARSE, Preconditioner, TwoLevel, algebraic

NAME = "Multilevel LOBPCG"
MAX_STEPS = 500
"""Several times what the hardest meshes need: many nearly equal parts, or strips with no inner vertex."""
ROUGH = 0.03
"""The residual that places an eigenvalue well enough to show that it lies far beyond the wanted ones."""
CLEARANCE = 4
"""A nearer one must lie this many residuals beyond them, as an eigenvalue is within about one of its Ritz value."""
SETTLED = 0.1
"""The residual from which Ritz values are good to about its square, 1%: enough to see a cluster, and to start from."""
CLUSTER_WIDTH = 0.1
"""Values within this share of the last wanted one slow the iteration several times over, if the block cuts them."""
LEAST_GUARDS = 2
"""Guard vectors: one to show the gap, and one to speed that one up."""
VECTORS_PER_GUARD = 4
"""A larger block gets one guard vector for this many. By Weyl's law, that clears the cluster of a usual spectrum."""
MOST_GUARDS = 16
"""The block stops growing at twice the wanted vectors and this many more, which bounds its memory."""
REPEAT_STEPS = 10
"""Exact repeats converge in about this many steps even if the block cuts them. Values that are merely close do not."""
FAST = 0.15
"""While two-level steps leave less of the residual, the last moves save about one step, and cost as much."""
NOISE = 0.005
"""About the share that each low eigenvector has in the random part of a start vector."""
COARSE_EXTRA = 8
"""How many coarse eigenvectors beyond the block the preconditioner gets."""
COARSE_UNKNOWNS = 30
"""With fewer for each vector of the block, the coarse eigenvectors are too poor to start from."""
COARSE_STEPS = 300
"""The limit on the coarse problem, which is nearly solved by its preconditioner and takes a handful."""


class BlockTooSmall(SpectrumError):
    """More eigenvalues lie below a ``cut`` than the block can hold, and they are not all repeats."""

    def __init__(self, cut: float) -> None:
        super().__init__(f"LOBPCG has missed some of the many close eigenvalues below {cut:.6g}")
        self.cut = cut


@dataclass
class Goal:
    """The stopping rule: the lowest ``wanted`` vectors and their repeats, to a residual and within some steps."""

    wanted: int
    tolerance: float
    steps: int
    """The limit for each size of the block."""
    scale: float
    """The scale of the pencil."""
    monitored: bool = False
    strict: bool = False
    """Whether the tolerance holds even where rounding errors exceed it, as one that the user gave does."""
    patient: bool = True
    """Whether to go on when a cluster fills the largest block and slows it, or to raise :class:`BlockTooSmall`."""

    def found(self, values: np.ndarray) -> int:
        """How many of the Ritz values are wanted, or cannot be told apart from a wanted one."""
        return int(np.count_nonzero(values < gap_after(values, self.wanted, self.scale)))

    def active(self, state: Lobpcg) -> np.ndarray:
        """The columns that must still move. A guard vector need only be told apart from the wanted ones."""
        gaps = (state.values - gap_after(state.values, self.wanted, self.scale)) / (abs(state.values) + self.scale)
        converged = state.errors <= np.maximum(np.minimum(gaps / CLEARANCE, ROUGH), self.tolerance)
        return np.flatnonzero(~(converged if self.strict else converged | state.stalled()))

    def cluster_end(self, values: np.ndarray) -> float:
        """The number up to which values are close to the last wanted one, which may be zero."""
        last = values[self.wanted - 1]
        return last + CLUSTER_WIDTH * (last + CLUSTER_WIDTH * self.scale)

    def through_cluster(self, values: np.ndarray) -> int:
        """How many of the Ritz values lie below :meth:`cluster_end`."""
        return int(np.count_nonzero(values < self.cluster_end(values)))


def lobpcg_eigenpairs(pencil: Pencil, count: int, tolerance: float, patient: bool) -> tuple[RitzPairs, bool]:
    """Find the lowest eigenpairs by LOBPCG, with the two-level preconditioner if the pencil has a splitting.

    :arg count: how many real eigenpairs are wanted.
    :arg tolerance: the relative residual to reach.
    :arg patient: see :class:`Goal`.
    :returns: the wanted pairs with the repeats of the last, and whether these fill the whole block.
    :raises SpectrumError: if the iteration breaks down or runs out of steps.
    """
    options = pencil.parameters
    reports = _reports(pencil)
    goal = Goal(
        wanted=-(-count // pencil.copies),
        tolerance=tolerance,
        steps=ceil(positive(options, "eps_max_it", MAX_STEPS)),
        scale=pencil.scale,
        monitored="eps_monitor" in reports,
        strict="eps_tol" in options,
        patient=patient,
    )
    preconditioner = TwoLevel(pencil, pencil.splitting) if pencil.splitting else algebraic(pencil)
    memory.release(pencil.comm)
    X = _first_block(pencil, preconditioner, goal)
    memory.release(pencil.comm)
    pairs, steps = _converge(pencil, preconditioner, goal, X)

    if "eps_converged_reason" in reports:
        PETSc.Sys.Print(
            f"{NAME} converged to {pairs.errors[: goal.wanted].max():.1e}; iterations {steps}", comm=pencil.A.comm
        )
    if "eps_view" in reports:
        PETSc.Sys.Print(
            f"{NAME} of firedrake_blowup, on {pencil.comm.size} MPI process(es)\n"
            f"  block: {len(pairs.values)} {'complex' if pencil.paired else 'real'} vectors, {goal.wanted} wanted\n"
            f"  maximum number of iterations: {goal.steps}\n  tolerance: {tolerance:g}\n"
            f"  preconditioner: {'two-level' if pencil.splitting else options.get('st_pc_type', 'gamg')}",
            comm=pencil.A.comm,
        )
    found = np.arange(len(pairs.values)) < goal.found(pairs.values)
    return pairs.selected(found), bool(found.all())


def _reports(pencil: Pencil) -> set[str]:
    """The reports that the options ask for, which go to the standard output. Notes the options with no effect."""
    options = pencil.parameters
    reports = {key for key in REPORTS if key in options and options[key] in (None, "", True, "true", "1", "ascii")}
    read = {*COMMON, "st_pc_type"}.difference(REPORTS) | reports
    if options.get("eps_type") == "lobpcg":
        read.add("eps_type")
    passed_on = COARSE if pencil.splitting else LINEAR
    report_unused(pencil.A.comm, (key for key in options.keys() - read if not key.startswith(passed_on)), "iterative")
    return reports


def _with_guards(size: int) -> int:
    return size + max(LEAST_GUARDS, size // VECTORS_PER_GUARD)


def _first_block(pencil: Pencil, preconditioner: Preconditioner, goal: Goal) -> np.ndarray:
    """Start from the coarse eigenvectors, as far as just past the last wanted cluster, if they are good enough."""
    size = _with_guards(goal.wanted)
    if not (isinstance(preconditioner, TwoLevel) and preconditioner.coarse.size > COARSE_UNKNOWNS * size):
        return _start(pencil, preconditioner, size)
    coarse = preconditioner.coarse
    coarse_goal = Goal(goal.wanted, SETTLED, COARSE_STEPS, pencil.scale)
    on_coarse = preconditioner.on_coarse
    pairs, _ = _converge(coarse, on_coarse, coarse_goal, _start(coarse, on_coarse, size + COARSE_EXTRA))
    size = min(len(pairs.values), max(goal.wanted + LEAST_GUARDS, goal.through_cluster(pairs.values) + 1))
    preconditioner.use_coarse_eigenpairs(pairs, size)
    memory.release(pencil.comm)
    return _start(pencil, preconditioner, size, (pairs.values[:size], preconditioner.prolong(pairs.vectors[:, :size])))


def _start(
    pencil: Pencil, preconditioner: Preconditioner, size: int, guesses: tuple[np.ndarray, np.ndarray] | None = None
) -> np.ndarray:
    """A block of ``size`` vectors, after one step of inverse iteration with the preconditioner B.

    With random vectors R, and ``guesses`` (theta, G) for the first columns, it is G - B (A G - M (theta G + R)).
    """
    shape = pencil.A.getLocalSize()[0] * size
    X = np.random.default_rng(pencil.comm.rank).uniform(-1, 1, shape).view(pencil.dtype).reshape(-1, size)
    loads = np.empty_like(X)
    if guesses is None:
        preconditioner(multiply(pencil.M, X, loads), X, np.zeros(size))
        return X
    values, G = guesses
    X *= NOISE * (abs(values[-1]) + pencil.scale) * norms(pencil.comm, G).mean()
    if extra := size - len(values):
        values = np.pad(values, (0, extra))
        G = np.pad(G, ((0, 0), (0, extra)))
    X += np.multiply(G, values, out=loads)
    subtract_from_product(pencil.A, G, np.ones(size), multiply(pencil.M, X, loads))
    preconditioner(loads, X, np.zeros(size))
    return np.subtract(G, X, out=X)


def _converge(pencil: Pencil, preconditioner: Preconditioner, goal: Goal, X: np.ndarray) -> tuple[RitzPairs, int]:
    """Iterate from the block X, which grows while a cluster fills it.

    :returns: the Ritz pairs of the whole last block, and the number of steps at that size.
    """
    largest = min(2 * goal.wanted + MOST_GUARDS, pencil.size // pencil.copies // 4)  # three blocks must fit the space
    fast = FAST if isinstance(preconditioner, TwoLevel) else 0
    while True:
        size = X.shape[1]
        try:
            pairs, steps = _iterate(Lobpcg(pencil, X, goal.wanted, fast), preconditioner, goal, may_grow=size < largest)
        except Breakdown:
            raise SpectrumError(f"LOBPCG broke down in rounding errors before it reached {goal.tolerance:g}") from None
        if steps is not None:
            return pairs, steps
        grown_before = size >= _with_guards(_with_guards(goal.wanted))
        size = min(2 * size if grown_before else _with_guards(size), largest)
        X = _start(pencil, preconditioner, size, (pairs.values, pairs.vectors))


def _iterate(state: Lobpcg, preconditioner: Preconditioner, goal: Goal, may_grow: bool) -> tuple[RitzPairs, int | None]:
    """Take steps with a block of one size.

    :returns: the Ritz pairs, and the number of steps, or None in its place if the block must grow first.
    """
    for step in range(1, goal.steps + 1):
        pairs = RitzPairs(state.values, state.X, state.errors)
        worst = pairs.errors[: goal.wanted].max()
        progress.stage(f"finding eigenpairs: step {step}, residual {worst:.0e} of {goal.tolerance:g}")
        if goal.monitored:
            last = pairs.values[goal.wanted - 1]
            line = f"{step:3} LOBPCG block of {state.size}, last wanted value {last:.10g} ({worst:.2e})"
            PETSc.Sys.Print(line, comm=state.comm)

        cluster_fills_block = worst < SETTLED and goal.through_cluster(pairs.values) == state.size
        if cluster_fills_block and may_grow:
            return pairs, None
        active = goal.active(state)
        if not np.any(active <= goal.found(pairs.values)):  # the first guard vector must rest too
            return pairs, step
        if cluster_fills_block and not goal.patient and step > REPEAT_STEPS and state.gain > SLOW:
            raise BlockTooSmall(goal.cluster_end(pairs.values))
        if step < goal.steps:
            state.step(active, preconditioner)
    raise SpectrumError(f"LOBPCG did not converge to {goal.tolerance:g} in {goal.steps} steps")
