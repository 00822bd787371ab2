"""``prolong``, ``restrict`` and ``inject`` for blow-up elements."""

from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from finat import QuadratureElement
from firedrake import Function
from firedrake.functionspaceimpl import WithGeometry, WithGeometryBase
from firedrake.mg import kernels, utils
from pyop2 import op2

from fiat_blowup.families import blowup_degree

from .spaces import fiat_element
from .wrapping import wrap

APPROACH = 1e-11
"""How far, as a share of its cell, a limit's point keeps from its singular face. A polynomial changes by as much, and
rounding leaves five digits of the direction."""


def _limits(V: WithGeometry) -> Any:
    """The points of the blow-up that are the nodes of a space or of its :func:`_quadrature_space`, or else None."""
    element = getattr(V.finat_element, "base_element", V.finat_element)
    if isinstance(getattr(element, "element", None), QuadratureElement) or blowup_degree([V.ufl_element()]):
        return getattr(element.dual_basis[1], "limits", None)
    return None


@wrap(WithGeometryBase, "quadrature_space")
def _quadrature_space(ordinary: Callable, self: WithGeometryBase) -> WithGeometryBase:
    """The values at the points of an element's functionals, through which it is transferred.

    Firedrake shares a point on an edge or a vertex between its cells. Each must have its own, as they see other limits.
    """
    V = ordinary(self)
    return V.broken_space() if blowup_degree([self.ufl_element()]) and not blowup_degree([V.ufl_element()]) else V


def _is_ours(*spaces: Any) -> bool:
    return any(blowup_degree([V.ufl_element()]) or _limits(V) is not None for V in spaces)


def _kernel(ordinary: Callable, source: Any, target: WithGeometry) -> op2.Kernel:
    """Keep the kernels of each pair of elements apart, and declare the orientations as the integers that they are.

    Firedrake tells elements apart by their numbers of nodes on each entity, which bDG 1 shares with DG 2.
    """
    if not _is_ours(source.ufl_function_space(), target):
        return ordinary(source, target)
    caches = utils.get_level(target.mesh())[0]._shared_data_cache
    own = caches[source.ufl_element(), target.ufl_element()]
    shared, caches["transfer_kernels"] = caches["transfer_kernels"], own
    try:
        kernel = ordinary(source, target)
    finally:
        caches["transfer_kernels"] = shared
    if kernel not in own:
        own[kernel] = op2.Kernel(kernel.code.replace("PetscScalar *co", "int32_t *co"), kernel.name)
        own[kernel].oriented, own[kernel].needs_cell_sizes = kernel.oriented, kernel.needs_cell_sizes
    return own[kernel]


@wrap(kernels, "prolong_kernel")
def _prolong_kernel(ordinary: Callable, expression: Any, Vf: WithGeometry) -> op2.Kernel:
    return _kernel(ordinary, expression, Vf)


@wrap(kernels, "prolong_matrix_kernel")
def _prolong_matrix_kernel(ordinary: Callable, Vc: WithGeometry, Vf: WithGeometry) -> op2.Kernel:
    return _kernel(ordinary, Vc, Vf)


@wrap(kernels, "restrict_kernel")
def _restrict_kernel(ordinary: Callable, Vf: WithGeometry, Vc: WithGeometry) -> op2.Kernel:
    return _kernel(ordinary, Vf, Vc)


@wrap(kernels, "inject_kernel")
def _inject_kernel(ordinary: Callable, Vf: WithGeometry, Vc: WithGeometry) -> tuple[op2.Kernel, bool]:
    """Inject by values. Firedrake's projection for discontinuous spaces has a rule for polynomials only."""
    return (kernels.prolong_kernel(ufl.Coefficient(Vf), Vc), False) if _is_ours(Vc) else ordinary(Vf, Vc)


@wrap(utils, "_cache_key")
def _map_key(ordinary: Callable, Vc: WithGeometry, Vf: WithGeometry, *arguments: Any, **options: Any) -> tuple:
    """Put blow-up elements into the key of the maps between the nodes of two levels, as they order theirs anew."""
    elements = Vc.ufl_element(), Vf.ufl_element()
    return ordinary(Vc, Vf, *arguments, **options) + (elements if blowup_degree(elements) else ())


@wrap(utils, "physical_node_locations")
def _node_locations(ordinary: Callable, V: WithGeometry) -> Function:
    """Move each node at a vertex a little along its own ray, so that the other level is read in that direction."""
    locations = ordinary(V)
    limits = _limits(V)
    if limits is None or limits.poles.any():
        return locations
    lam = limits.theta * APPROACH ** (limits.levels - limits.levels.min(axis=1, keepdims=True))
    coordinates = V.mesh().coordinates
    element = fiat_element(coordinates.function_space())
    x = lam / lam.sum(axis=1, keepdims=True) @ np.array(element.ref_el.get_vertices())
    basis = element.tabulate(0, x)[(0,) * x.shape[1]]
    nodes = coordinates.dat.data_ro_with_halos[coordinates.cell_node_map().values_with_halo]
    locations.dat.data_with_halos[locations.cell_node_map().values_with_halo] = basis.T @ nodes
    return locations
