"""From a file's keys and values, as people write them, to an `Arm`."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from ..._arm.arguments import data_of
from ..._arm.arm import Arm
from ..._arm.assemble_actions import assemble_actions, by_action
from ..._bridge import OWN_AXES, calls
from ..._errors import ModelError, warn
from ..._index.frameworks import INPUTS
from ..._input.door import Door
from ..._input.numbers import check, fault, is_sparse, real_array
from . import stacking
from .keys import BY_ACTION, OPTIONS, TERMINAL, Fields

# No array of an arm has more axes.
DEEPEST = 16

_FLAGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
# How many axes each argument has in one arm.
_OWN_AXES = dict(zip(INPUTS, OWN_AXES, strict=False))


class Choices(NamedTuple):
    """What the command line says of the file. A `discount` replaces the file's."""

    discount: float | None = None
    normalize: bool = False
    # "first" or "last"; None to tell from the arrays.
    batch_axis: str | None = None
    has_horizon: bool = False


class Loaded(NamedTuple):
    arm: Arm
    # By state, the reward after the last step.
    terminal: Any


class Cell(list[Any]):
    """The arrays in a MATLAB cell array."""


def build(fields: Fields, choices: Choices, matlab: bool) -> Loaded:
    values = dict(fields.values)
    terminal = values.pop(TERMINAL, None)
    arm = _arm(Fields(fields.keys, values), choices, matlab)
    if terminal is None or not choices.has_horizon:
        if terminal is not None:
            warn(f"{fields.keys[TERMINAL]} is ignored, since there is no --horizon")
        return Loaded(arm, 0.0)
    final = _array(TERMINAL, terminal)
    if final.ndim > 1 and not isinstance(terminal, Cell):
        stacked = stacking.arms_first(final, 1)
        expected = (*arm.batch_shape, arm.n_states)
        is_ambiguous = final.shape == stacked.shape
        if is_ambiguous and matlab and choices.batch_axis is None:
            raise ModelError(
                f"{TERMINAL} is square, so give --batch-axis to say where its arms are"
            )
        if choices.batch_axis == "last" or (matlab and final.shape != expected):
            final = stacked
    return Loaded(arm, final)


def _arm(fields: Fields, choices: Choices, matlab: bool) -> Arm:
    values = {name: x for name, x in fields.values.items() if x is not None or name not in OPTIONS}
    for name in OPTIONS:
        overruled = name == "discount" and choices.discount is not None
        if name in values and fields.keys[name].strip() != name and not overruled:
            warn(f"{fields.keys[name]!r} is read as {name}; rename it if it is something else")
    normalize = _flag(values.pop("normalize", False)) or choices.normalize
    if choices.discount is not None:
        values["discount"] = choices.discount
    if "discount" not in values:
        raise ModelError("missing key discount; add it to the file, or pass --discount")
    _check_sparse_shapes(values)

    axis = -1 if matlab else 0
    if "P" in values:
        matrices, axis = stacking.by_action(_parts("P", values.pop("P")), matlab)
        if len(matrices) > 2:
            return _of_many_actions(matrices, axis, Fields(fields.keys, values), normalize)
        values["P0"], values["P1"] = matrices
    for name in [name for name in BY_ACTION if values.pop(name, None) is not None]:
        warn(f"{name} is ignored, since it is for more than two actions")
    # A cell holds an array for each arm, and so has no other reading.
    cells = {name for name, value in values.items() if isinstance(value, Cell)}
    arrays = {name: _array(name, value) for name, value in values.items() if name != "R"}
    if "R" in values:
        matrices = [arrays["P0"], arrays["P1"]]
        rewards = stacking.rewards_by_action(_parts("R", values["R"]), matrices, axis)
        arrays["r0"], arrays["r1"] = (_array("R", x) for x in rewards)

    stacked = {
        k: x if k in cells else stacking.arms_first(x, _OWN_AXES[k]) for k, x in arrays.items()
    }
    differs = any(x.ndim > max(_OWN_AXES[k], 1) and k not in cells for k, x in arrays.items())
    if choices.batch_axis is None and matlab and differs:
        arrays = _reading_that_fits(arrays, stacked, normalize)
    return Arm(**(stacked if choices.batch_axis == "last" else arrays), normalize=normalize)


