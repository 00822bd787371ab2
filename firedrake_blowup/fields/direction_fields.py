"""The smoothest n-direction field, free or aligned.

With nothing to follow, it is the lowest eigenfield of the Bochner Laplacian of symmetry n (Knoeppel, Crane, Pinkall and
Schroeder, Globally optimal direction fields, 2013). Otherwise it solves the problem of :mod:`.alignment`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike

import numpy as np
from firedrake import Function
from numpy.typing import ArrayLike

from ..adaptivity.loop import estimated_eigenpairs
from ..adaptivity.request import Request, resolved_operator
from ..bochner.operator import BochnerLaplacian
from ..bochner.pull_back import GivenCells
from ..errors import check_choice
from ..output.field_files import write_fields
from ..output.pictures import plot_fields
from ..output.sampling import Sampler
from ..parallel import count
from ..surface.folds import CREASE_ANGLE
from ..surface.resolution import FIELD_MODES
from .alignment import Alignment
from .singularities import Singularity, singularities

STRENGTH = 10.0
"""The default strength smooths the principal directions over a length of about 0.3 / (k_1 - k_2)."""
VANISHED = 1e-12
"""Where an eigenfield is below this share of its mean size, it is rounding error, and has no direction."""


@dataclass(frozen=True)
class DirectionField:
    """A field of n directions at each point, as :func:`smoothest_field` returns it."""

    field: Function
    """The field u. For n > 1, the angle of its vector in a cell's frame is n times that of the directions."""
    energy: float
    """The integral of ``|D u|^2`` divided by that of ``|u|^2``."""
    singularities: list[Singularity]
    """The zeros of u."""
    symmetry: int = 1
    """n."""
    computed: Function | None = None
    """u on the cells that it was computed on, which may be finer. Directions, files and pictures are made from it."""

    @property
    def _finest(self) -> Function:
        return self.field if self.computed is None else self.computed

    @cached_property
    def directions(self) -> np.ndarray:
        """One of the n unit directions at each face of the mesh's source, and 0 at a removed one. Shape (faces, 3)."""
        vectors = Sampler([self._finest], self.symmetry).face_vectors()[0]
        lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
        return vectors / np.where(lengths > 0, lengths, 1)

    def _positions(self) -> np.ndarray:
        return np.reshape([s.position for s in self.singularities], (-1, 3))

    def save(self, path: str | PathLike) -> None:
        """Write the field to a file. All ranks must call this.

        :arg path: its suffix gives the format: ``.vtu``, ``.npz`` (also with the directions and the singularities),
            ``.gii``, ``.rosy``, ``.rawfield``, or ``.obj`` for the triangles that the rows of the last two belong to.
        :raises ValueError: for another suffix, or one that the surface does not allow.
        """
        places = [[-1 if number is None else number for number in (s.face, s.vertex)] for s in self.singularities]
        faces, vertices = np.array(places, dtype=int).reshape(-1, 2).T
        write_fields(
            {"field": self._finest},
            path,
            self.symmetry,
            directions=self.directions,
            singularity_indices=np.array([s.index for s in self.singularities]),
            singularity_positions=self._positions(),
            singularity_faces=faces,
            singularity_vertices=vertices,
        )

    def plot(self, path: str | PathLike) -> None:
        """Draw the field, with a blue dot at each singularity of positive index, and a green square at the others.

        All ranks must call this.

        :arg path: the picture file, such as ``field.png``.
        """
        indices = [s.index for s in self.singularities]
        plot_fields([self._finest], path, self.symmetry, markers=self._positions(), indices=indices)


def smoothest_field(
    operator: BochnerLaplacian,
    align: str | Sequence[str] | None = None,
    faces: ArrayLike | None = None,
    directions: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    crease_angle: float = CREASE_ANGLE,
    strength: float = STRENGTH,
) -> DirectionField:
    """The field with the least energy, for the operator's symmetry.

    With nothing to follow it is the first eigenfield, of unit norm. Otherwise it has unit length where it is held.

    :arg operator: gives the mesh, the degree, the symmetry, the curvature model and the solver options. If it was
        given no degree, the field is computed at a sufficient resolution, and then brought back to its mesh.
    :arg align: ``"boundary"``, ``"curvature"`` or both. The first holds the field along the boundary and the creases.
        The second draws it to the principal directions, and at symmetry 2 to that of the lesser curvature.
    :arg faces: faces of the mesh's source, at whose centres the field takes given directions.
    :arg directions: a row for each of those faces, or one for all.
    :arg weights: for soft constraints, what multiplies each face's squared deviation. None or infinity is hard.
    :arg crease_angle: the bend across an edge, in degrees, above which it is a crease.
    :arg strength: the squared deviation from the principal directions has the weight ``strength * (k_1 - k_2)**2``.
    :returns: the field, with its energy and its singularities.
    :raises ValueError: if the operator has a fixed boundary, the constraints are malformed or conflict, or a connected
        part of the surface has nothing to follow.
    """
    operator.space.geometry.snapshot.check_unchanged("BochnerLaplacian")
    if operator.unknowns != operator.space.dim():
        raise ValueError("a direction field needs boundary='free': it has no direction where it is fixed to zero")
    if (faces is None) != (directions is None) or (faces is None and weights is not None):
        raise ValueError("constraints need both faces and directions")
    guides = [align] if isinstance(align, str) else list(align or ())
    for guide in guides:
        check_choice("align", guide, ("boundary", "curvature"))

    if guides or faces is not None:
        finer, given_cells = resolved_operator(operator)
        alignment = Alignment(finer)
        if "boundary" in guides:
            alignment.follow_edges(crease_angle)
        if "curvature" in guides:
            alignment.follow_curvature(strength)
        if faces is not None and directions is not None:
            alignment.follow_faces(faces, directions, weights)
        if (coefficients := alignment.solve()) is not None:
            return _direction_field(alignment.operator, coefficients, alignment.energy(coefficients), given_cells)

    if operator.resolution_is_open:
        spectrum = estimated_eigenpairs(Request.of(operator), 1, None, resolved=FIELD_MODES)
    else:
        spectrum = operator.eigenpairs(1)
    space = spectrum.operator.space
    coefficients = spectrum.coefficients(0)
    if count(space.comm, abs(space.cell_values(coefficients)).max(axis=1) < VANISHED * space.geometry.area**-0.5):
        raise ValueError("the smoothest field vanishes on part of the surface; treat each connected part by itself")
    return _direction_field(spectrum.operator, coefficients, spectrum.eigenvalues[0], spectrum.given_cells)


def _direction_field(
    operator: BochnerLaplacian, coefficients: np.ndarray, energy: float, given_cells: GivenCells | None
) -> DirectionField:
    space = operator.space
    values = space.cell_values(coefficients)
    computed = space.field(values)
    found = singularities(space, coefficients, operator.curvature)
    field = computed if given_cells is None else given_cells.field(space, values)
    return DirectionField(field, float(energy), found, space.symmetry, computed)
