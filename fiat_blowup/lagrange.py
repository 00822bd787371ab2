"""The blow-up scalar fields bP_r, with a nodal basis."""

from functools import cache

import numpy as np
from FIAT.reference_element import Simplex, make_lattice, multiindex_equal

from .coordinates import BlowupPoints, barycentric_map
from .element import BlowupDualSet, BlowupElement, owner, simplex_dimension
from .functional import FlagPointEvaluation
from .poisson import ArrivalSequence, arrival_sequences
from .rational import RationalFunctions


@cache
def _lobatto_lattice(size: int, degree: int) -> dict[tuple[int, ...], tuple[float, ...]]:
    """Barycentric interior nodes by multi-index: Gauss-Lobatto on an edge, and symmetric beyond."""
    return dict(zip(multiindex_equal(size, degree, 1), make_lattice(np.eye(size), degree, 1, "gll")))


def _angles(sequence: ArrivalSequence, degree: int) -> np.ndarray:
    theta = np.ones(len(sequence.counts))
    for block in sequence.flag.blocks:
        if len(block) > 1:
            theta[list(block)] = _lobatto_lattice(len(block), degree)[tuple(sequence.counts[v] for v in block)]
    return theta


class BlowupLagrange(BlowupElement):
    """The span of the probabilities of the arrival sequences of a degree.

    Each sequence has a node on the face of its flag; ``sequences[i]`` is that of basis function i.
    With ``broken``, every degree of freedom belongs to the cell.
    """

    def __init__(self, ref_el: Simplex, degree: int, broken: bool = False) -> None:
        n = simplex_dimension(ref_el)
        if degree < 1:
            raise ValueError(f"the degree of bP must be 1 or more, not {degree}")
        self.sequences = sorted(arrival_sequences(n, degree), key=lambda sequence: owner(ref_el, sequence.flag))
        nodes = [FlagPointEvaluation(ref_el, sequence.flag, _angles(sequence, degree)) for sequence in self.sequences]
        self.nodes = BlowupPoints.concatenate([node.points for node in nodes])
        labels = [(sequence.flag, sequence.counts) for sequence in self.sequences]
        dual = BlowupDualSet(nodes, ref_el, labels, oriented=False, broken=broken)

        forms = [sequence.probability() for sequence in self.sequences]
        probabilities = RationalFunctions.components(forms, barycentric_map(ref_el)[1:], [((), 1)])
        coefficients = np.linalg.inv(probabilities.at_blowup_points(self.nodes))
        coefficients[abs(coefficients) < 1e-13] = 0  # a function vanishes on faces that do not contain its own
        super().__init__(dual, probabilities.combine(coefficients), degree, n if broken else 0)
