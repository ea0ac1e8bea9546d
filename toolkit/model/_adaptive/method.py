"""The adaptive method, from a data set to one surface per real output."""

from dataclasses import replace

import numpy as np

from toolkit._checks import Array
from toolkit.model._adaptive.final import refit_on_all_rows, refit_on_sample
from toolkit.model._adaptive.growth import Budget
from toolkit.model._adaptive.moves import Moves
from toolkit.model._adaptive.noise import precisions
from toolkit.model._adaptive.path import MOST_COEFFICIENTS, Path
from toolkit.model._adaptive.prior import Features
from toolkit.model._adaptive.search import Race, radius_of, tolerated_variance
from toolkit.model._adaptive.settings import SETTINGS, axes_of, profiles_of
from toolkit.model._basis.design import Design
from toolkit.model._basis.dictionary import Dictionary
from toolkit.model._calibration import calibrate
from toolkit.model._data.dataset import Dataset
from toolkit.model._data.sample import Rows
from toolkit.model._options import Options
from toolkit.model._run import Run
from toolkit.model._surface import N_DRAWS, Expansion, Surface, added, constant, flat_surface

_COEFFICIENTS_PER_ROOT_ROW = 35
# The final fit on all rows adds the fine blocks, so the search on a sample can be leaner.
_MOST_COEFFICIENTS_ON_A_SAMPLE = 2500
_HELD_ROWS = 500
_NEGLIGIBLE_SHARE_OF_ERROR = 1e-3
_PILOT_ROUNDS = 3
_PILOT_COEFFICIENTS = 800


