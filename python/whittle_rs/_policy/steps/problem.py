"""What is to be solved, and how a solution of it is measured."""

import copy
from typing import NamedTuple

import numpy as np

from ..._bridge.records import Span
from ..._input.numbers import Floats
from ..._memory import ensure_memory
from ..population import Population

# A search aims for a gap within this share of the bound.
GOAL = 1e-7
# Beyond this share it has failed.
PROMISE = 1e-6
# It aims for a use of the resource within this share of the budgets.
KEPT_WELL = 1e-10
# Beyond this share it has failed.
KEPT = 1e-6
# A bound that is this share of the arms' terms may be all cancellation.
_NEGLIGIBLE = 1e-5
# Missing a budget that cannot be met costs this many times what any use of the resource can gain.
_PENALTY = 100.0
# So many rewards show how far they differ as a rule.
_SAMPLE = 10_000


class Problem:
    """Arms, and a budget for each step."""

    def __init__(self, population: Population, budgets: Floats, at_most: bool) -> None:
        steps = budgets.size
        ensure_memory(8 * steps * (population.size * (population.actions - 1) + 8))
        self.population = population
        self.budgets = np.array(budgets)
        self.at_most = at_most
        self.discounts = np.broadcast_to(population.clocks, steps).copy()
        self.terminal = population.terminal()
        self.arms = population.flattened
        rewards, resources = self.arms.amounts()
        self.least_reward, self.least_terminal = float(rewards.min()), float(self.terminal.min())
        # For one arm and step: how far rewards differ as a rule and at the most, and a resource.
        typical = _spread(rewards) + _spread(self.terminal) / steps
        self.reward = typical or float(np.abs(rewards).max()) or 1.0
        ends = float(self.terminal.max()) - self.least_terminal
        self.widest = max(float(rewards.max()) - self.least_reward + ends, self.reward)
        self.resource = _middle(resources[resources > 0]) if resources.any() else 1.0
        # What it costs to miss a budget by one unit.
        self.penalty = np.inf

    def lenient(self) -> "Problem":
        """Returns the problem in which a budget may be missed at a penalty, which also bounds the
        prices.
        """
        other = copy.copy(self)
        other.penalty = _PENALTY * self.widest * self.budgets.size / self.resource
        return other

    def undiscounted(self) -> "Problem":
        """Returns the problem without a discount, which has a solution exactly if this one has."""
        other = copy.copy(self)
        other.discounts = np.ones(self.discounts.size)
        return other


class Window:
    """The problem from step `first` to step `end`, from so many copies in each cell.

    Its amounts are discounted to its first step.
    """

    def __init__(self, problem: Problem, first: int, end: int, start: Floats) -> None:
        self.problem = problem
        self.steps = end - first
        self.budgets = problem.budgets[first:end]
        discounts = problem.discounts[first:end]
        is_last = end == problem.budgets.size
        terminal = problem.terminal if is_last else np.zeros(start.size)
        self.span = Span(first, discounts, np.zeros(self.steps), 0.0, start, terminal)
        weights = np.concatenate([[1.0], np.cumprod(discounts)])
        self.weights = weights[:-1]
        self.count = float(start.sum())
        # No policy earns less than `least`, and none has terms much smaller than `terms`.
        duration = float(self.weights.sum())
        self.terms = self.count * problem.reward * duration
        each = duration * problem.least_reward + weights[-1] * problem.least_terminal * is_last
        self.least = self.count * float(each - PROMISE * abs(each))
        # By step: the amount of the resource beside which a miss of its budget is judged.
        self.amounts = np.maximum(self.budgets, 1e-3 * self.count * problem.resource)

    def at(self, prices: Floats, softness: float = 0.0) -> Span:
        return self.span._replace(prices=prices, softness=softness)

    def bound(self, prices: Floats) -> float:
        """Returns the dual bound at these prices: no solution earns more, whatever the
        prices are.
        """
        paid = self.problem.arms.dual(self.at(prices)).value
        return paid + float(self.weights * prices @ self.budgets)

    def misses(self, used: Floats) -> Floats:
        """Returns how far this use of the resource is from keeping the budget, at each step."""
        over: Floats = used - self.budgets[: used.size]
        return np.maximum(over, 0) if self.problem.at_most else np.abs(over)

    def share_of(self, gap: float, bound: float) -> float:
        return gap / max(abs(bound), _NEGLIGIBLE * self.terms)


class Answer(NamedTuple):
    """Prices for a window, and a policy for it."""

    prices: Floats
    bound: float
    # The policy takes actions in proportion to the table of `weights`. Where there are none it is
    # the best at the prices and softness of `span`.
    span: Span
    weights: Floats | None
    # What it earns, and by step what it uses.
    earned: float
    used: Floats

    def gap(self, window: Window) -> float:
        """Returns the bound less what the policy earns, with a charge for missing the budgets."""
        charge = np.abs(window.weights * self.prices) @ window.misses(self.used)
        return max(self.bound - self.earned + float(charge), 0.0)

    def missed(self, window: Window) -> Floats:
        """Returns how far the policy is off each step's budget, as a multiple of the tolerance."""
        is_meant = np.abs(self.prices) < window.problem.penalty * (1 - PROMISE)
        return window.misses(self.used) / window.amounts / KEPT * is_meant

    def fault(self, window: Window, kept: int) -> float:
        """Returns the worst of the gap and the first `kept` misses, as a multiple of
        the tolerance.
        """
        gap = window.share_of(self.gap(window), self.bound)
        return max(gap / PROMISE, float(self.missed(window)[:kept].max()))


def _spread(values: Floats) -> float:
    """Returns how much the values usually differ, in a way that a few huge fines do not affect."""
    distances = np.abs(values - _middle(values))
    return 2 * _middle(distances[distances > 0]) if distances.any() else 0.0


def _middle(values: Floats) -> float:
    # An odd stride does not pick one action or one state of every arm.
    sample = np.sort(values[:: values.size // _SAMPLE | 1])
    return float(sample[(sample.size - 1) // 2])
