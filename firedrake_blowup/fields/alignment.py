"""The field of least energy among those that follow some edges, some faces' directions, or the curvature.

The field u equals the unit tangent on the edges that it follows, and minimises

    integral of abs(D u)^2  +  integral of rho abs(u - q)^2  +  sum over cells T of w_T abs(u(centre of T) - t_T)^2.

Here q is the unit field of the principal directions, rho = strength (k_1 - k_2)^2, and t_T is a given direction with
the weight w_T. That is one linear system, as in Knoeppel, Crane, Pinkall and Schroeder, Globally optimal direction
fields (2013). A hard constraint has the weight ``HARD``, and a few steps of the augmented Lagrangian method make it
exact: each adds the remaining miss to its target.

The flat faces of a CAD part have no principal directions. There u is harmonic, and fades away from the rim: on the cap
of a cylinder, crosses are z^4, whose four zeros coincide. So on those faces alone, with the rest held fixed, some steps
then lower the Ginzburg-Landau energy, the integral of abs(D u)^2 + mu (abs(u) - 1)^2, which moves such zeros apart.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from firedrake.petsc import PETSc
from numpy.typing import ArrayLike

from ..bochner.enrichment import Enrichment, at_ends_of
from ..bochner.operator import BochnerLaplacian
from ..mesh.geometry import CENTRE
from ..mesh.orientation import connected_parts
from ..mesh.source import surface_of
from ..output.sampling import check_embedded, is_embedded, numbering
from ..parallel import count
from ..progress import logger
from ..solvers.linear import solve_checked, whole
from ..solvers.pencil import Pencil
from ..spaces.tangent_space import TangentSpace
from ..surface.connection import FLAT
from ..surface.triangles import in_space
from .guides import along_edges, crease_edges, tied_corners
from .principal_directions import principal_curvatures

UMBILIC = 0.05
"""Principal directions are noise where the curvatures differ by less than this share, over a whole surface."""
HARD = 1e7
"""The weight of a hard constraint. Each round of correcting its target gains about this factor."""
ROUNDS = 3
"""The most steps of the augmented Lagrangian method."""
MET = 1e-6
"""How near its unit target the field must come at a hard constraint."""
UNIT_WEIGHT = 300
"""mu times the area of the surface. A zero then has a core of about a sixteenth of the part's size."""
UNIT_STEPS = 30
"""On a cylinder, the zeros have all but come to rest after 20 steps."""
STRAIGHT = 1e-20
"""An integral of (k_1 - k_2)^2 below this is the square of a rounding error."""
NORMAL = 1e-8
"""A direction whose tangential part is below this share of its length is normal to its face."""


def _is_polyhedron(space: TangentSpace, creases: np.ndarray) -> bool:
    """Whether there are creases, and no angle defect away from them."""
    vertices = space.geometry.vertices
    curved = space.inner_corners & (abs(vertices.sum(space.geometry.angles) - 2 * np.pi) > FLAT)
    on_crease = at_ends_of(space, creases)
    return bool(count(space.comm, creases)) and not count(space.comm, curved & ~on_crease)


