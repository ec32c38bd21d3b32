"""Textbook arms. Each function returns an `Arm` and says what its states mean.

Costs are negative rewards. An array for a probability, a load or the discount makes a batch.
With `sparse=True` the matrices are `scipy.sparse` arrays, or for a batch a `SparseBatch`.
States that are pairs have those pairs as their labels, and can still be given by their numbers.

Ages, beliefs and posteriors go on for ever, so those models are cut. They warn if their default
size may change an early state's index by over 1e-4, and `belief_chain` does at any length.
"""

import math
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arm import cuts
from ._arm.arm import Arm
from ._arm.assemble import assemble, broadcast
from ._arm.assemble_actions import assemble_actions, by_action
from ._arm.square import square
from ._errors import ModelError, public, warn
from ._input import lookup, numbers
from ._input.door import Door
from ._input.labels import STATE, Axis, numbered
from ._input.numbers import ROW_TOLERANCE, Floats, Numbers, whole_number
from ._memory import ensure_memory
from ._types import MatrixLike

__all__ = [
    "admission_control",
    "age_of_information",
    "belief_chain",
    "beta_bernoulli",
    "deadline_scheduling",
    "grid_walk",
    "job",
    "machine_repair",
    "random_arm",
    "service_control",
    "service_speeds",
]
# Completion offers only those.
__dir__ = __all__.copy

_AGES = cuts.Default(10)
_PULLS = cuts.Default(30)


@public
def machine_repair(
    n: int = 10,
    *,
    discount: ArrayLike,
    wear: ArrayLike = 0.4,
    repair_cost: ArrayLike = 5.0,
    cost: ArrayLike | None = None,
    sparse: bool = False,
) -> Arm:
    """State `i` is a machine's level of wear, from 0 (new) to `n − 1`.

    Left running, it costs `cost[i]` (by default `i²`) and wears one level with probability
    `wear`. Acting repairs it to new, for `repair_cost`, which may be by state or by arm.

    >>> wr.solve(wr.models.machine_repair(4, discount=0.9)).index.round(2)
    array([-5.  , -2.04, 11.42, 39.85])
    """
    i = np.arange(whole_number("n", n, 1), dtype=np.intp)
    door = Door()
    wear = _by_arm(door, "wear", wear, _probability, i.size)
    repair = numbers.float_array("repair_cost", repair_cost)
    if repair.shape[-1:] not in ((), i.shape):
        repair = _by_arm(door, "repair_cost", repair_cost, numbers.float_array) + 0 * i
    else:
        door.note("repair_cost", repair_cost, (STATE,))
    P0 = _matrix(sparse, (np.minimum(i + 1, i[-1]), wear), (i, 1 - wear))
    P1 = _matrix(sparse, (0 * i, 1.0))
    return _arm(
        door, P0, P1, _reward(cost, i**2), -repair if repair.ndim else -float(repair), discount
    )


@public
def admission_control(
    n: int = 10,
    *,
    discount: ArrayLike,
    load: ArrayLike = 0.5,
    cost: ArrayLike | None = None,
    sparse: bool = False,
) -> Arm:
    """State `i` is the number of jobs in a queue with room for `n − 1`. Acting rejects arrivals.

    Each step is an arrival with probability `load / (1 + load)`, and otherwise a service. Holding
    `i` jobs costs `cost[i]`, by default `i`.

    >>> wr.solve(wr.models.admission_control(4, discount=0.9)).index.round(2)
    array([0.43, 0.89, 0.84, 0.  ])
    """
    return _queue(n, ((1, 1), (0, 1)), discount, load, cost, sparse)


@public
def service_control(
    n: int = 10,
    *,
    discount: ArrayLike,
    load: ArrayLike = 0.5,
    cost: ArrayLike | None = None,
    sparse: bool = False,
) -> Arm:
    """The queue of `admission_control`, but all arrivals join and only acting serves.

    >>> wr.solve(wr.models.service_control(4, discount=0.9)).index.round(2)
    array([0.  , 3.47, 3.07, 2.52])
    """
    return _queue(n, ((1, 0), (1, 1)), discount, load, cost, sparse)


