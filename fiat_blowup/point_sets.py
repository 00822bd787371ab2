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
from gem.gem import one

from .coordinates import BlowupPoints
from .quadrature import BlowupQuadrature
from .small_rules import small_rule

INDEX_NAME = "blowup"
VECTOR = 8
"""The values in the widest vector register. A loop over a multiple of that needs no second loop for the rest."""
SAME_ROW = 1e-13
"""The rounding error of a table, relative to the largest value at each point."""


def marked_index(extent: int) -> gem.Index:
    """A GEM index of an ``extent``, by whose name a kernel can be known to hold blow-up elements."""
    return gem.Index(INDEX_NAME, extent)


class MarkedPointSet(PointSet):
    """A point set whose index is a :func:`marked_index`."""

    @cached_property
    def indices(self) -> tuple[gem.Index, ...]:
        return (marked_index(len(self.points)),)


class BlowupPointSet(MarkedPointSet):
    """Points of the blow-up. Other elements, and the geometry, see their images in the cell.

    :arg cell: the reference simplex.
    :arg limits: the points.
    """

    def __init__(self, cell: Simplex, limits: BlowupPoints) -> None:
        super().__init__(limits.coordinates() @ np.array(cell.get_vertices()))
        self.limits = limits


class RulePointSet(MarkedPointSet):
    """The points of a finite-part rule.

    :arg points: Cartesian coordinates. Shape (points, n).
    :arg barycentric: the same points, with full relative accuracy. Shape (points, n + 1).
    :arg exterior: whether forms may leave out of their gradients all that d does not see. The rest is more
        singular, and would cancel only to rounding.
    """

    def __init__(self, points: np.ndarray, barycentric: np.ndarray, exterior: bool = False) -> None:
        super().__init__(points)
        self.barycentric = barycentric
        self.exterior = exterior


class SummedPointSet(RulePointSet):
    """Points that are summed over at compile time. Their tables stay here, and GEM gets only their names."""

    @cached_property
    def tables(self) -> dict[gem.Variable, np.ndarray]:
        """The values of each table that :meth:`named` has given a name."""
        return {}

    def named(self, table: np.ndarray, index: gem.Index) -> gem.Node:
        """Give a table a name, which it shares with any table that differs only in sign.

        :arg table: shape (functions, points).
        :arg index: the index of the functions.
        :returns: the table's entry for that index and the index of the points.
        """
        if not table.any():
            return gem.Zero()
        for name, known in self.tables.items():
            for sign in (1, -1):
                if np.array_equal(known[:, 0], sign * table[:, 0]) and np.array_equal(known, sign * table):
                    return gem.Literal(sign) * gem.Indexed(name, (index, *self.indices))
        name = gem.Variable(f"table_{len(self.tables)}", table.shape)
        self.tables[name] = table
        return gem.Indexed(name, (index, *self.indices))


class SectorPointSet(RulePointSet):
    """The points of one sector and of its images under the vertex permutations, with an index for each."""

    @property
    def sectors(self) -> int:
        """The number of sectors."""
        return factorial(self.barycentric.shape[1])

    @cached_property
    def indices(self) -> tuple[gem.Index, ...]:
        """The index of the sector, and the index of a point in it."""
        return marked_index(self.sectors), marked_index(len(self.points) // self.sectors)

    @cached_property
    def expression(self) -> gem.Node:
        """The coordinates of the point with these indices."""
        return gem.partial_indexed(gem.Literal(self.points.reshape(self.sectors, -1, self.dimension)), self.indices)

    def shared_rows(self, tables: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Find the distinct rows of values on a sector. A symmetric basis has few, and so compiles quickly.

        Sorting by a random linear key brings rows that are equal up to their sign next to each other.

        :arg tables: values at all points. Shape (..., points).
        :returns: the distinct rows, of the shape (rows, points of a sector); then the number and the sign of the row
            that each function has on each sector, both of the shape (..., sectors).
        """
        rows = tables.reshape(-1, len(self.points) // self.sectors)
        scale = abs(rows).max(axis=0)
        keys = rows @ (np.random.default_rng(0).standard_normal(rows.shape[1]) / scale.clip(min=1))
        signs = np.where(keys < 0, -1.0, 1.0)
        order = np.argsort(abs(keys))
        rows = rows[order] * signs[order, None]
        new = np.append(True, np.any(abs(np.diff(rows, axis=0)) > SAME_ROW * scale, axis=1))
        which = np.empty(len(rows), dtype=int)
        which[order] = np.cumsum(new) - 1
        shape = *tables.shape[:-1], self.sectors
        return rows[new], which.reshape(shape), signs.reshape(shape)


class BlowupRule(QuadratureRule):
    """A FInAT rule with a signature, by which UFL and the kernel caches tell rules apart.

    :arg cell: the reference simplex.
    :arg point_set: the points.
    :arg weights: shape (points,).
    """

    def __init__(self, cell: Simplex, point_set: RulePointSet, weights: np.ndarray) -> None:
        super().__init__(point_set, weights, ref_el=cell)
        self.ufl_signature = hashlib.sha256(np.column_stack([point_set.points, weights]).tobytes()).hexdigest()

    def __repr__(self) -> str:
        return f"BlowupRule({self.ufl_signature}, {type(self.point_set).__name__})"

    @cached_property
    def weight_expression(self) -> gem.Node:
        """The weight of the point with the point set's indices, or 1 if the sum at compile time brings it."""
        if isinstance(self.point_set, SummedPointSet):
            return one
        indices = self.point_set.indices
        return gem.Indexed(gem.Literal(self.weights.reshape([index.extent for index in indices])), indices)

    def on(self, kind: type[RulePointSet], exterior: bool) -> BlowupRule:
        """Copy the rule to another ``kind`` of point set, with a new flag ``exterior``, to lay its tables out anew."""
        points = self.point_set
        if type(points) is kind and points.exterior == exterior:
            return self
        return BlowupRule(self.ref_el, kind(points.points, points.barycentric, exterior), self.weights)


@cache
def blowup_rule(cell: Simplex, degree: int, vertex_weight: float | None, element_degree: int = 1) -> BlowupRule:
    """Make a :class:`BlowupQuadrature` into a FInAT rule, for ``dx(scheme=...)``.

    :arg cell: a reference interval, triangle or tetrahedron.
    :arg degree: the degree of the integrand, counting a function of bP_r as degree r.
    :arg vertex_weight: w, the value given to the integral of 1 / s over (0, 1), or None if nothing diverges.
    :arg element_degree: r, on which the mass of 2-forms on a tetrahedron depends.
    :returns: the rule.
    :raises ValueError: in any other dimension.
    """
    rule = BlowupQuadrature(cell, degree, vertex_weight, element_degree)
    kind = SectorPointSet if cell.get_spatial_dimension() == 3 else RulePointSet
    return BlowupRule(cell, kind(rule.get_points(), rule.barycentric), rule.get_weights())


@cache
def stored_rule(cell: Simplex, kind: str, degree: int, vertex_weight: float | None) -> BlowupRule:
    """A :func:`small_rule` on the reference triangle ``cell``, as a FInAT rule, padded with weights 0."""
    lam, weights = small_rule(kind, degree, vertex_weight)
    padding = -len(weights) % VECTOR
    lam, weights = np.pad(lam, ((0, padding), (0, 0)), constant_values=1 / 3), np.pad(weights, (0, padding))
    return BlowupRule(cell, RulePointSet(lam @ np.array(cell.get_vertices()), lam), cell.volume() * weights)
