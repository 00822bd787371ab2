"""The Helmholtz decomposition of a tangent field, orthogonal in L2:

    u = grad phi + n x grad psi + h,    with psi = 0 and h . nu = 0 on the boundary, whose outer conormal is nu.

This is the decomposition of Hodge, Morrey and Friedrichs in which all flux through the boundary belongs to the
gradient. The harmonic fields h have no divergence and no curl, and there is one for each independent loop.

Two projections give the parts: one on the gradients, and one on the fields with no curl, which are the gradients of
potentials that may be many-valued. Their difference is h. What they leave is the rotational part, and psi is fitted to
it. So the parts are orthogonal and sum to u on any mesh, and only ``rotational = n x grad psi`` needs a fine one.
"""

from __future__ import annotations

from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from firedrake import Function

from .. import progress
from ..adjoint.taping import refuse_on_tape
from ..bochner.products import Products, interpolant, mesh_degree_metric
from ..internals import cell_nodes
from ..mesh.gathered import GatheredCells
from ..output.field_files import write_fields
from ..parallel import count, from_cells
from ..solvers import memory
from ..spaces.field_geometry import measured_by
from ..spaces.tangent_space import TangentSpace
from .potentials import Potentials
from .sheet import draw_parts

if TYPE_CHECKING:
    from ..bochner.spectrum import Spectrum

PARTS = "gradient", "rotational", "harmonic"
CELL_BYTES = 1500
"""The memory for each cell, over (degree + 1)^2, as measured at degree 1."""


@dataclass
class HelmholtzDecomposition:
    """The result of :func:`helmholtz_decomposition`. Its vector fields are Functions of one broken space."""

    field: Function
    """The tangent field that was split: the sum of the three parts."""
    gradient: Function
    """The part with no curl that has a potential. It carries all the divergence, and all flux through the boundary."""
    rotational: Function
    """The part with no divergence that has a stream function. It carries all the curl."""
    harmonic: Function
    """The part with neither: the circulation around holes and handles."""
    potential: Function
    """phi, with ``gradient = grad phi`` and the mean 0 on each connected part. It is continuous, of one degree more."""
    stream_function: Function | None
    """psi, with ``rotational = n x grad psi`` for the normal n of the mesh's orientation. It is 0 on the boundary, and
    has the mean 0 on a closed part. None if the surface is not orientable."""
    energies: dict[str, float]
    """The integral of the square of each part, by name. They sum to that of the field."""
    harmonic_dimension: int
    """The number of independent harmonic fields, which is the first Betti number of the surface."""

    @property
    def functions(self) -> dict[str, Function]:
        """The field, its parts and the potentials, by name."""
        return {name: value for name, value in vars(self).items() if isinstance(value, Function)}

    def save(self, path: str | PathLike, **arrays: np.ndarray) -> None:
        """Write the field, its parts and the potentials, each under its name.

        :arg path: a .vtu, .npz or .gii file.
        :arg arrays: further arrays for a .npz file, which also gets the ``energies`` of the three parts.
        """
        write_fields(self.functions, path, 1, energies=np.array(list(self.energies.values())), **arrays)

    def plot(self, path: str | PathLike, spectrum: Spectrum | None = None) -> None:
        """Draw the field and its parts, in one scale of colours.

        :arg path: a .png, .pdf, .svg or .jpg file.
        :arg spectrum: modes on the same mesh. With them, one more panel shows the energy of each part by wavelength.
        """
        draw_parts(self.field, {name: getattr(self, name) for name in PARTS}, self.energies, path, spectrum)


def helmholtz_decomposition(u: Any, degree: int | None = None) -> HelmholtzDecomposition:
    """Split a tangent field into a gradient, a rotational and a harmonic part, orthogonal in L2.

    The surface may have boundaries, handles and several connected parts. The rotational and the harmonic part run
    along the boundary, so the gradient takes whatever crosses it. All ranks must call this together.

    :arg u: a vector Function or UFL expression, of which the tangential part is used.
    :arg degree: that of the parts. By default it is that of a Function, and 2 for an expression.
    :returns: the parts, their energies, and both potentials.
    :raises ValueError: if ``u`` is no finite vector field on a mesh of triangles.
    :raises MemoryError: if the problem would not fit in memory.
    """
    refuse_on_tape("helmholtz_decomposition", u)
    mesh, degree, metric = mesh_degree_metric(u, degree)
    with progress.shown():
        progress.stage("assembling the Poisson problem")
        space = TangentSpace(mesh, degree, metric=metric)
        needed = CELL_BYTES * (degree + 1) ** 2 * space.comm.allreduce(len(space.nodes))
        memory.check(needed, space.comm, "lower the degree or the number of triangles")
        products = Products(space)
        cells = GatheredCells(space.geometry)
        potentials = Potentials(products, cells)

        def at_nodes(z: np.ndarray) -> np.ndarray:
            return space.field(z).dat.data_ro[cell_nodes(space.host)]

        def function(vectors: np.ndarray) -> Function:
            return measured_by(space.geometry, from_cells(space.host, vectors))

        field = at_nodes(space.values_of(interpolant(u, space.host)))

        loops = potentials.many_valued()
        harmonic = np.zeros(field.shape)
        if loops.shape[1]:
            progress.stage("finding the harmonic part")
            harmonic = potentials.gradient(potentials.projection(more=loops)(field))

        progress.stage("finding the potential")
        projection = potentials.projection()
        phi = projection(field)
        gradient = potentials.gradient(phi)
        if loops.shape[1]:
            harmonic -= gradient
        parts = dict(zip(PARTS, (gradient, field - gradient - harmonic, harmonic)))
        functions = {name: function(vectors) for name, vectors in parts.items()}

        stream_function = None
        if cells.orientable:
            progress.stage("finding the stream function")
            boundary = potentials.on_boundary()
            if count(space.comm, boundary):
                del projection  # to free its factor first
                projection = potentials.projection(boundary)
            turned_back = -1j * cells.orientations[cells.owned, None] * space.values_of(functions["rotational"])
            stream_function = potentials.function(projection(at_nodes(turned_back)), boundary)

    result = HelmholtzDecomposition(
        field=function(field),
        potential=potentials.function(phi),
        stream_function=stream_function,
        energies={name: products.gram(vectors[None]).item() for name, vectors in parts.items()},
        harmonic_dimension=loops.shape[1],
        **functions,
    )
    for name, part in result.functions.items():
        part.rename(name)
    return result
