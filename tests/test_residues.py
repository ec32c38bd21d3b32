"""What rounding leaves of a chance of 0 is 0, and a mask may be of 0 and 1."""

import numpy as np
import pytest
import scipy.sparse as sp
import whittle_rs as wr
from helpers import close, random_parts

pytestmark = pytest.mark.filterwarnings("error")
RESIDUE = 1 - 0.9 - 0.1


def matrices(residue):
    """Only the residue leads to the last state, which pays a fortune for ever."""
    P0 = np.array([[0.9, 0.1, residue], [0.1, 0.9, 0], [0, 0, 1]])
    return P0, np.array([[0.5, 0.5, 0], [0.9, 0.1, residue], [0, 0, 1]])


R = np.array([0, 1, 1e12])
ARMS = {
    "dense": lambda P: wr.Arm(*P, R, R, discount=0.9),
    "average": lambda P: wr.Arm(*P, R, R, discount=1),
    "sparse": lambda P: wr.Arm(*map(sp.csr_array, P), R, R, discount=0.9),
    "a batch": lambda P: wr.Arm(np.tile(P[0], (20, 1, 1)), P[1], R, R, discount=0.9),
    "with gaps": lambda P: wr.Arm(*np.tile(P, (9, 1, 1, 1)).swapaxes(0, 1), R, R, discount=0.9),
    "rested": lambda P: wr.Arm.rested(P[0], R, discount=0.9),
    "three actions": lambda P: wr.MultiActionArm([*P, P[0]], [R] * 3, [0, 1, 2], discount=0.9),
    "continuous": lambda P: wr.Arm.continuous(*(np.array(P) - np.eye(3)), R, R, rate=0.1),
}
CALLS = {
    "solve": lambda arm: wr.solve(arm).index,
    "with statuses": lambda arm: wr.solve(arm, errors="status").index,
    "relaxation": lambda arm: wr.relaxation(arm, 0.3, initial=0).value,
    "simulate": lambda arm: wr.simulate(arm, 9, horizon=99, at_most=True, initial=0, seed=0).mean,
    "finite_horizon": lambda arm: arm.rate or wr.finite_horizon(arm, 3).index,
    "by step": lambda arm: arm.rate or wr.relaxation(arm, 0.3, horizon=3, initial=0).value,
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
@pytest.mark.parametrize("make", ARMS.values(), ids=ARMS)
def test_a_residue_gives_what_0_gives_and_stays_in_the_callers_array(make, call):
    given = matrices(RESIDUE)
    close(call(make(given)), call(make(matrices(0.0))))
    assert given[0][0, 2] == RESIDUE < 0


@pytest.mark.parametrize("make", ARMS.values(), ids=ARMS)
def test_a_chance_that_is_really_negative_is_still_named(make):
    with pytest.raises(wr.ModelError, match=r"0, 2\] is -1e-13"):
        wr.solve(make(matrices(-1e-13)))


def test_a_residue_is_judged_in_the_type_that_it_was_given_in():
    P0, P1 = (np.float32(x) for x in matrices(-3e-8))
    close(
        wr.whittle_index(P0, P1, R, R, discount=0.9)[:2],
        wr.solve(ARMS["dense"](matrices(0))).index[:2],
        1e-6,
    )
    stacked = np.stack([matrices(x)[0] for x in (RESIDUE, -3e-8, 0)])
    solved = wr.solve(wr.Arm(stacked, P1, R, R, discount=0.9), errors="status")
    assert solved.status.tolist() == [0, wr.Status.INVALID, 0]


def test_other_chances_may_be_residues_too():
    arm = wr.models.machine_repair(3, discount=0.9)
    values = [wr.relaxation(arm, 0.3, initial=[0.9, 0.1, x]).value for x in (RESIDUE, 0)]
    assert values[0] == values[1]
    still = wr.models.machine_repair(2, discount=0.9, wear=RESIDUE)
    assert np.array_equal(still.transitions[0], np.eye(2))
    close(wr.solve(wr.models.job([1, 2, 3], [0.9, 0.1, RESIDUE])).index[:2], [1 / 1.1, 1], 1e-7)


@pytest.mark.parametrize("dtype", [np.uint8, np.int64, np.float64, list])
def test_a_mask_may_be_of_0_and_1(dtype):
    def given(mask):
        return [int(x) for x in mask] if dtype is list else np.array(mask, dtype)

    arrays, can_act, can_rest = random_parts(3), [False, True, True], [True, True, False]
    truths = wr.Arm(**arrays, discount=0.9, can_act=can_act, can_rest=can_rest)
    arm = wr.Arm(**arrays, discount=0.9, can_act=given(can_act), can_rest=given(can_rest))
    close(wr.solve(arm).index, [-np.inf, wr.solve(truths).index[1], np.inf])
    close(wr.evaluate(arm, given(can_act)).reward, wr.evaluate(truths, can_act).reward)
    many = wr.MultiActionArm(
        arm.transitions,
        arm.rewards,
        [0, 1],
        discount=0.9,
        allowed=[given(can_rest), given(can_act)],
    )
    close(wr.solve(many).index[0], wr.solve(truths).index)
    with pytest.raises(wr.ModelError, match=r"can_act\[2\] is 2"):
        wr.Arm(**arrays, discount=0.9, can_act=[0, 1, 2])
