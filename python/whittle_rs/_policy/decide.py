"""Actions for any arms, whether or not they have an index."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._bridge.deadline import timed
from .._errors import ModelError, public
from .._input import numbers
from .._input.numbers import Floats
from .allocate import check_affordable
from .arguments import Arms, budgets_by_step, read_population, read_steps
from .places import by_arm, located
from .planner import EndlessPlanner, StepPlanner, counts_of


@public
@timed
def decide(
    arms: Arms,
    states: Any,
    budget: ArrayLike,
    *,
    horizon: int | None = None,
    groups: Any = None,
    at_most: bool = False,
    terminal: Any = 0.0,
    seed: int | np.random.Generator | None = None,
    threads: int | None = None,
    timeout: float | None = None,
) -> NDArray[np.intp]:
    """The action of each arm now, such that their resources come to at most `budget`.

    It solves the `relaxation` from the present states, so the arms need no index, and may have any
    number of actions. Arms jump to higher actions in the order of what that gains for each unit of
    the resource. Budget that the best jumps leave over goes to smaller ones that pay. With a
    horizon the arms first follow the solution's first step, as nearly as whole arms can.

    Without a horizon it first checks that this ranking brings many such arms near the bound. If
    not, it ranks by Whittle's index, or lets the earlier arms follow the relaxation while the later
    ones make up the budget. So give the arms in the same order at every step.

    Args:
        arms: one arm that all are like, a batch with one axis, a `ByStep`, or a list of those.
        states: each arm's present state, by its label. It may be a mapping from the labels of
            some of the arms, in any order, to their states; the actions are then in that order.
        budget: one number; or one for each step that is left, of which the first is spent now.
        horizon: how many steps are left, with this one. Without it there is no end.
        groups: for each of `states`, the arm of the batch or list that it is like, or its label.
        at_most: take only jumps that pay. Otherwise the budget is spent as far as it can be.
        terminal: by state, the reward after the last step.
        seed: break ties at random. Without one they go to the earlier arm.
    """
    return decision(arms, states, budget, horizon, groups, at_most, terminal, seed, threads).actions


class Decision(NamedTuple):
    """By arm: its action and its cell; and the tables that it was decided by."""

    actions: NDArray[np.intp]
    cells: NDArray[np.intp]
    resources: Floats
    worths: Floats
    price: float

    def gains(self) -> Floats:
        """By arm, what its action gains over action 0, for each unit of the resource."""
        worths, resources = (
            table[self.cells, self.actions] - table[self.cells, 0]
            for table in (self.worths, self.resources)
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            gains: Floats = worths / resources + self.price
        return gains


def decision(
    arms: Arms,
    states: Any,
    budget: Any,
    horizon: int | None = None,
    groups: Any = None,
    at_most: bool = False,
    terminal: Any = 0.0,
    seed: Any = None,
    threads: int | None = None,
) -> Decision:
    population = read_population(arms, terminal=terminal, threads=threads)
    steps = read_steps(
        population, np.size(budget) if horizon is None and np.ndim(budget) else horizon
    )
    if steps is None and population.has_terminal:
        raise ModelError("terminal needs a horizon")
    budgets, at_most = budgets_by_step(budget, steps or 1), bool(at_most)
    given = budgets if np.ndim(budget) else budgets[0, ...]
    numbers.check("budget", given, given >= 0, "it cannot be negative")
    members = population.by_member(population.arms)
    states, groups = by_arm(states, groups, population.listed or bool(members[0].shape))
    rows, state_numbers = located(members, population.listed, states, groups)

    cells, resources = population.first_cells()[rows] + state_numbers, population.resources(0)
    check_affordable(resources[cells], float(budgets[0]))
    if not cells.size:
        return Decision(cells, cells, resources, resources, 0.0)
    planner = (
        EndlessPlanner(population, float(budgets[0]), at_most)
        if steps is None
        else StepPlanner(population, budgets, at_most)
    )
    offers = planner.offers(0, counts_of(population, cells), resources)
    # Ties go to the earlier arm, so a seed shuffles them. Arms that take turns must keep theirs.
    random = None if seed is None else numbers.generator(seed)
    order = (
        slice(None)
        if random is None or offers.policy.rule == "turns"
        else random.permutation(cells.size)
    )
    actions = np.empty_like(cells)
    actions[order] = offers.actions(cells[order])
    return Decision(actions, cells, resources, offers.worths, offers.price)
