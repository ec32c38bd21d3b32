"""An arm whose data change from step to step."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import overload

from .._errors import ModelError, public
from .._input.door import Door
from .arguments import data_of_each
from .arm import Arm
from .assemble import broadcast
from .record import ArmData


class ByStep:
    """One arm, or one batch, with other probabilities, rewards or resources at each step.

    `steps[t]` is what it is like at step `t`. All are in discrete time, and have the same states
    and the same number of actions. Their batch shapes broadcast. Its length is the horizon, and
    `by_step[t:]` is what remains of it at step `t`.

    Anything else may change, the discount too. In `relaxation`, `simulate` and `decide` it may
    stand in a list beside other arms.

    >>> def season(price):
    ...     return wr.models.machine_repair(3, discount=1, repair_cost=price)
    >>> wr.finite_horizon(wr.ByStep(map(season, [1, 1, 5]))).index[:, 2].round(2)
    array([10.6,  7. , -1. ])
    """

    __module__ = "whittle_rs"

    @public
    def __init__(self, steps: Iterable[Arm]) -> None:
        if not isinstance(steps, Iterable):
            kind = type(steps).__name__
            raise ModelError(
                f"steps is a {kind}; it must be a list with an arm for each step", argument="steps"
            )
        self._steps = tuple(steps)
        if not self._steps:
            raise ModelError("steps is empty; there must be at least one", argument="steps")
        aligned_steps("steps", self)

    def __len__(self) -> int:
        return len(self._steps)

    def __iter__(self) -> Iterator[Arm]:
        return iter(self._steps)

    @overload
    def __getitem__(self, key: int) -> Arm: ...
    @overload
    def __getitem__(self, key: slice) -> ByStep: ...
    def __getitem__(self, key: int | slice) -> Arm | ByStep:
        return ByStep(self._steps[key]) if isinstance(key, slice) else self._steps[key]

    def __repr__(self) -> str:
        return f"<ByStep: {len(self)} step{'s' * (len(self) != 1)}, from {self._steps[0]!r}>"


def aligned_steps(name: str, steps: object) -> list[ArmData]:
    """The records of an arm at each step, with one batch shape and one set of labels.

    `steps` is a `ByStep`, a list of arms by step, or one arm for all steps.
    """
    records = data_of_each(name, list(steps) if isinstance(steps, ByStep) else steps)
    is_list = isinstance(steps, ByStep | Sequence)
    names = [f"{name}[{t}]" if is_list else name for t in range(len(records))]
    door = Door()
    for own, step in zip(names, records, strict=True):
        require_steps(own, step, "a finite horizon")
        if step.states != records[0].states:
            raise ModelError(
                f"{own} has {step.states} states, but {names[0]} has {records[0].states}",
                argument=own,
            )
        if _actions(step) != _actions(records[0]):
            raise ModelError(
                f"{own} is {_actions(step)}, but {names[0]} is {_actions(records[0])}", argument=own
            )
        door.take(step.labels)
    shape = broadcast({own: step.shape for own, step in zip(names, records, strict=True)})
    return [step._replace(shape=shape, labels=door.labels) for step in records]


def require_steps(name: str, arm: ArmData, purpose: str) -> None:
    if arm.kind != "discrete" or arm.durations is not None:
        what = "has durations" if arm.kind == "discrete" else f"is of the kind {arm.kind!r}"
        raise ModelError(f"{name} {what}; {purpose} needs steps of discrete time", argument=name)


def _actions(arm: ArmData) -> str:
    return f"a MultiActionArm of {arm.actions} actions" if arm.multi else "an Arm of two actions"
