"""method="lsqr" with no other settings, on f8 and on the paper's seven data sets."""

import argparse

from common import processor_timed, rmse, row
from problems import F8_DOMAINS, F8_INDICES, PAPER_ERRORS, load

import toolkit

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("sets", nargs="*", default=["f8", *PAPER_ERRORS])
names = parser.parse_args().sets
settings = {"method": "lsqr", "n_threads": 1}

for seed in range(3) if "f8" in names else ():
    X, y, X_test, y_test = load("f8:1000", seed)
    model = toolkit.approximate(X, y, inputs=F8_DOMAINS, **settings)
    found = "true terms" if set(model.terms) == set(F8_INDICES) else str(model.terms)
    row(f"f8, seed {seed}: RMSE", rmse(model(X_test), y_test), found)

row("test MSE / variance", "lsqr", "paper", "terms", "N", "seconds")
for name in (name for name in names if name != "f8"):
    X, y, X_test, y_test = load(name)
    model, seconds = processor_timed(toolkit.approximate, X, y, **settings)
    error = rmse(model(X_test), y_test) ** 2 / y.var()
    row(name, error, PAPER_ERRORS[name], str(len(model.terms)), str(model.n_coefficients), seconds)
