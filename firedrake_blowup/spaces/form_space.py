"""Global blow-up k-forms, with the paper's continuity condition."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import ufl
from FIAT import ufc_simplex
from firedrake import DirichletBC, FunctionSpace, MeshGeometry
from firedrake.functionspaceimpl import WithGeometry
from firedrake.petsc import PETSc

from fiat_blowup import Flag
from fiat_blowup.moments import Moment, all_moments
from fiat_blowup.quadrature import form_vertex_weight
from fiat_blowup.whitney import ordered_moments

from .. import internals
from ..errors import SurfaceError
from ..mesh.links import walk_links
from ..parallel import Sharing, count, first_number, sparse_matrix
from .conformity import HOST
from .glued_space import GluedSpace, nodes_under
from .measure import blowup_dx


def whitney_space(mesh: MeshGeometry, k: int, blowup: bool = False, degree: int = 1) -> WithGeometry:
    """Firedrake's space of k-forms P_r^- of a degree r, whose nodes at degree 1 are the k-faces.

    :arg blowup: take its blow-up instead, glued across facets only.
    """
    if k == mesh.topological_dimension:
        return FunctionSpace(mesh, "DG", degree - 1)
    # Values at nodes, which plain bP has, would not commute with d.
    variant = "integral" if blowup and k == 0 and degree > 1 else None
    return FunctionSpace(mesh, "b" * blowup + ("P", "N1curl", "N1div")[k], degree, name=HOST, variant=variant)


def _link_face_dimension(moment: Moment) -> int:
    """The dimension of the face K around which a moment enters a link sum, or -1 if it enters none.

    A moment on the flag (F, L), where F is a flag of K and L is the rest of the cell, does so if its weight is a form
    on K alone. It then integrates over L.
    """
    *head, rest = moment.flag.blocks
    return -1 if any(moment.orders[-1]) or set(moment.axes) & set(rest) else sum(map(len, head)) - 1


@dataclass(frozen=True)
class LinkSums:
    """The conditions on the faces of one dimension. Each array has an entry per cell and moment of a flag (F, L)."""

    groups: Sharing
    """The moments with the same flag F and the same weight on the same face K, which go round the link of K."""
    nodes: np.ndarray
    """The moment's global number in the host space."""
    signs: np.ndarray
    """The coefficient in the sum, which is 1 in the base cell."""
    bases: np.ndarray
    """Whether the cell is the base cell of K."""
    interior: np.ndarray
    """Whether K is away from the boundary."""
    ports: Sharing
    """Where each flag meets its neighbours in the link, among the nodes of the forms of one degree less."""

    @property
    def eliminated(self) -> np.ndarray:
        """Which moments the conditions determine: that of the base cell, for each interior face."""
        return self.bases & self.interior


