"""The geometry, the connection and the uncertainty of a CAD model's cells."""

from dataclasses import replace

import numpy as np

from ...surface.connection import BY_SHAPE, Spread
from ...surface.geometry import Mapped
from ...surface.shapes import GEOMETRY_DEGREE
from ...surface.surface import Surface
from ...surface.uncertainty import Probed

EXTRA_DEGREE = 2
"""The cells are coarse, and the corners keep their defects, so errors in the cells' angles count to first order."""


def cad_surface(checked: Surface, cones: np.ndarray, misfits: np.ndarray) -> Surface:
    """Add to the checked cells of a CAD model what the model knows.

    :arg checked: the surface of the cells as they are.
    :arg cones: the source's numbers of the vertices that keep their angle defects.
    :arg misfits: for each of the source's faces, the share of its metric by which it may miss the model.
    """
    cells = checked.triangulation
    geometry = checked.geometry
    if isinstance(geometry, Mapped):
        exact = geometry.degree
        geometry = replace(
            geometry, degree=min(exact, GEOMETRY_DEGREE), extra_degree=EXTRA_DEGREE, highest_degree=exact
        )
    corners = np.flatnonzero(np.isin(cells.vertex_ids, cells.welded[cones]))
    connection = Spread(geometry, BY_SHAPE, corners=corners, true_creases=True, settled=True)
    return Surface.of(connection, Probed(misfits[cells.face_ids]), checked.notes)
