"""What flat triangles in space stand for: a CAD part with its creases and tips, or samples of a smooth surface."""

from dataclasses import replace

import numpy as np

from ...surface.connection import Normals, Spread
from ...surface.surface import Surface
from .cad_mesh import signs_of_cad
from .shallow_creases import blunt_tips, shallow_creases


def interpreted(surface: Surface, crease_angle: float) -> Surface:
    """Give a checked surface the connection that its triangles suggest, unless its source has settled that.

    :arg surface: an unrefined surface.
    :arg crease_angle: in degrees. Edges that bend by more are creases.
    """
    geometry = surface.geometry
    if surface.connection.settled or not geometry.flat or surface.vertices is None:
        return replace(surface, connection=replace(surface.connection, crease_angle=crease_angle))
    folds = geometry.cells.folds
    if not (evidence := signs_of_cad(folds, crease_angle)):
        return replace(surface, connection=Spread(geometry, "no sign of a CAD mesh", crease_angle=crease_angle))
    limit = np.radians(crease_angle)
    shallow = shallow_creases(folds, limit)
    connection = Normals(
        geometry,
        f"a CAD mesh: {evidence}",
        crease_angle=crease_angle,
        shallow_creases=np.flatnonzero(shallow),
        corners=np.flatnonzero(blunt_tips(folds, shallow | (folds.bends > limit))),
        true_creases=True,
    )
    return replace(surface, connection=connection)