@public
def service_speeds(
    n: int = 10,
    *,
    discount: ArrayLike,
    arrival: ArrayLike = 0.3,
    speeds: ArrayLike = (0.0, 0.4, 0.6),
    resource: ArrayLike | None = None,
    cost: ArrayLike | None = None,
    sparse: bool = False,
) -> Arm:
    """A `MultiActionArm` whose state `i` is the number of jobs in a queue with room for `n − 1`.

    In each step a job arrives with probability `arrival`, and under action `a` one of those already
    there leaves with probability `speeds[a]`. That uses `resource[a]`, by default `a`. Holding `i`
    jobs costs `cost[i]`, by default `i²`.

    >>> wr.solve(wr.models.service_speeds(4, discount=0.9)).index[0].round(2)
    array([0.  , 5.91, 5.99, 4.77])
    """
    i = np.arange(whole_number("n", n, 1), dtype=np.intp)
    door = Door()
    comes = _by_arm(door, "arrival", arrival, _probability)
    served = _probability("speeds", speeds)
    if served.ndim != 1 or served.size < 2:
        raise ModelError(
            f"speeds has shape {served.shape}; it must list two or more, by action",
            argument="speeds",
        )
    matrices = []
    for leaves in served[:, None] * (i > 0):
        up = comes * (1 - leaves)
        down = leaves * (1 - comes)
        stays = comes * leaves + (1 - comes) * (1 - leaves)
        matrices.append(
            _matrix(
                sparse, (np.maximum(i - 1, 0), down), (i, stays), (np.minimum(i + 1, i[-1]), up)
            )
        )
    actions = served.size
    q = by_action(
        "q",
        np.arange(actions, dtype=np.intp) if resource is None else resource,
        actions,
        i.size,
        door,
    )
    rewards = [_reward(cost, i**2)] * actions
    allowed = [True] * actions
    return Arm._of(assemble_actions(matrices, rewards, q, allowed, discount, False, door))


@public
def age_of_information(
    n: int = _AGES,
    *,
    discount: ArrayLike,
    success: ArrayLike = 1.0,
    cost: ArrayLike | None = None,
    sparse: bool = False,
) -> Arm:
    """In state `i` the last update is `i + 1` steps old, up to an age of `n`.

    Acting sends an update, which arrives with probability `success`. Each step costs `cost[i]`,
    by default the age.

    >>> wr.solve(wr.models.age_of_information(4, discount=1)).index[:3].round(2)
    array([1., 3., 6.])
    """
    i = np.arange(whole_number("n", n, 1), dtype=np.intp)
    door = Door()
    success = _by_arm(door, "success", success, _probability, i.size)
    older = np.minimum(i + 1, i[-1])
    P0 = _matrix(sparse, (older, 1.0))
    P1 = _matrix(sparse, (0 * i, success), (older, 1 - success))
    arm = _arm(door, P0, P1, _reward(cost, i + 1), _reward(cost, i + 1), discount)
    if n is _AGES and cost is None:
        cuts.of_ages(success, np.expand_dims(arm._data.clock, -1)).warn_if_it_matters(n)
    return arm


@public
def belief_chain(
    p01: ArrayLike,
    p11: ArrayLike,
    length: int | Literal["auto"] = 30,
    *,
    discount: ArrayLike,
    active_p01: ArrayLike | None = None,
    active_p11: ArrayLike | None = None,
    collapsing: bool = False,
    sparse: bool = False,
) -> Arm:
    """A hidden state, bad (0) or good (1), that is seen only by acting.

    It turns good with probability `p01` and stays good with probability `p11`; in a step of
    acting, with `active_p01` and `active_p11` if those are given. Arrays of them make a batch.

    State `(s, k)`, number `s·length + k`, means that the arm was last seen in `s`, `k + 1` steps
    ago. At `k = length − 1` that look is forgotten: both chains have the long-run belief there, and
    rest in the last state. The reward is the belief that the arm is good, and `arm.rewards[1]`
    lists the beliefs. A Gilbert-Elliott channel earns it only when acting, and a `collapsing`
    bandit always.

    A slow chain is still far from its long-run belief at the cut, and then there is a warning. With
    `length="auto"` the cut changes no index in the first half of a chain by more than about 1e-7.

    >>> wr.solve(wr.models.belief_chain(0.2, 0.8, "auto", discount=1)).index[:3].round(2)
    array([0.2 , 0.39, 0.52])
    """
    given = {"p01": p01, "p11": p11}
    given["active_p01"] = p01 if active_p01 is None else active_p01
    given["active_p11"] = p11 if active_p11 is None else active_p11
    door = Door()
    for name, value in given.items():
        door.note(name, value, ())
    arrays = {name: _probability(name, value) for name, value in given.items()}
    shape = broadcast({name: array.shape for name, array in arrays.items()})
    rise, stay, *first = (np.broadcast_to(array, shape)[..., None] for array in arrays.values())
    # A hidden state that never changes has no long-run belief, and its two ends are exact.
    changes = rise + (1 - stay)
    frozen = changes == 0
    seen = np.concatenate(first, axis=-1)
    settled = rise / np.where(frozen, 1, changes)
    discounts = numbers.float_array("discount", discount)
    broadcast({"the probabilities": shape, "discount": discounts.shape})
    cut = cuts.of_beliefs(abs(seen - settled) * ~frozen, abs(stay - rise), discounts[..., None])
    is_automatic = isinstance(length, str) and length == "auto"
    length = cut.automatic_size() if is_automatic else whole_number("length", length, 1)
    cut.warn_if_it_matters(length)
    ensure_memory(32 * length * math.prod(shape))

    chains = [seen]
    for _ in range(length - 1):
        chains.append(chains[-1] * stay + (1 - chains[-1]) * rise)
    chains[-1] = np.where(frozen, chains[-1], settled)
    belief = np.stack(chains, axis=-1).reshape(*shape, 2 * length)
    i = np.arange(2 * length, dtype=np.intp)
    older = np.where(i % length < length - 1, i + 1, i[-1])
    stays = frozen & (i == length - 1) if frozen.any() else 0.0
    P0 = _matrix(sparse, (older, 1.0 - stays), *[(i, stays)] * bool(frozen.any()))
    P1 = _matrix(sparse, (0 * i, 1 - belief), (0 * i + length, belief))
    return _paired(
        _arm(door, P0, P1, belief if collapsing else 0.0, belief, discount), *np.divmod(i, length)
    )


