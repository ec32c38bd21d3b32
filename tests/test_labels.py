"""Labels that disagree are an error in every argument, never a match by position."""

import numpy as np
import pandas as pd
import pytest
import whittle_rs as wr
import xarray as xr
from helpers import close, random_parts
from whittle_rs import holding, models

STATES, ARMS = ["new", "worn", "dead"], ["a", "b", "c", "d"]
ARRAYS, BATCH = random_parts(3), random_parts(3, batch=4)


def calls(states, arms):
    """By name: a call, and an argument of it that is in the right order."""
    frames = [pd.DataFrame(ARRAYS[key], states, states) for key in ("P0", "P1")]
    by_state = pd.Series([0.2, 0.3, 0.5], states)
    by_arm, table = pd.Series([0, 1, 2, 0], arms), pd.DataFrame(BATCH["r1"], arms, states)
    arm, batch = wr.Arm(*frames, 0, by_state, discount=0.9), wr.Arm(*frames, 0, table, discount=0.9)
    coords = {"arm": table.index.to_numpy(), "state": table.columns.to_numpy()}
    cube = xr.DataArray(BATCH["P0"], coords | {"next": coords["state"]}, ("arm", "state", "next"))
    options, law = {"horizon": 3, "seed": 0}, holding.Exponential
    return {
        "select": (lambda x: wr.select(table, x, 1), by_arm),
        "select's index": (lambda x: wr.select(x, by_arm, 1), table),
        "evaluate": (lambda x: wr.evaluate(arm, x), by_state > 0.25),
        "frontier": (lambda x: wr.frontier(arm, x), by_state),
        "initial states": (lambda x: wr.relaxation(batch, 1, initial=x), by_arm),
        "initial of a list": (lambda x: wr.relaxation([arm], 1, initial=[x]), by_state),
        "simulate": (lambda x: wr.simulate(batch, 1, initial=x, **options), by_state),
        "policy": (lambda x: wr.simulate(batch, 1, policy=x, **options), table),
        "distributed": (
            lambda x: wr.distributed.whittle_index(*frames, 0, x, discount=1),
            by_state,
        ),
        "nested frames": (
            lambda x: wr.Arm([[frames[0], x]], frames[1], 0, 1, discount=1),
            frames[0],
        ),
        "frames by axes": (
            lambda x: wr.Arm.from_axes(
                [frames, [x, x]], "arm action state next", by_state, "state", discount=1
            ),
            frames[0],
        ),
        "xarray's arms": (
            lambda x: wr.Arm(cube, cube, 0, x, discount=1),
            xr.DataArray(BATCH["r1"], coords),
        ),
        "xarray's states": (lambda x: wr.Arm(cube, cube, 0, x, discount=1), by_state),
        "discounts": (lambda x: wr.Arm(cube, cube, 0, 1, discount=x), by_arm / 2),
        "holding": (
            lambda x: wr.Arm.semi_markov(*frames, 0, 1, holding0=law(x), holding1=law(1), rate=1),
            by_state,
        ),
        "a model": (lambda x: models.belief_chain(by_arm / 4, x, 2, discount=1), by_arm / 2),
    }


@pytest.mark.parametrize("labels", [(STATES, ARMS), (None, None)], ids=["named", "numbered"])
@pytest.mark.parametrize("name", calls(None, None))
def test_an_argument_in_another_order_is_an_error(name, labels):
    call, argument = calls(*labels)[name]
    call(argument)
    with pytest.raises(wr.ModelError, match="labels disagree in order"):
        call(argument[::-1])


def test_shuffled_numbers_disagree_with_what_has_no_labels():
    arm, shuffled = wr.Arm(**ARRAYS, discount=0.9), pd.Series([0, 1, 2], [2, 0, 1])
    for call in (
        lambda: wr.select(np.eye(3), shuffled, 1),
        lambda: wr.select(list(np.eye(3)), shuffled, 1),
        lambda: wr.select(shuffled, [0, 1], 1),
        lambda: wr.frontier(arm, shuffled / 3),
        lambda: wr.relaxation([arm] * 3, 1, initial=shuffled),
        lambda: models.machine_repair(3, cost=shuffled, discount=1),
        lambda: wr.plot.index(shuffled),
    ):
        with pytest.raises(wr.ModelError, match=r"labels disagree in order.*numbering"):
            call()


def test_labels_that_say_nothing_of_the_order_are_taken_by_position():
    assert wr.select(np.eye(3), pd.Series([1, 1, 1], ["x", "y", "z"]), 1).tolist() == [1]
    assert wr.select([1, 2], pd.Series([0, 1, 0], [2, 0, 1]), 1).tolist() == [1]
    arm = wr.Arm(**ARRAYS, discount=0.9)
    close(wr.frontier(arm, pd.Series([0, 0, 1.0], STATES)).reward, wr.frontier(arm, 2).reward)


def test_xarray_dimensions_in_another_order_are_an_error():
    cube = xr.DataArray(random_parts(3, batch=3)["P0"], dims=("arm", "state", "next"))
    with pytest.raises(wr.ModelError, match=r"dimension 'arm' .* transpose"):
        wr.Arm(cube, cube, 0, xr.DataArray(np.eye(3), dims=("state", "arm")), discount=1)
    with pytest.raises(wr.ModelError, match=r"dimensions .* transpose"):
        wr.Arm(cube, cube.transpose("arm", "next", "state"), 0, 1, discount=1)
