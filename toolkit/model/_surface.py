"""The fitted model of one real, standardised output."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from toolkit._checks import Array
from toolkit.model._basis.design import Design
from toolkit.model._basis.dictionary import Chunk, Dictionary, stack
from toolkit.model._basis.products import Products
from toolkit.model._calibration import ErrorModel

N_DRAWS = 48


@dataclass(frozen=True)
class Expansion:
    """A design with its coefficients, of shape (N,) or (N, k)."""

    design: Design
    coefficients: Array

    @cached_property
    def products(self) -> Products:
        return Products(self.design)

    def __call__(self, inputs: Array) -> Array:
        if self.coefficients.ndim == 1:
            return self.products.on(inputs).times(self.coefficients)
        design, coefficients = self.design, self.coefficients.astype(float)
        starts = range(0, inputs.shape[1], design.chunk_rows)
        chunks = (Chunk(design.dictionary, inputs[:, at : at + design.chunk_rows]) for at in starts)
        return np.vstack([coefficients[:0], *(design.times(c, coefficients) for c in chunks)])


def constant(value: float) -> Expansion:
    return Expansion(Design(Dictionary([]), np.zeros((1, 1), np.int32)), np.array([value], float))


def added(parts: list[Expansion]) -> Expansion:
    """Add up expansions, in a dictionary of just the axes that they use."""
    used: dict[Dictionary, set[int]] = {}
    for part in parts:
        dictionary = part.design.dictionary
        used.setdefault(dictionary, set()).update(dictionary.axis[part.design.blocks].flat)
    origins = [(old, number) for old, numbers in used.items() for number in sorted(numbers - {-1})]
    merged = Dictionary([old.axes[number] for old, number in origins])
    renumbered = {old: np.zeros(len(old.size), np.int32) for old in used}
    for (old, number), first in zip(origins, merged.first_band, strict=True):
        renumbered[old][old.axis == number] = first + np.arange(old.axes[number].n_bands)

    designs = [Design(merged, renumbered[p.design.dictionary][p.design.blocks]) for p in parts]
    blocks = stack(*(design.blocks for design in designs))
    whole = Design(merged, blocks[np.sort(np.unique(merged.keys(blocks), return_index=True)[1])])
    coefficients = np.zeros((whole.size, *parts[0].coefficients.shape[1:]))
    for design, part in zip(designs, parts, strict=True):
        coefficients[design.columns_in(whole)] += part.coefficients
    return Expansion(whole, coefficients)


def guarded(
    values: Array, fallback: Array, variances: Array, radius: float, tolerated: float
) -> Array:
    """Shrink what lies more than `radius` from the fallback, where the model is unsure of it."""
    excess = values - np.clip(values, fallback - radius, fallback + radius)
    return values - excess * (1 - tolerated / np.maximum(variances, tolerated))


@dataclass(frozen=True)
class Surface:
    """`deviations` are draws of the coefficients' error. `fallback` is a plainer model."""

    expansion: Expansion
    deviations: Array
    fallback: Expansion
    radius: float
    errors: ErrorModel
    tolerated_variance: float

    def variances(self, inputs: Array) -> Array:
        return np.mean(Expansion(self.expansion.design, self.deviations)(inputs) ** 2, axis=1)

    def guard(self, inputs: Array, values: Array) -> Array:
        """The variances cost more than the values, so only rows far from the fallback get them."""
        fallback = self.fallback(inputs)
        far = np.flatnonzero(np.abs(values - fallback) > self.radius)
        if len(far):
            values = values.copy()
            variances = self.variances(inputs[:, far])
            values[far] = guarded(
                values[far], fallback[far], variances, self.radius, self.tolerated_variance
            )
        return values

    def __call__(self, inputs: Array) -> Array:
        return self.guard(inputs, self.expansion(inputs))


def flat_surface() -> Surface:
    """The model of a constant output."""
    errors = ErrorModel(np.zeros(1), np.zeros(1), 0.0, 0.0)
    return Surface(constant(0), np.zeros((1, N_DRAWS), np.float32), constant(0), 1.0, errors, 1.0)
