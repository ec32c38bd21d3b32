"""The types of the arguments that many calls share."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Protocol, SupportsIndex, TypeAlias

import numpy as np
from numpy.typing import ArrayLike


class SparseMatrix(Protocol):
    """A matrix or an array of `scipy.sparse`, which need not be installed."""

    def toarray(self) -> Any: ...


# Whatever numpy reads, a column of Arrow or Polars, a sparse matrix, or a list of any of those.
MatrixLike: TypeAlias = ArrayLike | SparseMatrix | Sequence[object]
# One name for each state or arm, in order: a list, an array, or a column of any data frame.
LabelsLike: TypeAlias = Iterable[Hashable]
# The state, the group or the region of each arm: in order, or as a mapping from the arm's label.
ByArm: TypeAlias = ArrayLike | Iterable[object]
# One value that serves every member of a population, or a list with a value for each.
ByMember: TypeAlias = ArrayLike | Sequence[object]
# Where arms start: a state, a distribution, a mapping from states to chances, or a list of those.
Initial: TypeAlias = ArrayLike | Hashable | Iterable[object]
# A budget for each region, by the region's label.
Budgets: TypeAlias = Mapping[Any, object]
Seed: TypeAlias = SupportsIndex | np.random.Generator | None
