"""The LAPACK calls that must release the GIL, which SciPy's own wrappers hold."""

from scipy.linalg.cython_lapack cimport dpotrf, dtrtri


def invert_cholesky(double[:, ::1] matrix):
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
        # Fortran's upper triangle is the lower one in C order.
        dpotrf(b"U", &n, &matrix[0, 0], &n, &info)
        if info == 0:
            dtrtri(b"U", b"N", &n, &matrix[0, 0], &n, &info)
        for row in range(n):
            for column in range(row + 1, n):
                matrix[row, column] = 0
    return info == 0
