"""The grid products beside SciPy's on the stored matrix: d = 8, all pairs, m = 2, levels (5, 3).

The stored matrix takes 12.5 kB a row, so it has 50,000 rows, and times are compared per row.
"""

from functools import partial

import numpy as np
from common import best_times, row

from toolkit import indexsets, splines

STORED, ROWS = 50_000, 1_200_000

rng = np.random.default_rng(0)
cross = indexsets.hyperbolic_cross(indexsets.terms_up_to(8, 2), (5, 3))
points = np.asfortranarray(rng.random((ROWS, 8)) - 0.5)
coefficients, values = rng.normal(size=cross.size), rng.normal(size=ROWS)
stored = splines.wavelet_matrix(points[:STORED], cross)
operators = [
    splines.WaveletOperator(points, cross, n_threads=threads, vectorise=vectorise)
    for threads, vectorise in ((1, True), (2, True), (1, False))
]
small = operators[0].at(points[:STORED])

row("ns per row", "CSR", "1 thread", "2 threads", "portable", "CSR / 1", "1 / 2", "difference")
for name, matrix, twin, large, few, many in (
    ("A c", stored, small, operators, coefficients, coefficients),
    ("Aᵀ v", stored.T, small.H, [operator.H for operator in operators], values[:STORED], values),
):
    products = [
        partial(matrix.__matmul__, few),
        *(partial(operator.dot, many) for operator in large),
    ]
    times = 1e9 * best_times(products, repeats=15) / [STORED, ROWS, ROWS, ROWS]
    difference = np.abs(matrix @ few - twin @ few).max() / np.abs(matrix @ few).max()
    row(name, *times, times[0] / times[1], times[1] / times[2], difference)
