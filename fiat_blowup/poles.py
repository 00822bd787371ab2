"""Whether an integral of forms or second derivatives has a finite part, found by approaching the singular faces.

Counting derivatives cannot tell, because the worst poles cancel in a curl, a divergence or a trace, in whatever
way the user has written it. So the integrand is evaluated for random forms on a random cell, at two distances d from
each face. With p the highest order of pole that the quadrature defines there, d^p times the values must not grow.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
from FIAT.reference_element import Simplex
from ufl import classes
from ufl.core.expr import Expr

from .element import BlowupElement
from .families import Family, blowup_parts, family_of
from .integrand import Leaf, as_leaf
from .quadrature import POLE_ORDERS

DRAWS = 3  # so that one value which happens to be small cannot pass for growth
DISTANCES = (1e-3, 1e-6)  # a pole of one order too many grows a thousandfold between them
GROWTH = 20  # well above 1, and well below that thousand
SAME_VALUE = 1e-12  # the relative rounding error of an integrand away from the singular faces
ROUNDING_FLOOR = 1e-3  # above what an integrand that is 0 by cancellation leaves at the second distance


class Sample:
    """Evaluates a UFL integrand on the reference cell for random data. A value has the shape (DRAWS, points).

    Branches are blended, and all functions such as exp become arctan, since only growth and dependence are wanted.

    :arg cell: the reference simplex.
    :arg dim: the dimension of the entity that is integrated over. The first entity of that dimension is taken.
    :arg points: points of the entity's reference cell. Shape (points, dim).
    :arg exterior: whether the gradient of a form keeps only the part that d sees.
    """

    def __init__(self, cell: Simplex, dim: int, points: np.ndarray, exterior: bool) -> None:
        self.cell = cell
        self.dim = dim
        self.points = points
        self.exterior = exterior
        self._random = np.random.default_rng(0)
        self._known: dict[tuple, Any] = {}

    def __call__(self, expression: Expr, component: tuple[int, ...] = (), indices: dict | None = None) -> Any:
        """One ``component`` of an ``expression``, where ``indices`` gives the value of each free index by its count."""
        indices = indices or {}
        key = id(expression), component, *(indices[i] for i in expression.ufl_free_indices)
        if key not in self._known:
            leaf = as_leaf(expression)
            self._known[key] = self._leaf(leaf, component) if leaf else self._operator(expression, component, indices)
        return self._known[key]

    def _operator(self, expression: Expr, component: tuple[int, ...], indices: dict) -> Any:
        first, *others = operands = expression.ufl_operands
        match expression:
            case classes.Indexed():
                chosen = (int(i) if isinstance(i, classes.FixedIndex) else indices[i.count()] for i in others[0])
                return self(first, tuple(chosen), indices)
            case classes.ComponentTensor():
                return self(first, (), indices | {i.count(): c for i, c in zip(others[0], component)})
            case classes.IndexSum():
                count = expression.index().count()
                return sum(self(first, component, indices | {count: c}) for c in range(expression.dimension()))
            case classes.ListTensor():
                return self(operands[component[0]], component[1:], indices)
            case classes.Variable() | classes.Conj() | classes.Real() | classes.Restricted():
                return self(first, component, indices)
        a, *rest = (self(operand, component if operand.ufl_shape else (), indices) for operand in operands)
        match expression:
            case classes.Sum():
                return a + rest[0]
            case classes.Product():
                return a * rest[0]
            case classes.Division():
                return a / rest[0]
            case classes.Power():
                return (a if isinstance(others[0], classes.IntValue) else abs(a)) ** rest[0]
            case classes.Abs():
                return abs(a)
            case classes.Sqrt():
                return abs(a) ** 0.5
            case classes.Conditional():
                return (2 + a) * rest[0] + (2 - a) * rest[1]
        return np.arctan(a + np.pi * sum(rest))

    def _draw(self, *key: Any, size: int = 1) -> np.ndarray:
        """Random positive numbers of the shape (DRAWS, size), which stay the same for one ``key``."""
        if key not in self._known:
            self._known[key] = self._random.uniform(0.5, 1.5, (DRAWS, size))
        return self._known[key]

    def _leaf(self, leaf: Leaf, component: tuple[int, ...]) -> Any:
        """A terminal's value: true for reference geometry, a random combination for a blow-up basis, or else random."""
        terminal = leaf.terminal
        value = component[: len(component) - leaf.order]
        axes = component[len(value) :]  # of the derivatives
        alpha = tuple(map(axes.count, range(self.cell.get_spatial_dimension())))
        match terminal:
            case classes.Zero():
                return 0.0
            case classes.ScalarValue():
                return float(terminal.value().real)
            case classes.Identity():
                return float(value[0] == value[1])
            case classes.CellOrientation():
                return 1.0
            case classes.ReferenceNormal():
                return self.cell.compute_reference_normal(self.dim, 0)[value]
            case classes.CellFacetJacobian():
                return self.cell.compute_tangents(self.dim, 0).T[value]
            case classes.SpatialCoordinate() if leaf.order == 1:  # a cell of fair shape, the same on both sides
                return self._draw(terminal, value, alpha) - 1 + 2 * (value == axes)
            case classes.FormArgument():
                element = terminal.ufl_element()
                flat = np.ravel_multi_index(value, element.reference_value_shape) if value else 0
                number, model, part = list(_components(element, self.cell))[flat]
                if model:
                    table = self._tables(model, leaf.order)[alpha]
                    table = table.reshape(len(table), -1, len(self.points))[:, part]
                    return (self._draw(terminal, leaf.side, number, size=len(table)) - 1) @ table
                return self._draw(terminal, leaf.side, value, alpha)
        return self._draw(terminal, value, alpha)

    def _tables(self, model: BlowupElement, order: int) -> dict:
        if (model, order) not in self._known:
            functions = model.exterior_derivatives() if self.exterior and order == 1 else model.derivatives(order)
            self._known[model, order] = model.tabulate_functions(functions, self.points, (self.dim, 0))
        return self._known[model, order]


