"""The elements and the node numbers of function spaces, and the blocks of a form on mixed ones."""

from typing import Any

import numpy as np
import ufl
from firedrake.formmanipulation import split_form
from firedrake.functionspaceimpl import WithGeometry


def fiat_element(V: WithGeometry) -> Any:
    """The FIAT element of a space, or of each of its components."""
    element = V.finat_element
    return getattr(element, "base_element", element).fiat_equivalent


def cell_nodes(V: WithGeometry) -> np.ndarray:
    """The local numbers of the nodes of each owned cell."""
    return V.cell_node_map().values


def global_cell_nodes(V: WithGeometry) -> tuple[np.ndarray, int]:
    """The global numbers of the nodes of each owned cell, and how many nodes this rank owns."""
    return V.dof_dset.lgmap.block_indices[cell_nodes(V)], int(V.node_set.size)


def blocks_of(form: ufl.Form) -> list[ufl.Form]:
    """The parts of a form that each have one subspace of its test space, and one of its trial space."""
    return [block.form for block in split_form(form) if isinstance(block.form, ufl.Form)]
