"""pandas labels. Only positions are used, so labels that disagree must be an error."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from ._errors import ModelError


def check_labels(arguments: Iterable[tuple[str, Any, Sequence[str]]]) -> None:
    """Each argument comes with what its last axes run over, such as ("arm", "state")."""
    pandas = sys.modules.get("pandas")
    if pandas is None:
        return
    seen: dict[str, list[tuple[str, list[str], bool]]] = {}
    for name, value, roles in arguments:
        for where, table in _tables(name, value, (pandas.Series, pandas.DataFrame)):
            sides = zip(("index", "columns"), table.axes, strict=False)
            for role, (side, axis) in zip(reversed(roles), reversed(list(sides)), strict=False):
                unnamed = axis.equals(pandas.RangeIndex(len(axis)))
                # A CSV header turns the label 0 into "0".
                this = (f"{where}.{side}", [str(label) for label in axis], unnamed)
                for other in seen.setdefault(role, []):
                    _compare(role, other, this)
                if all(this[1] != other[1] for other in seen[role]):
                    seen[role].append(this)


def _tables(name: str, value: Any, kinds: tuple[type, ...]) -> Iterator[tuple[str, Any]]:
    if isinstance(value, kinds):
        yield name, value
    elif isinstance(value, list | tuple):
        yield from ((f"{name}[{k}]", x) for k, x in enumerate(value) if isinstance(x, kinds))


def _compare(role: str, a: tuple[str, list[str], bool], b: tuple[str, list[str], bool]) -> None:
    (first, expected, first_unnamed), (second, found, second_unnamed) = a, b
    # pandas' default 0, 1, 2, ... says nothing, unless the others are those numbers reordered.
    if (first_unnamed or second_unnamed) and set(expected) != set(found):
        return
    for k, (x, y) in enumerate(zip(expected, found, strict=False)):
        if x != y:
            raise ModelError(
                f"{role} labels disagree in order: {second}[{k}] is {y!r} but {first}[{k}] is "
                f"{x!r}; reindex one of them, or pass .to_numpy() to match by position"
            )
