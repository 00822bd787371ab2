"""The C code of kernels with blow-up elements: loops in their intended order, and large tables as blocks of bytes.

Loopy hashes and prints a table number by number in Python, and the C compiler parses each again. For the
tables of a tetrahedron that is nearly all of the time that a form takes to compile. Loopy also makes a table a local
variable, which the kernel may then copy for each cell.
"""

from __future__ import annotations

import hashlib
from functools import wraps
from typing import Any

import numpy as np
from gem.impero import For
from gem.node import traversal

from ..point_sets import INDEX_NAME

LARGE = 24  # entries. Smaller tables are mostly the geometry's, whose zeros are worth showing to the compiler
CALLED_BY_PYOP2 = ("form", "expression_kernel", "subkernel")
"""How the kernels of assembly, interpolation and Slate are named. Those of ``PatchPC`` and others are generated with
no wrapper around them, and loopy would then turn each embedded table into an argument."""
NO_SCHEDULING = '#if __GNUC__ >= 12\n#pragma GCC optimize("no-schedule-insns2")\n#endif'
"""On unrolled loops gcc spends four fifths of its time in ordering instructions, which the processor does anyway.
From release 12 on, the pragma leaves all other options as they are."""


def tune_kernels(tsfc_kernels: Any) -> None:
    """Make TSFC's module ``firedrake_loopy`` tune the kernels that have blow-up elements."""
    ordinary = tsfc_kernels.generate_loopy

    @wraps(ordinary)
    def generate_loopy(impero_c: Any, *arguments: Any, **options: Any) -> tuple:
        program, event = ordinary(impero_c, *arguments, **options)
        kernel = program.default_entrypoint
        blown_up = any(isinstance(node, For) and node.index.name == INDEX_NAME for node in traversal([impero_c.tree]))
        if blown_up and kernel.name.startswith(CALLED_BY_PYOP2):
            program = program.with_kernel(_embedded(_ordered(kernel)))
        return program, event

    tsfc_kernels.generate_loopy = generate_loopy


def _ordered(kernel: Any) -> Any:
    """The kernel with the nesting of loops that TSFC asked for. Loopy forgets that, and nests them by their names."""
    names = [name for domain in kernel.domains for name in domain.get_var_dict()]  # an outer loop is made first
    nests = {tuple(sorted(instruction.within_inames, key=names.index)) for instruction in kernel.instructions}
    return kernel.copy(loop_priority=frozenset(nest for nest in nests if len(nest) > 1))


def _embedded(kernel: Any) -> Any:
    """The kernel with each large table defined in its preamble, and known to loopy only by name and shape."""
    import loopy  # which comes with TSFC, and not with FIAT
    from loopy.symbolic import SubstitutionMapper
    from pymbolic import var
    from pymbolic.mapper.substitutor import make_subst_func

    temporaries = dict(kernel.temporary_variables)
    preambles = [*kernel.preambles, ("50_no_scheduling", NO_SCHEDULING)]
    names = {}
    for old, table in kernel.temporary_variables.items():
        values = table.initializer
        if values is not None and values.size >= LARGE and values.dtype == np.float64:
            data = values.tobytes(order="C")
            name = "table_" + hashlib.sha256(repr(values.shape).encode() + data).hexdigest()[:24]
            del temporaries[old]
            names[old] = var(name)
            temporaries[name] = table.copy(name=name, initializer=None, address_space=loopy.AddressSpace.GLOBAL)
            preambles.append((f"50_{name}", _definition(name, data)))
    if not names:
        return kernel
    rename = SubstitutionMapper(make_subst_func(names))
    instructions = [instruction.with_transformed_expressions(rename) for instruction in kernel.instructions]
    silenced = [*kernel.silenced_warnings, *(f"read_no_write({name})" for name in names.values())]
    return kernel.copy(
        instructions=instructions,
        temporary_variables=temporaries,
        preambles=tuple(preambles),
        silenced_warnings=frozenset(silenced),
    )


def _definition(name: str, data: bytes) -> str:
    """C code that defines an array of doubles by a string of its bytes."""
    text = "\\x" + data.hex(" ").replace(" ", "\\x")
    return (
        f"static const union {{ char bytes[{len(data) + 1}]; double values[{len(data) // 8}]; }} "
        f'{name}_data = {{"{text}"}};\n#define {name} {name}_data.values'
    )
