"""Every use in this package of an interface that FInAT, TSFC or Firedrake do not make public."""

from __future__ import annotations

import sys
from functools import cache, partial
from typing import Any

from FIAT.reference_element import Simplex
from finat.element_factory import as_fiat_cell, supported_elements
from finat.ufl.elementlist import register_element

from .families import FAMILIES, Family, blowup_degree
from .finat_elements import BlowupFiatElement
from .point_sets import BlowupRule, blowup_rule
from .quadrature import default_vertex_weight, least_quadrature_degree


def register_families() -> None:
    """Make the families known to UFL and FInAT. A second call does nothing."""
    for family in FAMILIES:
        if family.name not in supported_elements:
            register_element(
                family.name,
                family.short_name,
                int(family.mapping != "identity"),
                family.sobolev_space,
                family.mapping,
                (1, family.max_degree),
                family.cells,
            )
            supported_elements[family.name] = partial(_create, family)


def _create(family: Family, cell: Simplex, degree: int, variant: str | None = None) -> BlowupFiatElement:
    if variant not in (None, "checkpoint"):
        raise ValueError(f"{family.short_name} has no variant {variant!r}")
    # Whatever the order of the imports, a compiler that uses an element is loaded before the element is made.
    if "tsfc.kernel_interface.common" in sys.modules:
        _choose_quadrature(sys.modules["tsfc.kernel_interface.common"])
        if cell.get_spatial_dimension() == 3 and degree > 1:
            _enlarge_stack()
    if "firedrake.checkpointing" in sys.modules:
        _guard_checkpoints(sys.modules["firedrake.checkpointing"])
    return family.create(cell, degree)


def _enlarge_stack() -> None:
    """TSFC's kernels keep their tables on the stack, and those of bP_3 on tetrahedra exceed the usual 8 MB."""
    import resource  # like TSFC's runtime, and unlike the rest of this package, for Unix only

    soft, hard = resource.getrlimit(resource.RLIMIT_STACK)
    wanted = 96 << 20 if hard == resource.RLIM_INFINITY else min(96 << 20, hard)
    if soft != resource.RLIM_INFINITY and soft < wanted:
        resource.setrlimit(resource.RLIMIT_STACK, (wanted, hard))


@cache
def _choose_quadrature(tsfc_common: Any) -> None:
    """Give every integral of a blow-up element the finite-part rule, unless it brings a rule object of its own."""
    ordinary = tsfc_common.set_quad_rule

    def set_quad_rule(params: dict, cell: Any, integral_type: str, functions: list) -> None:
        elements = [function.ufl_element() for function in functions]
        r = blowup_degree(elements)
        if r and isinstance(params.get("quadrature_rule", "default"), str):
            if not cell.is_simplex or any("Quadrature" in element.family() for element in elements):
                raise ValueError(
                    "blow-up elements need the quadrature of blowup_dx, "
                    "which cannot serve extruded cells or Quadrature elements"
                )
            dim = cell.topological_dimension - (integral_type != "cell")
            if dim:
                # Rules on tetrahedra are large, so UFL's generous estimates are capped there.
                estimate = min(params["estimated_polynomial_degree"], 2 * r + (2 if dim == 3 else 10))
                degree = max(params.get("quadrature_degree", estimate), least_quadrature_degree(r))
                entity = as_fiat_cell(cell).construct_subelement(dim)
                params["quadrature_rule"] = blowup_rule(entity, degree, default_vertex_weight(r))
        if not isinstance(params.get("quadrature_rule"), BlowupRule):
            ordinary(params, cell, integral_type, functions)
        elif params.get("mode") == "tensor":  # which sums the tables as it compiles
            params["quadrature_rule"] = params["quadrature_rule"].with_plain_tables()

    tsfc_common.set_quad_rule = set_quad_rule


@cache
def _guard_checkpoints(checkpointing: Any) -> None:
    """Left alone, CheckpointFile would project onto polynomials, and lose the rest without a word."""
    ordinary = checkpointing.get_embedding_method_for_checkpointing

    def method(element: Any) -> str:
        if blowup_degree([element]) and "firedrake_blowup" not in sys.modules:
            raise ValueError("import firedrake_blowup before saving or loading blow-up functions")
        return ordinary(element)

    checkpointing.get_embedding_method_for_checkpointing = method
