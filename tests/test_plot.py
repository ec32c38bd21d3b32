"""What the pictures show."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import whittle_rs as wr
from helpers import close, not_indexable

from zoo.continuous import Channel, Kalman
from zoo.joint import Joint

# Without its labels, so that it is drawn as one line.
_GRID = wr.models.grid_walk(3, discount=0.9)
GRID = wr.Arm(*_GRID.transitions, *_GRID.rewards, discount=0.9)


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


def pixels(ax, points):
    """The colours drawn at these points of the data."""
    ax.figure.canvas.draw()
    image = np.asarray(ax.figure.canvas.buffer_rgba())[::-1, :, :3]
    columns, rows = ax.transData.transform(points).astype(int).T
    return image[rows, columns]


def test_every_violation_of_a_large_arm_shows(ax):
    arm = wr.models.random_arm(2000, bandwidth=1, discount=0.99, seed=0)
    states, _, lows = wr.frontier(arm)._active_ranges()
    stops = np.column_stack([states, lows])[lows > -np.inf]
    colours = pixels(wr.plot.policy(arm, ax=ax), stops)
    assert len(stops) > 10 and np.all(colours[:, 2] < 120)


@pytest.mark.parametrize("finite", [[1, 2], [3, 3]])
def test_a_heat_map_tells_infinite_indices_from_extreme_ones(ax, finite):
    wr.plot.index([-np.inf, *finite, np.inf], shape=(1, 4), ax=ax)
    lowest, low, high, highest = pixels(ax, [(k, 0) for k in range(4)]).astype(int)
    assert min(np.abs(lowest - low).max(), np.abs(highest - high).max()) > 100


def test_each_plot_takes_what_it_can_and_says_what_it_needs(ax):
    solution, traced = wr.solve(GRID), wr.frontier(GRID)
    close(wr.plot.index(traced, ax=ax).lines[0].get_ydata(), solution.index)
    tops = [
        [bar.get_bbox().y1 for bar in wr.plot.policy(x).containers[-1]] for x in (solution, GRID)
    ]
    close(*tops)
    odd = wr.Arm(**not_indexable(), discount=0.99)
    for call, message in [
        (lambda: wr.plot.frontier(solution), "Solution; this needs the arm"),
        (lambda: wr.plot.policy(wr.solve(odd)), "Solution; this needs the arm"),
        (lambda: wr.plot.policy([1, 2]), "list; this needs the arm"),
        (lambda: wr.plot.policy(wr.models.random_arm(2, batch=2)), "source is a batch"),
    ]:
        with pytest.raises(wr.ModelError, match=message):
            call()


def test_curves_overlay_with_their_own_style(ax):
    wr.plot.index(GRID, ax=ax, label="grid", color="red")
    wr.plot.frontier(GRID, ax=ax, label="frontier", linestyle=":")
    first, second = ax.lines
    assert (first.get_label(), first.get_color(), second.get_linestyle()) == ("grid", "red", ":")


def test_pairs_of_labels(ax):
    states = [(k, word) for k in (1, 2, 4) for word in ("low", "high")]
    gain = {state: state[0] * len(state[1]) for state in states}
    arm = wr.Arm.from_function(
        states, lambda s, a: {s: 1}, reward=lambda s, a: a * gain[s], discount=0.9
    )
    lines = {line.get_label(): line for line in wr.plot.index(arm, ax=ax).lines}
    close(lines["state[1] = high"].get_xydata(), [[1, 4], [2, 8], [4, 16]])
    close(
        np.sort(wr.plot.index(arm, pairs="heatmap").images[0].get_array(), None),
        sorted(gain.values()),
    )


def test_comparison_with_the_bound(ax):
    steady = wr.Arm([[1]], [[1]], 1, 3, discount=0.5)
    wr.plot.comparison(steady, 0.5, copies=[2, 10], policies=["random"], runs=2, ax=ax)
    close(ax.lines[0].get_xydata(), [[2, 4], [10, 4]], 1e-5)
    assert np.array(ax.lines[1].get_ydata(), float) == pytest.approx(4, rel=1e-5)


def lines_by_label(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


def test_the_optimum_is_drawn_only_where_it_is_cheap(ax):
    arm = wr.models.machine_repair(3, discount=1)
    options = {"policies": ["whittle"], "horizon": 200, "burn_in": 50, "runs": 2}
    wr.plot.comparison(arm, 0.25, copies=[4, 40_000], ax=ax, **options)
    close(lines_by_label(ax)["optimum"], [[4, Joint([arm] * 4, 1).endless() / 4]], 1e-7)
    assert ax.get_ylabel() == "cost per arm" and ax.yaxis_inverted()
    assert ax.yaxis.get_major_formatter()(-1.5) == "1.5" and "lower bound" in lines_by_label(ax)


def test_the_gap_is_a_share_of_the_bound_on_logarithmic_axes(ax):
    """Each arm pays in one of its two states, which are equally likely whatever is done."""
    coin = wr.Arm(*[np.full((2, 2), 0.5)] * 2, 0, [0, 1], discount=1)
    options = {"policies": ["random"], "horizon": 500, "seed": 0}
    wr.plot.comparison(coin, 0.5, copies=[2, 4], gap=True, ax=ax, **options)
    close(lines_by_label(ax)["optimum"], [[2, 1 / 4], [4, 3 / 16]], 1e-7)
    assert np.array(ax.lines[0].get_ydata(), float) == pytest.approx(0.5, abs=0.01)
    assert ax.get_xscale() == ax.get_yscale() == "log"
    with pytest.raises(wr.ModelError, match="the bound is 0"):
        wr.plot.comparison(coin, 0, gap=True, **options)


@pytest.mark.parametrize("options", [{}, {"horizon": 80}, {"horizon": 80, "policies": ["replan"]}])
def test_under_a_discount_the_bound_is_the_one_by_step(ax, options):
    """Acting pays only at first, so the endless bound spends all its budget then."""
    arm = wr.Arm([[0, 1], [0, 1]], [[0, 1], [0, 1]], 0, [1, 0], discount=0.9)
    options = {"policies": ["whittle"], "copies": [10], "initial": 0, "runs": 2} | options
    wr.plot.comparison(arm, 0.1, ax=ax, **options)
    close(wr.relaxation(arm, 0.1, initial=0).value, 1)
    close([line.get_ydata()[0] for line in ax.lines[:2]], [0.1, 0.1], 1e-6)


@pytest.mark.parametrize("forbidden", [{"can_act": [False, True]}, {"can_rest": [False, True]}])
def test_a_budget_that_the_first_step_cannot_meet_is_still_drawn(ax, forbidden):
    arm = wr.Arm([[0, 1], [0, 1]], [[0, 1], [0, 1]], 0, 1, discount=0.9, **forbidden)
    with pytest.warns(UserWarning, match="at step 0 of a run"):
        wr.plot.comparison(arm, 0.5, copies=[4], policies=["random"], initial=0, runs=2, ax=ax)
    close(ax.lines[0].get_ydata(), [4.5 if "can_act" in forbidden else 5], 1e-5)


def test_a_model_of_pairs_gets_named_lines_that_differ_even_where_they_tie(ax):
    wr.plot.index(wr.models.belief_chain(0.5, 0.5, 20, discount=0.9), ax=ax)
    assert [text.get_text() for text in ax.get_legend().texts] == ["state[0] = 0", "state[0] = 1"]
    first, second = ax.lines
    close(first.get_ydata(), second.get_ydata())
    assert first.get_linestyle() != second.get_linestyle()
    assert first.get_marker() != second.get_marker()


def test_the_legend_of_a_policy_is_clear_of_the_title(ax):
    wr.plot.policy(wr.Arm(**not_indexable(), discount=0.99), ax=ax).set_title("A title " * 6)
    ax.figure.canvas.draw()
    assert not ax.get_legend().get_window_extent().overlaps(ax.title.get_window_extent())


def test_a_grid_is_drawn_at_its_coordinates():
    kalman = Kalman().arm(50)
    (line,) = wr.plot.index(wr.solve(kalman)).lines
    assert line.get_xdata().tolist() == list(kalman.states)
    assert wr.plot.policy(kalman).get_xlim() == (0, Kalman().most)
    ax = wr.plot.index(wr.frontier(Channel().arm(11)))
    np.testing.assert_allclose(ax.lines[0].get_xdata(), np.linspace(0, 1, 11))
    assert "belief" in ax.get_xlabel()
    for shares, cut in (((0.2, 0.8), ()), ((0.2, 0.7, 0.1), (6,))):
        solution = wr.solve(Kalman().in_parts(12, shares))
        ax = wr.plot.index(solution)
        expected = solution.index.reshape([12] * len(shares))[(..., *cut)].T
        assert np.array_equal(ax.collections[0].get_array().reshape(12, 12), expected)
        assert 1 < ax.get_ylim()[1] / (shares[1] * Kalman().most) < 1.1


def test_three_hidden_states_fill_a_triangle():
    def arm(k):
        return wr.Arm.hidden(
            np.eye(k), np.eye(k), 0, range(k), observe1=None, discount=0.9, points=7
        )

    cells = wr.plot.index(arm(3)).collections[0]
    corners = np.array([path.vertices[:3] for path in cells.get_paths()])
    areas = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 2
    np.testing.assert_allclose(areas, [3**0.5 / 4 / 36] * 36)
    assert len(np.unique(corners.mean(axis=1).round(9), axis=0)) == 36
    with pytest.raises(wr.ModelError, match="4 hidden states"):
        wr.plot.index(arm(4))


def test_states_without_an_index_show_their_range():
    arm = wr.Arm(**not_indexable(), discount=0.99)
    low, high = wr.frontier(arm).index_range
    for source in (arm, wr.frontier(arm)):
        ax = wr.plot.index(source)
        np.testing.assert_allclose(ax.collections[0].get_segments(), [[[1, low[1]], [1, high[1]]]])
        np.testing.assert_allclose(ax.lines[0].get_ydata(), high)
    assert wr.plot.index(arm, shape=(3, 1)).lines[0].get_xydata().tolist() == [[0, 1]]


def test_labels_with_dollars_stay_text():
    names = ["cost_$0_$50", "$\\frac$"]
    for states in (names, [(x, y) for x in names for y in names]):
        arm = wr.models.random_arm(len(states), seed=0).replace(states=states)
        for ax in (
            wr.plot.index(arm),
            wr.plot.policy(arm),
            wr.plot.index(wr.finite_horizon(arm, 2)),
        ):
            ax.figure.canvas.draw()
            texts = [*ax.get_xticklabels(), *(ax.get_legend().texts if ax.get_legend() else ())]
            assert any(r"cost_\$0_\$50" in text.get_text() for text in texts)
