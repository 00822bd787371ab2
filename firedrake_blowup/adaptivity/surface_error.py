"""How far the eigenvalues of the model can be from those of the surface that the input stands for.

No refinement removes this error, as all refinements share one model. Let T be a cell of the unrefined surface, and u
a normalised eigenfield. Four kinds of change on T move the eigenvalue, each by at most a multiple of a simple term:

- If the metric changes by the share d, the term is ``d * w_T``. The weight w_T is the integral over T of
  ``(|Du|^2 + lambda |u|^2) / 2``.
- If the curvature k, in radians, is added or lost, the term is ``n * k * m_T`` for n-fold fields. The density m_T is
  the mean of ``|u|^2`` on T.
- If the curvature k moves along T, of the length L and the area ``|T|``, the connection changes by ``k * L / |T|``.
  The term is the energy of that change, ``(n * k * L)^2 * m_T / |T|``.
- If the curvature k moves by the distance l, the same way in many cells, the term is ``n * k * l`` times the mean of
  ``|u| |Du|``.

The third is a perturbation of the Rayleigh quotient of second order, and the others of first order. The terms are
summed over the cells with no cancellation, and their factors are in ``calibration``.

A shape that was fitted or probed comes with its own d and k: see :class:`GeometricErrors`. For cells that only sample
a smooth surface, they follow from how much the cells turn: see :func:`sampling_terms`.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from math import factorial
from typing import NamedTuple

import numpy as np

from ..errors import SpectrumError
from ..inputs.fit.smoothing import denoised
from ..spaces.condensation import cell_energies
from ..surface.connectivity import NEXT, PREVIOUS
from ..surface.curvature import cone_points, spread_form
from ..surface.surface import Surface
from ..surface.triangles import areas, edge_lengths
from . import calibration
from .estimator import TINY, CellFields

STRAIGHT = 1e-6
"""A smaller angle, in radians, is the rounding error of coordinates in single precision."""


class RootWeights(NamedTuple):
    """Eigenfields, integrated over each cell of the unrefined surface. Both have the shape (fields, root cells)."""

    energies: np.ndarray
    """w_T."""
    densities: np.ndarray
    """m_T."""

    @classmethod
    def of(cls, fields: CellFields) -> RootWeights:
        """Sum over the cells of any refinement, on all ranks."""
        operator = fields.spectrum.operator
        root, parents, _ = operator.source.surface.ancestry
        parents = parents[operator.source.triangles]

        def summed(rows: np.ndarray) -> np.ndarray:
            return operator.mesh.comm.allreduce(np.array([np.bincount(parents, row, len(root.faces)) for row in rows]))

        masses = summed(cell_energies(operator.cells.mass(), fields.values))
        energies = summed(abs(cell_energies(fields.stiffness, fields.values)))
        sizes = summed(operator.space.geometry.areas[None])
        return cls((energies + fields.eigenvalues[:, None] * masses) / 2, masses / sizes)


class GeometricErrors:
    """The errors that the geometric uncertainty of a shape causes, on all refinements of its surface.

    The surface's ``uncertainty`` is d, and its ``curvature_uncertainty`` is the k that may be added or lost. A fitted
    shape also has ``noise``: a random d, whose first-order terms largely cancel. Noise adds curvature of about its own
    size, which gives a crude term of second order. Where that term matters the effect is measured instead, by
    averaging the noise away. The misfit of a metric has such a term too: at a kink it is small, but its derivative,
    the error of the connection, is not.

    :arg root: the unrefined surface.
    :arg solve: gives the wanted eigenvalues of another surface cheaply.
    """

    def __init__(self, root: Surface, solve: Callable[[Surface], np.ndarray]) -> None:
        self.root = root
        self.solve = solve

    def __call__(self, fields: CellFields) -> np.ndarray:
        """Estimate the absolute error of each eigenvalue of ``fields``."""
        if self.root.uncertainty is None and self.root.curvature_uncertainty is None:
            return np.zeros(len(fields.eigenvalues))
        factors = calibration.FACTORS["fitted"] if self.root.fitted else calibration.MISFIT_FACTORS
        return np.dot(factors, self.terms(fields))

    def terms(self, fields: CellFields) -> np.ndarray:
        """Sum the terms of the error.

        :arg fields: the eigenfields.
        :returns: shape (terms, fields): the absolute changes of the eigenvalues from the metric, from the curvature,
            from noise to first order (a root sum of squares) and from terms of second order, without their factors.
        """
        root = self.root
        operator = fields.spectrum.operator
        symmetry = operator.space.symmetry
        weights = RootWeights.of(fields)
        metric, curvature, noise = (
            np.zeros(len(root.faces)) if given is None else given
            for given in (root.uncertainty, root.curvature_uncertainty, root.noise)
        )
        random = np.linalg.norm(weights.energies * noise, axis=1)
        second_order = weights.densities @ (symmetry * noise) ** 2
        matters = np.any(second_order > calibration.DENOISING_FROM * random)
        if root.metric is not None:
            second_order = weights.densities @ (symmetry * metric) ** 2
        if matters and (others := self._denoised_eigenvalues) is not None:
            # One value can stay put by chance, so each is charged with the largest relative change. That includes the
            # discretisation error of the cheap solve, which errs on the safe side.
            change = np.max(abs(fields.eigenvalues - others) / (others + operator.scale))
            measured = calibration.DENOISING * change * (fields.eigenvalues + operator.scale)
            second_order = np.minimum(second_order, measured)
        flux = symmetry * curvature
        return np.array([weights.energies @ metric, weights.densities @ flux, random, second_order])

    @cached_property
    def _denoised_eigenvalues(self) -> np.ndarray | None:
        try:
            return self.solve(denoised(self.root))
        except (SpectrumError, ValueError):  # as when there are fewer unknowns than values
            return None


def is_sample(root: Surface, curvature: str) -> bool:
    """Decide whether the cells of a surface only sample the one that is meant.

    :arg root: an unrefined surface.
    :arg curvature: its curvature model.
    :returns: False for a polyhedron, a formula, a CAD model, a metric and a fitted shape.
    """
    if curvature == "vertices" or root.metric is not None or root.gauss_curvature or root.uncertainty is not None:
        return False
    return root.shape is None or root.sample_degree is not None


def sampling_terms(root: Surface, curvature: str, symmetry: int, weights: RootWeights) -> np.ndarray:
    """Sum the terms of the error of cells that sample a smooth surface.

    A flat cell whose normal leans by the angle t from the surface's has lost a share of about t^2 of its metric. A
    straight side of the length l, on a boundary or a crease that turns by 2 t along it, has cut off the area
    l^2 t / 6. A boundary also loses the share t^2 of its geodesic curvature, and so of its holonomy. All of a cell's
    Gauss curvature may be in the wrong part of it. For curved cells, t^2 becomes ``t^j / (j / 2)!``, where j
    is the least even number above their degree, and t is half the turn of a side.

    :arg root: an unrefined surface for which :func:`is_sample` holds.
    :arg curvature: ``"spread"`` or ``"normals"``.
    :arg symmetry: n, for n-fold fields.
    :arg weights: those of the eigenfields.
    :returns: shape (terms, fields): the absolute changes of the eigenvalues from the lean of the cells, from the area
        cut off at boundaries and creases, from lost holonomy, from moved curvature to second and to first order, and
        from doubtful tips, without their factors.
    """
    leans, side_turns, curvatures = (np.where(a > STRAIGHT, a, 0) for a in _turning_angles(root, curvature))
    order = 2 * ((root.sample_degree or 1) // 2 + 1)
    squared_sides = edge_lengths(root.corners) ** 2 / areas(root.corners)[:, None]  # (cells, 3), over the area
    metric_loss = np.mean(leans**order, axis=1) / factorial(order // 2)
    area_loss = np.sum(squared_sides * (side_turns / 2) ** (order - 1), axis=1) / (6 * factorial(order // 2))
    boundary_turns = np.sum(side_turns * (root.connectivity.side_valences == 1), axis=1)
    # The mean of |u| |Du| on T is at most w_T / (|T| sqrt(lambda)), and lambda is the sum of the w_T.
    currents = weights.energies / areas(root.corners) / np.sqrt(weights.energies.sum(axis=1, keepdims=True) + TINY)
    return np.array(
        [
            weights.energies @ metric_loss,
            weights.energies @ area_loss,
            weights.densities @ (symmetry * boundary_turns * metric_loss),
            weights.densities @ ((symmetry * curvatures) ** 2 * squared_sides.max(axis=1)),
            currents @ (symmetry * _curvature_moments(root, curvature)),
            weights.energies @ _doubtful_tips(root, curvature),
        ]
    )


def _turning_angles(root: Surface, curvature: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Measure each cell's leans (cells, 3), the turns along its boundary and crease sides (cells, 3), its curvature."""
    if curvature == "normals" and root.shape is None:
        field = root.normal_field
        side_turns = np.where(field.creases, abs(field.form[:, 3:]), _boundary_turns(root))
        return field.leans, side_turns, abs(field.curvatures)

    curvatures = abs(spread_form(root, cone_points(root, curvature))).sum(axis=1)
    if root.shape is not None:
        # An arc that turns by 2 t stands off the middle of its chord by t / 4 times its length.
        middles = (1 - np.eye(3)) / 2
        bulges = root.points(np.arange(len(root.faces)), middles) - middles @ root.corners
        turns = 8 * np.linalg.norm(bulges, axis=2) / edge_lengths(root.corners)
        return turns / 2, turns * (root.connectivity.side_valences == 1), curvatures
    # With no normals, the bends of the edges stand in. Edge lengths alone show none: on a sphere, the square of a
    # bend is about the curvature of a cell.
    leans = root.folds.on_sides(2 * np.sin(root.folds.bends / 2)) if root.embedded else np.sqrt(curvatures)[:, None]
    return leans, _boundary_turns(root), curvatures


