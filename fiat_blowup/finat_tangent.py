"""The FInAT wrapper of tangent vectors and tensors, whose basis depends on the shape of the cell.

Each node of an edge has an orthonormal frame: e_0 along the edge, and e_1 its quarter turn about the cell's normal.
The two cells of the edge share the components of a field in that frame, which glues the field across a bend.

UFL maps a reference vector f to ``J f / det J``, and a reference tensor likewise in each index. With f_k the
reference vector that is mapped to e_k at its node, a basis function phi of :mod:`fiat_blowup.tangent` becomes::

    phi[k] f_k   for vectors,      phi[k, l] outer(f_k, f_l)   for tensors,

summed over k and l. That is a scalar function times a constant, the *frame* of its node and component. The element has
an index for each of those two, so TSFC turns a field's coefficients, or a matrix, once for each cell and not at each
point. The functionals are transformed by the dual frame.
"""

from __future__ import annotations

from collections.abc import Sequence

import gem
import numpy as np
from finat.discontinuous import DiscontinuousElement
from finat.physically_mapped import NeedsCoordinateMappingElement, PhysicalGeometry
from finat.point_set import AbstractPointSet
from finat.tensorfiniteelement import TensorFiniteElement

from .element import RestrictedBlowupElement
from .finat_elements import BlowupFiatElement, Entity
from .internals.jacobians import jacobian_at_points
from .point_sets import BlowupPointSet
from .tangent import BlowupTangent

INTERIOR_EDGE = 2
"""The edge whose frame the nodes inside the cell take. Any would do, as no other cell shares them."""


