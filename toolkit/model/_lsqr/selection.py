"""Choosing whichever of the order, the levels and the threshold the user left out."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from math import comb

from toolkit._checks import Term
from toolkit.anova import prune
from toolkit.indexsets import term_size
from toolkit.model import _limits
from toolkit.model._lsqr.cross import CrossBuilder, Structure
from toolkit.model._lsqr.fitting import DENSE_COLUMNS
from toolkit.model._lsqr.validation import Trial, Validator
from toolkit.model._options import Options

_HIGHEST_ORDER_TRIED = 3
_THRESHOLDS = (1.0, 0.1, 0.03, 0.01, 3e-3, 1e-3, 1e-4, 1e-6)
_SMALLEST_GAIN = 0.005


def size_of(structure: Structure) -> int:
    return 1 + sum(term_size(len(term), level) for term, level in structure.levels)


def first_structures(options: Options, build: CrossBuilder) -> list[Structure]:
    """Return a start for each order to try, at the given levels or else at level 0."""
    usable = build.inputs

    def at_given_levels(terms: Sequence[Term]) -> Structure:
        return Structure.of({term: options.level_of(term) or 0 for term in terms}, True)

    if options.terms is not None:
        return [at_given_levels([term for term in options.terms if set(term) <= set(usable)])]
    structures, terms = [], []
    for order in range(1, min(options.max_order or _HIGHEST_ORDER_TRIED, max(len(usable), 1)) + 1):
        count = len(terms) + comb(len(usable), order)
        if options.max_order is None and structures:
            added = (count - len(terms)) * term_size(order, options.level_of(tuple(range(order))) or 0)
            if size_of(structures[-1]) + added > DENSE_COLUMNS:
                break
        _limits.within(count, _limits.MAX_TERMS, "terms", "lower max_order, or list the terms")
        terms += combinations(usable, order)
        structures.append(at_given_levels(terms))
    return structures if options.max_order is None else structures[-1:]


def _moved(structure: Structure, order: int, step: int) -> Structure:
    levels = tuple((term, level + step * (len(term) == order)) for term, level in structure.levels)
    return replace(structure, levels=levels)


class Selection:
    def __init__(self, validator: Validator, options: Options, build: CrossBuilder) -> None:
        self._validator, self._options, self._build = validator, options, build
        self._largest = min(max(1.5 * validator.n_rows, 100), DENSE_COLUMNS)

    def _raised(self, trial: Trial, order: int) -> Trial:
        """Raise one order's level while it helps. Fine detail may only show a few levels on."""
        best, misses, structures = trial, 0, trial.structures
        while misses < (3 if order == 1 else 2 if size_of(structures[-1]) < self._largest / 8 else 1):
            structures = [_moved(structure, order, 1) for structure in structures]
            if max(map(size_of, structures)) > self._largest or best.loss < 1e-14:
                break
            tried = self._validator.trial(structures)
            if tried.loss < best.loss * (1 - _SMALLEST_GAIN):
                best, misses = tried, 0
            else:
                misses += 1
        return best

    def _climbed(self, trial: Trial) -> Trial:
        """Raise the orders' levels in turn, at first by single steps so that none hogs the room."""
        orders = sorted({len(term) for term in trial.structures[-1].terms})
        while True:
            steps = [[_moved(structure, order, 1) for structure in trial.structures] for order in orders]
            tried = [self._validator.trial(s) for s in steps if max(map(size_of, s)) <= self._largest]
            best = min(tried, key=lambda step: step.loss, default=trial)
            if best.loss >= trial.loss * 0.9 or trial.loss < 1e-14:
                break
            trial = best
        for order in orders:
            trial = self._raised(trial, order)
        return trial

    def _pruned(self, first: Trial) -> Trial:
        """Each fold prunes by its own indices, or the held-out rows would have had a say."""
        given, indices = self._options.threshold, self._validator.indices(first)
        trials: list[Trial] = []
        seen, misses = set(), 0
        for threshold in _THRESHOLDS if given is None else [given]:
            kept = [set(prune(gsi, threshold)) for gsi in indices]
            if frozenset(kept[-1]) in seen:
                continue
            seen.add(frozenset(kept[-1]))
            structures = [
                replace(structure, levels=tuple(pair for pair in structure.levels if pair[0] in terms))
                for structure, terms in zip(first.structures, kept, strict=True)
            ]
            trial = self._climbed(self._validator.trial(structures))
            misses = misses + 1 if trials and trial.loss >= min(t.loss for t in trials) else 0
            trials.append(trial)
            if misses == 2:
                break
        return _simplest(trials if given is not None else [*trials, first])

    def _with_best_extension(self, trial: Trial) -> Trial:
        if not self._build.has_declared_line:
            return trial
        other = self._validator.trial([replace(s, extends_line=False) for s in trial.structures])
        return other if other.loss < trial.loss else trial

    def _from_start(self, start: Structure) -> Trial:
        options = self._options
        trial = self._validator.trial([start] * (self._validator.n_folds + 1))
        if options.levels is None:
            trial = self._climbed(trial)
        trial = self._with_best_extension(trial)
        if options.threshold == 0 or (options.threshold is None and options.terms is not None):
            return trial
        pruned = self._pruned(trial)
        # The better second fit shows which survivors of the first were noise.
        return self._pruned(pruned) if options.threshold is None and pruned is not trial else pruned

    def choose(self, starts: list[Structure]) -> Trial:
        trials: list[Trial] = []
        for start in starts:
            if trials and trials[-1].loss < 1e-14:
                break
            trials.append(self._from_start(start))
        return _simplest(trials)


def _simplest(trials: list[Trial]) -> Trial:
    best = min(trials, key=lambda trial: trial.loss)
    rivals = [trial for trial in trials if trial.is_as_good_as(best)]
    return min(rivals, key=lambda trial: (len(trial.structures[-1].levels), trial.loss))
