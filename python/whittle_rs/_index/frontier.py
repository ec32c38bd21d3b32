"""The optimal policy at every price, and the resource-reward boundary that it traces."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _html
from .._arm.arguments import data_of
from .._arm.arm import Arm
from .._arm.grid import Stored
from .._arm.record import ArmData
from .._bridge import calls
from .._bridge.deadline import timed
from .._bridge.memory import ensure_fits
from .._errors import AccuracyError, public
from .._input.numbers import Floats, Mask, one_number, thread_count
from .initial import distribution

_OUTPUT_BYTES = 300


@dataclass(frozen=True, eq=False)
class Paths:
    """The price segments of a batch, arm after arm, each arm's from the highest price down."""

    __module__ = "whittle_rs._frontier"

    # By segment: its top price, and its policy's reward and resource.
    high: Floats
    reward: Floats
    resource: Floats
    # By state of each arm: whether it acts on the arm's first segment.
    first: Mask
    # By arm: where its segments end.
    ends: NDArray[np.int64]
    # By switch: the segment on which a state's action flips, and that state.
    switch_segment: NDArray[np.int64]
    switch_state: NDArray[np.int64]

    def active(self, price: float) -> Mask:
        """The optimal action of every state of every arm."""
        flipped = self.switch_state[self.high[self.switch_segment] > price]
        odd: Mask = np.bincount(flipped, minlength=self.first.size) % 2 == 1
        return self.first ^ odd

    def highest_prices(self) -> Floats:
        """Returns the highest price at which each state of each arm acts: its index, if
        it has one.
        """
        prices = np.where(self.first, np.inf, -np.inf)
        np.maximum.at(prices, self.switch_state, self.high[self.switch_segment])
        return prices

    def price_ranges(self) -> Floats:
        """By state of every arm, in two rows: the price below which it always acts, and that above
        which it never does.
        """
        last_switch = np.full(self.first.size, np.inf)
        np.minimum.at(last_switch, self.switch_state, self.high[self.switch_segment])
        always = np.where(self.active(-np.inf), last_switch, -np.inf)
        return np.array([always, self.highest_prices()])

    def totals(self, price: float, copies: Floats) -> tuple[float, float]:
        """The reward and the resource of those actions, over so many copies of each arm."""
        starts = np.concatenate([[0], self.ends])[:-1]
        segments = starts + np.add.reduceat(self.high > price, starts, dtype=np.int64) - 1
        return float(self.reward[segments] @ copies), float(self.resource[segments] @ copies)


def trace(arm: ArmData, start: Floats, threads: int | None, may_omit: bool = False) -> Paths:
    """Finds the optimal policy of each arm at every price, with its totals from `start`.

    If `may_omit`, the totals are NaN where the policies are found much sooner without them.
    """
    ensure_fits(arm, _OUTPUT_BYTES)
    if arm.multi:
        # An arm starts at a state's first decision.
        first = start.reshape(-1, arm.states)
        start = np.pad(first, ((0, 0), (0, arm.states * (arm.actions - 2)))).ravel()
    found, _ = calls.frontier(arm, start, may_omit, thread_count(threads))
    if found is None:
        raise AccuracyError("the optimal policies could not be traced to the promised accuracy")
    return Paths(**{field.name: getattr(found, field.name) for field in fields(Paths)})


class Frontier:
    """The upper boundary of the reward that an arm can earn for each amount of resource.

    Its corners are `(resource[k], reward[k])`, from the least resource to the most. Corner `k` is
    optimal between `prices[k − 1]` and `prices[k]`, which is the slope to the next corner.
    """

    __module__ = "whittle_rs"

    # The labels of the states, if they have any.
    _states: Sequence[Hashable] | None = None
    _grid: Stored | None = None

    def __init__(self, paths: Paths, states: Sequence[Hashable] | None = None) -> None:
        self._paths = paths
        self._states = states
        corners = np.union1d([0], paths.switch_segment)
        self.prices: Floats = paths.high[corners[1:]]
        """The prices at which the optimal policy changes, falling."""
        self.resource: Floats = paths.resource[corners]
        self.reward: Floats = paths.reward[corners]

    @property
    def index_range(self) -> Floats:
        """By state, with shape `(2, n)`: the price below which acting always pays, and the price
        above which it never does.

        In a state that has an index, both are that index, whether or not other states have one.
        """
        return self._paths.price_ranges()

    def policy(self, price: float) -> Mask:
        """An optimal active set at `price`, as a boolean mask. Indifferent states rest."""
        return self._paths.active(one_number("price", price))

    def _active_ranges(self) -> tuple[NDArray[np.int64], Floats, Floats]:
        """Each range of prices on which a state acts: the state, the top and the bottom."""
        paths = self._paths
        at_first = np.flatnonzero(paths.first)
        at_last = np.flatnonzero(paths.active(-np.inf))
        states = np.concatenate([at_first, paths.switch_state, at_last])
        switches = paths.high[paths.switch_segment]
        prices = np.concatenate([at_first + np.inf, switches, at_last - np.inf])
        # Each state now has an even number of edges, falling in price.
        order = np.argsort(states, kind="stable")
        edges: Floats = prices[order].astype(np.float64)
        return states[order][::2].astype(np.int64), edges[::2], edges[1::2]

    def __repr__(self) -> str:
        return f"<Frontier: {self._paths.first.size} states, {self.reward.size} corners>"

    def _repr_html_(self) -> str:
        columns = {"optimal down to the price": np.append(self.prices, -np.inf)}
        return _html.table(
            repr(self)[1:-1], columns | {"resource": self.resource, "reward": self.reward}
        )


@public
@timed
def frontier(
    arm: Arm,
    initial: ArrayLike | None = None,
    *,
    threads: int | None = None,
    timeout: float | None = None,
) -> Frontier:
    """The frontier of one arm, indexable or not.

    `initial` is the starting state or a distribution over states, uniform by default. Totals are
    discounted, or per unit time under the average criterion.

    >>> arm = wr.models.machine_repair(4, discount=0.9)
    >>> wr.frontier(arm).policy(price=10)
    array([False, False,  True,  True])
    """
    data = data_of("arm", arm, single=True)
    traced = Frontier(trace(data, distribution(data, initial), threads), data.state_labels)
    traced._grid = data.grid
    return traced
