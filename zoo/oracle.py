"""Howard's policy iteration, in hundreds or thousands of bits, just below each price that matters.

It has no tableau, no classes and no error estimates: every policy is solved from the definition by
plain Gaussian elimination, and the average criterion is a discount rate far below the arm's
rarest event.
"""

import math
from collections.abc import Sequence
from typing import Any

import gmpy2
import numpy as np
import whittle_rs as wr
from gmpy2 import mpfr

# A range of prices narrower than this share of their size is stepped over.
STEP = 2.0**-70
# The top price of each range on which a state has one sign, and that sign.
Runs = list[tuple[float, int]]


class Oracle:
    """For one arm in discrete or continuous time. `decimal` reads its numbers as short decimals.

    A move may be up to `drift` times as likely as the move back, all along a chain.
    """

    def __init__(self, arm: wr.Arm, decimal: bool = False, drift: float = 8) -> None:
        n = self.n = arm.n_states
        self.as_given = arm if decimal else None
        matrices = [np.eye(n) if m is None else np.asarray(m, float) for m in arm.transitions]
        self.rewards, self.resources = (
            np.array([np.broadcast_to(x, n) for x in pair], float)
            for pair in (arm.rewards, arm.resources)
        )
        # A state with one action takes it, whichever is asked for.
        self.allowed = np.array([np.broadcast_to(x, n) for x in arm._data.allowed])
        matrices = [
            np.where(self.allowed[a, :, None], matrices[a], matrices[1 - a]) for a in (0, 1)
        ]
        self.chances = [
            np.maximum(m, 0) / np.maximum(m, 0).sum(1, keepdims=True).clip(1e-300) for m in matrices
        ]
        self.rewards, self.resources = (
            np.where(self.allowed, x, x[::-1]) for x in (self.rewards, self.resources)
        )
        self.average = arm.discount == 1 or arm.rate == 0
        self.promise = 1e-7 if self.average else 1e-9

        def bits(values: Any) -> float:
            sizes = np.abs(values[values != 0])
            return math.log2(sizes.max()) - math.log2(sizes.min()) if sizes.size else 0

        # The rarest events here are a few of the rarest moves, or a walk against a drift.
        rarity = 3 * bits(np.array(matrices)) + n * math.log2(drift) if self.average else 0
        # Where both actions use the same, a price may be felt only from the far end of the arm.
        is_free = (self.resources[0] == self.resources[1]) & self.allowed.all(axis=0)
        if not self.average and is_free.any():
            rarity = 8 * n
        depth = int(140 + 2 * rarity + bits(self.rewards) + bits(self.resources))
        self.context = gmpy2.context(precision=(5 if self.average else 3) * depth)
        with gmpy2.context(self.context):
            read = (lambda x: mpfr(f"{x:.12f}")) if decimal else mpfr
            self.zero = mpfr(2) ** -(5 * depth // 2 if self.average else 2 * depth)
            self.diverging = mpfr(2) ** (depth - int(100 * self.average + rarity))
            if self.average:
                self.leak = mpfr(2) ** -depth
            else:
                self.leak = mpfr(arm.rate) if arm.discount is None else 1 - mpfr(arm.discount)
                # Rounding a discount near 1 changes its distance from 1, which is taken as given.
                self.leak = read(self.leak) if self.leak > 1e-3 else self.leak
            # By action and state: the discounted weights of the moves, and what is earned.
            self.moves, self.earned = [], []
            for matrix, r, q in zip(matrices, self.rewards, self.resources, strict=True):
                rows = [{j: read(row[j]) for j in np.flatnonzero(row).tolist()} for row in matrix]
                for i, row in enumerate(rows):
                    scale = 1 if arm.discount is None else (1 - self.leak) / sum(row.values())
                    rows[i] = {j: scale * x for j, x in row.items() if j != i}
                self.moves.append(rows)
                self.earned.append([(read(x), read(y)) for x, y in zip(r, q, strict=True)])
        self.order = _least_degree_first(np.any(matrices, axis=0))

    def totals(self, active: Sequence[Any]) -> tuple[list[Any], list[Any]]:
        """The discounted reward and resource of a policy, by state."""
        place, done = {i: k for k, i in enumerate(self.order)}, {}
        for i in self.order:
            row, (r, q) = dict(self.moves[int(active[i])][i]), self.earned[int(active[i])][i]
            diagonal = self.leak + sum(row.values())
            while earlier := [j for j in row if j in done]:
                j = min(earlier, key=place.__getitem__)
                weight, (other, other_r, other_q) = row.pop(j), done[j]
                r, q = r + weight * other_r, q + weight * other_q
                for k, x in other.items():
                    row[k] = row.get(k, 0) + weight * x
            inverse = 1 / (diagonal - row.pop(i, 0))
            done[i] = ({j: x * inverse for j, x in row.items()}, r * inverse, q * inverse)
        F, G = [0] * self.n, [0] * self.n
        for i in reversed(self.order):
            row, F[i], G[i] = done[i]
            for j, x in row.items():
                F[i], G[i] = F[i] + x * F[j], G[i] + x * G[j]
        return F, G

    def marginals(self, active: Sequence[Any]) -> list[tuple[Any, Any]]:
        """(f, g) by state. In continuous time they are per unit of time."""
        (F, G), found = self.totals(active), []
        for i in range(self.n):
            other, sign = (0, -1) if active[i] else (1, 1)
            (f, g), moves = self.earned[other][i], self.moves[other][i]
            for j, x in moves.items():
                f, g = f + x * (F[j] - F[i]), g + x * (G[j] - G[i])
            f, g = f - self.leak * F[i], g - self.leak * G[i]
            found.append(tuple(sign * x if abs(x) > self.zero else 0 for x in (f, g)))
        return found

    def metrics(self, active: Sequence[Any]) -> Any:
        """F, G, f and g as floats, with the limits that the average criterion takes."""
        with gmpy2.context(self.context):
            totals = np.array(self.totals(active)) * (self.leak if self.average else 1)
            marginals = np.array(self.marginals(active), object).T
            diverges = (np.abs(marginals) > self.diverging).astype(bool)
            signs = np.where((marginals > 0).astype(bool), np.inf, -np.inf)
            return np.array([*totals, *np.where(diverges, signs, marginals)], float)

    def runs(self) -> list[Runs]:
        """By state, the signs of its advantage as the price falls."""
        runs: list[Runs] = [[] for _ in range(self.n)]
        with gmpy2.context(self.context):
            active, top, price = [False] * self.n, math.inf, self.diverging
            lines, floor = self.marginals(active), self.scales().min()
            while price > -self.diverging:
                gaps = [f - price * g for f, g in lines]
                better = [gap > 0 if gap else old for gap, old in zip(gaps, active, strict=True)]
                if better != active:
                    active, lines = better, self.marginals(better)
                    continue
                for own, gap in zip(runs, gaps, strict=True):
                    if not own or own[-1][1] != gmpy2.sign(gap):
                        own.append((float(top), gmpy2.sign(gap)))
                turns = (
                    f / g
                    for (f, g), acts in zip(lines, active, strict=True)
                    if g and (g > 0) != acts
                )
                top = max(turns, default=-self.diverging)
                price = top - STEP * max(abs(top), floor)
        return runs

    def scales(self) -> Any:
        """By state, the size of its own terms as docs/model.md defines it."""
        centre = self.rewards.flat[np.argmin(np.abs(self.rewards))]
        worth = np.abs(self.rewards.max(axis=0) - centre)
        own = np.max([*np.abs(self.rewards - centre), *(P @ worth for P in self.chances)], axis=0)
        least = own[own > 0].min() if own.any() else 1
        return np.maximum(own, least) / self.most_resources()

    def most_resources(self) -> Any:
        """By state, that of acting; or where that is forbidden, the least of the others."""
        return np.maximum(self.resources[1], self.resources[1, self.allowed[1]].min())

    def verdict(self, solutions: Sequence[wr.Solution], name: str) -> str:
        """The worst of their statuses; or "wrong", after printing why."""
        runs = self.runs()
        for solution in solutions:
            if solution.status != wr.Status.INACCURATE and (fault := self.fault(solution, runs)):
                print(f"{name}: {fault}", flush=True)
                return "wrong"
        statuses = [x.status for x in solutions if x.status != wr.Status.UNCHECKED]
        return max(statuses).name

    def fault(self, solution: wr.Solution, runs: list[Runs] | None = None) -> str | None:
        """What is wrong with the solution, or None."""
        runs = runs or self.runs()
        if witness := solution.witness:
            own, prices = runs[witness.state], (witness.active_price, witness.passive_price)
            signs = [[sign for top, sign in own if top > price][-1] for price in prices]
            return None if signs == [1, -1] and prices[0] > prices[1] else f"{witness}: {own}"
        if solution.status not in (wr.Status.INDEXABLE, wr.Status.UNCHECKED):
            return solution.status.name
        for state, (index, scale) in enumerate(zip(solution.index, self.scales(), strict=True)):
            if not self.allowed[:, state].all():
                if index != (np.inf if self.allowed[1, state] else -np.inf):
                    return f"state {state} has index {index!r}, but no choice"
            elif not _fits(index, runs[state], self.promise, scale):
                if self.as_given is not None:
                    # A discount near 1 can magnify the rounding of a decimal beyond the promise,
                    # which is made for the numbers as given.
                    return Oracle(self.as_given).fault(solution)
                return f"state {state} has index {index!r}, but its signs are {runs[state]}"
        return None


def _least_degree_first(pattern: Any) -> list[int]:
    """An order of elimination that keeps rows short."""
    pattern, left, order = pattern.copy(), np.ones(len(pattern), bool), []
    while left.any():
        state = int(np.argmin(np.where(left, pattern.sum(0) * pattern.sum(1), np.inf)))
        pattern |= np.outer(pattern[:, state], pattern[state])
        pattern[state] = pattern[:, state] = left[state] = False
        order.append(state)
    return order


def _fits(index: float, runs: Runs, promise: float, scale: float) -> bool:
    """Whether acting first becomes better at `index`, and resting is never better below it."""

    def near(a: float, b: float) -> bool:
        return a == b or (math.isfinite(a - b) and abs(a - b) <= promise * max(abs(b), scale))

    bottoms = [top for top, _ in runs[1:]] + [-math.inf]
    wide = [run for run, bottom in zip(runs, bottoms, strict=True) if not near(run[0], bottom)]
    starts = [top for top, sign in runs if sign > 0] + [-math.inf]
    return (
        any(near(index, top) for top in starts)
        and all(top < index or near(index, top) for top, sign in wide if sign > 0)
        and all(top > index or near(index, top) for top, sign in wide if sign < 0)
    )
