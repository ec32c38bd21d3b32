"""The optimal policy of a few arms, or the exact value of a ranking."""

import contextlib
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _html
from .._bridge import calls
from .._bridge.deadline import timed
from .._bridge.progress import Progress, reporter
from .._errors import AccuracyError, ModelError, public, warn
from .._input import lookup, numbers
from .._types import ByArm, ByMember, Initial
from .arguments import Arms, hard_budgets, read_population, require_moves
from .joint import JointSystem, joint_system
from .places import states_in_list
from .policies import Following, PolicyLike, Ranking, read_policy
from .rankings import Setting
from .run_length import checked_steps, implied_horizon


@dataclass(frozen=True, eq=False)
class Exact:
    """A policy for all the arms together, and what it earns."""

    __module__ = "whittle_rs"

    value: float
    """As `Relaxation.value` is: discounted, per unit of time, or the sum over a horizon."""
    error: float
    """A bound on the error of `value`."""
    _steps: int | None = field(repr=False)
    # By copy: its axis of the joint states, and the labels of its states.
    _axes: NDArray[np.intp] = field(repr=False)
    _labels: list[Sequence[Hashable]] = field(repr=False)
    # By step, joint state and copy, in the order of `src/act/exact/`.
    _actions: NDArray[np.uint8] = field(repr=False)

    @public
    def actions(self, states: ByArm, step: int = 0) -> NDArray[np.intp]:
        """The action of each arm, with the copies of an arm side by side.

        `states` has each arm's state, by its label. With a row for each of many runs it has their
        numbers instead, as a function policy gets them. `step` counts only under a horizon.
        """
        table = self._actions[0]
        if self._steps is not None:
            table = self._actions[numbers.whole_number("step", step, 0, self._steps - 1)]
        given = self._numbers_of(states)
        rows = given.reshape(-1, self._axes.size)
        order = np.lexsort((rows, np.broadcast_to(self._axes, rows.shape)))
        actions = np.empty(rows.shape, np.intp)
        joint = self._numbering.numbers(np.take_along_axis(rows, order, axis=1))
        np.put_along_axis(actions, order, table[joint], axis=1)
        return actions.reshape(given.shape)

    def _numbers_of(self, states: Any) -> NDArray[np.intp]:
        count = self._axes.size
        is_table = isinstance(states, np.ndarray) and states.ndim > 1
        if isinstance(states, list) and states and isinstance(states[0], list | np.ndarray):
            states = numbers.real_array("states", states)
            is_table = True
        if (
            not hasattr(states, "__len__")
            or (states.shape[-1] if is_table else len(states)) != count
        ):
            raise ModelError(
                f"states must have one state for each of the {count} arms", argument="states"
            )
        if not is_table:
            states = states if isinstance(states, np.ndarray) else lookup.as_list(states)
            return states_in_list(states, self._labels, np.arange(count, dtype=np.intp))
        array = numbers.real_array("states", states)
        sizes = [len(own) for own in self._labels]
        is_state = (array >= 0) & (array < sizes) & (array == np.floor(array))
        numbers.check("states", array, is_state, "that arm has no such state")
        return array.astype(np.intp)

    @cached_property
    def _numbering(self) -> calls.Numbering:
        _, firsts, copies = np.unique(self._axes, return_index=True, return_counts=True)
        sizes = (len(self._labels[k]) for k in firsts)
        return calls.Numbering(list(zip(sizes, copies.tolist(), strict=True)))

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_numbering"}

    def _repr_html_(self) -> str:
        return _html.fields("Exact", {"value": self.value, "error": self.error})


@public
@timed
def exact(
    arms: Arms,
    budget: ArrayLike,
    *,
    policy: PolicyLike = "optimal",
    horizon: int | None = None,
    initial: Initial = None,
    copies: ByMember = 1,
    at_most: bool = False,
    terminal: ByMember = 0.0,
    threads: int | None = None,
    timeout: float | None = None,
    progress: Progress = None,
) -> Exact:
    """The best policy that keeps the budget at every step, or the value of a given one.

    It works on the joint states of all the arms, so it is for a few of them. The copies of an arm
    are only counted: 30 copies of three states make 496 joint states. The arguments are those of
    `simulate`, but that without a `horizon` there is no end, and a horizon is in steps.

    Args:
        policy: "optimal", or any policy of `simulate` that ranks: a name, a `Solution`, priorities
            or a `Relaxation`. Ties go to the earlier arm.
        at_most: any of the budget may be left. Otherwise the best policy spends all of it, or as
            much as whole actions can, with a warning.
        progress: as in `solve`.

    Raises:
        TooLargeError: at once, if the joint states are too many.

    >>> arm = wr.models.machine_repair(4, discount=0.9)
    >>> wr.exact(arm, budget=1, copies=3).actions([0, 3, 1]).tolist()
    [0, 1, 0]
    """
    system = read_system(arms, budget, policy, horizon, initial, copies, at_most, terminal, threads)
    steps = system.problem.horizon
    total = (100, "%") if steps is None else (steps, "step")
    is_quiet = progress is None or progress is False
    with contextlib.nullcontext() if is_quiet else reporter(progress, *total) as report:
        solved = calls.exact(system.problem, numbers.thread_count(threads), report)
    if not (math.isfinite(solved.value) and math.isfinite(solved.error)):
        raise AccuracyError("the values are beyond the range of float64; rescale the rewards")
    if solved.misses:
        warn(
            "in some joint states the arms cannot keep to the budget, and come as near to it as "
            "they can. So the value may be above relaxation's bound."
        )
    if solved.is_loose:
        warn(
            f"the arms forget their start too slowly or never, so the value {solved.value:.9g} is "
            f"proven only within {solved.error:.3g}. A discount just below 1, or a horizon, is "
            "proven closely."
        )
    axes = system.problem.axes.astype(np.intp)
    actions = solved.actions.reshape(steps or 1, -1, axes.size)
    return Exact(solved.value, solved.error, steps, axes, system.labels, actions)


def read_system(
    arms: Arms,
    budget: ArrayLike,
    policy: PolicyLike = "optimal",
    horizon: int | None = None,
    initial: Initial = None,
    copies: ByMember = 1,
    at_most: bool = False,
    terminal: ByMember = 0.0,
    threads: int | None = None,
) -> JointSystem:
    """Builds the joint system from the arguments of `exact`, or raises `TooLargeError`."""
    population = read_population(
        arms, copies=copies, initial=initial, terminal=terminal, threads=threads
    )
    require_moves(population, "solved exactly")
    asked = None if isinstance(policy, str) and policy == "optimal" else read_policy(policy)
    if not isinstance(asked, Ranking | Following | None):
        raise numbers.fault(
            "policy", (), policy, 'it must be "optimal" or a ranking; simulate takes the others'
        )
    steps = checked_steps(
        population, implied_horizon(population, horizon, budget, asked), asked, copies
    )
    budgets = hard_budgets(population, budget, steps, bool(at_most))
    return joint_system(Setting(population, budgets, steps, bool(at_most)), asked)
