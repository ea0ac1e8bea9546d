"""Reading a model file. Everything that a kernel relies on is checked here first."""

import io
import json
import math
import zipfile
import zlib
from tokenize import TokenError
from typing import IO, Any

import numpy as np

from toolkit._checks import Array
from toolkit.model import _limits
from toolkit.model._basis.axes import FAMILIES, SPECTRAL, Axis, dense_bands, most_bands
from toolkit.model._basis.design import Design
from toolkit.model._basis.dictionary import Dictionary
from toolkit.model._basis.maps import InputMap
from toolkit.model._calibration import ErrorModel
from toolkit.model._data.columns import Label
from toolkit.model._data.marginals import Marginal
from toolkit.model._data.outputs import Outputs
from toolkit.model._data.schema import KINDS, Schema
from toolkit.model._file import DOCUMENT, FORMAT, VERSION
from toolkit.model._fitted import Fitted
from toolkit.model._options import METHODS
from toolkit.model._surface import Expansion, Surface

_LARGEST = 1e306
_LARGEST_STANDARD = 1e60
_MOST_NODES = 2**14
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    LookupError,
    NotImplementedError,
    OSError,
    OverflowError,
    RuntimeError,
    SyntaxError,
    TokenError,
    TypeError,
    ValueError,
)


class _NewerVersionError(Exception):
    pass


def _expect(condition: Any, what: str) -> None:
    if not condition:
        raise ValueError(f"{what} is inconsistent")


def _number(record: Any, key: str, low: float, high: float, kind: Any = int | float) -> Any:
    value = record[key]
    _expect(isinstance(value, kind) and not isinstance(value, bool) and low <= value <= high, key)
    return value


def _flag(record: Any, key: str) -> bool:
    _expect(isinstance(record[key], bool), key)
    return record[key]


def _list(record: Any, key: str, shortest: int, longest: int, kind: Any = dict) -> list[Any]:
    items = record[key]
    _expect(isinstance(items, list) and shortest <= len(items) <= longest, key)
    _expect(all(isinstance(item, kind) for item in items), key)
    return items


def _names(record: Any, key: str, count: int) -> list[str] | None:
    names = None if record[key] is None else _list(record, key, count, count, str)
    _expect(names is None or len(set(names)) == count, key)
    return names


