"""The time and the memory of repair and of the reading, for each triangle, at three sizes. Both should stay level."""

import time
import tracemalloc

import numpy as np
from round_trip_shapes import SHAPES, Arrays, isosurface

from firedrake_blowup.inputs.files import Polygons
from firedrake_blowup.inputs.repair.checking import checked_surface
from firedrake_blowup.inputs.tessellation.reading import interpreted


def damaged(cells: int) -> Arrays:
    """A torus in loose triangles, of which one in fifty is repeated, one has a fin, and one a T-junction."""
    vertices, faces = isosurface(SHAPES["torus"], cells)
    corners = vertices[faces].astype(float)
    a, b, c = np.moveaxis(corners[::50], 1, 0)
    halves = np.vstack([np.stack([a, (a + b) / 2, c], axis=1), np.stack([(a + b) / 2, b, c], axis=1)])
    a, b, c = np.moveaxis(corners[25::50], 1, 0)
    fins = np.stack([a, b, c + np.linalg.norm(a - b, axis=1, keepdims=True) * (0.3, 0.4, 0.5)], axis=1)
    points = np.vstack([np.delete(corners, np.s_[::50], axis=0), halves, fins, corners[10::50]]).reshape(-1, 3)
    return points, np.arange(len(points)).reshape(-1, 3)


INPUTS = {
    "clean": lambda cells: isosurface(SHAPES["torus"], cells),
    "damaged": damaged,
    "ragged creases": lambda cells: isosurface(SHAPES["can"], cells),
    "mask": lambda cells: isosurface(SHAPES["can"], cells, binary=True),
}

if __name__ == "__main__":
    print(
        "| Input | Triangles | Repair, microseconds each | Reading | Peak of NumPy's bytes each |\n" + "|---" * 5 + "|"
    )
    for name, make in INPUTS.items():
        for size in 2_000, 20_000, 200_000:
            polygons = Polygons.from_triangles(*make(size))
            tracemalloc.start()
            times = [time.process_time()]
            surface = checked_surface(polygons, repair=True)
            times.append(time.process_time())
            interpreted(surface, 40, repair=True)
            times.append(time.process_time())
            count, peak = len(polygons.sizes), tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            repair, reading = 1e6 * np.diff(times) / count
            print(f"| {name} | {count:,} | {repair:.0f} | {reading:.0f} | {peak / count:.0f} |", flush=True)
