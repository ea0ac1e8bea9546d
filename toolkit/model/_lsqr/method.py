"""The paper's method, from a data set to one surface per real output."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import LinearOperator

from toolkit._checks import Array
from toolkit.model._calibration import calibrate
from toolkit.model._data.dataset import Dataset
from toolkit.model._lsqr.cross import CrossBuilder, Structure
from toolkit.model._lsqr.fitting import Solver
from toolkit.model._lsqr.selection import Selection, first_structures, prunes, size_of
from toolkit.model._lsqr.validation import Trial, Validator
from toolkit.model._options import Options
from toolkit.model._passes import refine
from toolkit.model._run import Run
from toolkit.model._surface import N_DRAWS, Expansion, Surface, constant, flat_surface
from toolkit.solve import ConvergenceWarning

_CALIBRATION_ROWS = 2000
_MOST_PASSES = 100


def _choose(
    dataset: Dataset, options: Options, build: CrossBuilder, run: Run
) -> tuple[Structure, float, tuple[Validator, Trial] | None]:
    """Return the structure, the penalty and, if they are needed, the held-out errors."""
    starts = first_structures(options, build)
    is_fixed = len(starts) == 1 and options.levels is not None and not prunes(options)
    size = size_of(starts[-1])
    has_rows_to_spare = dataset.n_fitted_rows >= (10 if dataset.is_subsampled else 50) * size
    if is_fixed and options.ridge is not None and has_rows_to_spare and not build.has_declared_line:
        return starts[0], options.ridge, None
    most_rows = max(2500, 5 * size) if is_fixed else dataset.n_rows
    validator = Validator(dataset, build, options.ridge, most_rows, options.seed, run)
    trial = Selection(validator, options, build).choose(starts)
    ridge = trial.ridge
    if options.ridge is None:
        # The penalty stands for a prior, whose weight per row falls as the rows grow in number.
        ridge *= 0.8 * validator.n_rows / dataset.n_fitted_rows
    return trial.structures[-1], ridge, None if has_rows_to_spare else (validator, trial)


def _solutions(
    dataset: Dataset, solver: Solver, ridge: float, whiten: LinearOperator, run: Run
) -> Iterator[tuple[Array, float]]:
    """Yield each real output's coefficients and squared residual."""
    if dataset.source.in_memory or not dataset.is_subsampled:
        rows = dataset.all_rows(run)
        operator, outputs = solver.operator(rows.inputs), rows.outputs
        weights = None if np.ptp(rows.weights) == 0 else rows.weights
        del rows
        for target in outputs:
            run.step("solving")
            yield solver.solve(operator, target, weights, ridge, whiten)
        return
    # LSQR holds vectors as long as the data. Conjugate gradients take the same steps without.
    penalty = solver.penalty(ridge)
    for output in range(len(dataset.reader.outputs.scales)):
        start = np.zeros(len(penalty))
        for _ in range(4):
            fit = refine(
                dataset, solver.products, output, penalty, whiten, start, 1e-7, _MOST_PASSES, run
            )
            start = fit.coefficients
            if not fit.converged or not fit.is_lost_in_rounding:
                break
        if not fit.converged:
            message = (
                f"the fit did not converge in {_MOST_PASSES} passes; raise ridge, or lower levels"
            )
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        yield fit.coefficients, fit.squared_residual


def fit_lsqr(dataset: Dataset, options: Options, run: Run) -> list[Surface]:
    build = CrossBuilder(dataset, options)
    structure, ridge, held_out = _choose(dataset, options, build, run)
    cross, sample, n_rows = build(structure), dataset.sample.rows, dataset.n_fitted_rows
    solver = Solver(cross, dataset.observed, sample, n_rows, bool(dataset.dependent_pairs), run)
    whiten = solver.whitener(ridge)

    # The preconditioner is a square root of the posterior covariance, or close to one.
    design, rng = cross.design, np.random.default_rng(options.seed)
    deviations = whiten.matmat(rng.standard_normal((design.size, N_DRAWS)))
    degrees = design.size - solver.penalty(ridge) @ np.mean(deviations**2, axis=1)
    freedom = 1 - np.clip(degrees / n_rows, 0, 0.9)
    probe = sample[:: -(-len(sample) // _CALIBRATION_ROWS)]
    leverage = np.mean(Expansion(design, deviations)(probe.inputs) ** 2, axis=1)

    surfaces = []
    for k, (coefficients, residual) in enumerate(_solutions(dataset, solver, ridge, whiten, run)):
        if not dataset.reader.outputs.scales[k]:
            surfaces.append(flat_surface())
            continue
        expansion = Expansion(design, coefficients)
        if held_out is None:
            unexplained = residual / n_rows / freedom**2
            predictions = expansion(probe.inputs)
            errors = predictions - probe.outputs[k]
            errors *= np.sqrt(
                unexplained / max(np.average(errors**2, weights=probe.weights), 1e-300)
            )
            noise = unexplained * freedom
            model = calibrate(predictions, errors, noise * leverage, probe.weights)
            model = replace(model, unexplained=unexplained)
        else:
            validator, trial = held_out
            errors, weights = trial.errors[k], validator.held_weights
            noise = np.average(errors**2, weights=weights) * freedom
            spread = np.full(len(errors), noise * leverage.mean())
            model = calibrate(validator.held_outputs[k] + errors, errors, spread, weights)
        draws = (np.sqrt(noise) * deviations).astype(np.float32)
        radius = float(np.abs(sample.outputs[k]).max(initial=1))
        surfaces.append(Surface(expansion, draws, constant(0), radius, model, 1.0))
    return surfaces