def _curvature_moments(root: Surface, curvature: str) -> np.ndarray:
    """Multiply the curvature in each cell, and on its crease sides, by how far the normals may have moved it.

    The mean normal of a fan is biased where its facets are uneven: where cells change size, beside a crease, and where
    a crease ends or runs obliquely across needles. The leans at the corners of a cell then differ by some share, and
    the curvature is shifted by about that share of the cell's length. The normals on both sides of a crease give its
    direction, so each side takes the larger share. Shape (cells,).
    """
    if curvature != "normals" or root.shape is not None:
        return np.zeros(len(root.faces))
    field = root.normal_field
    lengths = edge_lengths(root.corners)
    leans = np.where(field.leans > STRAIGHT, field.leans, 0)
    cell_skews = np.ptp(leans, axis=1) / (leans.max(axis=1) + STRAIGHT)
    side_skews = abs(leans[:, NEXT] - leans[:, PREVIOUS]) / (leans[:, NEXT] + leans[:, PREVIOUS] + STRAIGHT)
    side_skews = root.folds.on_sides(side_skews.ravel()[root.connectivity.twins].max(axis=0))
    in_cells = abs(field.curvatures) * cell_skews * lengths.max(axis=1)
    return in_cells + np.sum(field.creases * abs(field.form[:, 3:]) * side_skews * lengths, axis=1)


