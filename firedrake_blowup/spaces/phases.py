"""One basis for each eigenspace, whatever the solver and the number of ranks.

A solver returns any orthonormal basis x_i of an eigenspace, and on an oriented surface every mode has a free phase.
We take the one basis in which the matrix of the pairings x_i . b_j with some fixed loads b_j is upper triangular with a
positive diagonal. The loads look random, so that no symmetry of a mode hides it from them, but they are functions of
the geometry or of the source's numbering alone.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import ufl
from firedrake import Constant, MeshGeometry
from mpi4py import MPI

from ..mesh.geometry import CENTRE, VERTICES, tabulated
from ..mesh.source import origin
from ..solvers.eigen import Eigenpairs
from ..solvers.ritz import REPEAT

WAVES = 20
"""The wave number of a load on a mesh with no source, times the mesh's size. The low modes all see such a wave."""


def with_fixed_phases(
    comm: MPI.Comm, pairs: Eigenpairs, scale: float, load: Callable[[int], np.ndarray], oriented: bool = False
) -> Eigenpairs:
    """Turn the eigenvectors within each cluster of repeated eigenvalues. Collective.

    :arg pairs: a solver's result. Its vectors are overwritten.
    :arg scale: that of the pencil.
    :arg load: gives the owned entries of b_j.
    :arg oriented: whether the quarter turn of each pair of entries keeps the eigenspaces. Every second vector of the
        result is then the quarter turn of the one before.
    """
    copies = 2 if oriented and pairs.solver != "dense" else 1  # the sparse solvers find one of each two
    found = [*pairs.vectors[::copies], *pairs.guard_vectors]
    values = np.append(pairs.values, pairs.beyond)[::copies][: len(found)]
    starts = np.flatnonzero(np.diff(values) > REPEAT * (values[1:] + scale)) + 1
    load = cache(load)
    for cluster in np.split(np.arange(len(values)), starts):
        if (first := copies * cluster[0]) >= len(pairs.values):
            break
        rows = np.array([found[i] for i in cluster]).view(complex if copies == 2 else float)
        turned = oriented and copies == 1  # real rows that hold their own quarter turns
        loads = (_turned(load(j // 2), j % 2) if turned else load(j) for j in range(len(rows)))
        pairings = np.column_stack([rows @ b.view(rows.dtype).conj() for b in loads]).conj()
        axes, triangle = np.linalg.qr(comm.allreduce(pairings))
        rows = ((axes * np.where(triangle.diagonal().real < 0, -1, 1)).T @ rows).view(float)
        wanted = min(copies * len(rows), len(pairs.values) - first)
        for k in range(wanted):
            pairs.vectors[first + k] = _turned(rows[k // copies], k % copies)
        guards = rows[-(-wanted // copies) :]
        if len(guards):
            pairs.guard_vectors[: len(guards)] = guards
    return pairs


def _turned(vector: np.ndarray, times: int) -> np.ndarray:
    """A real vector after no quarter turn, or after one."""
    return (1j * vector.view(complex)).view(float) if times else vector


def tangent_load(space: Any, j: int) -> np.ndarray:
    """The load b_j of a ``TangentSpace``: a field's component towards each vertex of each cell, with some weight."""
    geometry = space.geometry
    random = np.random.default_rng(j)
    x = (VERTICES + CENTRE) / 2
    if source := origin(space.mesh):
        angles = random.uniform(1, 2) * source.triangles[:, None] + random.uniform(1, 2) * source.vertices
    else:
        angles = geometry.points(x) @ random.standard_normal(3) * WAVES / geometry.area**0.5
    directions = np.exp(1j * space.symmetry * np.angle(geometry.push_forward(x, VERTICES - CENTRE)))
    return space.load(np.sin(angles + random.uniform(0, 7)) * directions @ tabulated(space.element, 0, x)[0, 0].T)


def wave(mesh: MeshGeometry, shape: tuple[int, ...], j: int) -> ufl.core.expr.Expr:
    """A plane wave with values of some shape. In any space, its interpolant times the mass is a load b_j."""
    random = np.random.default_rng(j)
    with mesh.coordinates.dat.vec_ro as points:
        size = max(points.strideMax(i)[1] - points.strideMin(i)[1] for i in range(mesh.geometric_dimension))
    k = Constant(random.standard_normal(mesh.geometric_dimension) * WAVES / size)
    phase = ufl.dot(k, ufl.SpatialCoordinate(mesh)) + Constant(random.uniform(0, 7))
    return ufl.sin(phase) * Constant(random.standard_normal(shape))
