"""Which rule to act by when there is no end, so as to come near the bound.

As a rule it is best to rank the actions by their *gains* at the relaxation's price. But many arms
under that ranking can settle far from the relaxation's solution, or go round a cycle. So the
ranking is tried first, in the limit of many copies. If it is trapped there, so is Whittle's *index*
tried. If that is trapped too, a short simulation decides between those two and taking *turns*: the
earlier arms follow the relaxation's own policy, and the later ones make up the budget (Hong, Xie,
Chen and Wang).

The trials count each action's *loss* beside the best one at the price. The losses add up to the gap
to the bound, without the noise of the rewards.
"""

import math
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from .._arm.record import ArmData
from .._arm.take import take
from .._bridge import calls
from .._bridge.records import Experiment
from .._errors import warn
from .._input.numbers import Floats
from .._input.sparse_batch import entries, is_stored_sparse
from .arguments import can_be_followed
from .endless import Endless
from .population import Group, Member, Population, resources_of
from .tabled import Tabled

RuleName: TypeAlias = Literal["gains", "index", "turns"]

# A discount that takes more than this from each step ends the matter before any trap can close.
_MOST_LEAK = 0.1
# Taking turns pays only in the long run, and so only with less than this.
_MOST_LEAK_FOR_TURNS = 0.02
# A rule is near the bound if it loses less than this share of what is at stake. Under a discount
# the bound borrows from later budgets, so that no rule comes as near.
_NEAR = 0.005
_NEAR_WITH_A_DISCOUNT = 0.05
# A rule that loses more than this share gets a warning, if there are this many arms.
_FAR = 0.25
_MANY_ARMS = 50
# Another rule is taken only if it loses less than this share of what the present one does.
_CLEARLY_LESS = 0.8
# The trials take at most this many distinct arms, with this many entries in all.
_SAMPLE = 100
_MOST_ENTRIES = 5_000_000
# The limit is followed for about this many entries, and within these numbers of steps.
_LIMIT_WORK = 2_000_000
_FEWEST_STEPS = 100
_MOST_STEPS = 5000
# Sharing the budget takes as long for each cell as this many entries do.
_ENTRIES_A_CELL = 60
# So many copies in all stand for the limit.
_LIMIT_COPIES = 2**36
# This share of them starts at random, since a ranking may rest on an unstable fixed point.
_SHAKEN = 0.3
# A simulation has up to this many arms over all its runs, and these horizons in turn.
_SIMULATED_ARMS = 1000
_HORIZONS = (200, 2000)


class Verdict(NamedTuple):
    rule: RuleName
    # The steps after which it is near the bound; None if it was not seen to come near.
    settles_in: int | None = None


def policy_of(rule: RuleName, solved: Endless, price: float | None = None) -> Tabled:
    """Builds the policy of a rule. Its gains are at `price`, or else at the relaxation's own."""
    price = solved.price if price is None else price

    def steady(tables: list[Floats]) -> list[Floats]:
        return solved.population.by_member([table[..., None, :, :] for table in tables])

    if rule == "gains":
        losses = solved.losses if price == solved.price else solved.losses_at(price)
        return Tabled("worths", steady(losses), np.array([price]))
    if rule == "index":
        return Tabled("priorities", steady(solved.indices()))
    actions, share = solved.mixed_actions()
    return Tabled("turns", steady(actions), share=share)


def choose_rule(solved: Endless, price: float | None = None) -> Verdict:
    """Chooses to rank by the gains, unless that would trap the arms in a poor steady state.

    The gains are at `price`, or else at the relaxation's own.
    """
    population = solved.population
    is_brief = population.discrete and population.leak > _MOST_LEAK + 1e-9
    if is_brief or not solved.meets_the_budget or not all(map(can_be_followed, population.arms)):
        return Verdict("gains")
    sample = _sample(solved)
    return Verdict("gains") if sample is None else _Trial(sample, solved.counts.sum()).run(price)


class _Limit(NamedTuple):
    """What a rule loses in each step, for each arm, in the limit of many copies."""

    # Its mean over the discounted time, or in the long run; and at the end.
    loss: float
    late_loss: float
    # Whether that lasts, and is not only the way from a distant start.
    lasts: bool
    by_step: Floats


