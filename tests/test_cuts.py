"""Models whose states go on for ever: a cut gives the model's own index, or a warning."""

import re
import warnings

import numpy as np
import pytest
import whittle_rs as wr
from helpers import close
from whittle_rs import models

pytestmark = pytest.mark.filterwarnings("error")


def made(model, *arguments, **options):
    """The arm, and the size that its warning asks for, or None if there is no warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", wr.WhittleWarning)
        arm = model(*arguments, **options)
    asked = [int(re.search(r"Give \w+=(\d+)", str(x.message))[1]) for x in caught]
    return arm, asked[0] if asked else None


def channel_index(p01, p11, count):
    """Liu and Zhao's average index of a channel that was last seen bad 1, 2, … steps ago."""
    wait = np.arange(1, count + 2)
    belief = p01 * (1 - (p11 - p01) ** wait) / (1 - p11 + p01)
    fall = -np.diff(belief)
    return (fall * wait[1:] + belief[1:]) / (1 - p11 + fall * wait[:-1] + belief[1:])


def test_a_channel_has_its_closed_form_or_a_warning_whose_length_gives_that():
    random, warned = np.random.default_rng(0), 0
    for p01, p11 in [(0.01, 0.99), *np.sort(random.beta(0.6, 0.6, (60, 2)).clip(0.01, 0.99))]:
        arm, length = made(models.belief_chain, p01, p11, discount=1)
        if length:
            arm, warned = models.belief_chain(p01, p11, length, discount=1, sparse=True), warned + 1
        close(wr.solve(arm).index[:15], channel_index(p01, p11, 15), 1e-4)
    assert 5 < warned < 30


def test_an_automatic_length_serves_the_slowest_of_a_batch():
    p01, p11 = [0.01, 0.3], [0.99, 0.6]
    arms = models.belief_chain(p01, p11, "auto", discount=1, sparse=True)
    close(
        wr.solve(arms).index[:, :9],
        [channel_index(*x, 9) for x in zip(p01, p11, strict=True)],
        1e-7,
    )
    # Seeing the channel at every step, at no cost, could not earn more than the long-run belief.
    slow = models.belief_chain(0.01, 0.99, "auto", discount=1, sparse=True)
    assert wr.relaxation(slow, 0.02).value <= 0.02 * 0.99


@pytest.mark.parametrize("collapsing", [False, True])
@pytest.mark.parametrize(("p01", "p11"), [(0.001, 0.999), (0.97, 0.02), (1, 0), (0, 1)])
def test_a_discount_shortens_the_automatic_length(p01, p11, collapsing):
    options = {"discount": 0.9, "collapsing": collapsing, "sparse": True}
    arm = models.belief_chain(p01, p11, "auto", **options)
    length = arm.n_states // 2
    longer = wr.solve(models.belief_chain(p01, p11, 3 * length, **options)).index.reshape(2, -1)
    assert length < 400
    close(wr.solve(arm).index.reshape(2, -1)[:, : length // 2], longer[:, : length // 2], 1e-7)


def test_a_chain_that_never_settles_has_no_automatic_length():
    with pytest.raises(wr.ModelError, match="no length is enough"):
        models.belief_chain(1, 0, "auto", discount=1)
    with pytest.raises(wr.ModelError, match="length is 'long'"):
        models.belief_chain(0.2, 0.8, "long", discount=1)


@pytest.mark.parametrize(("discount", "published"), [(0.9, 0.7029), (0.95, 0.7614), (0.99, 0.8699)])
def test_the_default_depth_gives_the_published_gittins_index_or_a_warning(discount, published):
    arm, depth = made(models.beta_bernoulli, discount=discount)
    assert (depth is None) == (discount == 0.9)
    arm = models.beta_bernoulli(depth, discount=discount, sparse=True) if depth else arm
    assert abs(wr.solve(arm).index[0] - published) < 1.5e-4


def test_no_depth_is_enough_without_a_discount():
    with pytest.warns(wr.WhittleWarning, match="No depth is enough"):
        models.beta_bernoulli(discount=1)


@pytest.mark.parametrize("success", [0.05, 0.5, 0.9, 1])
def test_the_default_ages_give_the_closed_form_or_a_warning(success):
    arm, n = made(models.age_of_information, success=success, discount=1)
    assert (n is None) == (success >= 0.9)
    arm, age = (
        models.age_of_information(n, success=success, discount=1) if n else arm,
        np.arange(1, 6),
    )
    close(wr.solve(arm).index[:5], success * age * (age + (2 - success) / success) / 2, 1e-4)


def late_cost(late, success=0.02):
    def arm(n):
        cost = 1.0 * (np.arange(1, n + 1) > late)
        return models.age_of_information(n, success=success, discount=1, cost=cost, sparse=True)

    return arm


@pytest.mark.parametrize(("late", "max_size"), [(20, 1024), (200, 10**9), (500, 2048)])
def test_a_cost_that_begins_beyond_the_first_sizes_is_found(late, max_size):
    age = np.array([1, 4, 8])
    found = wr.untruncated_index(late_cost(late), age - 1, size=8, max_size=max_size)
    np.testing.assert_allclose(found, 0.02 * age * 0.98 ** (late - age), 1e-6)


def test_a_cost_that_only_the_largest_size_sees_is_not_trusted():
    with pytest.raises(wr.TruncationError, match=r"\[8, 16, 32, 64, 100\]"):
        wr.untruncated_index(late_cost(70), [0], size=8, max_size=100)


def test_an_agreement_stands_with_a_warning_if_larger_sizes_fail():
    def overflowing(n):
        cost = np.where(np.arange(n) < 40, np.arange(1.0, n + 1), np.inf)
        return models.age_of_information(n, discount=1, cost=cost)

    with pytest.warns(wr.WhittleWarning, match=r"16 and 32 agree.*make_arm\(64\) failed"):
        close(wr.untruncated_index(overflowing, [0, 1], size=8, max_size=999), [1, 3], 1e-7)


def test_sizes_that_are_being_compared_get_no_warning():
    def channel(length):
        return models.belief_chain(0.05, 0.95, length, discount=1)

    found = wr.untruncated_index(channel, [(0, 0), (0, 1)], size=4, max_size=256)
    close(found, channel_index(0.05, 0.95, 2), 1e-6)
    with pytest.warns(wr.WhittleWarning, match="length=4"):
        channel(4)
