"""Arms and solutions as a description in JSON, which names the arrays that go with it."""

from collections.abc import Hashable, Sequence
from importlib.util import find_spec
from typing import Any

import numpy as np

from .. import holding
from .._arm.arm import Arm
from .._arm.assemble import broadcast
from .._arm.by_step import ByStep
from .._arm.fields import arm_of, fields_of, labelled
from .._arm.grid import Stored, grid_of
from .._arm.law import Law
from .._errors import ModelError
from .._index.solution import Solution
from .._index.verdict import Status, Witness
from .._input import lookup, numbers
from .._input.door import Door
from .._input.rows import Rows
from .._input.sparse_batch import SparseBatch, entries, is_stored_sparse
from .._memory import ensure_memory
from .archive import Arrays
from .labels import add_labels, labels_in

Description = dict[str, Any]

_LAWS = {law.__name__: law for law in (holding.Deterministic, holding.Exponential, holding.Gamma)}
_LEVELS = {None: 0, "step": 1, "action": 1, "step and action": 2}
# The fields of a witness that are stored, after its arm's number.
_WITNESS = ("state", "active_price", "passive_price", "step", "action")


def described(thing: object, arrays: Arrays, prefix: str = "") -> Description:
    """Returns the description of an arm or a solution, and adds its arrays under `prefix`."""
    if isinstance(thing, Arm):
        return _of_an_arm(thing, arrays, prefix)
    if isinstance(thing, Solution):
        return _of_a_solution(thing, arrays, prefix)
    if isinstance(thing, ByStep) or (isinstance(thing, list | tuple) and not prefix):
        first_like: dict[int, int] = {}
        items: list[Any] = []
        for k, item in enumerate(thing):
            # An item that is an earlier one again is only that one's number.
            first = first_like.setdefault(id(item), k)
            items.append(described(item, arrays, f"{prefix}{k}/") if first == k else first)
        return {"type": "ByStep" if isinstance(thing, ByStep) else "list", "items": items}
    rule = "only an arm, a ByStep, a solution or a list of those can be saved"
    raise ModelError(
        f"arm_or_solution has a {type(thing).__name__}; {rule}", argument="arm_or_solution"
    )


def restored(description: Description, arrays: Arrays) -> Any:
    if description["type"] == "Arm":
        return _arm(description, arrays)
    if description["type"] == "Solution":
        return _solution(description, arrays)
    items: list[Any] = []
    for item in description["items"]:
        items.append(items[item] if isinstance(item, int) else restored(item, arrays))
    return ByStep(items) if description["type"] == "ByStep" else items


def _of_an_arm(arm: Arm, arrays: Arrays, prefix: str) -> Description:
    data = arm._data
    fields = {name: _node(prefix + name, x, arrays) for name, x in fields_of(data).items()}
    names = _of_names(data.rows, data.state_labels, data.grid, arrays, prefix)
    return {"type": "Arm", "kind": data.kind, "shape": data.shape, "fields": fields, **names}


def _arm(description: Description, arrays: Arrays) -> Arm:
    fields = {name: _value(node, arrays) for name, node in description["fields"].items()}
    data = arm_of(description["kind"], fields, Door())
    shape = broadcast({"the arrays": data.shape, "the batch": tuple(description["shape"])})
    rows, states, grid = _names(description, arrays, data.states)
    return Arm._of(labelled(data._replace(shape=shape, grid=grid), rows, states))


def _of_a_solution(solution: Solution, arrays: Arrays, prefix: str) -> Description:
    witnesses = [
        [number, *(getattr(witness, field) for field in _WITNESS)]
        for number, witness in solution._witnesses.items()
    ]
    fields = {
        "index": solution.index,
        "status": solution._status,
        "pcl": solution._pcl,
        "can_act": solution._can_act,
        "lowest_price": solution._lowest_price,
        # A witness without a step or an action has NaN there.
        "witnesses": np.array(witnesses, np.float64).reshape(-1, 1 + len(_WITNESS)),
    }
    return {
        "type": "Solution",
        "levels": solution._levels,
        "fields": {name: _node(prefix + name, x, arrays) for name, x in fields.items()},
        "reasons": list(solution._reasons.items()),
        **_of_names(solution._rows, solution.states, solution._grid, arrays, prefix),
    }


