"""Monte Carlo estimates of what a policy earns."""

import math
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arm.assemble import flag
from .._bridge import calls
from .._bridge.deadline import timed
from .._bridge.memory import ensure_fits
from .._bridge.records import Experiment
from .._errors import ModelError, public, warn
from .._index.solve import lowest_of
from .._input import numbers
from .._input.numbers import Floats
from .._memory import ensure_memory
from .._types import ByMember, Initial
from .arguments import Arms, hard_budgets, read_population, require_moves
from .policies import Function, Policy, PolicyLike, Ranking, Replanning, read_policy
from .population import Population, consecutive
from .rankings import Setting, has_marginal_state
from .run_length import read_burn_in, run_length, warn_if_short, warn_if_the_start_shows
from .simulation import Simulation, standard_error
from .tabled import Tabled

# The memory of each state of each distinct arm, of each run, and of each arm that is followed
# singly.
_BYTES_A_STATE = 150
_BYTES_A_RUN = 64
_BYTES_AN_ARM = 150
# Each state and action of a path is kept by the core, and then in the result.
_BYTES_IN_A_PATH = 24

_CALL = "policy(step, states)"


@public
@timed
def simulate(
    arms: Arms,
    budget: ArrayLike,
    *,
    horizon: float | None = None,
    policy: PolicyLike = "whittle",
    runs: int = 100,
    seed: int | np.random.Generator | None = None,
    initial: Initial = None,
    copies: ByMember = 1,
    at_most: bool = False,
    threads: int | None = None,
    terminal: ByMember = 0.0,
    lowest_price: float = -math.inf,
    timeout: float | None = None,
    burn_in: float = 0,
    ties: Literal["first", "random"] = "first",
    paths: bool = False,
) -> Simulation:
    """Act on the arms of highest priority, within `budget`, in independent runs.

    The arms share one discount or rate. With the default resources, `budget` of them act at each
    step. With others, each acts in turn if what it adds still fits. An arm that cannot rest always
    acts, and counts against the budget. In continuous time the choice is made again whenever an arm
    moves. Arms with more than two actions share the budget as in `allocate`, and have a row of
    priorities for each action from 1 up. There is a warning if any step is over its budget, or
    under it without `at_most`, since the bound does not hold then; and if a long-run average still
    shows its start.

    Args:
        budget: one number, or one for each step.
        horizon: in steps, or in time. Under a discount it may be left out, and is then long enough
            that the rest does not matter. A `ByStep` or a `Relaxation` by step brings its own.
        policy: "whittle"; "finite-horizon", the index of each step; "myopic", by the gain in this
            step's reward; "lookahead", by that and the gain in the next step's reward at rest;
            "random"; a `Solution`; or priorities by state, or by step and state. Also,
            "replan" calls `decide` at every step; a `Relaxation` is followed as `decide` would;
            and a function of `(step, states)` returns the actions. Both of its arrays are
            `(runs, arms)`, with states by number and the copies of an arm side by side.
        seed: gives the same result on any number of threads.
        initial: a starting state or distribution, or chances by label; uniform by default.
        copies: how many there are of each arm. They are solved once. In discrete time many are
            only counted, unless the policy is "replan" or a function, or `paths` are kept.
        at_most: act only on positive priorities, and allow any budget.
        terminal: by state, the reward after the last step.
        lowest_price: as in `solve`, for the policy "whittle".
        burn_in: steps or time that are run first and not counted. A function counts its steps too.
        ties: go to the "first" arm, or at "random". Among copies they may go either way.
        paths: keep every state and action after the burn-in.

    For a list of arms, `policy`, `initial`, `copies` and `terminal` have an item for each, or one
    for all.

    For a `ByStep`, "whittle" is the index of each step's arm as if it lasted for ever. "replan"
    plans to the horizon if one is given, and otherwise, or after a `burn_in`, without end. In a run
    of over 200 steps it plans without end until the end is 100 steps away, or ten times as far as
    the arms take to settle. With `at_most` a priority of 0 never acts. In continuous time a
    function's `step` counts moves.

    Arms with holding laws or `durations`, or given by transforms, are not taken.

    >>> arm = wr.models.machine_repair(4, discount=0.9)
    >>> run = wr.simulate(arm, budget=2, copies=10, seed=0)
    >>> bool(run.mean < wr.relaxation(arm, budget=2, copies=10).value)
    True
    """
    population = read_population(
        arms, copies=copies, initial=initial, terminal=terminal, threads=threads
    )
    require_moves(population, "simulated")
    for arm in population.arms:
        ensure_fits(arm, _BYTES_A_STATE)
    asked = read_policy(policy)
    at_most = bool(at_most)
    paths = flag("paths", paths)
    length, steps = run_length(population, horizon, budget, asked, copies)
    budgets = hard_budgets(population, budget, steps, at_most)
    runs = numbers.whole_number("runs", runs, 1)
    warm_up = read_burn_in(population, burn_in)
    if ties not in ("first", "random"):
        raise numbers.fault("ties", (), ties, 'it must be "first" or "random"')
    ensure_memory(_BYTES_A_RUN * runs)
    seeds = numbers.generator(seed).integers(2**64, size=runs, dtype=np.uint64)

    # After a burn-in the run is a part of an endless one, which is what is then planned for.
    planned_steps = None if warm_up and isinstance(asked, Replanning) else steps
    lowest = _lowest(lowest_price, asked)
    prepared = asked.prepared(Setting(population, budgets, planned_steps, at_most, lowest))
    tabled = prepared if isinstance(prepared, Tabled) else Tabled.at_random(population)
    is_by_step = bool(tabled.steps > 1 or np.ndim(budget) or population.horizon)
    if warm_up and is_by_step:
        raise numbers.fault("burn_in", (), burn_in, "the arms, budgets or priorities are by step")
    ends = is_by_step or population.has_terminal or (asked.ends and not warm_up)
    if not ends:
        warn_if_short(population, horizon, length)

    function = None
    if not isinstance(prepared, Tabled):
        ensure_memory(_BYTES_AN_ARM * population.count * runs)
        function = _for_the_core(prepared, runs)
    if paths and population.discrete:
        ensure_memory(_BYTES_IN_A_PATH * population.count * runs * int(length))
    system = tabled.for_the_core(population, budgets, at_most, ties == "random")
    found = calls.simulate(
        *system, Experiment(warm_up, length, seeds, paths, function), population.threads
    )

    _warn_of_misses(found, budgets, at_most, population.discrete)
    are_numbers = isinstance(asked, Ranking) and asked.are_numbers
    if at_most and found.under and are_numbers and has_marginal_state(tabled.tables):
        warn(
            "with at_most, a state whose priority is 0 never acts, and some budget was left. "
            "If these are the priorities of a Relaxation, pass that itself as the policy."
        )
    result = _simulation(population, found, seeds, length)
    if population.is_average and not ends:
        warn_if_the_start_shows(result.by_step, warm_up, length)
    return result


