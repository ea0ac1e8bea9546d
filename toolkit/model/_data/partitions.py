"""Dask arrays and data frames, reduced partition by partition."""

from collections.abc import Callable
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np

from toolkit._optional import require
from toolkit._threads import serial_blas
from toolkit.model._data.columns import frame_names
from toolkit.model._data.source import Piece, Result, is_dask, read_piece
from toolkit.model._run import Run


def _partitions(data: Any, argument: str) -> list[Any]:
    if not isinstance(data, da.Array):
        return list(data.to_delayed())
    if data.ndim not in (1, 2):
        raise ValueError(f"{argument} must be a table or a vector, but it has shape {data.shape}")
    whole_rows = data.rechunk({1: -1}) if data.ndim == 2 else data
    return list(whole_rows.to_delayed().ravel())


def _known_lengths(data: Any) -> tuple[int, ...] | None:
    if isinstance(data, da.Array) and not np.isnan(data.shape[0]):
        return tuple(data.chunks[0])
    return None


def _lengths(data: Any, argument: str) -> tuple[int, ...]:
    return _known_lengths(data) or dask.compute(
        *map(dask.delayed(len), _partitions(data, argument))
    )


def _like(data: Any, X: Any, argument: str) -> list[Any]:
    """Partition outputs or weights as the inputs are."""
    if data is None:
        return [None] * len(_partitions(X, "X"))
    if is_dask(data) and _known_lengths(data) is None and _known_lengths(X) is None:
        parts = _partitions(data, argument)
        if len(parts) == len(_partitions(X, "X")):
            return parts
    if not is_dask(data):
        array = da.from_array(np.asarray(data), chunks=-1)
    elif not isinstance(data, da.Array):
        array = data.to_dask_array(lengths=True)
    else:
        array = data if _known_lengths(data) else data.copy().compute_chunk_sizes()
    lengths = _lengths(X, "X")
    if array.shape[:1] != (sum(lengths),):
        raise ValueError(
            f"X has {sum(lengths)} rows but {argument} has shape {array.shape}; "
            "give one row per sample in both"
        )
    ends = np.cumsum(lengths)
    return [
        _partitions(array[end - length : end].rechunk({0: -1}), argument)[0]
        for end, length in zip(ends, lengths, strict=True)
    ]


def _visit(work: Callable[[Piece], Result], number: int, *parts: Any) -> Result:
    with serial_blas():
        return work(read_piece(number, *parts))


class DaskSource:
    """Runs on the current scheduler: a cluster if there is a client, else threads."""

    in_memory = False

    def __init__(self, X: Any, y: Any, sample_weight: Any) -> None:
        if not is_dask(X):
            raise TypeError("y or sample_weight is a Dask collection but X is not; compute them")
        if hasattr(X, "columns"):
            self.names = frame_names(X.columns, "X")
            self.n_inputs = len(X.columns)
        else:
            named = not isinstance(X, da.Array) and isinstance(X.name, str)
            self.names = [X.name] if named else None
            self.n_inputs = 1 if X.ndim == 1 else X.shape[1]
        columns = _partitions(X, "X"), _like(y, X, "y"), _like(sample_weight, X, "sample_weight")
        self._parts = list(zip(*columns, strict=True))

    def reduce(
        self, work: Callable[[Piece], Result], merge: Callable[[Result, Result], Result], run: Run
    ) -> Result:
        shared = dask.delayed(partial(_visit, work), traverse=False)
        results = [shared(number, *parts) for number, parts in enumerate(self._parts)]
        join = dask.delayed(merge)
        while len(results) > 1:
            joined = list(map(join, results[::2], results[1::2]))
            results = joined + results[2 * len(joined) :]
        return results[0].compute(num_workers=run.n_threads)


def _as_pandas(values: Any, index: Any, names: list[str]) -> Any:
    pd = require("pandas", "dask")
    return (
        pd.Series(values, index, name=names[0])
        if values.ndim == 1
        else pd.DataFrame(values, index, names)
    )


def lazily(function: Callable[[Any], Any], X: Any, like: Any, names: list[str]) -> Any:
    """Apply `function` to each partition; `like` is its result on no rows.

    An array gives an array, and a frame a series or a frame of `names`, with its own index.
    """
    if not isinstance(X, da.Array):
        return X.map_partitions(
            lambda part: _as_pandas(function(part), part.index, names),
            meta=_as_pandas(like, X._meta.index, names),
        )
    task = dask.delayed(function, traverse=False)
    parts = zip(_partitions(X, "X"), X.chunks[0], strict=True)
    return da.concatenate(
        [da.from_delayed(task(part), (n, *like.shape[1:]), like.dtype) for part, n in parts]
    )
