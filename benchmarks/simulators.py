"""The default call beside a Gaussian process, on smooth functions of uniform inputs.

The noise, where there is any, has 5% of the function's standard deviation.
"""

import argparse
import warnings
from itertools import product

import numpy as np
from common import geometric_mean, processor_timed, rmse, row
from problems import FURTHER_SIMULATORS, SIMULATORS
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel
from threadpoolctl import threadpool_limits

import toolkit


def gaussian_process(X, y):
    """From long length scales it may take everything for noise; then it starts again from short."""
    for length in 1, 0.3:
        kernel = ConstantKernel() * Matern(np.full(X.shape[1], length), nu=2.5)
        process = GaussianProcessRegressor(
            kernel + WhiteKernel(1e-2, (1e-12, 10)), normalize_y=True
        )
        if process.fit(X, y).log_marginal_likelihood_value_ > -1.4 * len(y):
            break
    return process


every = {
    function.__name__: (function, d) for function, d in (SIMULATORS | FURTHER_SIMULATORS).items()
}
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument(
    "names", nargs="*", default=[f.__name__ for f in SIMULATORS], help=f"of {list(every)}"
)
parser.add_argument("--runs", type=int, nargs="+", default=[200, 800])
arguments = parser.parse_args()

ratios = []
row("test MSE / variance", "toolkit", "process", "ratio", "seconds", "process's")
for (function, d), count, noise in product(
    map(every.get, arguments.names), arguments.runs, (0, 0.05)
):
    rng = np.random.default_rng(count)
    X, X_test = rng.random((count, d)), rng.random((5000, d))
    truth = function(X_test)
    y = function(X) + noise * truth.std() * rng.normal(size=count)
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        fits = [
            processor_timed(toolkit.approximate, X, y, n_threads=1),
            processor_timed(gaussian_process, X, y),
        ]
    ours, theirs = (rmse(model.predict(X_test), truth) ** 2 / truth.var() for model, _ in fits)
    ratios.append(ours / theirs)
    row(
        f"{function.__name__} {count} {noise:.0%}", ours, theirs, ratios[-1], fits[0][1], fits[1][1]
    )
row("geometric mean: all, noisy", geometric_mean(ratios), geometric_mean(ratios[1::2]))
