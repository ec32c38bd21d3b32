"""The relaxation over a finite horizon, from its arguments to the search for its prices."""

from typing import Any

import numpy as np

from .._arm.record import ArmData
from .._bridge import calls
from .._bridge.memory import ensure_memory
from .._index.horizon import require_steps
from .._input import numbers
from .._input.numbers import Floats
from .population import Population, budgets_by_step
from .step_prices import Search

# Bytes for each pair of steps, over the core's sums and the optimiser's matrices.
_BYTES_A_PAIR = 250


def bound_by_step(
    population: Population,
    starts: list[Floats],
    budget: Any,
    horizon: Any,
    terminal: Any,
    at_most: bool,
    threads: int | None,
) -> tuple[float, Floats, Any]:
    """The bound, the prices and the priorities. `starts` are by member."""
    steps = numbers.whole_number("horizon", horizon, 1)
    for k, arm in population.kinds.items():
        require_steps(f"arms[{k}]" if population.listed else "arms", arm)
    states = sum(arm.arms * arm.states for arm in population.kinds.values())
    ensure_memory(_BYTES_A_PAIR * steps**2 + 8 * steps * states)
    budgets, finals = budgets_by_step(budget, steps), population.terminal(terminal)

    # Members that differ only in their starts are solved together.
    keys = [(kind, id(final)) for kind, final in zip(population.kind_of, finals, strict=True)]
    groups: dict[tuple[int, int], tuple[ArmData, Floats, Floats]] = {}
    for key, start, each, final in zip(keys, starts, population.copies, finals, strict=True):
        arm = population.members[key[0]]
        counts = groups.setdefault(key, (arm, np.zeros(start.size), final.ravel()))[1]
        counts += start * each.repeat(arm.states)
    arms, start, final = zip(*groups.values(), strict=True)
    programme = calls.programme(arms, np.concatenate(start), np.concatenate(final))

    count = float(sum(each.sum(dtype=np.float64) for each in population.copies))
    if all(arm.has_default_resources and not arm.forbids for arm in arms):
        given, most = numbers.float_array("budget", budget), np.inf if at_most else count
        numbers.check(
            "budget",
            given,
            (given >= 0) & (given <= most),
            f"these arms can use only from 0 to {count:g}",
        )
    weights = population.clock ** np.arange(steps + 1.0, dtype=float)
    rewards, resources = (
        np.concatenate([_read(x, field) for x in arms]) for field in ("rewards", "resources")
    )
    ends = np.concatenate(final)
    typical = _spread(rewards) + _spread(ends) / steps or float(np.abs(rewards).max()) or 1.0
    least = weights[:-1].sum() * rewards.min() + weights[-1] * ends.min()
    value, prices = Search(
        programme,
        budgets,
        weights[:-1],
        bool(at_most),
        numbers.thread_count(threads),
        count=count,
        rewards=typical,
        resource=float(resources.mean()) * 2 or 1.0,
        floor=count * (least - 1e-6 * abs(least) - typical),
    ).run()

    flat = np.split(
        programme.advantages(prices.tolist()),
        np.cumsum([x.size * steps for x in start[:-1]], dtype=np.intp),
    )
    tables = {
        key: x.reshape(*arm.shape, steps, arm.states)
        for key, arm, x in zip(groups, arms, flat, strict=True)
    }
    return value, prices, [tables[key] for key in keys] if population.listed else tables[keys[0]]


def _read(arm: ArmData, field: str) -> Floats:
    """The rewards or resources of the allowed actions."""
    pairs = (
        np.broadcast_arrays(*pair) for pair in zip(getattr(arm, field), arm.allowed, strict=True)
    )
    return np.concatenate([values[allowed] for values, allowed in pairs], dtype=np.float64)


def _spread(values: Floats) -> float:
    """How far the values differ as a rule, whatever a few huge fines are."""
    distances = np.abs(values - np.median(values))
    return 2 * float(np.median(distances[distances > 0])) if distances.any() else 0.0
