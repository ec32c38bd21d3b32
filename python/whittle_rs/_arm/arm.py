"""An arm, or a batch of arms of one size: with two actions, or with more."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, Literal

from numpy.typing import ArrayLike

from .._errors import ModelError, public
from .._input.door import Door
from .._types import LabelsLike, MatrixLike
from .assemble import assemble, timing
from .assemble_actions import assemble_actions, by_action, matrices_by_action
from .base import ArmBase
from .fields import labelled
from .from_axes import from_axes
from .from_function import Moves, from_function
from .from_log import Names, from_log
from .functions import Amount, outline_of
from .hidden import hidden
from .law import Law
from .on_grid import GridMoves, on_grid
from .record import ArmData


class Arm(ArmBase):
    """A restless bandit in discrete time. The class methods make the other kinds.

    `P0[..., i, j]` and `P1[..., i, j]` are the probabilities of going from `i` to `j` when
    resting and acting: arrays, nested lists, pandas frames or `scipy.sparse` matrices. `r0` and
    `r1` are the rewards, and `q0` and `q1` the resource used, by state or as scalars. `discount`
    lies in [0, 1], and 1 means the long-run average. Leading axes are a batch, and broadcast.
    A `SparseBatch`, or a list of sparse matrices, is a batch that stays sparse.

    A column of Arrow or Polars, of nested lists or of tensors, has a row for each arm. A null in it
    is a bad value, as NaN is. `P0=None` is a state that stays as it is, as in `rested`.

    `labels` names the arms along a batch's first axis, and `states` the states.

    Rows must sum to 1 within 1e-6, unless `normalize`, which also makes counts valid input.

    `can_act` and `can_rest` are masks by state, of booleans or of 0 and 1. Where one is False that
    action is removed: its row, reward and resource are never read, and the state's index is −inf
    or +inf.

    The arm borrows the arrays and never writes to them. Shapes are checked now, and values
    whenever the arm is used, so you may update the arrays in place and solve it again.

    >>> P0, P1 = [[0.6, 0.4], [0, 1]], [[1, 0], [1, 0]]
    >>> arm = wr.Arm(P0, P1, r0=[0, -4], r1=-1, discount=0.9, states=["up", "down"])
    >>> round(wr.solve(arm).index_of("down"), 2)
    10.83
    """

    __module__ = "whittle_rs"

    @public
    def __init__(
        self,
        P0: MatrixLike | None,
        P1: MatrixLike,
        r0: ArrayLike,
        r1: ArrayLike,
        *,
        discount: ArrayLike,
        q0: ArrayLike = 0.0,
        q1: ArrayLike = 1.0,
        normalize: bool = False,
        can_act: ArrayLike = True,
        can_rest: ArrayLike = True,
        labels: LabelsLike | None = None,
        states: LabelsLike | None = None,
    ) -> None:
        arm = assemble(
            "discrete", (P0, P1), (r0, r1, q0, q1), discount, normalize, allowed=(can_rest, can_act)
        )
        self._data = labelled(arm, labels, states)

    @classmethod
    @public
    def from_function(
        cls,
        states: Iterable[Hashable],
        moves: Moves,
        *,
        reward: Amount | None = None,
        cost: Amount | None = None,
        resource: Amount | None = None,
        discount: ArrayLike | None = None,
        rate: ArrayLike | None = None,
        actions: int = 2,
        labels: LabelsLike | None = None,
    ) -> Arm:
        """An arm from functions of a state's label and an action, 0 (rest) or 1 (act).

        `moves(state, action)` gives the next states with their probabilities, as a mapping or as
        pairs, in which repeats add up. A move of chance 0 may lead outside `states`. It gives None
        if the action is forbidden there. Pass one of `reward` and `cost`. `resource` is the action
        itself by default.

        Pass `discount` for discrete time. With `rate` instead, time is continuous: `moves` gives
        rates, and amounts are per unit of time. If the functions give arrays, the arm is a batch
        with one sparse pattern. A large single arm is sparse.

        With more than two `actions`, which count from 0, the arm is a `MultiActionArm`.

        It warns if an action is forbidden in every state.

        >>> def moves(age, sends):
        ...     return {0 if sends else min(age + 1, 9): 1}
        >>> arm = wr.Arm.from_function(range(10), moves, cost=lambda age, _: age, discount=1)
        >>> wr.solve(arm).index[:4].round(2)
        array([ 1.,  3.,  6., 10.])
        """
        amounts = {"reward": reward, "cost": cost, "resource": resource}
        outline = outline_of(moves, amounts, discount, rate, actions)
        arm = from_function(states, moves, outline)
        return cls._of(labelled(arm, labels, None))

    @classmethod
    @public
    def on_grid(
        cls,
        grid: ArrayLike | tuple[ArrayLike, ...],
        moves: GridMoves,
        *,
        reward: Amount | None = None,
        cost: Amount | None = None,
        resource: Amount | None = None,
        discount: ArrayLike,
        actions: int = 2,
        labels: LabelsLike | None = None,
    ) -> Arm:
        """A sparse arm whose states are the points of a grid, and stand for a continuous state.

        `grid` is a rising array, or a tuple of them for several dimensions. `moves(x, action)` gets
        all the points at once, as one array or a tuple of arrays. It returns a list of pairs
        `(next x, chance)`, in which each part is one number or has one for each point. A next value
        is shared among its neighbours by linear interpolation, and one beyond the grid goes to its
        edge. `reward`, `cost` and `resource` are called likewise, and the rest is as in
        `from_function`. Leading axes of chances and amounts make a batch.

        The states' labels are their coordinates. `Solution.index_at` reads the index between them,
        and `refine` says how far it is from that of the continuous model.

        >>> def moves(dirt, clean):
        ...     return [(0, 1)] if clean else [(dirt + 0.1, 0.5), (1.5 * dirt, 0.5)]
        >>> wr.Arm.on_grid(np.linspace(0, 5, 501), moves, cost=lambda x, _: x, discount=0.9)
        <Arm: 501 states, sparse, discount 0.9>
        """
        amounts = {"reward": reward, "cost": cost, "resource": resource}
        arm = on_grid(grid, moves, outline_of(moves, amounts, discount, None, actions))
        return cls._of(labelled(arm, labels, None))

    @classmethod
    @public
    def hidden(
        cls,
        P0: MatrixLike,
        P1: MatrixLike,
        r0: ArrayLike,
        r1: ArrayLike,
        *,
        observe1: ArrayLike | None,
        observe0: ArrayLike | None = None,
        discount: ArrayLike,
        points: int,
        labels: LabelsLike | None = None,
    ) -> Arm:
        """A sparse arm for a hidden chain that is seen through noise. Its states are beliefs.

        The matrices and the rewards are those of the hidden chain. `observe1[i, y]` is the chance
        of seeing `y` when acting in the hidden state `i`, before the move, and `observe0` is the
        same for resting. None is seeing nothing.

        The beliefs have `points` along each edge of the simplex, so `k` hidden states give
        `comb(points + k − 2, k − 1)` of them. They are the states' labels. `next_belief` tracks a
        live arm, and `Solution.index_at` reads the index of any belief.

        >>> P, sensor = [[0.9, 0.1], [0.2, 0.8]], [[0.95, 0.05], [0.3, 0.7]]
        >>> arm = wr.Arm.hidden(P, P, 0, [0, 1], observe1=sensor, discount=0.9, points=201)
        >>> arm.next_belief([0.5, 0.5], action=1, seen=1).round(3)
        array([0.247, 0.753])
        """
        arm = hidden((P0, P1), (r0, r1), (observe0, observe1), discount, points)
        return cls._of(labelled(arm, labels, None))

    @classmethod
    @public
    def from_log(
        cls,
        log: object,
        *,
        reward: Mapping[Any, float] | Callable[[Any], float],
        discount: ArrayLike,
        by: Hashable | None = None,
        state: Hashable = "state",
        action: Hashable = "action",
        next: Hashable | None = "next",
        prior: float | Literal["learn"] = 1.0,
        actions: int | Sequence[Hashable] = 2,
        resource: ArrayLike | None = None,
        within: Hashable | None = None,
        person: Hashable | None = None,
        time: Hashable | list[Hashable] | None = None,
        features: Sequence[Hashable] | None = None,
        last: int | None = None,
    ) -> Arm:
        """An arm estimated from a log, which has a row for each step.

        Args:
            log: a data frame from pandas, Polars or Arrow, or a mapping of columns.
            reward: maps a state to its reward.
            by: names a column, and gives a batch with an arm for each of its values. The labels of
                arms and of states are sorted, so give `select` the present states as a mapping.
            state: names the column of states, and `action` that of actions: 0 or 1, or no or yes.
            next: names the column of next states. Where it is blank or absent, the next state is
                that of the person's following row, unless steps are missing between the two.
            prior: `"learn"` borrows strength between the arms, as short histories need. A number is
                a count that is added to every transition.
            actions: how many there are, counting from 0, or a list of their names from resting up.
                With more than two the arm is a `MultiActionArm`.
            resource: by action; the action's number by default.
            within: names a column that groups the arms, such as a clinic, for `prior="learn"`.
            person: names the column that says whose row it is, if that is not `by`.
            time: names a column of numbers or dates that orders each person's rows. A row that
                repeats another of the same person and time counts once. A list names the columns
                of the year, and then of the week, the quarter, the month, or the month and the day.
            features: names columns that describe a person, with numbers or categories, from which
                `prior="learn"` may learn.
            last: keeps only the rows of so many of the log's latest steps.

        It warns if few rows became moves, if an action was never seen in a state, if the same
        people were always acted on, if the effect of acting has drifted, or if acting seems to
        harm.

        >>> log = {"state": [0, 1, 0, 1] * 3, "action": [1, 0, 0, 1] * 3, "next": [1, 0, 0, 1] * 3}
        >>> wr.Arm.from_log(log, reward=[0, 1], discount=0.9).transitions[1]
        array([[0.2, 0.8],
               [0.2, 0.8]])
        """
        names = Names(state, action, next, by, within, person, time, features)
        return cls._of(from_log(log, names, reward, discount, prior, actions, resource, last))

    @classmethod
    @public
    def rested(
        cls,
        P: MatrixLike,
        r: ArrayLike,
        *,
        discount: ArrayLike,
        normalize: bool = False,
        durations: ArrayLike = 1.0,
        can_act: ArrayLike = True,
        can_rest: ArrayLike = True,
        labels: LabelsLike | None = None,
        states: LabelsLike | None = None,
    ) -> Arm:
        """A classic bandit: resting freezes the state and earns nothing.

        A step from state `i` earns `r[i]` at its start and lasts `durations[i]`, so what follows
        is discounted by `discount ** durations[i]`. The index is a reward per unit of time.

        >>> wr.solve(wr.Arm.rested([[0, 1], [0, 1]], [1, 3], discount=0.5)).index.round(2)
        array([2., 3.])
        """
        lengths = None if type(durations) in (float, int) and durations == 1 else durations
        vectors = (0.0, r, 0.0, 1.0)
        allowed = (can_rest, can_act)
        arm = assemble(
            "discrete",
            (None, P),
            vectors,
            discount,
            normalize,
            allowed=allowed,
            lengths=lengths,
        )
        return cls._of(labelled(arm, labels, states))

    @classmethod
    @public
    def from_axes(
        cls,
        transitions: MatrixLike,
        transition_axes: str,
        rewards: MatrixLike,
        reward_axes: str,
        *,
        discount: ArrayLike,
        q0: ArrayLike = 0.0,
        q1: ArrayLike = 1.0,
        normalize: bool = False,
        can_act: ArrayLike = True,
        can_rest: ArrayLike = True,
        q: ArrayLike | None = None,
        allowed: ArrayLike = True,
        labels: LabelsLike | None = None,
        states: LabelsLike | None = None,
    ) -> Arm:
        """An arm from arrays whose axes you name, such as "arm state action next".

        The names come in any order, and `arm` is optional. Rewards need only `state`; with `next`
        they are by transition. Either may be a list, by action, of sparse matrices or batches.

        With more than two actions the arm is a `MultiActionArm`, and takes its `q` and `allowed`
        in place of the arguments for two. `q` is the action itself by default.

        >>> counts = [[[6, 4], [9, 0]], [[0, 7], [3, 0]]]
        >>> axes = "state action next"
        >>> wr.Arm.from_axes(counts, axes, [0, -4], "state", discount=0.9, normalize=True)
        <Arm: 2 states, discount 0.9>
        """
        for_two = {"q0": q0, "q1": q1, "can_rest": can_rest, "can_act": can_act}
        given = (transitions, transition_axes), (rewards, reward_axes)
        arm = from_axes(*given, discount, normalize, for_two, {"q": q, "allowed": allowed})
        return cls._of(labelled(arm, labels, states))

    @classmethod
    @public
    def continuous(
        cls,
        Q0: MatrixLike,
        Q1: MatrixLike,
        r0: ArrayLike,
        r1: ArrayLike,
        *,
        rate: ArrayLike,
        q0: ArrayLike = 0.0,
        q1: ArrayLike = 1.0,
        can_act: ArrayLike = True,
        can_rest: ArrayLike = True,
        labels: LabelsLike | None = None,
        states: LabelsLike | None = None,
    ) -> Arm:
        """An arm in continuous time, from generators whose rows sum to 0.

        Rewards and resources are per unit time. `rate` is the discount rate α, and 0 means the
        long-run average.

        >>> Q0, Q1 = [[-2, 2], [0, 0]], [[0, 0], [5, -5]]
        >>> wr.solve(wr.Arm.continuous(Q0, Q1, [0, -4], [-1, -5], rate=0)).index.round(2)
        array([0.6, 9. ])
        """
        arm = assemble("continuous", (Q0, Q1), (r0, r1, q0, q1), rate, allowed=(can_rest, can_act))
        return cls._of(labelled(arm, labels, states))

    @classmethod
    @public
    def semi_markov(
        cls,
        P0: MatrixLike,
        P1: MatrixLike,
        r0: ArrayLike,
        r1: ArrayLike,
        *,
        holding0: Law,
        holding1: Law,
        rate: ArrayLike,
        q0: ArrayLike = 0.0,
        q1: ArrayLike = 1.0,
        normalize: bool = False,
        can_act: ArrayLike = True,
        can_rest: ArrayLike = True,
        labels: LabelsLike | None = None,
        states: LabelsLike | None = None,
    ) -> Arm:
        """An arm whose stages last a random time, with laws from `whittle_rs.holding`.

        Rewards and resources are per unit time. `rate` is the discount rate α, and 0 means the
        long-run average.

        >>> P0, P1 = [[0.6, 0.4], [0, 1]], [[1, 0], [1, 0]]
        >>> laws = {"holding0": wr.holding.Deterministic(1), "holding1": wr.holding.Exponential(3)}
        >>> wr.Arm.semi_markov(P0, P1, [0, -4], -1, rate=0.1, **laws)
        <Arm: 2 states, semi-Markov, rate 0.1>
        """
        laws = (holding0, holding1)
        arm = assemble(
            "semi-Markov",
            (P0, P1),
            (r0, r1, q0, q1),
            rate,
            normalize,
            allowed=(can_rest, can_act),
            laws=laws,
        )
        return cls._of(labelled(arm, labels, states))

    @classmethod
    @public
    def from_transforms(
        cls,
        psi0: MatrixLike,
        psi1: MatrixLike,
        r0: ArrayLike,
        r1: ArrayLike,
        *,
        q0: ArrayLike,
        q1: ArrayLike,
        can_act: ArrayLike = True,
        can_rest: ArrayLike = True,
        labels: LabelsLike | None = None,
        states: LabelsLike | None = None,
    ) -> Arm:
        """The paper's discrete stages: `psi[i, j]` is `E[exp(−α·T); next state j]`.

        Rewards and resources are per stage. All rows sum to less than 1; or all sum to 1, which
        means the average per stage.

        >>> psi = 0.9 * np.array([[[0.6, 0.4], [0, 1]], [[1, 0], [1, 0]]])
        >>> wr.solve(wr.Arm.from_transforms(*psi, [0, -4], -1, q0=0, q1=1)).index.round(2)
        array([-1.  , 10.83])
        """
        arm = assemble(
            "transforms", (psi0, psi1), (r0, r1, q0, q1), 0.0, allowed=(can_rest, can_act)
        )
        return cls._of(labelled(arm, labels, states))

    @classmethod
    def _of(cls, data: ArmData) -> Arm:
        if issubclass(cls, MultiActionArm) != data.multi:
            return (MultiActionArm if data.multi else Arm)._of(data)
        arm = cls.__new__(cls)
        arm._data = data
        return arm


class MultiActionArm(Arm):
    """An arm whose actions 0, 1, 2, ... use ever more of the resource.

    `P[..., a, i, j]` is the probability of going from `i` to `j` under action `a`; or `P` is a list
    of sparse matrices by action. `r[..., a, i]` is the reward and `q[..., a, i]` the resource,
    which may also be just `q[a]`, and cannot fall as `a` rises. Where `allowed[..., a, i]` is False
    that action is removed, and its values are never read. The rest is as in `Arm`.

    With `rate` in place of `discount`, time is continuous: `P` holds generators, and `r` and `q`
    are per unit of time, as in `Arm.continuous`.

    Its index has shape `(..., actions − 1, n)`. Row `a − 1` is the highest price at which a state
    takes action `a` or a higher one. `allocate` turns that into actions.

    It goes to every call but `evaluate`, `frontier` and those for gradients.

    >>> P = [[[1 - p, p], [0.3, 0.7]] for p in (0.1, 0.5, 0.7)]
    >>> wr.solve(wr.MultiActionArm(P, [[0, 1]], q=[0, 1, 3], discount=0.9)).index.round(2)[:, 0]
    array([0.78, 0.12])
    """

    __module__ = "whittle_rs"

    @public
    def __init__(
        self,
        P: MatrixLike,
        r: ArrayLike,
        q: ArrayLike,
        *,
        discount: ArrayLike | None = None,
        allowed: ArrayLike = True,
        normalize: bool = False,
        rate: ArrayLike | None = None,
        labels: LabelsLike | None = None,
        states: LabelsLike | None = None,
    ) -> None:
        kind, clock = timing(discount, rate)
        door = Door()
        if kind == "continuous" and normalize:
            raise ModelError(
                "normalize is True, but with a rate the rows of P must sum to 0",
                argument="normalize",
            )
        matrices = matrices_by_action(P, door)
        shape = len(matrices), matrices[0].shape[-1] if matrices else 0
        rewards, resources, masks = (
            by_action(*x, *shape, door) for x in (("r", r), ("q", q), ("allowed", allowed))
        )
        arm = assemble_actions(matrices, rewards, resources, masks, clock, normalize, door, kind)
        self._data = labelled(arm, labels, states)
