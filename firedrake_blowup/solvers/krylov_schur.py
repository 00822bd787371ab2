"""The direct solver: SLEPc's Krylov-Schur method, shifted and inverted, with an inertia check.

SLEPc builds Krylov spaces of T = inv(A + scale M) M, whose largest eigenvalues 1 / (lambda + scale) belong to the
lowest lambda. The method is that of G. W. Stewart, SIAM J. Matrix Anal. Appl. 23 (2001), 601-614. A pair has converged
when its residual in T, relative to its eigenvalue, is below ``eps_tol``.

A Krylov space holds one vector of each eigenspace, and gains others only through rounding errors. So SLEPc runs again,
deflated by the known eigenvectors, until the inertia check finds as many eigenvalues below a cut, just past the last
wanted one, as are known.

A pencil is paired if it commutes with the quarter turn J of the fields, as on any oriented surface. Then J x is an
eigenvector with x, and one complex vector stands for both real ones.

Good guesses, such as the eigenvectors of a lower degree, first take a few steps X <- T X of block inverse iteration.
SLEPc then seeks only the eigenpairs that those have not settled, if there are any.
"""

from collections.abc import Callable
from math import ceil

import numpy as np
from firedrake.petsc import PETSc
from slepc4py import SLEPc

from .. import progress
from ..errors import SpectrumError
from .blocks import as_rows, multiply, vector_of
from .inertia import InertiaCheck
from .options import LINEAR, configured, report_unused
from .pencil import Inverse, Pencil
from .ritz import MARGIN, MAX_ROUNDING, TOLERANCE, RitzPairs, gap_after, indefinite, rayleigh_ritz

EXTRA_VECTORS = 14
"""SLEPc's basis has twice the wanted vectors, and this many more."""
RESTARTS, ENLARGEMENTS = 40, 4
"""If nothing converges in so many restarts, a cluster fills the basis, which is then doubled: at most so many times."""
LEAST_BATCH = 20
"""A deflated run seeks at least this many real eigenpairs, if as many are missing."""
LARGE_CLUSTER = 100
"""With more eigenvalues missing, it is worth two factorisations to see whether they are all copies of the last."""
SLOW = 0.3
"""Inverse iteration stops at a step that leaves more than this share of the largest residual."""
ONLY_ROUNDING = 1e-18
"""The most that rounding errors add along the quarter turns of a Krylov space, as a share of a vector's energy."""
INDEFINITE_ROUNDING = 1e-12
"""The same for a target among the eigenvalues. Its solves lose three more digits, which the energy squares."""
PRECONDITIONED = ("gd", "jd", "lobpcg", "rqcg")
"""The methods of SLEPc that take the inverse as a preconditioner. The others iterate with T."""
FIXED = (
    *("eps_nev", "eps_target", "eps_smallest", "eps_largest", "eps_all", "eps_interval", "eps_threshold"),
    *("eps_hermitian", "eps_gen_", "eps_non_hermitian", "eps_pos_gen_"),
)
"""How the options start that would change the problem, or which of its eigenvalues are sought."""


def direct_eigenpairs(
    pencil: Pencil, count: int, tolerance: float, guesses: np.ndarray | None = None
) -> tuple[RitzPairs, np.ndarray]:
    """Find the lowest eigenpairs, and show that none is missing.

    :arg count: how many real eigenpairs are wanted.
    :arg tolerance: the relative residual to reach.
    :arg guesses: a block of vectors with about unit mass, near the lowest eigenvectors.
    :returns: pairs that start with the wanted ones; and the real eigenvalues, at least to the end of the last cluster.
    :raises SpectrumError: if SLEPc does not converge, or the pencil is not semidefinite.
    """
    progress.stage("factoring")
    inverse = pencil.inverse()
    if inverse.solver.getPC().getFailedReason():
        raise indefinite()
    return _eigenpairs(pencil, inverse, count, tolerance, guesses)


