"""What a ridge, a groove or a crease does to the spectrum, if it runs through cells that are too wide to follow it.

Let X be the formula on a cell, and X_0 the polynomial that fits it best, with the unit normals n and n_0. Carry a field
from one to the other by the least rotation that takes n_0 to n. Its energy then changes only with the metric, and with
the connection, which gains the 1-form

    beta = (n_0 x n) . (dn + dn_0) / (1 + n_0 . n).

Across a line, n turns steeply but about one axis, so beta stays small. Both changes are averaged over scattered points
of the cell. A line is met by a fair share of those, however narrow. A single tip is not, and so is judged otherwise.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
from FIAT import ufc_simplex
from FIAT.polynomial_set import ONPolynomialSet
from scipy.stats.qmc import Halton

from ...surface.folds import dot, unit
from ...surface.polynomial_metric import relative_size
from ...surface.shapes import BATCH, barycentric
from ...surface.surface import Surface
from ...surface.triangles import in_space

POINTS = 512
"""A line of a hundredth of a cell's width has about five of them."""
DEGREE = 8
"""That of X_0: the highest that a search returns."""
STEP = 1e-4
"""Of the differences, as a share of the cell. Second differences then keep about eight digits."""
STRADDLE = 0.02
"""A point whose slope changes by this share within one step straddles a crease, and has no derivative."""
STENCIL = STEP * np.array([(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1)])


class Changes(NamedTuple):
    """How a formula departs from polynomials. Each array has the shape (triangles,)."""

    metric: np.ndarray
    """The mean relative change of the metric."""
    turning: np.ndarray
    """The mean of abs(beta)."""
    energy: np.ndarray
    """The integral of abs(beta)^2."""


@cache
def _points() -> tuple[np.ndarray, np.ndarray]:
    """The barycentric stencil of each point, and the matrix from values at the points to the fit on all stencils."""
    x = Halton(2, scramble=False).random(POINTS + 1)[1:]
    x = 1 / 3 + (1 - 10 * STEP) * (np.where(x.sum(axis=1, keepdims=True) > 1, 1 - x, x) - 1 / 3)
    x = (x + STENCIL[:, None]).reshape(-1, 2)
    basis = ONPolynomialSet(ufc_simplex(2), DEGREE).tabulate(x, 0)[0, 0].T
    return barycentric(x), basis @ np.linalg.pinv(basis[:POINTS])


def _jet(X: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The metric's three entries, n, its two derivatives, and whether these exist, from X on the stencils."""
    centre, east, west, north, south, up, down = np.moveaxis(X.reshape(len(X), len(STENCIL), POINTS, 3), 1, 0)
    a, b = (east - west) / (2 * STEP), (north - south) / (2 * STEP)
    aa, bb, diagonal = ((p + q - 2 * centre) / STEP**2 for p, q in ((east, west), (north, south), (up, down)))
    ab = (diagonal - aa - bb) / 2
    normal = np.cross(a, b)
    changes = np.array([np.cross(aa, b) + np.cross(a, ab), np.cross(ab, b) + np.cross(a, bb)])
    changes /= np.linalg.norm(normal, axis=-1, keepdims=True)
    n = unit(normal)
    dn = changes - dot(changes, n)[..., None] * n
    return np.array([dot(a, a), dot(a, b), dot(b, b)]), n, dn, STEP * np.linalg.norm(dn, axis=(0, 3)) < STRADDLE


def line_changes(surface: Surface, marked: np.ndarray) -> Changes:
    """Measure how a surface departs from polynomials on the ``marked`` triangles. The others get 0."""
    lam, fit = _points()
    result = np.zeros((3, len(marked)))
    triangles = np.flatnonzero(marked)
    for run in np.array_split(triangles, len(triangles) * len(lam) // BATCH + 1):
        X = in_space(surface.points(run, np.broadcast_to(lam, (len(run), *lam.shape))))
        X = X - X[:, :1]
        (g, n, dn, smooth), (g0, n0, dn0, _) = _jet(X), _jet(fit @ X[:, :POINTS])
        b0, b1 = smooth * dot(np.cross(n0, n), dn + dn0) / (1 + dot(n0, n))
        densities = np.sqrt(g0[0] * g0[2] - g0[1] ** 2)
        squares = (g0[2] * b0**2 - 2 * g0[1] * b0 * b1 + g0[0] * b1**2) / densities**2
        shares = relative_size((g - g0).reshape(3, -1, 1), g0.reshape(3, -1, 1)).reshape(squares.shape)
        result[:, run] = np.mean([shares, np.sqrt(abs(squares)), squares * densities / 2], axis=2)
    return Changes(*result)