def _lowest(lowest_price: float, policy: Policy) -> float | None:
    lowest = lowest_of(lowest_price)
    if lowest is not None and not (isinstance(policy, Ranking) and policy.is_named("whittle")):
        raise numbers.fault("lowest_price", (), lowest, 'it is only for the policy "whittle"')
    return lowest


def _for_the_core(function: Function, runs: int) -> Callable[[int, Any], NDArray[np.uint32]]:
    """Wraps a policy to take flat arrays and check its result. The core finds forbidden actions."""

    def flat(step: int, states: NDArray[np.intp]) -> NDArray[np.uint32]:
        shape = runs, states.size // runs
        actions = numbers.real_array(_CALL, function(step, states.reshape(shape)))
        if actions.shape != shape:
            raise ModelError(
                f"{_CALL} has shape {actions.shape} at step {step}; it must be that of states, "
                f"{shape}, which is by run and then arm"
            )
        if actions.dtype.kind != "b":
            is_action = (actions >= 0) & (actions.astype(np.float64) < 2**31)
            is_action &= actions.dtype.kind != "f" or actions == np.floor(actions)
            numbers.check(
                _CALL, actions, is_action, f"at step {step} it must be an action's number"
            )
        return actions.astype(np.uint32).ravel()

    return flat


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


def _simulation(
    population: Population, found: calls.Simulated, seeds: NDArray[np.uint64], length: float
) -> Simulation:
    mean = float(found.by_run.mean())
    averaged_steps = int(length) if population.discrete and population.is_average else None
    by_arm = found.by_cohort / seeds.size
    states, actions, times = _paths(population, found)
    return Simulation(
        mean=mean,
        stderr=standard_error(found.by_run),
        total=mean * (averaged_steps or 1),
        by_run=found.by_run,
        by_arm=by_arm if population.listed else by_arm.reshape(population.arms[0].shape or 1),
        by_step=found.by_step / seeds.size,
        occupancy=population.as_given(_occupancies(population, found.visits)),
        states=states,
        actions=actions,
        times=times,
        _seeds=seeds,
        _averaged_steps=averaged_steps,
    )


def _occupancies(population: Population, visits: NDArray[np.uint64]) -> list[Floats]:
    """Returns each member's occupancy. An arm without copies has zeros."""
    arms = population.by_member(population.arms)
    widths = np.array([arm.states * arm.actions for arm in arms], np.intp).repeat(
        [x.arms for x in arms]
    )
    shares = visits.astype(np.float64)
    shares /= np.maximum(np.add.reduceat(shares, np.cumsum(widths) - widths), 1).repeat(widths)
    parts = consecutive([arm.arms * arm.states * arm.actions for arm in arms])
    pairs = zip(arms, parts, strict=True)
    return [
        shares[part].reshape(*arm.by_state, arm.actions).swapaxes(-1, -2) for arm, part in pairs
    ]


def _paths(population: Population, found: calls.Simulated) -> tuple[Any, Any, Any]:
    """The states, the actions and the times; or None for each if they were not kept."""
    if not (paths := found.paths):
        return None, None, None
    times, *tables = zip(*paths, strict=True)
    states, actions = ([x.reshape(-1, population.count) for x in table] for table in tables)
    if population.discrete:
        return np.array(states, np.intp), np.array(actions, np.intp), times[0].astype(np.intp)
    return [x.astype(np.intp) for x in states], [x.astype(np.intp) for x in actions], list(times)