def _eigenpairs(
    pencil: Pencil, inverse: Inverse, count: int, tolerance: float, guesses: np.ndarray | None
) -> tuple[RitzPairs, np.ndarray]:
    """:func:`direct_eigenpairs`, with the inverse of A + scale M at hand."""
    search = Search(pencil, inverse, -pencil.scale, tolerance)
    inertia = InertiaCheck(pencil, count)

    def lowest(values: np.ndarray) -> np.ndarray:
        real = values.repeat(pencil.copies)
        return values < gap_after(real, min(count, len(real)), pencil.scale)

    known = RitzPairs.none(pencil)
    start = None
    if guesses is not None:
        improved = inverse_iteration(pencil, inverse, guesses, lowest, tolerance)
        settled = improved.errors <= tolerance
        known = improved.selected(settled)
        start = None if settled.all() else improved.vectors @ ~settled

    while True:
        wanted = count - pencil.copies * len(known.values)
        if wanted <= 0:
            missing = inertia.missing(known)
            if not missing:
                return known, known.values.repeat(pencil.copies)
            if missing > LEAST_BATCH and tolerance > TOLERANCE:  # rough values cannot show which are repeats
                return _eigenpairs(pencil, inverse, count, TOLERANCE, known.vectors)
            if missing > LARGE_CLUSTER and (values := inertia.with_all_repeats(known)) is not None:
                return known, values
            # Each one that is found lowers the cut, so only the same share of the wanted ones need be sought.
            share = missing / (missing + pencil.copies * np.count_nonzero(known.values < inertia.cut))
            wanted = min(missing, max(ceil(share * count), LEAST_BATCH))
        found = search(wanted, known.vectors, start)
        pairs = inverse_iteration(pencil, inverse, np.hstack([known.vectors, found]), lowest, tolerance)
        if np.count_nonzero(pairs.values < inertia.cut) <= np.count_nonzero(known.values < inertia.cut):
            search.enlarge(known.vectors)
        known = pairs
        start = None


def inverse_iteration(
    pencil: Pencil, inverse: Inverse, X: np.ndarray, wanted: Callable[[np.ndarray], np.ndarray], tolerance: float
) -> RitzPairs:
    """Improve a block until the wanted pairs meet the tolerance, or progress is slow.

    A step subtracts the ``inverse`` of its residual from each Ritz vector x, which leaves a multiple of T x.
    In this form it also corrects the rounding errors of the factor, as iterative refinement does.

    :arg wanted: takes the Ritz values, and marks those that must converge.
    """
    previous = np.inf
    while True:
        pairs, residuals = rayleigh_ritz(pencil, X)
        if pairs.values[0] < -(MARGIN + MAX_ROUNDING) * pencil.scale:
            raise indefinite()
        worst = pairs.errors[wanted(pairs.values)].max(initial=0)
        if not tolerance < worst < SLOW * previous:
            return pairs
        previous = worst
        X = np.empty_like(residuals)
        inverse(residuals, X)
        np.subtract(pairs.vectors, X, out=X)