@public
def deadline_scheduling(
    max_time: int = 12,
    max_work: int = 9,
    *,
    discount: ArrayLike,
    processing_cost: float = 0.5,
    penalty: ArrayLike | None = None,
    empty: ArrayLike = 0.3,
    sparse: bool = False,
) -> Arm:
    """A charging spot. State `(t, w)` has `w` units of work due in `t` steps.

    Its number is `t·(max_work + 1) + w`. Acting does one unit, if there is any, and earns `1 −
    processing_cost`. A job that leaves with `w` units undone costs `penalty[w]`, by default
    `0.2·w²`. The spot then stays empty for a step with probability `empty`, or takes a job with `t,
    w ≥ 1`, all equally likely. States with `t = 0` are the empty spot.

    >>> wr.solve(wr.models.deadline_scheduling(2, 2, discount=0.9)).index[-3:].round(2)
    array([0.  , 0.5 , 0.68])
    """
    width = whole_number("max_work", max_work, 1) + 1
    i = np.arange((whole_number("max_time", max_time, 1) + 1) * width, dtype=np.intp)
    t, w = np.divmod(i, width)
    w = np.where(t > 0, w, 0)
    door = Door()
    empty = _by_arm(door, "empty", empty, _probability)
    fines = _by_state("penalty", 0.2 * i[:width] ** 2 if penalty is None else penalty, width)
    arrivals = np.where(w > 0, (1 - empty) / np.count_nonzero(w), (i == 0) * empty)
    ensure_memory(8 * arrivals.size * (16 * width + 2 * i.size * (not sparse)))
    matrices = []
    rewards = []
    for left in (w, np.maximum(w - 1, 0)):
        rows = np.r_[i[t > 1], i[t <= 1].repeat(i.size)]
        columns = np.r_[((t - 1) * width + left)[t > 1], np.tile(i, 2 * width)]
        waits = np.ones((*arrivals.shape[:-1], i.size - 2 * width))
        values = np.concatenate([waits, np.tile(arrivals, 2 * width)], axis=-1)
        matrices.append(square(i.size, rows, columns, values, bool(sparse)))
        fine = np.where(t == 1, np.broadcast_to(fines, width)[left], 0.0)
        rewards.append((1 - processing_cost) * (w - left) - fine)
    return _paired(
        _arm(door, matrices[0], matrices[1], rewards[0], rewards[1], discount), *np.divmod(i, width)
    )


