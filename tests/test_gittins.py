"""The Bayesian bandits, against published tables, the core, and plain recursions."""

from functools import cache

import numpy as np
import pytest
import whittle_rs as wr
from scipy import optimize, stats
from whittle_rs import gittins, models

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("discount", "coin", "bell"), [(0.9, 0.7029, 0.23609), (0.99, 0.8699, 0.15758)]
)
def test_the_published_indices(discount, coin, bell):
    assert round(gittins.bernoulli(1, 1, discount=discount, atol=1e-7), 4) == coin
    assert round(gittins.normal(1, discount=discount, atol=1e-7) * (1 - discount) ** 0.5, 5) == bell


def bernoulli_by_bisection(a, b, discount, pulls):
    def advantage(price):
        value = np.zeros(pulls + 1)
        for done in reversed(range(pulls)):
            mean = (a + np.arange(done + 1)) / (a + b + done)
            kept = np.maximum(value, 0)
            value = mean - price + discount * (mean * kept[1:] + (1 - mean) * kept[:-1])
        return value[0]

    return optimize.brentq(advantage, 0, 1, xtol=1e-13)


@pytest.mark.parametrize("atol", [1e-3, 1e-5, 1e-8])
def test_random_beta_beliefs_are_within_the_tolerance(atol):
    random = np.random.default_rng(0)
    for _ in range(12):
        a, b = 10 ** random.uniform(-2, 3, (2, 1)) + random.integers(4, size=(2, 3))
        discount = random.choice([0.0, 0.3, 0.8, 0.93])
        expected = [bernoulli_by_bisection(*x, discount, 300) for x in zip(a, b, strict=True)]
        assert (
            np.abs(gittins.bernoulli(a, b, discount=discount, atol=atol) - expected).max() <= atol
        )


@pytest.mark.parametrize("discount", [0.9, 1])
def test_beta_beliefs_with_pulls_remaining(discount):
    a, b, remaining = np.array([0.5, 1, 7])[:, None, None], np.array([[1], [2.25]]), [1, 2, 9, 150]
    expected = np.vectorize(bernoulli_by_bisection)(a, b, discount, remaining)
    found = gittins.bernoulli(a, b, discount=discount, remaining=remaining, atol=1e-7)
    assert found.shape == (3, 2, 4) and np.abs(found - expected).max() <= 1e-7


def test_a_whole_table_agrees_with_the_core_on_a_deep_truncation():
    arm = models.beta_bernoulli(130, discount=0.9, sparse=True)
    pulls, successes = np.array(arm.states).T
    early = pulls <= 40
    a, b = 1 + successes[early], 1 + (pulls - successes)[early]
    assert np.abs(gittins.bernoulli(a, b, discount=0.9) - wr.solve(arm).index[early]).max() <= 1e-5


@cache
def normal_by_convolution(n, discount, pulls):
    """On a fine grid of leads over the price. Its error is of the order of the spacing squared."""
    spacing = 4e-4 / n**0.5
    leads = spacing * np.arange(-20_000, 20_001)
    value = leads
    for count in n + np.arange(pulls - 1)[::-1]:
        step = (count * (count + 1)) ** -0.5
        reach = int(8 * step / spacing)
        weights = stats.norm.pdf(np.arange(-reach, reach + 1) * spacing / step)
        kept = np.pad(np.maximum(value, 0), reach, "reflect", reflect_type="odd")
        size = 2**17
        mean = np.fft.irfft(np.fft.rfft(kept, size) * np.fft.rfft(weights / weights.sum(), size))
        value = leads + discount * mean[2 * reach :][: leads.size]
    return -np.interp(0, value[5000:-5000], leads[5000:-5000])


@pytest.mark.parametrize("n", [0.3, 1, 12.5, 400])
@pytest.mark.parametrize(("discount", "remaining"), [(0.7, None), (1, 3), (1, 40), (0.95, 25)])
def test_normal_beliefs_against_a_fine_grid(n, discount, remaining):
    expected = normal_by_convolution(n, discount, remaining or 50)
    assert (
        abs(gittins.normal(n, discount=discount, remaining=remaining, atol=1e-6) - expected) < 1e-6
    )


def test_two_pulls_of_a_normal_belief_have_a_closed_form():
    ratio = optimize.brentq(
        lambda z: stats.norm.pdf(z) - z * stats.norm.sf(z) - z, 0, 1, xtol=1e-14
    )
    n = np.array([1e-6, 0.5, 1, 30, 1e9])
    found = gittins.normal(n, discount=1, remaining=[[1], [2]], atol=1e-9)
    np.testing.assert_allclose(found, [0 * n, ratio / np.sqrt(n * (n + 1))], 1e-10, 1e-9)


def test_a_table_gives_what_each_belief_would_alone():
    n = np.array([900, 1, 2.5, 3, 3, 1e7])
    alone = [gittins.normal(x, discount=0.95) for x in n]
    np.testing.assert_allclose(gittins.normal(n, discount=0.95), alone, 0, 1e-5)
    alone = [gittins.bernoulli(x, 2, discount=0.95) for x in n]
    np.testing.assert_allclose(gittins.bernoulli(n, 2, discount=0.95), alone, 0, 2e-5)
    assert type(alone[0]) is float and gittins.bernoulli([], 1, discount=0.9).shape == (0,)


def test_extreme_beliefs_are_near_their_means_or_one():
    a, b = np.array([[1e15, 1e15], [1e-300, 1e-300], [1e-300, 1], [1, 1e-300], [1, 1e15]]).T
    found = gittins.bernoulli(a, b, discount=0.9)
    np.testing.assert_allclose(found, [0.5, 5 / 5.5, 0, 1, 0], 0, 1e-5)
    assert 0 <= gittins.normal(1e15, discount=0.9) <= 1e-5


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"a": [1, 0]}, r"a\[1\] is 0.0; it must be positive"),
        ({"b": np.nan}, "b is nan"),
        ({"b": np.inf}, "b is inf"),
        ({"a": [1, 2], "b": [1, 2, 3]}, r"do not broadcast together: a \(2,\), b \(3,\)"),
        ({"discount": 1}, "discount is 1; it must be below 1 without remaining"),
        ({"discount": -0.1}, "discount is -0.1"),
        ({"discount": 1 - 1e-12}, "discount is .*would take hours"),
        ({"remaining": 0}, "remaining is 0"),
        ({"remaining": [2, 2.5]}, r"remaining\[1\] is 2.5; it must be a whole number"),
        ({"atol": 0}, "atol is 0"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(wr.ModelError, match=message):
        gittins.bernoulli(**{"a": 1, "b": 1, "discount": 0.9} | change)


def test_limits_of_time_and_memory():
    with pytest.raises(wr.TimeLimitError):
        gittins.bernoulli(np.arange(1, 500), 1, discount=0.99999, timeout=0.05)
    with pytest.raises(wr.TimeLimitError):
        gittins.normal(1, discount=0.99999, timeout=0.05)
    with pytest.raises(wr.TooLargeError):
        gittins.bernoulli(np.ones((10**6, 1)), np.ones(10**6), discount=0.9)
