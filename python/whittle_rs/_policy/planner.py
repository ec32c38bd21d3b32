"""From the cells that arms are in to their actions, by solving the relaxation from there."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._bridge import calls
from .._bridge.records import Policy
from .._input.numbers import Floats
from .endless import Endless
from .population import Population
from .steps.bound import first_step
from .steps.problem import Problem
from .traps import RuleName, choose_rule


class Offers(NamedTuple):
    """How one step is decided. The tables have a row for each cell."""

    # NaN for an action that is forbidden.
    resources: Floats
    # What each action is worth, with the resource paid for at the price.
    worths: Floats
    price: float
    policy: Policy
    budget: float
    at_most: bool

    def actions(self, cells: NDArray[np.intp]) -> NDArray[np.intp]:
        """Returns the actions of arms that are in these cells."""
        return calls.allocate(self.resources, self.policy, cells, self.budget, self.at_most)


def counts_of(population: Population, cells: NDArray[np.intp]) -> Floats:
    return np.bincount(cells, minlength=population.size).astype(np.float64)


class EndlessPlanner:
    """Plans without a horizon, by this `rule` or else by one that it chooses at its first step.

    A budget that cannot be met is met as nearly as it can be.
    """

    def __init__(
        self, population: Population, budget: float, at_most: bool, rule: RuleName | None = None
    ) -> None:
        self._population = population
        self._budget = budget
        self._at_most = at_most
        self._rule = rule

    def offers(self, step: int, counts: Floats, resources: Floats) -> Offers:
        """Returns how to decide this step, with `counts` arms in each cell."""
        population = self._population
        solved = Endless(population, counts, self._budget, self._at_most, lenient=True)
        self._rule = self._rule or choose_rule(solved).rule
        worths = population.rows(solved.losses, -np.inf)
        if self._rule == "gains":
            policy = Policy("worths", worths.ravel(), prices=np.array([solved.price]))
        elif self._rule == "index":
            policy = Policy("priorities", population.rows(solved.indices(), -np.inf).ravel())
        else:
            actions, share = solved.mixed_actions()
            policy = Policy("turns", population.rows(actions, 0.0).ravel(), share=share)
        return Offers(resources, worths, solved.price, policy, self._budget, self._at_most)


class StepPlanner:
    """Plans to the last of the `budgets`, and meets each as nearly as it can."""

    def __init__(self, population: Population, budgets: Floats, at_most: bool) -> None:
        self._problem = Problem(population, budgets, at_most).lenient()

    def offers(self, step: int, counts: Floats, resources: Floats) -> Offers:
        problem = self._problem
        price, worths, plan = first_step(problem, step, counts)
        policy = Policy("worths", worths.ravel(), prices=np.array([price]), plan=plan.ravel())
        return Offers(
            resources, worths, price, policy, float(problem.budgets[step]), problem.at_most
        )
