"""A family of active sets, as `solve` sees it. `whittle_rs.families` has the usual ones."""

from abc import ABC, abstractmethod

from .._bridge.records import FamilyRule, Membership
from .._input.numbers import Mask, fault


class Family(ABC):
    """Subclass this for a family of your own, or pass a function like `contains` instead.

    >>> class Few(wr.families.Family):
    ...     def contains(self, active):
    ...         return bool(active[3] or not active.any())
    >>> arm = wr.models.machine_repair(4, discount=0.9)
    >>> wr.solve(arm, family=Few()).status.name
    'INDEXABLE'
    """

    __module__ = "whittle_rs.families"

    @abstractmethod
    def contains(self, active: Mask) -> bool:
        """Whether the set of states marked in the boolean array `active` is a member."""

    def _rule(self, n: int) -> FamilyRule:
        """Returns this family as the core takes it, for an arm of `n` states."""
        return rule_of(self.contains, n)


def rule_of(family: object, n: int) -> FamilyRule:
    if isinstance(family, Family):
        return family._rule(n)
    if callable(family):
        return Membership(lambda active: bool(family(active)))
    raise fault("family", (), family, "it must be a whittle_rs.families.Family or a function")
