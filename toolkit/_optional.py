"""Libraries that are imported only when they are used."""

import importlib
from typing import Any


def require(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ImportError(
            f"this needs {module}, which the '{extra}' extra of wavelet-anova-toolkit installs; "
            f'in a checkout, run: pip install ".[{extra}]"'
        ) from error
