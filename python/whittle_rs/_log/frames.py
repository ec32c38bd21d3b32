"""The columns of a data frame, from pandas, Polars or Arrow, or of a mapping."""

import re
import reprlib
from collections import Counter
from collections.abc import Hashable, Iterable
from typing import Any

from .._errors import ModelError
from .._input import lookup, numbers
from .._input.coding import coded, coded_in_order
from .._input.door import Door
from .column import Column, listed


class Frame:
    def __init__(self, log: Any) -> None:
        kind = type(log).__name__
        if hasattr(type(log), "collect"):
            raise ModelError(f"log is a {kind}; call its collect() first", argument="log")
        if hasattr(log, "keys"):
            names = log.keys()
        else:
            # Arrow's `columns` are the columns themselves.
            names = getattr(log, "column_names", None) or getattr(log, "columns", None)
        if names is None:
            rule = "it must be a DataFrame or a mapping"
            raise ModelError(f"log is a {kind}; {rule}", argument="log")
        self.names = list(names)
        self.log = log
        self.read: dict[Hashable, Column] = {}
        self._door = Door()

    def column(self, role: str, name: Hashable) -> Column:
        """The column that the argument `role` names. Its missing values are blanks."""
        if name not in self.names:
            rule = f"the log has only the columns {reprlib.repr(self.names)}"
            raise numbers.fault(role, (), name, rule + advice_if_wide(self.names))
        if name not in self.read:
            self.read[name] = self._coded(f"log[{name!r}]", self.log[name])
        if len({len(column.codes) for column in self.read.values()}) > 1:
            lengths = ", ".join(f"{x.name} {len(x.codes)}" for x in self.read.values())
            raise ModelError(f"the columns differ in length: {lengths}")
        if not len(self.read[name].codes):
            raise ModelError("log has no rows", argument="log")
        return self.read[name]

    def unread(self) -> list[Hashable]:
        """Returns the names of the other columns, and of the levels of pandas' index."""
        levels = getattr(getattr(self.log, "index", None), "names", ())
        return [name for name in (*self.names, *filter(None, levels)) if name not in self.read]

    def codes_if_any(self, name: Hashable) -> Any:
        """What is `unread` may be no column of labels, but lists or a number. It then has none."""
        try:
            given = self.log[name] if name in self.names else self.log.index.get_level_values(name)
            codes = coded(str(name), given)[1]
        except ValueError:
            return None
        return codes if all(len(codes) == len(x.codes) for x in self.read.values()) else None

    def _coded(self, name: str, given: Any) -> Column:
        self._door.note(name, given, ("row",))
        labels, codes = coded_in_order(name, given)

        def describe(row: int) -> str:
            return f"{name}[{row}] is {reprlib.repr(labels[codes[row]])}"

        column = Column(name, labels, codes, describe)
        return column.converted(lambda x: None if lookup.is_missing(x) or x == "" else x)


def advice_if_wide(names: Iterable[Hashable]) -> str:
    """Returns advice on reshaping a table whose columns are steps, or "" if they are not."""
    numbered = [str(name) for name in names if re.search(r"\d", str(name))]
    stems = Counter(re.sub(r"\d+", "", name) for name in numbered)
    if max(stems.values(), default=0) < 2:
        return ""
    return (
        f". The table looks wide, with a column for each step ({listed(numbered, 3)}). Reshape it "
        "to long form, with a row for each person and step and the columns id, time, state and "
        "action: by wide_to_long or melt in pandas, pivot_longer in R, or Unpivot in Excel"
    )
