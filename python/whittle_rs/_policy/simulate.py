"""Monte Carlo estimates of what a priority policy earns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arm.arm import Arm, door_for
from .._arm.record import ArmData
from .._bridge import calls
from .._bridge.memory import ensure_fits, ensure_memory
from .._bridge.records import Experiment
from .._errors import ModelError, public
from .._index.initial import distribution
from .._index.solve import proven_index
from .._input import numbers
from .._input.labels import STATE
from .._input.numbers import Floats
from . import population

_NAMED = ("whittle", "myopic", "random")
_BYTES_A_STATE = 100


@dataclass(frozen=True)
class Simulation:
    """The total reward of all arms: discounted over the horizon, or per step at discount 1."""

    __module__ = "whittle_rs"

    mean: float
    stderr: float
    """The standard error of `mean`; NaN after a single run."""


@public
def simulate(
    arms: Arm | Sequence[Arm],
    budget: int,
    *,
    horizon: int,
    policy: Any = "whittle",
    runs: int = 100,
    seed: int | None = None,
    initial: Any = None,
    threads: int | None = None,
) -> Simulation:
    """Act on exactly `budget` of the arms at each of `horizon` steps, in independent runs.

    The arms are in discrete time, share one discount and have the default resources. `policy` is
    "whittle", "myopic" (by `r1 − r0`), "random", or priorities by state, shaped like the index.
    Ties go to the earlier arm. `initial` gives each arm's starting state or distribution, uniform
    by default. A `seed` gives the same result on any number of threads.
    """
    members = population.members(arms)
    for k, arm in enumerate(members):
        ensure_fits(arm, _BYTES_A_STATE)
        q0, q1 = arm.resources
        if arm.kind != "discrete" or np.any(q0 != 0) or np.any(q1 != 1):
            raise ModelError(f"arms[{k}] must be in discrete time with q0=0 and q1=1 to simulate")
    budget = numbers.whole_number("budget", budget, 0, sum(arm.arms for arm in members))
    horizon, discount = (
        numbers.whole_number("horizon", horizon, 1),
        population.common_clock(members),
    )
    runs, threads = numbers.whole_number("runs", runs, 1), numbers.thread_count(threads)
    ensure_memory(16 * runs)
    entropy = None if seed is None else numbers.whole_number("seed", seed, 0, math.inf)
    seeds = np.random.default_rng(entropy).integers(2**64, size=runs, dtype=np.uint64)
    starts = population.one_each("initial", initial, arms)
    start = np.concatenate(list(map(distribution, members, starts)))

    priority = _priorities(arms, members, policy, threads)
    experiment = Experiment(priority, start, budget, horizon, discount, seeds)
    results = calls.simulate(members, experiment, threads)
    stderr = float(results.std(ddof=1)) / math.sqrt(runs) if runs > 1 else math.nan
    return Simulation(float(results.mean()), stderr)


def _priorities(
    arms: Any, members: list[ArmData], policy: Any, threads: int | None
) -> Floats | None:
    """The priority of every state of every arm; None to act at random."""
    named = isinstance(policy, str)
    if policy is None or (named and policy not in _NAMED):
        raise numbers.fault("policy", (), policy, f"it must be one of {_NAMED}, or priorities")
    if named and policy == "random":
        return None
    choices = [policy] * len(members) if named else population.one_each("policy", policy, arms)
    parts = []
    for k, (arm, choice) in enumerate(zip(members, choices, strict=True)):
        with population.naming(arms, k):
            table = _of_arm(arm, choice, threads)
        parts.append(np.broadcast_to(table, arm.by_state).ravel())
    return np.concatenate(parts)


def _of_arm(arm: ArmData, policy: Any, threads: int | None) -> Floats:
    if isinstance(policy, str) and policy == "whittle":
        return proven_index(arm, threads)
    if isinstance(policy, str) and policy == "myopic":
        return np.asarray(np.subtract(arm.rewards[1], arm.rewards[0], dtype=np.float64))
    table, shape = door_for(arm).floats("policy", policy, (STATE,)), arm.by_state
    if table.shape not in (shape, shape[-1:]):
        raise ModelError(f"policy has shape {table.shape}; priorities must have shape {shape}")
    numbers.check("policy", table, ~np.isnan(table), "a priority must be a number")
    return table
