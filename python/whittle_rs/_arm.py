"""An arm, or a batch of arms of one size."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _axes, _convert, _durations
from ._convert import Numbers
from ._errors import ModelError
from ._labels import check_labels
from .holding import Law

# By kind of arm: the names of its two matrices, and of the number that discounts it.
_NAMES = {
    "discrete": ("P0", "P1", "discount"),
    "continuous": ("Q0", "Q1", "rate"),
    "semi-Markov": ("P0", "P1", "rate"),
    "transforms": ("psi0", "psi1", "rate"),
}
# Stands for the passive matrix of a rested arm, which is never built.
_FROZEN: Any = object()


class Arm:
    """A restless bandit in discrete time. The class methods make the other kinds.

    `P0[..., i, j]` and `P1[..., i, j]` are the probabilities of going from `i` to `j` when
    resting and acting: arrays, nested lists, pandas frames or `scipy.sparse` matrices. `r0` and
    `r1` are the rewards, and `q0` and `q1` the resource used, by state or as scalars. `discount`
    lies in [0, 1], and 1 means the long-run average. Leading axes are a batch, and broadcast.

    Rows must sum to 1 within 1e-6, unless `normalize`, which also makes counts valid input.

    The arm borrows the arrays and never writes to them. Shapes are checked now, and values
    whenever the arm is used, so you may update the arrays in place and solve it again.
    """

    __module__ = "whittle_rs"

    _kind: str
    # By action. The passive matrix of a rested arm is None.
    _matrices: tuple[Numbers, Numbers]
    _rewards: tuple[Numbers, Numbers]
    _resources: tuple[Numbers, Numbers]
    # The discount or the rate.
    _clock: Numbers
    _normalize: bool
    _laws: tuple[Law, ...] = ()
    # The array and the axis names given to `from_axes`, for its error messages.
    _origin: tuple[Any, list[str]] | None = None
    _shape: tuple[int, ...]
    _states: int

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
    ) -> None:
        self._fill("discrete", (P0, P1), (r0, r1, q0, q1), discount, normalize)

    @classmethod
    def rested(cls, P: Any, r: ArrayLike, *, discount: ArrayLike, normalize: bool = False) -> Arm:
        """A classic bandit: resting freezes the state and earns nothing."""
        return cls(_FROZEN, P, 0.0, r, discount=discount, normalize=normalize)

    @classmethod
    def from_axes(
        cls,
        transitions: ArrayLike,
        transition_axes: str,
        rewards: ArrayLike,
        reward_axes: str,
        *,
        discount: ArrayLike,
        q0: ArrayLike = 0.0,
        q1: ArrayLike = 1.0,
        normalize: bool = False,
    ) -> Arm:
        """An arm from arrays whose axes you name, such as "arm state action next".

        The names come in any order. `arm` is optional, and so is `action` for rewards.
        """
        known = _axes.TRANSITION_AXES
        names = _axes.parse("transition_axes", transition_axes, known, known[1:])
        reward_names = _axes.parse("reward_axes", reward_axes, _axes.REWARD_AXES, ["state"])
        array = _convert.real_array("transitions", transitions)
        P0, P1 = _axes.by_action("transitions", array, names, known)
        table = _convert.real_array("rewards", rewards)
        r0, r1 = _axes.by_action("rewards", table, reward_names, _axes.REWARD_AXES)
        roles = [name.replace("next", "state") for name in names]
        resources = [("q0", q0, ("arm", "state")), ("q1", q1, ("arm", "state"))]
        check_labels(
            [("transitions", transitions, roles), ("rewards", rewards, reward_names), *resources]
        )
        arm = cls(P0, P1, r0, r1, discount=discount, q0=q0, q1=q1, normalize=normalize)
        arm._origin = (array, names)
        return arm

    @classmethod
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
    ) -> Arm:
        """An arm in continuous time, from generators whose rows sum to 0.

        Rewards and resources are per unit time. `rate` is the discount rate α, and 0 means the
        long-run average.
        """
        return cls.__new__(cls)._fill("continuous", (Q0, Q1), (r0, r1, q0, q1), rate)

    @classmethod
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
    ) -> Arm:
        """An arm whose stages last a random time, with laws from `whittle_rs.holding`.

        Rewards and resources are per unit time. `rate` is the discount rate α, and 0 means the
        long-run average.
        """
        arm = cls.__new__(cls)
        arm._laws = (holding0, holding1)
        return arm._fill("semi-Markov", (P0, P1), (r0, r1, q0, q1), rate, normalize)

    @classmethod
    def from_transforms(
        cls, psi0: Any, psi1: Any, r0: ArrayLike, r1: ArrayLike, *, q0: ArrayLike, q1: ArrayLike
    ) -> Arm:
        """The paper's discrete stages: `psi[i, j]` is `E[exp(−α·T); next state j]`.

        Rewards and resources are per stage. All rows sum to less than 1; or all sum to 1, which
        means the average per stage.
        """
        return cls.__new__(cls)._fill("transforms", (psi0, psi1), (r0, r1, q0, q1), 0.0)

    def _fill(
        self,
        kind: str,
        matrices: tuple[Any, Any],
        vectors: tuple[Any, Any, Any, Any],
        clock: Any,
        normalize: bool = False,
    ) -> Arm:
        passive_name, active_name, clock_name = _NAMES[kind]
        rested = matrices[0] is _FROZEN
        active_name, r1_name = ("P", "r") if rested else (active_name, "r1")
        passive = None if rested else _convert.matrix(passive_name, matrices[0])
        active = _convert.matrix(active_name, matrices[1])
        n = active.shape[-1]
        if passive is not None and passive.shape[-1] != n:
            shapes = (
                f"{passive_name} has shape {passive.shape} but {active_name} has {active.shape}"
            )
            raise ModelError(f"{shapes}; both must have the same number of states")
        if not isinstance(normalize, bool | np.bool_ | int):
            raise _convert.fault("normalize", (), normalize, "it must be True or False")
        names = ("r0", r1_name, "q0", "q1")
        r0, r1, q0, q1 = values = tuple(map(_convert.per_state, names, vectors, (n, n, n, n)))
        self._kind, self._states, self._normalize = kind, n, bool(normalize)
        self._matrices, self._rewards, self._resources = (passive, active), (r0, r1), (q0, q1)
        self._clock = _convert.scalars(clock_name, clock)

        leading = {active_name: active.shape[:-2]}
        if passive is not None:
            leading[passive_name] = passive.shape[:-2]
        for name, value in zip(names, values, strict=True):
            if type(value) is not float:
                leading[name] = value.shape[:-1]
        if type(self._clock) is not float:
            leading[clock_name] = self._clock.shape
        for action, law in enumerate(self._laws):
            leading[f"holding{action}"] = _durations.batch_shape(f"holding{action}", law, n)
        self._shape = _broadcast(leading) if any(leading.values()) else ()

        if not {*map(type, (*matrices, *vectors, clock))} <= {np.ndarray, float}:
            arguments = (passive_name, active_name, *names, clock_name)
            roles = [("state", "state")] * 2 + [("arm", "state")] * 4 + [("arm",)]
            check_labels(zip(arguments, (*matrices, *vectors, clock), roles, strict=True))
        return self

    @property
    def n_states(self) -> int:
        return self._states

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The leading axes; `()` for a single arm."""
        return self._shape

    @property
    def transitions(self) -> tuple[Any, Any]:
        """The passive and the active matrix, as given. The first is None for a rested arm."""
        return self._matrices

    @property
    def rewards(self) -> tuple[Any, Any]:
        """`r0` and `r1`, as given."""
        return self._rewards

    @property
    def resources(self) -> tuple[Any, Any]:
        """`q0` and `q1`, as given."""
        return self._resources

    @property
    def discount(self) -> Any:
        """The discount factor of a discrete-time arm; otherwise None."""
        return self._clock if self._kind == "discrete" else None

    @property
    def rate(self) -> Any:
        """The discount rate of a continuous-time or semi-Markov arm; otherwise None."""
        return self._clock if self._kind in ("continuous", "semi-Markov") else None

    def __repr__(self) -> str:
        parts = [f"{self._states} state{'s' * (self._states != 1)}"]
        if self._shape:
            parts.insert(0, f"batch {self._shape}")
        if self._kind != "discrete":
            parts.append(self._kind)
        if self._matrices[0] is None:
            parts.append("rested")
        if any(map(_convert.is_sparse, self._matrices)):
            parts.append("sparse")
        if self._kind != "transforms":
            value = "varies" if np.ndim(self._clock) else float(self._clock)
            parts.append(f"{_NAMES[self._kind][2]} {value}")
        return f"<Arm: {', '.join(parts)}>"


def require_arm(name: str, value: object, *, single: bool = False) -> Arm:
    if not isinstance(value, Arm):
        raise ModelError(f"{name} is a {type(value).__name__}; it must be a whittle_rs.Arm")
    if single and value.batch_shape:
        raise ModelError(f"{name} is a batch of shape {value.batch_shape}; it must be one arm")
    return value


def _broadcast(leading: dict[str, tuple[int, ...]]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*leading.values())
    except ValueError:
        shapes = ", ".join(f"{name} {shape}" for name, shape in leading.items() if shape)
        raise ModelError(f"the leading axes do not broadcast together: {shapes}") from None
