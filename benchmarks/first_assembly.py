"""The CPU seconds of a first assembly on flat tetrahedra, with empty kernel caches and the C compiler included."""

import os
import tempfile

with tempfile.TemporaryDirectory() as caches:
    for variable in ("PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR", "XDG_CACHE_HOME"):
        os.environ[variable] = os.path.join(caches, variable)
    import firedrake as fd

    import firedrake_blowup  # noqa: F401

    mesh = fd.UnitCubeMesh(2, 2, 2)

    def seconds(family: str, degree: int, d) -> str:
        start = sum(os.times()[:4])
        V = fd.FunctionSpace(mesh, fd.BrokenElement(fd.FiniteElement(family, mesh.ufl_cell(), degree)))
        fd.assemble(fd.inner(d(fd.TrialFunction(V)), d(fd.TestFunction(V))) * fd.dx)
        return f"{sum(os.times()[:4]) - start:.1f}"

    print("| Mass, stiffness | Degree 1 | Degree 2 | Degree 3 |\n|---|---|---|---|")
    for family, d in (("bP", fd.grad), ("bN1curl", fd.curl), ("bN1div", fd.div)):
        cells = (f"{seconds(family, degree, lambda u: u)}, {seconds(family, degree, d)}" for degree in (1, 2, 3))
        print(f"| `{family}` |", " | ".join(cells), "|", flush=True)
