"""Actions for any arms, whether or not they have an index."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._bridge.deadline import timed
from .._errors import ModelError, public, warn
from .._input import numbers
from .._input.numbers import Floats
from .._input.rows import Rows
from .._types import Budgets, ByArm, ByMember, Seed
from .allocate import check_affordable
from .arguments import Arms, budgets_by_step, is_flat, read_population, read_steps
from .places import by_arm, located
from .planner import EndlessPlanner, StepPlanner, counts_of
from .population import Population
from .regions import regions_of


@public
@timed
def decide(
    arms: Arms,
    states: ByArm,
    budget: ArrayLike | Budgets,
    *,
    horizon: int | None = None,
    groups: ByArm | None = None,
    at_most: bool = False,
    terminal: ByMember = 0.0,
    seed: int | np.random.Generator | None = None,
    threads: int | None = None,
    timeout: float | None = None,
    regions: ByArm | None = None,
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
            All the arms still share one budget; for a budget each, see `regions`.
        regions: each arm's region, in the order of `states` or as a mapping by the arms' labels.
            Every region then has its own budget: `budget` is one number that each gets, a mapping
            by region, or a list by the regions 0, 1, 2, ...
            With a horizon, a region's own may be one for each step.
        at_most: take only jumps that pay. Otherwise the budget is spent as far as it can be.
        terminal: by state, the reward after the last step.
        seed: break ties at random. Without one they go to the earlier arm.

    >>> arm = wr.models.machine_repair(4, discount=0.9)
    >>> wr.decide(arm, states=[0, 3, 1, 2], budget=2).tolist()
    [0, 1, 0, 1]
    """
    present = located_arms(arms, states, groups, terminal, threads)
    if regions is None:
        return decision(present, budget, horizon, at_most, seed).actions
    steps = horizon or present.population.horizon
    if (
        isinstance(budget, list | tuple | np.ndarray)
        and is_flat(budget)
        and np.size(budget) == steps
    ):
        warn(
            "budget is as long as the horizon, but with regions a list is by region. To be clear, "
            "give a mapping from each region to its budget, or to its budgets by step."
        )
    random = None if seed is None else numbers.generator(seed)
    actions = np.zeros(present.cells.size, np.intp)
    for region in regions_of(regions, budget, states, present.rows):
        with region.named():
            own = present.part(region.arms)
            actions[region.arms] = decision(own, region.budget, horizon, at_most, random).actions
    return actions


class Present(NamedTuple):
    """The arms that are to be decided on, and the cell of each."""

    population: Population
    cells: NDArray[np.intp]
    # Their labels, if they are a whole batch in its order.
    rows: Rows | None = None

    def part(self, arms: NDArray[np.intp]) -> "Present":
        return Present(*self.population.around(self.cells[arms]))


def located_arms(
    arms: Arms,
    states: ByArm,
    groups: ByArm | None = None,
    terminal: ByMember = 0.0,
    threads: int | None = None,
) -> Present:
    population = read_population(arms, terminal=terminal, threads=threads)
    members = population.by_member(population.arms)
    in_order, groups = by_arm(states, groups, population.listed or bool(members[0].shape))
    rows, state_numbers = located(members, population.listed, in_order, groups)
    is_whole = not population.listed and bool(members[0].shape) and groups is None
    cells = population.first_cells()[rows] + state_numbers
    return Present(population, cells, members[0].rows if is_whole else None)


class Decision(NamedTuple):
    """The action and the cell of each arm, and the tables that it was decided by."""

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
    present: Present, budget: Any, horizon: int | None, at_most: bool, seed: Seed
) -> Decision:
    population, cells, _ = present
    steps = read_steps(
        population, np.size(budget) if horizon is None and np.ndim(budget) else horizon
    )
    if steps is None and population.has_terminal:
        raise ModelError("terminal needs a horizon", argument="terminal")
    budgets = budgets_by_step(budget, steps or 1)
    at_most = bool(at_most)
    given = budgets if np.ndim(budget) else budgets[0, ...]
    numbers.check("budget", given, given >= 0, "it cannot be negative")
    resources = population.resources(0)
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
