"""What `solve` returns."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arm.grid import Stored, grid_of
from .._errors import ModelError, public
from .._input import keys, lookup
from .._input.numbers import ByShape, Floats, Mask, Numbers
from .._input.rows import Rows
from . import tables
from .picking import picked, updated
from .verdict import Status, Witness

if TYPE_CHECKING:
    import pyarrow

    from .verdict import StatusByArm, TruthByArm


class Solution:
    """Indices and verdicts. Each field has the batch's leading axes; `solution[k]` is one arm's."""

    __module__ = "whittle_rs"

    # What a solution has unless `solve` sets otherwise, as one from an early pickle does.
    _state_labels: Sequence[Hashable] | None = None
    # As a pickle has them. Everything else reads `_rows`.
    _arm_labels: Any = None
    _can_act: Numbers = True
    _lowest_price: float = -np.inf
    # What the index is by, between the batch's axes and the states: "step", "action", or both.
    _levels: str | None = None
    _reasons: Mapping[int, str] = MappingProxyType({})
    _grid: Stored | None = None

    def __init__(
        self, index: Floats, status: NDArray[np.uint8], pcl: Mask, witnesses: dict[int, Witness]
    ) -> None:
        self._index = index
        self._status = status
        self._pcl = pcl
        # By the arm's number in row-major order.
        self._witnesses = witnesses

    @property
    def index(self) -> Floats:
        """By state; all NaN unless the status is `INDEXABLE` or `UNCHECKED`.

        Under a finite horizon there is a row for each step, and with more than two actions a row
        for each action from 1 up. With both, the steps come first.
        """
        return self._index

    @cached_property
    def order(self) -> NDArray[np.intp]:
        """States from the highest index to the lowest, ties by number; all −1 without an index."""
        return np.where(np.isnan(self._index), -1, np.argsort(-self._index, axis=-1, kind="stable"))

    @property
    def status(self) -> StatusByArm:
        """A `Status`; for a batch, an integer array that compares with them."""
        return cast("StatusByArm", self._status if self._status.ndim else Status(int(self._status)))

    @property
    def indexable(self) -> TruthByArm:
        """Whether the status is `INDEXABLE`."""
        solved: Mask = self._status == Status.INDEXABLE
        return cast("TruthByArm", solved if solved.ndim else bool(solved))

    @property
    def pcl(self) -> TruthByArm:
        """Whether the arm is proven PCL-indexable for the nested family that the sweep found."""
        return cast("TruthByArm", self._pcl if self._pcl.ndim else bool(self._pcl))

    @property
    def witness(self) -> Witness | ByShape:
        """Why a single arm is not indexable; otherwise None."""
        return None if self._status.ndim else self._witnesses.get(0)

    @property
    def reason(self) -> str | None:
        """Why a single arm is `INVALID` or `INACCURATE`; otherwise None."""
        if self._status.ndim or self.status not in (Status.INVALID, Status.INACCURATE):
            return None
        return self._reasons.get(0, "the reason was not kept")

    @property
    def states(self) -> Sequence[Any]:
        """The labels of the states; `range(n)` by default."""
        return self._state_labels or range(self._index.shape[-1])

    @property
    def labels(self) -> Sequence[Any] | ByShape:
        """The labels along a batch's first axis; None for a single arm."""
        return self._rows.labels if self._status.ndim else None

    def index_of(self, state: Hashable) -> ByShape:
        """The index of the state with this label; for a batch, an array with its leading axes."""
        found = self._index[..., lookup.number_of("state", state, self._numbers, "arm's states")]
        return found if found.ndim else float(found)

    @public
    def index_at(self, x: ArrayLike) -> ByShape:
        """The index between the points of a grid, by linear interpolation.

        `x` is a number or an array; a tuple of those, if the grid was a tuple; or beliefs, with the
        hidden states on the last axis. Its axes take the place of the states' axis in `index`. A
        value beyond the grid gets the index of the edge, with a warning.
        """
        if self._grid is None:
            raise ModelError(
                "the arm is not from Arm.on_grid or Arm.hidden, so it has no grid; use index_of"
            )
        found = grid_of(self._grid).around("x", x).mean(self._index)
        return found if found.ndim else float(found)

    def to_frame(self) -> Any:
        """A pandas DataFrame of `state` and `index`; for a batch, also of `arm` and `status`.

        An index that has a row for each `step` or `action` has that column too.
        """
        return tables.to_frame(self._contents)

    @public
    def to_arrow(self) -> pyarrow.Table:
        """An Arrow table with a row for each arm: `arm`, `status` by name, and `index` as a list.

        An index by step or action is a list of lists. The numbers are not copied. It needs the
        `arrow` extra.
        """
        return tables.to_arrow(self._contents)

    def to_dict(self) -> dict[str, Any]:
        """Plain values, as in the command line's JSON; and `states` and `labels`, if it has any."""
        return tables.to_dict(self._contents)

    def _repr_html_(self) -> str:
        return tables.to_html(self._contents, repr(self)[1:-1].partition(", index [")[0])

    @property
    def _contents(self) -> tables.Contents:
        arrays = self._index, self._status, self._pcl
        return tables.Contents(
            *arrays, self._witnesses, self.states, self._rows, self._level_ranges
        )

    @cached_property
    def _numbers(self) -> dict[Hashable, int]:
        return lookup.state_numbering(self.states)

    @property
    def _level_ranges(self) -> dict[str, range]:
        """For each axis between the batch's and the states': its name, and what it counts."""
        names = self._levels.split(" and ") if self._levels else []
        sizes = zip(names, self._index.shape[self._status.ndim : -1], strict=True)
        return {x: range(tables.FIRST_LEVEL[x], tables.FIRST_LEVEL[x] + size) for x, size in sizes}

    @property
    def _least_gain(self) -> float:
        """The index above which acting surely pays: 0, or a `lowest_price` above that."""
        return max(self._lowest_price, 0.0)

    @cached_property
    def _rows(self) -> Rows:
        numbered = range(len(self._status) if self._status.ndim else 0)
        return Rows(numbered if self._arm_labels is None else self._arm_labels)

    def __getstate__(self) -> dict[str, object]:
        """Leaves out what is kept only to find labels quickly."""
        state = {name: value for name, value in vars(self).items() if name != "_rows"}
        return state if self._rows.are_positions else state | {"_arm_labels": self._rows.array}

    def _like(self, index: Floats, status: NDArray[np.uint8], pcl: Mask) -> Solution:
        """A solution of other arms with the same states, as yet without labels or evidence."""
        other = Solution(index, status, pcl, {})
        other._state_labels = self._state_labels
        other._levels = self._levels
        other._lowest_price = self._lowest_price
        other._grid = self._grid
        return other

    def _as_row(self) -> Solution:
        """The same arms as a batch of one dimension."""
        index = self._index.reshape(-1, *self._index.shape[self._status.ndim :])
        row = Solution(index, self._status.ravel(), self._pcl.ravel(), self._witnesses)
        row._levels = self._levels
        row._state_labels = self._state_labels
        return row

    def __len__(self) -> int:
        if not self._status.ndim:
            raise TypeError("this is the solution of a single arm, not of a batch")
        return len(self._status)

    def __bool__(self) -> bool:
        return True

    def __iter__(self) -> Iterator[Solution]:
        return (self.iloc[k] for k in range(len(self)))

    def __getitem__(self, key: object) -> Solution:
        """The arms that `key` picks, as numpy would from the batch's axes; or by their labels.

        An integer is a position, with a warning if it is also another arm's label.
        """
        return picked(self, keys.by_either(key, self._batch_rows, self._status.ndim))

    @property
    def loc(self) -> keys.Picker[Solution]:
        """`solution.loc[label]` is one arm's, and a list of labels gives a batch.

        It is always by label. An unknown one raises a `ModelError` that is also a `KeyError`.
        """
        return keys.Picker(lambda key: picked(self, keys.by_label(key, self._batch_rows)))

    @property
    def iloc(self) -> keys.Picker[Solution]:
        """`solution.iloc[k]` picks arms by position, even where the labels are integers."""
        return keys.Picker(lambda key: picked(self, keys.by_position(key)))

    @property
    def _batch_rows(self) -> Rows:
        """Returns the labels of the arms. A single arm has no length, so it raises a TypeError."""
        len(self)
        return self._rows

    @public
    def update(self, other: Solution) -> Solution:
        """A new solution, in which the arms of `other` replace those of the same label.

        New labels come last. Neither solution changes, so other threads may go on reading them.

        >>> arms = wr.models.random_arm(2, batch=3, seed=0).replace(labels=["a", "b", "c"])
        >>> changed = arms.loc[["b", "c"]].replace(discount=0.5, labels=["b", "new"])
        >>> wr.solve(arms).update(wr.solve(changed)).labels
        ('a', 'b', 'c', 'new')
        """
        if not isinstance(other, Solution):
            kind = type(other).__name__
            raise ModelError(f"other is a {kind}; it must be what solve returned", argument="other")
        return updated(self, other)

    def __repr__(self) -> str:
        n = self._index.shape[-1]
        states = f"{n} state{'s' * (n != 1)}"
        states += "".join(f", {x.stop} {name}s" for name, x in self._level_ranges.items())
        if self._status.ndim:
            counts = np.bincount(self._status.ravel())
            tally = [f", {count} {Status(k).name}" for k, count in enumerate(counts) if count]
            return f"<Solution: batch {self._status.shape}, {states}{''.join(tally)}>"
        if self.witness or self.reason:
            detail = f"; {self.witness or self.reason}"
        elif self._levels or np.isnan(self._index[0]):
            detail = ""
        else:
            shown = [f"{value:.4g}" for value in self._index[:6]] + ["..."] * (n > 6)
            detail = f", index [{', '.join(shown)}]"
        return f"<Solution: {self.status}, {states}{detail}>"
