"""Monte Carlo estimates of what a policy earns."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _html
from .._bridge import calls
from .._bridge.deadline import timed
from .._bridge.memory import ensure_fits, ensure_memory
from .._bridge.records import Experiment
from .._errors import ModelError, public, warn
from .._index.initial import distribution
from .._index.solve import lowest_of
from .._input import numbers
from .._input.numbers import Floats
from . import rules
from .planner import Planner
from .population import Arms, Population, budgets_by_step
from .priorities import REPLAN, Setting, has_marginal_state, is_named, priorities
from .relaxation import Relaxation
from .run_length import ends_at_horizon, run_length, warn_if_short

_BYTES_A_STATE, _BYTES_AN_ARM = 150, 150


@dataclass(frozen=True)
class Simulation:
    """The total reward of all arms: discounted over the horizon, or else per unit of time."""

    __module__ = "whittle_rs"

    mean: float
    stderr: float
    """The standard error of `mean`; NaN after a single run."""
    total: float = field(default=math.nan, repr=False, compare=False)
    """The mean in the units of `Relaxation.value`: at `discount=1`, the sum over the horizon."""

    def _repr_html_(self) -> str:
        return _html.fields("Simulation", vars(self))


@public
@timed
def simulate(
    arms: Arms,
    budget: ArrayLike,
    *,
    horizon: float | None = None,
    policy: Any = "whittle",
    runs: int = 100,
    seed: int | np.random.Generator | None = None,
    initial: Any = None,
    copies: Any = 1,
    at_most: bool = False,
    threads: int | None = None,
    terminal: Any = 0.0,
    lowest_price: float = -math.inf,
    timeout: float | None = None,
) -> Simulation:
    """Act on the arms of highest priority, within `budget`, in independent runs.

    The arms share one discount or rate. With the default resources, `budget` of them act at each
    step. With others, each acts in turn if what it adds still fits. An arm that cannot rest always
    acts, and counts against the budget. In continuous time the choice is made again whenever an arm
    moves. Ties go to the earlier arm. Arms with more than two actions share the budget as in
    `allocate`, and have a row of priorities for each action from 1 up. There is a warning if any
    step is over its budget, or under it without `at_most`, since the bound does not hold then.

    Args:
        budget: one number, or one for each step.
        horizon: in steps, or in time. Under a discount it may be left out, and is then long enough
            that the rest does not matter. A `ByStep` or a `Relaxation` by step brings its own.
        policy: "whittle"; "finite-horizon", the index of each step; "myopic", by the gain in this
            step's reward; "lookahead", by that and the gain in the next step's reward at rest;
            "random"; or priorities by state, or by step and state. Three more need no priorities:
            "replan" calls `decide` at every step; a `Relaxation` is followed as `decide` would;
            and a function of `(step, states)` returns the actions. Both of its arrays are
            `(runs, arms)`, with states by number and the copies of an arm side by side.
        seed: gives the same result on any number of threads.
        initial: a starting state or distribution, or chances by label; uniform by default.
        copies: how many there are of each arm. They are solved once.
        at_most: act only on positive priorities, and allow any budget.
        terminal: by state, the reward after the last step.
        lowest_price: as in `solve`, for the policy "whittle".

    For a list of arms, `policy`, `initial`, `copies` and `terminal` have an item for each, or one
    for all.
    """
    population = Population(arms, copies)
    for k, arm in population.kinds.items():
        ensure_fits(arm, _BYTES_A_STATE)
        if arm.kind == "semi-Markov" or arm.durations is not None:
            raise ModelError(f"arms[{k}] has holding times or durations, which cannot be simulated")
    length, steps = run_length(population, horizon, budget, policy)
    finals, has_terminal = population.terminal(terminal), population.has_terminal(terminal)
    if steps is None and (has_terminal or np.ndim(budget)):
        what = "terminal" if has_terminal else "budget by step"
        raise ModelError(f"{what} needs a horizon in steps of discrete time")
    budgets = _budgets(population, budget, steps, bool(at_most))
    runs, threads = numbers.whole_number("runs", runs, 1), numbers.thread_count(threads)
    setting = Setting(steps, bool(at_most), _lowest(lowest_price, policy), threads)
    rule = _rule(population, policy, finals, budgets, setting)
    ensure_memory(64 * runs + _BYTES_AN_ARM * population.count * (runs if rule else 1))
    seeds = numbers.generator(seed).integers(2**64, size=runs, dtype=np.uint64)

    def running_sums(arm: Any, given: Any) -> Floats:
        return distribution(arm, given).reshape(arm.by_state).cumsum(axis=-1)

    starts = population.by_member(
        "initial", initial, running_sums, population.shares_initial(initial)
    )
    tables = None if rule else priorities(population, policy, finals, setting)
    by_step = any(table.shape[-2] > 1 for table in tables or ())
    if not (
        by_step or has_terminal or np.ndim(budget) or population.horizon or ends_at_horizon(policy)
    ):
        warn_if_short(population, horizon, length)
    kinds = {k: np.empty((arm.arms, 1)) for k, arm in population.kinds.items()}
    kind = _joined(population, [kinds[k] for k in population.kind_of])[1]
    priority, priority_at = None, kind
    if tables is not None:
        rows = {id(x): _rows(x, int(length) if by_step else 1) for x in tables}
        priority, priority_at = _joined(population, [rows[id(x)] for x in tables])
    final, final_at = _joined(population, finals) if has_terminal else (None, kind)
    start, start_at = _joined(population, starts)
    experiment = Experiment(
        kind,
        priority,
        priority_at,
        by_step,
        final,
        final_at,
        start,
        start_at,
        budgets,
        population.clocks,
        setting.at_most,
        length,
        seeds,
        rule and rules.for_the_core(rule, runs),
    )
    arms_by_step = [population.at_step(t) for t in range(population.horizon or 1)]
    found = calls.simulate(arms_by_step, experiment, threads)
    _warn_of_misses(found, budgets, setting.at_most, population.discrete)
    is_given = not isinstance(policy, str | Relaxation)
    if at_most and found.under and is_given and tables and has_marginal_state(tables):
        warn(
            "with at_most, a state whose priority is 0 never acts, and some budget was left. "
            "If these are the priorities of a Relaxation, pass that itself as the policy."
        )
    stderr = float(found.results.std(ddof=1)) / math.sqrt(runs) if runs > 1 else math.nan
    mean = float(found.results.mean())
    is_per_step = population.discrete and np.all(population.clocks == 1)
    return Simulation(mean, stderr, mean * length if is_per_step else mean)


def _lowest(lowest_price: float, policy: Any) -> float | None:
    lowest = lowest_of(lowest_price)
    each = policy if isinstance(policy, list | tuple) else [policy]
    if lowest is not None and not any(is_named(x, "whittle") for x in each):
        raise numbers.fault("lowest_price", (), lowest, 'it is only for the policy "whittle"')
    return lowest


def _rule(
    population: Population, policy: Any, finals: list[Floats], budgets: Floats, setting: Setting
) -> rules.Rule | None:
    """The policy as a function, unless it is a ranking, which the core follows by itself."""
    if is_named(policy, REPLAN):
        ends, budgets = setting.steps is not None, np.resize(budgets, setting.steps or 1)
        planner = Planner(population, finals, budgets, ends, setting.at_most, setting.threads)
        return rules.replanning(planner, budgets, ends, setting.at_most)
    if isinstance(policy, Relaxation):
        is_ranking = not (
            ends_at_horizon(policy)
            or population.horizon
            or any(arm.multi for arm in population.every_arm())
        )
        return None if is_ranking else rules.following(population, policy, budgets, setting.at_most)
    return policy if callable(policy) else None


def _warn_of_misses(found: calls.Simulated, budgets: Floats, at_most: bool, discrete: bool) -> None:
    under = "under it, so compare the result with the bound of relaxation(at_most=True)"
    for miss, side in (
        (found.over, "over it, so the result may be above relaxation's bound"),
        (None if at_most else found.under, under),
    ):
        if miss:
            step, used = miss
            when = f"at step {step} of a run" if discrete else "for a time"
            budget = budgets[step % budgets.size]
            warn(f"{when} the arms used {used:.9g} of a budget of {budget:.9g}. That is {side}")


def _rows(table: Floats, steps: int) -> Floats:
    """By arm, its priorities for so many steps."""
    *shape, _, n = table.shape
    return np.broadcast_to(table, (*shape, steps, n)).reshape(-1, steps * n)


def _joined(population: Population, tables: list[Floats]) -> tuple[Floats, NDArray[np.uintp]]:
    """The members' distinct tables as one, and where each copy of each arm has its row in that."""
    distinct = {id(table): table for table in tables}
    sizes = np.array([table.size for table in distinct.values()], np.intp)
    firsts = dict(zip(distinct, (np.cumsum(sizes) - sizes).tolist(), strict=True))
    rows = [
        np.arange(firsts[id(x)], firsts[id(x)] + x.size, x.shape[-1], dtype=np.intp) for x in tables
    ]
    joined = np.concatenate([table.ravel() for table in distinct.values()])
    return joined, np.concatenate(rows).astype(np.uintp).repeat(np.concatenate(population.copies))


def _budgets(population: Population, budget: Any, steps: int | None, at_most: bool) -> Floats:
    whole = not at_most and all(arm.has_default_resources for arm in population.every_arm())
    count = population.count
    given = budgets_by_step(budget, steps or 0).tolist() if np.ndim(budget) else [budget]
    amounts = np.empty(len(given))
    for t, value in enumerate(given):
        name = f"budget[{t}]" if np.ndim(budget) else "budget"
        amounts[t] = (
            numbers.whole_number(name, value, 0, count)
            if whole
            else numbers.one_number(name, value)
        )
        if amounts[t] < 0:
            raise numbers.fault(name, (), value, "it cannot be negative")
    return amounts
