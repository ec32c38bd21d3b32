"""The `policy` argument, as an object. It is read once, and then prepared for the arms at hand."""

import contextlib
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arm.record import ArmData
from .._bridge.deadline import check_deadline
from .._errors import AccuracyError, ModelError
from .._index.solution import Solution
from .._input import numbers
from .._input.numbers import Floats
from . import rankings
from .arguments import per_member
from .endless import Endless
from .planner import EndlessPlanner, Offers, StepPlanner, counts_of
from .population import Population
from .rankings import Setting
from .relaxation import Relaxation
from .tabled import Tabled
from .traps import Verdict, choose_rule, policy_of

# From a step and the states, by run and then arm, to the actions.
Function: TypeAlias = Callable[[int, NDArray[np.intp]], object]
# A name, priorities or a `Solution`, or a list of those; a `Relaxation`; or a function.
PolicyLike: TypeAlias = str | ArrayLike | Solution | Sequence[object] | Relaxation | Function

# The plans for about this many cells are remembered, since runs often meet the same states.
_REMEMBERED = 2**20
# A plan is made to the end once that is this many steps away, or this many times the steps that the
# arms take to settle. Further off, the end cannot be felt.
_END_IN_SIGHT = 100
_SETTLINGS_IN_SIGHT = 10
# A relaxation is taken for that of the simulated arms if its bound is within this share of theirs.
_SAME_BOUND = 0.02


class Policy(Protocol):
    @property
    def ends(self) -> bool:
        """Whether it takes the horizon for the end of the programme."""

    @property
    def steps(self) -> int | None:
        """The horizon that it was made for, if any."""

    def prepared(self, setting: Setting) -> Tabled | Function: ...


def read_policy(policy: PolicyLike) -> Policy:
    if isinstance(policy, Relaxation):
        return Following(policy)
    if callable(policy):
        return Own(policy)
    names = (*rankings.NAMES, "random", "replan")
    if policy is None or (isinstance(policy, str) and policy not in names):
        others = "or priorities, a Solution, a Relaxation or a function"
        raise numbers.fault("policy", (), policy, f"it must be one of {names}, {others}")
    if isinstance(policy, str) and policy not in rankings.NAMES:
        return AtRandom() if policy == "random" else Replanning()
    return Ranking(policy)


class AtRandom(NamedTuple):
    ends: bool = False
    steps: None = None

    def prepared(self, setting: Setting) -> Tabled:
        return Tabled.at_random(setting.population)


class Own(NamedTuple):
    """The caller's function."""

    function: Function
    ends: bool = False
    steps: None = None

    def prepared(self, setting: Setting) -> Function:
        return self.function


class Ranking(NamedTuple):
    """A name, a `Solution` or priorities; for a list of arms, one of those for each or for all."""

    given: object

    def _items(self) -> list[object]:
        return list(self.given) if isinstance(self.given, list | tuple) else [self.given]

    def is_named(self, name: str) -> bool:
        return any(isinstance(item, str) and item == name for item in self._items())

    @property
    def are_numbers(self) -> bool:
        return not any(isinstance(item, str | Solution) for item in self._items())

    @property
    def ends(self) -> bool:
        return self.is_named("finite-horizon") or self.steps is not None

    @property
    def steps(self) -> int | None:
        each = (rankings.steps_of(item) for item in self._items() if isinstance(item, Solution))
        return next(filter(None, each), None)

    def prepared(self, setting: Setting) -> Tabled:
        return Tabled("priorities", rankings.priorities(self.given, setting))


