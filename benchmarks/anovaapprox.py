"""The fixed model at 1000 rows of f8, beside pyANOVAapprox, which lives in its own environment.

    python -m venv other && other/bin/pip install pyANOVAapprox
    python benchmarks/anovaapprox.py other/bin/python

Both get the same points on the torus and the same penalty-free problem, on one thread. Its 1877
coefficients outnumber the rows, so this compares times and not errors.
"""

import json
import os
import subprocess
import sys
import tempfile
import warnings

import numpy as np
from common import processor_timed, row
from problems import FIXED, load
from scipy import stats

import toolkit
from toolkit.density import Periodic

PEER = """
import json, sys, time
import numpy as np
import pyANOVAapprox

table = np.load(sys.argv[1])
X, y = np.ascontiguousarray(table[:, :-1]), table[:, -1].copy()
start = time.process_time()
model = pyANOVAapprox.approx(X, y, ds=2, N=[5, 3], basis="chui2")
ready = time.process_time()
model.approximate(lam=0.0, solver="lsqr")
print(json.dumps([ready - start, time.process_time() - ready]))
"""

X, y, _, _ = load("f8:1000")
points = (stats.rankdata(X, axis=0) - 0.5) / len(X) - 0.5
torus = Periodic(-0.5, 0.5, stats.uniform(-0.5, 1))
with warnings.catch_warnings(action="ignore"):
    _, ours = processor_timed(toolkit.approximate, points, y, inputs=torus, n_threads=1, **FIXED)
with tempfile.TemporaryDirectory() as folder:
    np.save(f"{folder}/table.npy", np.column_stack([points, y]))
    environment = os.environ | {"OMP_NUM_THREADS": "1", "NUMBA_NUM_THREADS": "1"}
    output = subprocess.check_output(
        [sys.argv[1], "-c", PEER, f"{folder}/table.npy"], env=environment
    )
set_up, solve = json.loads(output.splitlines()[-1])
row("seconds", "toolkit", "its set-up", "its solve", "ratio")
row("fixed model, 1000 rows", ours, set_up, solve, (set_up + solve) / ours)
