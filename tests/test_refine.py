"""The index of a model that is not finite, its estimated error, and ranges in place of an index."""

import numpy as np
import pytest
import whittle_rs as wr
from helpers import advantage, close, not_indexable
from whittle_rs import models

from zoo.continuous import Channel, Kalman, cases, errors_over_estimates

pytestmark = pytest.mark.filterwarnings("error::whittle_rs.WhittleWarning")


def test_the_true_error_is_rarely_over_three_times_the_estimate():
    ratios = [errors_over_estimates(case) for seed in range(1000, 1016) for case in cases(seed)]
    assert np.size(ratios) >= 200 and np.mean(np.less_equal(ratios, 3)) >= 0.95
    # An estimate that was always far too high would pass that too.
    assert np.quantile(ratios, 0.75) > 0.1


def test_a_kalman_filter_to_four_digits():
    kalman, at = Kalman(), np.array([0.7, 2.2, 3.1, 4.9])
    found = wr.refine(kalman.arm, at, size=50, max_size=10**5)
    assert found.converged and np.all(found.error <= 1e-4 * found.index)
    assert np.all(np.abs(found.index - kalman.index(at)) <= 3 * found.error)
    assert found.sizes == [50 * 2**k for k in range(len(found.history))]
    close(found.history[1], wr.solve(kalman.arm(100)).index_at(at))
    assert "error" in found._repr_html_()


def test_one_point_one_belief_and_one_label_give_numbers():
    sizes = {"size": 100, "max_size": 10**4}
    assert abs(wr.refine(Kalman().arm, 2.0, **sizes).index - Kalman().index(2.0)) < 1e-4
    assert abs(wr.refine(Channel().arm, (0.4, 0.6), **sizes).index - Channel().index(0.6)) < 1e-4
    found = wr.refine(
        lambda n: models.beta_bernoulli(n, discount=0.9), (0, 0), size=20, max_size=160
    )
    assert isinstance(found.error, float) and abs(found.index - 0.70289) < 1e-4


def test_sizes_that_agree_before_the_cost_begins_are_not_believed():
    def make(n):
        spike = {"cost": lambda x, _: np.maximum(1 - 600 * np.abs(x - 0.503), 0), "discount": 0.9}
        return wr.Arm.on_grid(np.linspace(0, 1, n + 1), lambda x, a: [(0 if a else x, 1)], **spike)

    found = wr.refine(make, 0.503, size=4, max_size=10**5, rtol=1e-2)
    assert not found.history[:5].any() and abs(found.index - 9) < 0.1


def test_an_index_that_has_not_settled_comes_with_a_warning_and_its_error():
    with pytest.warns(wr.WhittleWarning, match=r"not settled .* \[8, 16\].*max_size"):
        found = wr.refine(Kalman().arm, [2.0, 4.0], size=8, max_size=31)
    assert not found.converged
    close(found.error, np.abs(found.history[1] - found.history[0]))


def test_a_range_has_the_prices_at_which_acting_begins_and_last_begins():
    parts = not_indexable()
    low, high = wr.frontier(wr.Arm(**parts, discount=0.99)).index_range
    prices = np.linspace(-1, 1.5, 501) + 1e-4
    pays = np.array([advantage(**parts, discount=0.99, price=x) > 0 for x in prices])
    close(high, [prices[x].max() for x in pays.T], 5e-3)
    close(low, [prices[~x].min() for x in pays.T], 5e-3)
    assert (low < high).tolist() == [False, True, False]
    with pytest.raises(wr.NotIndexableError, match="index_range"):
        wr.whittle_index(**parts, discount=0.99)


def test_the_range_of_an_indexable_arm_is_its_index_infinite_or_not():
    random = models.random_arm(6, seed=0)
    masks = {"can_act": np.arange(6) != 1, "can_rest": np.arange(6) != 4}
    for arm in (
        wr.Arm(*random.transitions, *random.rewards, discount=0.9, **masks),
        models.deadline_scheduling(5, 4, discount=0.9),
        models.age_of_information(30, discount=1),
    ):
        low, high = wr.frontier(arm).index_range
        assert np.array_equal(low, high)
        close(low, wr.solve(arm).index, 1e-7)


@pytest.mark.parametrize("form", ["one", "batch", "three actions"])
def test_sizes_without_an_index_count_with_their_ranges(form):
    P0, P1, r0, r1 = not_indexable().values()
    arm = {
        "one": wr.Arm(P0, P1, r0, r1, discount=0.99),
        "batch": wr.Arm(P0, P1, r0, r1, discount=[0.5, 0.99]),
        "three actions": wr.MultiActionArm(
            [P0, P0, P1], [r0, r0 - 9, r1], [0, 0.5, 1], discount=0.99
        ),
    }[form]
    low, high = wr.frontier(wr.Arm(P0, P1, r0, r1, discount=0.99)).index_range
    with pytest.warns(wr.WhittleWarning, match=r"not indexable at the sizes \[1, 2\].* is 1.1"):
        found = wr.refine(lambda _: arm, range(3), size=1, max_size=2)
    close(found.index.reshape(-1, 3)[-1], (low + high) / 2)
    close(found.error.reshape(-1, 3)[-1], high - low)
    assert not found.converged
    with pytest.raises(wr.NotIndexableError):
        wr.untruncated_index(lambda _: arm, range(3), size=1, max_size=2)


def queue(size, arrival, service, holding, rate):
    def moves(jobs, serves):
        return [(jobs + 1, arrival * (jobs < size)), (jobs - 1, service * serves * (jobs > 0))]

    return wr.Arm.from_function(range(size + 1), moves, cost=lambda x, _: holding * x, rate=rate)


@pytest.mark.parametrize("jobs", [(0.1, 1, 3), (0.5, 2, 1)])
def test_in_the_long_run_the_advice_gives_the_c_mu_rule(jobs):
    sizes, advice = {"size": 20, "max_size": 160}, "limit of the rate times the discounted"
    with pytest.raises(wr.TruncationError, match=advice):
        wr.untruncated_index(lambda n: queue(n, *jobs, 0), [1], **sizes)
    with pytest.warns(wr.WhittleWarning, match=advice):
        wr.refine(lambda n: queue(n, *jobs, 0), [1], **sizes)
    index = wr.untruncated_index(lambda n: queue(n, *jobs, 0.01), [1, 5], size=500, max_size=10**4)
    close(0.01 * index, [jobs[1] * jobs[2]] * 2, 1e-6)


def test_bad_input_and_the_time_limit():
    with pytest.raises(wr.ModelError, match="make_arm is 3"):
        wr.refine(3, [0], size=4, max_size=8)
    with pytest.raises(wr.ModelError, match=r"make_arm\(4\): at\[1\] is 9"):
        wr.refine(lambda n: models.machine_repair(n, discount=0.9), [0, 9], size=4, max_size=8)
    with pytest.raises(wr.TimeLimitError):
        wr.refine(Kalman().arm, 2.0, size=100, max_size=10**7, rtol=0, timeout=0.2)
