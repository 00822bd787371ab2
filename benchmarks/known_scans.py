"""Scans whose truth is known: coarse meshes of subdivision surfaces, and decimations of fine scans.

The references are the project's own, on a much finer mesh of the same surface.
"""

from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
from known_surfaces import COUNT, TORUS, Arrays, Case, scan, spheroid
from scipy import sparse

import firedrake_blowup as fb
from firedrake_blowup.surface.connectivity import Connectivity
from firedrake_blowup.surface.refinement import QUARTERS

FINEST = 40_000
"""A subdivision surface is refined to at least this many triangles for its reference."""


def _smoothed(vertices: np.ndarray, edges: np.ndarray, limit: bool) -> np.ndarray:
    """Loop's rule for the old vertices of a closed mesh: for one step, or for infinitely many."""
    neighbours = sparse.coo_array((np.ones(edges.size), (edges.ravel(), edges[:, ::-1].ravel()))).tocsr()
    valences = neighbours.sum(axis=1)[:, None]
    pull = 5 / 8 - (3 / 8 + np.cos(2 * np.pi / valences) / 4) ** 2
    pull = pull / (pull + 3 / 8) if limit else pull
    return (1 - pull) * vertices + pull * (neighbours @ vertices) / valences


def loop_surface(control: Arrays, levels: int) -> Arrays:
    """Subdivide a closed mesh by Loop's scheme, and put the vertices on the limit surface."""
    vertices, faces = control
    for _ in range(levels):
        connectivity = Connectivity(faces)
        edges, sides = connectivity.edges, connectivity.side_edges
        middles = 3 / 8 * vertices[edges].sum(axis=1)
        np.add.at(middles, sides, vertices[faces] / 8)
        faces = np.hstack([faces, len(vertices) + sides])[:, QUARTERS].reshape(-1, 3)
        vertices = np.vstack([_smoothed(vertices, edges, False), middles])
    return _smoothed(vertices, Connectivity(faces).edges, True), faces


def decimated(mesh: Arrays, triangles: int) -> Arrays:
    """Collapse edges by VTK's quadric error, which leaves the vertices off the surface."""
    from vtkmodules.util.numpy_support import numpy_to_vtk, numpy_to_vtkIdTypeArray, vtk_to_numpy
    from vtkmodules.vtkCommonCore import vtkPoints
    from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkPolyData
    from vtkmodules.vtkFiltersCore import vtkQuadricDecimation

    vertices, faces = mesh
    points, cells, data, decimation = vtkPoints(), vtkCellArray(), vtkPolyData(), vtkQuadricDecimation()
    points.SetData(numpy_to_vtk(vertices, deep=True))
    cells.SetData(3, numpy_to_vtkIdTypeArray(faces.ravel().astype(np.int64), deep=True))
    data.SetPoints(points)
    data.SetPolys(cells)
    decimation.SetInputData(data)
    decimation.SetTargetReduction(1 - triangles / len(faces))
    decimation.Update()
    result = decimation.GetOutput()
    corners = vtk_to_numpy(result.GetPolys().GetConnectivityArray())
    return vtk_to_numpy(result.GetPoints().GetData()).astype(float), corners.reshape(-1, 3).copy()


def _discrete(mesh: Arrays) -> np.ndarray:
    """The spectrum of a fine mesh that is known to be smooth: with no repair, no narrow bump is read as a tip."""
    return fb.bochner_eigenpairs(fb.surface_mesh(*mesh, repair=False), COUNT, 2, "spread").eigenvalues


@cache
def _limit_spectrum(control: Callable[[], Arrays]) -> np.ndarray:
    """The spectrum of a limit surface, by Richardson's extrapolation from two levels, whose errors go as h^2."""
    mesh = control()
    levels = int(np.ceil(np.log(FINEST / len(mesh[1])) / np.log(4)))
    coarse, fine = (_discrete(loop_surface(mesh, level)) for level in (levels - 1, levels))
    return fine + (fine - coarse) / 3


def subdivided(control: Callable[[], Arrays], levels: int) -> Case:
    return Case(
        lambda: fb.surface_mesh(*loop_surface(control(), levels)), partial(_limit_spectrum, control), 3e-3, {}, None, 0
    )


def decimated_limit(control: Callable[[], Arrays], triangles: int) -> Case:
    def mesh() -> Arrays:
        levels = int(np.ceil(np.log(FINEST / len(control()[1])) / np.log(4)))
        return decimated(loop_surface(control(), levels), triangles)

    return Case(lambda: fb.surface_mesh(*mesh()), partial(_limit_spectrum, control), 3e-3, known_to=0)


def lumpy(profile: list, cells: int, depth: float) -> Callable[[], Arrays]:
    """A control mesh whose vertices are moved at random, by some edge lengths."""
    return cache(partial(scan, profile, cells, depth))


def of_file(path: Path) -> dict[str, Case]:
    """Cases of a user's closed scan: as the control mesh of a limit surface if it is small, and else decimated."""
    surface = fb.surface_of(fb.load_surface(path))
    mesh = surface.vertices, surface.faces
    if len(surface.faces) < FINEST:
        control = cache(lambda: mesh)
        return {f"subdivision: {path.stem}, level {level}": subdivided(control, level) for level in (0, 1)}
    exact = cache(partial(_discrete, mesh))
    return {
        f"decimation: {path.stem} to 1/{share}": Case(
            lambda share=share: fb.surface_mesh(*decimated(mesh, len(mesh[1]) // share)), exact, 3e-3, known_to=0
        )
        for share in (4, 16, 64)
    }


CONTROLS = {
    "potato": lumpy(spheroid(1.5), 160, 0.15),
    "pebble": lumpy(spheroid(0.6), 170, 0.12),
    "ring": lumpy(TORUS, 200, 0.12),
    "rough ring": lumpy(TORUS, 640, 0.25),
    "rock": lumpy(spheroid(1), 650, 0.3),
    "tuber": lumpy(spheroid(3), 700, 0.2),
}
"""Each surface is in one half of the corpus with all its meshes: the second, fourth and sixth are unseen."""
SCANS = {
    name: {
        **{f"subdivision: {name}, level {level}": subdivided(control, level) for level in (1, 2)},
        **{f"decimation: {name} to {size}": decimated_limit(control, size) for size in (1500, 6000)},
    }
    for name, control in CONTROLS.items()
}
CASES = {name: case for cases in SCANS.values() for name, case in cases.items()}
UNSEEN = {name for cases in list(SCANS.values())[1::2] for name in cases}