@public
def beta_bernoulli(
    depth: int = _PULLS,
    *,
    discount: ArrayLike,
    prior: tuple[ArrayLike, ArrayLike] = (1.0, 1.0),
    sparse: bool = False,
) -> Arm:
    """A rested arm that pays 1 with an unknown probability, whose prior is Beta(`prior`).

    State `(d, s)`, number `d(d + 1)/2 + s`, has seen `s` successes in `d` pulls. Learning stops at
    `depth` pulls, which changes the index of state `d` by at most a multiple of `discount ** (depth
    − d)`.

    >>> wr.solve(wr.models.beta_bernoulli(60, discount=0.9)).index[:3].round(2)
    array([0.7, 0.5, 0.8])
    """
    pulls, successes = np.tril_indices(whole_number("depth", depth, 0) + 1)
    weights = numbers.float_array("prior", prior)
    a, b = weights[..., None]
    numbers.check("prior", weights, (weights > 0) & (weights < np.inf), "it must be positive")
    mean = (a + successes) / (a + b + pulls)
    i = np.arange(pulls.size, dtype=np.intp)
    learns = pulls < depth
    P = _matrix(sparse, (i + learns * (pulls + 2), mean), (i + learns * (pulls + 1), 1 - mean))
    arm = Arm.rested(P, mean, discount=discount)
    if depth is _PULLS:
        cuts.of_pulls((a + b)[..., 0], np.asarray(arm._data.clock)).warn_if_it_matters(depth)
    return _paired(arm, pulls, successes)


@public
def job(sizes: ArrayLike, probabilities: ArrayLike) -> Arm:
    """A rested arm for a job whose size is `sizes[k]` with probability `probabilities[k]`.

    The sizes are sorted, and equal ones joined. State `k` has outlived `k` of them, and the last
    state is "done". The index is the best rate of completion per unit of service.

    >>> wr.solve(wr.models.job([1, 10], [0.8, 0.2])).index[:2].round(2)
    array([0.8 , 0.11])
    """
    door = Door()
    given = door.floats("sizes", sizes, ("size",))
    chances = door.floats("probabilities", probabilities, ("size",))
    if given.ndim != 1 or not given.size or chances.shape != given.shape:
        shapes = f"sizes has shape {given.shape} and probabilities {chances.shape}"
        raise ModelError(f"{shapes}; they must be lists of one length, and not empty")
    numbers.check("sizes", given, (given > 0) & (given < np.inf), "it must be positive and finite")
    chances = _probability("probabilities", chances)
    total = np.asarray(chances.sum())
    numbers.check(
        "the sum of probabilities", total, abs(total - 1) <= ROW_TOLERANCE, "it must be 1"
    )
    distinct, which = np.unique(given, return_inverse=True)
    chances = np.bincount(which, chances).astype(float)
    done = distinct.size
    # Summed from the end, so that a small tail keeps its digits. Past the tail, a job ends at once.
    left = np.cumsum(chances[::-1])[::-1]
    ends, goes_on = (
        np.divide(x, left, out=np.full(done, y), where=left > 0)
        for x, y in ((chances, 1.0), (np.r_[left[1:], 0], 0.0))
    )
    k = np.arange(done, dtype=np.intp)
    P = square(
        done + 1, np.r_[k, k, done], np.r_[k + 1, 0 * k + done, done], np.r_[goes_on, ends, 1]
    )
    door = Door((Axis(STATE, "the job's states", lookup.as_objects([*range(done), "done"])),))
    vectors = (0.0, np.r_[ends, 0], 0.0, 1.0)
    lengths = np.r_[np.diff(distinct, prepend=0), 1]
    return Arm._of(assemble("discrete", (None, P), vectors, 1.0, lengths=lengths, door=door))


@public
def grid_walk(k: int = 16, *, discount: ArrayLike, sparse: bool = False) -> Arm:
    """State `(x, y)`, number `x·k + y`, is a point of a `k × k` grid.

    It costs its distance from the corner (0, 0). At rest it moves to one of its four neighbours at
    random, staying put instead of leaving the grid. Acting resets it to the corner.

    >>> wr.solve(wr.models.grid_walk(2, discount=0.9)).index.round(2)
    array([0.45, 1.05, 1.05, 1.87])
    """
    i = np.arange(whole_number("k", k, 1) ** 2, dtype=np.intp)
    x, y = np.divmod(i, k)
    steps = ((1, 0), (-1, 0), (0, 1), (0, -1))
    moves = [(np.clip(x + dx, 0, k - 1) * k + np.clip(y + dy, 0, k - 1), 0.25) for dx, dy in steps]
    reward = -np.hypot(x, y)
    P0 = _matrix(sparse, *moves)
    P1 = _matrix(sparse, (0 * i, 1.0))
    return _paired(Arm(P0, P1, reward, reward, discount=discount), x, y)


