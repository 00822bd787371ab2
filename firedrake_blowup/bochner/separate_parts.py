"""The spectrum of a surface in many parts, as the merged spectra of separate problems.

Nearly equal parts crowd the spectrum, which stalls any iteration on the whole. Each part alone has no such crowd. The
parts are taken from the largest down. Once enough eigenvalues are known, the last wanted one is a bound, and an inertia
check tells which parts have any below it. The others are never solved.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from math import ceil
from operator import itemgetter

import numpy as np

from .. import progress
from ..mesh.orientation import connected_parts
from ..parallel import Sharing
from ..solvers import choice
from ..solvers.eigen import Eigenpairs, lowest_eigenpairs
from ..solvers.pencil import Pencil
from ..solvers.ritz import MAX_ROUNDING, gap_after
from ..spaces.assembly import Gluing
from ..spaces.condensation import Condensation
from ..spaces.tangent_space import TangentSpace
from .element_matrices import CellMatrices

LEAST_UNKNOWNS = 3000
"""Smaller parts are solved in groups, as it would take longer to set up a solver for each than to run it."""
FEWEST_GROUPS, MOST_GROUPS = 4, 256
"""Fewer groups make no crowd. Each one takes a pass over all unknowns, which limits their number."""
FIRST_COUNT = 20
"""A group is first asked for its share by area of the eigenpairs, and this many more."""
MOST_GUARDS = 16
"""The vectors that are kept of the rest of the last cluster. On many equal parts, all of them would fill the memory."""


@dataclass
class Group:
    """Some whole parts of a surface."""

    cells: np.ndarray
    """The numbers of the owned cells."""
    share: float
    """Of the area of the surface."""


def separate_groups(space: TangentSpace, free: np.ndarray, count: int) -> list[Group]:
    """Sort the parts of a surface into groups with room for ``count`` eigenpairs, the largest parts first.

    :arg free: which of the owned coefficients are unknowns.
    :returns: the groups, or none if the surface is better solved whole.
    """
    comm = space.comm
    unknowns = comm.allreduce(int(free.sum()))
    least = max(LEAST_UNKNOWNS, choice.dense_limit(count), unknowns / MOST_GROUPS)
    if unknowns < FEWEST_GROUPS * least:
        return []
    parts, total = connected_parts(space.mesh)
    if total < FEWEST_GROUPS:
        return []
    in_cells = space.slots.read(free / space.slots.reduce(1)).sum(axis=(1, 2))
    cells, sizes, areas = (comm.allreduce(np.bincount(parts, w, total)) for w in (None, in_cells, space.geometry.areas))
    if cells.max() >= max(choice.LARGE, cells.sum() / (2 * FEWEST_GROUPS)):  # a part that needs the multilevel solver
        return []

    labels = np.empty(total, dtype=int)
    full, size = 0, 0.0
    for part in np.argsort(-areas, kind="stable"):
        labels[part] = full
        size += sizes[part]
        if size >= least:
            full, size = full + 1, 0.0
    if full < FEWEST_GROUPS:
        return []
    labels = labels.clip(max=full - 1)  # what is left over joins the last group
    shares = np.bincount(labels, areas) / areas.sum()
    return [Group(np.flatnonzero(labels[parts] == label), share) for label, share in enumerate(shares)]


def merged_eigenpairs(
    cells: CellMatrices,
    free: np.ndarray,
    groups: list[Group],
    count: int,
    residual: float,
    pencil_of: Callable[[Condensation], AbstractContextManager[Pencil]],
) -> Eigenpairs:
    """Compute the lowest eigenpairs of all groups together, by the direct solver.

    :arg cells: the cell matrices of the whole surface.
    :arg free: which of its owned coefficients are unknowns.
    :arg residual: the relative residual to reach.
    :arg pencil_of: makes the pencil of a group, and frees it after use.
    """
    space = cells.space
    scale = 1 / space.geometry.area
    copies = 2 if space.oriented else 1
    stiffness, mass = cells.stiffness(), cells.mass()
    found: dict[int, tuple[np.ndarray, Eigenpairs]] = {}

    @contextmanager
    def opened(i: int) -> Iterator[tuple[np.ndarray, Pencil]]:
        """Where the unknowns of a group lie among all, and its pencil."""
        own = groups[i].cells
        gluing, kept = _restricted(space.gluing, own)
        matrices = (lambda: stiffness[own]), (lambda: mass[own])
        condensation = Condensation(gluing, space.edge_nodes.size, free[::2][kept], *matrices)
        with progress.within(f"parts, {i + 1} of {len(groups)}"), pencil_of(condensation) as pencil:
            yield np.flatnonzero(kept.repeat(2)[free]), pencil

    def bound() -> float:
        """A number that is safely past the last wanted eigenvalue."""
        values = np.sort(np.concatenate([np.full(count, np.inf), *(pairs.values for _, pairs in found.values())]))
        return values[count - 1] + MAX_ROUNDING * (values[count - 1] + scale)

    def solve(i: int, most: int) -> bool:
        """Find up to ``most`` pairs of a group. Whether it has no others that are wanted."""
        with opened(i) as (places, pencil):
            below = count if (cut := bound()) == np.inf else min(pencil.count_below(cut), count)
            if wanted := copies * ceil(min(below, most) / copies):
                found[i] = places, lowest_eigenpairs(pencil, wanted, "direct", residual=residual)
        return wanted >= below

    unfinished = [i for i, group in enumerate(groups) if not solve(i, ceil(group.share * count) + FIRST_COUNT)]
    for i in unfinished:
        if found[i][1].values[-1] < bound():
            solve(i, count)
    return _merged(list(found.values()), count, copies, int(free.sum()), scale)


def _restricted(gluing: Gluing, cells: np.ndarray) -> tuple[Gluing, np.ndarray]:
    """The gluing of some cells alone, and which of the owned nodes it keeps."""
    sharing = Sharing(gluing.comm, gluing.nodes[cells], gluing.owned)
    kept = sharing.reduce(1) > 0
    nodes = sharing.renumbered(kept)
    sharing.destroy()
    return Gluing(gluing.comm, nodes, int(kept.sum()), gluing.phases[cells], gluing.signs[cells]), kept


def _merged(
    found: list[tuple[np.ndarray, Eigenpairs]], count: int, copies: int, owned: int, scale: float
) -> Eigenpairs:
    """The lowest pairs of several lists, each with the places of its entries among the ``owned`` unknowns."""
    lists = [pairs for _, pairs in found]
    values, residuals, rounding = (
        np.concatenate([getattr(pairs, name) for pairs in lists]) for name in ("values", "residuals", "rounding")
    )
    order = np.argsort(values, kind="stable")  # which leaves each quarter turn after its field
    lowest = order[:count]
    rest = np.sort(np.concatenate([values[order[count:]], *(pairs.beyond for pairs in lists)]))
    end = gap_after(np.append(values[lowest], rest), count, scale)

    entries = [(places, vector) for places, pairs in found for vector in pairs.vectors]
    further = [(values[i], entries[i]) for i in order[copies * ceil(count / copies) :: copies]]
    for places, pairs in found:
        further += [(value, (places, vector)) for value, vector in zip(pairs.beyond[::copies], pairs.guard_vectors)]
    guards = [entry for value, entry in sorted(further, key=itemgetter(0)) if value < end][:MOST_GUARDS]

    def rows(chosen: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        result = np.zeros((len(chosen), owned))
        for row, (places, vector) in zip(result, chosen):
            row[places] = vector
        return result

    vectors = rows([entries[i] for i in lowest])
    beyond = rest[rest < end]
    return Eigenpairs(
        values[lowest], vectors, residuals[lowest], beyond, "direct", True, False, rounding[lowest], rows(guards)
    )
