"""A column of a log, as its distinct labels and a small number for each row."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from itertools import count, islice
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._errors import ModelError, warn
from .._input.coding import code_type

Codes: TypeAlias = NDArray[np.signedinteger[Any]]
Rows: TypeAlias = NDArray[np.intp]

# The code of a row that has no value.
BLANK = -1
# Characters that take no room: a zero-width space, a word joiner and a byte-order mark.
_INVISIBLE = dict.fromkeys((0x200B, 0x2060, 0xFEFF))
_PERSON = re.compile(
    r"(id|pid|person|patient|beneficiary|user|participant|subject|member|client|customer)(_?id)?"
)


class Column(NamedTuple):
    """Row `k` has `labels[codes[k]]`, or nothing if its code is `BLANK`."""

    name: str
    # Their type depends on who has read them: the command line starts from text.
    labels: Sequence[Any]
    codes: Codes
    # Says where a row is and what was written there, as in "line 7: state is 'x'".
    describe: Callable[[int], str]

    def fault(self, row: int | np.integer[Any], rule: str) -> ModelError:
        return ModelError(f"{self.describe(int(row))}; {rule}")

    def label(self, row: int | np.integer[Any]) -> Any:
        return self.labels[self.codes[row]]

    def first_row(self, code: int) -> int:
        return int(np.argmax(self.codes == code))

    def converted(self, convert: Callable[[Any], Hashable]) -> "Column":
        """Returns the column with `convert` applied once to each label.

        Labels that become equal merge, and None is a blank. `convert` raises a ValueError that
        states the rule which a label breaks.
        """
        values = []
        try:
            for label in self.labels:
                values.append(convert(label))
        except ValueError as error:
            raise self.fault(self.first_row(len(values)), str(error)) from None
        return self.relabelled(values)

    def relabelled(self, values: Sequence[Hashable], labels: Sequence[Hashable] = ()) -> "Column":
        """Label `k` becomes `values[k]`, or a blank. The new `labels` may be given in any order."""
        if not labels:
            # Labels that have not changed are still distinct, and there may be millions.
            are_same = None not in values and values == self.labels
            labels = values if are_same else [x for x in dict.fromkeys(values) if x is not None]
        if values == labels:
            return self._replace(labels=labels)
        code_of = dict(zip([None, *labels], count(BLANK)))
        codes = np.array([*map(code_of.__getitem__, values), BLANK], code_type(len(labels)))
        return self._replace(labels=labels, codes=codes[self.codes])

    def of_rows(self, rows: Rows) -> "Column":
        """Only these rows, and only the labels that they have."""
        codes = self.codes[rows]
        is_used = np.zeros(len(self.labels) + 1, np.bool_)
        is_used[codes] = True
        labels = [self.labels[code] for code in np.flatnonzero(is_used[:-1]).tolist()]
        renumbered = np.append(is_used[:-1].cumsum() - 1, BLANK).astype(codes.dtype)
        return Column(self.name, labels, renumbered[codes], lambda k: self.describe(rows[k]))

    def filled(self, more_advice: str = "") -> "Column":
        """Returns the column, and raises if any row is blank."""
        if self.codes.min() == BLANK:
            rule = f"the value is missing; drop that row or fill it in{more_advice}"
            raise self.fault(self.first_row(BLANK), rule)
        return self


def number_in(text: str) -> float:
    """Reads a number, which may have a decimal comma or a true minus sign, but no underscore."""
    return float(text.replace(",", ".").replace("−", "-").replace("_", "?"))


def spelling(text: str) -> str:
    """Returns one form that is shared by all the texts that look the same as this one."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return " ".join(text.split())


def standing(name: str) -> int:
    """Scores how surely a column of this name identifies people, from 0 for not at all to 2."""
    return 2 if _PERSON.fullmatch(name) else 1 if re.fullmatch(r"name|arm|.*_id", name) else 0


def warn_of_twins(column: Column, form_of: Callable[[str], str]) -> None:
    """Warns of different labels to which `form_of` gives the same form."""
    texts = [label for label in column.labels if isinstance(label, str)]
    forms = list(map(form_of, texts))
    if forms != texts and len(set(forms)) < len(forms):
        form = Counter(forms).most_common(1)[0][0]
        twins = " and ".join(ascii(x) for x, its in zip(texts, forms, strict=True) if its == form)
        warn(f"{column.name} has {twins}, which look the same but count as different labels")


def listed(items: Iterable[object], most: int = 6) -> str:
    """Joins the first few items, for a message."""
    shown = [str(item) for item in islice(items, most + 1)]
    return ", ".join(shown[:most] + ["..."] * (len(shown) > most))
