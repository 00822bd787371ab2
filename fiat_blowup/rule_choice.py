"""The rule that each term of an integral gets.

A term's rule follows from its :class:`Growth`, which differentiation by a function leaves alone. So an energy, its
residual and its Jacobian get the same points, and so do the blocks of a mixed form. On a triangle, a term gets:

- the *lean* rule of :mod:`.small_rules` if that reaches its degree,
- else the *full* one, as does what is no polynomial, and what needs exact products with a flat cell's connection form,
- else the sector rule, as do forms, functions of two blow-up degrees, second derivatives, and poles beyond 1 / s^2.

A rule has no probes if none of its terms has a pole.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple

from finat.element_factory import as_fiat_cell
from ufl.core.expr import Expr

from .families import blowup_degree, blowup_parts
from .integrand import Growth, functions_among, has_forms, is_connection_form, leaves_of, terms_of, weight_degree
from .point_sets import BlowupRule, blowup_rule, stored_rule
from .quadrature import default_vertex_weight, least_quadrature_degree
from .small_rules import smallest_kind
from .versions import source_digest


@dataclass(frozen=True)
class FinitePart:
    """Stands in a measure in the place of a rule: it fixes the vertex weight, and leaves the points to be chosen.

    :arg vertex_weight: w.
    :arg element_degree: the degree r of the blow-up elements.
    """

    vertex_weight: float
    element_degree: int

    @property
    def ufl_signature(self) -> str:
        """What UFL and the kernel caches know it by."""
        return repr(self) + source_digest()


class Part(NamedTuple):
    """The terms of an integrand that share a rule."""

    integrand: Expr
    rule: BlowupRule | int
    """The rule, or the degree of an ordinary one."""
    summed_rule: BlowupRule | None
    """The rule for a sum at compile time, if the terms allow one. Its size does not matter."""


def parts_of(integrand: Expr, domain: Any, dim: int, params: dict) -> list[Part]:
    """Give each term of an integrand its rule.

    :arg integrand: a UFL expression on the reference cell.
    :arg domain: the mesh.
    :arg dim: the dimension of the entities that are integrated over.
    :arg params: TSFC's parameters, with the measure's rule and degree.
    :raises ValueError: for extruded cells or Quadrature elements.
    """
    flat_cells = domain.is_piecewise_linear_simplex_domain() and dim == domain.topological_dimension
    given = params.get("quadrature_rule")
    if isinstance(given, BlowupRule):
        return [Part(integrand, given, given if flat_cells and Growth.of(integrand).summable else None)]
    choice = _Choice(integrand, domain, dim, params)
    forms = has_forms(leaves_of(integrand))
    # The poles of forms may cancel between terms, and on other cells a second rule would cost more than it saves.
    terms = terms_of(integrand) if choice.on_triangles and not forms else [(integrand, Growth.of(integrand))]
    groups = defaultdict(list)
    for term, growth in terms:
        groups[None if forms else choice.kind(term, growth), flat_cells and growth.summable].append((term, growth))
    parts = []
    for (kind, summable), members in groups.items():
        rule = choice.rule(kind, inf if forms else max(growth.pole for _, growth in members))
        whole = integrand if len(groups) == 1 else sum((term for term, _ in members[1:]), members[0][0])
        parts.append(Part(whole, rule, choice.sector_rule(True) if summable else None))
    return parts


class _Choice:
    """What the terms of one integral have in common. The arguments are those of :func:`parts_of`."""

    def __init__(self, integrand: Expr, domain: Any, dim: int, params: dict) -> None:
        leaves = leaves_of(integrand)
        elements = [leaf.terminal.ufl_element() for leaf in functions_among(leaves)]
        cell = as_fiat_cell(domain.ufl_cell())
        if not cell.is_simplex() or any("Quadrature" in element.family() for element in elements):
            raise ValueError(
                "blow-up elements need the quadrature of blowup_dx, "
                "which cannot serve extruded cells or Quadrature elements"
            )
        self.entity = cell.construct_subelement(dim)
        self.dim = dim
        self.on_triangles = cell.get_spatial_dimension() == dim == 2
        self.geometry_degree = domain.ufl_coordinate_element().embedded_superdegree
        self.given_degree = params.get("quadrature_degree")
        self.r = blowup_degree(elements)
        if isinstance(measure := params.get("quadrature_rule"), FinitePart):
            self.measure = measure
            self.r = self.r or measure.element_degree
            estimate = least_quadrature_degree(max(measure.element_degree, self.geometry_degree))
        else:
            self.measure = FinitePart(default_vertex_weight(weight_degree(leaves)), weight_degree(leaves))
            # Rules on tetrahedra are large, so UFL's generous estimates are capped there.
            estimate = min(params["estimated_polynomial_degree"], 2 * self.r + (2 if dim == 3 else 10))
        self.degree = max(estimate if self.given_degree is None else self.given_degree, least_quadrature_degree(self.r))

    def kind(self, term: Expr, growth: Growth) -> tuple[str, int] | None:
        """The kind and the degree r of the small rule for a term, or None if there is none."""
        functions = [f for f in functions_among(leaves_of(term)) if not is_connection_form(f)]
        ours = [(part.degree(), f.order) for f in functions for part in blowup_parts(f.terminal.ufl_element())]
        r, *others = {degree for degree, _ in ours} or {self.r}
        # Normal derivatives on a tetrahedron's facets have other poles than those on a triangle.
        if self.dim != 2 or others or growth.pole > 2 * self.on_triangles or any(order > 1 for _, order in ours):
            return None
        least = "full" if growth.connected and growth.factors <= 2 and self.geometry_degree == 1 else "lean"
        degree = self.given_degree
        if degree is None and growth.degree < inf:
            degree = max(growth.degree, 2 * self.geometry_degree)
        elif degree is None:
            least = "full"
            degrees = (f.terminal.ufl_element().embedded_superdegree for f in functions)
            degree = 2 * max([self.geometry_degree, *degrees])
        kind = smallest_kind(r, degree, least)
        return (kind, r) if kind else None

    def rule(self, kind: tuple[str, int] | None, pole: float) -> BlowupRule | int:
        """The rule of a ``kind``, for terms whose ``pole`` has that order."""
        if self.dim == 0 or (self.dim == 1 and not pole):  # on an edge, the functions are polynomials
            return self.degree
        diverges = pole > (1 if self.on_triangles or self.dim == 3 else 0)
        if kind:
            return stored_rule(self.entity, *kind, self.measure.vertex_weight if diverges else None)
        return self.sector_rule(diverges)

    def sector_rule(self, diverges: bool) -> BlowupRule:
        """The sector rule, with its probes if the integral ``diverges``."""
        weight = self.measure.vertex_weight if diverges else None
        return blowup_rule(self.entity, self.degree, weight, self.measure.element_degree)
