"""Optional dependencies, imported only when they are used."""

import dis
import importlib
import sys
from types import ModuleType
from typing import Any


def require(module: str, extra: str) -> Any:
    """Import `module`, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        message = f'this needs {package}; install it with: pip install "whittle-rs[{extra}]"'
        raise ImportError(message, name=package) from error


def load_framework(module: str) -> ModuleType:
    """Import one of the package's modules, for its `__getattr__`.

    Without the framework, `wr.torch` raises `ImportError`, which programs catch. But `hasattr` and
    the tools that inspect a module need an `AttributeError`, and no exception can be both. So the
    error depends on whether the user's code is reading the attribute or calling such a function.
    """
    try:
        return importlib.import_module(module)
    except ImportError as error:
        user = sys._getframe(2)
        if dis.opname[user.f_code.co_code[user.f_lasti]] in ("LOAD_ATTR", "LOAD_METHOD"):
            raise
        raise AttributeError(f"{module}: {error}") from error
