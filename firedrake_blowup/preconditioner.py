"""Approximate inverses of A + scale M for the iterative solver."""

from collections.abc import Callable

import numpy as np

from .blocks import products
from .multigrid import approximate_inverse, factored
from .pencil import Pencil, Splitting

Preconditioner = Callable[[np.ndarray, np.ndarray, np.ndarray], object]
"""Takes a block of residuals, a block to fill with corrections, and the Ritz value of each."""


def algebraic(pencil: Pencil) -> Preconditioner:
    """What the parameters choose, or else PETSc's multigrid."""
    solve = factored(
        pencil.shifted(pencil.scale), {"ksp_type": "preonly", "pc_type": "gamg"} | pencil.linear_parameters
    )
    return lambda residuals, out, _: solve(residuals, out)


class TwoLevel:
    """The cycle of a split pencil. The shift only matters on the coarse level.

    The errors that LOBPCG removes most slowly lie along the eigenvectors just beyond its block. So along the coarse
    ones in ``next_pairs``, the coarse solve inverts A - value M instead.
    """

    def __init__(self, pencil: Pencil, splitting: Splitting) -> None:
        own = {key.split("mg_coarse_")[1]: value for key, value in pencil.parameters.items() if "mg_coarse_" in key}
        self._solve = factored(splitting.shifted, own) if own else approximate_inverse(splitting.shifted, splitting.M)
        self._cycle = splitting.cycle
        self.coarse = Pencil(splitting.A.shell(), splitting.M.shell(), pencil.scale, paired=pencil.paired)
        self.next_pairs: tuple[np.ndarray, np.ndarray] | None = None

    def on_coarse(self, loads: np.ndarray, out: np.ndarray, values: np.ndarray) -> None:
        self._solve(loads, out)
        if self.next_pairs and len(self.next_pairs[0]):
            higher, vectors = self.next_pairs[0][:, None] + self.coarse.scale, self.next_pairs[1]
            gains = 1 / np.maximum(higher - self.coarse.scale - values, higher / 10) - 1 / higher
            parts = products(self.coarse.comm, [vectors], loads)
            out += vectors @ (gains * (parts if self.coarse.paired else parts.real))

    def __call__(self, residuals: np.ndarray, out: np.ndarray, values: np.ndarray) -> None:
        self._cycle(residuals, out, lambda loads, corrections: self.on_coarse(loads, corrections, values))