class Following(NamedTuple):
    """The policy of `decide`, with the tables of a relaxation that was solved before."""

    relaxation: Relaxation

    @property
    def ends(self) -> bool:
        return np.ndim(self.relaxation.price) > 0

    @property
    def steps(self) -> int | None:
        return int(np.size(self.relaxation.price)) if self.ends else None

    def prepared(self, setting: Setting) -> Tabled:
        population = setting.population
        if self.ends:
            return self._by_step(population)
        price = float(self.relaxation.price)
        if population.horizon or any(arm.multi for arm in population.arms):
            worths = self._tables(population, "action_values", lambda arm, x: x[..., None, :, :])
            gains = Tabled("worths", worths, np.array([price]))
        else:
            ranked = self._tables(population, "priority", lambda *x: rankings.gains_at(price, *x))
            gains = Tabled("priorities", ranked)
        return self._untrapped(setting, price) or gains

    def _by_step(self, population: Population) -> Tabled:
        """Builds the tables by step. Members that share action values pool their occupancies."""
        worths, occupancies = (self._tables(population, x) for x in ("action_values", "occupancy"))
        plans = {id(table): np.zeros(table.shape) for table in worths}
        for table, occupancy in zip(worths, occupancies, strict=True):
            plans[id(table)] += occupancy
        for table in {id(table): table for table in worths}.values():
            # Where the relaxation has no copies, its best action is the plan.
            plan = plans[id(table)]
            best = np.arange(table.shape[-2], dtype=np.intp)[:, None] == table.argmax(
                -2, keepdims=True
            )
            plan += best & ~plan.any(axis=-2, keepdims=True)
        prices = np.array(self.relaxation.price, np.float64)
        return Tabled("worths", worths, prices, [plans[id(table)] for table in worths])

    def _tables(
        self,
        population: Population,
        field: str,
        convert: Callable[[ArmData, Floats], Floats] = lambda _, x: x,
    ) -> list[Floats]:
        """Returns each member's part of one of the relaxation's tables, which may be
        one for all.
        """
        name = f"policy.{field}"
        try:
            tables = getattr(self.relaxation, field)
        except AttributeError as error:
            raise ModelError(f"policy cannot be followed: {error}") from None
        if isinstance(tables, list) and not population.listed:
            raise ModelError(
                f"{name} is for a list of {len(tables)} arms, but arms is not a list", argument=name
            )

        def checked(group: int, table: Floats) -> Floats:
            arm = population.arms[group]
            own = (
                arm.index_shape[len(arm.shape) :]
                if field == "priority"
                else (arm.actions, arm.states)
            )
            own = (*[self.steps or 0] * self.ends, *own)
            if table.shape not in (own, (*arm.shape, *own)):
                raise ModelError(
                    f"{name} has shape {table.shape}; these arms need {(*arm.shape, *own)}",
                    argument=name,
                )
            return convert(arm, np.broadcast_to(table, (*arm.shape, *own)))

        groups = [member.group for member in population.members]
        return per_member(
            name, tables, not isinstance(tables, list), groups, population.listed, checked
        )

    def _untrapped(self, setting: Setting, price: float) -> Tabled | None:
        """Returns another rule if ranking by gains would trap the arms in a poor steady state.

        A relaxation that was solved for other arms is left alone.
        """
        solved = _endless(setting)
        if solved is None or not math.isclose(
            solved.bound_at(price), solved.value, rel_tol=_SAME_BOUND
        ):
            return None
        population = setting.population
        given = self._tables(population, "priority")
        own = population.by_member(solved.priorities(None if price == solved.price else price))
        for ours, theirs in {
            (id(x), id(y)): (x, y) for x, y in zip(own, given, strict=True)
        }.values():
            size = np.abs(ours[np.isfinite(ours)]).max(initial=0)
            if not np.allclose(ours.ravel(), theirs.ravel(), 1e-6, 1e-6 * size):
                return None
        rule = choose_rule(solved, price).rule
        return None if rule == "gains" else policy_of(rule, solved)


class Replanning(NamedTuple):
    """The policy that calls `decide` anew at every step of every run."""

    ends: bool = True
    steps: None = None

    def prepared(self, setting: Setting) -> Function:
        population = setting.population
        at_most = setting.at_most
        verdict = Verdict("gains")
        if setting.steps is None or setting.steps > 2 * _END_IN_SIGHT:
            verdict = verdict if (solved := _endless(setting)) is None else choose_rule(solved)
        endless = EndlessPlanner(population, float(setting.budgets[0]), at_most, verdict.rule)
        planner: EndlessPlanner | StepPlanner = endless
        # From this step on, the plan is to the end.
        sighted = math.inf
        if setting.steps is not None:
            planner = StepPlanner(population, np.resize(setting.budgets, setting.steps), at_most)
            settling = math.inf if verdict.settles_in is None else verdict.settles_in
            sighted = setting.steps - max(_END_IN_SIGHT, _SETTLINGS_IN_SIGHT * settling)
        firsts = population.first_cells().repeat(population.copies)
        plans: dict[tuple[int, bytes], Offers] = {}

        def replan(step: int, states: NDArray[np.intp]) -> NDArray[np.intp]:
            now, step = (planner, step) if step >= sighted else (endless, -1)
            actions = np.empty_like(states)
            resources = population.resources(step)
            for run, cells in enumerate(firsts + states):
                check_deadline()
                if (key := (step, np.sort(cells).tobytes())) not in plans:
                    if len(plans) * (population.size + cells.size) > _REMEMBERED:
                        plans.clear()
                    plans[key] = now.offers(step, counts_of(population, cells), resources)
                actions[run] = plans[key].actions(cells)
            return actions

        return replan


def _endless(setting: Setting) -> Endless | None:
    """The relaxation from the start and without an end, if nothing changes from step to step."""
    population = setting.population
    budgets = setting.budgets
    if population.horizon is None and np.all(budgets == budgets[0]) and math.isfinite(budgets[0]):
        with contextlib.suppress(AccuracyError):
            counts = population.starting_counts()
            return Endless(population, counts, float(budgets[0]), setting.at_most, lenient=True)
    return None
