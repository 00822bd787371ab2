"""Tips of cones that are too blunt for the crease angle.

A cone of slope c has the angle defect pi c^2, and that moves an eigenvalue by about pi c^2 |u|^2 however fine the mesh
is. So it matters even at a degree or two. A node *may be* a tip if the term c r, added to its graph, gets a slope that
stands out from those of the nodes around. It *is* one if, in polar coordinates (r, t) of the tangent plane, the second
of these models of the height fits its neighbours far better::

    smooth:  a polynomial of degree 6
    conical: a polynomial of degree 4, plus r (c + a cos 2t + b sin 2t)
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...surface.folds import dot
from .local_fits import DEGREES, SURPLUS, LocalFits

CERTAIN = 0.02
"""A node is a tip if the conical model leaves less than this share of the smooth model's residual."""
BETTER = 0.2
"""A sharp tip takes the conical model below this share."""
OUTLIER = 5
"""A slope stands out this many standard deviations above those of rings 2 and 3. Noise seldom gets there."""
CONICAL_LEVEL = 2
"""The level of the polynomial in the conical model."""
DEPENDENT = 1e-7
"""Columns that are dependent to this share are so exactly, but for the rounding of coordinates in single precision."""
NEGLIGIBLE = 1e-10
"""In radians. A smaller defect is the rounding error of the angles."""


class BluntTips(NamedTuple):
    """For each node of a surface."""

    certain: np.ndarray
    """Whether the node is a tip."""
    defects: np.ndarray
    """The angle defect of the conical model where a tip is certain or possible, and else 0."""


def blunt_tips(fits: LocalFits, sharp: np.ndarray) -> BluntTips:
    """Test every node of a surface.

    :arg fits: the graphs of its nodes.
    :arg sharp: whether each node is a tip by its angle defect alone. Only its model is then in question.
    """
    slopes = np.linalg.norm(fits.cone_slopes, axis=1)
    nodes, others = ((fits.ring @ fits.ring @ fits.ring) != fits.ring).nonzero()
    around = slopes[others] * np.sign(dot(fits.cone_slopes[nodes], fits.cone_slopes[others]))
    counts = np.maximum(np.bincount(nodes, minlength=len(slopes)), 1)
    means, mean_squares = (np.bincount(nodes, around**power, len(slopes)) / counts for power in (1, 2))
    defects = np.pi * (slopes - means) ** 2
    possible = (slopes - means > OUTLIER * np.sqrt(abs(mean_squares - means**2))) & (defects > NEGLIGIBLE)
    certain = np.zeros_like(possible)
    for nodes, tangential, monomials, heights, usable, weights in fits.stencils(DEGREES[-1], possible | sharp):
        conical = _conical_terms(fits, tangential, monomials, CONICAL_LEVEL)[..., :-1]
        share = np.where(sharp[nodes], BETTER, CERTAIN)
        better = _residuals(conical, heights, weights) < share * _residuals(monomials, heights, weights)
        certain[nodes] = better & (usable.sum(axis=1) >= SURPLUS * len(fits.orders))
    return BluntTips(certain, np.where(possible, defects, 0))


class ConicalGraphs:
    """The graphs of a surface's nodes, with the conical model of each tip in place of those near it.

    A polynomial cannot follow a tip, so the graphs of its neighbours would round it. The model also gets the term
    r^3, which a curved meridian has. A neighbour takes it shifted, so that it passes through the neighbour.

    :arg fits: the graphs of the nodes.
    :arg tips: whether each node is a certain tip.
    """

    def __init__(self, fits: LocalFits, tips: np.ndarray) -> None:
        self.fits = fits
        self.tip_of = np.full(len(tips), -1)
        """The tip whose model each node takes, or -1."""
        own, near = (fits.ring[np.flatnonzero(tips)] @ fits.ring).nonzero()
        self.tip_of[near] = np.flatnonzero(tips)[own]
        self.scatter = fits.scatter.copy()
        """The scatter of the fits, but for the part that a tip in their reach explains."""
        self.scatter[fits.ring @ (fits.ring @ (fits.ring @ tips))] *= CERTAIN
        self._coefficients: dict[tuple[int, int], np.ndarray] = {}  # by tip and level
        for nodes, tangential, monomials, heights, _, weights in fits.stencils(DEGREES[-1], tips):
            for level in range(1, CONICAL_LEVEL + 1):
                solutions = _least_squares(_conical_terms(fits, tangential, monomials, level), heights, weights)
                self._coefficients |= {(node, level): solution for node, solution in zip(nodes, solutions)}

    def lifts(self, nodes: np.ndarray, x: np.ndarray, levels: np.ndarray) -> list[np.ndarray]:
        """Find the vectors from points to the graphs, as :meth:`LocalFits.lifts` does for one choice of levels."""
        (lifts,) = self.fits.lifts(nodes, x, levels)
        for row in np.flatnonzero((self.tip_of[nodes] >= 0) & (levels > 0)):
            tip = self.tip_of[nodes[[row]]]
            points = np.vstack([self.fits.points[nodes[row]], x[row]])[None]
            tangential, monomials, heights = self.fits.split(tip, points, len(self.fits.orders))
            terms = _conical_terms(self.fits, tangential, monomials, levels[row])
            (vectors,) = terms @ self._coefficients[tip[0], levels[row]] - heights
            lifts[row] = vectors[1:] - vectors[0]
        return [lifts]


def _conical_terms(fits: LocalFits, tangential: np.ndarray, monomials: np.ndarray, level: int) -> np.ndarray:
    """The monomials of a level, then r, r cos 2t, r sin 2t, and at the top level r^3, on the last axis."""
    z = tangential @ (1, 1j)
    harmonic = abs(z) * np.exp(2j * np.angle(z))
    polynomial = monomials[..., fits.orders <= DEGREES[level]]
    return np.dstack([polynomial, abs(z), harmonic.real, harmonic.imag, abs(z) ** 3 * (level == CONICAL_LEVEL)])


def _least_squares(columns: np.ndarray, heights: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each node, the coefficients of the columns that fit the heights best. Shape (nodes, columns, 3)."""
    roots = np.sqrt(weights)[..., None]
    scales = abs(roots * columns).max(axis=1, keepdims=True)
    scales[scales == 0] = 1
    return np.linalg.pinv(roots * columns / scales, rcond=DEPENDENT) @ (roots * heights) / scales.mT


def _residuals(columns: np.ndarray, heights: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each node, the weighted norm of what the best combination of the columns leaves of the heights."""
    residuals = columns @ _least_squares(columns, heights, weights) - heights
    return np.sqrt(np.einsum("np,npi->n", weights, residuals**2))
