"""What the text in a log's cells stands for."""

import math
import re
import unicodedata
from collections.abc import Hashable
from typing import Any

from ..._bridge import ABSENT
from ..._errors import ModelError, warn
from ..._log import doubts
from ..._log.column import Column, listed, number_in, spelling, warn_of_twins
from ..._log.history import Log, with_common_states
from ..files.table import UNCALCULATED, Table
from ..terminal import is_control

_MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "-")
_TOTALS = ("total", "totals", "grand total", "sum")
_TRUTHS = {"false": 0, "true": 1, "no": 0, "yes": 1}
_ROUNDED = re.compile(r"\d([.,]\d+)?[Ee]\+\d\d")
_PLAIN = re.compile(r"[A-Z0-9_-]*|[a-z0-9_-]*")
_DIGITS = 15
_AS_TEXT = "export the column again as text"


def value(cell: str) -> Any:
    """Reads a cell as a number in any spelling, a word in any case, or None if it is missing."""
    if (word := _word(cell)) in _MISSING:
        return None
    try:
        number = number_in(word)
    except ValueError:
        return word
    return int(number) if number.is_integer() else number if math.isfinite(number) else cell


def with_blanks(column: Column) -> Column:
    """Makes blanks of the cells that say that they are missing, and keeps the others as text."""
    # There may be a million timestamps, and a cell that begins with a digit is not missing.
    if min(column.labels)[:1].isdigit() and max(column.labels)[0] <= "9":
        return column
    return column.converted(lambda cell: None if _word(cell) in _MISSING else cell)


def _word(cell: str) -> str:
    if cell == ABSENT:
        raise ValueError("the row has fewer cells than the header")
    if cell == UNCALCULATED:
        raise ValueError("it was never calculated; open the workbook in a spreadsheet and save it")
    if not cell.isprintable() and any(map(is_control, cell)):
        raise ValueError("it has a control character")
    return spelling(cell).casefold()


def checked_names(column: Column) -> Column:
    """Refuses a column in which some row has no printable name, and warns of near twins."""
    long = [label for label in column.labels if len(label) > _DIGITS]
    # One or two of them may end in zeros by chance.
    if len(long) >= min(len(column.labels), 3) and not any(x[_DIGITS:].strip("0") for x in long):
        first = column.describe(column.first_row(column.labels.index(long[0])))
        warn(f"{first}; a spreadsheet keeps only {_DIGITS} digits, so {_AS_TEXT}")
    # There may be a million names. Plain ones in one letter case need no closer look.
    if "" not in column.labels and _PLAIN.fullmatch("".join(column.labels)):
        warn_of_twins(column, lambda name: name.lstrip("0"))
        return column
    column.converted(_name).filled()
    warn_of_twins(column, _loosely)
    return column


def _name(cell: str) -> str | None:
    if _ROUNDED.fullmatch(cell):
        raise ValueError(f"a spreadsheet has rounded it; {_AS_TEXT}")
    return _word(cell) or None


def refuse_a_row_of_totals(table: Table, name: str) -> None:
    """Refuses a last row that adds up the others, which would be taken for one more person."""
    last = len(table.rows) - 1
    if _loosely(table.of_rows([last]).column(name).label(0)) in _TOTALS:
        column = table.column(name)
        if column.first_row(column.codes[last]) == last:
            raise column.fault(last, "that row seems to add up the others, so remove it")


def _loosely(name: str) -> str:
    plain = unicodedata.normalize("NFKC", name).casefold().strip(".,;:'")
    return plain.replace(",", "").removesuffix(".0").lstrip("0")


def states(written: list[Column], missing: str | None) -> tuple[Column, Column]:
    """Reads the states, and any next states. `missing` lists the codes of an unknown state."""
    codes = set() if missing is None else {value(code.strip()) for code in missing.split(",")}
    columns = [column.converted(value) for column in written]
    if None not in codes:
        columns[0].filled(", or give --missing with that code")
    found = {label for column in columns for label in column.labels} - codes
    if not found:
        raise ModelError("every state is missing")
    numbers = {label for label in found if not isinstance(label, str)}
    truths = _TRUTHS if numbers and numbers <= {0, 1} else {}
    # Numbers beside words are words too.
    as_text = bool(found - numbers - truths.keys())

    def unified(label: Any) -> Hashable:
        label = None if label in codes else truths.get(label, label)
        return str(label) if as_text and label is not None else label

    return with_common_states(*(column.converted(unified) for column in columns))


def rewards(given: str | None, log: Log) -> list[float]:
    """Returns the reward of each state, from the text of `--reward`."""
    labels = log.state.labels
    if given is None:
        if (code := doubts.missing_code(labels)) is not None:
            rule = (
                f"that is far from the other states ({listed(x for x in labels if x != code)}), "
                f"and looks like a code for a missing value. If it is, give --missing={code}; if "
                "it is a state, give --reward"
            )
            raise _fault_of_state(log, code, rule)
        own = [_TRUTHS.get(x, x) if {*labels} <= {"true", "false"} else x for x in labels]
        if words := [x for x in own if isinstance(x, str)]:
            example = ",".join(f"{word}=..." for word in words[:4])
            word = next((x for x in words if isinstance(value(x), str)), words[0])
            rule = f"that is no number, so give the states' rewards: --reward {example}"
            raise _fault_of_state(log, word, rule)
        return [float(x) for x in own]
    try:
        pairs = [item.rpartition("=")[::2] for item in given.split(",")]
        known = {value(state.strip()): float(reward) for state, reward in pairs}
        if None in known or not all(map(math.isfinite, known.values())):
            raise ValueError
    except ValueError:
        raise ModelError(f"--reward is {given!r}; it must be like bad=0,good=1") from None
    known = {_TRUTHS.get(state, state): reward for state, reward in known.items()} | known
    known = {str(state): reward for state, reward in known.items()} | known
    for label in labels:
        if label not in known:
            rule = "--reward has nothing for that state; if it means unknown, give --missing"
            raise _fault_of_state(log, label, rule)
    return [known[label] for label in labels]


def _fault_of_state(log: Log, state: Hashable, rule: str) -> ModelError:
    code = log.state.labels.index(state)
    having = [column for column in (log.state, log.next) if (column.codes == code).any()]
    column = min(having, key=lambda column: column.first_row(code))
    return column.fault(column.first_row(code), rule)
