"""Small arms and independent checks that several test files share."""

import subprocess
import sys
import textwrap

import numpy as np
import whittle_rs as wr

KEYS = ("P0", "P1", "r0", "r1")


def parts(arm):
    """The arm's arguments for `whittle_index`, as fresh full arrays."""
    shape = (*arm.batch_shape, arm.n_states)
    matrices = [np.array(np.broadcast_to(m, (*shape, arm.n_states))) for m in arm.transitions]
    rewards = [np.array(np.broadcast_to(r, shape)) for r in arm.rewards]
    return dict(zip(KEYS, matrices + rewards, strict=True))


def random_parts(n, seed=0, **options):
    """A random arm with passive rewards too."""
    found = parts(wr.models.random_arm(n, seed=seed, **options))
    found["r0"] = np.random.default_rng(seed + 1).random(found["r1"].shape) / 2
    return found


def not_indexable():
    """A tridiagonal arm that has no index at discount 0.99; test_verdicts proves that exactly."""
    return {
        "P0": np.array([[0.3, 0.7, 0.0], [0.8, 0.1, 0.1], [0.0, 0.3, 0.7]]),
        "P1": np.array([[0.9, 0.1, 0.0], [0.3, 0.2, 0.5], [0.0, 0.2, 0.8]]),
        "r0": np.zeros(3),
        "r1": np.array([0.7, 0.9, 0.3]),
    }


def close(found, expected, tolerance=1e-9):
    assert np.shape(found) == np.shape(expected)
    np.testing.assert_allclose(found, expected, rtol=tolerance, atol=tolerance, equal_nan=False)


def advantage(P0, P1, r0, r1, discount, price):
    """Of acting, by plain policy iteration."""
    n = len(P0)
    active = np.zeros(n, dtype=bool)
    for _ in range(1000):
        P, r = np.where(active[:, None], P1, P0), np.where(active, r1 - price, r0)
        value = np.linalg.solve(np.eye(n) - discount * P, r)
        gap = r1 - price - r0 + discount * (P1 - P0) @ value
        better = np.where(np.abs(gap) > 1e-12, gap > 0, active)
        if np.array_equal(better, active):
            return gap
        active = better
    raise AssertionError("policy iteration did not converge")


def confirm(witness, arrays, discount):
    assert witness.active_price > witness.passive_price
    assert advantage(**arrays, discount=discount, price=witness.active_price)[witness.state] > 0
    assert advantage(**arrays, discount=discount, price=witness.passive_price)[witness.state] < 0


def run_python(code, **options):
    """What a script prints in a new interpreter; it must succeed and keep stderr empty."""
    command = [
        sys.executable,
        "-c",
        "import numpy as np, whittle_rs as wr\n" + textwrap.dedent(code),
    ]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def steep_ages(n):
    """An arm whose costs double with each age, and whose inputs are exact in float32; and the
    derivative of the index of age 1 by the discount, from differences of the proven index."""

    def arm(discount):
        return wr.models.age_of_information(
            n, success=0.75, cost=2.0 ** np.arange(n), discount=discount
        )

    below, above = (wr.solve(arm(0.875 + step)).index[1] for step in (-1e-5, 1e-5))
    return arm(0.875), (above - below) / 2e-5