@public
def random_arm(
    n: int = 10,
    *,
    discount: ArrayLike = 0.8,
    batch: int | tuple[int, ...] = (),
    bandwidth: int | None = None,
    seed: int | np.random.Generator | None = None,
) -> Arm:
    """The paper's instances: rows of uniform entries, rescaled, and uniform active rewards.

    With a `bandwidth`, a state moves by at most that much: 1 makes the arm tridiagonal.

    >>> wr.models.random_arm(5, batch=100, seed=0)
    <Arm: batch (100,), 5 states, discount 0.8>
    """
    n = whole_number("n", n, 1)
    random = np.random.default_rng(seed)
    shape = tuple(whole_number("batch", size, 0) for size in np.atleast_1d(batch))
    ensure_memory(16 * n * n * math.prod(shape))
    P = random.random((2, *shape, n, n))
    if bandwidth is not None:
        band = np.tri(n, k=whole_number("bandwidth", bandwidth, 0), dtype=bool)
        P *= band & band.T
    P /= P.sum(axis=-1, keepdims=True)
    return Arm(P[0], P[1], 0.0, random.random((*shape, n)), discount=discount)


def _queue(
    n: int,
    steps: tuple[tuple[int, int], ...],
    discount: ArrayLike,
    load: ArrayLike,
    cost: ArrayLike | None,
    sparse: bool,
) -> Arm:
    """Builds a queue.

    For each action, `steps` has the jobs that an arrival adds and a service takes.
    """
    i = np.arange(whole_number("n", n, 1), dtype=np.intp)
    door = Door()
    arrival = _by_arm(door, "load", load, _arrival)
    P0, P1 = (
        _matrix(
            sparse, (np.maximum(i - down, 0), 1 - arrival), (np.minimum(i + up, i[-1]), arrival)
        )
        for up, down in steps
    )
    return _arm(door, P0, P1, _reward(cost, i), _reward(cost, i), discount)


def _matrix(sparse: bool, *moves: tuple[NDArray[Any], ArrayLike]) -> Numbers:
    """Builds a matrix from moves, each of which has every state's target and its chance, by arm."""
    n = moves[0][0].size
    shape = np.broadcast_shapes((n,), *(np.shape(chance) for _, chance in moves))
    ensure_memory(8 * math.prod(shape) * (3 * len(moves) + n * (not sparse)))
    rows = np.arange(n, dtype=np.intp).repeat(len(moves))
    columns = np.stack([to for to, _ in moves], axis=-1)
    values = np.stack([np.broadcast_to(chance, shape) for _, chance in moves], axis=-1)
    return square(n, rows, columns.ravel(), values.reshape(*shape[:-1], rows.size), bool(sparse))


def _by_arm(
    door: Door,
    name: str,
    value: ArrayLike,
    check: Callable[[str, ArrayLike], Floats],
    n: int | None = None,
) -> Floats:
    """A parameter with a last axis for the states. Exactly `n` values are one for each state."""
    array = check(name, value)
    if n is not None and n > 1 and array.shape == (n,):
        warn(
            f"{name} has the arm's {n} states as its shape, and is read as a value for each state. "
            f"To mean a batch, give it another axis, as in {name}[None]."
        )
        return array
    door.note(name, value, ())
    return array[..., None]


def _arm(
    door: Door, P0: MatrixLike, P1: MatrixLike, r0: ArrayLike, r1: ArrayLike, discount: ArrayLike
) -> Arm:
    return Arm._of(
        assemble("discrete", (P0, P1), (r0, r1, 0.0, 1.0), discount, door=door, named_axes=True)
    )


def _paired(arm: Arm, first: NDArray[Any], second: NDArray[Any]) -> Arm:
    """The same arm, with these pairs as the labels of its states."""
    pairs = np.fromiter(zip(first.tolist(), second.tolist(), strict=True), object, first.size)
    labels = (Axis(STATE, "the model's states", pairs), *arm._data.labels)
    return Arm._of(arm._data._replace(labels=labels))


def _probability(name: str, value: ArrayLike) -> Floats:
    return numbers.chances(name, numbers.float_array(name, value), "it must lie in [0, 1]")


def _arrival(name: str, value: ArrayLike) -> Floats:
    load = numbers.float_array(name, value)
    numbers.check(name, load, (load >= 0) & (load < np.inf), "it must be finite and not negative")
    return load / (1 + load)


def _by_state(name: str, value: ArrayLike, n: int) -> Numbers:
    return Door(numbered("the numbering of states", (STATE,), (n,))).per_state(name, value, n)


def _reward(cost: ArrayLike | None, default: NDArray[Any]) -> Floats:
    given = default if cost is None else _by_state("cost", cost, default.size)
    return 0.0 - np.asarray(given, dtype=np.float64)
