"""Fourier, cosine and Chebyshev bases on hyperbolic crosses.

`basis_values` and `level_size` describe the one-dimensional bases. Their tensor products at
scattered points form a matrix, which `spectral_matrix` stores and `SpectralOperator` only applies.
"""

from toolkit.spectral._bases import basis_values, level_size
from toolkit.spectral._matrix import spectral_matrix
from toolkit.spectral._operator import SpectralOperator

__all__ = ["SpectralOperator", "basis_values", "level_size", "spectral_matrix"]
