"""An arm, or a batch of arms of one size: with two actions, or with more."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._errors import ModelError, public
from .._input.door import Door
from .._input.labels import Axis
from .._input.numbers import ByShape
from .._input.sparse_batch import is_stored_sparse
from .assemble import FROZEN, assemble, timing
from .assemble_actions import assemble_actions, by_action, matrices_by_action
from .from_axes import from_axes
from .from_function import Amount, Moves, from_function
from .from_log import Names, from_log
from .law import Law
from .record import NAMES, ArmData


class Arm:
    """A restless bandit in discrete time. The class methods make the other kinds.

    `P0[..., i, j]` and `P1[..., i, j]` are the probabilities of going from `i` to `j` when
    resting and acting: arrays, nested lists, pandas frames or `scipy.sparse` matrices. `r0` and
    `r1` are the rewards, and `q0` and `q1` the resource used, by state or as scalars. `discount`
    lies in [0, 1], and 1 means the long-run average. Leading axes are a batch, and broadcast.
    A `SparseBatch`, or a list of sparse matrices, is a batch that stays sparse.

    Rows must sum to 1 within 1e-6, unless `normalize`, which also makes counts valid input.

    `can_act` and `can_rest` are masks by state, of booleans or of 0 and 1. Where one is False that
    action is removed: its row, reward and resource are never read, and the state's index is −inf
    or +inf.

    The arm borrows the arrays and never writes to them. Shapes are checked now, and values
    whenever the arm is used, so you may update the arrays in place and solve it again.
    """

    __module__ = "whittle_rs"

    _data: ArmData

    @public
    def __init__(
        self,
        P0: Any,
        P1: Any,
        r0: ArrayLike,
        r1: ArrayLike,
        *,
        discount: ArrayLike,
        q0: ArrayLike = 0.0,
        q1: ArrayLike = 1.0,
        normalize: bool = False,
        can_act: ArrayLike = True,
        can_rest: ArrayLike = True,
    ) -> None:
        self._data = assemble(
            "discrete", (P0, P1), (r0, r1, q0, q1), discount, normalize, allowed=(can_rest, can_act)
        )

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
        """
        amounts = {"reward": reward, "cost": cost, "resource": resource}
        return cls._of(from_function(states, moves, amounts, discount, rate, actions))

    @classmethod
    @public
    def from_log(
        cls,
        log: Any,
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
        time: Hashable | None = None,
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
                repeats another of the same person and time counts once.
        """
        names = Names(state, action, next, by, within, person, time)
        return cls._of(from_log(log, names, reward, discount, prior, actions, resource))

    @classmethod
    @public
    def rested(
        cls,
        P: Any,
        r: ArrayLike,
        *,
        discount: ArrayLike,
        normalize: bool = False,
        durations: ArrayLike = 1.0,
        can_act: ArrayLike = True,
        can_rest: ArrayLike = True,
    ) -> Arm:
        """A classic bandit: resting freezes the state and earns nothing.

        A step from state `i` earns `r[i]` at its start and lasts `durations[i]`, so what follows
        is discounted by `discount ** durations[i]`. The index is a reward per unit of time.
        """
        lengths = None if type(durations) in (float, int) and durations == 1 else durations
        vectors, allowed = (0.0, r, 0.0, 1.0), (can_rest, can_act)
        return cls._of(
            assemble(
                "discrete",
                (FROZEN, P),
                vectors,
                discount,
                normalize,
                allowed=allowed,
                lengths=lengths,
            )
        )

    @classmethod
    @public
    def from_axes(
        cls,
        transitions: Any,
        transition_axes: str,
        rewards: Any,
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
    ) -> Arm:
        """An arm from arrays whose axes you name, such as "arm state action next".

        The names come in any order, and `arm` is optional. Rewards need only `state`; with `next`
        they are by transition. Either may be a list, by action, of sparse matrices or batches.

        With more than two actions the arm is a `MultiActionArm`, and takes its `q` and `allowed`
        in place of the arguments for two. `q` is the action itself by default.
        """
        for_two = {"q0": q0, "q1": q1, "can_rest": can_rest, "can_act": can_act}
        given = (transitions, transition_axes), (rewards, reward_axes)
        return cls._of(
            from_axes(*given, discount, normalize, for_two, {"q": q, "allowed": allowed})
        )

    @classmethod
    @public
    def continuous(
        cls,
        Q0: Any,
        Q1: Any,
        r0: ArrayLike,
        r1: ArrayLike,
        *,
        rate: ArrayLike,
        q0: ArrayLike = 0.0,
        q1: ArrayLike = 1.0,
        can_act: ArrayLike = True,
        can_rest: ArrayLike = True,
    ) -> Arm:
        """An arm in continuous time, from generators whose rows sum to 0.

        Rewards and resources are per unit time. `rate` is the discount rate α, and 0 means the
        long-run average.
        """
        return cls._of(
            assemble("continuous", (Q0, Q1), (r0, r1, q0, q1), rate, allowed=(can_rest, can_act))
        )

    @classmethod
    @public
    def semi_markov(
        cls,
        P0: Any,
        P1: Any,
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
    ) -> Arm:
        """An arm whose stages last a random time, with laws from `whittle_rs.holding`.

        Rewards and resources are per unit time. `rate` is the discount rate α, and 0 means the
        long-run average.
        """
        laws = (holding0, holding1)
        return cls._of(
            assemble(
                "semi-Markov",
                (P0, P1),
                (r0, r1, q0, q1),
                rate,
                normalize,
                allowed=(can_rest, can_act),
                laws=laws,
            )
        )

    @classmethod
    @public
    def from_transforms(
        cls,
        psi0: Any,
        psi1: Any,
        r0: ArrayLike,
        r1: ArrayLike,
        *,
        q0: ArrayLike,
        q1: ArrayLike,
        can_act: ArrayLike = True,
        can_rest: ArrayLike = True,
    ) -> Arm:
        """The paper's discrete stages: `psi[i, j]` is `E[exp(−α·T); next state j]`.

        Rewards and resources are per stage. All rows sum to less than 1; or all sum to 1, which
        means the average per stage.
        """
        return cls._of(
            assemble("transforms", (psi0, psi1), (r0, r1, q0, q1), 0.0, allowed=(can_rest, can_act))
        )

    @classmethod
    def _of(cls, data: ArmData) -> Arm:
        if issubclass(cls, MultiActionArm) != data.multi:
            return (MultiActionArm if data.multi else Arm)._of(data)
        arm = cls.__new__(cls)
        arm._data = data
        return arm

    # A pickle holds the record's fields one by one, so that it names no private class and a field
    # that is added later can take its default.
    def __getstate__(self) -> dict[str, Any]:
        state = {f"_{field}": value for field, value in self._data._asdict().items()}
        state["_labels"] = [tuple(axis) for axis in self._data.labels]
        return {key: x for key, x in vars(self).items() if key != "_data"} | state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = state | {"_labels": tuple(Axis(*axis) for axis in state.get("_labels", ()))}
        fields = {name: state.pop(f"_{name}") for name in ArmData._fields if f"_{name}" in state}
        vars(self).update(state, _data=ArmData(**fields))

    @property
    def n_states(self) -> int:
        return self._data.states

    @property
    def n_actions(self) -> int:
        return self._data.actions

    @property
    def states(self) -> Sequence[Any]:
        """The labels of the states; `range(n)` by default."""
        return self._data.state_labels

    @property
    def labels(self) -> Sequence[Any] | ByShape:
        """The labels along a batch's first axis; None for a single arm."""
        return self._data.arm_labels

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The leading axes; `()` for a single arm."""
        return self._data.shape

    @property
    def transitions(self) -> tuple[Any, ...]:
        """The matrices by action, as given. The first is None for a rested arm."""
        return self._data.matrices

    @property
    def rewards(self) -> tuple[Any, ...]:
        """By action, as given."""
        return self._data.rewards

    @property
    def resources(self) -> tuple[Any, ...]:
        """By action, as given."""
        return self._data.resources

    @property
    def discount(self) -> Any:
        """The discount factor of a discrete-time arm; otherwise None."""
        return self._data.clock if self._data.kind == "discrete" else None

    @property
    def rate(self) -> Any:
        """The discount rate of a continuous-time or semi-Markov arm; otherwise None."""
        return self._data.clock if self._data.kind in ("continuous", "semi-Markov") else None

    def __repr__(self) -> str:
        parts = [f"{self._data.states} state{'s' * (self._data.states != 1)}"]
        if self._data.multi:
            parts.append(f"{self._data.actions} actions")
        if self._data.shape:
            parts.insert(0, f"batch {self._data.shape}")
        if self._data.kind != "discrete":
            parts.append(self._data.kind)
        if self._data.matrices[0] is None:
            parts.append("rested")
        if any(map(is_stored_sparse, self._data.matrices)):
            parts.append("sparse")
        if self._data.kind != "transforms":
            value = "varies" if np.ndim(self._data.clock) else float(self._data.clock)
            parts.append(f"{NAMES[self._data.kind].clock} {value}")
        return f"<{'MultiAction' * self._data.multi}Arm: {', '.join(parts)}>"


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
    """

    __module__ = "whittle_rs"

    @public
    def __init__(
        self,
        P: Any,
        r: ArrayLike,
        q: ArrayLike,
        *,
        discount: ArrayLike | None = None,
        allowed: ArrayLike = True,
        normalize: bool = False,
        rate: ArrayLike | None = None,
    ) -> None:
        (kind, clock), door = timing(discount, rate), Door()
        if kind == "continuous" and normalize:
            raise ModelError("normalize is True, but with a rate the rows of P must sum to 0")
        matrices = matrices_by_action(P, door)
        shape = len(matrices), matrices[0].shape[-1] if matrices else 0
        rewards, resources, masks = (
            by_action(*x, *shape, door) for x in (("r", r), ("q", q), ("allowed", allowed))
        )
        self._data = assemble_actions(
            matrices, rewards, resources, masks, clock, normalize, door, kind
        )
