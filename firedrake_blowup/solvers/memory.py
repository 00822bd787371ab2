"""The memory that a job will need, by formulas fitted to measured runs, against what its processes may have."""

import ctypes
import errno
import os
import re
import resource
from collections.abc import Iterator
from functools import cache
from math import inf, log2
from pathlib import Path

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy.linalg.blas import dgemm

from ..parallel import free_unused

SURELY = 0.7
"""A job is refused if even this share of its estimate cannot fit."""
SAFELY = 0.8
"""A solver is taken to fit if its estimate is below this share of the memory."""
BUFFERS = 190e6
"""The address space that the BLAS libraries take on their first use. They cannot recover if it is not there."""
SURFACE_BYTES = 750
"""The bytes for each triangle of a surface, while it is checked and measured."""
MANY = 150
"""With more eigenpairs, keeping one basis orthogonal costs more than the further factorisations of slicing."""
OUT_OF_MEMORY = "the job ran out of memory: lower the degree, the count or the number of triangles"
CGROUPS = Path("/sys/fs/cgroup")
OWN_PROCESS = Path("/proc/self")

_FAILED_ALLOCATION = re.compile(
    r"out of memory|cannot allocate|(unable|failed) to allocate|insufficient memory|bad_alloc|failed to map segment"
    r"|allocation (failed|error)|can't start new thread|CHOLMOD.* status -2\b",
    re.IGNORECASE,
)
_PETSC_ERR_MEM = 55


class TooLarge(MemoryError):
    """A refusal from an estimate. Unlike a failed allocation, it is raised on every rank."""


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


@cache
def _container_limit() -> float:
    """The least limit of this process's control group and of those above it, in either version of their files."""
    places = [(CGROUPS, "memory.max"), (CGROUPS / "memory", "memory.limit_in_bytes")]
    groups = [Path("."), *(Path(line.split(":/", 1)[-1]) for line in _text(OWN_PROCESS / "cgroup").splitlines())]
    folders = {folder for group in groups for folder in (group, *group.parents)}
    limits = (_text(root / folder / name).strip() for root, name in places for folder in folders)
    return min((int(limit) for limit in limits if limit.isdigit()), default=inf)


def _process_room() -> float:
    """What is left under ``ulimit -v`` and ``ulimit -d``. The libraries alone take much address space."""
    used = dict(re.findall(r"(Vm\w+):\s*(\d+) kB", _text(OWN_PROCESS / "status")))
    room = inf
    for kind, name in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            room = min(room, max(limit - 1024 * int(used.get(name, 0)), 0))
    return room + BUFFERS * _claim_buffers.cache_info().currsize  # the estimates include those


@cache
def _claim_buffers() -> None:
    """OpenBLAS maps its buffer on first use, and retries for ever if it cannot. NumPy, SciPy and PETSc each do."""
    square = np.ones((256, 256))
    np.matmul(square, square)
    dgemm(1, square, square)
    dense = PETSc.Mat().createDense(square.shape, array=square, comm=MPI.COMM_SELF)
    dense.matMult(dense)


def available(comm: MPI.Comm) -> float:
    """The bytes that the ranks may use, summed over their machines. Collective."""
    shared = min(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), _container_limit())
    machines, rooms = zip(*comm.allgather(((MPI.Get_processor_name(), shared), _process_room())))
    return min(sum(dict(machines).values()), comm.size * min(rooms))


def estimates(cells: int, degree: int, count: int) -> dict[str, float]:
    """Estimate the bytes that ``count`` eigenpairs of tangent fields need, for the direct and the iterative solver."""
    cells, degree = int(cells), int(degree)
    nodes = 6 * degree + (degree - 1) * (degree - 2) // 2
    entries = cells * (2 * nodes) ** 2  # of the real cell matrices
    unknowns = cells * (2 * nodes - 3 * (degree + 1))
    count = min(int(count), unknowns)
    base = BUFFERS + 1200 * cells  # the mesh and the space
    factor = 60 * cells * (degree + 1) ** 2 * log2(cells + 1)  # of the Schur complement on the edges
    return {
        "direct": base + 12 * entries + factor + 8 * unknowns * (6.5 * min(count, MANY) + 2.5 * count + 90),
        "iterative": base + 24 * entries + 8 * unknowns * (3.5 * count + 8),
    }


def complex_bytes(dimension: int, degree: int) -> float:
    """The bytes for each triangle or tetrahedron, while the Betti numbers of its complex are found."""
    return 4200 * degree**1.5 if dimension == 2 else 22_000 * degree**2


def _gigabytes(size: float) -> str:
    return f"{size / 1e9:,.{1 if size >= 1e9 else 2}f} GB"


def check(needed: float, comm: MPI.Comm, advice: str) -> None:
    """Refuse a job that clearly cannot fit. Collective.

    :arg needed: its estimate, in bytes.
    :arg advice: what the user can do, for the message.
    :raises TooLarge: on every rank.
    """
    if SURELY * needed > (limit := available(comm)):
        raise TooLarge(
            f"this job needs about {_gigabytes(needed)} of memory, and there is {_gigabytes(limit)}: {advice}"
        )
    if BUFFERS < _process_room() < inf:
        _claim_buffers()


def fits(needed: float, comm: MPI.Comm) -> bool:
    """Whether an estimate in bytes fits with room to spare. Collective."""
    return needed < SAFELY * available(comm)


def check_memory(cells: int, degree: int, count: int, comm: MPI.Comm) -> None:
    """Refuse eigenpairs that no solver has room for."""
    advice = "lower the degree, the count or the number of triangles, or run on more machines"
    check(min(estimates(cells, degree, count).values()), comm, advice)


def check_dense(size: int, comm: MPI.Comm) -> None:
    """Refuse a dense eigenproblem of ``size`` unknowns that has no room. Each rank holds about eight such matrices."""
    check(64.0 * size**2 * comm.size, comm, "ask for a smaller share of the eigenvalues")


def causes(error: BaseException | None) -> Iterator[BaseException]:
    """An error, the one that it was raised from or during, and so on."""
    while error is not None:
        yield error
        error = error.__cause__ or (None if error.__suppress_context__ else error.__context__)


def is_failed_allocation(error: BaseException) -> bool:
    """Whether an error was caused by a lack of memory.

    Libraries report that in many ways, some only in the text of another error.
    The words of an error about the input are not read, as they may quote the user's file.
    """
    return any(
        isinstance(cause, MemoryError)
        or getattr(cause, "errno", None) == errno.ENOMEM
        or getattr(cause, "ierr", None) == _PETSC_ERR_MEM
        or (not isinstance(cause, ValueError | OSError) and _FAILED_ALLOCATION.search(str(cause)))
        for cause in causes(error)
    )


def release(comm: MPI.Comm) -> None:
    """Hand what has been dropped back to the system. Collective.

    PETSc would keep its objects on several ranks, and glibc the freed memory, though no large array can use it.
    """
    free_unused(comm)
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