class _Trial:
    """Tries rules on a sample of the `count` arms."""

    def __init__(self, solved: Endless, count: float) -> None:
        self.solved = solved
        self.count = round(count)
        population = solved.population
        self.copies = float(solved.counts.sum())
        finite = [np.where(np.isfinite(x), -x, 0) for x in solved.losses]
        by_cell = np.concatenate([x.mean(axis=-2).ravel() for x in finite])
        # The arms may all happen to be in a state that is indifferent.
        blind = max(float(solved.counts @ by_cell), _SHAKEN * self.copies * float(by_cell.mean()))
        earned = abs(solved.value) * (population.leak or 1)
        # What acting blindly would lose, unless a fine makes that larger than all that is earned.
        self.at_stake = min(blind, max(earned, 1e-3 * blind)) / self.copies
        self.near = self.at_stake * (_NEAR_WITH_A_DISCOUNT if population.leak else _NEAR)
        worst = 10 * max(float(x.max(initial=0)) for x in finite)
        pairs = zip(population.groups, solved.losses, strict=True)
        self.groups = [_charged(group, losses, worst, solved.price) for group, losses in pairs]
        self.tick = 1.0

    def run(self, price: float | None) -> Verdict:
        if not 0 < self.at_stake < math.inf:
            return Verdict("gains")
        shaken = self._population(_LIMIT_COPIES, _SHAKEN)
        policies = {"gains": policy_of("gains", self.solved, price)}
        gains = self._limit(shaken, policies["gains"])
        if min(gains.loss, gains.late_loss) <= self.near:
            return self._verdict("gains", gains)
        policies["index"] = policy_of("index", self.solved)
        index = self._limit(shaken, policies["index"])
        best: RuleName = "index" if index.loss < _CLEARLY_LESS * gains.loss - self.near else "gains"
        limit = index if best == "index" else gains
        is_brief = self.solved.population.leak * self.tick > _MOST_LEAK_FOR_TURNS
        if limit.loss <= self.near or is_brief or not limit.lasts:
            return self._verdict(best, limit)
        return self._by_simulation(best, policies[best])

    def _verdict(self, rule: RuleName, limit: _Limit) -> Verdict:
        if limit.late_loss > self.near:
            return Verdict(rule)
        return Verdict(rule, int(np.flatnonzero(limit.by_step > self.near).max(initial=0)))

    def _by_simulation(self, rule: RuleName, ranking: Tabled) -> Verdict:
        """Chooses between a ranking and taking turns, by simulating about the real
        number of arms.
        """
        population = self._population(min(self.count, _SIMULATED_ARMS), 0.0)
        turns = policy_of("turns", self.solved)
        has_many = self.count >= _MANY_ARMS
        for steps in _HORIZONS[: 1 + has_many]:
            by_ranking, by_turns = (self._simulated(population, x, steps) for x in (ranking, turns))
            takes_turns = by_turns < _CLEARLY_LESS * by_ranking
            if takes_turns and by_turns <= _FAR * self.at_stake:
                return Verdict("turns", steps // 2)
        loss = by_turns if takes_turns else by_ranking
        if has_many and loss > _FAR * self.at_stake and self.solved.population.is_average:
            warn(
                "no rule that was tried brings these arms near the bound: in the long run the best "
                f"is about {loss * self.count:.3g} a step below it. Planning with a horizon may do "
                "better."
            )
        return Verdict("turns" if takes_turns else rule)

    def _population(self, count: int, shaken: float) -> Population:
        """About `count` arms in the sample's proportions, a share of which start at random."""
        sample = self.solved.population
        random = np.random.default_rng(0)
        members = []
        for group, (arm, part) in enumerate(zip(sample.arms, sample.slices, strict=True)):
            counts = self.solved.counts[part].reshape(arm.arms, arm.states)
            copies = counts.sum(axis=1)
            start = counts + shaken / (1 - shaken) * copies[:, None] * _uneven(random, arm.states)
            start = start / np.maximum(start.sum(axis=1, keepdims=True), 1e-300)
            scaled = np.round(copies * count / self.copies).astype(np.int64)
            members.append(Member(group, scaled, start.ravel()))
        return Population(self.groups, members, sample.clocks, None, sample.threads)

    def _budget(self, population: Population) -> Floats:
        budget = self.solved.budget * population.count / self.copies
        return np.array([round(budget) if population.has_default_resources else budget], np.float64)

    def _losses(self, population: Population, rewards: Floats) -> Floats:
        """Returns the loss for each arm, from what all earn under the rewards of `_charged`."""
        paid = self.solved.price * float(self._budget(population)[0])
        return (paid - rewards) / population.count

    def _limit(self, population: Population, policy: Tabled) -> _Limit:
        work = _ENTRIES_A_CELL * population.size + population.flattened.size()[1]
        steps = min(max(_LIMIT_WORK // work, _FEWEST_STEPS), _MOST_STEPS)
        system = policy.for_the_core(population, self._budget(population), self.solved.at_most)
        rewards, self.tick = calls.fluid(*system, steps)
        losses = self._losses(population, rewards)
        has_settled = losses.size < steps
        late = losses[-1:] if has_settled else losses[steps // 2 :]
        changes = np.diff(late)
        cycles = min(changes.clip(0).sum(), -changes.clip(None, 0).sum()) > self.near
        mean = self._discounted(losses, float(late.mean()), self.tick)
        return _Limit(mean, float(late.mean()), bool(has_settled or cycles), losses)

    def _simulated(self, population: Population, policy: Tabled, steps: int) -> float:
        system = policy.for_the_core(population, self._budget(population), self.solved.at_most)
        seeds = np.arange(max(_SIMULATED_ARMS // 2 // population.count, 1), dtype=np.uint64)
        found = calls.simulate(
            *system, Experiment(0.0, steps * self.tick, seeds), population.threads
        )
        losses = self._losses(population, found.by_step / seeds.size)
        late = float(losses[losses.size // 2 :].mean())
        return self._discounted(losses, late, steps * self.tick / losses.size)

    def _discounted(self, losses: Floats, late: float, interval: float) -> float:
        """The mean of losses in equal intervals of time, after which they stay at `late`."""
        kept = math.exp(-self.solved.population.leak * interval)
        weights = kept ** np.arange(losses.size, dtype=np.float64)
        return float((1 - kept) * weights @ losses + kept**losses.size * late)


def _uneven(random: np.random.Generator, states: int) -> Floats:
    weights = random.exponential(size=states) ** 2
    return np.asarray(weights / weights.sum())


def _charged(group: Group, losses: Floats, worst: float, price: float) -> Group:
    """The group whose reward is the charge for the resource, less the action's loss."""
    rewards = np.maximum(losses, -worst) + price * resources_of(group.arm)
    return group._replace(steps=[group.arm._replace(rewards=tuple(np.moveaxis(rewards, -2, 0)))])


def _entries(arm: ArmData) -> int:
    """Returns the most entries that one arm's matrices can have."""
    stored = (
        entries("P", x).rows.size if is_stored_sparse(x) else arm.states**2 for x in arm.matrices
    )
    return sum(stored) + _ENTRIES_A_CELL * arm.states


def _sample(solved: Endless) -> Endless | None:
    """The relaxation of a few arms that stand for all, with a member for each group.

    None if even one arm is too large to try.
    """
    population = solved.population
    sizes = population.arm_sizes()
    most = min(_SAMPLE, _MOST_ENTRIES // max(map(_entries, population.arms)))
    if most == 0:
        return None
    if sizes.size <= most and len(population.members) == len(population.groups):
        return solved
    copies = np.add.reduceat(solved.counts, np.cumsum(sizes) - sizes)
    weights = copies
    if np.count_nonzero(copies) > most:
        # One arm is drawn from each of so many equal parts of all the copies.
        points = (np.arange(most, dtype=np.float64) + np.random.default_rng(0).random(most)) / most
        drawn = np.searchsorted(np.cumsum(copies), points * copies.sum()).clip(None, sizes.size - 1)
        weights = np.bincount(drawn, minlength=sizes.size).astype(np.float64)
    groups: list[Group] = []
    members = []
    counts = []
    first = 0
    for group, part in zip(population.groups, population.slices, strict=True):
        rows = np.flatnonzero(weights[first : first + group.arm.arms])
        if rows.size:
            arm = take(group.arm, rows)
            own = first + rows
            start = solved.counts[part].reshape(-1, arm.states)[rows] / copies[own, None]
            members.append(
                Member(len(groups), np.round(weights[own]).astype(np.int64), start.ravel())
            )
            groups.append(Group(group.name, [arm], np.zeros(arm.by_state)))
            counts.append((start * weights[own, None]).ravel())
        first += group.arm.arms
    sample = Population(groups, members, population.clocks, None, population.threads)
    budget = solved.budget * weights.sum() / copies.sum()
    return Endless(sample, np.concatenate(counts), float(budget), solved.at_most, lenient=True)
