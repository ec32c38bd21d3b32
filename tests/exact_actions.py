"""The oracle for small arms with more than two actions: every policy, in exact rationals."""

import itertools
import math

import numpy as np
import whittle_rs as wr
from exact import CLOSING, DIVERGING, EPSILON, halves, rational, solve_linear
from gmpy2 import mpq


class ExactActions:
    def __init__(self, arm):
        self.n, self.limit = arm.n_states, arm.discount == 1
        r, q, self.allowed = (
            np.array([np.broadcast_to(x, self.n) for x in part])
            for part in (arm.rewards, arm.resources, arm._data.allowed)
        )
        # The discount is read as a decimal: the float nearest 0.9 would split true ties by 1e-16.
        discount = 1 - EPSILON if self.limit else mpq(str(arm.discount))
        self.psi = rational(arm.transitions) * discount
        self.earned = rational(np.stack([r, q], axis=-1))

    def ranges(self):
        """(high, low, the optimal actions of each state) of each range of prices, falling."""
        found, states = [], np.arange(self.n)
        for policy in itertools.product(*map(np.flatnonzero, self.allowed.T)):
            pick = np.array(policy), states
            totals = solve_linear(np.eye(self.n, dtype=object) - self.psi[pick], self.earned[pick])
            gains, high, low = self.earned + self.psi @ totals - totals, math.inf, -math.inf
            for f, g in gains[self.allowed]:
                if g < 0:
                    high = min(high, f / g)
                elif g > 0:
                    low = max(low, f / g)
                elif f > 0:
                    high = -math.inf
            if self.limit:
                high, low = (x if abs(x) < DIVERGING else x * math.inf for x in (high, low))
            if high > low and high - low > CLOSING * self.limit:
                optimal = self.allowed & (gains == 0).all(axis=-1)
                found.append((high, low, [np.flatnonzero(x).tolist() for x in optimal.T]))
        return sorted(found, reverse=True)

    def disagreement(self, solutions):
        """What is wrong with any of the solutions, or None."""
        ranges, taken = self.ranges(), [0] * self.n
        index, history = np.full((len(self.psi) - 1, self.n), -np.inf), []
        for high, low, optimal in ranges:
            for i, actions in enumerate(optimal):
                now = min((a for a in actions if a >= taken[i]), default=None)
                if now is None:
                    index[:] = np.nan
                else:
                    index[taken[i] : now, i] = np.nan if np.isnan(index).any() else float(high)
                    taken[i] = now
            history.append((high, low, optimal, list(taken)))
        for solution in solutions:
            if not np.isnan(index).any():
                if not np.allclose(solution.index, index, 1e-7 if self.limit else 1e-9, 1e-9):
                    return f"{solution.index}, expected {index}"
            elif not (witness := solution.witness):
                return f"{solution} for an arm that is not indexable"
            else:
                prices, i = (witness.active_price, witness.passive_price), witness.state
                above, below = (next(x for x in history if x[0] > p > x[1]) for p in prices)
                if not (prices[0] > prices[1] and above[3][i] >= witness.action > max(below[2][i])):
                    return f"{witness} is no witness"
        return None


def tying_arm(seed):
    """Small whole rewards and resources, probabilities in halves, and some forbidden actions."""
    random = np.random.default_rng(seed)
    actions, n = [(3, 2), (3, 3), (3, 3), (4, 2), (4, 3), (2, 3), (3, 4)][seed % 7]
    q = (
        np.arange(actions)
        if random.random() < 0.5
        else random.integers(3, size=(actions, n)).cumsum(axis=0)
    )
    allowed = random.random((actions, n)) > random.choice([0, 0.3])
    allowed[random.integers(actions, size=n), range(n)] = True
    discount = random.choice([0.5, 0.9, 0.99, 1.0], p=[0.25, 0.3, 0.1, 0.35])
    r = random.integers(random.choice([2, 5]), size=(actions, n))
    return wr.MultiActionArm(
        halves(random, actions, n, n), r, q, discount=discount, allowed=allowed
    )


def tie_disagreement(seed):
    arm = tying_arm(seed)
    ways = [{}, {"method": "rp"}, {"direction": "bottom-up"}]
    return ExactActions(arm).disagreement([wr.solve(arm, **way) for way in ways])


if __name__ == "__main__":
    import sys
    from multiprocessing import Pool

    with Pool() as pool:
        found = pool.map(tie_disagreement, range(int(sys.argv[1])), chunksize=50)
    problems = [(seed, problem) for seed, problem in enumerate(found) if problem]
    for seed, problem in problems[:20]:
        print(f"seed {seed}: {problem}")
    print(f"{len(problems)} disagreements in {len(found)} arms")
    sys.exit(bool(problems))
