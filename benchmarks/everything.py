"""Times each public function and command with no option, on a lumpy ring and on one with ten times the cells.

Each row has a process of its own, which first loads its kernels on a tiny ring. Times are CPU seconds.
"""

import json
import logging
import os
import subprocess
import sys
from argparse import ArgumentParser
from collections.abc import Callable
from contextlib import chdir
from functools import cached_property, partial
from itertools import permutations
from tempfile import TemporaryDirectory

import numpy as np
from bench import ONE_THREAD, print_table
from worker import timed

TINY = 300


def lumpy(u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, ...]:
    tube = 0.7 + 0.15 * np.sin(3 * u + v) + 0.1 * np.cos(2 * v)
    return (2 + tube * np.cos(v)) * np.cos(u), (1.6 + tube * np.cos(v)) * np.sin(u), tube * np.sin(v)


class Ring:
    """The inputs of one size: a jittered grid on the surface :func:`lumpy`. Each is made on first use."""

    def __init__(self, cells: int) -> None:
        self.n = n = round((cells / 4) ** 0.5)
        jitter = np.random.default_rng(0).uniform(-0.2, 0.2, (2, 2 * n, n))
        u, v = (np.indices((2 * n, n)) + jitter).reshape(2, -1) * np.pi / n * [[1], [2]]
        self.vertices = np.column_stack(lumpy(u, v))
        self.vectors = np.column_stack(lumpy(u + 1e-3, v + 1e-3 * np.sin(u))) - self.vertices
        a = np.arange(2 * n * n).reshape(2 * n, n)
        b, c, d = np.roll(a, -1, 0), np.roll(a, (-1, -1), (0, 1)), np.roll(a, -1, 1)
        self.faces = np.concatenate([np.stack(corners, -1).reshape(-1, 3) for corners in ((a, b, c), (a, c, d))])
        corners = self.vertices[self.faces]
        self.lengths = np.linalg.norm(corners[:, [1, 2, 0]] - corners[:, [2, 0, 1]], axis=2)
        with open("ring.obj", "w") as file:
            np.savetxt(file, self.vertices, "v %.8g %.8g %.8g")
            np.savetxt(file, self.faces + 1, "f %d %d %d")
        np.save("vectors.npy", self.vectors)

    @cached_property
    def solid(self) -> tuple[np.ndarray, np.ndarray]:
        """A cube of about as many tetrahedra."""
        n = round((len(self.faces) / 6) ** (1 / 3))
        paths = [np.cumsum([0, *steps]) for steps in permutations([1, n + 1, (n + 1) ** 2])]
        origins = np.arange((n + 1) ** 3).reshape([n + 1] * 3)[:n, :n, :n]
        return np.indices([n + 1] * 3).reshape(3, -1).T / n, (origins.reshape(-1, 1, 1) + paths).reshape(-1, 4)


