"""Import optional libraries on first use."""

import importlib
from typing import Any

from edge.errors import EdgeError


def require(module: str, extra: str) -> Any:
    """Import `module`, or name the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise EdgeError(
            f"This needs {module}, which cannot be imported ({error}). "
            f"Install it from the ecg-edge checkout with: pip install '.[{extra}]'"
        ) from error
