"""Models that are not finite, each with its index by a way that needs no grid and no cut."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import whittle_rs as wr


class Kalman(NamedTuple):
    """The state is the filter's variance, and acting takes a measurement."""

    discount: float = 0.95
    memory: float = 0.81
    precision: float = 0.1
    power: float = 1.0

    @property
    def most(self) -> float:
        return 1 / (1 - self.memory)

    def following(self, variance: Any, acts: Any) -> Any:
        return 1 / (1 / (self.memory * variance + 1) + self.precision * acts)

    def arm(self, points: int) -> wr.Arm:
        return wr.Arm.on_grid(
            np.linspace(0, self.most, points),
            lambda x, acts: [(self.following(x, acts), 1)],
            cost=lambda x, _: x**self.power,
            discount=self.discount,
        )

    def in_parts(self, points: int, shares: tuple[float, ...]) -> wr.Arm:
        """The variance is the sum of the coordinates, among which each step shares it out."""
        return wr.Arm.on_grid(
            tuple(np.linspace(0, share * self.most, points) for share in shares),
            lambda x, acts: [(tuple(share * self.following(sum(x), acts) for share in shares), 1)],
            cost=lambda x, _: sum(x) ** self.power,
            discount=self.discount,
        )

    def index(self, variance: Any) -> Any:
        """Dance and Silander: rest first, or act first, and then act above `variance`."""
        first = np.array([0, 1]).reshape(2, *[1] * np.ndim(variance))
        x, cost, work = self.following(variance, first), 0.0, first
        for weight in self.discount ** np.arange(1, -36 / np.log(self.discount)):
            acts = x > variance
            cost, work = cost + weight * x**self.power, work + weight * acts
            x = self.following(x, acts)
        return (cost[0] - cost[1]) / (work[1] - work[0])


class Channel(NamedTuple):
    """Acting reveals whether the channel is good, and earns 1 if so. `p01` is below `p11`."""

    p01: float = 0.2
    p11: float = 0.8
    discount: float = 0.9

    def arm(self, points: int) -> wr.Arm:
        P = [[1 - self.p01, self.p01], [1 - self.p11, self.p11]]
        options = {"observe1": np.eye(2), "discount": self.discount, "points": points}
        return wr.Arm.hidden(P, P, 0, [0, 1], **options)

    def index(self, belief: float) -> float:
        """Liu and Zhao's closed form."""
        p01, p11, discount = self
        if not p01 < belief < p11:
            return belief
        if belief >= p01 / (1 - p11 + p01):
            return belief / (1 - discount * p11 + discount * belief)
        wait, recovered = 0, p01
        while recovered <= belief:
            wait, recovered = wait + 1, p01 + (p11 - p01) * recovered
        loss, late = 1 - discount * p11, discount**wait
        whole = loss * (1 - discount * late) + (1 - discount) * discount * late * recovered
        fall = belief - discount * (p01 + (p11 - p01) * belief)
        lead = discount * (loss - fall) / whole
        return (fall + (1 - discount) * late * recovered * lead) / (loss - loss * (1 - late) * lead)


class Case(NamedTuple):
    kind: str
    make_arm: Callable[[int], wr.Arm]
    at: Any
    size: int
    max_size: int
    index: Any


def cases(seed: int, points: int = 4) -> Iterator[Case]:
    """One random model of each kind, with a random limit on its size."""
    random = np.random.default_rng(seed)
    discount, size = random.uniform(0.7, 0.97), int(random.integers(10, 40))
    sizes = size, size * 2 ** int(random.integers(2, 7))
    kalman = Kalman(discount, *random.uniform([0.4, 0.05, 0.5], [0.9, 2, 2]))
    variances = random.uniform(0.05, 0.98, points) * kalman.most
    yield Case("a Kalman filter", kalman.arm, variances, *sizes, kalman.index(variances))

    share = random.uniform(0.2, 0.8)
    shares, small = (share, 1 - share), int(random.integers(4, 9))
    parts = tuple(x * variances for x in shares)
    yield Case(
        "the same in two dimensions",
        lambda n: kalman.in_parts(n, shares),
        parts,
        small,
        small * 8,
        kalman.index(variances),
    )

    channel = Channel(*np.sort(random.uniform(0.02, 0.98, 2)), discount)
    good = random.uniform(channel.p01, channel.p11, points)
    expected = np.array([channel.index(x) for x in good])
    yield Case("a hidden channel", channel.arm, np.c_[1 - good, good], *sizes, expected)

    load, power = random.uniform(0.3, 1.2), random.uniform(1, 2)

    def queue(n: int) -> wr.Arm:
        costs = np.arange(n) ** power
        return wr.models.service_control(n, load=load, cost=costs, discount=discount, sparse=True)

    jobs = random.integers(1, 8, points)
    deep = wr.solve(queue(1500)).index[jobs]
    yield Case("a queue that is cut", queue, jobs, 8, 8 * 2 ** int(random.integers(1, 4)), deep)


def errors_over_estimates(case: Case, rtol: float = 1e-4) -> Any:
    """By point. The expected index may itself be off by the accuracy promise."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wr.WhittleWarning)
        sizes = {"size": case.size, "max_size": case.max_size}
        found = wr.refine(case.make_arm, case.at, **sizes, rtol=rtol)
    return np.abs(found.index - case.index) / found.error
