"""Gmsh's OpenCASCADE kernel, as functions for :func:`child_process`. Only its geometry is used, not its mesher."""

from collections import Counter
from typing import Any

import numpy as np

try:
    import gmsh
except OSError as error:
    raise ValueError(
        f"reading STEP needs Gmsh, which cannot be loaded: {error}. It needs the system's OpenGL and X11 libraries. "
        "On Debian or Ubuntu: apt install libglu1-mesa libgl1 libxrender1 libxcursor1 libxfixes3 libxext6 libxft2 "
        "libfontconfig1 libxinerama1 libx11-6 libgomp1"
    ) from None


def load(path: str) -> None:
    """Hand a file to the STEP reader alone. ``gmsh.open`` could take it for a script, and run it."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setString("Geometry.OCCTargetUnit", "MM")
    gmsh.model.occ.importShapes(path, highestDimOnly=False, format="step")
    gmsh.model.occ.synchronize()


def sew(share: float, path: str) -> int:
    """Join the faces along open curves that coincide to a share of the model's size. Return how many curves went.

    Sewing renumbers the model, so if it joins nothing, the file at ``path`` is loaded again.
    """
    model = gmsh.model
    uses = Counter(curve for face in model.getEntities(2) for curve in model.getAdjacencies(*face)[1])
    if 1 not in uses.values():
        return 0
    box = np.reshape(model.getBoundingBox(-1, -1), (2, 3))
    tolerance = share * np.linalg.norm(box[1] - box[0])
    if not any(count == 1 and model.occ.getMass(1, curve) > tolerance for curve, count in uses.items()):
        return 0  # a pole is a curve of no length
    model.occ.healShapes([], tolerance, False, False, False, sewFaces=True, makeSolids=False)
    model.occ.synchronize()
    if not (sewn := len(uses) - len({c for face in model.getEntities(2) for c in model.getAdjacencies(*face)[1]})):
        gmsh.finalize()
        load(path)
    return sewn


def topology() -> tuple[dict, dict, dict]:
    """The attributes ``faces``, ``curves`` and ``vertices`` of a ``CadModel``."""
    model = gmsh.model
    faces = {tag: model.getAdjacencies(2, tag)[1].tolist() for _, tag in model.getEntities(2)}
    curves: dict[int, Any] = {}
    vertices = {}
    for tag in sorted({tag for tags in faces.values() for tag in tags}):
        interval = np.ravel(model.getParametrizationBounds(1, tag))
        ends = model.getAdjacencies(1, tag)[1].tolist()
        if not ends:
            raise ValueError(f"curve {tag} has no vertices: the file is damaged")
        vertices.update({end: model.getValue(0, end, []) for end in ends})
        ends = [ends[0], ends[-1]]
        positions = np.array([vertices[end] for end in ends])
        points = model.getValue(1, tag, interval).reshape(2, 3)
        if np.linalg.norm(points - positions[::-1]) < np.linalg.norm(points - positions):
            ends.reverse()
        curves[tag] = interval, ends
    return faces, curves, vertices


def on_curve(tag: int, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return gmsh.model.getValue(1, tag, t), gmsh.model.getDerivative(1, tag, t)


def on_face(tag: int, uv: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return gmsh.model.getValue(2, tag, uv), gmsh.model.getDerivative(2, tag, uv)


def curve_in_face(tag: int, t: np.ndarray, face: int, side: int) -> np.ndarray:
    return gmsh.model.reparametrizeOnSurface(1, tag, t, face, side)


def normal(tag: int, uv: np.ndarray) -> np.ndarray:
    return gmsh.model.getNormal(tag, uv)


def area(tag: int) -> float:
    return gmsh.model.occ.getMass(2, tag)
