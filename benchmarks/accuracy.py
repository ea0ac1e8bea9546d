"""The default call beside boosting, a forest and the EBM on real tables, each on one thread."""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from common import geometric_mean, processor_timed, rmse, row
from problems import PAPER_ERRORS, TABLE_SETS, load
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from threadpoolctl import threadpool_limits

import toolkit


def peers(with_ebm):
    yield HistGradientBoostingRegressor(random_state=0)
    yield RandomForestRegressor(random_state=0)
    if with_ebm:
        from interpret.glassbox import ExplainableBoostingRegressor

        yield ExplainableBoostingRegressor(outer_bags=2, max_rounds=3000, n_jobs=1)


def measure(name, split, with_ebm):
    X, y, X_test, y_test = load(name, split)

    def score(values):
        error = rmse(values, y_test)
        return error if name.startswith("f8") else error**2 / y.var()

    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        model, seconds = processor_timed(toolkit.approximate, X, y, n_threads=1)
        values, deviations = model.predict(X_test, return_std=True)
        fits = [processor_timed(peer.fit, X, y) for peer in peers(with_ebm)]
        errors = [score(peer.predict(X_test)) for peer, _ in fits]
    covered = np.mean(np.abs(values - y_test) <= 1.96 * deviations)
    return score(values), errors, covered, seconds, fits[-1][1]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "sets", nargs="*", default=[*PAPER_ERRORS, *TABLE_SETS, "f8:1000", "f8:10000"]
    )
    parser.add_argument("--split", type=int, default=0, help="0 is the reference split")
    parser.add_argument("--no-ebm", action="store_true", help="the EBM takes most of the time")
    parser.add_argument("--processes", type=int, default=1)
    arguments = parser.parse_args()
    names = ["boosting", "forest"] + ["EBM"] * (not arguments.no_ebm)
    row(
        "test MSE / variance; f8: RMSE",
        "toolkit",
        *names,
        "ratio",
        "covered",
        "seconds",
        f"{names[-1]}'s",
    )
    real, beaten = [], []
    with ProcessPoolExecutor(arguments.processes) as pool:
        work = partial(measure, split=arguments.split, with_ebm=not arguments.no_ebm)
        for name, result in zip(arguments.sets, pool.map(work, arguments.sets), strict=True):
            error, others, covered, seconds, theirs = result
            row(name, f"{error:.4g}", *others, error / min(others), covered, seconds, theirs)
            if not name.startswith("f8"):
                real.append(
                    (max(error / min(others), 0.1), 0.9 <= covered <= 0.98, seconds / theirs)
                )
            if error < PAPER_ERRORS.get(name, 0):
                beaten.append(name)
    if real:
        ratios, calibrated, times = zip(*real, strict=True)
        row("ratio: geometric mean, worst", geometric_mean(ratios), max(ratios))
        row(f"time over {names[-1]}'s", geometric_mean(times))
        print(f"intervals hold 90% to 98% on {sum(calibrated)} of {len(real)} sets")
        print("below the paper's error on:", *beaten)


if __name__ == "__main__":
    main()
