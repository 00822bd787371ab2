"""The lowest eigenpairs of a pencil with every repeat, or an error."""
from __future__ import annotations

from typing import NamedTuple

import numpy as np

from . import progress
from .errors import SpectrumError, check_integer
from .krylov import all_eigenpairs, certified_eigenpairs
from .lobpcg import lobpcg
from .memory import check_dense, prefers_iterative
from .pencil import Pencil
from .ritz import MARGIN, gap_after, indefinite, residual_norms

MAX_RESIDUAL = 1e-5


class Eigenpairs(NamedTuple):
    values: np.ndarray
    vectors: np.ndarray
    """The owned entries, one M-orthonormal vector per row."""
    residuals: np.ndarray
    beyond: np.ndarray
    """The next eigenvalues, for as long as they stay within the margin of one another."""


def lowest_eigenpairs(pencil: Pencil, count: int) -> Eigenpairs:
    check_integer("count", count, 1)
    size, comm = pencil.A.getSize()[0], pencil.comm
    if count > size:
        raise ValueError(f"the count {count} is above the number of unknowns, {size}")
    chosen = pencil.parameters.get("eps_type")
    if size < 4 * count + 150 or chosen == "lapack":
        check_dense(size, comm)
        values, vectors = all_eigenpairs(pencil)
    elif chosen == "lobpcg" or (chosen is None and pencil.coarse_space and prefers_iterative(pencil.A, count)):
        values, vectors = lobpcg(pencil, count, _coarse_start(pencil, count))
    else:
        values, vectors = certified_eigenpairs(pencil, count)

    if values[0] < -MARGIN * pencil.scale:
        raise indefinite()
    residuals = residual_norms(pencil, values[:count], vectors[:count])
    if not residuals.max() <= MAX_RESIDUAL:
        raise SpectrumError(f"an eigenpair has the residual {residuals.max():.1e}, above {MAX_RESIDUAL:g}: the solver's "
                            "tolerance is too loose, or needle triangles make the problem too ill-conditioned")
    beyond = values[count:][values[count:] < gap_after(values, count, pencil.scale)]
    return Eigenpairs(np.maximum(values[:count], 0), vectors[:count], residuals, beyond)


def _coarse_start(pencil: Pencil, count: int) -> np.ndarray:
    """Coarse eigenvectors that reach well past the last wanted one, as a block that ends in a cluster is slow."""
    if pencil.coarse is None:
        return np.empty((0, 0))
    progress.stage("solving the coarse problem")
    coarse, size = pencil.coarse[1], count + max(4, count // 4)
    limit = min(coarse.A.getSize()[0], 3 * count + 20)
    while True:
        pairs = lowest_eigenpairs(coarse, min(size, limit))
        if size >= limit or pairs.values[-1] > 1.15 * pairs.values[count - 1] + pencil.scale / 100:
            return pairs.vectors
        size += size // 2
