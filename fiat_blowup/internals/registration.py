"""Making the families known to UFL and FInAT."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import finat.ufl
from FIAT.reference_element import Simplex
from finat.element_factory import convert, supported_elements
from finat.restricted import null_element, restrict
from finat.ufl.elementlist import register_element
from finat.ufl.finiteelementbase import supported_pullbacks

from ..families import FAMILIES, Family
from ..finat_elements import BlowupFiatElement
from ..finat_tangent import BrokenTangent, Tangent, TangentArray
from ..traceless import TRACELESS_MAPPING, TracelessPiola
from ..whitney import BlowupWhitney
from .cache_keys import version_signatures

DEGREES = (1, None)
"""The least degree of every family, and the greatest, which is unbounded."""


def register_families() -> None:
    """Make the families known to UFL and FInAT. A second call does nothing."""
    for family in FAMILIES:
        if family.name not in supported_elements:
            description = family.rank, family.sobolev_space, family.mapping, DEGREES, family.cells
            register_element(family.name, family.short_name, *description)
            supported_elements[family.name] = partial(_create, family)
    supported_pullbacks[TRACELESS_MAPPING] = TracelessPiola()
    _register_wrappers()
    version_signatures()


@cache
def _register_wrappers() -> None:
    """FInAT's restrictions assume polynomials, and its wrappers hide that their base depends on the cell's shape."""
    restrict.register(BlowupFiatElement, _restrict)
    for kind in (finat.ufl.VectorElement, finat.ufl.TensorElement):
        convert.register(kind, partial(_convert_tensor, convert.dispatch(kind)))
    convert.register(finat.ufl.BrokenElement, partial(_convert_broken, convert.dispatch(finat.ufl.BrokenElement)))


def _restrict(element: BlowupFiatElement, domain: str, take_closure: bool) -> Any:
    """FInAT's restriction of an ``element`` to a ``domain``, such as "interior" or "facet"."""
    indices = element.fiat_equivalent.dual.get_indices(domain, take_closure=take_closure)
    if len(indices) == element.space_dimension():
        return element
    return element.restricted(indices) if indices else null_element


def _convert_tensor(ordinary: Callable, element: Any, **options: Any) -> tuple:
    """FInAT's ``ordinary`` conversion of a vector or tensor ``element``, marked if its base is a tangent field."""
    tensor, dependencies = ordinary(element, **options)
    if isinstance(tensor.base_element, Tangent | BrokenTangent):
        tensor = TangentArray(tensor.base_element, tensor._shape, tensor._transpose)
    return tensor, dependencies


def _convert_broken(ordinary: Callable, element: Any, **options: Any) -> tuple:
    """FInAT's ``ordinary`` conversion of a broken ``element``, marked if its base is a tangent field."""
    broken, dependencies = ordinary(element, **options)
    if isinstance(broken.element, Tangent | TangentArray):
        broken = BrokenTangent(broken.element)
    return broken, dependencies


@cache  # FInAT forgets an element with the last space that has it
def _create(family: Family, cell: Simplex, degree: int, variant: str | None = None) -> BlowupFiatElement:
    """The FInAT element of a ``family``. The variant "checkpoint" is the same element, by a name that files use."""
    if variant not in (None, "checkpoint", *["integral"] * (family.short_name in ("bP", "bN1curl", "bN1div"))):
        raise ValueError(f"{family.short_name} has no variant {variant!r}")
    if family.short_name == "bP" and variant:
        return BlowupFiatElement(BlowupWhitney(cell, 0, degree=degree))
    return family.create(cell, degree)
