"""The Rayleigh-Ritz procedure, and the tolerances by which all eigensolvers judge its results.

The Ritz pairs of a basis X are (theta, X c) for the solutions of the small problem X* A X c = theta X* M X c. The k-th
Ritz value is at least the k-th eigenvalue, and its error goes with the square of its residual A x - theta M x.
See B. N. Parlett, "The Symmetric Eigenvalue Problem", chapter 11.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from .blocks import multiply, norms
from .options import Indefinite
from .pencil import Pencil

TOLERANCE = 1e-8
"""The default relative residual. An eigenvalue's error goes with its square, and so is at the level of rounding."""
REPEAT = 1e-7
"""Eigenvalues that agree to this relative tolerance count as one."""
MARGIN = 1e-5
"""How far, relatively, a list is shown to be complete beyond its end."""
ROUNDING = 16 * np.finfo(float).eps
"""The error of a row of the stiffness times a vector, as a share of its diagonal term. The terms nearly cancel."""
MAX_ROUNDING = 1e-3
"""The most that is put down to rounding, as a share of the scale. A zero may take it: it has no digits to lose."""
REDUNDANT = 0.01
"""A combination of converged unit vectors with a smaller mass is mostly their error, and is dropped."""


def indefinite() -> Indefinite:
    """The error for a stiffness that is not semidefinite."""
    return Indefinite("the stiffness matrix has negative eigenvalues: raise the vertex weight")


class RitzPairs(NamedTuple):
    """Approximate eigenpairs in ascending order. In a paired pencil, each stands for two real ones."""

    values: np.ndarray
    vectors: np.ndarray
    """A block of M-orthonormal vectors."""
    errors: np.ndarray
    """The relative residuals ``|A x - theta M x| / ((|theta| + scale) |M x|)``."""

    @classmethod
    def none(cls, pencil: Pencil) -> RitzPairs:
        """An empty list of pairs of a pencil."""
        return cls(np.empty(0), pencil.as_block(np.empty((0, pencil.A.getLocalSize()[0]))), np.empty(0))

    def selected(self, which: np.ndarray) -> RitzPairs:
        """The pairs that a boolean array marks."""
        return RitzPairs(self.values[which], self.vectors.compress(which, axis=1), self.errors[which])


def gap_after(values: np.ndarray, count: int, scale: float) -> float:
    """The end of the cluster of the ``count``-th value: the first number past it with a margin from all values."""
    margins = MARGIN * (abs(values) + scale)
    clear = np.append(np.diff(values) > 2 * margins[:-1], True)
    last = count - 1 + int(clear[count - 1 :].argmax())
    return float(values[last] + margins[last])


def orthonormal_axes(gram: np.ndarray, drop: float) -> np.ndarray:
    """Orthonormal combinations of some vectors, less the directions whose square length is below ``drop``."""
    sizes, axes = np.linalg.eigh(gram)
    return axes[:, sizes > drop] / np.sqrt(sizes[sizes > drop])


def small_eigenpairs(
    comm: MPI.Comm, stiffness: np.ndarray, mass: np.ndarray, drop: float
) -> tuple[np.ndarray, np.ndarray]:
    """Solve a small dense pencil, less the directions with a mass below ``drop``. All ranks get the same result."""
    result = None
    if comm.rank == 0:
        basis = orthonormal_axes(mass, drop)
        values, combinations = np.linalg.eigh(basis.conj().T @ stiffness @ basis)
        result = values, basis @ combinations
    return comm.bcast(result)


def with_errors(pencil: Pencil, values: np.ndarray, X: np.ndarray, AX: np.ndarray, MX: np.ndarray) -> RitzPairs:
    """Measure the residuals of some pairs, from the products AX and MX. AX is overwritten by the residual vectors."""
    AX -= MX * values
    return RitzPairs(values, X, norms(pencil.comm, AX) / ((abs(values) + pencil.scale) * norms(pencil.comm, MX)))


def rayleigh_ritz(pencil: Pencil, X: np.ndarray) -> tuple[RitzPairs, np.ndarray]:
    """Compute the Ritz pairs in the span of a block of vectors with about unit mass.

    :returns: the pairs, and the block of their residuals A x - theta M x.
    """
    AX = multiply(pencil.A, X, np.empty_like(X))
    MX = multiply(pencil.M, X, np.empty_like(X))
    values, combinations = small_eigenpairs(pencil.comm, pencil.products([X], AX), pencil.products([X], MX), REDUNDANT)
    residuals = AX @ combinations
    return with_errors(pencil, values, X @ combinations, residuals, MX @ combinations), residuals


def rounding_bounds(pencil: Pencil, X: np.ndarray) -> np.ndarray:
    """How far rounding in the stiffness may move the Rayleigh quotient of each M-normalised column of a block."""
    real = X.view(float)
    terms = np.einsum("ij,ij,i->j", real, real, abs(pencil.diagonal()[:, 0]))
    return ROUNDING * pencil.comm.allreduce(terms.reshape(X.shape[1], -1).sum(axis=1))
