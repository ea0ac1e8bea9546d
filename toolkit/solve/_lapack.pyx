"""The LAPACK calls that must release the GIL, which SciPy's own wrappers hold."""

from scipy.linalg.cython_blas cimport dtrmm
from scipy.linalg.cython_lapack cimport dpotrf, dtrtri


cdef void invert_lower(double *matrix, int n, int stride) noexcept nogil:
    """By halves, since below a few thousand rows dtrmm runs twice as fast as dtrtri."""
    cdef int info, top = n // 32 * 16, bottom = n - top
    cdef double one = 1, minus_one = -1
    cdef double *corner = matrix + <Py_ssize_t>top * stride + top
    if n <= 48:
        dtrtri(b"L", b"N", &n, matrix, &stride, &info)
        return
    invert_lower(matrix, top, stride)
    invert_lower(corner, bottom, stride)
    dtrmm(b"R", b"L", b"N", b"N", &bottom, &top, &one, matrix, &stride, matrix + top, &stride)
    dtrmm(b"L", b"L", b"N", b"N", &bottom, &top, &minus_one, corner, &stride, matrix + top, &stride)


def invert_cholesky(double[::1, :] matrix):
    """Overwrite a positive definite matrix with the inverse of its lower Cholesky factor.

    Return False if the matrix is not positive definite.
    """
    cdef int n = matrix.shape[0], info = 0
    cdef Py_ssize_t row, column
    if matrix.shape[1] != n:
        raise ValueError("the matrix must be square")
    if n == 0:
        return True
    with nogil:
        dpotrf(b"L", &n, &matrix[0, 0], &n, &info)
        if info == 0:
            invert_lower(&matrix[0, 0], n, n)
        for column in range(n):
            for row in range(column):
                matrix[row, column] = 0
    return info == 0