def calls(ring: Ring) -> dict[str, Callable[[], Callable]]:
    """For each row, what prepares its call."""
    import firedrake as fd

    import firedrake_blowup as fb

    def mesh():
        return fb.surface_mesh(ring.vertices, ring.faces)

    def field():
        return fb.field_from_arrays(mesh(), ring.vectors)

    def on_mesh(function, *arguments):
        return lambda: partial(function, mesh(), *arguments)

    def on_field(function, *arguments):
        return lambda: partial(function, field(), *arguments)

    def tensor():
        u = field()
        return fd.Function(fd.FunctionSpace(u.function_space().mesh(), "bQ", 1)).interpolate(fd.outer(u, u))

    def flow(mesh):
        x, y, z = fd.SpatialCoordinate(mesh)
        return fb.SurfaceFlow(mesh, force=fd.as_vector([-y * z, x * z, 0]) / 10)

    def riemann(mesh):
        x = fd.SpatialCoordinate(mesh)
        return fb.riemann_curvature(mesh, metric=(1 + fd.dot(x, x)) * fd.Identity(3)).lift_scalar()

    def ring_distance(x, y, z):
        return (np.sqrt(x * x + 1.5 * y * y) - 2) ** 2 + z * z - 0.5

    turn = 0, 2 * np.pi
    return {
        "load_surface": lambda: partial(fb.load_surface, "ring.obj"),
        "surface_mesh": lambda: mesh,
        "intrinsic_mesh": lambda: partial(fb.intrinsic_mesh, ring.faces, ring.lengths),
        "parametric_mesh": lambda: partial(fb.parametric_mesh, lumpy, turn, turn, (2 * ring.n, ring.n)),
        "level_set_mesh": lambda: partial(fb.level_set_mesh, ring_distance, 3, max(3 * ring.n // 2, 16)),
        "volume_mesh": lambda: partial(fb.volume_mesh, *ring.solid),
        "graded_mesh": on_mesh(fb.graded_mesh),
        "surface_hierarchy": on_mesh(fb.surface_hierarchy, 1),
        "bochner_eigenpairs": on_mesh(fb.bochner_eigenpairs, 12),
        "Spectrum.shape_gradients": lambda: fb.bochner_eigenpairs(mesh(), 12, 1).shape_gradients,
        "killing_fields": on_mesh(fb.killing_fields, 3),
        "smoothest_field": on_mesh(lambda mesh: fb.smoothest_field(fb.BochnerLaplacian(mesh))),
        "parallel_transport": on_mesh(lambda m: fb.parallel_transport(fb.BochnerLaplacian(m), (0, 1, 0), faces=0)),
        "Connection": on_mesh(fb.Connection),
        "gauss_curvature": on_mesh(lambda mesh: fb.gauss_curvature(mesh).lift()),
        "riemann_curvature": lambda: partial(riemann, fb.volume_mesh(*ring.solid)),
        "BlowupComplex.harmonic_forms": on_mesh(lambda mesh: fb.BlowupComplex(mesh).harmonic_forms(1)),
        "SurfaceFlow.solve": on_mesh(lambda mesh: flow(mesh).solve()),
        "SurfaceFlow.step": on_mesh(lambda mesh: flow(mesh).step(0.1)),
        "nematic_defects": lambda: partial(fb.nematic_defects, tensor()),
        "field_from_arrays": on_mesh(fb.field_from_arrays, ring.vectors),
        "field_arrays": on_field(fb.field_arrays),
        "smooth_field": on_field(fb.smooth_field, 0.3),
        "helmholtz_decomposition": on_field(fb.helmholtz_decomposition),
        "write_fields": on_field(lambda u: fb.write_fields([u], "field.vtu")),
        "plot_fields": on_field(lambda u: fb.plot_fields([u], "field.png")),
    }


COMMANDS = {
    "blowup info": [],
    "blowup eigs": [],
    "blowup field": [],
    "blowup cohomology": [],
    "blowup decompose": ["--vectors", "vectors.npy"],
}


def measure(name: str, cells: int) -> dict:
    """The CPU seconds of one row at one size, and the peak memory of its process so far."""
    ring = Ring(cells)
    if name not in COMMANDS:
        logging.getLogger("firedrake_blowup").setLevel(logging.ERROR)
        call = calls(ring)[name]()
        return timed(lambda: (call(), {})[1])
    process = subprocess.Popen([*name.split(), "ring.obj", *COMMANDS[name]], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, name
    return {"cpu": usage.ru_utime + usage.ru_stime, "memory": usage.ru_maxrss / 1e6}


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help="such as killing_fields or 'blowup eigs' (default: all)")
    parser.add_argument("--cells", type=int, default=3000, help="of the smaller ring (default: 3000)")
    parser.add_argument("--json", action="store_true", help="measure one row in this process")
    arguments = parser.parse_args()
    sizes = arguments.cells, 10 * arguments.cells
    script = [sys.executable, os.path.abspath(__file__), "--json", "--cells", str(arguments.cells)]
    with TemporaryDirectory() as folder, chdir(folder):
        if arguments.json:
            print(json.dumps([measure(arguments.rows[0], cells) for cells in (TINY, *sizes)][1:]))
            return
        rows = []
        for name in arguments.rows or [*calls(Ring(TINY)), *COMMANDS]:
            printed = subprocess.check_output([*script, name], env=os.environ | ONE_THREAD)
            small, large = json.loads(printed.splitlines()[0])  # PETSc adds lines on options that it does not know
            costs = (f"{run['cpu']:.2g} s, {run['memory']:.1f} GB" for run in (small, large))
            rows.append((f"`{name}`", *costs, f"{large['cpu'] / small['cpu']:.1f}"))
            print(" ", *rows[-1], file=sys.stderr, flush=True)
    print_table(("Call", *(f"{cells:,} cells" for cells in sizes), "Ratio of times"), rows)


if __name__ == "__main__":
    main()