class Alignment:
    """Collects what a field should follow, and then finds that field. All ranks must call each method together.

    :arg operator: gives the energy and the symmetry, with a free boundary.
    """

    def __init__(self, operator: BochnerLaplacian) -> None:
        self.operator = operator
        space = self.space = operator.space
        cells = len(space.nodes)
        self.fixed = np.zeros(2 * space.owned, dtype=bool)
        """Whether each owned coefficient is prescribed, by an edge that the field follows."""
        self.values = np.zeros(2 * space.owned)
        """The prescribed values, and 0 elsewhere."""
        self.guided = np.zeros(cells, dtype=bool)
        """Whether anything acts on each cell."""
        self.densities = np.zeros(cells)
        """rho on each cell."""
        self.principal = np.zeros(space.nodes.shape, dtype=complex)
        """q at the nodes of each cell."""
        self.flat = np.zeros(cells, dtype=bool)
        """Whether each cell is on a face of a CAD part that has no principal directions."""
        self.weights = np.zeros(cells)
        """w_T, which is infinite for a hard constraint."""
        self.targets = np.zeros(cells, dtype=complex)
        """t_T, in the frame of the cell."""

    def _note(self, text: str) -> None:
        if self.space.comm.rank == 0:
            logger.warning(text)

    def follow_edges(self, crease_angle: float) -> None:
        """Hold the field along the boundary, and at an even symmetry along the creases.

        :arg crease_angle: in degrees. An edge that bends by more is a crease.
        :raises ValueError: for an odd symmetry on a surface with a boundary and no orientation.
        """
        space = self.space
        edges = space.on_boundary
        if not 0 < crease_angle <= 180:
            raise ValueError(f"the crease angle must be above 0 and at most 180 degrees, not {crease_angle}")
        creases = crease_edges(space, crease_angle) if is_embedded(space.mesh) else np.zeros_like(edges)
        if space.symmetry % 2 == 0:
            edges = edges | creases
            if self.operator.curvature == "spread" and _is_polyhedron(space, creases):
                operator = self.operator  # spreading the corners' defects would only twist the field on the flat sides
                self.operator = BochnerLaplacian(
                    space.mesh,
                    space.degree,
                    "vertices",
                    "free",
                    space.symmetry,
                    operator.vertex_weight,
                    operator.solver_parameters,
                    operator.options_prefix,
                    "constant" if space.constant else "edges",
                    metric=space.geometry.metric,
                )
                self.space = space = self.operator.space
        else:
            if count(space.comm, creases):
                self._note("a crease runs both ways, so only a field of even symmetry follows it")
            if count(space.comm, edges) and not space.oriented:
                raise ValueError("at an odd symmetry the boundary needs a sense, and so the surface an orientation")
        if not count(space.comm, edges | creases):
            self._note(f"there is no boundary, and no crease of over {crease_angle:g} degrees, to align with")
        self.fixed, self.values = along_edges(space, edges)
        self.guided |= edges.any(axis=1)

    def follow_curvature(self, strength: float) -> None:
        """Draw the field to the principal directions. A flat or round surface has none, and gets a note.

        :arg strength: the factor in rho.
        :raises ValueError: if the symmetry does not suit lines, or the operator has a metric.
        """
        space = self.space
        areas = space.geometry.areas
        check_embedded(space.mesh, "principal directions")
        if space.geometry.metric is not None:
            raise ValueError("principal directions belong to the mesh's own shape, and this operator has a metric")
        if space.symmetry % 2:
            raise ValueError(
                "principal directions are lines: aligning with them needs an even symmetry, such as 2 or 4"
            )
        if space.symmetry % 4 and not space.oriented:
            raise ValueError("telling the two principal directions apart needs an oriented surface: take symmetry 4")
        if not 0 < strength < np.inf:
            raise ValueError(f"the strength must be positive and finite, not {strength}")
        surface = surface_of(space.mesh)
        from_cad = surface is not None and surface.connection.true_creases
        from_cad |= self.operator.curvature == "normals"
        sums, differences = principal_curvatures(space, from_cad)
        densities = np.mean(abs(differences) ** 2, axis=1)
        uneven, bent = space.comm.allreduce(np.array([densities, np.mean(sums**2, axis=1)]) @ areas)
        if uneven <= UMBILIC**2 * bent + STRAIGHT:
            self._note("the surface is flat or round, and so has no principal directions to align with")
            return
        self.densities = strength * densities
        self.principal = np.exp(0.5j * space.symmetry * np.angle(differences))
        self.guided |= densities * areas > STRAIGHT
        if from_cad:
            self.flat = self.densities * space.geometry.area < 1  # too weak to turn a field within the part

    def follow_faces(self, faces: ArrayLike, directions: ArrayLike, weights: ArrayLike | None) -> None:
        """Draw the field to given directions at the centres of some faces.

        :arg faces: their numbers in the mesh's source. Each of their cells is constrained.
        :arg directions: a vector for each face, or one for all. The tangential part is used.
        :arg weights: one for each face, or one for all. None and infinity are hard.
        :raises ValueError: if the arrays do not fit, a face is missing or repeated, or a direction is normal to it.
        """
        space = self.space
        source = numbering(space.geometry)
        faces = np.ravel(np.asarray(faces))
        directions = np.atleast_2d(np.asarray(directions, dtype=float))
        weights = np.ravel(np.asarray(np.inf if weights is None else weights, dtype=float))
        if not np.isin(faces, np.arange(source.face_count)).all():
            raise ValueError(f"faces must be numbers from 0 to {source.face_count - 1}")
        if len(np.unique(faces)) < len(faces):
            raise ValueError(f"the face {np.bincount(faces.astype(int)).argmax()} has more than one direction")
        if directions.shape not in [(rows, n) for rows in (1, len(faces)) for n in (2, 3)]:
            raise ValueError(f"expected one direction in 2 or 3 dimensions, or one for each of the {len(faces)} faces")
        if len(weights) not in (1, len(faces)) or not np.all(weights > 0):
            raise ValueError(f"expected one positive weight, or one for each of the {len(faces)} faces")

        rows = np.full(source.face_count, -1)  # the row of the arguments for each face
        rows[faces.astype(int)] = np.arange(len(faces))
        cells = np.flatnonzero(rows[source.faces] >= 0)
        rows = rows[source.faces[cells]]
        vectors = np.broadcast_to(in_space(directions), (len(faces), 3))[rows]
        z = np.sum(space.geometry.coframes(CENTRE)[cells, 0] * vectors, axis=1)
        tangent = abs(z) > NORMAL * np.linalg.norm(vectors, axis=1)
        sizes, faults = (space.comm.allreduce(np.bincount(r, minlength=len(faces))) for r in (rows, rows[~tangent]))
        if not sizes.all():
            raise ValueError(f"the face {faces[sizes == 0][0]} was removed from the surface")
        if faults.any():
            raise ValueError(f"the direction on face {faces[faults > 0][0]} has no finite part that is tangent to it")
        self.weights[cells] = (weights / sizes)[rows]
        self.targets[cells] = (z / abs(z)) ** space.symmetry
        self.guided[cells] = True

    @cached_property
    def _matrices(self) -> tuple[PETSc.Mat, PETSc.Mat]:
        """The stiffness and the mass, in shape functions that can keep unit length up to the ends of the held edges."""
        operator = self.operator
        if not (operator.cells.cones and count(self.space.comm, self.fixed)):
            return operator.stiffness, operator.mass
        cells = Enrichment(self.space, operator.curvature, self.fixed).cell_matrices(operator.vertex_weight)
        return whole(self.space.gluing.matrix(cells.stiffness())), whole(self.space.gluing.matrix(cells.mass()))

    def energy(self, coefficients: np.ndarray) -> float:
        """The integral of abs(D u)^2 divided by that of abs(u)^2.

        :arg coefficients: the owned coefficients of u, as :meth:`solve` returns them.
        """
        stiffness, mass = self._matrices
        x = mass.createVecRight()
        x.array[:] = coefficients
        return max(x.dot(stiffness @ x), 0) / x.dot(mass @ x)

    def solve(self) -> np.ndarray | None:
        """Minimise the energy, with the operator's options for linear solvers.

        :returns: the owned coefficients of the field, or None if there is nothing to follow.
        :raises ValueError: if a connected part has nothing to follow, or a hard constraint cannot be met.
        """
        space = self.space
        operator = self.operator
        if not count(space.comm, self.guided):
            return None
        parts, total = connected_parts(space.mesh)
        guided = space.comm.allreduce(np.bincount(parts[self.guided], minlength=total)) > 0
        if not guided.all():
            raise ValueError(
                f"{total - guided.sum()} of the surface's {total} connected parts have nothing to align with: "
                "constrain a face on each, or treat each part by itself"
            )
        centre = space.element.tabulate(0, CENTRE)[0, 0][:, 0]  # the value of each basis function there
        hard = self.weights > HARD
        weights = np.minimum(self.weights, HARD)
        masses = self.densities[:, None, None] * operator.cell_masses
        stiffness, _ = self._matrices
        K = whole(space.gluing.matrix(masses + weights[:, None, None] * np.outer(centre, centre))) + stiffness
        solver = operator.pencil.factored(Pencil.submatrix(K, ~self.fixed))

        lift = K.createVecRight()
        lift.array[:] = self.values
        load = space.load(np.einsum("cij,cj->ci", masses, self.principal)) - (K @ lift).array_r
        coefficients = self.values.copy()
        aims = self.targets.copy()
        for _ in range(ROUNDS):  # of the augmented Lagrangian method
            pulls = space.load(np.outer(weights * aims, centre))
            coefficients[~self.fixed] = solve_checked(solver, (load + pulls)[~self.fixed])
            misses = hard * (self.targets - space.cell_values(coefficients) @ centre)
            if not count(space.comm, abs(misses) > MET**2):
                break
            aims += misses
        if unmet := space.comm.allreduce(numbering(space.geometry).faces[abs(misses) > MET].tolist()):
            raise ValueError(
                f"the direction on face {min(unmet)} conflicts with the edges or faces around it: "
                "give it a weight, or raise the degree"
            )
        if count(space.comm, loose := self.flat & (self.weights == 0)):
            self._even_out(coefficients, loose)
        if ties := tied_corners(space, self.fixed, coefficients):
            self._note(
                f"at {ties} of the corners, the edges meet at an odd multiple of {180 / space.symmetry:g} degrees, so "
                "the field could turn either way: it vanishes along a curve from each, and the singularities on "
                "that curve are arbitrary"
            )
        return coefficients

    def _even_out(self, coefficients: np.ndarray, cells: np.ndarray) -> None:
        """Draw a field towards unit length on some cells, in place.

        Each step minimises the integral of abs(D u)^2 + mu abs(u - v)^2, where v is the unit field of the last u.
        """
        space = self.space
        operator = self.operator
        held = self.fixed | (space.slots.reduce(np.broadcast_to(~cells[:, None, None], space.slots.numbers.shape)) > 0)
        if not count(space.comm, ~held):
            return
        masses = UNIT_WEIGHT / space.geometry.area * cells[:, None, None] * operator.cell_masses
        stiffness, _ = self._matrices
        K = whole(space.gluing.matrix(masses)) + stiffness
        solver = operator.pencil.factored(Pencil.submatrix(K, ~held))
        lift = K.createVecRight()
        lift.array[:] = held * coefficients
        reaction = (K @ lift).array_r.copy()
        for _ in range(UNIT_STEPS):
            unit_field = np.exp(1j * np.angle(space.cell_values(coefficients)))
            load = space.load(np.einsum("cij,cj->ci", masses, unit_field)) - reaction
            coefficients[~held] = solve_checked(solver, load[~held])
