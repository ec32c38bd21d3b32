"""An arm with any number of ordered actions."""

from typing import Any

from numpy.typing import ArrayLike

from .._errors import ModelError, public
from .._input.door import Door
from .arm import Arm
from .assemble import timing
from .assemble_actions import assemble_actions, by_action, matrices_by_action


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