class _Reader:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive, self._arrays = archive, dict[str, Array]()
        size = sum(member.file_size for member in archive.infolist())
        if size > _limits.MAX_FILE_BYTES:
            raise ValueError(
                f"it unpacks to {size:,} bytes, past the limit of {_limits.MAX_FILE_BYTES:,}"
            )
        self._room = _limits.MAX_FILE_BYTES

    def _content(self, name: str) -> bytes:
        member = self._archive.getinfo(name)
        _expect(
            member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED), "the compression"
        )
        with self._archive.open(member) as file:
            return file.read(member.file_size + 1)

    def _stored(self, name: str) -> Array:
        """The header is only believed if the bytes are really there."""
        if name not in self._arrays:
            stream = io.BytesIO(content := self._content(name))
            _expect(np.lib.format.read_magic(stream) == (1, 0), name)
            shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(stream)
            _expect(dtype.str in ("<f8", "<f4", "<i4") and not is_fortran, name)
            _expect(math.prod(shape) * dtype.itemsize == len(content) - stream.tell(), name)
            flat = np.frombuffer(content, dtype, offset=stream.tell())
            self._arrays[name] = flat.reshape(shape).astype(dtype.newbyteorder("="))
        return self._arrays[name]

    def array(
        self,
        record: Any,
        key: str,
        shape: tuple[int | None, ...],
        bound: float | None,
        dtype: str = "f8",
    ) -> Array:
        """None in `shape` allows any length, and as `bound` any value."""
        array = self._stored(record[key])
        # A file could otherwise name one array so often that using it exhausts the memory.
        self._room -= array.nbytes // 8
        _expect(self._room >= 0 and array.dtype == dtype and array.ndim == len(shape), key)
        _expect(
            all(wanted in (None, found) for wanted, found in zip(shape, array.shape, strict=True)),
            key,
        )
        _expect(bound is None or (np.abs(array.astype(float)) <= bound).all(), key)
        return array

    def marginal(self, record: Any, n_labels: int) -> Marginal:
        nodes, weights = self.array(record, "marginal", (2, None), None)
        _expect(
            0 < len(nodes) <= _MOST_NODES and ((weights >= 0) & (weights <= 1.001)).all(),
            "a marginal",
        )
        marginal = Marginal(nodes, weights, _number(record, "samples", 0, 1e18))
        present = nodes[: len(nodes) - marginal.has_missing]
        _expect((np.abs(present) <= _LARGEST).all() and (np.diff(present) >= 0).all(), "a marginal")
        _expect(abs(weights.sum() - 1) < 1e-6 and not 0 < marginal.n_samples < 0.5, "a marginal")
        _expect(
            record["kind"] != "category" or np.array_equal(nodes, np.arange(n_labels)), "labels"
        )
        return marginal

    def map(self, record: Any) -> InputMap:
        knots, values, slopes = self.array(record, "table", (3, None), _LARGEST_STANDARD)
        _expect(2 <= len(knots) <= _MOST_NODES and (np.diff(knots) > 1e-100).all(), "a map")
        _expect((np.abs(values - 0.5) < 0.501).all() and (slopes >= 0).all(), "a map")
        shift, scale = (
            _number(record, "shift", -_LARGEST, _LARGEST),
            _number(record, "scale", 5e-324, _LARGEST),
        )
        return InputMap(shift, scale, knots, values, slopes, _flag(record, "periodic"))

    def axis(self, record: Any, schema: Schema) -> Axis:
        column, family = _number(record, "input", 0, len(schema.kinds) - 1, int), record["family"]
        _expect(
            family in FAMILIES and (family == "indicator") == (schema.kinds[column] == "category"),
            "family",
        )
        n_labels, graded = len(schema.labels[column]), _flag(record, "graded")
        orders = {
            "torus": (1, 4),
            "interval": (1, 4),
            "indicator": (n_labels,) * 2,
            "missing": (1, 1),
        }
        order = _number(record, "order", *orders.get(family, (0, 0)), int)
        _expect(family in SPECTRAL or not graded, "graded")
        n_bands = _number(
            record, "bands", 1, most_bands(family, order, graded, _limits.MAX_LEVEL), int
        )
        fewest = dense_bands(family, order, n_bands)
        n_dense = _number(
            record, "dense_bands", fewest, fewest if family == "interval" else n_bands, int
        )
        mapping = None if family in ("indicator", "missing") else self.map(record["map"])
        parameters = (
            column,
            family,
            order,
            n_bands,
            n_dense,
            mapping,
            _number(record, "extension", 0, (1 - 1e-16) * (family in ("torus", "fourier"))),
            graded,
        )
        count = Axis(*parameters).n_dense_functions
        _expect(count <= _limits.MAX_DENSE_FUNCTIONS, "dense_bands")
        centre = (
            None
            if record["centre"] is None
            else self.array(record, "centre", (count,), _LARGEST_STANDARD)
        )
        return Axis(*parameters, centre)

    def expansion(self, record: Any, schema: Schema) -> Expansion:
        axes = _list(record, "axes", 0, 16 * len(schema.kinds))
        dictionary = Dictionary([self.axis(axis, schema) for axis in axes])
        blocks = self.array(record, "blocks", (None, None), len(dictionary.size) - 1, "i4")
        _expect(0 < blocks.shape[1] <= _limits.MAX_ORDER and (blocks >= 0).all(), "blocks")
        _expect((np.diff(blocks, axis=1) >= 0).all() and not blocks[:, -1].all(), "blocks")
        columns = np.sort(dictionary.column[blocks], axis=1)
        _expect(((np.diff(columns, axis=1) > 0) | (columns[:, 1:] < 0)).all(), "blocks")
        _limits.within(
            int(dictionary.sizes(blocks).sum()), _limits.MAX_COEFFICIENTS, "coefficients", "refit"
        )
        design = Design(dictionary, blocks)
        _expect(
            np.array_equal(design.blocks, blocks) and len(set(design.keys)) == len(blocks), "blocks"
        )
        return Expansion(
            design, self.array(record, "coefficients", (design.size,), _LARGEST_STANDARD)
        )

    def surface(self, record: Any, schema: Schema) -> Surface:
        def positive(key: str) -> float:
            return float(_number(record, key, 0, _LARGEST_STANDARD))

        expansion = self.expansion(record["expansion"], schema)
        levels, noise = self.array(record, "noise", (2, None), _LARGEST_STANDARD)
        _expect(len(noise) and (noise >= 0).all() and positive("tolerated_variance") > 0, "noise")
        deviations = self.array(record, "deviations", (expansion.design.size, None), 1e30, "f4")
        errors = ErrorModel(levels, noise, positive("posterior_weight"), positive("unexplained"))
        fallback = self.expansion(record["fallback"], schema)
        return Surface(
            expansion,
            deviations,
            fallback,
            positive("radius"),
            errors,
            positive("tolerated_variance"),
        )

    def outputs(self, record: Any) -> Outputs:
        centres, scales = self.array(record, "units", (2, None), _LARGEST)
        is_vector, is_complex = _flag(record, "vector"), _flag(record, "complex")
        count, odd = divmod(len(scales), 1 + is_complex)
        _expect(not odd and 1 <= count <= (1 if is_vector else _limits.MAX_OUTPUTS), "units")
        _expect((scales >= 0).all(), "units")
        return Outputs(
            _names(record, "output_names", count), is_vector, is_complex, centres, scales
        )

    def model(self) -> Fitted:
        record = json.loads(self._content(DOCUMENT))
        _expect(record["format"] == FORMAT, "format")
        if (version := _number(record, "version", 1, math.inf, int)) > VERSION:
            raise _NewerVersionError(version)
        inputs = _list(record, "inputs", 1, _limits.MAX_INPUTS)
        kinds = [column["kind"] for column in inputs]
        labels = [
            _list(column, "labels", 0, _limits.MAX_CATEGORIES + 1, Label | None)
            for column in inputs
        ]
        _expect(set(kinds) <= set(KINDS) and record["method"] in METHODS, "a kind or the method")
        schema = Schema(_names(record, "input_names", len(inputs)), kinds, labels)
        marginals = [
            self.marginal(column, len(own)) for column, own in zip(inputs, labels, strict=True)
        ]
        pairs = self.array(record, "dependent_pairs", (None, 2), len(inputs) - 1, "i4")
        outputs = self.outputs(record)
        surfaces = [
            self.surface(s, schema) for s in _list(record, "surfaces", *outputs.scales.shape * 2)
        ]
        draws = {surface.deviations.shape[1] for surface in surfaces}
        _expect(
            len(draws) == 1 and 2 <= min(draws) <= 1024 and (pairs >= 0).all(),
            "deviations or pairs",
        )
        rows = _number(record, "rows", 1, 1e18, int)
        return Fitted(
            record["method"],
            rows,
            schema,
            outputs,
            marginals,
            surfaces,
            list(map(tuple, pairs.tolist())),
        )


def read_model(file: IO[bytes], name: str) -> Fitted:
    try:
        with zipfile.ZipFile(file) as archive:
            return _Reader(archive).model()
    except _NewerVersionError as error:
        raise ValueError(
            f"{name} has format version {error}, newer than the version {VERSION} that this "
            "release reads; upgrade wavelet-anova-toolkit"
        ) from None
    except _DAMAGE as error:
        raise ValueError(
            f"{name} is damaged or is no model file ({type(error).__name__}: {error}); "
            "restore it from a copy, or save the model again"
        ) from error
