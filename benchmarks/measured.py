"""Times the calls for measured fields, many modes and many parts, in CPU seconds on one core.

Usage: python benchmarks/measured.py calls CELLS... | split CELLS | modes FILE | parts
"""

import resource
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from bench import print_table
from with_blowup import potpourri

import firedrake_blowup as fb

ROWS: list[tuple[str, str, str]] = []


def timed(name: str, work: Callable, *arguments: Any, **options: Any) -> Any:
    """Call ``work``, and add a row with its time and the peak memory so far."""
    start = time.process_time()
    result = work(*arguments, **options)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    ROWS.append((name, f"{time.process_time() - start:.3g} s", f"{peak:.2f} GB"))
    return result


def torus_with_a_coast(cells: int) -> tuple[Any, np.ndarray, np.ndarray]:
    """About so many cells, with a handle and a hole; and noisy vectors with gaps on its vertices and faces."""
    n = round((cells / 4) ** 0.5)
    u, v = np.meshgrid(np.arange(2 * n) * np.pi / n, np.arange(n) * 2 * np.pi / n, indexing="ij")
    x = np.stack([(2 + np.cos(v)) * np.cos(u), (2 + np.cos(v)) * np.sin(u), np.sin(v)], axis=-1).reshape(-1, 3)
    a = np.arange(2 * n * n).reshape(2 * n, n)
    b, c, d = np.roll(a, -1, 0), np.roll(a, (-1, -1), (0, 1)), np.roll(a, -1, 1)
    faces = np.concatenate([np.stack(corners, axis=-1).reshape(-1, 3) for corners in ((a, b, c), (a, c, d))])
    faces = faces[x[faces, 0].min(axis=1) < 2.9]

    def measured(places: np.ndarray) -> np.ndarray:
        random = np.random.default_rng(0)
        vectors = np.cross((0, 0, 1), places) * random.normal(1, 0.2, (len(places), 1))
        return np.where((random.random((len(places), 1)) < 0.1) | (places[:, 1:2] > 2.7), np.nan, vectors)

    return fb.surface_mesh(x, faces), measured(x), measured(x[faces].mean(axis=1))


def calls(cells: int, all_calls: bool = True) -> None:
    mesh, at_vertices, on_faces = torus_with_a_coast(cells)
    size = f", {mesh.num_cells():,} cells"
    u = timed("`field_from_arrays`, vertices" + size, fb.field_from_arrays, mesh, at_vertices)
    timed("`helmholtz_decomposition`" + size, fb.helmholtz_decomposition, u)
    if all_calls:
        timed("`field_from_arrays`, faces" + size, fb.field_from_arrays, mesh, face_vectors=on_faces)
        timed("`field_arrays`" + size, fb.field_arrays, u)
        timed("`smooth_field`" + size, fb.smooth_field, u, 0.2)
        timed("`to_scipy`, with the assembly" + size, lambda: fb.BochnerLaplacian(mesh, 1).to_scipy())
        spectrum = timed("100 modes" + size, lambda: fb.BochnerLaplacian(mesh, 1).eigenpairs(100))
        timed("`coefficients`, first call" + size, spectrum.coefficients, u)
        timed("`combine`" + size, spectrum.combine, timed("`coefficients`" + size, spectrum.coefficients, u))


def modes(path: str) -> None:
    mesh = fb.load_surface(path)
    for count in (100, 1000):
        spectrum = timed(f"{count:,} modes", fb.bochner_eigenpairs, mesh, count, degree=1)
    timed("their `fields`", getattr, spectrum, "fields")
    del spectrum
    for count in (100, 1000):
        timed(f"{count:,} modes with no option", fb.bochner_eigenpairs, mesh, count)
    surface = fb.surface_of(mesh)
    assert surface is not None and surface.vertices is not None
    timed("1,000 modes by potpourri3d", potpourri, {"count": 1000}, surface.vertices, surface.faces)


def parts() -> None:
    sphere = fb.surface_of(fb.builtin_mesh("sphere", 3))
    assert sphere is not None and sphere.vertices is not None
    faces = np.vstack([sphere.faces + i * len(sphere.vertices) for i in range(40)])
    for step in (1e-3, 0):
        mesh = fb.surface_mesh(np.vstack([(1 + step * i) * sphere.vertices + 3 * i for i in range(40)]), faces)
        timed(f"12 modes of 40 spheres, radii {step:.1%} apart", fb.bochner_eigenpairs, mesh, 12, degree=1)
    mesh = torus_with_a_coast(len(faces) + 1000)[0]
    timed(f"12 modes of one surface, {mesh.num_cells():,} cells", fb.bochner_eigenpairs, mesh, 12, degree=1)


if __name__ == "__main__":
    study, *words = sys.argv[1:] or [""]
    if study not in ("calls", "split", "modes", "parts"):
        sys.exit(__doc__)
    calls(400)  # which loads the kernels
    ROWS.clear()
    if study == "parts":
        parts()
    for word in words:
        modes(word) if study == "modes" else calls(int(word), all_calls=study == "calls")
    print_table(("Work", "Time", "Peak memory so far"), ROWS)
