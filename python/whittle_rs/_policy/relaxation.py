"""Whittle's relaxation: the budget has to hold only on average."""

import contextlib
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _html
from .._bridge.deadline import timed
from .._errors import AccuracyError, ModelError, public
from .._input import numbers
from .._input.numbers import ByShape, Floats
from .._types import ByMember, Initial
from .arguments import Arms, budgets_by_step, read_population, read_steps
from .endless import Endless
from .population import Population
from .steps.bound import StepBound
from .steps.problem import Problem


@dataclass(frozen=True, eq=False)
class Relaxation:
    """The solution of the relaxed problem. For a list of arms, each table is a list.

    With a horizon, `price` and each table have an axis for the steps. `occupancy` and
    `action_values` are computed when they are first asked for or pickled, from a copy of the arms
    that this keeps.

    With more than two actions, row `a − 1` of `priority` is the gain of the best action from `a` up
    over the best below. In continuous time it is per unit of time, so it compares across arms.
    """

    __module__ = "whittle_rs"

    value: float
    """An upper bound on the total reward of any policy: discounted, or per unit time."""
    price: ByShape
    """The price at which the arms, each on its own, use the budget; with a horizon, by step."""
    priority: ByShape
    """By state, the advantage of acting at that price.

    In continuous time it is per unit of time. With a horizon it has a row for each step. It is 0
    in the states that share the last of the budget, so to follow the solution give `simulate` the
    `Relaxation` itself.
    """
    gap: float = field(default=math.nan, repr=False)
    """`value` less what a solution of the relaxed problem was found to earn."""

    @cached_property
    @public
    def occupancy(self) -> ByShape:
        """By action and state, the share of each arm's copies that are there and take that action.

        With a horizon there is such a table for each step. Without one, it is the share of the
        discounted time, or of the long run. It is computed when it is first asked for.
        """
        return self._solved("occupancy").occupancy()

    @cached_property
    @public
    def action_values(self) -> ByShape:
        """In the shape of `occupancy`: the worth of each action, with the resource at its price.

        It is −inf for a forbidden action. Under the average criterion it is relative to the gain,
        and in continuous time per unit of time. It is computed when it is first asked for.
        """
        return self._solved("action_values").action_values()

    def _repr_html_(self) -> str:
        return _html.fields(
            "Relaxation",
            {x: vars(self).get(x, math.nan) for x in ("value", "gap", "price", "priority")},
        )

    def _solved(self, wanted: str) -> "_Tables":
        if "_tables" not in vars(self):
            raise AttributeError(f"this Relaxation was made or stored without its {wanted}")
        tables: _Tables = vars(self)["_tables"]
        return tables

    def __getstate__(self) -> dict[str, object]:
        """Stores the tables themselves, and nothing that they are computed from."""
        for name in ("occupancy", "action_values"):
            with contextlib.suppress(AttributeError, AccuracyError):
                getattr(self, name)
        return {name: value for name, value in vars(self).items() if name != "_tables"}


class _Tables(NamedTuple):
    """Computes a relaxation's tables on demand, in the shapes of the caller's arms."""

    solution: Endless | StepBound
    population: Population

    def priority(self) -> Floats | list[Floats]:
        pairs = zip(self.population.arms, self.solution.priorities(), strict=True)
        return self._as_given([table if arm.multi else table[..., 0, :] for arm, table in pairs])

    def action_values(self) -> Floats | list[Floats]:
        return self._as_given(self.solution.action_values())

    def occupancy(self) -> Floats | list[Floats]:
        members = self.population.members
        distinct: list[dict[int, Floats]] = [{} for _ in self.population.groups]
        for member in members:
            distinct[member.group][id(member.start)] = member.start
        found = self.solution.occupancies(distinct)
        return self.population.as_given([found[x.group][id(x.start)] for x in members])

    def _as_given(self, of_groups: list[Floats]) -> Floats | list[Floats]:
        return self.population.as_given(self.population.by_member(of_groups))


@public
@timed
def relaxation(
    arms: Arms,
    budget: ArrayLike,
    *,
    at_most: bool = False,
    initial: Initial = None,
    copies: ByMember = 1,
    threads: int | None = None,
    horizon: int | None = None,
    terminal: ByMember = 0.0,
    timeout: float | None = None,
) -> Relaxation:
    """The Lagrangian bound for arms, indexable or not, that share one discount.

    `budget` is the resource for all arms together in each unit of time, and may be fractional.
    It is used exactly, unless `at_most`. `initial` is a starting state or distribution, uniform by
    default, and `copies` is how many there are of each arm. For a list of arms, each of those has
    an item for each, or one for all.

    With a `horizon`, the budget holds on average at each of so many steps, and may be given by
    step. `terminal` is by state the reward after the last, and `discount=1` is the plain sum. A
    `ByStep` brings its own horizon. There is a warning if `gap` is over 1e-6 of `value`.

    An integer in `initial` is a state's position, and warns if it is also another state's label. A
    mapping gives chances by label. With as many arms as states, `[1, 0]` is a state for each arm
    and `[1., 0.]` a distribution for all, and both warn.

    A list is of separate arms, and warns if it is as long as the horizon, unless it holds a
    `ByStep` or `copies` has an item for each. Arms given by transforms are not taken.

    >>> arm = wr.models.machine_repair(4, discount=0.9)
    >>> round(wr.relaxation(arm, budget=2, copies=10).value, 2)
    -135.43
    """
    population = read_population(
        arms, copies=copies, initial=initial, terminal=terminal, threads=threads
    )
    steps = read_steps(population, horizon, copies)
    at_most = bool(at_most)
    solution: Endless | StepBound
    if steps is not None:
        budgets = budgets_by_step(budget, steps)
        _check_usable(population, budget, at_most)
        solution = StepBound(Problem(population, budgets, at_most), population.starting_counts())
    elif np.ndim(budget) or population.has_terminal:
        raise ModelError(f"{'budget by step' if np.ndim(budget) else 'terminal'} needs a horizon")
    else:
        amount = numbers.one_number("budget", budget, finite=True)
        solution = Endless(population, population.starting_counts(), amount, at_most)
        solution.keep_the_arms()
    tables = _Tables(solution, population)
    price = solution.price.copy() if isinstance(solution, StepBound) else solution.price
    result = Relaxation(solution.value, price, tables.priority(), solution.gap)
    vars(result)["_tables"] = tables
    return result


def _check_usable(population: Population, budget: ArrayLike, at_most: bool) -> None:
    """Refuses a budget that is plainly out of reach, as it can be if each arm uses 0 or 1."""
    if population.has_default_resources and not any(x.forbids for x in population.every_arm()):
        given = numbers.float_array("budget", budget)
        count = population.count
        usable = (given >= 0) & (at_most | (given <= count))
        numbers.check("budget", given, usable, f"these arms can use only from 0 to {count:g}")
