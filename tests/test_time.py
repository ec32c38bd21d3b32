"""Continuous-time and semi-Markov arms, and the paper's transforms."""

import numpy as np
import pytest
import whittle_rs as wr
from exact import EPSILON, Exact, halves, rational
from helpers import close, random_parts
from scipy import integrate, sparse, stats
from whittle_rs import holding

N = 5
ARRAYS = random_parts(N)
P0, P1, R0, R1 = ARRAYS.values()
MEANS = np.random.default_rng(5).uniform(0.5, 2, (2, N, N))


def semi_markov(law0, law1, rate):
    return wr.Arm.semi_markov(**ARRAYS, holding0=law0, holding1=law1, rate=rate)


@pytest.mark.parametrize("rate", [0.0, 1e-9, 0.3, 50.0])
@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
def test_continuous_time_equals_its_uniformisation(rate, store):
    Q0, Q1 = MEANS[:, :, :1] * (np.array([P0, P1]) - np.eye(N))
    arm, fast = wr.Arm.continuous(store(Q0), store(Q1), R0, R1, rate=rate, q0=0.2), 7.0
    uniform = wr.Arm(
        np.eye(N) + Q0 / fast, np.eye(N) + Q1 / fast, R0, R1, discount=fast / (fast + rate), q0=0.2
    )
    close(wr.solve(arm).index, wr.reference.bisection(uniform))
    close(wr.reference.adaptive_greedy(arm), wr.solve(uniform).index)


@pytest.mark.parametrize("rate", [0.0, 1e-12, 0.2, 800.0])
def test_unit_holding_times_are_discrete_time(rate):
    arm = semi_markov(holding.Deterministic(1), holding.Deterministic(1), rate)
    close(wr.solve(arm).index, wr.reference.bisection(wr.Arm(**ARRAYS, discount=np.exp(-rate))))


@pytest.mark.parametrize("rate", [0.0, 0.3])
def test_exponential_holding_times_are_continuous_time(rate):
    means = MEANS[:, 0]
    Q0, Q1 = (np.array([P0, P1]) - np.eye(N)) / means[:, :, None]
    expected = wr.solve(wr.Arm.continuous(Q0, Q1, R0, R1, rate=rate)).index
    close(wr.solve(semi_markov(*map(holding.Exponential, means), rate)).index, expected)
    close(wr.solve(semi_markov(*(holding.Gamma(m, 1) for m in means), rate)).index, expected)


def test_per_transition_laws_match_transforms_by_quadrature():
    rate, shape = 0.3, 2.5

    @np.vectorize
    def transform(mean):
        density = stats.gamma(shape, scale=mean / shape).pdf
        return integrate.quad(lambda t: np.exp(-rate * t) * density(t), 0, np.inf, epsabs=1e-13)[0]

    psi = np.array([P0, P1]) * transform(MEANS)
    m = (1 - psi.sum(axis=2)) / rate
    stages = wr.Arm.from_transforms(*psi, R0 * m[0], R1 * m[1], q0=0.0, q1=m[1])
    arm = semi_markov(*(holding.Gamma(mean, shape) for mean in MEANS), rate)
    expected = wr.reference.bisection(stages)
    for index in (wr.solve(arm).index, wr.solve(stages).index, wr.reference.fast_pivoting(arm)):
        close(index, expected, 1e-8)


@pytest.mark.parametrize(
    "law", [holding.Deterministic, holding.Exponential, lambda m: holding.Gamma(m, 3)]
)
def test_a_tiny_rate_approaches_the_average(law):
    average = wr.reference.bisection(semi_markov(*map(law, MEANS), 0.0))
    for rate in (1e-11, 1e-17, 1e-300, 0.0):
        close(wr.solve(semi_markov(*map(law, MEANS), rate)).index, average)


def test_the_multichain_limit_of_exponential_holding_times_is_exact():
    for seed in range(150):
        random = np.random.default_rng(seed)
        P, r = halves(random, 2, 3, 3), random.integers(2, size=(2, 3))
        means = random.choice([0.5, 1, 2], size=(2, 3, 3))
        lengths = rational(means) / (1 + EPSILON * rational(means))
        exact = Exact.of_stages(rational(P) * (1 - EPSILON * lengths), r, (0.0, 1.0), limit=True)
        exact.earned = exact.earned * (rational(P) * lengths).sum(axis=2, keepdims=True)
        laws = dict(zip(("holding0", "holding1"), map(holding.Exponential, means), strict=True))
        assert exact.disagreement([wr.solve(wr.Arm.semi_markov(*P, *r, **laws, rate=0))]) is None


def test_a_law_of_ones_own_and_a_batch_of_rates():
    class Erlang2(holding.Law):
        def discounted_length(self, rate):
            return (2 + rate) / (1 + rate) ** 2

        def second_moment(self):
            return 6.0

    rates, per_arm = np.array([[0.0], [0.4]]), np.array([1.0, 2.0, 3.0])
    found = wr.solve(semi_markov(Erlang2(), holding.Exponential(per_arm[:, None, None]), rates))
    for i, j in np.ndindex(2, 3):
        arm = semi_markov(holding.Gamma(2, 2), holding.Exponential(per_arm[j]), rates[i, 0])
        close(found.index[i, j], wr.reference.bisection(arm))


def test_transforms_that_sum_to_one_mean_the_average_per_stage():
    arm = wr.Arm.from_transforms(P0, P1, R0, R1, q0=0, q1=1)
    close(wr.solve(arm).index, wr.reference.bisection(wr.Arm(**ARRAYS, discount=1)))


UNIT = holding.Deterministic(1)
GENERATOR = P0 - np.eye(N)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: holding.Exponential([1, -2]), r"mean\[1\] is -2"),
        (lambda: holding.Gamma(1, np.nan), "shape is nan"),
        (lambda: semi_markov(1.0, UNIT, 0.1), "holding0 is 1.0"),
        (lambda: semi_markov(UNIT, holding.Exponential([1, 2]), 0.1), r"holding1 .* \(2,\)"),
        (lambda: semi_markov(UNIT, UNIT, -1), "rate is -1"),
        (lambda: semi_markov(UNIT, UNIT, np.inf), "rate is inf"),
        (lambda: wr.Arm.continuous(P0, GENERATOR, R0, R1, rate=1), "Q0 row 0 sums to .* sum to 0"),
        (lambda: wr.Arm.continuous(GENERATOR, GENERATOR.T, R0, R1, rate=1), "Q1 .* columns"),
        (lambda: wr.Arm.continuous(-GENERATOR, GENERATOR, R0, R1, rate=1), r"Q0\[0, 1\] is -"),
        (lambda: wr.Arm.from_transforms(P0, 2 * P1, R0, R1, q0=0, q1=1), "psi1 row 0 sums to"),
        (lambda: wr.Arm.from_transforms(P0, P1 / 2, R0, R1, q0=0, q1=1), "psi0 row 0 sums to"),
    ],
)
def test_bad_timing_is_named(make, message):
    with pytest.raises(wr.ModelError, match=message):
        wr.solve(make())
