"""What TSFC must be told to integrate blow-up elements."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from copy import copy
from functools import wraps
from itertools import chain
from typing import Any

import gem
from finat.element_factory import as_fiat_cell
from gem.optimise import remove_componenttensors
from gem.refactorise import FactorisationError
from gem.unconcatenate import flatten
from ufl.core.expr import Expr

from ..families import blowup_parts, form_parts
from ..integrand import functions_among, leaves_of, weight_degree
from ..point_sets import INDEX_NAME, BlowupRule, RulePointSet, SummedPointSet
from ..poles import check_poles, sees_only_exterior_derivatives
from ..rule_choice import FinitePart, Part, parts_of
from .factorisation import Assignments, factorised, outer_loops
from .summation import Summation

REWRITERS: list[Callable[[Expr], Expr]] = []
"""Functions that may replace an integrand before its rule is chosen."""


def choose_quadrature(mixin: type) -> None:
    """Make TSFC give every integral of a blow-up element the rules that it needs, unless it has a rule object.

    :arg mixin: TSFC's ``KernelBuilderMixin``.
    """
    ordinary = mixin.compile_integrand  # type: ignore[attr-defined]

    @wraps(ordinary)
    def compile_integrand(self: Any, integrand: Expr, params: dict, ctx: dict) -> list:
        for rewrite in REWRITERS:
            integrand = rewrite(integrand)
        rule = params.get("quadrature_rule", "default")
        leaves = leaves_of(integrand)
        if not (isinstance(rule, BlowupRule | FinitePart) or (isinstance(rule, str) and weight_degree(leaves))):
            return ordinary(self, integrand, params, ctx)

        info = self.integral_data_info
        cell = as_fiat_cell(info.domain.ufl_cell())
        dim = cell.get_spatial_dimension() - (info.integral_type != "cell")
        parts = parts_of(integrand, info.domain, dim, params)
        # A submesh of facets brings functions whose cells are not those of the integral.
        one_cell = all(f.terminal.ufl_element().cell == info.domain.ufl_cell() for f in functions_among(leaves))
        exterior = one_cell and dim > 0 and _check_poles(integrand, cell, dim)
        for index in chain(*self.argument_multiindices):
            index.name = INDEX_NAME  # FInAT's wrappers, as of broken elements, make indices that lack the mark
        for part in parts:
            integral = _Integral(ordinary, self, part, params, ctx, exterior)
            if not (one_cell and params["mode"] == "spectral" and integral.add_factorised()):
                integral.add_in_mode()
        params["quadrature_rule"] = integral.params["quadrature_rule"]  # which TSFC reads, though nothing is left
        return []

    mixin.compile_integrand = compile_integrand  # type: ignore[attr-defined]


class _Integral:
    """One part of an integral, on its way into a kernel. The arguments are those of TSFC's ``compile_integrand``."""

    def __init__(self, ordinary: Callable, builder: Any, part: Part, params: dict, ctx: dict, exterior: bool) -> None:
        self.ordinary = ordinary
        self.builder = builder
        self.part = part
        self.ctx = ctx
        self.exterior = exterior
        # Without a degree TSFC warns of its estimate, even where it does not use it.
        plain = isinstance(part.rule, int)
        self.params: dict[str, Any] = params | {
            "quadrature_rule": "default",
            "quadrature_degree": part.rule if plain else 0,
        }

    def _translated(self, builder: Any, rule: BlowupRule | int, kind: type | None, ctx: dict) -> list[gem.Node]:
        if isinstance(rule, BlowupRule):
            self.params["quadrature_rule"] = rule.on(kind or type(rule.point_set), self.exterior)
        return self.ordinary(builder, self.part.integrand, self.params, ctx)

    def add_in_mode(self) -> None:
        """Leave the loops to TSFC. Its tensor mode cannot read tables by sector."""
        kind = RulePointSet if self.params["mode"] == "tensor" else None
        expressions = self._translated(self.builder, self.part.rule, kind, self.ctx)
        self.builder.stash_integrals(self.builder.construct_integrals(expressions, self.params), self.params, self.ctx)

    def add_factorised(self) -> bool:
        """Sum over the points at compile time if that can be done, and else in loops of our own if that can."""
        for rule, kind in ((self.part.summed_rule, SummedPointSet), (self.part.rule, None)):
            with suppress(FactorisationError):
                if rule is not None:
                    for variable, value in self._assignments(rule, kind):
                        self.ctx["mode_irs"].setdefault(Assignments, {}).setdefault(variable, []).append(value)
                    return True
        return False

    def _assignments(self, rule: BlowupRule | int, kind: type | None) -> list[tuple[gem.Node, gem.Node]]:
        builder = copy(self.builder)
        same: tuple = ()
        if builder.diagonal:  # the trial function has indices of its own until the end
            test = builder.argument_multiindices[0]
            builder.argument_multiindices = test, tuple(gem.Index(i.name, i.extent) for i in test)
            same = tuple(zip(builder.argument_multiindices[1], test))
        integrands = self._translated(builder, rule, kind, self.ctx | {"quadrature_indices": []})
        used = self.params["quadrature_rule"]
        summation = Summation(used.point_set, used.weights) if kind else None
        integrands = flatten(integrands) if summation else integrands
        indices = builder.argument_multiindices, used.point_set.indices
        pairs = factorised(integrands, builder.return_variables, *indices, summation)
        innermost = summation.indices if summation else used.point_set.indices[-1:]
        self.ctx["quadrature_indices"] += outer_loops(pairs, innermost)
        return [
            (variable, *remove_componenttensors([value], same)) if same else (variable, value)
            for variable, value in pairs
        ]


def _check_poles(integrand: Expr, cell: Any, dim: int) -> bool:
    """Refuse forms or second derivatives with no finite part. Says whether d is all that is needed of forms."""
    functions = functions_among(leaves_of(integrand))
    orders = {f.order for f in functions if form_parts(f.terminal.ufl_element())}
    exterior = 1 in orders and sees_only_exterior_derivatives(integrand, cell, dim)
    if orders or any(f.order > 1 and blowup_parts(f.terminal.ufl_element()) for f in functions):
        check_poles(integrand, cell, dim, exterior)
    return exterior