class FormSpace(GluedSpace):
    """The k-forms whose integral over the link of every interior face vanishes, as a form on that face.

    The rule is the same for every face K. For each moment on K, of a flag F, the moments with that weight
    on the flags (F, L), with L the rest of a cell around K, sum to zero. The one in K's base cell is eliminated.
    For a facet the rule only equates two values, which the host space does already. If K is on the
    boundary its sum is free, and is the coefficient that stands in for the base cell's.

    :arg below: the space of the (k - 1)-forms, or None for k = 0.
    :arg link_sums: whether to impose the sums.
    :arg seed: chooses the base cells at random, if it is given.
    """

    def __init__(
        self, mesh: MeshGeometry, k: int, below: FormSpace | None, link_sums: bool, seed: int | None, degree: int = 1
    ) -> None:
        self.mesh = mesh
        self.k = k
        self.degree = degree
        self.comm = mesh.comm
        n = mesh.topological_dimension
        self.host = whitney_space(mesh, k, blowup=True, degree=degree)
        self.moments, self.positions = ordered_moments(ufc_simplex(n), k, degree)
        self.flags: list[Flag] = [moment.flag for moment in self.moments]
        self.nodes = Sharing.of_nodes(self.host)
        dimensions = set(map(_link_face_dimension, self.moments)) - {-1, n - 1} if link_sums else ()
        self._sums = [self._link_sums(dim, below, seed) for dim in sorted(dimensions) if below]

        start = first_number(self.comm, self.nodes.owned)
        own = start + np.arange(self.nodes.owned)
        free = np.ones(len(own), dtype=bool)
        for sums in self._sums:
            free[sums.nodes[sums.eliminated] - start] = False
        owned = int(free.sum())
        number = np.where(free, first_number(self.comm, owned) + np.cumsum(free) - 1, -1)
        # Triplets (row, column, value): a free moment is a coefficient, and a base cell's is minus the others' sum.
        basis = [(own, number, np.ones(len(own)))]
        selection = [(number, own, np.ones(len(own)))]
        for sums in self._sums:
            numbers = number[sums.nodes - start]
            others = (sums.signs * ~sums.bases).ravel()
            basis.append((sums.groups.sum(sums.bases * sums.nodes).ravel(), numbers.ravel(), -others))
            selection.append((sums.groups.sum(sums.bases * numbers).ravel(), sums.nodes.ravel(), others))
        self.basis = sparse_matrix(self.comm, (len(own), owned), *map(np.concatenate, zip(*basis)))
        """From the coefficients to all the moments, which at degree 1 are the paper's Psi_F."""
        self.selection = sparse_matrix(self.comm, (owned, len(own)), *map(np.concatenate, zip(*selection)))
        """From all the moments to the coefficients: a left inverse of ``basis``."""
        self._free = free

    def dim(self) -> int:
        return self.basis.getSize()[1]

    @property
    def dx(self) -> ufl.Measure:
        return blowup_dx(self.host, form_vertex_weight(self.degree))

    def _link_sums(self, dim: int, below: FormSpace, seed: int | None) -> LinkSums:
        """Find the sums around the faces of one dimension, with the signs that make each link a cycle.

        :arg below: the space of the (k - 1)-forms, whose nodes are where neighbours in a link meet.
        :raises SurfaceError: if a link is no sphere or ball.
        """
        n = self.mesh.topological_dimension
        chosen = [i for i, moment in enumerate(self.moments) if _link_face_dimension(moment) == dim]
        face_number = {face: i for i, face in ufc_simplex(n).get_topology()[dim].items()}
        patterns = all_moments(dim, self.k + dim + 1 - n, self.degree)
        faces, kinds, ports, incidences = [], [], [], []  # an entry for each chosen moment
        for moment in (self.moments[i] for i in chosen):
            flag = moment.flag
            orders = moment.orders[:-1]
            *head, rest = flag.blocks
            face = Flag(head).vertices
            faces.append(face_number[face])
            on_face = Flag(head).relabel({v: i for i, v in enumerate(face)})[0]
            kinds.append(patterns.index(Moment(on_face, orders, tuple(map(face.index, moment.axes)))))
            # Neighbours in the link meet in the faces that split one vertex off L.
            sides = [Flag([*head, set(rest) - {v}, [v]]) for v in rest]
            constant = (0,) * (len(rest) - 2), ()
            ports.append([below.moments.index(Moment(side, orders + constant, moment.axes)) for side in sides])
            incidences.append([flag.boundary()[side] for side in sides])

        numbers, owned = internals.global_cell_nodes(whitney_space(self.mesh, dim))
        groups = Sharing(self.comm, len(patterns) * numbers[:, faces] + kinds, len(patterns) * owned)
        shared = Sharing(self.comm, below.nodes.numbers[:, ports], below.nodes.owned)
        bases = groups.leaders(seed)
        # The signs that make the link a cycle. They need no orientation of the whole mesh.
        signs = walk_links(bases, shared, (np.where(shared.leaders(), 1, -1) * incidences)[..., None, None])[..., 0, 0]
        valence = shared.sum(1)
        twisted = (valence > 1) & (shared.sum(signs[..., None] * incidences) != 0)
        if count(self.comm, (signs == 0) | twisted.any(axis=-1)):
            raise SurfaceError(
                f"the mesh is not a manifold: around some {('vertices', 'edges')[dim]} "
                "its cells do not form one sphere or ball"
            )
        interior = groups.sum(np.any(valence == 1, axis=-1)) == 0
        return LinkSums(groups, self.nodes.numbers[:, chosen], signs, bases, interior, shared)

    def _fixed(self, bcs: Sequence[DirichletBC]) -> np.ndarray:
        """The coefficients on the conditions' facets, and the sums of the links that end on such facets alone.

        Without the second kind, Stokes' theorem would leave terms at the faces of those links.
        """
        fixed = super()._fixed(bcs)
        enclosed = np.zeros(self.nodes.owned, dtype=bool)
        for sums in self._sums:
            held = nodes_under(whitney_space(self.mesh, self.k - 1, blowup=True, degree=self.degree), bcs)
            loose = np.any((sums.ports.sum(1) == 1) & (sums.ports.read(held) == 0), axis=-1)
            nodes = sums.nodes - first_number(self.comm, self.nodes.owned)
            enclosed[nodes[sums.bases & (sums.groups.sum(loose) == 0)]] = True
        return fixed | enclosed[self._free]

    @cached_property
    def constraints(self) -> PETSc.Mat:
        """The matrix of the sums, whose kernel in the host is this space."""
        owned = sum(int(sums.eliminated.sum()) for sums in self._sums)
        row = first_number(self.comm, owned)
        triplets = [(np.zeros(0),) * 3]
        for sums in self._sums:
            bases = sums.eliminated
            rows = sums.groups.sum(bases * (row + np.cumsum(bases).reshape(bases.shape) - 1))
            triplets.append((rows.ravel(), sums.nodes.ravel(), (sums.signs * sums.interior).ravel()))
            row += int(bases.sum())
        return sparse_matrix(self.comm, (owned, self.nodes.owned), *map(np.concatenate, zip(*triplets)))

    @cached_property
    def prolongation(self) -> PETSc.Mat:  # type: ignore[override]
        return self.basis

    @cached_property
    def restriction(self) -> PETSc.Mat:
        return self.selection
