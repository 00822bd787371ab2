"""FInAT wrappers, through which TSFC generates code for the blow-up elements."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from functools import cached_property
from itertools import combinations

import gem
import numpy as np
from finat.fiat_elements import FiatElement
from finat.physically_mapped import PhysicalGeometry
from finat.point_set import AbstractPointSet, PointSingleton

from .coordinates import BlowupPoints, barycentric_map, subsets
from .element import Derivatives, RestrictedBlowupElement
from .point_sets import BlowupPointSet, RulePointSet, SectorPointSet, SummedPointSet, marked_index
from .rational import RationalFunctions

Entity = tuple[int, int] | None

ON_FACE = 1e-14
"""A barycentric coordinate that is found at run time counts as 0 below this, which is its rounding error."""
LEAST_STEP = 2e-15
"""How far a point moves off a singular face, for functions with no pole. TSFC would round 1e-15 to 0."""


def _check_hooks() -> None:
    """Left alone, Firedrake would integrate poles by chance, and store polynomials in checkpoints, without a word."""
    if "tsfc" in sys.modules and "firedrake_blowup" not in sys.modules:
        raise ImportError("import firedrake_blowup before using blow-up elements in Firedrake")


class BlowupFiatElement(FiatElement):
    """Wraps a blow-up element without the base class's assumptions of polynomials and of distinct points.

    :arg fiat_element: a :class:`BlowupElement`.
    """

    @property
    def _unbounded(self) -> bool:
        """Whether the values themselves have poles, as those of forms do."""
        return self.mapping != "affine"

    def entity_dofs(self) -> dict:
        """The degrees of freedom of each entity. Every function space asks for them."""
        _check_hooks()
        return super().entity_dofs()

    def get_indices(self) -> tuple[gem.Index, ...]:
        """A new index over the basis functions, which marks the kernel as one of blow-up elements."""
        _check_hooks()
        return tuple(map(marked_index, self.index_shape))

    def basis_evaluation(
        self,
        order: int,
        ps: AbstractPointSet,
        entity: Entity = None,
        coordinate_mapping: PhysicalGeometry | None = None,
    ) -> dict:
        """Give GEM the basis and its derivatives, in the layout that suits the kind of point set.

        :arg order: the highest order of the derivatives.
        :arg ps: the points.
        :arg entity: the dimension and the number of the entity that they lie on, by default the cell.
        :arg coordinate_mapping: the geometry of the cell, which only tangent fields need.
        :returns: by multi-index, an expression of the shape (functions, value shape), with the points' indices free.
        """
        element = self.fiat_equivalent
        if ps.points.dtype == object:
            return self._runtime_evaluation(order, ps.points[0], entity)
        exterior = order == 1 and isinstance(ps, RulePointSet) and ps.exterior
        functions = element.exterior_derivatives() if exterior else element.derivatives(order)
        if isinstance(ps, SectorPointSet):
            return self._sector_evaluation(functions, ps)
        if isinstance(ps, SummedPointSet):
            return {alpha: self._named_table(functions[alpha], ps) for alpha in functions}
        if isinstance(ps, BlowupPointSet):
            tables = element.tabulate_blowup(order, ps.limits)
        elif isinstance(ps, RulePointSet) and ps.dimension == self.cell.get_spatial_dimension():
            tables = {alpha: functions[alpha](ps.barycentric) for alpha in functions}
        else:
            tables = element.tabulate_functions(functions, ps.points, entity)
        indices = self.get_indices() + self.get_value_indices()
        shape = tuple(index.extent for index in indices + ps.indices)
        return {
            alpha: gem.ComponentTensor(gem.Indexed(gem.Literal(table.reshape(shape)), indices + ps.indices), indices)
            for alpha, table in tables.items()
        }

    def _named_table(self, functions: RationalFunctions, ps: SummedPointSet) -> gem.Node:
        """The table of some ``functions`` by name alone, for a sum over the points at compile time."""
        (i,) = self.get_indices()
        components = self.get_value_indices()
        table = functions(ps.barycentric).reshape(self.space_dimension(), -1, len(ps.points))
        entries = [ps.named(part, i) for part in table.swapaxes(0, 1)]
        entry = gem.Indexed(gem.ListTensor(entries), components) if components else entries[0]
        return gem.ComponentTensor(entry, (i, *components))

    def _sector_evaluation(self, functions: Derivatives, ps: SectorPointSet) -> dict:
        """The tables as signed references to their distinct rows on one sector."""
        indices = self.get_indices() + self.get_value_indices()
        sector, point = ps.indices
        shape = *self.index_shape, *self.value_shape, sector.extent
        tables = {}
        for total in set(map(sum, functions)):
            alphas = [alpha for alpha in functions if sum(alpha) == total]
            rows, numbers, signs = ps.shared_rows(np.array([functions[alpha](ps.barycentric) for alpha in alphas]))
            shared = gem.Literal(rows)
            for alpha, which, sign in zip(alphas, numbers, signs):
                which = gem.Literal(which.reshape(shape), dtype=gem.uint_type)
                row = gem.VariableIndex(gem.Indexed(which, (*indices, sector)))
                # Even signs of 1 are needed: GEM loses the indices inside the VariableIndex of a bare table.
                sign = gem.Indexed(gem.Literal(sign.reshape(shape)), (*indices, sector))
                tables[alpha] = gem.ComponentTensor(sign * gem.Indexed(shared, (row, point)), indices)
        return tables

    def restricted(self, indices: Sequence[int]) -> BlowupFiatElement:
        """The element that keeps only the degrees of freedom with these ``indices``."""
        return BlowupFiatElement(RestrictedBlowupElement(self.fiat_equivalent, indices))

    def point_evaluation(
        self, order: int, refcoords: gem.Node, entity: Entity = None, coordinate_mapping: PhysicalGeometry | None = None
    ) -> dict:
        """The :meth:`basis_evaluation` at one point, whose coordinates ``refcoords`` are known only at run time."""
        point = PointSingleton([refcoords[i] for i in range(refcoords.shape[0])])
        return self.basis_evaluation(order, point, entity, coordinate_mapping)

    def _runtime_evaluation(self, order: int, point: Sequence[gem.Node], entity: Entity) -> dict:
        """Code for a point known only at run time. One on a singular face moves just inside the cell."""
        n = self.cell.get_spatial_dimension()
        dim, number = entity or (n, 0)
        matrix = barycentric_map(self.cell if dim == n else self.cell.construct_subelement(dim))
        lam = [gem.Zero()] * (n + 1)
        for v, (offset, *slopes) in zip(self.cell.get_topology()[dim][number], matrix.T):
            lam[v] = gem.MaxValue(sum((x * slope for x, slope in zip(point, slopes)), gem.Literal(offset)), gem.Zero())
        gap = gem.Literal(1)  # the least sum of two coordinates, which is 0 on a singular face
        for a, b in combinations(lam, 2) if n > 1 else ():
            gap = gem.MinValue(gap, a + b)
        singular = gem.Comparison("<", gap, gem.Literal(ON_FACE))

        tables = {}
        for alpha, functions in self.fiat_equivalent.derivatives(order).items():
            # A pole multiplies rounding errors, so the step grows with its order.
            poles = sum(alpha) + self._unbounded
            step = gem.Literal(LEAST_STEP ** (1 / (1 + poles)))
            moved = [
                gem.Conditional(gem.LogicalAnd(singular, gem.Comparison("<", a, gem.Literal(ON_FACE))), step, a)
                for a in lam
            ]
            tables[alpha] = self._code(functions, moved)
        return tables

    def _code(self, functions: RationalFunctions, lam: Sequence[gem.Node]) -> gem.Node:
        """GEM's expression of some ``functions`` at the barycentric point ``lam``. Shape (functions, value shape)."""
        total = gem.Sum(*lam)
        sums = [sum((lam[v] for v in subset), gem.Zero()) / total for subset in subsets(functions.n)[:-1]]
        monomials = [gem.Literal(1.0)] * len(functions.exponents)
        for m, s in zip(*np.nonzero(functions.exponents[:, :-1])):
            monomials[m] *= gem.Power(sums[s], gem.Literal(float(functions.exponents[m, s])))
        shape = self.index_shape + self.value_shape
        if not monomials:
            return gem.Zero(shape)
        indices = gem.indices(len(shape))
        m = gem.Index()
        coefficients = gem.Literal(functions.coefficients.toarray().reshape(*shape, -1))
        return gem.ComponentTensor(
            gem.IndexSum(coefficients[(*indices, m)] * gem.ListTensor(monomials)[m], (m,)), indices
        )

    @cached_property
    def _limits_and_weights(self) -> tuple[BlowupPoints, np.ndarray]:
        """The distinct points of all functionals, and their weights. Shape (functionals, points, value shape)."""
        nodes = self.fiat_equivalent.dual_basis()
        starts: dict[bytes, int] = {}
        distinct: list[BlowupPoints] = []
        for node in nodes:  # the moments on one face share their points
            if node.points.key not in starts:
                starts[node.points.key] = sum(map(len, distinct))
                distinct.append(node.points)
        limits = BlowupPoints.concatenate(distinct)
        weights = np.zeros((len(nodes), len(limits), nodes[0].weights.shape[1]))
        for row, node in zip(weights, nodes):
            row[starts[node.points.key] :][: len(node.points)] = node.weights
        return limits, weights.reshape(len(nodes), len(limits), *self.value_shape)

    @property
    def dual_basis(self) -> tuple[gem.Node, BlowupPointSet]:
        """The weights of the functionals, with the index of their points free, and those points of the blow-up."""
        limits, weights = self._limits_and_weights
        points = BlowupPointSet(self.cell, limits)
        i, *components = gem.indices(weights.ndim - 1)
        if weights.ndim == 2 and np.array_equal(weights, np.eye(len(weights))):
            i = gem.Index(extent=len(weights))
            return gem.ComponentTensor(gem.Delta(i, *points.indices), (i,)), points
        entries = gem.Indexed(gem.Literal(weights), (i, *points.indices, *components))
        return gem.ComponentTensor(entries, (i, *components)), points
