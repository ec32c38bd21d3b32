"""A window as a linear programme, solved by HiGHS. That is the quicker way for a few small arms."""

import importlib.util
from functools import cache

import numpy as np

from ..._bridge.deadline import check_deadline, seconds_left
from ..._extras import require
from ..._input.numbers import Floats
from .problem import Answer, Window

# HiGHS's tolerances are absolute. So the typical reward is scaled to 1, or to more if that leaves
# less than this at the last step that is kept.
_LEAST_REWARD = 1e-3
# But it breaks down on rewards much larger than this.
_MOST_REWARD = 1e7
_OPTIONS = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-8}
# Ctrl-C has to wait for HiGHS, so it gets no longer than this.
_MOST_SECONDS = 30.0
# HiGHS is quicker than Newton's method on up to this many variables.
_FEW = 1000
# If the arms have a fine or no randomness, it is on this many times as many.
_IF_UNEVEN = 4
# Where Newton's method fails, HiGHS is worth a try on up to this many.
_NOT_TOO_MANY = 50_000
# So many entries of the matrix take as long as a variable.
_ENTRIES = 6
# Rewards that range this many times as far as the typical ones have a fine.
_FINE = 100
# Newton's method is cubic in the steps, so it is the slower with over so many for each choice.
_STEPS_A_CHOICE = 100


@cache
def is_available() -> bool:
    return importlib.util.find_spec("scipy") is not None


def is_possible(window: Window) -> bool:
    return is_available() and _size(window) <= _NOT_TOO_MANY


def is_quicker(window: Window) -> bool:
    problem = window.problem
    choices, entries = problem.arms.size()
    is_uneven = problem.widest > _FINE * problem.reward or entries <= choices
    few = _FEW * _IF_UNEVEN if is_uneven else _FEW
    return _size(window) <= few or window.steps > _STEPS_A_CHOICE * choices


def _size(window: Window) -> float:
    choices, entries = window.problem.arms.size()
    return window.steps * max(choices, entries / _ENTRIES)


def solve(window: Window, kept: int) -> Answer | None:
    """Solves by HiGHS. If that finds no solution it returns None, and Newton's method decides."""
    problem = window.problem
    steps = window.steps
    linear = problem.arms.linear(window.span)
    # Counts are in units of a typical cell's, and resources of a typical action's.
    arms = window.count / np.count_nonzero(window.span.start)
    gain_unit = problem.reward * min(window.weights[kept - 1] / _LEAST_REWARD, 1)
    gain_unit = max(gain_unit, problem.widest / _MOST_REWARD)
    sums = linear.sums / arms
    sums[:steps] = window.budgets / (arms * problem.resource)
    values = np.where(linear.rows < steps, linear.values / problem.resource, linear.values)

    # Further variables take up what is left of a budget, or make up what it lacks.
    prices_of_slack = {1.0: 0.0 if problem.at_most else -problem.penalty, -1.0: -problem.penalty}
    slack = {sign: price for sign, price in prices_of_slack.items() if np.isfinite(price)}
    each = np.arange(steps * len(slack), dtype=np.int64)
    gains = [linear.gains, *(x * problem.resource * window.weights for x in slack.values())]
    values = np.concatenate([values, *(np.full(steps, sign) for sign in slack)])
    rows = np.concatenate([linear.rows, each % steps])
    columns = np.concatenate([linear.columns, linear.gains.size + each])
    shape = sums.size, linear.gains.size + each.size
    matrix = require("scipy.sparse", "scipy").coo_array((values, (rows, columns)), shape)

    options = _OPTIONS | {"time_limit": min(max(seconds_left(), 0.0), _MOST_SECONDS)}
    found = require("scipy.optimize", "scipy").linprog(
        np.concatenate(gains) / -gain_unit, A_eq=matrix, b_eq=sums, options=options
    )
    check_deadline()
    if not found.success:
        return None
    prices: Floats = -found.eqlin.marginals[:steps] * gain_unit / problem.resource / window.weights
    prices = (np.maximum(prices, 0) if problem.at_most else prices) + 0.0
    weights = np.zeros(steps * problem.arms.size()[0])
    weights[linear.places] = found.x[: linear.places.size]
    # What HiGHS says holds only within its tolerances, so both sides are measured afresh.
    span = window.at(prices)
    followed = problem.arms.follow(span, weights, steps, False)
    return Answer(prices, window.bound(prices), span, weights, followed.earned, followed.used)