class Search:
    """Runs of SLEPc on one pencil, each in the M-orthogonal complement of the known eigenvectors.

    :arg inverse: that of A - target M.
    :arg target: the number whose nearest eigenvalues are sought.
    """

    def __init__(self, pencil: Pencil, inverse: Inverse, target: float, tolerance: float) -> None:
        self._pencil = pencil
        self._inverse = inverse
        self._target = target
        self._tolerance = tolerance
        options = pencil.parameters
        self._given = {key: options[key] for key in options if key.startswith("eps_") and not key.startswith(FIXED)}
        self._method = self._given.get("eps_type", "krylovschur")
        self._enlargements = 0
        self._runs = 0

    def __call__(self, wanted: int, known: np.ndarray, start: np.ndarray | None) -> np.ndarray:
        """Seek the nearest ``wanted`` real eigenvectors outside a ``known`` block, from a ``start`` or at random.

        :returns: a block of those that have converged, at least one.
        """
        while not len(found := self._run(wanted, known, start)):
            self.enlarge(known)
        return self._pencil.as_block(found)

    def enlarge(self, known: np.ndarray) -> None:
        """Double SLEPc's basis, after a run that has added nothing wanted to the ``known`` block.

        The preconditioned methods size their own basis, and only get a new start vector.

        :raises SpectrumError: if that cannot help, or if the user has limited the basis or the restarts.
        """
        pencil = self._pencil
        if pencil.count_below(-pencil.scale):
            raise indefinite()
        self._enlargements += 1
        if self._enlargements <= ENLARGEMENTS and not self._given.keys() & {"eps_ncv", "eps_max_it"}:
            return
        advice = ": allow it more iterations or a larger subspace" if self._given else ""
        found = pencil.copies * known.shape[1]
        raise SpectrumError(f"SLEPc did not converge. It found {found} eigenpairs, not known to be the lowest{advice}")

    def _run(self, wanted: int, known: np.ndarray, start: np.ndarray | None) -> np.ndarray:
        """One ``EPSSolve``. The real eigenvectors come back as rows."""
        pencil = self._pencil
        if self._method != "subspace":  # which finds the quarter turns too
            wanted = -(-wanted // pencil.copies)
        if start is None:  # a new one each time: the last has nothing left in the eigenspaces that it has served
            start = np.random.default_rng([self._runs, pencil.comm.rank]).standard_normal(pencil.A.getLocalSize()[0])

        eps = SLEPc.EPS().create(pencil.A.comm)
        eps.setOperators(pencil.A, pencil.M)
        eps.setProblemType(SLEPc.EPS.ProblemType.GHEP)
        defaults = self._defaults(wanted, room=pencil.size // pencil.copies - known.shape[1])
        with configured(eps, defaults, self._given, pencil.options_prefix) as unused:
            guarded_steps = 2 * eps.getDimensions()[1] if pencil.paired and self._method == "krylovschur" else 0
            rounding = ONLY_ROUNDING if self._target <= -pencil.scale else INDEFINITE_ROUNDING
            context = ShiftedInverse(pencil, self._inverse, known, guarded_steps, rounding)
            eps.getST().getKSP().getPC().setPythonContext(context)
            eps.setInitialSpace(vector_of(start, pencil.A))
            if self._method in PRECONDITIONED:  # a deflated preconditioner is not enough for those
                rows = as_rows(np.hstack([known, 1j * known]) if pencil.paired else known)
                eps.setDeflationSpace([vector_of(row, pencil.A) for row in rows])
            eps.solve()
            found = eigenvectors(eps, pencil)
        eps.destroy()
        if not self._runs:
            others = [key for key in pencil.parameters.keys() - {"solver", *self._given} if not key.startswith(LINEAR)]
            report_unused(pencil.A.comm, unused + others, "direct")
        self._runs += 1
        return found

    def _defaults(self, wanted: int, room: int) -> dict:
        """SLEPc's options for ``wanted`` vectors, in a space of the dimension ``room``."""
        common = {
            "eps_tol": self._tolerance,
            "eps_nev": wanted,
            "st_matmode": "shell",  # SLEPc need not form A + scale M, since its inverse is given
            "st_pc_type": "python",
        }
        if self._method in PRECONDITIONED:
            return common | {"eps_max_it": 10_000, "eps_smallest_real": None, "st_type": "precond"}
        return common | {
            "eps_max_it": RESTARTS if self._method == "krylovschur" else 5 * RESTARTS,
            "eps_ncv": min((2 * wanted + EXTRA_VECTORS) * 2**self._enlargements, room),
            "eps_krylovschur_restart": 0.75,
            "eps_lanczos_reorthog": "full",
            "eps_purify": False,  # the inverse iteration that follows does that, on the whole block
            "eps_target": self._target,
            "eps_target_magnitude": None,
            "st_type": "sinvert",
            "st_ksp_type": "preonly",
        }


class ShiftedInverse:
    """The inverse of K = A - target M as a PETSc preconditioner, which lets all runs of SLEPc share one factor.

    It deflates the known eigenvectors X, by y <- y - X X* M y. In complex arithmetic that covers their quarter turns
    too, and reads a quarter of the memory that SLEPc's own deflation would.

    In a paired pencil, a Krylov space is orthogonal to its quarter turn, so SLEPc's real arithmetic does the work of a
    complex method, and finds each double eigenvalue once. Rounding errors undo that, and then each is found twice.
    So each result y is made K-orthogonal to the quarter turns J y_i of the earlier ones. With the loads b_i = K y_i,
    that takes no product by a matrix: y <- y - sum_j c_j J y_j, where sum_j (b_i . y_j) c_j = (J b_i) . y for all i.

    :arg known: the M-orthonormal block X.
    :arg guarded_steps: for how many steps to remove quarter turns. It stops sooner if the y_i grow dependent.
    :arg rounding: the share of a result's energy that it may take to remove them.
    """

    def __init__(
        self, pencil: Pencil, inverse: Inverse, known: np.ndarray, guarded_steps: int, rounding: float
    ) -> None:
        self._rounding = rounding
        self._inverse = inverse
        self._comm = pencil.comm
        self._dtype = pencil.dtype
        self._paired = pencil.paired
        self._known = known
        self._weighted = multiply(pencil.M, known, np.empty_like(known)).conj() if known.shape[1] else None
        self._steps = 0
        self._guarded_steps = guarded_steps
        self._loads, self._results = np.empty((2, guarded_steps, pencil.A.getLocalSize()[0]))
        self._gram = np.zeros((guarded_steps, guarded_steps))

    def apply(self, _: PETSc.PC, b: PETSc.Vec, y: PETSc.Vec) -> None:
        """Solve K y = b."""
        j = self._steps - 1  # the first step only smooths the start vector
        self._steps += 1
        progress.stage(f"finding eigenpairs: step {self._steps}")
        result = y.array.view(self._dtype)
        self._inverse(b.array_r.view(self._dtype)[:, None], result[:, None])
        if self._weighted is not None:
            parts = self._comm.allreduce(result @ self._weighted)
            result -= self._known @ (parts if self._paired else parts.real)
        if 0 <= j < self._guarded_steps:
            self._remove_quarter_turns(j, b.array_r, result)

    def _remove_quarter_turns(self, j: int, load: np.ndarray, y: np.ndarray) -> None:
        self._loads[j] = load
        overlaps = self._comm.allreduce(self._loads[: j + 1].view(complex) @ y.conj())  # b_i . y - i (J b_i) . y
        self._gram[j, : j + 1] = self._gram[: j + 1, j] = overlaps.real
        along_turns = -overlaps[:j].imag
        c = np.linalg.solve(self._gram[:j, :j], along_turns)
        if abs(c @ along_turns) < self._rounding * abs(self._gram[j, : j + 1]).max():
            y -= 1j * (c @ self._results[:j]).view(complex)
            self._results[j] = y.view(float)
        else:  # as after a near breakdown: to remove so much would change the operator
            self._guarded_steps = 0

    def view(self, _: PETSc.PC, viewer: PETSc.Viewer) -> None:
        """Show the sparse solver under ``eps_view``."""
        self._inverse.solver.view(viewer)


def eigenvectors(eps: SLEPc.EPS, pencil: Pencil) -> np.ndarray:
    """The owned entries of the converged eigenvectors of an EPS, one vector per row."""
    x = pencil.A.createVecRight()
    vectors = np.empty((eps.getConverged(), x.getLocalSize()))
    for i, row in enumerate(vectors):
        eps.getEigenvector(i, x)
        row[:] = x.array_r
    x.destroy()
    return vectors
