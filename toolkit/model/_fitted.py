"""Everything that a fitted model knows, and its values on encoded rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from toolkit._checks import Array, Term
from toolkit.model._analysis.decomposition import Decomposition, unknown_values
from toolkit.model._data.marginals import Marginal
from toolkit.model._data.outputs import Outputs
from toolkit.model._data.schema import Schema
from toolkit.model._surface import Surface


@dataclass(frozen=True)
class Fitted:
    """There is one surface per real output. Values here are standardised, and (k, rows)."""

    method: str
    n_rows: int
    schema: Schema
    outputs: Outputs
    marginals: list[Marginal]
    surfaces: list[Surface]
    dependent_pairs: list[tuple[int, int]]

    @cached_property
    def decompositions(self) -> list[Decomposition]:
        return [Decomposition(surface.expansion, self.marginals) for surface in self.surfaces]

    @cached_property
    def terms(self) -> list[Term]:
        every = {term for decomposition in self.decompositions for term in decomposition.terms}
        return sorted(every, key=lambda term: (len(term), term))

    @cached_property
    def used_inputs(self) -> list[int]:
        axes = (axis for s in self.surfaces for axis in s.expansion.design.dictionary.axes)
        return sorted({axis.column for axis in axes})

    @property
    def n_coefficients(self) -> int:
        """Outputs that share a basis count it once."""
        designs = (surface.expansion.design for surface in self.surfaces)
        sizes = [design.size for design in designs]
        return max(sizes) if self.method == "lsqr" else sum(sizes)

    @property
    def means(self) -> Array:
        return np.array([decomposition.mean[0] for decomposition in self.decompositions])

    @property
    def chunk_rows(self) -> int:
        return min(surface.expansion.products.chunk_rows for surface in self.surfaces)

    def unexplained(self, output: int) -> float:
        shares = [self.surfaces[k].errors.unexplained for k in self.outputs.parts(output)]
        return min(float(self.outputs.shares(output) @ shares), 1.0)

    def _averaged_rows(self, inputs: Array) -> Array:
        """Return the rows in which an input that the model uses has a value it has not seen."""
        if not np.isnan(inputs.min(initial=0)):
            return np.empty(0, int)
        return np.flatnonzero(unknown_values(inputs, self.marginals)[self.used_inputs].any(axis=0))

    def values(self, inputs: Array) -> Array:
        values = np.array([surface(inputs) for surface in self.surfaces])
        if len(rows := self._averaged_rows(inputs)):
            for own, decomposition in zip(values, self.decompositions, strict=True):
                effects = decomposition.values(inputs[:, rows], decomposition.terms)
                own[rows] = np.ravel(decomposition.mean + sum(effects.values()))
        return values

    def variances(self, inputs: Array, values: Array) -> Array:
        """Return the predictions' error variances, with that of any terms averaged out."""
        rows, variances = self._averaged_rows(inputs), []
        for k, surface in enumerate(self.surfaces):
            variances.append(surface.errors.variances(values[k], surface.variances(inputs)))
            if len(rows):
                unknown = unknown_values(inputs[:, rows], self.marginals)
                variances[k][rows] = surface.errors.unexplained
                for term, lost in self.decompositions[k].variances.items():
                    variances[k][rows] += lost * unknown[list(term)].any(axis=0)
        return np.array(variances)

    def effects(self, inputs: Array) -> dict[Term, Array]:
        """Where the guard has pulled a prediction back, the largest effects give way the most."""
        effects = np.zeros((len(self.terms), len(self.surfaces), inputs.shape[1]))
        position = {term: number for number, term in enumerate(self.terms)}
        for k, (surface, decomposition) in enumerate(
            zip(self.surfaces, self.decompositions, strict=True)
        ):
            for term, values in decomposition.values(inputs, self.terms).items():
                effects[position[term], k] = values[:, 0]
            plain = surface.expansion(inputs)
            correction = surface.guard(inputs, plain) - plain
            correction[self._averaged_rows(inputs)] = 0
            rows = np.flatnonzero(correction)
            squares = effects[:, k, rows] ** 2 + 1e-300
            effects[:, k, rows] += correction[rows] * squares / squares.sum(axis=0)
        return dict(zip(self.terms, effects, strict=True))
