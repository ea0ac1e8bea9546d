"""Refitting a chosen round on all rows, with its prior as it stands."""

import numpy as np

from toolkit._checks import Array
from toolkit.model._adaptive.growth import Budget, leading, likely_blocks
from toolkit.model._adaptive.path import Path, Round
from toolkit.model._basis.design import Design
from toolkit.model._basis.dictionary import stack
from toolkit.model._basis.products import Products
from toolkit.model._basis.sums import Batch, Gram
from toolkit.model._data.dataset import Dataset
from toolkit.model._passes import gram_diagonal, partial_whitener, refine
from toolkit.model._run import Run
from toolkit.model._surface import N_DRAWS, Expansion
from toolkit.solve import Posterior
from toolkit.solve._evidence import bounded_posterior

_MOST_COEFFICIENTS = 2**15
_MOST_PASSES = 6
_SAVING_PER_PASS = 2e-3
_UNSEEN_ROWS = 2


def _on_sample(path: Path, chosen: Round, run: Run) -> tuple[Posterior, Array | None]:
    """The training rows' Gram matrix is at hand, so only the held-out rows are summed."""
    design, gram = chosen.design, None
    if chosen.gram is not None:
        gram = Gram(design, chosen.gram.matrix + path.held.gram(design).matrix)
    batch = Batch(design.dictionary, path.train.rows + path.held.rows, run.check)
    posterior = bounded_posterior(batch.problem(design, gram), chosen.ratios)[1]
    return posterior, None if gram is None else gram.matrix


def refit_on_sample(path: Path, chosen: Round, seed: list[int], run: Run) -> Expansion:
    """Return the coefficients in column 0, and draws of their error in the others."""
    posterior = _on_sample(path, chosen, run)[0]
    deviations = np.sqrt(chosen.noise) * posterior.deviations(N_DRAWS, np.random.default_rng(seed))
    return Expansion(chosen.design, np.column_stack([posterior.mean, deviations]))


def _finer_blocks(path: Path, chosen: Round, n_rows: int) -> Array:
    """Return the blocks that only all rows can pay for, by their saving per nonzero."""
    design, dictionary = chosen.design, chosen.design.dictionary
    room = min(16 * np.sqrt(n_rows), _MOST_COEFFICIENTS) - design.size
    blocks = likely_blocks(path.moves, chosen.prior, design.blocks, design.keys, 4 * room)
    worth = chosen.prior.variances(blocks) / chosen.noise * n_rows
    paying = Budget(room, n_rows, 1).pays(worth * 10) & ~dictionary.is_dense[blocks].all(axis=1)
    blocks, worth = blocks[paying], worth[paying]
    sizes, widths = dictionary.sizes(blocks), dictionary.width[blocks].prod(axis=1)
    kept = leading(worth * sizes / widths, widths, design.n_entries / 2)
    return blocks[kept[leading(worth[kept], sizes[kept], room)]]


def refit_on_all_rows(
    path: Path, chosen: Round, dataset: Dataset, output: int, seed: list[int], run: Run
) -> tuple[Expansion, float]:
    """As `refit_on_sample`, and also return the mean squared error to expect on new rows.

    The sample's Gram matrix is so close to that of all rows that a few passes suffice.
    """
    posterior, gram = _on_sample(path, chosen, run)
    searched, n_rows = chosen.design, dataset.n_rows
    if gram is None:
        gram = Batch(searched.dictionary, dataset.sample.rows, run.check).gram(searched).matrix
    design = Design(
        searched.dictionary, stack(searched.blocks, _finer_blocks(path, chosen, n_rows))
    )
    columns = searched.columns_in(design)
    penalty = (chosen.noise / chosen.prior.variances(design.blocks))[design.owners]
    penalty[columns] = 1 / chosen.ratios
    start = np.zeros(design.size)
    start[columns] = posterior.mean

    diagonal = gram_diagonal(dataset, design, run)
    magnification = n_rows / len(dataset.sample.rows)
    gram *= magnification
    # Make up for columns whose few rows the sample has missed.
    gram[np.diag_indices(len(gram))] += np.maximum(diagonal[columns] - 1.5 * gram.diagonal(), 0)
    # The sample also misses combinations of columns, along which steps would overshoot. So each
    # column gets a few sample rows of its own; one row weighs about as much as in a whole block.
    one_row = (np.bincount(design.owners, diagonal) / n_rows)[design.owners[columns]]
    cautious = gram + np.diag(_UNSEEN_ROWS * magnification * one_row)
    refined = refine(
        dataset,
        Products(design),
        output,
        penalty,
        partial_whitener(cautious, columns, diagonal, penalty),
        start,
        _SAVING_PER_PASS,
        _MOST_PASSES,
        run,
    )
    normal = np.random.default_rng(seed).standard_normal((design.size, N_DRAWS))
    deviations = partial_whitener(gram, columns, diagonal, penalty).matmat(normal)
    degrees = design.size - penalty @ np.mean(deviations**2, axis=1)
    error = refined.squared_residual / n_rows / (1 - np.clip(degrees / n_rows, 0, 0.5)) ** 2
    return Expansion(
        design, np.column_stack([refined.coefficients, np.sqrt(error) * deviations])
    ), error
