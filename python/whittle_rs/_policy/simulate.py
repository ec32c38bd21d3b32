"""Monte Carlo estimates of what a priority policy earns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arm.arm import Arm
from .._bridge import calls
from .._bridge.memory import ensure_fits, ensure_memory
from .._bridge.records import Experiment
from .._errors import ModelError, public, warn
from .._index.initial import distribution
from .._input import numbers
from .._input.numbers import Floats
from .population import Population, budgets_by_step
from .priorities import priorities

_BYTES_A_STATE, _BYTES_AN_ARM = 150, 150
# The share of the discounted total that lies beyond a horizon: when it is chosen, and at the most
# before there is a warning.
_NEGLIGIBLE, _NOTICEABLE = 1e-6, 1e-3


@dataclass(frozen=True)
class Simulation:
    """The total reward of all arms: discounted over the horizon, or else per unit of time."""

    __module__ = "whittle_rs"

    mean: float
    stderr: float
    """The standard error of `mean`; NaN after a single run."""
    total: float = field(default=math.nan, repr=False, compare=False)
    """The mean in the units of `Relaxation.value`: at `discount=1`, the sum over the horizon."""


@public
def simulate(
    arms: Arm | Sequence[Arm],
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
) -> Simulation:
    """Act on the arms of highest priority, within `budget`, in independent runs.

    The arms share one discount or rate. With the default resources, `budget` of them act at each
    step. With others, each acts in turn if what it adds still fits. An arm that cannot rest always
    acts, and counts against the budget. In continuous time the choice is made again whenever an arm
    moves. Ties go to the earlier arm. Arms with more than two actions share the budget as in
    `allocate`, and have a row of priorities for each action from 1 up.

    Args:
        budget: one number, or one for each step.
        horizon: in steps, or in time. Under a discount it may be left out, and is then long enough
            that the rest does not matter.
        policy: "whittle"; "finite-horizon", the index of each step; "myopic", by the gain in this
            step's reward; "lookahead", by that and the gain in the next step's reward at rest;
            "random"; or priorities by state, or by step and state.
        seed: gives the same result on any number of threads.
        initial: a starting state or distribution, or chances by label; uniform by default.
        copies: how many there are of each arm. They are solved once.
        at_most: act only on positive priorities, and allow any budget.
        terminal: by state, the reward after the last step.

    For a list of arms, `policy`, `initial`, `copies` and `terminal` have an item for each, or one
    for all.
    """
    population = Population(arms, copies)
    for k, arm in population.kinds.items():
        ensure_fits(arm, _BYTES_A_STATE)
        if arm.kind == "semi-Markov" or arm.durations is not None:
            raise ModelError(f"arms[{k}] has holding times or durations, which cannot be simulated")
    count = sum(int(each.sum(dtype=np.float64)) for each in population.copies)
    if horizon is None and np.ndim(budget) == 1:
        horizon = np.size(budget)
    length, finals = _horizon(population, horizon), population.terminal(terminal)
    steps = int(length) if horizon is not None and population.discrete else None
    ends = population.has_terminal(terminal)
    if steps is None and (ends or np.ndim(budget)):
        raise ModelError(
            f"{'terminal' if ends else 'budget by step'} needs a horizon in steps of discrete time"
        )
    budgets = _budgets(population, budget, steps, count, at_most)
    runs, threads = numbers.whole_number("runs", runs, 1), numbers.thread_count(threads)
    ensure_memory(16 * runs + _BYTES_AN_ARM * count)
    seeds = numbers.generator(seed).integers(2**64, size=runs, dtype=np.uint64)

    def running_sums(arm: Any, given: Any) -> Floats:
        return distribution(arm, given).reshape(arm.by_state).cumsum(axis=-1)

    starts = population.by_member(
        "initial", initial, running_sums, population.shares_initial(initial)
    )
    tables = priorities(population, policy, steps, finals, threads)
    by_step = any(table.shape[-2] > 1 for table in tables or ())
    if not (
        by_step
        or ends
        or np.ndim(budget)
        or (isinstance(policy, str) and policy == "finite-horizon")
    ):
        _warn_if_short(population, horizon, length)
    kinds = {k: np.empty((arm.arms, 1)) for k, arm in population.kinds.items()}
    kind = _joined(population, [kinds[k] for k in population.kind_of])[1]
    priority, priority_at = None, kind
    if tables is not None:
        rows = {id(x): _rows(x, int(length) if by_step else 1) for x in tables}
        priority, priority_at = _joined(population, [rows[id(x)] for x in tables])
    final, final_at = _joined(population, finals) if ends else (None, kind)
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
        bool(at_most),
        length,
        population.clock,
        seeds,
    )
    results = calls.simulate(list(population.kinds.values()), experiment, threads)
    stderr = float(results.std(ddof=1)) / math.sqrt(runs) if runs > 1 else math.nan
    mean, is_per_step = float(results.mean()), population.discrete and population.clock == 1
    return Simulation(mean, stderr, mean * length if is_per_step else mean)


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


def _budgets(
    population: Population, budget: Any, steps: int | None, count: int, at_most: bool
) -> Floats:
    whole = not at_most and all(arm.has_default_resources for arm in population.kinds.values())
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


def _rate(population: Population) -> float:
    clock = population.clock
    return clock if not population.discrete else -math.log(clock) if clock else math.inf


def _horizon(population: Population, horizon: Any) -> float:
    rate, discrete = _rate(population), population.discrete
    if horizon is None:
        if rate == 0:
            raise ModelError("horizon is needed under the average criterion; the longer the better")
        length = -math.log(_NEGLIGIBLE) / rate
        return max(math.ceil(length), 1) if discrete else length
    length = (
        numbers.whole_number("horizon", horizon, 1)
        if discrete
        else numbers.one_number("horizon", horizon, True)
    )
    if length <= 0:
        raise numbers.fault("horizon", (), horizon, "it must be positive")
    return length


def _warn_if_short(population: Population, horizon: Any, length: float) -> None:
    if (rate := _rate(population)) > 0 and (beyond := math.exp(-rate * length)) > _NOTICEABLE:
        warn(
            f"horizon={horizon} leaves out {beyond:.1%} of the discounted total, so the result "
            "compares only with relaxation's bound for that horizon; leave horizon out to have it "
            "chosen, or give the budget by step if the programme ends there"
        )
