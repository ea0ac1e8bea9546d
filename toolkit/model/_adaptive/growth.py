"""Choosing the next round's blocks: all moves compete on their worth per coefficient.

A column's worth t is the variance that it could explain, given the others, over the noise.
Including it saves t²/(1 + t) noise variances of squared error. Most blocks enter on their
prior worth, which no lucky fit to the residual can inflate; the residual itself only admits
those whose fit to it is significant among all that were tried.
"""

from dataclasses import dataclass

import numpy as np

from toolkit._checks import Array
from toolkit.model._adaptive.moves import Moves
from toolkit.model._adaptive.prior import Prior
from toolkit.model._basis.design import Design
from toolkit.model._basis.dictionary import stack
from toolkit.model._basis.sums import Batch
from toolkit.solve import EvidenceFit

G = dict(probes=23, screen=4.0, saving=1e-5, growth=0.6, least=60, keep=0.25, sig=1.0, hops=2, handicap=2.0)

_PAIR_FUNCTIONS = 600
_MOST_PAIRS = 300


@dataclass(frozen=True)
class Budget:
    """At most `coefficients`, for a final fit on `magnification` times the rows of the search."""

    coefficients: float
    n_rows: int
    magnification: float

    def pays(self, worth: Array) -> Array:
        final = worth * self.magnification
        return final**2 / (1 + final) > G["saving"] * self.n_rows * self.magnification


def leading(worth: Array, sizes: Array, room: float) -> Array:
    """Return the positions of the worthiest blocks that fit into `room` coefficients."""
    order = np.argsort(-worth, kind="stable")
    order = order[sizes[order] <= room]
    return order[np.cumsum(sizes[order]) <= room]


def likely_blocks(
    moves: Moves, prior: Prior, sources: Array, held: Array, room: float, hops: int
) -> Array:
    """Walk a few steps from `sources`, keeping the blocks of the largest prior variance."""
    dictionary, partners = moves.dictionary, moves.partners(prior)
    found = sources[:0]
    for _ in range(hops):
        sources = sources[np.argsort(-prior.variances(sources), kind="stable")[:600]]
        found = moves.fresh(stack(found, moves.neighbours(sources, partners)), held)
        sources = found = found[leading(prior.variances(found), dictionary.sizes(found), room)]
    return found


def _residual_pairs(batch: Batch, moves: Moves, residual: Array) -> Array:
    """Screen all pairs of inputs at once, by their coarsest functions."""
    dictionary = moves.dictionary
    depth = np.clip(_PAIR_FUNCTIONS // len(dictionary.axes), 1, 4)
    bands = 1 + np.flatnonzero(((dictionary.first_function < depth) & dictionary.is_dense)[1:])
    design = Design(dictionary, bands[dictionary.size[bands] <= 16][:, None])
    products, squares = np.zeros((design.size,) * 2), np.full(design.size, 1e-300)
    for where, chunk in batch.chunks():
        values = design.expand(chunk, np.ones(chunk.n_rows)).dense
        products += (values * residual[where]) @ values.T
        squares += np.einsum("ij,ij->i", values, values)
    scores = np.triu(products**2 / squares / squares[:, None], 1).ravel()
    best = np.argsort(-scores, kind="stable")[:_MOST_PAIRS]
    return design.blocks[design.owners, -1][np.column_stack(np.divmod(best, design.size))]


def _residuals(batch: Batch, design: Design, fit: EvidenceFit, rng: np.random.Generator) -> Array:
    """Return the weighted residual, beside those of fits to outputs drawn from the model itself.

    A column's products with the latter have the variance that it has beyond the present blocks.
    Their noise copies the size of each row's residual, so uneven noise raises no false alarms.
    """
    y, roots = batch.rows.outputs[0], np.sqrt(batch.rows.weights)
    residual = roots * (y - batch.times(design, fit.posterior.mean)) / np.sqrt(fit.noise)
    local = np.sqrt((1 + residual**2 / max(np.mean(residual**2), 1e-300)) / 2)
    noise = local[:, None] * rng.choice([-1.0, 1.0], (len(y), G["probes"]))
    pull = rng.standard_normal((design.size, G["probes"])) / np.sqrt(fit.ratios)[:, None]
    errors = fit.posterior.covariance_times(batch.transposed_times(design, roots[:, None] * noise) + pull)
    probes = noise - roots[:, None] * batch.times(design, errors)
    return roots[:, None] * np.column_stack([residual, probes])


def next_blocks(
    batch: Batch,
    design: Design,
    fit: EvidenceFit,
    moves: Moves,
    prior: Prior,
    budget: Budget,
    rng: np.random.Generator,
) -> Array:
    degrees = np.bincount(design.owners, fit.posterior.degrees) / design.sizes
    held_worth = degrees / np.maximum(1 - degrees, 1e-12)
    held_worth[np.isin(design.keys, moves.dictionary.keys(moves.required))] = 1e100
    kept = budget.pays(held_worth / G["keep"])
    residuals = _residuals(batch, design, fit, rng)

    step = max(G["growth"] * design.sizes[kept].sum(), G["least"], budget.coefficients / 8)
    sources = design.blocks[kept]
    likely = likely_blocks(moves, prior, sources, design.keys, G["screen"] * step, G["hops"])
    mains = sources[np.count_nonzero(sources, axis=1) == 1]
    deeper = moves.neighbours(mains, np.empty(0, int))
    unannounced = [_residual_pairs(batch, moves, residuals[:, 0])]
    if design.blocks.shape[1] <= 3:
        unannounced.append(moves.plain_triples())
    offered = moves.fresh(stack(likely, deeper, *unannounced), design.keys)
    offers = Design(design.dictionary, offered[design.dictionary.sizes(offered) <= budget.coefficients / 2])
    if not offers.size:
        return sources

    products = batch.transposed_times(offers, residuals) ** 2
    null = np.maximum(np.bincount(offers.owners, products[:, 1:].mean(axis=1)), 1e-300)
    ratio = np.bincount(offers.owners, products[:, 0]) / null
    worth = np.maximum(prior.variances(offers.blocks) / fit.noise * null / offers.sizes, 1e-300)
    surprise, probes = np.maximum(ratio / (1 + worth), 1), G["probes"]
    # The likelihood ratio of two variances, of which the probes' is itself an estimate.
    effective = null**2 / np.maximum(np.bincount(offers.owners, products[:, 1:].mean(axis=1) ** 2), 1e-300)
    deviance = effective * ((probes + 1) * np.log((probes + surprise) / (probes + 1)) - np.log(surprise))
    n_tried = len(worth) + min(4 * len(design.dictionary.axes), 1000) ** 2 / 2
    significant = deviance > G["sig"] * 2 * np.log(n_tried)
    prior.scale_blocks(offers.blocks[significant], ((ratio - 1) / worth)[significant])
    # The pairs were picked for their fit to the residual, so their prior must not let them in.
    worth[~np.isin(offers.keys, design.dictionary.keys(stack(likely, deeper)))] *= 1e-30
    worth = np.where(significant, ratio - 1, worth)

    paying = np.flatnonzero(budget.pays(worth))
    entering = paying[leading(worth[paying], offers.sizes[paying], max(step, offers.sizes[significant].max(initial=0)))]
    pool = stack(sources, offers.blocks[entering])
    worth = np.r_[held_worth[kept], worth[entering] / G["handicap"]]
    room = max(budget.coefficients, design.sizes[held_worth >= 1e100].sum(), design.sizes[kept].sum())
    return pool[np.sort(leading(worth, design.dictionary.sizes(pool), room))]
