"""The locally optimal block preconditioned conjugate gradient method, one step at a time.

This is the method of A. V. Knyazev, "Toward the optimal preconditioned eigensolver", SIAM J. Sci. Comput. 23 (2001),
517-541. A step replaces the block X by the lowest Ritz vectors in the span of X, the last moves P, and the
preconditioned residuals W. For stability, P is kept orthonormal to X by work on the small matrices alone, and W is
made so only when that is needed. On both, see Duersch, Shao, Yang and Gu, arXiv:1704.07458.

If the pencil commutes with the quarter turn, the vectors are complex, and each stands for two real ones.
"""

import numpy as np

from ..blocks import combine, multiply, norms, subtract_from_product
from ..pencil import Pencil
from ..ritz import MARGIN, ROUNDING, indefinite, orthonormal_axes, rounding_bounds, small_eigenpairs
from .preconditioner import Preconditioner

DEPENDENT = 1e-11
"""A combination of unit vectors with a smaller mass is dropped: rounding leaves under five digits of that mass."""
CANCELLING = 10
"""An update with larger coefficients would multiply the rounding errors of the Gram matrices by over a hundred."""
RUINOUS = 1e3
"""With larger ones still, the carried matrices would keep under ten digits, and W is made orthonormal instead."""
SLOW = 0.4
"""A step that leaves more of the residual may be held back by rounding errors. A sound one leaves about a tenth."""


class Breakdown(ArithmeticError):
    """Rounding errors have left too few independent vectors to go on."""


