"""Optional dependencies, imported only when they are used."""

import importlib
from typing import Any


def require(module: str, extra: str) -> Any:
    """Import `module`, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        message = f'this needs {package}; install it with: pip install "whittle-rs[{extra}]"'
        raise ImportError(message, name=package) from error
