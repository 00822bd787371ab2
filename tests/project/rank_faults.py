"""On two ranks: prints how the memory grows over many solves, and what each rank sees of an error on one."""

import json
import resource
import sys

import firedrake as fd

import firedrake_blowup as fb
from firedrake_blowup import parallel

comm = fd.COMM_WORLD


class Unpicklable(ValueError):
    def __init__(self, first, second):
        super().__init__(f"{first} and {second}")


def seen(error):
    try:
        with parallel.shared_errors(comm):
            if comm.rank == 1:
                raise error
    except Exception as found:
        return comm.allgather(f"{isinstance(found, ValueError)} {found}")


def growth(solve, repeats):
    """The most megabytes that a rank gains in the second half of the solves, when the caches are full."""
    sizes = []
    for _ in range(2):
        for _ in range(repeats // 2):
            solve()
        sizes.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2 ** (20 if sys.platform == "darwin" else 10))
    return max(comm.allgather(sizes[1] - sizes[0]))


if sys.argv[1:] == ["alone"]:
    parallel.PATIENCE = 0.5
    with parallel.shared_errors(comm):
        if comm.rank == 1:
            raise MemoryError("no room on this rank")
        comm.barrier()

mesh = fb.builtin_mesh("sphere", 2)
square = fd.UnitSquareMesh(6, 6)
flow = fb.SurfaceFlow(square, boundary={"on_boundary": 0, 4: (1, 0)}, advection=False)
operator = fb.BochnerLaplacian(mesh, 1)
field = operator.eigenpairs(1).fields[0]
numbers = iter(range(1, 1000))
results = {
    "errors": [seen(MemoryError("full")), seen(Unpicklable("this", "that"))],
    "growth": {
        "eigenpairs": growth(lambda: fb.bochner_eigenpairs(mesh, 2, 1).fields, 20),
        "shifts": growth(lambda: operator.solve(field, next(numbers)), 100),
        "steps": growth(lambda: flow.step(1 / next(numbers)), 100),
    },
}
if comm.rank == 0:
    print(json.dumps(results))
