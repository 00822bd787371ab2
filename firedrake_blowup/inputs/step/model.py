"""The boundary representation in a STEP file: faces, the curves that bound them, and their points.

OpenCASCADE reads the file, through Gmsh, in a child process. So it cannot crash the caller or print to the caller's
stdout, and a Gmsh session of the caller's is neither used nor changed.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ...errors import SurfaceError
from ...scratch import scratch_folder
from ..files.child import Child, child_process
from ..files.extras import require
from ..files.text import decode
from .text import checked_contents

SEWING = 1e-6
"""Open curves are sewn if they are within this share of the model's diagonal, as the seams of a mesh are welded."""
_COMPLAINT = re.compile(r"\*+ *ERR \w+ *: *([^\n\x1b*]*)")
"""How OpenCASCADE reports, on stdout alone, an entity that it could not parse."""


class CadModel:
    """A model in millimetres, whose faces, curves and vertices are known by their tags. :func:`cad_model` makes one."""

    faces: dict[int, list[int]]
    """The curves around each face. A seam, along which a face meets itself, is listed twice."""
    curves: dict[int, tuple[np.ndarray, list[int]]]
    """The interval of each curve's parameter t, and the vertices at its two ends."""
    vertices: dict[int, np.ndarray]
    """The position of each vertex."""
    closed: bool
    """Whether the file says that the surface has no boundary."""
    sewn: int
    """The number of open curves that were joined to another."""

    def __init__(self, kernel: Child, closed: bool, sewn: int) -> None:
        self._kernel = kernel
        self.sewn = sewn
        self.faces, self.curves, self.vertices = kernel.call("topology")
        self.closed = closed

    def on_curve(self, tag: int, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points of a curve at the parameters ``t``, and their derivatives. Shapes (..., 3)."""
        points, derivatives = self._kernel.call("on_curve", tag, t.ravel())
        return points.reshape(*t.shape, 3), derivatives.reshape(*t.shape, 3)

    def on_face(self, tag: int, uv: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points of a face at ``uv`` (..., 2), and their derivatives. Shapes (..., 3) and (..., 2, 3)."""
        points, derivatives = self._kernel.call("on_face", tag, uv.ravel())
        return points.reshape(*uv.shape[:-1], 3), derivatives.reshape(*uv.shape, 3)

    def curve_in_face(self, tag: int, t: np.ndarray, face: int, side: int) -> np.ndarray:
        """A face's parameters (..., 2) at the points ``t`` of one of its curves. A seam has the sides 0 and 1."""
        return self._kernel.call("curve_in_face", tag, t.ravel(), face, side).reshape(*t.shape, 2)

    def normal(self, tag: int, uv: np.ndarray) -> np.ndarray:
        """The unit normal of a face at one point ``uv``. On a solid it points outwards."""
        return self._kernel.call("normal", tag, uv)

    def area(self, tag: int) -> float:
        """The area of a face, by OpenCASCADE's quadrature."""
        return self._kernel.call("area", tag)


@contextmanager
def cad_model(data: bytes, sew: bool = False) -> Iterator[CadModel]:
    """Open the contents of a STEP file.

    :arg data: the file's bytes, in any encoding that :func:`decode` knows.
    :arg sew: join faces along open curves that coincide.
    :raises SurfaceError: if the file is damaged or has no faces, or if Gmsh is missing or cannot be loaded.
    """
    text = decode(data)
    contents = checked_contents(text)
    require("step", "STEP")
    with (
        child_process(Path(__file__).with_name("step_process.py"), "OpenCASCADE") as kernel,
        scratch_folder() as folder,
    ):
        path = folder / "model.step"
        path.write_bytes(text.encode("ascii", errors="replace"))
        try:
            kernel.call("load", str(path))
        finally:  # a complaint says more than the failure that follows from it
            if complaint := _COMPLAINT.search(kernel.output()):
                raise SurfaceError(f"the file is damaged: OpenCASCADE reports {complaint[1].strip()!r}") from None
        model = CadModel(kernel, contents.closed, kernel.call("sew", SEWING, str(path)) if sew else 0)
        if len(model.faces) < contents.faces:
            raise SurfaceError(
                f"the file is damaged: of its {contents.faces} faces, OpenCASCADE could build only {len(model.faces)}"
            )
        if not model.faces:
            raise SurfaceError("the model has no faces")
        yield model
