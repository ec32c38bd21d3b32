"""Monte Carlo estimates of what a priority policy earns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arm.arm import Arm
from .._bridge import calls
from .._bridge.memory import ensure_fits, ensure_memory
from .._bridge.records import Experiment
from .._errors import ModelError, public, warn
from .._index.initial import distribution
from .._input import numbers
from .._input.numbers import Floats
from .population import Population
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


@public
def simulate(
    arms: Arm | Sequence[Arm],
    budget: float,
    *,
    horizon: float | None = None,
    policy: Any = "whittle",
    runs: int = 100,
    seed: int | np.random.Generator | None = None,
    initial: Any = None,
    copies: Any = 1,
    at_most: bool = False,
    threads: int | None = None,
) -> Simulation:
    """Act on the arms of highest priority, within `budget`, in independent runs.

    The arms share one discount or rate. With the default resources, `budget` of them act at each
    step. With others, each acts in turn if what it adds still fits. An arm that cannot rest always
    acts, and counts against the budget. In continuous time the choice is made again whenever an arm
    moves. Ties go to the earlier arm.

    Args:
        horizon: in steps, or in time. Under a discount it may be left out, and is then long enough
            that the rest does not matter.
        policy: "whittle"; "myopic", by the gain in this step's reward; "lookahead", by that and
            the gain in the next step's reward at rest; "random"; or priorities by state.
        seed: gives the same result on any number of threads.
        initial: a starting state or distribution, uniform by default.
        copies: how many there are of each arm. They are solved once.
        at_most: act only on positive priorities, and allow any budget.

    For a list of arms, `policy`, `initial` and `copies` have an item for each, or one for all.
    """
    population = Population(arms, copies)
    for k, arm in population.kinds.items():
        ensure_fits(arm, _BYTES_A_STATE)
        if arm.kind == "semi-Markov" or arm.durations is not None:
            raise ModelError(f"arms[{k}] has holding times or durations, which cannot be simulated")
    count = sum(int(each.sum(dtype=np.float64)) for each in population.copies)
    amount, length = _budget(population, budget, count, at_most), _horizon(population, horizon)
    runs, threads = numbers.whole_number("runs", runs, 1), numbers.thread_count(threads)
    ensure_memory(16 * runs + _BYTES_AN_ARM * count)
    seeds = numbers.generator(seed).integers(2**64, size=runs, dtype=np.uint64)

    def running_sums(arm: Any, given: Any) -> Floats:
        return distribution(arm, given).reshape(arm.by_state).cumsum(axis=-1)

    starts = population.by_member(
        "initial", initial, running_sums, population.shares_initial(initial)
    )
    tables = priorities(population, policy, threads)
    kinds = {k: np.empty((arm.arms, 1)) for k, arm in population.kinds.items()}
    kind = _joined(population, [kinds[k] for k in population.kind_of])[1]
    priority, priority_at = (None, kind) if tables is None else _joined(population, tables)
    start, start_at = _joined(population, starts)
    experiment = Experiment(
        kind,
        priority,
        priority_at,
        start,
        start_at,
        amount,
        bool(at_most),
        length,
        population.clock,
        seeds,
    )
    results = calls.simulate(list(population.kinds.values()), experiment, threads)
    stderr = float(results.std(ddof=1)) / math.sqrt(runs) if runs > 1 else math.nan
    return Simulation(float(results.mean()), stderr)


def _joined(population: Population, tables: list[Floats]) -> tuple[Floats, NDArray[np.uintp]]:
    """The members' distinct tables as one, and where each copy of each arm has its row in that."""
    distinct = {id(table): table for table in tables}
    sizes = np.array([table.size for table in distinct.values()])
    firsts = dict(zip(distinct, (np.cumsum(sizes) - sizes).tolist(), strict=True))
    rows = [np.arange(firsts[id(x)], firsts[id(x)] + x.size, x.shape[-1]) for x in tables]
    joined = np.concatenate([table.ravel() for table in distinct.values()])
    return joined, np.concatenate(rows).astype(np.uintp).repeat(np.concatenate(population.copies))


def _budget(population: Population, budget: Any, count: int, at_most: bool) -> float:
    if not at_most and all(arm.has_default_resources for arm in population.kinds.values()):
        return numbers.whole_number("budget", budget, 0, count)
    amount = numbers.one_number("budget", budget)
    if amount < 0:
        raise numbers.fault("budget", (), budget, "it cannot be negative")
    return amount


def _horizon(population: Population, horizon: Any) -> float:
    clock, discrete = population.clock, population.discrete
    rate = clock if not discrete else -math.log(clock) if clock else math.inf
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
    if rate > 0 and (beyond := math.exp(-rate * length)) > _NOTICEABLE:
        warn(
            f"horizon={horizon} leaves out {beyond:.1%} of the discounted total, so the result "
            "does not compare with relaxation's bound; leave horizon out to have it chosen"
        )
    return length
