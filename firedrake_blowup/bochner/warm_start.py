"""The eigenfields of one degree, interpolated to another as a start for the direct solver."""

import numpy as np

from .cell_integrals import interpolation
from .element_matrices import CellMatrices
from .spectrum import Spectrum


def interpolated_fields(start: Spectrum, cells: CellMatrices, free: np.ndarray) -> np.ndarray:
    """Interpolate the fields of a spectrum, with its guard vectors, into the space of some cell matrices.

    :arg start: a spectrum on the same triangles, of any degree.
    :arg free: which of the owned coefficients of the new space are unknowns.
    :returns: a complex block on those unknowns. On an oriented surface it leaves out the quarter turns.
    :raises ValueError: if the triangles differ.
    """
    source = start.operator.space
    space = cells.space
    if space.comm.allreduce(not np.array_equal(source.geometry.vertices.numbers, space.geometry.vertices.numbers)):
        raise ValueError("start must be a spectrum on the same triangles, of any degree")
    transfer = interpolation(source.degree, space.degree)  # (old nodes, new nodes)
    # An enriched shape function is a polynomial one times a factor, which is taken out for the interpolation.
    old_factors = 1 if start.operator.cells.factors is None else start.operator.cells.factors
    new_factors = 1 if cells.factors is None else cells.factors
    shares = 1 / space.slots.reduce(1)  # the cells that share a node nearly agree there

    vectors = start.start_vectors()
    block = np.empty((np.count_nonzero(free) // 2, len(vectors)), dtype=complex)
    for column, vector in zip(block.T, vectors):
        on_cells = source.cell_values(start.operator.extend(vector)) / old_factors @ transfer * new_factors
        column[:] = (shares * space.load(on_cells))[free].view(complex)
    return block
