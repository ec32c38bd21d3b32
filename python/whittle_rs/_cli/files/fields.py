"""From a file's keys and values, as people write them, to an `Arm`."""

import difflib
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..._arm.arm import Arm
from ..._errors import ModelError
from ..._input.numbers import fault, is_sparse, real_array

REQUIRED = ("P0", "P1", "r0", "r1")
OPTIONS = ("discount", "q0", "q1", "normalize")
# No array of an arm has more axes.
DEEPEST = 16

_BY_LOWER_CASE = {name.lower(): name for name in REQUIRED + OPTIONS}
_FLAGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_LOOK_ALIKES = str.maketrans("oli", "011", "_- ")


def known_keys(keys: Iterable[str]) -> dict[str, str]:
    """The file's key for each argument that it has. Other keys are ignored, if that is safe."""
    found: dict[str, str] = {}
    others = []
    for key in keys:
        name = _BY_LOWER_CASE.get(key.strip().lower())
        if name is None:
            others.append(key)
        elif name in found:
            raise ModelError(f"the keys {found[name]!r} and {key!r} both give {name}")
        else:
            found[name] = key
    # Ignoring a misspelt option would silently solve another arm.
    for name in (name for name in REQUIRED + OPTIONS if name not in found):
        for key in others:
            if _resembles(key, name):
                raise ModelError(f"unknown key {key!r}; did you mean {name!r}?")
    if missing := [name for name in REQUIRED if name not in found]:
        present = [*found.values(), *others]
        listed = ", ".join(f"{key!r:.30}" for key in present[:8]) + ", ..." * (len(present) > 8)
        raise ModelError(f"missing key {', '.join(missing)}; the file has {listed or 'no keys'}")
    return found


def build(values: dict[str, Any], discount: float | None, normalize: bool) -> Arm:
    values = {name: x for name, x in values.items() if x is not None or name in REQUIRED}
    normalize = _flag(values.pop("normalize", False)) or normalize
    if discount is not None:
        values["discount"] = discount
    if "discount" not in values:
        raise ModelError("missing key discount; add it to the file, or pass --discount")
    _check_sparse_shapes(values)
    arguments = {}
    for name, value in values.items():
        if name in ("P0", "P1"):
            matrix = value if is_sparse(value) else _numbers(name, value)
            arguments[name] = matrix if matrix.ndim else matrix.reshape(1, 1)
        else:
            arguments[name] = _unpadded(_numbers(name, value))
    return Arm(**arguments, normalize=normalize)


def _check_sparse_shapes(values: dict[str, Any]) -> None:
    """A sparse matrix of a few bytes can declare any shape, so hold it to what the file stores."""
    sizes = [x.nnz if is_sparse(x) else getattr(x, "size", 0) for x in (values["P0"], values["P1"])]
    for name, value in values.items():
        if is_sparse(value) and max(value.shape) > min(sizes):
            stored = f"a transition matrix stores only {min(sizes)} entries"
            raise ModelError(f"{name} is sparse and declares the shape {value.shape}, but {stored}")


def _resembles(key: str, name: str) -> bool:
    key, name = key.strip().lower(), name.lower()
    if len(name) == 2:
        return key.translate(_LOOK_ALIKES) == name
    return name in key or difflib.SequenceMatcher(None, key[:40], name).ratio() >= 0.8


def _unpadded(array: Any) -> Any:
    """MATLAB has no scalars or vectors: it saves 1×1, 1×n and n×1 matrices."""
    if array.ndim <= 2 and array.size == 1:
        return array.reshape(())
    return array.reshape(-1) if array.ndim == 2 and 1 in array.shape else array


def _numbers(name: str, value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.kind in "US":
        value = value.astype(str).tolist()
    return real_array(name, _unquoted(name, value, ()))


def _unquoted(name: str, value: Any, position: tuple[int, ...]) -> Any:
    if isinstance(value, str):
        try:
            return float(value.replace("−", "-").replace("_", "?"))
        except ValueError:
            rule = "it must be a number, with a point for decimals"
            raise fault(name, position, value, rule) from None
    if not isinstance(value, list) or {*map(type, value)} <= {float, int}:
        return value
    if len(position) >= DEEPEST - 1:
        raise ModelError(f"{name} is nested more than {DEEPEST} levels deep")
    return [_unquoted(name, item, (*position, k)) for k, item in enumerate(value)]


def _flag(value: Any) -> bool:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    word = str(value).strip().lower().removesuffix(".0")
    if word not in _FLAGS:
        raise fault("normalize", (), value, "it must be true or false")
    return _FLAGS[word]
