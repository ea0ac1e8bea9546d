"""Time FINUFFT against direct sums on single terms, and show which one the operator picks.

Run ``python benchmarks/fourier.py``; it needs the extra ``fourier``. A time is that of one
product and one transposed product on one thread. A ratio below 1 means that FINUFFT is faster.
"""

import argparse
import itertools
import time
from unittest import mock

import numpy as np

from toolkit.spectral import SpectralOperator

# (order, levels): hyperbolic crosses whose levels sum to at most the given number.
CROSSES = [(1, (3, 4, 5, 6, 8, 10)), (2, (3, 4, 5, 6, 7, 8)), (3, (2, 3, 4, 5))]
# Full boxes, in which every variable goes up to the given level.
BOXES = [(2, (3, 4, 5, 6)), (3, (2, 3, 4))]


def terms():
    for shape, measure, cases in ("cross", sum, CROSSES), ("box", max, BOXES):
        for order, depths in cases:
            for depth in depths:
                levels = itertools.product(range(depth + 1), repeat=order)
                blocks = [(tuple(range(order)), j) for j in levels if measure(j) <= depth]
                yield shape, order, depth, blocks


def forced_operator(points, blocks, basis, use_finufft):
    with mock.patch("toolkit.spectral._operator.pays_off", return_value=use_finufft):
        return SpectralOperator(points, blocks, basis, n_threads=1)


def seconds(operator):
    coefficients = np.ones(operator.shape[1])
    start = time.process_time()
    operator.rmatvec(operator.matvec(coefficients))
    return time.process_time() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--basis", default="fourier", choices=["fourier", "cosine", "chebyshev"])
    parser.add_argument("--points", type=int, nargs="+", default=[2000, 50_000])
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    print("      M shape order level       N  direct ms  FINUFFT ms   ratio  picked")
    for n_points in options.points:
        points = np.random.default_rng(0).random((n_points, 3))
        for shape, order, depth, blocks in terms():
            routes = [forced_operator(points, blocks, options.basis, on) for on in (False, True)]
            # Alternating the routes exposes both to the same load on the machine.
            times = [[seconds(route) for route in routes] for _ in range(options.repeats)]
            direct, nufft = 1e3 * np.min(times, axis=0)
            fast = SpectralOperator.is_fast(blocks, options.basis, n_points)
            print(
                f"{n_points:7} {shape:>5} {order:5} {depth:5} {routes[0].shape[1]:7} "
                f"{direct:10.2f} {nufft:11.2f} {nufft / direct:7.2f}  "
                f"{'FINUFFT' if fast else 'direct'}"
            )


if __name__ == "__main__":
    main()
