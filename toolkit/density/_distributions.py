"""One interface to both generations of SciPy's continuous distributions."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from toolkit._checks import Array


class Law:
    """A continuous, univariate SciPy distribution: frozen, or of the ``stats.Normal()`` kind."""

    def __init__(self, distribution: Any) -> None:
        modern = hasattr(distribution, "icdf")
        discrete = (
            any(base.__name__ == "DiscreteDistribution" for base in type(distribution).__mro__)
            if modern
            else hasattr(distribution, "pmf")
        )
        needed = ("cdf", "pdf", "support", "icdf" if modern else "ppf")
        if (
            discrete
            or isinstance(distribution, type)
            or not all(hasattr(distribution, method) for method in needed)
        ):
            raise TypeError(
                "distribution must be a continuous SciPy distribution, such as "
                f"scipy.stats.norm(0, 1) or scipy.stats.Normal(), not {distribution!r}"
            )
        self._distribution = distribution
        self._modern = modern
        try:
            low, high = distribution.support()
        except TypeError as error:
            raise TypeError(f"distribution lacks its parameters; freeze it ({error})") from None
        if np.ndim(low) or np.ndim(high) or not low < high:
            raise ValueError("distribution must have one valid value for each of its parameters")
        self.support = float(low), float(high)

    def _call(self, method: str, values: ArrayLike) -> Array:
        with np.errstate(all="ignore"):
            result = getattr(self._distribution, method)(np.asarray(values, dtype=float))
        return np.asarray(result, dtype=float)

    def cdf(self, x: ArrayLike) -> Array:
        return self._call("cdf", x)

    def sf(self, x: ArrayLike) -> Array:
        return self._call("ccdf" if self._modern else "sf", x)

    def pdf(self, x: ArrayLike) -> Array:
        return self._call("pdf", x)

    def logpdf(self, x: ArrayLike) -> Array:
        return self._call("logpdf", x)

    def ppf(self, p: ArrayLike) -> Array:
        return self._call("icdf" if self._modern else "ppf", p)

    def isf(self, p: ArrayLike) -> Array:
        return self._call("iccdf" if self._modern else "isf", p)
