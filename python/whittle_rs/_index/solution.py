"""What `solve` returns."""

from __future__ import annotations

import operator
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from types import EllipsisType, MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arm.grid import Stored, grid_of
from .._errors import ModelError, public
from .._input import lookup
from .._input.numbers import ByShape, Floats, Mask
from . import tables
from .verdict import Status, Witness


class Solution:
    """Indices and verdicts. Each field has the batch's leading axes; `solution[k]` is one arm's."""

    __module__ = "whittle_rs"

    # What a solution has unless `solve` sets otherwise, as one from an early pickle does.
    _state_labels: Sequence[Any] | None = None
    _arm_labels: Sequence[Any] | None = None
    _can_act: Any = True
    _lowest_price: float = -np.inf
    # What the index is by, between the batch's axes and the states: "step", "action", or both.
    _levels: str | None = None
    _reasons: Mapping[int, str] = MappingProxyType({})
    _grid: Stored | None = None

    def __init__(
        self, index: Floats, status: NDArray[np.uint8], pcl: Mask, witnesses: dict[int, Witness]
    ) -> None:
        self._index, self._status, self._pcl = index, status, pcl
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
    def status(self) -> ByShape:
        """A `Status`; for a batch, an integer array that compares with them."""
        return self._status if self._status.ndim else Status(int(self._status))

    @property
    def indexable(self) -> ByShape:
        """Whether the status is `INDEXABLE`."""
        solved: Mask = self._status == Status.INDEXABLE
        return solved if solved.ndim else bool(solved)

    @property
    def pcl(self) -> ByShape:
        """Whether the arm is proven PCL-indexable for the nested family that the sweep found."""
        return self._pcl if self._pcl.ndim else bool(self._pcl)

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
        return (self._arm_labels or range(len(self))) if self._status.ndim else None

    def index_of(self, state: Hashable) -> ByShape:
        """The index of the state with this label; for a batch, an array with its leading axes."""
        found = self._index[..., lookup.number_of("state", state, self._numbers, "arm's states")]
        return found if found.ndim else float(found)

    @public
    def index_at(self, x: Any) -> ByShape:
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

    def to_dict(self) -> dict[str, Any]:
        """Plain values, as in the command line's JSON; and `states` and `labels`, if it has any."""
        return tables.to_dict(self._contents)

    def _repr_html_(self) -> str:
        return tables.to_html(self._contents, repr(self)[1:-1].partition(", index [")[0])

    @property
    def _contents(self) -> tables.Contents:
        arrays = self._index, self._status, self._pcl
        return tables.Contents(
            *arrays, self._witnesses, self.states, self.labels, self._level_ranges
        )

    @cached_property
    def _numbers(self) -> dict[Any, int]:
        return lookup.state_numbering(self.states)

    @property
    def _level_ranges(self) -> dict[str, range]:
        """For each axis between the batch's and the states': its name, and what it counts."""
        names = self._levels.split(" and ") if self._levels else []
        sizes = zip(names, self._index.shape[self._status.ndim : -1], strict=True)
        return {x: range(tables.FIRST_LEVEL[x], tables.FIRST_LEVEL[x] + size) for x, size in sizes}

    @property
    def _least_gain(self) -> float:
        """Acting is known to pay where the index is above this. One that was cut off is not."""
        return max(self._lowest_price, 0.0)

    @cached_property
    def _rows(self) -> lookup.Rows:
        return lookup.Rows(self.labels or ())

    def __getstate__(self) -> dict[str, Any]:
        """What is kept only to find labels quickly is not stored."""
        return {name: value for name, value in vars(self).items() if name != "_rows"}

    def _as_row(self) -> Solution:
        """The same arms as a batch of one dimension."""
        index = self._index.reshape(-1, *self._index.shape[self._status.ndim :])
        row = Solution(index, self._status.ravel(), self._pcl.ravel(), self._witnesses)
        row._levels = self._levels
        return row

    def __len__(self) -> int:
        if not self._status.ndim:
            raise TypeError("this is the solution of a single arm, not of a batch")
        return len(self._status)

    def __bool__(self) -> bool:
        return True

    def __iter__(self) -> Iterator[Solution]:
        return (self[k] for k in range(len(self)))

    def __getitem__(self, key: Any) -> Solution:
        """The arms that `key` picks, as numpy would from the batch's axes; or by their labels.

        An integer is always a position, even if the labels are integers.
        """
        size, key = len(self), self._positions(key)
        key = key if isinstance(key, tuple) else (key,)
        status = np.asarray(self._status[key])
        whole = (*key, *[slice(None)] * (self._index.ndim - self._status.ndim))
        picked = Solution(self._index[whole], status, np.asarray(self._pcl[key]), {})
        picked._state_labels, picked._levels = self._state_labels, self._levels
        picked._lowest_price = self._lowest_price
        picked._grid = self._grid
        if self._can_act is not True:
            picked._can_act = np.broadcast_to(self._can_act, self._index.shape)[whole]
        if self._arm_labels and status.ndim == self._status.ndim and len(key) == 1:
            picked._arm_labels = tuple(lookup.as_objects(self._arm_labels)[key[0]].tolist())
        failed = (
            np.flatnonzero(status != Status.INDEXABLE).tolist()
            if self._witnesses or self._reasons
            else []
        )
        if failed:
            if self._status.ndim == 1 and status.ndim == 0:
                numbers = np.array([operator.index(key[0]) % size])
            elif self._status.ndim == 1 and isinstance(key[0], slice):
                numbers = np.arange(*key[0].indices(size), dtype=np.intp)
            else:
                numbers = np.ravel(
                    np.arange(self._status.size, dtype=np.intp).reshape(self._status.shape)[key]
                )
            picked._witnesses = {
                k: self._witnesses[numbers[k]] for k in failed if numbers[k] in self._witnesses
            }
            picked._reasons = {
                k: self._reasons[numbers[k]] for k in failed if numbers[k] in self._reasons
            }
        return picked

    def _positions(self, key: Any) -> Any:
        """The key, with each label of an arm replaced by its position."""
        if isinstance(key, tuple):
            if len(key) > self._status.ndim and lookup.is_among(key, self._rows.numbers):
                return self._rows.numbers[key]
            return (*map(self._positions, key[:1]), *key[1:])
        if isinstance(key, int | slice | EllipsisType | None):
            return key
        given = np.asarray(key)
        if given.dtype.kind in "iub" or not given.size:
            return key
        find = lookup.numbers_of if given.ndim else lookup.number_of
        return find("key", key, self._rows.numbers, "labels of the arms")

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
