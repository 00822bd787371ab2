"""Tangent 2-tensors as fields that files and pictures can show: their entries, and their directors.

In an orthonormal frame, the symmetric traceless part of a tensor T is::

    q [[cos 2 theta, sin 2 theta], [sin 2 theta, -cos 2 theta]],    2 q exp(2 i theta) = T11 - T22 + i (T12 + T21).

Its director is the line at the angle theta, the eigenspace of its eigenvalue q >= 0. So ``q exp(2 i theta)`` is a
direction field of symmetry 2.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from firedrake import Function, FunctionSpace, TensorFunctionSpace, VectorFunctionSpace

from ..internals import cell_nodes, fiat_element
from ..mesh.geometry import VERTICES
from ..parallel import from_cells
from ..spaces.field_geometry import geometry_of_field


def is_tensor(field: Function) -> bool:
    """Whether the values of a field are square matrices of the size of the mesh's coordinates."""
    return field.ufl_shape == (field.function_space().mesh().geometric_dimension,) * 2


def _broken(tensor: Function) -> Function:
    """The interpolant of a tensor field whose entries are in bDG."""
    degree = max(tensor.ufl_element().embedded_superdegree, 1)
    return Function(TensorFunctionSpace(tensor.function_space().mesh(), "bDG", degree)).interpolate(tensor)


def entries(tensor: Function) -> list[Function]:
    """The nine entries of a tensor field in space, row by row, as scalar fields. A planar one is padded with zeros."""
    broken = _broken(tensor)
    V = FunctionSpace(broken.function_space().mesh(), "bDG", broken.ufl_element().degree())
    values = broken.dat.data_ro[cell_nodes(V)]  # (cells, nodes, dimension, dimension)
    padding = (0, 3 - values.shape[-1])
    values = np.pad(values, [(0, 0), (0, 0), padding, padding])
    return [from_cells(V, values[..., i, j]) for i, j in np.ndindex(3, 3)]


def director_field(tensor: Function) -> Function:
    """The director of a tensor field, with the length q, stored as ``TangentSpace`` stores a field of symmetry 2."""
    broken = _broken(tensor)
    mesh = broken.function_space().mesh()
    V = VectorFunctionSpace(mesh, "bDG", broken.ufl_element().degree())
    geometry = geometry_of_field(tensor)
    nodes = fiat_element(V).nodes.coordinates() @ VERTICES
    frames = geometry.frames(nodes)[..., : mesh.geometric_dimension]  # e_1 + i e_2: (cells, nodes or 1, dimension)
    coframes = geometry.coframes(nodes)[..., : mesh.geometric_dimension]
    z = np.einsum("...i,...ij,...j", coframes, broken.dat.data_ro[cell_nodes(V)], frames) / 2  # (cells, nodes)
    return from_cells(V, (z.conj()[..., None] * frames).real)


def as_direction_fields(fields: Sequence[Function], symmetry: int) -> tuple[Sequence[Function], int]:
    """Replace each tensor field of a picture by its director.

    :arg fields: tangent vector or tensor fields.
    :arg symmetry: the n of the vector fields among them, if they stand for n directions.
    :returns: fields that :class:`Sampler` takes, and their symmetry.
    :raises ValueError: if there are both tensors and fields whose symmetry is not 2.
    """
    if not any(map(is_tensor, fields)):
        return fields, symmetry
    if symmetry != 2 and not all(map(is_tensor, fields)):
        raise ValueError("tensors are drawn as lines, and one picture has one symmetry: draw the vectors separately")
    return [director_field(field) if is_tensor(field) else field for field in fields], 2
