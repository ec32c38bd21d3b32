"""What every arm can do once it is made. `arm.py` has the constructors."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._errors import public
from .._input import keys
from .._input.labels import axis_of
from .._input.numbers import ByShape, Floats
from .._input.rows import Rows
from .._input.sparse_batch import is_stored_sparse
from .fields import replaced
from .hidden import next_belief
from .record import NAMES, ArmData
from .take import pick

_Self = TypeVar("_Self", bound="ArmBase")


class ArmBase:
    _data: ArmData
    # A batch can be indexed, but is no list of arms: calls that take either tell them apart so.
    __iter__ = None

    def _like(self: _Self, data: ArmData) -> _Self:
        arm = type(self).__new__(type(self))
        vars(arm).update(vars(self), _data=data)
        return arm

    @public
    def __getitem__(self: _Self, key: object) -> _Self:
        """The arms that `key` picks, as numpy would from the batch's axes; or by their labels.

        An integer is a position, with a warning if it is also another arm's label. The arms keep
        their labels, or else their positions as labels, so `Solution.update` can put them back.
        """
        return self._picked(keys.by_either(key, self._rows(), len(self._data.shape)))

    @property
    def loc(self: _Self) -> keys.Picker[_Self]:
        """`arm.loc[label]` is one arm, and `arm.loc[labels]` a batch. It is always by label."""
        return keys.Picker(lambda key: self._picked(keys.by_label(key, self._rows())))

    @property
    def iloc(self: _Self) -> keys.Picker[_Self]:
        """`arm.iloc[k]` picks arms by position, even where the labels are integers."""
        return keys.Picker(lambda key: self._picked(keys.by_position(key)))

    def _rows(self) -> Rows:
        if not self._data.shape:
            raise TypeError("this is a single arm, not a batch")
        return self._data.rows

    def _picked(self: _Self, key: keys.Key) -> _Self:
        return self._like(pick(self._data, key))

    @public
    def replace(self: _Self, **changes: object) -> _Self:
        """A new arm with some arguments of its constructor changed. The other arrays are shared.

        An arm that was made from functions, axes or a log has the arguments of `Arm`,
        `Arm.continuous` or `MultiActionArm`. `labels` and `states` are kept unless they are given.

        >>> wr.models.machine_repair(5, discount=0.9).replace(discount=0.99)
        <Arm: 5 states, discount 0.99>
        """
        return self._like(replaced(self._data, changes))

    # A pickle holds the record's fields one by one, so that it names no private class and a field
    # that is added later can take its default.
    def __getstate__(self) -> dict[str, object]:
        state = {f"_{field}": value for field, value in self._data._asdict().items()}
        state["_labels"] = [
            tuple(x._replace(values=x.values.array) if isinstance(x.values, Rows) else x)
            for x in self._data.labels
        ]
        return {key: x for key, x in vars(self).items() if key != "_data"} | state

    def __setstate__(self, state: dict[str, Any]) -> None:
        axes = (axis_of(*axis) for axis in state.get("_labels", ()))
        state = state | {"_labels": tuple(axes)}
        fields = {name: state.pop(f"_{name}") for name in ArmData._fields if f"_{name}" in state}
        vars(self).update(state, _data=ArmData(**fields))

    @property
    def n_states(self) -> int:
        return self._data.states

    @property
    def n_actions(self) -> int:
        return self._data.actions

    @property
    def states(self) -> Sequence[Any]:
        """The labels of the states; `range(n)` by default."""
        return self._data.state_labels

    @property
    def labels(self) -> Sequence[Any] | ByShape:
        """The labels along a batch's first axis; None for a single arm."""
        return self._data.arm_labels

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The leading axes; `()` for a single arm."""
        return self._data.shape

    @property
    def transitions(self) -> tuple[ByShape, ...]:
        """The matrices by action, as given. The first is None for a rested arm."""
        return self._data.matrices

    @property
    def rewards(self) -> tuple[ByShape, ...]:
        """The rewards of each action, as they were given."""
        return self._data.rewards

    @property
    def resources(self) -> tuple[ByShape, ...]:
        """The resource that each action uses, as it was given."""
        return self._data.resources

    @property
    def discount(self) -> ByShape:
        """The discount factor of a discrete-time arm; otherwise None."""
        return self._data.clock if self._data.kind == "discrete" else None

    @property
    def rate(self) -> ByShape:
        """The discount rate of a continuous-time or semi-Markov arm; otherwise None."""
        return self._data.clock if self._data.kind in ("continuous", "semi-Markov") else None

    @public
    def next_belief(
        self, belief: ArrayLike, action: ArrayLike, seen: ArrayLike | None = None
    ) -> Floats:
        """For an arm from `Arm.hidden`: the belief after Bayes's rule, and then the move.

        `belief` has the hidden states on its last axis, and need not be on the grid. Its other
        axes broadcast with `action` and `seen`, so one call tracks many arms. `seen` is a column of
        that action's `observe`, or None if there was no reading. It is ignored where the action
        sees nothing.
        """
        return next_belief(self._data.grid, belief, action, seen)

    def __repr__(self) -> str:
        parts = [f"{self._data.states} state{'s' * (self._data.states != 1)}"]
        if self._data.multi:
            parts.append(f"{self._data.actions} actions")
        if self._data.shape:
            parts.insert(0, f"batch {self._data.shape}")
        if self._data.kind != "discrete":
            parts.append(self._data.kind)
        if self._data.matrices[0] is None:
            parts.append("rested")
        if any(map(is_stored_sparse, self._data.matrices)):
            parts.append("sparse")
        if self._data.kind != "transforms":
            value = "varies" if np.ndim(self._data.clock) else float(self._data.clock)
            parts.append(f"{NAMES[self._data.kind].clock} {value}")
        return f"<{'MultiAction' * self._data.multi}Arm: {', '.join(parts)}>"
