"""What the pictures show."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import whittle_rs as wr
from helpers import close, not_indexable

GRID = wr.models.grid_walk(3, discount=0.9)


@pytest.fixture
def ax():
    figure, axes = plt.subplots()
    yield axes
    figure.canvas.draw()
    plt.close("all")


def test_index_by_state_and_as_a_heat_map(ax):
    solution = wr.solve(GRID)
    assert wr.plot.index(solution, ax=ax) is ax
    close(ax.lines[0].get_ydata(), solution.index)
    close(wr.plot.index(GRID, shape=(3, 3)).images[0].get_array(), solution.index.reshape(3, 3))


def test_infinite_indices_are_marked(ax):
    wr.plot.index([1, np.inf, 2, -np.inf], ax=ax)
    assert [list(line.get_xdata()) for line in ax.lines[1:]] == [[1], [3]]


def test_the_frontier(ax):
    traced = wr.frontier(GRID)
    close(wr.plot.frontier(GRID, ax=ax).lines[0].get_xydata().T, [traced.resource, traced.reward])


def test_the_policy_picture_singles_out_the_witness(ax):
    arm = wr.Arm(**not_indexable(), discount=0.99)
    witness, bars = wr.solve(arm).witness, wr.plot.policy(arm, ax=ax).containers[-1]
    assert bars.get_label() == "act, not indexable"

    def covered(price):
        return any(bar.get_bbox().contains(witness.state, price) for bar in bars)

    assert covered(witness.active_price) and not covered(witness.passive_price)
    with pytest.raises(wr.ModelError, match=r"plot.policy"):
        wr.plot.index(wr.solve(arm))