@cache
def _model(family: Family, cell: Simplex) -> BlowupElement:
    """An element with the poles of a family. Degree 2 is the least at which a divergence is not constant."""
    return family.create(cell, 2).fiat_equivalent


def _components(element: Any, cell: Simplex, number: tuple[int, ...] = ()) -> Iterator[tuple]:
    """For each reference component of a UFL ``element``, yield what is needed to sample it.

    :returns: triples of the position of its sub-element, that element's :func:`_model` or None if it is not a blow-up
        one, and the number of the component within it.
    """
    if element.sub_elements:
        for i, inner in enumerate(element.sub_elements):
            yield from _components(inner, cell, (*number, i))
    else:
        parts = blowup_parts(element)
        model = _model(family_of(parts[0]), cell) if parts else None
        size = int(np.prod(model.value_shape())) if model else 1
        yield from (((*number, c // size), model, c % size) for c in range(element.reference_value_size))


def _generic_point(dim: int) -> np.ndarray:
    """Barycentric coordinates, up to a factor, with no rational relation between them."""
    return np.sqrt([2, 3, 5, 7][: dim + 1])


def sees_only_exterior_derivatives(integrand: Expr, cell: Simplex, dim: int) -> bool:
    """Whether the gradients of blow-up forms enter an integrand only through their curls and divergences.

    :arg integrand: a UFL expression on the reference cell.
    :arg cell: that cell.
    :arg dim: the dimension of the entity that is integrated over.
    """
    lam = _generic_point(dim)
    full, exterior = (Sample(cell, dim, lam[None, 1:] / lam.sum(), choice)(integrand) for choice in (False, True))
    return bool(np.allclose(full, exterior, rtol=SAME_VALUE, atol=0))


def check_poles(integrand: Expr, cell: Simplex, dim: int, exterior: bool) -> None:
    """Refuse an integrand that grows faster towards a face of its entity than the quadrature has defined.

    :arg integrand: a UFL expression on the reference cell.
    :arg cell: that cell.
    :arg dim: the dimension of the entity that is integrated over.
    :arg exterior: the result of :func:`sees_only_exterior_derivatives`.
    :raises ValueError: if the integral has no finite part.
    """
    distances = np.array(DISTANCES)
    for face, order in enumerate(POLE_ORDERS[dim]):
        allowed = order + dim - face - 1  # the volume element takes up the rest
        lam = _generic_point(dim) * np.where(np.arange(dim + 1) > face, distances[:, None], 1)
        values = Sample(cell, dim, lam[:, 1:] / lam.sum(axis=1, keepdims=True), exterior)(integrand)
        far, near = abs(values * np.ones((DRAWS, 1)) * distances**allowed).max(axis=0)
        if near > max(GROWTH * far, ROUNDING_FLOOR):
            raise ValueError(
                "this integral of blow-up functions has no finite part, so its value would depend on the quadrature: "
                f"towards {('a vertex', 'an edge', 'a facet')[face]} it grows faster than distance ** -{allowed}. "
                "Products of two values, curls or divergences are defined in cells, and products of two traces, "
                "such as cross(n, u) or dot(n, u), on facets. For second derivatives use a mixed form, "
                "or interpolate into DG first"
            )
