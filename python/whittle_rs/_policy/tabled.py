"""A policy that the core follows by itself, from a table of numbers for each arm."""

from dataclasses import dataclass, field

import numpy as np

from .._bridge.records import Policy, Rule, System
from .._input.numbers import Floats
from .population import Population


@dataclass(frozen=True)
class Tabled:
    """A policy that is given by tables. `src/act/policy.rs` says what they mean under each rule."""

    rule: Rule
    # By member. After the batch's axes they go by step, row and state. There may be one step for
    # all.
    tables: list[Floats]
    prices: Floats = field(default_factory=lambda: np.zeros(1))
    plans: list[Floats] | None = None
    share: float = 0.0

    @classmethod
    def at_random(cls, population: Population) -> "Tabled":
        tables = [np.zeros((*arm.shape, 1, 1, 1)) for arm in population.arms]
        return cls("random", population.by_member(tables))

    @property
    def steps(self) -> int:
        """How many steps have rows of their own; 1 if all have the same."""
        return max(int(table.shape[-3]) for table in self.tables)

    def for_the_core(
        self, population: Population, budgets: Floats, at_most: bool, random_ties: bool = False
    ) -> tuple[System, Policy]:
        steps = self.steps
        widened = {id(x): x for x in self.tables}
        for key, table in widened.items():
            if table.shape[-3] != steps:
                widened[key] = np.broadcast_to(table, (*table.shape[:-3], steps, *table.shape[-2:]))
        table, table_at = population.packed([widened[id(x)] for x in self.tables])
        plan = None if self.plans is None else population.packed(self.plans)[0]
        policy = Policy(self.rule, table, steps > 1, self.prices, plan, self.share, random_ties)
        return population.system(budgets, at_most, table_at), policy
