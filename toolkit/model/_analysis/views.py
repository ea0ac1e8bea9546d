"""The numbers behind the plots: grids in the user's units, and effects on them."""

from typing import TYPE_CHECKING, Any

import numpy as np

from toolkit._checks import Array
from toolkit.density import KernelDensity
from toolkit.model._analysis.decomposition import Decomposition
from toolkit.model._basis.axes import SPECTRAL
from toolkit.model._data.source import read_piece
from toolkit.model._fitted import Fitted
from toolkit.model._surface import Expansion

if TYPE_CHECKING:
    from toolkit.model._approximation import Approximation

_LINE_POINTS = 600
_MESH_CELLS = 100
# Past this many interquartile ranges, a linear axis would hide the bulk of the data.
_HEAVY_TAIL = 20


class InputView:
    """One input on a plot's axis. `grid` and `edges` are encoded; `shown` gives their places."""

    def __init__(self, fitted: Fitted, column: int) -> None:
        schema, self._fitted, self.column = fitted.schema, fitted, column
        self.kind, self.marginal = schema.kinds[column], fitted.marginals[column]
        self.label = schema.names[column] + (" (seconds)" if self.kind == "duration" else "")
        self.categories: list[str] | None = None
        self.scale, self.core = "linear", 1.0
        if self.kind == "category":
            labels = schema.labels[column]
            order = sorted(range(len(labels)), key=lambda k: _sort_key(labels[k]))
            self.categories = ["(missing)" if labels[k] is None else str(labels[k]) for k in order]
            self.grid = self.cells = np.array(order, float)
            self.edges = np.arange(len(labels) + 1) - 0.5
            return
        if len(self.marginal.observed[0]) < 2:
            raise ValueError(
                f"{schema.title(column)} is constant or ignored, so there is nothing to plot"
            )
        tail = 0 if self.marginal.n_samples else 5e-4
        low, lower, upper, high = self.marginal.quantile([tail, 0.25, 0.75, 1 - tail])
        if self.kind != "date" and high - low > _HEAVY_TAIL * (upper - lower) > 0:
            self.scale = "log" if low > 0 else "symlog"
            self.core = 10.0 ** np.ceil(np.log10(upper - lower))
        self.grid, self.edges = (
            self._spread(low, high, n) for n in (_LINE_POINTS, _MESH_CELLS + 1)
        )
        self.cells = (self.edges[1:] + self.edges[:-1]) / 2

    def _spread(self, low: float, high: float, count: int) -> Array:
        if self.scale == "symlog":
            first, last = np.arcsinh([low / self.core, high / self.core])
            return self.core * np.sinh(np.linspace(first, last, count))
        return (np.geomspace if self.scale == "log" else np.linspace)(low, high, count)

    def shown(self, values: Array) -> Array:
        if self.kind == "date":
            present = np.where(np.isnan(values), 0, values * 1e3).astype("datetime64[ms]")
            return np.where(np.isnan(values), np.datetime64("NaT"), present)
        if self.categories is None or values is self.edges:
            return values
        places = np.append(np.argsort(self.grid), np.nan)
        return places[np.where(np.isnan(values), -1, values).astype(int)]

    def density(self) -> Array:
        nodes, weights = self.marginal.observed
        counts = weights * (self.marginal.n_samples or 1e6)
        if self.scale == "log":
            positive = nodes > 0
            estimate = KernelDensity(np.log10(nodes[positive]), weights=counts[positive])
            return estimate.pdf(np.log10(self.grid))
        return KernelDensity(nodes, weights=counts).pdf(self.grid)

    def maps(self) -> dict[str, Array]:
        maps = {}
        for surface in self._fitted.surfaces:
            for axis in surface.expansion.design.dictionary.axes:
                if axis.column == self.column and axis.map is not None:
                    name = axis.family if axis.family in SPECTRAL else f"chui{axis.order}"
                    maps[f"map for {name}"] = np.clip(axis.map(self.grid), 0, 1)
        nodes, weights = self.marginal.observed
        return maps or {"distribution function": np.interp(self.grid, nodes, np.cumsum(weights))}


def _sort_key(label: Any) -> tuple[bool, bool, Any]:
    return label is None, isinstance(label, str), 0 if label is None else label


def _on_rows(fitted: Fitted, columns: dict[int, Array]) -> Array:
    inputs = np.zeros((len(fitted.marginals), len(next(iter(columns.values())))))
    inputs[list(columns)] = list(columns.values())
    return inputs


def main_effect(fitted: Fitted, part: int, column: int, grid: Array) -> tuple[Array, Array]:
    """Return a main effect and its posterior standard deviation, in the output's units."""
    surface, term = fitted.surfaces[part], (column,)
    columns = np.column_stack([surface.expansion.coefficients, surface.deviations])
    decomposition = Decomposition(Expansion(surface.expansion.design, columns), fitted.marginals)
    found = decomposition.values(_on_rows(fitted, {column: grid}), [term])
    values, scale = found.get(term, np.zeros((len(grid), 2))), fitted.outputs.scales[part]
    return scale * values[:, 0], scale * np.sqrt(np.mean(values[:, 1:] ** 2, axis=1))


def effect_grid(fitted: Fitted, part: int, first: InputView, second: InputView) -> Array:
    across, up = np.meshgrid(first.cells, second.cells, indexing="ij")
    term = first.column, second.column
    inputs = _on_rows(fitted, dict(zip(term, (across.ravel(), up.ravel()), strict=True)))
    values = fitted.decompositions[part].values(inputs, [term]).get(term, np.zeros(across.size))
    return fitted.outputs.scales[part] * values.reshape(across.shape)


def partial_residuals(
    model: "Approximation", X: Any, y: Any, part: int, column: int, most: int
) -> tuple[Array, Array]:
    """Return one input's values, and y less the mean and all terms but its main effect."""
    fitted, piece = model._fitted, read_piece(0, X, y, None)
    if len(piece.outputs.columns) != fitted.outputs.count:
        raise ValueError(f"y must have {fitted.outputs.count} column(s), as in the fit")
    rows = np.random.default_rng(0).permutation(piece.inputs.n_rows)[:most]
    inputs, outputs = model._encoded(model._table(X)[rows]), fitted.outputs
    predictions = outputs.centres[part] + outputs.scales[part] * fitted.values(inputs)[part]
    residuals = piece.targets(outputs.is_complex)[part, rows] - predictions
    return inputs[column], residuals + main_effect(fitted, part, column, inputs[column])[0]