def _doubtful_tips(root: Surface, curvature: str) -> np.ndarray:
    """Find the share t^2 of each cell's metric that is in doubt at the tips of cones on creases. Shape (cells,).

    A coarse loft from a polygon to a round has such fans at its corners, although its faces are twisted and no cones.
    Here t is the lean from the fan's mean normal.
    """
    if curvature != "normals" or root.shape is not None:
        return np.zeros(len(root.faces))
    field = root.normal_field
    on_creases = np.isin(root.faces, root.faces[field.creases[:, NEXT] | field.creases[:, PREVIOUS]])
    leans = np.linalg.norm(field.fan_normals - field.cell_normals[:, None], axis=-1)
    return np.mean(field.tips * on_creases * leans**2, axis=1)


def _boundary_turns(root: Surface) -> np.ndarray:
    """Find the angle by which a smooth boundary turns along each side, and 0 inside. Shape (cells, 3).

    It is the lesser of the turns at the side's two ends. A turn above the crease angle is a corner, and is left out.
    """
    turns = abs(np.pi - np.bincount(root.faces.ravel(), root.angles.ravel()))
    turns = np.where(turns < np.radians(root.crease_angle), turns, np.inf)[root.faces]
    lesser = np.minimum(turns[:, NEXT], turns[:, PREVIOUS])
    return np.where((root.connectivity.side_valences == 1) & np.isfinite(lesser), lesser, 0)


def doubtful_creases(root: Surface, curvature: str) -> str | None:
    """Warn if the normals take edges for creases that could as well be a very coarse round, which no term covers.

    :arg root: an unrefined surface for which :func:`is_sample` holds.
    :arg curvature: its curvature model.
    :returns: the warning, if much of the area lies beside such edges.
    """
    if curvature != "normals" or root.shape is not None:
        return None
    folds = root.folds
    sizes = areas(root.corners)
    facet_sizes = np.bincount(folds.facets, sizes)[folds.facets][root.connectivity.twins // 3]  # (2, edges)
    bends = np.degrees(folds.bends)
    doubtful = (root.crease_angle < bends) & (bends < calibration.COARSEST_ROUND)
    doubtful &= facet_sizes.max(axis=0) < calibration.EVEN_FACETS * facet_sizes.min(axis=0)
    share = np.average(folds.on_sides(doubtful).any(axis=1), weights=sizes)
    if share < calibration.DOUBTFUL_AREA:
        return None
    return (
        f"{share:.0%} of the area lies beside creases that bend by less than {calibration.COARSEST_ROUND} degrees. The "
        "surface errors take them for true creases: if they are a coarse round, raise --crease-angle (crease_angle=)"
    )
