"""The inertia check, which shows that a list of eigenvalues is complete.

By Sylvester's law of inertia, the number of eigenvalues below a cut is the number of negative pivots of A - cut M.
Ritz values lie above the eigenvalues, so if as many of them lie below the cut, none is missing. See Grimes, Lewis and
Simon, SIAM J. Matrix Anal. Appl. 15 (1994), 228-272.
"""

import numpy as np

from .. import progress
from ..errors import SpectrumError
from .pencil import Pencil
from .ritz import MAX_ROUNDING, REPEAT, ROUNDING, RitzPairs, gap_after, rounding_bounds

POWER_STEPS = 4
"""Steps of the power method that find a rounding bound to its order of magnitude."""
SAME_CUT = 0.999
"""A cut that has fallen to no less than this share of the last one keeps that one's factorisation."""
WIDER_MARGINS = (1e-4, 1e-3)
"""Among very thin triangles, rounding in the factorisation can lift a found eigenvalue over the cut. The cut then
moves up by these shares in turn."""


class InertiaCheck:
    """Compares lists of Ritz values with the true number of eigenvalues below the end of their last wanted cluster.

    :arg count: how many real eigenvalues are wanted.
    """

    def __init__(self, pencil: Pencil, count: int) -> None:
        self._pencil = pencil
        self._count = count
        self._below = 0
        self._rounding = 0.0
        self._margin = 0.0
        self._wider_margins = list(WIDER_MARGINS)
        self._zero_rounding: float | None = None
        self.cut = np.inf
        """Where the pencil was last factored."""

    def missing(self, pairs: RitzPairs) -> int:
        """Count the real eigenvalues below the cut that have no Ritz value.

        :arg pairs: at least as many as are wanted.
        :raises SpectrumError: if there are more Ritz values than eigenvalues, which only large errors can cause.
        """
        pencil = self._pencil
        values = pairs.values.repeat(pencil.copies)
        end = gap_after(values, self._count, pencil.scale)
        self._rounding = self._rounding_bound(pairs.selected(pairs.values < end))
        self._rounding += self._margin * (abs(end) + pencil.scale)
        if (cut := end + self._rounding) < SAME_CUT * self.cut or end > self.cut:
            progress.stage("checking the inertia, to show that no eigenvalue is missing")
            first = self.cut == np.inf
            found = int(np.count_nonzero(values < cut))
            sharp = first and pencil.most_below and pencil.most_below(cut) == found
            self._below = found if sharp else pencil.count_below(cut)
            self.cut = cut
        missing = self._below - int(np.count_nonzero(values < self.cut))
        if missing < 0 and self._wider_margins:
            self._margin = self._wider_margins.pop(0)
            self.cut = np.inf
            return self.missing(pairs)
        return _not_negative(missing)

    def with_all_repeats(self, pairs: RitzPairs) -> np.ndarray | None:
        """Complete a list in which only copies of the last wanted value are missing, after :meth:`missing`.

        Many equal parts can repeat an eigenvalue hundreds of times. Two more factorisations, just below and just above
        it, cost less than all the vectors would.

        :returns: the wanted real values and all further copies of the last, or None if a lower eigenvalue is missing.
        """
        pencil = self._pencil
        values = pairs.values.repeat(pencil.copies)[: self._count]
        width = REPEAT * (abs(values[-1]) + pencil.scale) / 10 + self._rounding
        if pencil.count_below(values[-1] - width) != np.count_nonzero(values < values[-1] - width):
            return None
        further = _not_negative(pencil.count_below(values[-1] + width) - self._count)
        return np.append(values, np.full(further, values[-1]))

    def _rounding_bound(self, pairs: RitzPairs) -> float:
        """How far rounding may have moved the eigenvalues near these, found or not."""
        pencil = self._pencil
        bound = rounding_bounds(pencil, pairs.vectors).max()
        more_zeros_than_one_part_has = abs(pairs.values[-1]) <= bound and pencil.copies * len(pairs.values) > 2
        if more_zeros_than_one_part_has and pencil.condensation:
            self._zero_rounding = self._zero_rounding or _rounding_bound_of_zeros(pencil)
            bound = max(bound, self._zero_rounding)
        return min(bound, MAX_ROUNDING * pencil.scale)


def _not_negative(missing: int) -> int:
    if missing < 0:
        raise SpectrumError(
            "more eigenvalues were found than the inertia allows: they are not accurate enough. Very thin triangles "
            "can cause that: remesh there"
        )
    return int(missing)


def _rounding_bound_of_zeros(pencil: Pencil) -> float:
    """How far rounding may move any zero eigenvalue. The zero of a small thin part moves most.

    With D the diagonal of A, the power method finds the largest ratio of x* D x to x* (A + scale M) x.
    """
    inverse = pencil.inverse()
    diagonal = pencil.diagonal()

    def length(x: np.ndarray) -> float:
        return np.sqrt(pencil.comm.allreduce(np.vdot(x, diagonal * x).real))

    x = np.random.default_rng(pencil.comm.rank).standard_normal((len(diagonal), 2)).view(complex)
    for _ in range(POWER_STEPS):
        inverse(diagonal * x / length(x), x)
    return ROUNDING * pencil.scale * length(x)