class Tangent(NeedsCoordinateMappingElement, BlowupFiatElement):
    """Tangent fields whose degrees of freedom on an edge are the components along and across it.

    :arg whole: the reference element.
    :arg kept: the degrees of freedom of a restriction, by default all.
    """

    def __init__(self, whole: BlowupTangent, kept: Sequence[int] | None = None) -> None:
        super().__init__(whole if kept is None else RestrictedBlowupElement(whole, kept))
        self._whole = whole
        self._kept = list(range(whole.space_dimension()) if kept is None else kept)
        self._symmetric = all(np.array_equal(value, value.T) for value in whole.components)

        size = len(whole.components)
        nodes = [i // size for i in self._kept[::size]]  # an entity has all components of its nodes
        scalar = BlowupFiatElement(whole.scalar)
        self._scalar = scalar if kept is None else scalar.restricted(nodes)
        edges = {node: edge for edge, on_edge in whole.scalar.entity_dofs()[1].items() for node in on_edge}
        self._points = whole.scalar.nodes.coordinates()[nodes] @ np.array(self.cell.get_vertices())  # (nodes, 2)
        self._tangents = np.array([self.cell.compute_edge_tangent(edges.get(node, INTERIOR_EDGE)) for node in nodes])

    @property
    def index_shape(self) -> tuple[int, int]:
        """The number of nodes, and that of the components at each."""
        return len(self._points), len(self._whole.components)

    def restricted(self, indices: Sequence[int]) -> Tangent:
        """The element that keeps some degrees of freedom. See :meth:`BlowupFiatElement.restricted`."""
        return Tangent(self._whole, [self._kept[i] for i in sorted(indices)])

    def basis_evaluation(
        self,
        order: int,
        ps: AbstractPointSet,
        entity: Entity = None,
        coordinate_mapping: PhysicalGeometry | None = None,
    ) -> dict:
        """The basis in the frames of its nodes. See :meth:`BlowupFiatElement.basis_evaluation`."""
        node, component = indices = self.get_indices()
        value = self.get_value_indices()
        frame = self._transformed(self._whole.components, self._frame(coordinate_mapping, node), component)[value]
        tables = self._scalar.basis_evaluation(order, ps, entity)
        return {alpha: gem.ComponentTensor(table[node] * frame, indices + value) for alpha, table in tables.items()}

    @property
    def dual_basis(self) -> tuple[gem.Node, BlowupPointSet]:
        """The weights of the functionals on the reference cell, with the index of their points free, and the points."""
        _, points = self._scalar.dual_basis
        node, *others = indices = self.get_indices() + self.get_value_indices()
        return gem.ComponentTensor(
            gem.Delta(node, *points.indices) * gem.Literal(self._duals)[tuple(others)], indices
        ), points

    @property
    def _duals(self) -> np.ndarray:
        """What reads each component from a value. Shape (components, value shape)."""
        return np.array([value / np.sum(value**2) for value in self._whole.components])

    def dual_transformation(self, Q: gem.Node, coordinate_mapping: PhysicalGeometry | None = None) -> gem.Node:
        """The weights of the functionals in the dual frames of their nodes.

        :arg Q: the weights of :attr:`dual_basis`.
        :arg coordinate_mapping: the geometry of the cell.
        :returns: weights of the same shape.
        """
        node, component = indices = self.get_indices()
        value = self.get_value_indices()
        (a, b), (c, d) = self._frame(coordinate_mapping, node)
        det = a * d - b * c
        inverse_transpose = [[d / det, -1 * c / det], [-1 * b / det, a / det]]
        frame = self._transformed(self._duals, inverse_transpose, component)[value]
        return gem.ComponentTensor(gem.Delta(node, *Q.free_indices) * frame, indices + value)

    def _frame(self, geometry: PhysicalGeometry, i: gem.Index) -> list[list[gem.Node]]:
        """The rows f_0 and f_1 at node i.

        The edge runs along ``J t``. With ``g = J^T J t``, its quarter turn is ``J (-g_1, g_0) / det J``.
        """
        J, det = jacobian_at_points(geometry, self._points, i)
        t0, t1 = (gem.Literal(column)[i] for column in self._tangents.T)
        along = [a * t0 + b * t1 for a, b in J]
        length = gem.MathFunction("sqrt", gem.Sum(*(a * a for a in along)))
        g0, g1 = (gem.Sum(*(a * b for a, b in zip(column, along))) for column in J.T)
        return [[det * t0 / length, det * t1 / length], [-1 * g1 / length, g0 / length]]

    def _transformed(self, values: np.ndarray, frame: list[list[gem.Node]], component: gem.Index) -> gem.Node:
        """Entry (a, b) is the sum of ``values[c, k, l] frame[k][a] frame[l][b]``, where c is the ``component``.

        Vectors lack l and b.
        """
        entries = np.empty(self.value_shape, dtype=object)
        for new in np.ndindex(self.value_shape):
            axes = sorted(new) if self._symmetric else new  # entries that GEM finds equal are computed once
            entries[new] = gem.Zero()
            for c, value in enumerate(values):
                terms = (
                    gem.Product(*(frame[k][a] for k, a in zip(old, axes)), gem.Literal(value[old]))
                    for old in zip(*np.nonzero(value))
                )
                entries[new] += gem.Delta(c, component) * _one_factor(gem.Sum(*terms))
        return gem.ListTensor(entries)


class TangentArray(TensorFiniteElement, NeedsCoordinateMappingElement):
    """Several tangent fields. The second base class makes TSFC pass the cell's shape on to their functionals."""


class BrokenTangent(DiscontinuousElement, NeedsCoordinateMappingElement):
    """Tangent fields that are not glued. The second base class has the same purpose as in :class:`TangentArray`."""


def _one_factor(entry: gem.Node) -> gem.Node:
    """Wrap a number as the only entry of a table.

    TSFC multiplies out all that depends on a test or trial function, down to the entries of tables, and could not
    do so with the roots in a frame. GEM would remove a table that is read at a fixed index, but not at a variable one.
    """
    return gem.Indexed(gem.ListTensor([entry]), (gem.VariableIndex(gem.Literal(0, dtype=gem.uint_type)),))
