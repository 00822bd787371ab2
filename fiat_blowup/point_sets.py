"""FInAT point sets and quadrature rules that know their place on the blow-up."""

from __future__ import annotations

import hashlib
from functools import cache, cached_property
from math import factorial

import gem
import numpy as np
from FIAT.reference_element import Simplex
from finat.point_set import PointSet
from finat.quadrature import QuadratureRule

from .coordinates import BlowupPoints
from .quadrature import BlowupQuadrature


class BlowupPointSet(PointSet):
    """Points of the blow-up. Other elements, and the geometry, see their images in the cell."""

    def __init__(self, cell: Simplex, limits: BlowupPoints) -> None:
        super().__init__(limits.coordinates() @ np.array(cell.get_vertices()))
        self.limits = limits


class SectorPointSet(PointSet):
    """The points of one sector and of its images under the vertex permutations, with an index for each."""

    def __init__(self, points: np.ndarray, barycentric: np.ndarray) -> None:
        super().__init__(points)
        self.barycentric, self.sectors = barycentric, factorial(barycentric.shape[1])

    @cached_property
    def indices(self) -> tuple[gem.Index, ...]:
        return gem.Index(extent=self.sectors), gem.Index(extent=len(self.points) // self.sectors)

    @cached_property
    def expression(self) -> gem.Node:
        return gem.partial_indexed(gem.Literal(self.points.reshape(self.sectors, -1, self.dimension)), self.indices)

    def shared_rows(self, tables: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distinct rows of values on a sector, and which of them each function has on each sector.

        A symmetric basis has few. That matters because compile time grows with the size of the tables.
        """
        rows = tables.reshape(-1, len(self.points) // self.sectors)
        probe = np.random.default_rng(0).standard_normal(rows.shape[1]) / abs(rows).max(axis=0).clip(min=1)
        order = np.argsort(rows @ probe)
        new = np.append(True, np.any(abs(np.diff(rows[order], axis=0)) > 1e-13 * abs(rows).max(axis=0), axis=1))
        which = np.empty(len(rows), dtype=int)
        which[order] = np.cumsum(new) - 1
        return rows[order[new]], which.reshape(*tables.shape[:-1], self.sectors)


class BlowupRule(QuadratureRule):
    """A quadrature rule with a signature, by which UFL and the kernel caches tell rules apart."""

    def __init__(self, cell: Simplex, point_set: PointSet, weights: np.ndarray) -> None:
        super().__init__(point_set, weights, ref_el=cell)
        self.ufl_signature = hashlib.sha256(np.column_stack([point_set.points, weights]).tobytes()).hexdigest()

    def __repr__(self) -> str:
        return f"BlowupRule({self.ufl_signature}, {type(self.point_set).__name__})"

    @cached_property
    def weight_expression(self) -> gem.Node:
        indices = self.point_set.indices
        return gem.Indexed(gem.Literal(self.weights.reshape([index.extent for index in indices])), indices)

    def with_plain_tables(self) -> BlowupRule:
        return BlowupRule(self.ref_el, PointSet(self.point_set.points), self.weights)


@cache
def blowup_rule(cell: Simplex, degree: int, vertex_weight: float) -> BlowupRule:
    """:class:`BlowupQuadrature` as a FInAT rule, for ``dx(scheme=...)``."""
    rule = BlowupQuadrature(cell, degree, vertex_weight)
    large = cell.get_spatial_dimension() == 3
    points = SectorPointSet(rule.get_points(), rule.barycentric) if large else PointSet(rule.get_points())
    return BlowupRule(cell, points, rule.get_weights())
