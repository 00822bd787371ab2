"""The blow-up scalar fields bP_r, with a nodal basis."""

from functools import cache

import numpy as np
from FIAT.reference_element import Simplex, make_lattice, multiindex_equal

from .coordinates import BlowupPoints, barycentric_map
from .element import BlowupDualSet, BlowupElement, owner, simplex_dimension
from .functional import FlagPointEvaluation
from .poisson import ArrivalSequence, arrival_sequences
from .rational import RationalFunctions

ROUNDED_ZERO = 1e-13
"""Smaller coefficients are made 0, so that a function vanishes exactly on the faces that do not contain its node."""


@cache
def _lobatto_lattice(size: int, degree: int) -> dict[tuple[int, ...], tuple[float, ...]]:
    """Barycentric interior nodes by multi-index: Gauss-Lobatto on an edge, and symmetric beyond."""
    return dict(zip(multiindex_equal(size, degree, 1), make_lattice(np.eye(size), degree, 1, "gll")))


def _angles(sequence: ArrivalSequence, degree: int) -> np.ndarray:
    """The angles of the node of an arrival ``sequence``: on each block, the lattice point that its counts index."""
    theta = np.ones(len(sequence.counts))
    for block in sequence.flag.blocks:
        if len(block) > 1:
            theta[list(block)] = _lobatto_lattice(len(block), degree)[tuple(sequence.counts[v] for v in block)]
    return theta


@cache
def _nodal_basis(
    ref_el: Simplex, degree: int
) -> tuple[list[ArrivalSequence], list[FlagPointEvaluation], BlowupPoints, RationalFunctions]:
    """The arrival sequences, their functionals, the points of those, and the dual basis. All families share them."""
    sequences = arrival_sequences(ref_el.get_spatial_dimension(), degree)
    sequences.sort(key=lambda sequence: owner(ref_el, sequence.flag))
    nodes = [FlagPointEvaluation(ref_el, sequence.flag, _angles(sequence, degree)) for sequence in sequences]
    points = BlowupPoints.concatenate([node.points for node in nodes])
    forms = [sequence.probability() for sequence in sequences]
    probabilities = RationalFunctions.components(forms, barycentric_map(ref_el)[1:], [((), 1)])
    coefficients = np.linalg.inv(probabilities.at_blowup_points(points))
    coefficients[abs(coefficients) < ROUNDED_ZERO] = 0
    return sequences, nodes, points, probabilities.combine(coefficients)


class BlowupLagrange(BlowupElement):
    """The scalars bP_r: the span of the probabilities of the arrival sequences of degree r, with a nodal basis.

    Each sequence has a node on the face of its flag, and the nodes are Gauss-Lobatto points on every edge of the
    blow-up. Basis function i belongs to ``sequences[i]``, and is 1 at point i of ``nodes``.

    :arg ref_el: a reference simplex.
    :arg degree: r, which is 1 or more.
    :arg broken: whether every degree of freedom belongs to the cell, as in the family ``bDG``.
    :raises ValueError: for another cell or degree.
    """

    def __init__(self, ref_el: Simplex, degree: int, broken: bool = False) -> None:
        n = simplex_dimension(ref_el)
        if degree < 1:
            raise ValueError(f"the degree of bP must be 1 or more, not {degree}")
        self.sequences, nodes, self.nodes, basis = _nodal_basis(ref_el, degree)
        labels = [(sequence.flag, sequence.counts) for sequence in self.sequences]
        dual = BlowupDualSet(nodes, ref_el, labels, oriented=False, broken=broken)
        super().__init__(dual, basis, degree, n if broken else 0)
