"""The policies of `simulate` that are not a ranking: each is a function of the step and the states.

States and actions are by run, and then by arm.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._arm.record import ArmData
from .._bridge import calls
from .._bridge.deadline import check_deadline
from .._bridge.records import Offers
from .._errors import ModelError
from .._input import numbers
from .._input.numbers import Floats
from .cells import Cells
from .planner import Planner
from .population import Population
from .relaxation import Relaxation

Rule: TypeAlias = Callable[[int, NDArray[np.intp]], Any]

_CALL = "policy(step, states)"
# The plans for about this many cells are remembered, since runs often meet the same states.
_REMEMBERED = 2**20


def replanning(planner: Planner, budgets: Floats, ends: bool, at_most: bool) -> Rule:
    """`decide`, at every step of every run."""
    firsts = _first_cells(planner.cells)
    plans: dict[tuple[int, bytes], Offers] = {}

    def rule(step: int, states: NDArray[np.intp]) -> NDArray[np.intp]:
        step, actions = step * ends, np.empty_like(states)
        resources = planner.cells.resources(step)
        for run, cells in enumerate(firsts + states):
            check_deadline()
            if (key := (step, np.sort(cells).tobytes())) not in plans:
                if len(plans) * (planner.cells.size + cells.size) > _REMEMBERED:
                    plans.clear()
                plans[key] = planner.offers(step, cells, resources)
            actions[run] = calls.decide(plans[key], cells, float(budgets[step]), at_most)
        return actions

    return rule


def following(population: Population, plan: Relaxation, budgets: Floats, at_most: bool) -> Rule:
    """`decide`, with the action values and the occupancy of a relaxation that was solved before."""
    prices, ends = np.atleast_1d(plan.price), np.ndim(plan.price) > 0

    def by_member(name: str) -> list[Floats]:
        def checked(arm: ArmData, table: Floats) -> Floats:
            own = (*[prices.size] * ends, arm.actions, arm.states)
            return for_arm(f"policy.{name}", table, arm, own).reshape(
                *arm.shape, prices.size, *own[-2:]
            )

        try:
            tables = getattr(plan, name)
        except AttributeError as error:
            raise ModelError(f"policy cannot be followed: {error}") from None
        return tables_by_member(population, f"policy.{name}", tables, checked)

    values = by_member("action_values")
    cells = Cells(population, values)
    shares: list[Any] = [0.0] * len(cells.arms)
    for group, own in zip(cells.group_of, by_member("occupancy"), strict=True) if ends else ():
        shares[group] = shares[group] + own
    firsts = _first_cells(cells)

    def offers(step: int) -> Offers:
        worths = cells.rows([values[k][..., step, :, :] for k in cells.leaders], -np.inf)
        planned = None
        if ends:
            planned = cells.rows([x[..., step, :, :] for x in shares], 0.0)
            # Where the relaxation has no copies, its best action is the plan.
            empty = np.flatnonzero(~planned.any(axis=1))
            planned[empty, worths[empty].argmax(axis=1)] = 1
        return Offers(cells.resources(step), worths, float(prices[step]), planned)

    # Without a horizon only the resources can change from step to step.
    first = offers(0)

    def rule(step: int, states: NDArray[np.intp]) -> NDArray[np.intp]:
        now = offers(step) if ends else first._replace(resources=cells.resources(step))
        return calls.decide(now, firsts + states, float(budgets[step % budgets.size]), at_most)

    return rule


def for_the_core(rule: Rule, runs: int) -> Callable[[int, Any], NDArray[np.uint32]]:
    """The rule on flat arrays, with its result checked. The core finds forbidden actions."""

    def flat(step: int, states: NDArray[np.intp]) -> NDArray[np.uint32]:
        shape = runs, states.size // runs
        actions = numbers.real_array(_CALL, rule(step, states.reshape(shape)))
        if actions.shape != shape:
            raise ModelError(
                f"{_CALL} has shape {actions.shape} at step {step}; it must be that of states, "
                f"{shape}, which is by run and then arm"
            )
        if actions.dtype.kind != "b":
            is_action = (actions >= 0) & (actions.astype(np.float64) < 2**31)
            is_action &= actions.dtype.kind != "f" or actions == np.floor(actions)
            numbers.check(
                _CALL, actions, is_action, f"at step {step} it must be an action's number"
            )
        return actions.astype(np.uint32).ravel()

    return flat


def tables_by_member(population: Population, name: str, tables: Any, convert: Any) -> list[Floats]:
    """`convert(arm, table)` of a relaxation's tables: a list by member, or one for all."""
    if isinstance(tables, list) and not population.listed:
        raise ModelError(f"{name} is for a list of {len(tables)} arms, but arms is not a list")
    return population.by_member(name, tables, convert, not isinstance(tables, list))


def for_arm(name: str, table: Floats, arm: ArmData, own: tuple[int, ...]) -> Floats:
    """A table that has these axes for each arm of the batch, or for all."""
    if table.shape not in (own, (*arm.shape, *own)):
        raise ModelError(f"{name} has shape {table.shape}; these arms need {(*arm.shape, *own)}")
    return np.broadcast_to(table, (*arm.shape, *own))


def _first_cells(cells: Cells) -> NDArray[np.intp]:
    """For each copy of each arm, the cell of its state 0."""
    return cells.firsts().repeat(np.concatenate(cells.population.copies))
