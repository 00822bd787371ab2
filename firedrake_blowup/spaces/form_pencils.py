"""The eigenpairs of a user's own forms, whose units are not known, and which may hold large penalties."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from firedrake.petsc import PETSc

from ..errors import SpectrumError
from ..parallel import gathered
from ..solvers.eigen import Eigenpairs, lowest_eigenpairs
from ..solvers.pencil import Pencil
from ..solvers.ritz import TOLERANCE

LOOSEST_SCALE = 10
"""How far the scale of a pencil may lie above its first positive eigenvalue. That costs one digit of the residual."""
SPOILT = 0.1
"""A rounding bound above this share of the eigenvalues is refused. The true error is some hundred times less."""


def spectral_scale(A: PETSc.Mat, M: PETSc.Mat, dimension: int) -> float:
    """A size well below the low eigenvalues of A x = lambda M x, from that of the high ones by Weyl's law.

    The high ones are judged by the median of the diagonal, which a penalty on some of the unknowns does not move.
    """
    stiffnesses, masses = (matrix.getDiagonal().array_r for matrix in (A, M))
    positive = (stiffnesses > 0) & (masses > 0)
    ratios = gathered(A.comm.tompi4py(), stiffnesses[positive] / masses[positive])
    return float(np.median(ratios) if len(ratios) else 1) / max(A.getSize()[0], 1) ** (2 / dimension) / 100


def balanced_eigenpairs(pencil: Pencil, count: int, term_scales: Callable[[], list[float]]) -> Eigenpairs:
    """The lowest eigenpairs of a pencil whose ``scale`` is a guess. That is lowered in place until they confirm it.

    Tolerances are relative to the scale, so one that is far too high lets wrong values pass. But those lie far below
    it. The unknowns are scaled to a unit diagonal, or a penalty would drown the other rows in every norm.

    :arg term_scales: gives the :func:`spectral_scale` of each term of the form, if it has several.
    :raises SpectrumError: if rounding errors may have spoilt the values, or the solver fails.
    """
    while True:
        factors = abs(pencil.A.getDiagonal()) + pencil.scale * pencil.M.getDiagonal()
        factors.array[:] = np.where(factors.array_r > 0, factors.array_r, 1) ** -0.5
        A, M = pencil.A.copy(), pencil.M.copy()
        for matrix in (A, M):
            matrix.diagonalScale(factors, factors)
        pairs = lowest_eigenpairs(replace(pencil, A=A, M=M, _solvers={}), count)
        # Zeros have no size to judge them by, but the weakest term's first eigenvalue is about 100 of its scales.
        sizes = pairs.values[pairs.values > 0] if pairs.values.any() else [100 * min(term_scales(), default=np.inf)]
        least = max(sizes[0], pairs.rounding.min() / TOLERANCE)  # no residual can be below the rounding errors
        if pencil.scale <= LOOSEST_SCALE * least:
            break
        pencil.scale = float(least / LOOSEST_SCALE)
    if pairs.rounding.max() > SPOILT * sizes[-1]:
        raise SpectrumError(
            "the entries of the form are so large that their rounding errors hide its lowest eigenvalues: "
            "lower the penalty"
        )
    guards = pairs.guard_vectors.reshape(len(pairs.guard_vectors), factors.getLocalSize())
    return pairs._replace(vectors=pairs.vectors * factors.array_r, guard_vectors=guards * factors.array_r)
