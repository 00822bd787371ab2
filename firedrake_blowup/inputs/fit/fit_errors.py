"""How far a fitted surface is from the one that its vertices sample, triangle by triangle.

A distance between two versions of a triangle is the relative change of its mean metric. There are three estimates.

*Truncation.* Let d_1 be the distance from the fit to that of the next lower degree, and d_2 the distance from there to
the one below. Then d_1 is about the error of the *lower* fit, and the fit's own is ``d_1 sqrt(d_1 / d_2)`` where
d_1 < d_2. The plain geometric series would have no root, but the higher fits reach further and so gain less.

Where the points determine only the first k levels, the higher fits agree with each other whether or not they are
right. Each level gains about a factor 4 d_0, for the distance d_0 to the flat triangle, so the error is then at least
``d_0 (4 d_0)^k``.

*Noise.* Every fit passes through the vertices, so no two fits show their noise. It is the distance to the triangle
whose corners are moved by what each of them differs from a graph through its neighbours alone.

*Curvature at tips.* A point that may be a tip and was rounded misplaces its whole angle defect. A tip that was kept
misplaces what polynomial triangles miss of a cone, and what the fits around it take from it.
"""

from __future__ import annotations

import numpy as np

from ...surface.connectivity import NEXT, PREVIOUS
from ...surface.triangles import areas
from .fit import Fit, batches
from .local_fits import DEGREES, ROUNDING

GAIN = 4
"""Times d_0: the factor by which one level lowers the error, on spheres and cylinders."""
USELESS = 0.2
"""A fit is of no use if it leaves this share of the bending undetermined, or of the flat triangles' error."""
TIP_SHARE = 0.03
"""The share of a tip's defect that the graphs of its neighbours misplace, as they reach across it."""


class FitErrors:
    """The estimates of a fit, each of the shape (triangles,).

    :arg fit: the fit of an unrefined surface.
    """

    def __init__(self, fit: Fit) -> None:
        self.fit = fit
        lower = abs(fit.levels - 1)  # a flat part is compared with the next higher
        lowest = np.maximum(fit.levels - 2, 0)
        moves = self._scatter()
        distance = fit.patches.metric_change
        distances = np.empty((4, len(fit.nodes)))
        for run in batches(np.arange(len(fit.nodes))):
            nodes = fit.nodes[run]
            lower_nodes = fit.nodes_at(lower, run)
            distances[:, run] = (
                distance(nodes, fit.patches.lam @ fit.corners[run]),
                distance(nodes, lower_nodes),
                distance(lower_nodes, fit.nodes_at(lowest, run)),
                distance(nodes, nodes + fit.patches.lam @ moves[run]),
            )
        # A curved boundary also changes the metric of a plane triangle, but no fit of its face can be wrong by that.
        bends = fit.surface.triangulation.folds.on_sides(fit.surface.triangulation.folds.bends) * ~fit.creases.sharp
        self._from_flat = distances[0]
        self._bulge = np.minimum(distances[0], bends.max(axis=1) ** 2)  # d_0
        self._bends = bends.max(axis=1)
        self.truncation = self._truncation(self._bulge, distances[1], distances[2])
        """The error that exact vertices would leave."""
        self.noise = distances[3]
        """The error from the noise of the vertices, which is independent from place to place."""
        self.curvature = self._misplaced_curvature()
        """In radians: the curvature that may be misplaced at a tip."""

    def is_useful(self) -> bool:
        """Whether the points determine the curved faces, and the fit is clearly better there than flat triangles."""
        fit = self.fit
        sizes = areas(fit.corners)
        blind = np.minimum(fit.faces.determined, fit.levels[: len(fit.faces.levels)])[fit.creases.sectors] == 0
        bending = sizes * self._bends**2
        determined = bending[blind.all(axis=1)].sum() <= USELESS * bending.sum() + ROUNDING * sizes.sum()
        return bool(determined and sizes @ self.truncation <= sizes @ (USELESS * self._from_flat + ROUNDING))

    def _scatter(self) -> np.ndarray:
        """A sample of the noise at each corner. Shape (triangles, 3, 3)."""
        fit = self.fit
        moves = fit.graphs.scatter[fit.creases.sectors]
        if fit.curves:
            at_ends = fit.curves.scatter[fit.joints] * fit.creases.sharp[..., None, None]  # (triangles, 3, 2, 3)
            moves += at_ends[:, PREVIOUS, 0] + at_ends[:, NEXT, 1]
        return moves

    def _nearby_sums(self, values: np.ndarray) -> np.ndarray:
        """For each triangle, a weighted sum of the values of those within two rings on its piece."""
        sectors = self.fit.creases.sectors
        sums = self.fit.faces.ring @ np.bincount(sectors.ravel(), values.repeat(3))
        return sums[sectors].sum(axis=1)

    def _truncation(self, bulge: np.ndarray, last: np.ndarray, previous: np.ndarray) -> np.ndarray:
        fit = self.fit
        # A ratio can be small in one triangle by chance, and means nothing where the fit stopped early.
        latest = self._nearby_sums(last)
        ratios = latest / np.maximum(self._nearby_sums(previous), latest + np.finfo(float).tiny)
        ratios = np.where(fit.levels[fit.parts].min(axis=1) >= 2, ratios, 1)
        determined = fit.faces.determined[fit.creases.sectors]
        known = np.where(determined < fit.levels[fit.creases.sectors], determined, np.inf).min(axis=1)
        least = np.where(known < len(DEGREES), bulge * np.minimum(GAIN * bulge, 1) ** known, 0)
        return np.maximum(last * np.sqrt(ratios), least)

    def _misplaced_curvature(self) -> np.ndarray:
        fit = self.fit
        faces = fit.surface.faces
        angles = fit.surface.geometry.angles
        # A flat sector of the angle t misses t^3 cot^2(a) / 24 of a circular cone of the half-angle a.
        cotangents_squared = abs((2 * np.pi / np.bincount(faces.ravel(), angles.ravel())) ** 2 - 1)
        missed = np.bincount(faces.ravel(), angles.ravel() ** 3) * cotangents_squared / 24
        at_vertices = np.where(fit.tips, missed + TIP_SHARE * fit.creases.defects, fit.rounded_defects)
        return (at_vertices / np.bincount(faces.ravel()))[faces].sum(axis=1)
