"""From the cells that arms are in to their actions, by solving the relaxation from there."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .._bridge.records import Offers
from .._input.numbers import Floats
from .cells import Cells
from .endless import Endless
from .population import Population
from .steps.bound import first_step
from .steps.problem import Problem


class Planner:
    """Plans to the last of `budgets` if the programme `ends`, and otherwise for ever.

    `finals` are the terminal rewards by member. A budget that cannot be met is met as nearly as
    it can be.
    """

    def __init__(
        self,
        population: Population,
        finals: Sequence[Floats],
        budgets: Floats,
        ends: bool,
        at_most: bool,
        threads: int | None,
    ) -> None:
        self.cells = cells = Cells(population, finals)
        self._endless = float(budgets[0]), at_most, threads
        self._problem = (
            Problem(cells, finals, budgets, at_most, threads).lenient() if ends else None
        )

    def offers(self, step: int, occupied: NDArray[np.intp], resources: Floats) -> Offers:
        """`occupied` has each arm's cell, and `resources` are those of the cells at this step."""
        cells = self.cells
        counts = np.bincount(occupied, minlength=cells.size).astype(np.float64)
        if self._problem is None:
            solved = Endless(cells, counts, *self._endless, lenient=True)
            return Offers(resources, cells.rows(solved.losses, -np.inf), solved.price)
        price, worths, plan = first_step(self._problem, step, counts)
        return Offers(resources, worths, price, plan)
