"""The product of a sparse complex matrix with a block of vectors, in one pass over the matrix.

A real build of PETSc stores each complex entry as four numbers, and keeps the vectors of a block apart in memory.
"""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.sparse import csr_array

from .internals import compiled

_SOURCE = """
#include <stdint.h>

#define WIDTH 12   /* the most vectors whose sums fit in the registers */
#define AHEAD 6000 /* rows of x to fetch early: more than the band of most meshes, and less than the cache */
#define INLINE static inline __attribute__((always_inline))

typedef double quad __attribute__((vector_size(32), aligned(8)));

/* A row's entries in vectors v and v + 1, or in v alone if it is the last. */
INLINE quad load(const double *row, int v, int width)
{
    return v + 1 < width ? *(const quad *)(row + 2 * v) : (quad){row[2 * v], row[2 * v + 1]};
}

INLINE void pass(
    int width, int64_t stride, int64_t rows, int64_t size, const int32_t *starts, const int32_t *columns,
    const double *entries, const double *x, double factor, const double *base, const double *weights, double *out)
{
    const double slope = rows ? (double)size / rows : 0;
    for (int64_t i = 0; i < rows; i++) {
        const int64_t ahead = (int64_t)(i * slope) + AHEAD;
        if (ahead < size)
            for (int v = 0; v < width; v += 4) __builtin_prefetch(x + stride * ahead + 2 * v, 0, 2);
        quad real[WIDTH / 2] = {0}, imag[WIDTH / 2] = {0};
#pragma GCC unroll 2
        for (int64_t j = starts[i]; j < starts[i + 1]; j++) {
#pragma GCC unroll 8
            for (int v = 0; v < width; v += 2) {
                const quad z = load(x + stride * columns[j], v, width);
                real[v / 2] += entries[2 * j] * z;
                imag[v / 2] += entries[2 * j + 1] * z;
            }
        }
#pragma GCC unroll 8
        for (int v = 0; v < width; v += 2) {
            const quad t = imag[v / 2];
            quad z = factor * (real[v / 2] + (quad){-t[1], t[0], -t[3], t[2]});
            if (base) z += load(weights, v, width) * load(base + stride * i, v, width);
            double *to = out + stride * i + 2 * v;
            if (v + 1 < width) *(quad *)to = z;
            else to[0] = z[0], to[1] = z[1];
        }
    }
}

void product(
    int64_t vectors, int64_t rows, int64_t size, const int32_t *starts, const int32_t *columns,
    const double *entries, const double *x, double factor, const double *base, const double *weights, double *out)
{
    for (int64_t v = 0; v < vectors; v += WIDTH) {
        /* A copy of the pass for each width, so that its loops over the vectors are unrolled. */
#pragma GCC unroll 16
        for (int width = 1; width <= WIDTH; width++)
            if (width == (vectors - v < WIDTH ? vectors - v : WIDTH))
                pass(width, 2 * vectors, rows, size, starts, columns, entries,
                     x + 2 * v, factor, base ? base + 2 * v : 0, weights + 2 * v, out + 2 * v);
    }
}
"""


@cache
def _kernel() -> Callable[..., None]:
    product, array = compiled(_SOURCE).product, ctypes.c_void_p
    product.argtypes = *[ctypes.c_int64] * 3, *[array] * 4, ctypes.c_double, *[array] * 3
    product.restype = None
    return product


def sparse_product(
    matrix: csr_array,
    x: np.ndarray,
    out: np.ndarray,
    base: np.ndarray | None = None,
    factor: float = 1,
    weights: np.ndarray | float = 1,
) -> None:
    """Fill ``out`` with ``weights * base + factor * matrix @ x``. ``base`` may be ``out``, but x may not."""
    (rows, size), width = matrix.shape, x.shape[1]
    for block, length in ((x, size), (out, rows), (out if base is None else base, rows)):
        if not (block.flags.c_contiguous and block.dtype == complex and block.shape == (length, width)):
            raise ValueError(f"expected a contiguous complex array of shape {length, width}, not {block.shape}")
    if matrix.nnz >= 2**31:
        raise MemoryError("a rank holds too many entries of the matrix for 32-bit indices: run on more ranks")
    indices = (np.ascontiguousarray(array, np.int32) for array in (matrix.indptr, matrix.indices))
    arrays = [
        *indices,
        np.ascontiguousarray(matrix.data, complex),
        x,
        base,
        np.full(width, weights, float).repeat(2),
        out,
    ]
    addresses = [None if array is None else array.ctypes.data for array in arrays]
    _kernel()(width, rows, size, *addresses[:4], factor, *addresses[4:])
