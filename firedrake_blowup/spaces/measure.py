"""The measure that gives the divergent integrals of blow-up functions their value."""

from typing import Any

import tsfc
import ufl
from firedrake.functionspaceimpl import WithGeometry

from fiat_blowup.families import blowup_degree
from fiat_blowup.internals.compiler import extend_tsfc
from fiat_blowup.quadrature import checked_vertex_weight, least_quadrature_degree
from fiat_blowup.rule_choice import FinitePart

extend_tsfc(tsfc)


def integrand_degree(V: WithGeometry) -> int:
    """The degree with which to integrate the mass and stiffness matrices of a space ``V``, on the cells of its mesh."""
    r = blowup_degree([V.ufl_element()])
    k = V.mesh().unique().ufl_coordinate_element().embedded_superdegree
    return least_quadrature_degree(max(r, k))


class BlowupMeasure(ufl.Measure):
    """A cell measure that keeps its vertex weight when it is called with another degree or other metadata.

    :arg measure: the UFL measure whose domain and metadata are taken.
    :arg finite_part: the vertex weight. Each integral gets the points that it needs as it compiles.
    :arg degree: the degree of the integrand, unless the metadata give one. None leaves it to be found.
    """

    def __init__(self, measure: ufl.Measure, finite_part: FinitePart, degree: int | None) -> None:
        metadata = ({} if degree is None else {"quadrature_degree": degree}) | measure.metadata()
        metadata["quadrature_rule"] = finite_part
        parts = measure.ufl_domain(), measure.subdomain_id(), metadata, measure.subdomain_data()
        super().__init__("cell", *parts, measure.intersect_measures())

    def reconstruct(self, *arguments: Any, **options: Any) -> ufl.Measure:
        """UFL's ``Measure.reconstruct``, which keeps the finite part unless it is given a rule object."""
        measure = super().reconstruct(*arguments, **options)
        own = self.metadata()["quadrature_rule"]
        rule = measure.metadata().get("quadrature_rule", own)
        kept = rule is own or isinstance(rule, str)
        return BlowupMeasure(measure, own, self.metadata().get("quadrature_degree")) if kept else measure


def blowup_dx(V: WithGeometry, vertex_weight: float | None = None, degree: int | None = None) -> ufl.Measure:
    """The cell measure A + w B, where cutting the singular corners off at eps leaves A + B log(1 / eps).

    :arg V: a space with a blow-up element, whose highest degree r sets the defaults.
    :arg vertex_weight: w, by default 2 (1 + 1/2 + ... + 1/(r + 1)).
    :arg degree: the degree of the integrand, by default found for each term of each integral.
    :returns: a UFL measure, which keeps w when it is called with a subdomain, a degree or metadata.
    :raises ValueError: if V has no blow-up element, or w is not finite or could make a stiffness matrix indefinite.
    """
    r = blowup_degree([V.ufl_element()])
    if not r:
        raise ValueError(f"blowup_dx needs a space with a blow-up element, not {V.ufl_element()}")
    finite_part = FinitePart(checked_vertex_weight(r, vertex_weight), r)
    return BlowupMeasure(ufl.dx(domain=V.mesh().unique()), finite_part, degree)
