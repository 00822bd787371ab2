"""The UFL families, and the quadrature that their integrals need."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import finat.ufl
import ufl
from FIAT.reference_element import Simplex

from .finat_elements import BlowupFiatElement, Tangent
from .lagrange import BlowupLagrange
from .whitney import BlowupWhitney


@dataclass(frozen=True)
class Family:
    name: str
    short_name: str
    sobolev_space: ufl.sobolevspace.SobolevSpace
    mapping: str
    max_degree: int | None
    cells: tuple[str, ...]
    create: Callable[[Simplex, int], BlowupFiatElement]


SIMPLICES = ("interval", "triangle", "tetrahedron")

# Checkpoints store these names, and the order of each element's degrees of freedom.
FAMILIES = (
    Family(
        "Blow-up Lagrange",
        "bP",
        ufl.H1,
        "identity",
        None,
        SIMPLICES,
        lambda cell, degree: BlowupFiatElement(BlowupLagrange(cell, degree)),
    ),
    Family(
        "Discontinuous Blow-up Lagrange",
        "bDG",
        ufl.L2,
        "identity",
        None,
        SIMPLICES,
        lambda cell, degree: BlowupFiatElement(BlowupLagrange(cell, degree, broken=True)),
    ),
    Family(
        "Blow-up Whitney H(curl)",
        "bN1curl",
        ufl.HCurl,
        "covariant Piola",
        1,
        SIMPLICES[1:],
        lambda cell, _: BlowupFiatElement(BlowupWhitney(cell, 1, hdiv=False)),
    ),
    Family(
        "Blow-up Whitney H(div)",
        "bN1div",
        ufl.HDiv,
        "contravariant Piola",
        1,
        SIMPLICES[1:],
        lambda cell, _: BlowupFiatElement(BlowupWhitney(cell, cell.get_spatial_dimension() - 1, hdiv=True)),
    ),
    Family("Blow-up Tangent", "bT", ufl.HDiv, "contravariant Piola", None, ("triangle",), Tangent),
)


def blowup_parts(element: finat.ufl.FiniteElementBase) -> list[finat.ufl.FiniteElement]:
    """The blow-up elements inside a UFL element, however it is mixed, enriched, broken or restricted.

    UFL has no common way to walk those wrappers, but each one's repr is code that rebuilds it.
    """
    names = "|".join(re.escape(family.name) for family in FAMILIES)
    found = re.findall(rf"FiniteElement\('({names})', (\w+), (\d+)(?:, variant='(\w+)')?", repr(element))
    return [
        finat.ufl.FiniteElement(name, cell, int(degree), variant=variant or None)
        for name, cell, degree, variant in found
    ]


def blowup_degree(elements: Iterable[finat.ufl.FiniteElementBase]) -> int:
    """The highest degree of a blow-up element among these, or 0 if there is none."""
    return max((part.degree() for element in elements for part in blowup_parts(element)), default=0)
