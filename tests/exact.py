"""The oracle for small arms: every policy enumerated in exact rational arithmetic.

It has no pivots and no tolerances. Also the generator of arms built to tie.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import whittle_rs as wr
from gmpy2 import mpq

from zoo.horizon import dense

# Stands in for 1 − discount under the average criterion. Prices of order 1/ε diverge in the
# limit, and price ranges of order ε close.
EPSILON = mpq(1, 2**140)
DIVERGING, CLOSING = 2**100, mpq(1, 2**60)


def rational(values):
    return np.vectorize(lambda x: mpq(float(x)), otypes=[object])(values)


def solve_linear(matrix, sides):
    """Gauss-Jordan without pivoting, which diagonal dominance allows."""
    rows = [[*row, *side] for row, side in zip(matrix, sides, strict=True)]
    for k in range(len(rows)):
        rows[k] = [x / rows[k][k] for x in rows[k]]
        for i, row in enumerate(rows):
            if i != k and row[k]:
                rows[i] = [x - row[k] * y for x, y in zip(row, rows[k], strict=True)]
    return np.array([row[len(rows) :] for row in rows], dtype=object)


@dataclass
class Exact:
    """Transforms `psi[action]`, and `earned[action, state]` = (reward, resource) of a stage."""

    psi: np.ndarray
    earned: np.ndarray
    limit: bool = False

    @classmethod
    def of_stages(cls, psi, r, q, limit=False):
        n = len(psi[0])
        pairs = [[np.broadcast_to(x, n) for x in pair] for pair in zip(r, q, strict=True)]
        return cls(psi, rational(pairs).transpose(0, 2, 1), limit)

    @classmethod
    def of(cls, arm):
        P = rational([np.eye(arm.n_states) if m is None else m for m in arm.transitions])
        limit = arm.discount == 1
        beta = 1 - EPSILON if limit else mpq(float(arm.discount))
        psi = P / P.sum(axis=2, keepdims=True) * beta
        return cls.of_stages(psi, arm.rewards, arm.resources, limit)

    def metrics(self, policy):
        """Columns (F, G) and (f, g) of a policy given as an action for each state."""
        pick = (np.array(policy, dtype=int), np.arange(len(policy)))
        totals = solve_linear(np.eye(len(policy), dtype=object) - self.psi[pick], self.earned[pick])
        return totals, self.earned[1] - self.earned[0] + (self.psi[1] - self.psi[0]) @ totals

    def advantage(self, price):
        """Of acting, under the optimal policy at `price`, by policy iteration."""
        policy = [0] * len(self.psi[0])
        while True:
            advantage = self.metrics(policy)[1] @ [1, -mpq(price)]
            better = [a if x == 0 else int(x > 0) for a, x in zip(policy, advantage, strict=True)]
            if better == policy:
                return advantage
            policy = better

    def ranges(self):
        """(top price, signs of the advantages) of each range with one optimal policy, falling."""
        found = []
        for policy in itertools.product((0, 1), repeat=len(self.psi[0])):
            high, low, signs = math.inf, -math.inf, []
            for action, (f, g) in zip(policy, self.metrics(policy)[1], strict=True):
                side = 1 if action else -1
                if side * g > 0:
                    high = min(high, f / g)
                elif side * g < 0:
                    low = max(low, f / g)
                elif side * f < 0:
                    high = -math.inf
                signs.append(side if f or g else 0)
            if self.limit:
                high, low = (x if abs(x) < DIVERGING else x * math.inf for x in (high, low))
            if high > low and high - low > (CLOSING if self.limit else 0):
                found.append((high, signs))
        return sorted(found, reverse=True)

    def index(self):
        """None if the arm is not indexable."""
        index = np.full(len(self.psi[0]), -np.inf)
        for high, signs in self.ranges():
            for state, sign in enumerate(signs):
                if sign < 0 and index[state] > -np.inf:
                    return None
                if sign > 0 and index[state] == -np.inf:
                    index[state] = float(high)
        return index

    def disagreement(self, solutions):
        """What is wrong with any of the solutions, or None."""
        expected, tolerance = self.index(), 1e-7 if self.limit else 1e-9
        for solution in solutions:
            if expected is None:
                witness = solution.witness
                if solution.status != wr.Status.NOT_INDEXABLE:
                    return f"{solution} for an arm that is not indexable"
                active = self.advantage(witness.active_price)[witness.state]
                passive = self.advantage(witness.passive_price)[witness.state]
                if not (witness.active_price > witness.passive_price and active > 0 > passive):
                    return f"{witness} is no witness"
            elif not np.allclose(solution.index, expected, rtol=tolerance, atol=tolerance / 100):
                return f"{solution}, expected {expected}"
        return None


class ExactHorizon:
    """Backward induction in rationals at every price where anything bends, and between those."""

    def __init__(self, steps, terminal):
        self.steps = [(*map(rational, dense(arm)[:3]), dense(arm)[3]) for arm in steps]
        self.steps = [(P / P.sum(axis=-1, keepdims=True), *rest) for P, *rest in self.steps]
        self.discount, self.terminal = mpq(float(steps[0].discount)), rational(terminal)
        self.limit = self.discount == 1

    def advantages(self, price, first=0):
        """By step from the `first`, and state."""
        value, found, discount = self.terminal, [], self.discount - EPSILON * self.limit
        for P, r, q, allowed in reversed(self.steps[first:]):
            worth = r - mpq(price) * q + discount * P @ value
            worth = np.where(allowed, worth, worth[::-1])
            found.insert(0, np.where(allowed.all(axis=0), worth[1] - worth[0], 2 * allowed[1] - 1))
            value = worth.max(axis=0)
        return np.array(found)

    def index(self):
        """None if the arm is not indexable."""
        prices = {mpq(-DIVERGING), mpq(DIVERGING)}
        for t in reversed(range(len(self.steps))):
            lines = [(price, self.advantages(price, t)[0]) for price in sorted(prices)]
            for (a, at_a), (b, at_b) in itertools.pairwise(lines):
                prices |= {
                    (a * y - b * x) / (y - x) for x, y in zip(at_a, at_b, strict=True) if x * y < 0
                }
        index = np.full((len(self.steps), len(self.terminal)), -np.inf)
        for high, low in itertools.pairwise(sorted(prices, reverse=True)):
            if high - low > CLOSING * self.limit:
                signs = self.advantages((high + low) / 2)
                if np.any((signs < 0) & (index > -np.inf)):
                    return None
                index[(signs > 0) & (index == -np.inf)] = (
                    np.inf if high == DIVERGING else float(high)
                )
        return index

    def disagreement(self, solution):
        expected, witness = self.index(), solution.witness
        if expected is not None:
            return (
                None
                if np.allclose(solution.index, expected, 1e-9, 1e-9)
                else f"{solution.index}, expected {expected}"
            )
        if witness is None:
            return f"{solution} for an arm that is not indexable"
        prices = witness.active_price, witness.passive_price
        active, passive = (self.advantages(x)[witness.step, witness.state] for x in prices)
        return None if prices[0] > prices[1] and active > 0 > passive else f"{witness} is none"


def halves(random, *shape):
    """Rows that split their mass between two random states."""
    return np.eye(shape[-1])[random.integers(shape[-1], size=(2, *shape[:-1]))].mean(axis=0)


def tying_arm(seed):
    """An arm with 0/1 rewards and probabilities in halves, and its oracle."""
    random = np.random.default_rng(seed)
    n = random.choice([2, 3, 4, 5], p=[0.1, 0.3, 0.45, 0.15])
    P, r, q = halves(random, 2, n, n), random.integers(2, size=(2, n)), (0.0, 1.0)
    if random.random() < 0.5:
        q0 = random.integers(3, size=n)
        q = (q0, np.maximum(q0 + random.integers(3, size=n), 1))
    if random.random() < 0.2:
        psi = P * random.choice([0.25, 0.5, 0.75, 0.875], size=(2, n, 1))
        arm = wr.Arm.from_transforms(*psi, *r, q0=q[0], q1=q[1])
        return arm, Exact.of_stages(rational(psi), r, q)
    discount = random.choice([0.5, 0.9, 0.99, 0.999999, 1.0], p=[0.15, 0.25, 0.1, 0.1, 0.4])
    arm = wr.Arm(*P, *r, discount=float(discount), q0=q[0], q1=q[1])
    return arm, Exact.of(arm)


def tie_disagreement(seed):
    arm, exact = tying_arm(seed)
    ways = [{}, {"direction": "top-down", "method": "rp"}, {"direction": "bottom-up"}]
    return exact.disagreement([wr.solve(arm, **way) for way in ways])


if __name__ == "__main__":
    import sys

    count = int(sys.argv[1])
    problems = [(seed, found) for seed in range(count) if (found := tie_disagreement(seed))]
    for seed, problem in problems[:20]:
        print(f"seed {seed}: {problem}")
    print(f"{len(problems)} disagreements in {count} arms")
    sys.exit(bool(problems))