class Lobpcg:
    """The state of the iteration, from a start X that it overwrites. It holds four blocks of that size.

    ``values``, the columns of ``X`` and ``errors`` are the Ritz pairs and their relative residuals.
    ``_stiffness`` and ``_mass`` are the Gram matrices of the basis [X, P, W] in the two forms. A step computes only
    their columns for W, and carries over the rest, which spares the products of A and M with P.

    :arg watched: how many of the first residuals define the ``gain``.
    :arg fast: P stays empty, and its memory untouched, until the gain has reached this.
    """

    def __init__(self, pencil: Pencil, X: np.ndarray, watched: int, fast: float = 0) -> None:
        self.X = X
        self.size = X.shape[1]
        self.comm = pencil.comm
        self.gain = 0.0
        """The share of the largest watched residual that the last step left."""
        self._pencil = pencil
        self._watched = watched
        self._fast = fast
        # P and W have fewer columns as vectors come to rest, so they are views of flat arrays.
        self._moves, self._directions, self._work = (np.empty(X.size, dtype=X.dtype) for _ in range(3))
        self._stiffness, self._mass = np.zeros((2, 3 * self.size, 3 * self.size), complex if pencil.paired else float)
        self._diagonal = pencil.diagonal()
        self._worst = np.inf
        self._advance([X], np.arange(0))

    def step(self, active: np.ndarray, precondition: Preconditioner) -> None:
        """Search along the residuals of the active columns. The others rest, but stay in the basis."""
        # With the default mode, take would fill a copy first.
        residuals = self._residuals.take(active, axis=1, out=self._block(self._work, len(active)), mode="clip")
        W = self._block(self._directions, len(active))
        precondition(residuals, W, self.values[active])
        remembers = self._P.shape[1] or self.gain >= self._fast
        self._advance([self.X, self._P, W], active if remembers else active[:0])

    def stalled(self) -> np.ndarray:
        """Which residuals are down to what rounding leaves. That can be much on needles and strongly graded cells."""
        if 0 < self.gain < SLOW:
            return np.zeros(self.size, bool)
        return self.errors < self._floors()

    def _advance(self, basis: list[np.ndarray], active: np.ndarray) -> None:
        """Replace X and P by the Ritz vectors and the moves in the span of a basis, whose last block is new."""
        self._extend_grams(basis)
        self.values, update = self._rayleigh_ritz(basis, active)
        growth = abs(update * self._lengths(basis)[:, None]).max()
        if len(basis) > 1 and growth > RUINOUS:
            basis[-1] = self._orthonormalised(basis)
            self._extend_grams(basis)
            self.values, update = self._rayleigh_ritz(basis, active)
        self._move(basis, update)
        self._measure(refresh=self.gain > SLOW or growth > CANCELLING)
        self._check_sign()

    def _extend_grams(self, basis: list[np.ndarray]) -> None:
        """Compute the columns of both Gram matrices for the last block of the basis."""
        *known, new = basis
        for gram, matrix in ((self._stiffness, self._pencil.A), (self._mass, self._pencil.M)):
            image = multiply(matrix, new, self._block(self._work, new.shape[1]))
            self._record(gram, _width(known), self._pencil.products(basis, image))
        if not (np.isfinite(self._stiffness).all() and np.isfinite(self._mass).all()):
            raise indefinite()  # a Cholesky factor of the preconditioner has failed

    def _lengths(self, basis: list[np.ndarray]) -> np.ndarray:
        """The M-norm of each vector of the basis."""
        masses = self._mass.diagonal()[: _width(basis)].real
        if np.any(masses <= 0):
            raise Breakdown
        return np.sqrt(masses)

    def _rayleigh_ritz(self, basis: list[np.ndarray], active: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Find the new Ritz values, and the coefficients of the new [X, P] in the basis."""
        k = self.size
        width = _width(basis)
        unit = 1 / self._lengths(basis)
        H, G = (gram[:width, :width] * np.outer(unit, unit) for gram in (self._stiffness, self._mass))
        values, ritz = small_eigenpairs(self.comm, H, G, DEPENDENT)
        if len(values) < k:
            raise Breakdown
        lowest, others = ritz[:, :k], ritz[:, k:]
        # An active vector's move is its part in P and W. In terms of the other Ritz vectors, it is orthogonal to X.
        moves = np.linalg.qr(others.conj().T @ (G[:, k:] @ lowest[k:, active]))[0]
        return values[:k], self.comm.bcast(unit[:, None] * np.column_stack([lowest, others @ moves]))

    def _orthonormalised(self, basis: list[np.ndarray]) -> np.ndarray:
        """Make W orthonormal, and orthogonal to [X, P], which are orthonormal already. Dependent vectors drop out."""
        old = slice(_width(basis[:2]))
        new = slice(old.stop, _width(basis))
        unit = 1 / self._lengths(basis)[new]
        overlaps = self._mass[old, new] * unit
        rest = self._mass[new, new] * np.outer(unit, unit) - overlaps.conj().T @ overlaps
        axes = self.comm.bcast(orthonormal_axes(rest, DEPENDENT))
        if not axes.size:
            raise Breakdown
        self._directions, self._work = self._work, self._directions
        W = self._block(self._directions, axes.shape[1])
        combine(basis, np.vstack([-overlaps @ axes, unit[:, None] * axes]), [W])
        return W

    def _move(self, basis: list[np.ndarray], update: np.ndarray) -> None:
        """Set [X, P] to the basis times ``update``, and transform the Gram matrices to match."""
        old, new = (slice(size) for size in update.shape)
        for gram in (self._stiffness, self._mass):
            gram[new, new] = update.conj().T @ gram[old, old] @ update
        # X changes in place. The new P has another width, so it takes the work space and gives up its own.
        if update.shape[1] > self.size:
            self._moves, self._work = self._work, self._moves
        self._P = self._block(self._moves, update.shape[1] - self.size)
        combine(basis, update, [self.X, self._P])

    def _measure(self, refresh: bool) -> None:
        """Take the residuals A X - M X values. With ``refresh``, the same products renew the Gram columns of X."""
        pencil = self._pencil
        X = self.X
        basis = [X, self._P]
        block = self._residuals = multiply(pencil.M, X, self._block(self._directions, self.size))
        self._sizes = (abs(self.values) + pencil.scale) * norms(self.comm, block)
        if refresh:
            self._record(self._mass, 0, self._pencil.products(basis, block))
        subtract_from_product(pencil.A, X, self.values, block)
        if refresh:
            excess = self._pencil.products(basis, block)
            self._record(self._stiffness, 0, excess + self._mass[: len(excess), : self.size] * self.values)
        self.errors = norms(self.comm, block) / self._sizes
        worst = self.errors[: self._watched].max()
        self.gain = worst / self._worst
        self._worst = max(worst, np.finfo(float).tiny)

    def _check_sign(self) -> None:
        """Refuse a negative Ritz value, if its vector bears it out. The carried Gram matrices alone may be off."""
        if self.values[0] < -(least := MARGIN * self._pencil.scale):
            x = self.X[:, 0]
            quotient = self.values[0] + self.comm.allreduce(np.vdot(x, self._residuals[:, 0]).real)
            if quotient < -least - rounding_bounds(self._pencil, x[:, None].copy())[0]:
                raise indefinite()

    def _floors(self) -> np.ndarray:
        """The relative residuals that rounding in A X alone can cause."""
        weighted = np.multiply(self.X, self._diagonal, out=self._block(self._work, self.size))
        return ROUNDING * norms(self.comm, weighted) / self._sizes

    def _block(self, memory: np.ndarray, width: int) -> np.ndarray:
        return memory[: len(self.X) * width].reshape(len(self.X), width)

    def _record(self, gram: np.ndarray, first: int, entries: np.ndarray) -> None:
        """Set some columns of a Hermitian matrix, from ``first`` on, and the rows that mirror them."""
        rows = slice(len(entries))
        columns = slice(first, first + entries.shape[1])
        gram[rows, columns] = entries
        gram[columns, rows] = gram[rows, columns].conj().T


def _width(blocks: list[np.ndarray]) -> int:
    return sum(block.shape[1] for block in blocks)