def _splits(dataset: Dataset, seed: int) -> list[Array]:
    """Mark the held-out rows of as many folds as it takes to hold out a few hundred."""
    n_rows = len(dataset.sample.rows)
    count = min(5 if n_rows < 15_000 else 8, dataset.sample.groups.max() + 1)
    folds = dataset.sample.folds(count, np.random.default_rng(seed))
    return [folds == k for k in range(min(count, -(-_HELD_ROWS * count // n_rows)))]


def _mixture(parts: list[Expansion], weights: Array, rng: np.random.Generator) -> Expansion:
    """Average the coefficients, and take each draw from one part, so their disagreement counts."""
    steps = (np.arange(N_DRAWS) + 0.5) / N_DRAWS
    drawn_from = rng.permutation(np.searchsorted(np.cumsum(weights), steps))
    scaled = []
    for number, (part, weight) in enumerate(zip(parts, weights, strict=True)):
        mean, deviations = part.coefficients[:, :1], part.coefficients[:, 1:]
        draws = (mean + deviations) * (drawn_from == number)
        scaled.append(Expansion(part.design, np.hstack([weight * mean, draws - weight * mean])))
    return added(scaled)


def _without_negligible_terms(mixture: Expansion, error: float) -> Expansion:
    """Drop the smallest terms while, together, they add next to nothing to the error."""
    design = mixture.design
    columns = np.sort(design.dictionary.column[design.blocks], axis=1)
    terms = np.unique(columns, axis=0, return_inverse=True)[1].ravel()
    energies = np.bincount(terms[design.owners], mixture.coefficients[:, 0] ** 2)
    order = np.argsort(energies, kind="stable")
    dropped = order[np.cumsum(energies[order]) < _NEGLIGIBLE_SHARE_OF_ERROR * error + 1e-14]
    kept = Design(design.dictionary, design.blocks[~np.isin(terms, dropped) | (columns[:, -1] < 0)])
    return added([Expansion(kept, mixture.coefficients[kept.columns_in(design)])])


class _Method:
    def __init__(self, dataset: Dataset, options: Options, run: Run) -> None:
        self.dataset, self.options, self.run = dataset, options, run
        profiles = profiles_of(dataset)
        n_rows = len(dataset.sample.rows)
        self.settings = [setting for setting in SETTINGS if n_rows >= setting.fewest_rows]
        self.moves = [
            Moves(
                Features(Dictionary(axes_of(s, dataset, options, profiles)), s.block_spread),
                options,
            )
            for s in self.settings
        ]
        self.splits = _splits(dataset, options.seed)
        most = _MOST_COEFFICIENTS_ON_A_SAMPLE if dataset.is_subsampled else MOST_COEFFICIENTS
        self.budget = Budget(
            min(_COEFFICIENTS_PER_ROOT_ROW * n_rows**0.5, most),
            n_rows,
            dataset.n_fitted_rows / n_rows,
        )

    def _reweighted(self, rows: Rows, moves: Moves) -> Rows:
        """Give noisy rows less weight. Rows outside the sample have no such weights."""
        if self.dataset.is_subsampled:
            return rows
        budget = replace(
            self.budget, coefficients=min(self.budget.coefficients, _PILOT_COEFFICIENTS)
        )
        pilot = Path(moves, rows, rows[:0], budget, [self.options.seed], self.run)
        for _ in range(_PILOT_ROUNDS):
            pilot.advance()
            self.run.step("measuring the noise")
        return replace(rows, weights=rows.weights * precisions(pilot))

    def _race(self, rows: Rows) -> Race:
        contenders, reweighted = [], None
        for setting, moves in zip(self.settings, self.moves, strict=True):
            if setting.is_weighted and reweighted is None:
                reweighted = self._reweighted(rows, moves)
            own = reweighted if setting.is_weighted and reweighted is not None else rows
            contenders.append(
                [
                    Path(
                        moves, own[~held], own[held], self.budget, [self.options.seed, k], self.run
                    )
                    for k, held in enumerate(self.splits)
                ]
            )
        weights = np.concatenate([rows.weights[held] for held in self.splits])
        race = Race(contenders, weights, self.options.seed)
        race.run(self.run, may_be_constant=self.options.terms is None)
        return race

    def _refit(self, race: Race, output: int) -> tuple[list[Expansion], Array, float | None]:
        """Return the refitted rounds, their weights and, where all rows tell it, their error."""
        run, seed = self.run, self.options.seed
        chosen = [
            pair
            for member in race.members
            for pair in zip(member.paths, member.rounds, strict=True)
        ]
        weights = np.repeat(race.weights / len(self.splits), len(self.splits))
        if not self.dataset.is_subsampled or not chosen:
            tasks = [(*pair, [seed, k]) for k, pair in enumerate(chosen)]
            return list(run.map(lambda task: refit_on_sample(*task, run), tasks)), weights, None
        # Passes over all rows are dear, and so many rows leave averaging little to gain.
        by_path = [sum(weights[[other is path for other, _ in chosen]]) for path, _ in chosen]
        path, best = chosen[np.lexsort(np.array([weights, by_path]))[-1]]
        part, error = refit_on_all_rows(path, best, self.dataset, output, [seed], run)
        return [part], np.ones(1), error

    def surface(self, output: int) -> Surface:
        sample = self.dataset.sample.rows
        rows = replace(sample, outputs=sample.outputs[[output]])
        race = self._race(rows)
        parts, weights, measured = self._refit(race, output)
        if weights.sum() < 1 - 1e-9:
            parts.append(replace(constant(0), coefficients=np.zeros((1, 1 + N_DRAWS))))
            weights = np.append(weights, 1 - weights.sum())
        mixture = _mixture(parts, weights, np.random.default_rng(self.options.seed))

        errors, spread = race.errors, race.spread
        held_weights = np.concatenate([rows.weights[held] for held in self.splits])
        predictions = race.targets + errors
        if measured is not None:
            errors = errors * np.sqrt(
                measured / max(np.average(errors**2, weights=held_weights), 1e-300)
            )
            spread /= self.budget.magnification
        model = calibrate(predictions, errors, spread, held_weights)
        if self.options.terms is None:
            mixture = _without_negligible_terms(mixture, model.unexplained)
        additive = refit_on_sample(race.fallback.paths[0], race.fallback.rounds[0], [0], self.run)
        radius = radius_of(predictions - race.fallback.raw, errors)
        return Surface(
            Expansion(mixture.design, mixture.coefficients[:, 0].copy()),
            mixture.coefficients[:, 1:].astype(np.float32),
            added([Expansion(additive.design, additive.coefficients[:, 0])]),
            radius,
            model,
            tolerated_variance(radius),
        )


def fit_adaptive(dataset: Dataset, options: Options, run: Run) -> list[Surface]:
    method = _Method(dataset, options, run)
    scales = dataset.reader.outputs.scales
    return [method.surface(k) if scale else flat_surface() for k, scale in enumerate(scales)]
