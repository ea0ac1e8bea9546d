"""Products by FINUFFT: in the angles θ(x), every term is a trigonometric polynomial."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from toolkit._checks import Array
from toolkit.spectral._bases import functions_per_frequency, phases
from toolkit.spectral._layout import TermLayout, bases_in_use

_TOLERANCE = 1e-13
# FINUFFT's own grid is twice as fine as the modes in every variable.
_OVERSAMPLING = 2
_MAX_GRID_ENTRIES = 2**24

# Nanoseconds on one thread, from benchmarks/fourier.py. Only their ratios matter.
_DIRECT_PER_FREQUENCY = 3.0
_DIRECT_PER_FUNCTION = 2.0
_DIRECT_PER_COEFFICIENT = 0.18
_NUFFT_PER_POINT = {1: 150.0, 2: 520.0, 3: 5700.0}
_NUFFT_PER_GRID_ENTRY = 90.0
_NUFFT_PER_CALL = 1.2e6


def _installed() -> bool:
    try:
        import finufft  # noqa: F401
    except ImportError:
        return False
    return True


def _mode_shape(term: TermLayout) -> tuple[int, ...]:
    """Count the frequencies −K, ..., K of each variable."""
    return tuple(2 ** (level + 2) - 1 for level in term.deepest)


def pays_off(term: TermLayout, n_points: int) -> bool:
    """Say whether FINUFFT is installed and should beat the direct sums on `term`."""
    order = len(term.variables)
    if order not in _NUFFT_PER_POINT:
        return False
    modes = _mode_shape(term)
    grid_entries = math.prod(_OVERSAMPLING * count for count in modes)
    if grid_entries > _MAX_GRID_ENTRIES:
        return False
    direct = n_points * (
        _DIRECT_PER_FREQUENCY * sum(modes) / 2
        + _DIRECT_PER_FUNCTION * sum(term.counts)
        + _DIRECT_PER_COEFFICIENT * term.size
    )
    nufft = (
        _NUFFT_PER_CALL + _NUFFT_PER_POINT[order] * n_points + _NUFFT_PER_GRID_ENTRY * grid_entries
    )
    return nufft < direct and _installed()


def nufft_sums(points: Array, terms: Sequence[TermLayout]) -> list["NufftSums"]:
    """Prepare `terms` for FINUFFT, keeping one array of angles per variable."""
    angles = {i: np.angle(phases(name, points[:, i])) for i, name in bases_in_use(terms).items()}
    return [NufftSums(angles, term) for term in terms]


def _to_modes(basis: str, coefficients: Array) -> Array:
    """Rewrite the first axis in terms of exp(ikθ) for k = −K, ..., K."""
    if basis == "fourier":
        sines, cosines = 1j * coefficients[0::2], coefficients[1::2]
        negative, positive = cosines + sines, cosines - sines
    else:
        negative = positive = coefficients
    return np.concatenate([negative[::-1], np.zeros_like(positive[:1]), positive]) / np.sqrt(2)


def _from_modes(basis: str, modes: Array) -> Array:
    """Apply the transpose of `_to_modes`."""
    highest = len(modes) // 2
    negative, positive = modes[:highest][::-1], modes[highest + 1 :]
    step = functions_per_frequency(basis)
    sums = np.empty((step * highest, *modes.shape[1:]), complex)
    sums[step - 1 :: step] = negative + positive
    if basis == "fourier":
        sums[0::2] = 1j * (negative - positive)
    return sums / np.sqrt(2)


class NufftSums:
    """The columns of one term of order 1 to 3, with the interface of `DirectSums`."""

    def __init__(self, angles: dict[int, Array], term: TermLayout) -> None:
        self._term = term
        self._angles = [angles[variable] for variable in term.variables]
        box = np.arange(math.prod(term.counts)).reshape(term.counts)
        self._places = np.concatenate([box[term.window(j)].ravel() for j in term.columns])
        self.columns = np.r_[tuple(term.columns.values())]
        self.chunks = [slice(None)]

    def forward(self, coefficients: Array, rows: slice) -> Array:
        """Sum the series at the points `rows`."""
        plan = self._plan(2, rows)
        values = []
        for side in coefficients:
            box = np.zeros(self._term.counts)
            box.ravel()[self._places] = side
            for name in self._term.bases:
                box = np.moveaxis(_to_modes(name, box), 0, -1)
            values.append(plan.execute(np.ascontiguousarray(box, complex)).real)
        return np.array(values)

    def backward(self, values: Array, rows: slice) -> Array:
        """Multiply the `values` at the points `rows` by the transpose."""
        plan = self._plan(1, rows)
        sums = []
        for side in values:
            box = plan.execute(side.astype(complex))
            for name in self._term.bases:
                box = np.moveaxis(_from_modes(name, box), 0, -1)
            sums.append(box.real.ravel()[self._places])
        return np.array(sums)

    def _plan(self, nufft_type: int, rows: slice) -> Any:
        """Plan afresh: a plan holds a large work array, which threads could not share."""
        import finufft

        modes = _mode_shape(self._term)
        plan = finufft.Plan(
            nufft_type,
            modes,
            # Rounding the angles costs this much anyway, and FINUFFT refuses to promise more.
            eps=max(_TOLERANCE, max(modes) * np.finfo(float).eps),
            isign=1,
            upsampfac=float(_OVERSAMPLING),
            # Threaded spreading adds its parts in an order that changes from call to call.
            nthreads=1,
        )
        plan.setpts(*(angle[rows] for angle in self._angles))
        return plan
