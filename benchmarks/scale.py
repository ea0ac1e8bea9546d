"""1.2 million samples of f8, beside scikit-learn's default gradient boosting on the same threads.

"Fixed" is method="lsqr" with all pairs, m = 2 and levels (5, 3), density estimates included.
"""

import argparse
import tracemalloc
from functools import partial

import numpy as np
from common import best_times, rmse, row, timed
from problems import FIXED, f8, f8_inputs
from sklearn.ensemble import HistGradientBoostingRegressor
from threadpoolctl import threadpool_limits

import toolkit

ROWS = 1_200_000
MODELS = [("fixed", FIXED), ("default", {})]


def beside_boosting(X, X_test, fit, models):
    y, truth = f8(X), f8(X_test)
    boosting, base = timed(HistGradientBoostingRegressor(random_state=0).fit, X, y)
    row("", "fit, s", "/ boosting", "predict, s", "boosting /", "RMSE", "/ boosting")
    for name, settings in models:
        model, seconds = timed(fit, X, y, **settings)
        theirs, ours = best_times([partial(m.predict, X_test) for m in (boosting, model)], 3)
        error, their_error = (rmse(m.predict(X_test), truth) for m in (model, boosting))
        row(name, seconds, seconds / base, ours, theirs / ours, error, error / their_error)
    row("boosting", base, 1, theirs, 1, their_error, 1)

    tracemalloc.start()
    fit(X, y, **FIXED)
    row("fixed: peak memory / inputs", tracemalloc.get_traced_memory()[1] / X.nbytes)
    tracemalloc.stop()


def growth(X, fit, rng):
    row("seconds", "small", "large", "ratio")
    for name, settings in MODELS:
        small, large = (timed(fit, X[:n], f8(X[:n]), **settings)[1] for n in (ROWS // 10, ROWS))
        row(f"{name}: 120,000 to 1.2 million", small, large, large / small)
    wide = np.hstack([X, rng.random((ROWS, 92))])
    small, large = (timed(fit, wide[:, :d], f8(X))[1] for d in (10, 100))
    row("default: 10 to 100 inputs", small, large, large / small)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--threads", type=int, default=2)
parser.add_argument("--growth", action="store_true", help="time more rows and more inputs instead")
parser.add_argument("--fixed-only", action="store_true")
arguments = parser.parse_args()
generator = np.random.default_rng(0)
inputs, fit = f8_inputs(ROWS, generator), partial(toolkit.approximate, n_threads=arguments.threads)
with threadpool_limits(arguments.threads):
    if arguments.growth:
        growth(inputs, fit, generator)
    else:
        beside_boosting(
            inputs, f8_inputs(ROWS // 4, generator), fit, MODELS[: 2 - arguments.fixed_only]
        )
