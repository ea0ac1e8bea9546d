"""The three one-dimensional bases: each is √2 cos(kθ) or √2 sin(kθ) for an angle θ(x)."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from toolkit._checks import MAX_ENTRIES, MAX_LEVEL, Array, affordable, finite_array, integer

BASES = ("fourier", "cosine", "chebyshev")

# From here on every float64 is a whole number, so its place in the period is lost.
_LARGEST_PERIODIC = 2.0**52
# Complex powers are made in tiles that stay in the cache.
_TILE_ENTRIES = 2**14
_TILE_ROWS = 2**12


def basis_values(basis: str, points: ArrayLike, count: int) -> Array:
    """Evaluate the first `count` non-constant functions of a one-dimensional basis.

    Parameters
    ----------
    basis : {"fourier", "cosine", "chebyshev"}
        For k = 1, 2, ...: √2 sin(2πkx) and √2 cos(2πkx), interleaved in that order;
        √2 cos(πkx); or √2 T_k(2x − 1).
    points : array_like of shape (M,)
        At least one point. The Fourier basis has period 1; the others live on [0, 1].
    count : int
        The number of functions.

    Returns
    -------
    ndarray of shape (M, count)
        One column per function, in Fortran order. The error at frequency or degree k is a
        small multiple of k times the machine precision.

    Examples
    --------
    >>> from toolkit.spectral import basis_values
    >>> (basis_values("chebyshev", [0.75], 3) / 2**0.5).round(12)
    array([[ 0.5, -0.5, -1. ]])
    """
    basis = basis_name(basis)
    x = finite_array(points, "points", ndim=1)
    check_domain(basis, x, "points")
    count = integer(count, "count", 0, MAX_ENTRIES)
    affordable(len(x) * count, "the values of count functions at these points")
    return value_table(basis, phases(basis, x), count).T


def level_size(basis: str, level: int) -> int:
    """Count the functions of one level: those of frequency or degree k in [2^j, 2^(j+1)).

    Parameters
    ----------
    basis : {"fourier", "cosine", "chebyshev"}
        The basis.
    level : int
        The level j, from 0.

    Returns
    -------
    int
        2^(j+1) for the Fourier basis, which has a sine and a cosine for each k, else 2^j.

    Examples
    --------
    >>> from toolkit.spectral import level_size
    >>> level_size("cosine", 3), level_size("fourier", 3)
    (8, 16)
    """
    return functions_per_frequency(basis_name(basis)) << integer(level, "level", 0, MAX_LEVEL)


def basis_name(basis: object) -> str:
    """Return `basis` if it names a basis."""
    if not isinstance(basis, str) or basis not in BASES:
        raise ValueError(f"basis must be one of {', '.join(map(repr, BASES))}, not {basis!r}")
    return str(basis)


def check_domain(basis: str, x: Array, name: str) -> None:
    """Refuse finite coordinates on which `basis` cannot be evaluated."""
    if not len(x):
        raise ValueError(f"{name} is empty; pass at least one point")
    low, high = x.min(), x.max()
    if basis == "fourier":
        if max(-low, high) >= _LARGEST_PERIODIC:
            raise ValueError(
                f"{name} reaches {max(low, high, key=abs):g}, too large to place within a "
                "period; rescale the values so that the period is 1"
            )
    elif low < 0 or high > 1:
        raise ValueError(
            f"{name} must lie in [0, 1] for the {basis} basis, but spans [{low}, {high}]; "
            "rescale or clip the values"
        )


def functions_per_frequency(basis: str) -> int:
    """Count the functions that share one k."""
    return 2 if basis == "fourier" else 1


def level_slice(basis: str, level: int) -> slice:
    """Locate a level among the non-constant functions."""
    width = functions_per_frequency(basis)
    return slice(width * (2**level - 1), width * (2 ** (level + 1) - 1))


def phases(basis: str, x: Array) -> Array:
    """Return exp(iθ(x))."""
    phase = np.empty(len(x), complex)
    if basis == "chebyshev":
        phase.real = 2 * x - 1
        phase.imag = 2 * np.sqrt(x * (1 - x))
    else:
        # Taking whole periods off is exact, so points far from 0 lose no accuracy.
        angle = 2 * np.pi * (x - np.rint(x)) if basis == "fourier" else np.pi * x
        np.cos(angle, out=phase.real)
        np.sin(angle, out=phase.imag)
    return phase


def value_table(basis: str, phase: Array, count: int) -> Array:
    """Return the first `count` functions as the rows of a C-ordered (count, M) array."""
    table = np.empty((count, len(phase)))
    if not count:
        return table
    for start in range(0, len(phase), _TILE_ROWS):
        rows = slice(start, start + _TILE_ROWS)
        if basis == "fourier":
            sines, cosines = table[0::2, rows], table[1::2, rows]
        else:
            sines, cosines = table[:0, rows], table[:, rows]
        for tile, powers in _scaled_powers(phase[rows], max(len(sines), len(cosines))):
            # An odd count ends on a sine, and two of the bases have no sines at all.
            for target, part in (sines[tile], powers.imag), (cosines[tile], powers.real):
                target[:] = part[: len(target)]
    return table


def _scaled_powers(phase: Array, highest: int) -> Iterator[tuple[slice, Array]]:
    """Yield √2 phase^k for k = 1, ..., `highest` or a few more, in tiles that share a buffer.

    The rounding error of powers grows like k; that of the real three-term recurrence, like k².
    """
    height = min(highest, 1 << ((_TILE_ENTRIES // len(phase)).bit_length() - 1))
    powers = np.empty((height, len(phase)), complex)
    np.multiply(phase, np.sqrt(2), out=powers[0])
    filled, step = 1, phase
    while filled < height:
        fresh = powers[filled : 2 * filled]
        np.multiply(powers[: len(fresh)], step, out=fresh)
        filled, step = 2 * filled, step * step
    for start in range(0, highest, height):
        if start:
            powers *= step
        yield slice(start, start + height), powers
