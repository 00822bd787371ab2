"""Boundary tags that select some of the components of a tangent field.

Firedrake rebuilds a condition as ``DirichletBC(V, 0, bc.sub_domain)``, in ``homogenize`` and in its preconditioners.
So the choice of the components must travel with the tags, or a slip condition would become a wall.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from firedrake.functionspaceimpl import WithGeometryBase

from .wrapping import wrap

Selection = Callable[[Any, np.ndarray], np.ndarray]
"""Takes a function space and its nodes on a part of the boundary, and returns those that are to be fixed."""


class _Selective:
    select: Selection


class _Number(int, _Selective):
    """A tag such as 3."""


class _Name(str, _Selective):
    """A tag such as ``"on_boundary"``."""


def selective(tags: Any, select: Selection) -> Any:
    """Tags that equal the given ones, and on which a boundary condition fixes only the nodes that are selected."""
    if not isinstance(tags, str) and np.iterable(tags):
        return tuple(selective(tag, select) for tag in tags)
    tag = _Name(tags) if isinstance(tags, str) else _Number(tags)
    tag.select = select
    return tag


def selection_of(tags: Any) -> Selection | None:
    """What :func:`selective` has attached to some tags, or None."""
    return selection_of(tags[0]) if isinstance(tags, tuple | list) and tags else getattr(tags, "select", None)


@wrap(WithGeometryBase, "boundary_nodes")
def _boundary_nodes(ordinary: Callable, self: WithGeometryBase, sub_domain: Any) -> np.ndarray:
    nodes = ordinary(self, sub_domain)
    return sub_domain.select(self, nodes) if isinstance(sub_domain, _Selective) else nodes
