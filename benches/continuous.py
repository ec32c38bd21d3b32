"""Models that are not finite: grids, the error that `refine` estimates, and the Gittins tables."""

import warnings
from collections import defaultdict
from functools import partial

import numpy as np
import whittle_rs as wr
from harness import duration, header, race, row, times

from zoo.continuous import Channel, Kalman, cases, errors_over_estimates

POINTS = 100_000
MODELS = 100
RTOL = 1e-4


def building() -> None:
    header("about 100,000 points", "building", "solving", "ratio; aim 1×")
    worn = [[0.9, 0.08, 0.02], [0, 0.85, 0.15], [0, 0, 1]]
    inspected = {"observe1": np.eye(3), "discount": 0.9, "points": 446}
    for name, build in (
        ("a Kalman filter", partial(Kalman().arm, POINTS)),
        ("the same in two dimensions", partial(Kalman().in_parts, 317, (0.3, 0.7))),
        ("a hidden channel", partial(Channel().arm, POINTS)),
        ("three hidden states", partial(wr.Arm.hidden, worn, worn, 0, [1, 0.6, 0], **inspected)),
    ):
        seconds, _ = race(build, partial(wr.solve, build()), rounds=1)
        row(name, *map(duration, seconds), times(seconds[0] / seconds[1]))


def to_four_digits() -> None:
    header("a Kalman index at 20 points", "`refine`; aim 1s", "last size", "true error")
    for kalman in (Kalman(), Kalman(0.9, 0.7, 0.5, 2), Kalman(0.98, 0.9, 0.05, 0.5)):
        at = np.linspace(0.03, 0.97, 20) * kalman.most
        refining = partial(wr.refine, kalman.arm, at, size=100, max_size=10**6, rtol=RTOL)
        (seconds,), (found,) = race(refining)
        error = np.abs(found.index / kalman.index(at) - 1).max()
        name = f"discount {kalman.discount}, memory {kalman.memory}, power {kalman.power:g}"
        row(name, duration(seconds), found.sizes[-1], f"{error:.0e}")


def estimates() -> None:
    ratios = defaultdict(list)
    for seed in range(MODELS):
        for case in cases(seed):
            ratios[case.kind].extend(errors_over_estimates(case))
    ratios["all"] = np.concatenate(list(ratios.values()))
    header("true error over estimate", "points", "within 1×", "within 3×; aim 95%", "worst")
    for kind, found in ratios.items():
        shares = (f"{np.mean(np.array(found) <= x):.1%}" for x in (1, 3))
        row(kind, len(found), *shares, times(max(found)))


def tables() -> None:
    a, b = np.array([(a, b) for a in range(1, 200) for b in range(1, 201 - a)]).T
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wr.WhittleWarning)
        cut = wr.models.beta_bernoulli(500, discount=0.99, sparse=True)
    calls = {
        "`bernoulli`, all a + b ≤ 200": partial(wr.gittins.bernoulli, a, b, discount=0.99),
        "`normal`, n up to 1,000": partial(wr.gittins.normal, np.arange(1, 1001), discount=0.99),
    }
    (*seconds, solving), _ = race(*calls.values(), partial(wr.solve, cut), rounds=2)
    header("discount 0.99", "time", "beside solving `beta_bernoulli(500)`; aim 0.33×")
    for name, own in zip(calls, seconds, strict=True):
        row(name, duration(own), times(own / solving))


if __name__ == "__main__":
    building()
    to_four_digits()
    estimates()
    tables()
