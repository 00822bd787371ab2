"""The boundary condition that fixes some components of a tangent field, and leaves the others free."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from finat.ufl import RestrictedElement
from firedrake import DirichletBC
from firedrake.functionspaceimpl import WithGeometry

from fiat_blowup.families import family_of, tangent_parts

from .. import internals
from ..errors import check_choice

REVERSED = {"bT": (False, True), "bQ": (False, True), "bTT": (False, True, True, False)}
"""For each component at a point of an edge, whether it has an odd number of indices across the edge."""


def across(nodes: np.ndarray, family: str = "bT") -> np.ndarray:
    """Select the degrees of freedom that a reflection in their edge reverses.

    :arg nodes: numbers of degrees of freedom on edges. The components at one point are numbered consecutively.
    :arg family: the short name of their family.
    :returns: the selected numbers. For ``bT`` they are those of the component across the edge.
    """
    return nodes[np.take(REVERSED[family], nodes % len(REVERSED[family]))]


def _tangent_family(V: WithGeometry) -> str | None:
    """The short name of a space's family, if it is a tangent one, whole or restricted to the facets."""
    element = V.ufl_element()
    if isinstance(element, RestrictedElement) and tangent_parts(element):
        element = element.sub_element()
    family = family_of(element)
    return family.short_name if family and family.short_name in REVERSED else None


@dataclass(frozen=True)
class _Component:
    """Selects a component's nodes in a space of tangent fields, and all nodes in any other."""

    name: str

    def __call__(self, V: WithGeometry, nodes: np.ndarray) -> np.ndarray:
        if not (family := _tangent_family(V)):
            return nodes
        return across(nodes, family) if self.name == "across" else np.setdiff1d(nodes, across(nodes, family))


class SlipBC(DirichletBC):
    """The condition ``u . n = g . n`` for a field of ``bT``, or with ``component="along"``, ``u . t = g . t``.

    Here t runs along the boundary, and n across it in the surface. For a tensor of ``bQ`` or ``bTT``, "across" fixes
    ``t . T n`` and ``n . T t``, and "along" the other entries. With g = 0 the first is the condition at a mirror
    plane, and a Q-tensor's director then lies along the boundary or across it.

    The attribute ``sub_domain`` keeps the component, so a ``DirichletBC`` that is made from it fixes the same one.

    :arg V: a space of one of these three families.
    :arg g: an expression of the space's shape, or 0.
    :arg sub_domain: tags of the boundary, or ``"on_boundary"``, as for ``DirichletBC``.
    :arg component: ``"across"`` or ``"along"``. The default is "across", or that of another SlipBC's ``sub_domain``.
    :raises ValueError: for any other space, or one that is restricted there, as ``LinearEigenproblem`` does by default.
    """

    def __init__(self, V: WithGeometry, g: Any, sub_domain: Any, component: str | None = None) -> None:
        if component is None:  # as when Firedrake reconstructs a condition
            component = getattr(internals.selection_of(sub_domain), "name", "across")
        check_choice("component", component, ("across", "along"))
        if not _tangent_family(V):
            raise ValueError(f"SlipBC needs a space of the family bT, bQ or bTT, not {V.ufl_element()}")
        if V.boundary_set & set(sub_domain if isinstance(sub_domain, tuple | list) else [sub_domain]):
            raise ValueError("a restricted space has no components on the boundary: with SlipBC, pass restrict=False")
        self.component = component
        """Which component is fixed."""
        super().__init__(V, g, internals.selective(sub_domain, _Component(component)))

    def reconstruct(
        self, field: Any = None, V: Any = None, g: Any = None, sub_domain: Any = None, *arguments: Any, **options: Any
    ) -> DirichletBC:
        """``DirichletBC.reconstruct``, which keeps the component on another part of the boundary too."""
        if sub_domain is not None:
            sub_domain = internals.selective(sub_domain, _Component(self.component))
        return super().reconstruct(field, V, g, sub_domain, *arguments, **options)
