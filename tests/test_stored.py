"""What each release pickled opens, and means what it meant."""

import pickle

import numpy as np
import pytest
import whittle_rs as wr
from helpers import close
from manual import ROOT

pytest.importorskip("numpy", "1.26.1", reason="an earlier numpy cannot unpickle numpy 2's arrays")
pytestmark = pytest.mark.parametrize("again", [False, True])


def opened(version, again):
    stored = pickle.loads((ROOT / "tests" / "data" / f"version-{version}.pickle").read_bytes())
    return pickle.loads(pickle.dumps(stored)) if again else stored


def test_the_first_release(again):
    stored = opened(1, again)
    for name, (arm, then) in stored["solved"].items():
        now = wr.solve(arm)
        assert np.array_equal(now.status, then.status) and repr(arm) == stored["reprs"][name]
        np.testing.assert_allclose(now.index, then.index, rtol=1e-9, atol=1e-9)
    arm = stored["solved"]["plain"][0]
    assert stored["solved"]["odd"][1].witness.state == stored["error"].solution.witness.state == 1
    close(stored["frontier"].reward, wr.frontier(arm).reward)
    assert np.array_equal(stored["frontier"].policy(0.3), wr.frontier(arm).policy(0.3))
    close(stored["evaluation"].marginal_reward, wr.evaluate(arm, np.arange(4) > 1).marginal_reward)
    close(stored["relaxation"].priority, wr.relaxation(arm, 0.3).priority)
    assert stored["simulation"].mean < 0 < stored["simulation"].stderr
    assert all(wr.solve(arm, family=family).indexable for family in stored["families"])
    with pytest.raises(wr.ModelError, match="with the axes 'action next state'"):
        wr.solve(stored["misnamed"])


@pytest.mark.parametrize("version", [2, 3])
def test_the_later_releases(version, again):
    stored = opened(version, again)
    for name, (arm, then) in stored["solved"].items():
        now = wr.solve(arm)
        close(now.index, then.index)
        assert repr(now) == repr(then) and now.to_frame().shape == then.to_frame().shape, name
        assert list(now.states) == list(then.states) and list(now.labels or ()) == list(
            then.labels or ()
        )
    plain = stored["solved"]["plain"][0]
    close(stored["by step"].index, wr.finite_horizon(plain, 3).index)
    close(stored["gradient"].P0, wr.index_gradient(plain, 1.0).P0)
    assert np.array_equal(stored["frontier"].policy(0.3), wr.frontier(plain).policy(0.3))
    for name, horizon in [("relaxation", None), ("with a horizon", 4)]:
        now = wr.relaxation(plain, 3, copies=10, horizon=horizon)
        close(stored[name].value, now.value, 1e-6)
        assert stored[name].priority.shape == now.priority.shape and stored[name]._repr_html_()
    then, now = stored["simulation"], wr.simulate(plain, 3, copies=10, runs=1000, seed=1)
    assert abs(then.mean - now.mean) < 6 * then.stderr and repr(then) and then._repr_html_()
    assert [str(error) for error in stored["errors"]] == ["late", "moving"]


def test_steps_and_the_tables_of_a_relaxation(again):
    stored = opened(3, again)
    steps, then = stored["steps"], stored["bound of steps"]
    now = wr.relaxation(steps, 3, copies=10)
    close(then.value, now.value, 1e-6)
    close(then.occupancy, now.occupancy, 1e-5)
    close(
        stored["relaxation"].action_values,
        wr.relaxation(stored["solved"]["plain"][0], 3, copies=10).action_values,
    )
    runs = [wr.simulate(steps, 3, copies=10, policy=bound, seed=0).mean for bound in (then, now)]
    assert runs[0] == runs[1]
