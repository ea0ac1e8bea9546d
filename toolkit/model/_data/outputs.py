"""The shape and units of the outputs, which the methods see as standardised real columns."""

from dataclasses import dataclass

import numpy as np

from toolkit._checks import Array


@dataclass(frozen=True)
class Outputs:
    """`centres` and `scales` have one entry per real column; a constant one has scale 0."""

    given_names: list[str] | None
    is_vector: bool
    is_complex: bool
    centres: Array
    scales: Array

    @property
    def count(self) -> int:
        return len(self.centres) // (1 + self.is_complex)

    @property
    def names(self) -> list[str]:
        return self.given_names or (
            ["y"] if self.is_vector else [f"y{k}" for k in range(self.count)]
        )

    def parts(self, output: int) -> range:
        """Return the real columns of one output."""
        width = 1 + self.is_complex
        return range(width * output, width * (output + 1))

    def shares(self, output: int) -> Array:
        """Return how the variance of one output divides among its real columns."""
        scales = self.scales[self.parts(output)]
        squares = (scales / (scales.max() or 1)) ** 2
        return squares / (squares.sum() or 1)

    def standardised(self, targets: Array) -> Array:
        divisors = np.where(self.scales > 0, self.scales, np.inf)
        return (targets - self.centres[:, None]) / divisors[:, None]

    def shaped(self, columns: Array) -> Array:
        """Turn real columns (k, ...) into an array shaped like y, with the outputs last."""
        if self.is_complex:
            columns = columns[::2] + 1j * columns[1::2]
        return columns[0] if self.is_vector else np.moveaxis(columns, 0, -1)

    def values(self, standard: Array) -> Array:
        return self.shaped((standard.T * self.scales + self.centres).T)

    def changes(self, standard: Array) -> Array:
        return self.shaped((standard.T * self.scales).T)
