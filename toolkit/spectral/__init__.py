"""Fourier, cosine and Chebyshev bases on hyperbolic crosses."""

from toolkit.spectral._bases import basis_values, level_size

__all__ = ["basis_values", "level_size"]
