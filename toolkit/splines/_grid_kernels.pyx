"""The two products with a matrix of tensor B-splines that is never stored."""

import numpy as np

from cython.parallel cimport prange, threadid
from libc.stdint cimport int32_t, int64_t


cdef extern from "_grid_kernels.h" nogil:
    enum:
        ROWS
        MAX_ORDER
        MAX_RANK

    ctypedef struct Plan:
        const double *points
        int64_t n_rows
        int order
        int64_t n_axes
        int64_t n_grids
        const int64_t *axes
        const int64_t *grids

    ctypedef struct Scratch:
        int32_t *cells
        double *weights

    void grid_product(int vectorise, int transposed, const Plan *plan, Scratch scratch,
                      int64_t start, int64_t stop, double *coefficients, double *values)

HIGHEST_ORDER = MAX_ORDER
HIGHEST_RANK = MAX_RANK


cdef void run_slab(bint vectorise, bint transposed, const Plan *plan, int32_t *cells,
                   double *weights, int64_t start, int64_t stop, const double *coefficients,
                   const double *values) noexcept nogil:
    cdef Scratch scratch
    scratch.cells = cells
    scratch.weights = weights
    grid_product(vectorise, transposed, plan, scratch, start, stop, <double *>coefficients,
                 <double *>values)


def product(const double[:, ::1] points, int order, const int64_t[:, ::1] axes,
            const int64_t[:, ::1] grids, const double[::1] vector, int64_t size,
            bint transposed, int n_threads, bint vectorise):
    """Return B @ vector, or B.T @ vector, for grids with `size` coefficients in all."""
    cdef int64_t n_rows = points.shape[1]
    if vector.shape[0] != (n_rows if transposed else size):
        raise ValueError("the vector's length does not match the matrix")
    if n_rows == 0 or grids.shape[0] == 0:
        return np.zeros(size if transposed else n_rows)

    cdef Plan plan = Plan(&points[0, 0], n_rows, order, axes.shape[0], grids.shape[0],
                          &axes[0, 0], &grids[0, 0])
    # The slabs depend on the problem alone, so every thread count adds in the same order.
    cdef int64_t n_blocks = (n_rows + ROWS - 1) // ROWS
    cdef int64_t n_slabs = max(1, min(n_blocks // 8, 64))
    if transposed:
        n_slabs = min(n_slabs, max(2, (1 << 22) // size))
    n_threads = max(1, min(n_threads, n_slabs))

    result = np.zeros((n_slabs, size)) if transposed else np.empty((1, n_rows))
    cdef double[:, ::1] out = result
    cdef int32_t[:, ::1] cells = np.empty((n_threads, axes.shape[0] * ROWS), np.int32)
    cdef double[:, ::1] weights = np.empty((n_threads, axes.shape[0] * ROWS * order))
    cdef int64_t slab
    for slab in prange(n_slabs, nogil=True, num_threads=n_threads, schedule="dynamic"):
        run_slab(vectorise, transposed, &plan, &cells[threadid(), 0], &weights[threadid(), 0],
                 n_blocks * slab // n_slabs * ROWS,
                 min(n_blocks * (slab + 1) // n_slabs * ROWS, n_rows),
                 &out[slab, 0] if transposed else &vector[0],
                 &vector[0] if transposed else &out[0, 0])
    return result.sum(axis=0) if transposed else result[0]