def _of_many_actions(matrices: list[Any], axis: int, fields: Fields, normalize: bool) -> Arm:
    values = fields.values
    actions = len(matrices)
    n = matrices[0].shape[-1]
    if pairwise := [name for name in ("r0", "q0", "q1") if name in values]:
        raise ModelError(f"P has {actions} actions, so give r and q for all, and not {pairwise[0]}")
    # As in MultiActionArm the actions come first in `r`, and as in MDP toolboxes last in `R`.
    first = fields.keys["R"].strip() == "r"
    R = _parts("R", values["R"])
    if np.shape(R if not isinstance(R, list) else ()) == (n, n) == (actions, n):
        reading = "r[action][state]; call it R" if first else "R[state][action]; call it r"
        warn(
            f"the rewards are square, and are read as {reading} for the other way, "
            "which goes for q and allowed too"
        )
    rewards = [_array("R", x) for x in stacking.rewards_by_action(R, matrices, axis, first)]
    door = Door()
    tables = []
    for name, default in zip(BY_ACTION, (np.arange(actions, dtype=np.intp), True), strict=True):
        table = np.asarray(default) if values.get(name) is None else _array(name, values[name])
        if name == "allowed":
            check(name, table, (table == 0) | (table == 1), "it must be true or false")
            table = table == 1
        tables.append(
            by_action(name, stacking.actions_first(table, actions, n, first), actions, n, door)
        )
    discount = _array("discount", values["discount"])
    return Arm._of(
        assemble_actions(matrices, rewards, tables[0], tables[1], discount, normalize, door)
    )


def _reading_that_fits(
    first: dict[str, Any], last: dict[str, Any], normalize: bool
) -> dict[str, Any]:
    """Chooses between arms along the first axes and arms along the last, as MATLAB has them."""

    def fit(arrays: dict[str, Any]) -> int:
        """Returns 0 if the shapes are wrong, 1 if only the values are, and otherwise 2."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                data = data_of("arm", Arm(**arrays, normalize=normalize))
            except ModelError:
                return 0
        try:
            calls.validate(data)
        except ModelError:
            return 1
        return 2

    as_first = fit(first)
    as_last = fit(last)
    if as_first == as_last == 2:
        warn(
            "the arms are read along the first axis, as P0(k,:,:), though P0(:,:,k) fits too; "
            "pass --batch-axis last for that, or --batch-axis first for this"
        )
    return last if as_last > as_first else first


def _parts(name: str, value: Any) -> Any:
    """An array for both actions, or a list with an array for each."""
    if not isinstance(value, Cell):
        return value if is_sparse(value) else _numbers(name, value)
    return [x if is_sparse(x) else _numbers(f"{name}[{k}]", x) for k, x in enumerate(value)]


def _array(name: str, value: Any) -> Any:
    if isinstance(value, Cell):
        parts = [_array(name, _numbers(f"{name}[{k}]", x)) for k, x in enumerate(value)]
        return real_array(name, parts[0] if len(parts) == 1 else parts)
    if name not in ("P0", "P1"):
        return _unpadded(_numbers(name, value))
    matrix = value if is_sparse(value) else _numbers(name, value)
    return matrix if matrix.ndim else matrix.reshape(1, 1)


def _check_sparse_shapes(values: dict[str, Any]) -> None:
    """Refuses a sparse matrix whose shape is far larger than what the file stores."""
    parts = [
        (k, x)
        for k, value in values.items()
        for x in (value if isinstance(value, Cell) else [value])
    ]
    sizes = (x.nnz if is_sparse(x) else getattr(x, "size", 0) for k, x in parts if k[0] == "P")
    least = min(sizes, default=0)
    for name, value in parts:
        if is_sparse(value) and max(value.shape) > least:
            stored = f"a transition matrix stores only {least} entries"
            raise ModelError(f"{name} is sparse and declares the shape {value.shape}, but {stored}")


def _unpadded(array: Any) -> Any:
    """Turns MATLAB's 1×1, 1×n and n×1 matrices into the scalars and vectors that they stand for."""
    if array.ndim <= 2 and array.size == 1:
        return array.reshape(())
    return array.reshape(-1) if array.ndim == 2 and 1 in array.shape else array


def _numbers(name: str, value: object) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.kind in "US":
        value = value.astype(str).tolist()
    return real_array(name, _unquoted(name, value, ()))


def _unquoted(name: str, value: object, position: tuple[int, ...]) -> object:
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


def _flag(value: object) -> bool:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    word = str(value).strip().lower().removesuffix(".0")
    if word not in _FLAGS:
        raise fault("normalize", (), value, "it must be true or false")
    return _FLAGS[word]
