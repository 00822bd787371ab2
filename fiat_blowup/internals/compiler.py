"""Installing the hooks in TSFC. It brings in PETSc, so this is left to the import of ``firedrake_blowup``."""

from __future__ import annotations

from contextlib import suppress
from functools import cache
from types import ModuleType

from .c_code import tune_kernels
from .quadrature_hook import choose_quadrature

STACK = 96 << 20
"""Bytes. Kernels keep their work arrays on the stack, and the usual 8 MB are too few for a tetrahedron of degree 2."""


@cache
def extend_tsfc(tsfc: ModuleType) -> None:
    """Make the package ``tsfc`` compile forms with blow-up elements. Other forms compile as before."""
    choose_quadrature(tsfc.kernel_interface.common.KernelBuilderMixin)
    tune_kernels(tsfc.kernel_interface.firedrake_loopy)
    enlarge_stack()


def enlarge_stack() -> None:
    import resource  # like TSFC's runtime, and unlike the rest of this package, for Unix only

    soft, hard = resource.getrlimit(resource.RLIMIT_STACK)
    wanted = STACK if hard == resource.RLIM_INFINITY else min(STACK, hard)
    if soft != resource.RLIM_INFINITY and soft < wanted:
        with suppress(ValueError, OSError):  # macOS can refuse a limit below the hard one that it reports
            resource.setrlimit(resource.RLIMIT_STACK, (wanted, hard))
