"""The reference element of tangent fields: two copies of bP_r on a triangle."""

import numpy as np
from FIAT.reference_element import Simplex
from scipy import sparse

from .element import BlowupDualSet, BlowupElement
from .functional import FlagFunctional
from .lagrange import BlowupLagrange
from .rational import RationalFunctions


class BlowupTangent(BlowupElement):
    """Vector fields with components in bP_r. Degree of freedom 2 i + c is component c at node i of ``scalar``.

    The FInAT wrapper turns the pair at each edge node into the components along and across the edge.
    """

    def __init__(self, ref_el: Simplex, degree: int) -> None:
        if ref_el.get_spatial_dimension() != 2:
            raise ValueError("tangent fields are defined on triangles only")
        self.scalar = scalar = BlowupLagrange(ref_el, degree)
        nodes = [
            FlagFunctional(ref_el, node.flag, (2,), node.points, axis[None])
            for node in scalar.dual_basis()
            for axis in np.eye(2)
        ]
        labels = [
            (sequence.flag, tuple(2 * count + c for count in sequence.counts))
            for sequence in scalar.sequences
            for c in range(2)
        ]
        (values,) = scalar.derivatives(0).values()
        identity = sparse.csr_array(np.eye(2).reshape(4, 1))
        basis = RationalFunctions(2, sparse.kron(values.coefficients, identity, format="csr"), values.exponents)
        super().__init__(BlowupDualSet(nodes, ref_el, labels, oriented=False), basis, degree, 1, "contravariant piola")
