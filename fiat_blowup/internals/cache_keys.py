"""Keeping the kernels of one version of this package from being used by another.

Firedrake's disk cache knows a kernel by its form or expression, and an element there by its family and degree alone.
The tables and the default quadrature rules that are compiled into the kernel come from this package's source.
So a digest of that source joins the signature and the hash of every UFL element with a blow-up family.
"""

from __future__ import annotations

from functools import cache

from finat.ufl import FiniteElementBase

from ..families import FAMILIES
from ..versions import source_digest


@cache
def _versioned(description: str) -> str:
    is_ours = any(repr(family.name) in description for family in FAMILIES)
    return description + source_digest() if is_ours else description


def version_signatures() -> None:
    """Add the digest to what UFL signs a form with, and to the hash by which an interpolation knows its target."""
    source_digest()  # now, while the files are those that were imported
    FiniteElementBase._ufl_signature_data_ = lambda element: _versioned(repr(element))
    FiniteElementBase._ufl_hash_data_ = lambda element: _versioned(repr(element))
