"""The largest error over all first-order and total indices from 300 runs (median of five seeds).

The peers are SALib's HDMR and OpenTURNS' sparse polynomial chaos on the same samples; without
declared marginals they get ranks. Last comes the number of runs, in its own design, with which
scipy.stats.sobol_indices first matches the error of the default call.
"""

import argparse
import warnings
from functools import partial

import numpy as np
import problems
from common import row
from scipy import stats

import toolkit
from toolkit import anova

RUNS, SEEDS = 300, range(5)


def from_variances(variances, d):
    gsi = anova.sensitivity_indices(variances)
    return anova.first_order(gsi, d), anova.total_order(gsi, d)


# The function, its marginals, whether they are declared, and the true indices.
PROBLEMS = {
    "Ishigami": (
        problems.ishigami,
        [problems.ISHIGAMI_INPUTS] * 3,
        True,
        from_variances(problems.ISHIGAMI_VARIANCES, 3),
    ),
    "Sobol's g": (problems.sobol_g, [stats.uniform()] * 8, True, problems.sobol_g_indices()),
    "g, corners at 0.37": (
        partial(problems.sobol_g, kink=0.37),
        [stats.uniform()] * 8,
        True,
        problems.sobol_g_indices(0.37),
    ),
    "f8": (problems.f8, problems.F8_MARGINALS, False, from_variances(problems.F8_INDICES, 8)),
}


def ours(X, y, marginals):
    result = toolkit.approximate(X, y, inputs=marginals).sensitivity()
    return result.first_order, result.total_order


def uniform_scores(X, marginals):
    if marginals is None:
        return (stats.rankdata(X, axis=0) - 0.5) / len(X)
    return np.column_stack([law.cdf(x) for law, x in zip(marginals, X.T, strict=True)])


def hdmr(X, y, marginals):
    from SALib.analyze import hdmr

    d = X.shape[1]
    problem = {"num_vars": d, "names": [f"x{i}" for i in range(d)], "bounds": [[0, 1]] * d}
    result = hdmr.analyze(problem, uniform_scores(X, marginals), y, maxorder=2, m=4, K=1)
    return result["Sa"][:d], result["ST"][:d]


def chaos(X, y, marginals):
    import openturns as ot

    d, U = X.shape[1], uniform_scores(X, marginals)
    law = ot.JointDistribution([ot.Uniform(0, 1)] * d)
    basis = ot.OrthogonalProductPolynomialFactory(
        [ot.LegendreFactory()] * d, ot.HyperbolicAnisotropicEnumerateFunction(d, 0.7)
    )

    def fit(size, rows):
        selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
        algorithm = ot.FunctionalChaosAlgorithm(
            U[rows],
            y[rows, None],
            law,
            ot.FixedStrategy(basis, size),
            ot.LeastSquaresStrategy(selection),
        )
        algorithm.run()
        return algorithm.getResult()

    def held_out_error(size):
        cut = len(y) * 4 // 5
        return np.sum((np.ravel(fit(size, slice(cut)).getMetaModel()(U[cut:])) - y[cut:]) ** 2)

    result = ot.FunctionalChaosSobolIndices(
        fit(min((100, 300, 600), key=held_out_error), slice(None))
    )
    return [
        [index(i) for i in range(d)] for index in (result.getSobolIndex, result.getSobolTotalIndex)
    ]


def median_error(estimate, truth):
    return np.median([np.abs(np.array(estimate(seed)) - truth).max() for seed in SEEDS])


def on_random_runs(tool, function, marginals, is_declared, seed):
    rng = np.random.default_rng(seed)
    X = np.column_stack([law.ppf(rng.random(RUNS)) for law in marginals])
    return tool(X, function(X), marginals if is_declared else None)


def on_own_design(function, marginals, count, seed):
    result = stats.sobol_indices(func=lambda x: function(x.T), n=count, dists=marginals, rng=seed)
    return result.first_order, result.total_order


def scipy_runs(function, marginals, truth, wanted):
    for count in 2 ** np.arange(5, 19):
        if median_error(partial(on_own_design, function, marginals, int(count)), truth) <= wanted:
            return f"{count * (len(marginals) + 2):,}"
    return f">{count * (len(marginals) + 2):,}"


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--no-peers", action="store_true")
with_peers = not parser.parse_args().no_peers
warnings.simplefilter("ignore")
row("largest error", "toolkit", *["HDMR", "chaos", "SciPy runs"] * with_peers)
for name, (function, marginals, is_declared, truth) in PROBLEMS.items():
    errors = [
        median_error(partial(on_random_runs, tool, function, marginals, is_declared), truth)
        for tool in ([ours, hdmr, chaos] if with_peers else [ours])
    ]
    row(name, *errors, *([scipy_runs(function, marginals, truth, errors[0])] if with_peers else []))
