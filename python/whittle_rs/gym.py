"""Arms under a budget as a Gymnasium environment. Needs the `gym` extra."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._bridge import BUDGET_SLACK, calls
from ._bridge.records import Policy
from ._errors import ModelError, WhittleError, public, warn
from ._extras import require
from ._input import numbers
from ._memory import ensure_memory
from ._policy.arguments import Arms, hard_budgets, read_population, read_steps
from ._types import ByMember, Initial

__all__ = ["Environment"]
# Completion offers only those.
__dir__ = __all__.copy

_gymnasium = require("gymnasium", "gym")
_Env: Any = _gymnasium.Env
_BYTES_AN_ARM = 200


class Environment(_Env):  # type: ignore[misc]
    """An episode of `horizon` steps of discrete time. The arguments are those of `simulate`.

    An observation has each arm's state by its number, and an action has each arm's action, with the
    copies of an arm side by side. The reward is that of all the arms in the step, undiscounted.

    An action that is forbidden or overspends is lowered, in the later arms first. One that is below
    all that an arm allows is raised. `info["actions"]` has what was done, and `info["used"]` its
    resource. Unless `at_most`, an episode that has left some budget ends with a warning, since
    `relaxation` and `exact` then spend it all. The last step is reported as truncated.

    >>> arm = wr.models.machine_repair(4, discount=0.9)
    >>> plant = wr.gym.Environment(arm, budget=2, copies=4, horizon=52, at_most=True)
    >>> observation, _ = plant.reset(seed=0)
    >>> plant.step([1, 1, 1, 1])[-1]["actions"].tolist()
    [1, 1, 0, 0]
    """

    @public
    def __init__(
        self,
        arms: Arms,
        budget: ArrayLike,
        *,
        horizon: int,
        initial: Initial = None,
        copies: ByMember = 1,
        at_most: bool = False,
    ) -> None:
        self._population = population = read_population(arms, copies=copies, initial=initial)
        self.horizon = (
            read_steps(population, numbers.whole_number("horizon", horizon, 1), copies) or 0
        )
        self._at_most = bool(at_most)
        self._budgets = hard_budgets(population, budget, self.horizon, self._at_most)
        ensure_memory(_BYTES_AN_ARM * population.count)
        self._arms = population.cohort_arms().repeat(population.copies)
        self._first_cells = population.first_cells().repeat(population.copies)
        actions = np.repeat(
            [arm.actions for arm in population.arms], [x.arms for x in population.arms]
        )
        self.observation_space = _gymnasium.spaces.MultiDiscrete(population.arm_sizes()[self._arms])
        self.action_space = _gymnasium.spaces.MultiDiscrete(actions[self._arms])
        self._resources = population.resources(0)
        self._states = np.zeros(0, np.intp)
        # The step that comes next. There is none before the first reset.
        self._step = self.horizon
        self._has_left_budget = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[NDArray[np.int64], dict[str, Any]]:
        """Starts an episode. Returns its first observation, and an empty `info`."""
        super().reset(seed=seed)
        self._states = calls.draw_starts(
            self._population.system(self._budgets, self._at_most), self._seed()
        )
        self._step = 0
        self._has_left_budget = False
        return self._states.astype(np.int64), {}

    def step(
        self, action: ArrayLike
    ) -> tuple[NDArray[np.int64], float, bool, bool, dict[str, Any]]:
        """Returns the observation, the reward, False, whether the episode is over, and `info`."""
        if self._step == self.horizon:
            raise WhittleError("no episode is under way; call reset first")
        population = self._population
        budget = float(self._budgets[self._step % self._budgets.size])
        if population.horizon:
            self._resources = population.resources(self._step)
        resources = self._resources[self._first_cells + self._states]
        each = np.arange(self._arms.size, dtype=np.intp)
        actions = calls.allocate(resources, self._in_order(action), each, budget, True)
        used = float(resources[each, actions].sum())
        reward, self._states = population.flattened.move(
            self._step, self._arms, self._states, actions, self._seed()
        )
        self._step += 1
        self._has_left_budget |= used < budget * (1 - 2 * BUDGET_SLACK)
        is_last = self._step == self.horizon
        if is_last and self._has_left_budget and not self._at_most:
            warn("this episode left some budget, so compare it with results for at_most=True")
        return (
            self._states.astype(np.int64),
            reward,
            False,
            is_last,
            {"actions": actions, "used": used},
        )

    def _in_order(self, action: ArrayLike) -> Policy:
        """Priorities that take each arm in turn up to the action that it asks for."""
        asked = numbers.real_array("action", action)
        counts = self.action_space.nvec
        if asked.shape != counts.shape:
            raise ModelError(
                f"action has shape {asked.shape}; it must be {counts.shape}, by arm",
                argument="action",
            )
        is_action = (asked >= 0) & (asked < counts) & (asked == np.floor(asked.astype(np.float64)))
        numbers.check("action", asked, is_action, "that arm has no such action")
        levels = np.arange(1, self._population.actions, dtype=np.intp)
        falling = np.arange(asked.size * levels.size, 0, -1, dtype=np.float64)
        return Policy("priorities", falling * (levels <= asked[:, None]).ravel())

    def _seed(self) -> int:
        return int(self.np_random.integers(2**64, dtype=np.uint64))
