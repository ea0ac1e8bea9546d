"""Writing a model file."""

import hashlib
import io
import json
import os
import shutil
import uuid
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from toolkit._checks import Array
from toolkit.model import _limits
from toolkit.model._basis.axes import Axis
from toolkit.model._basis.maps import InputMap
from toolkit.model._file import DOCUMENT, FORMAT, VERSION
from toolkit.model._fitted import Fitted
from toolkit.model._surface import Expansion, Surface


class _Writer:
    """Turns a model into plain JSON values. Equal arrays are stored once."""

    def __init__(self) -> None:
        self.members: dict[str, bytes] = {}
        self._names: dict[bytes, str] = {}

    def array(self, values: Array, dtype: str = "<f8") -> str:
        buffer = io.BytesIO()
        np.lib.format.write_array(buffer, np.ascontiguousarray(values, dtype), (1, 0), False)
        digest = hashlib.sha256(buffer.getbuffer()).digest()
        name = self._names.setdefault(digest, f"{len(self._names)}.npy")
        self.members[name] = buffer.getvalue()
        return name

    def map(self, mapping: InputMap) -> dict[str, Any]:
        return {
            "shift": mapping.shift,
            "scale": mapping.scale,
            "periodic": mapping.is_periodic,
            "table": self.array(np.array([mapping.knots, mapping.values, mapping.slopes])),
        }

    def axis(self, axis: Axis) -> dict[str, Any]:
        return {
            "input": int(axis.column),
            "family": axis.family,
            "order": int(axis.order),
            "bands": int(axis.n_bands),
            "dense_bands": int(axis.n_dense),
            "map": None if axis.map is None else self.map(axis.map),
            "extension": float(axis.extension),
            "graded": axis.graded,
            "centre": None if axis.centre is None else self.array(axis.centre),
        }

    def expansion(self, expansion: Expansion) -> dict[str, Any]:
        return {
            "axes": [self.axis(axis) for axis in expansion.design.dictionary.axes],
            "blocks": self.array(expansion.design.blocks, "<i4"),
            "coefficients": self.array(expansion.coefficients),
        }

    def surface(self, surface: Surface) -> dict[str, Any]:
        return {
            "expansion": self.expansion(surface.expansion),
            "deviations": self.array(surface.deviations, "<f4"),
            "fallback": self.expansion(surface.fallback),
            "radius": float(surface.radius),
            "tolerated_variance": float(surface.tolerated_variance),
            "noise": self.array(np.array([surface.errors.levels, surface.errors.noise])),
            "posterior_weight": float(surface.errors.posterior_weight),
            "unexplained": float(surface.errors.unexplained),
        }

    def model(self, fitted: Fitted) -> dict[str, Any]:
        schema, outputs = fitted.schema, fitted.outputs
        inputs = [
            {
                "kind": kind,
                "labels": labels,
                "marginal": self.array(np.array([marginal.nodes, marginal.weights])),
                "samples": float(marginal.n_samples),
            }
            for kind, labels, marginal in zip(
                schema.kinds, schema.labels, fitted.marginals, strict=True
            )
        ]
        return {
            "format": FORMAT,
            "version": VERSION,
            "method": fitted.method,
            "rows": int(fitted.n_rows),
            "input_names": schema.given_names,
            "inputs": inputs,
            "dependent_pairs": self.array(np.reshape(fitted.dependent_pairs, (-1, 2)), "<i4"),
            "output_names": outputs.given_names,
            "vector": outputs.is_vector,
            "complex": outputs.is_complex,
            "units": self.array(np.array([outputs.centres, outputs.scales])),
            "surfaces": [self.surface(surface) for surface in fitted.surfaces],
        }


def write_model(fitted: Fitted, file: IO[bytes]) -> None:
    writer = _Writer()
    members = {DOCUMENT: json.dumps(writer.model(fitted)).encode(), **writer.members}
    size = sum(map(len, members.values()))
    _limits.within(size, _limits.MAX_FILE_BYTES, "bytes", "save fewer outputs per model")
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in members.items():
            # A bare ZipInfo has a fixed date, so equal models give equal files.
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, 1)


def save_atomically(fitted: Fitted, path: str | os.PathLike[str]) -> None:
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"path lies in {str(target.parent)!r}, which is no folder; create it"
        )
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as file:
            write_model(fitted, file)
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
