"""method="lsqr" with no other settings, on f8 and on the paper's seven data sets."""

import numpy as np
from common import rmse, row, timed
from problems import F8_DOMAINS, F8_INDICES, PAPER_ERRORS, f8, load

import toolkit

errors = []
for seed in range(5):
    X, y, X_test, _ = load("f8:1000", seed)
    model, seconds = timed(toolkit.approximate, X, y, method="lsqr", inputs=F8_DOMAINS)
    errors.append(rmse(model(X_test), f8(X_test)))
    found = "true terms" if set(model.terms) == set(F8_INDICES) else str(model.terms)
    row(f"f8, seed {seed}: RMSE, seconds", errors[-1], seconds, found)
row("f8: median RMSE", np.median(errors))

row("test MSE / variance", "lsqr", "paper", "terms", "N", "seconds")
for name, paper in PAPER_ERRORS.items():
    X, y, X_test, y_test = load(name)
    model, seconds = timed(toolkit.approximate, X, y, method="lsqr")
    error = rmse(model(X_test), y_test) ** 2 / y.var()
    row(name, error, paper, str(len(model.terms)), str(model.n_coefficients), seconds)
