"""High-precision indices of birth-death arms: adaptive-greedy from the definitions."""

import gmpy2
import numpy as np


def limit_index(arm):
    """The index at a discount so near 1 that even a mixing time of 2ⁿ steps is short."""
    n = arm.n_states
    with gmpy2.context(precision=4 * n + 400):
        precise = np.vectorize(gmpy2.mpfr, otypes=[object])
        beta = 1 - gmpy2.mpfr(2) ** -(n + 100)
        # By action: discounted chances of moving down, staying and moving up.
        moves = []
        for P in arm.transitions:
            down, up = precise(np.r_[0, np.diag(P, -1)]), precise(np.r_[np.diag(P, 1), 0])
            moves.append(beta * np.array([down, 1 - down - up, up]))
        rewards = [precise(np.broadcast_to(r, n)) for r in arm.rewards]
        active, index = np.zeros(n, dtype=bool), np.empty(n)
        while not active.all():
            earned = [np.where(active, rewards[1], rewards[0]), active * gmpy2.mpfr(1)]
            totals = _solve(np.where(active, moves[1], moves[0]), earned)
            down, stay, up = moves[1] - moves[0]
            f, g = (down * np.roll(x, 1) + stay * x + up * np.roll(x, -1) for x in totals)
            f, g = f + rewards[1] - rewards[0], g + 1
            assert all(g > 0), "this reference is for PCL-indexable arms"
            price, state = max((f[i] / g[i], i) for i in np.flatnonzero(~active))
            active[state], index[state] = True, price
        return index


def _solve(moves, sides):
    """The tridiagonal system (I − moves)·x = side, for each side."""
    (down, stay, up), n = moves, len(sides[0])
    ratios, (x, y) = [0] * n, (list(side) for side in sides)
    for i in range(n):
        inverse = 1 / (1 - stay[i] - down[i] * ratios[i - 1])
        ratios[i] = up[i] * inverse
        x[i], y[i] = (x[i] + down[i] * x[i - 1]) * inverse, (y[i] + down[i] * y[i - 1]) * inverse
    for i in range(n - 2, -1, -1):
        x[i], y[i] = x[i] + ratios[i] * x[i + 1], y[i] + ratios[i] * y[i + 1]
    return np.array(x), np.array(y)


if __name__ == "__main__":
    import sys

    import whittle_rs as wr

    worst = 0.0
    for n in map(int, sys.argv[1:]):
        for model in (wr.models.admission_control, wr.models.service_control):
            for load in (0.5, 1, 2):
                arm = model(n, load=load, discount=1)
                expected = limit_index(arm)
                error = np.max(
                    np.abs(wr.solve(arm).index - expected) / np.maximum(1, abs(expected))
                )
                print(f"{model.__name__}, {n} states, load {load}: error {error:.1e}", flush=True)
                worst = np.maximum(worst, error)
    sys.exit(not worst < 1e-7)