def _solution(description: Description, arrays: Arrays) -> Solution:
    fields = {name: _value(node, arrays) for name, node in description["fields"].items()}
    index = np.asarray(fields["index"], np.float64)
    status = np.asarray(fields["status"], np.uint8)
    pcl = np.asarray(fields["pcl"], np.bool_)
    rows, states, grid = _names(description, arrays, index.shape[-1])
    has_its_axes = index.ndim == status.ndim + _LEVELS[description["levels"]] + 1
    if not (has_its_axes and index.shape[: status.ndim] == status.shape == pcl.shape):
        raise ValueError("the shapes of the solution's arrays do not fit together")
    if status.max(initial=0) > max(Status) or (rows is not None and len(rows) != len(status)):
        raise ValueError("the solution's statuses or labels do not fit its arms")
    solution = Solution(index, status, pcl, {})
    for number, state, active, passive, *levels in fields["witnesses"].tolist():
        step, action = (None if np.isnan(level) else int(level) for level in levels)
        label = None if states is None else states[int(state)]
        solution._witnesses[int(number)] = Witness(int(state), active, passive, label, step, action)
    solution._reasons = dict(description["reasons"])
    solution._levels = description["levels"]
    solution._lowest_price = float(fields["lowest_price"])
    solution._can_act = fields["can_act"]
    solution._state_labels = states
    solution._grid = grid
    if rows is not None:
        solution._rows = rows
    return solution


def _of_names(
    rows: Rows, states: Sequence[Hashable], grid: Stored | None, arrays: Arrays, prefix: str
) -> Description:
    """Describes the labels of arms and states. A grid is stored in place of its states' labels."""
    names: Description = {"labels": None, "states": None, "grid": None}
    if not rows.are_positions:
        names["labels"] = add_labels(arrays, f"{prefix}labels", "labels", rows.array)
    if grid is not None:
        names["grid"] = {key: _node(f"{prefix}grid/{key}", x, arrays) for key, x in grid.items()}
    elif not isinstance(states, range):
        names["states"] = add_labels(arrays, f"{prefix}states", "states", lookup.as_objects(states))
    return names


def _names(
    description: Description, arrays: Arrays, n: int
) -> tuple[Rows | None, tuple[Hashable, ...] | None, Stored | None]:
    rows = description["labels"] and Rows(labels_in(arrays, description["labels"]))
    states = description["states"] and tuple(labels_in(arrays, description["states"]).tolist())
    grid = description["grid"] and {
        key: _value(x, arrays) for key, x in description["grid"].items()
    }
    if (grid and grid_of(grid).size != n) or (states is not None and len(states) != n):
        raise ValueError("the labels of the states do not fit the arrays")
    return rows, tuple(grid_of(grid).labels()) if grid else states, grid


def _node(key: str, value: object, arrays: Arrays) -> Any:
    """What stands in the description for the value of one field."""
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, tuple):
        return [_node(f"{key}/{action}", x, arrays) for action, x in enumerate(value)]
    if isinstance(value, Law):
        if type(value) not in _LAWS.values():
            rule = "only the laws of whittle_rs.holding can be saved without pickle"
            raise ModelError(f"{key} is a {type(value).__name__}; {rule}", argument=key)
        given = {name: numbers.real_array(name, x) for name, x in vars(value).items()}
        parameters = {name: _node(f"{key}/{name}", x, arrays) for name, x in given.items()}
        return {"law": type(value).__name__, "parameters": parameters}
    if is_stored_sparse(value):
        sparse = entries(key, value)
        parts = [
            _node(f"{key}/{x}", getattr(sparse, x), arrays) for x in ("rows", "columns", "values")
        ]
        return {"sparse": parts, "states": int(sparse.shape[-1]), "scipy": sparse is not value}
    array = np.asarray(value)
    # What broadcasting repeats is stored once.
    arrays[key] = array[(*(slice(None) if step else slice(1) for step in array.strides), ...)]
    return {"number": key} if type(value) is float else {"array": key, "shape": array.shape}


def _value(node: Any, arrays: Arrays) -> Any:
    if node is None or isinstance(node, bool):
        return node
    if isinstance(node, list):
        return tuple(_value(item, arrays) for item in node)
    if "law" in node:
        parameters = {name: _value(x, arrays) for name, x in node["parameters"].items()}
        return _LAWS[node["law"]](**parameters)
    if "sparse" in node:
        ensure_memory(8 * node["states"])
        sparse = SparseBatch(node["states"], *_value(node["sparse"], arrays))
        return sparse[()] if node["scipy"] and find_spec("scipy") else sparse
    if "number" in node:
        return float(arrays[node["number"]])
    array = arrays[node["array"]]
    shape = tuple(node["shape"])
    return array if array.shape == shape else np.broadcast_to(array, shape)
