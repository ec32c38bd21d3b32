"""The times of a log's rows: numbers, dates, or text that only one way of reading fits."""

import math
import re
from array import array
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from datetime import datetime, time, timedelta, timezone
from functools import cache
from itertools import repeat
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from .._errors import ModelError
from .._input.numbers import Floats
from .column import Column, Rows, listed, number_in, spelling

# The name of the reading of plain numbers, which may be given as a format.
NUMBER = "number"
ISO = "ISO"
_DAY = timedelta(days=1)
# For times with a zone, and for those without, which count as UTC.
_EPOCHS = datetime(2000, 1, 1, tzinfo=timezone.utc), datetime(2000, 1, 1)
# In days. Dates without a year are read in a leap year.
_YEAR = 366
_LONGEST_QUARTER = 92
_CLOCK = re.compile(
    r"(?i)(?:[ ,]|(?<![a-z])T)+(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(utc|gmt|z)?$"
)
_QUARTER = re.compile(r"(\d{4})\W?q([1-4])|q([1-4])\W*(\d\d|\d{4})", re.I)
_FIELD = re.compile(r"\d+|[a-z]{3,}", re.I)
# The word before a number, as in "week 3".
_COUNTED = re.compile(r"^[a-z]+[ _]?(?=\d+$)", re.I)
# The orders in which dates are written, by their number of fields, in the letters of `strptime`.
_ORDERS = {
    2: ["Ym", "GV", "mY", "VG", "dm", "md", "db", "bd", "bY", "by", "Yb"],
    3: ["Ymd", "dmY", "mdY", "dmy", "mdy", "ymd", "GVu", "dbY", "dby", "bdY", "Ybd"],
}
_EIGHT_DIGITS = ("%Y%m%d", "%d%m%Y", "%m%d%Y")
# Years that a number may stand for.
_YEARS = range(1900, 2200)


class Times(NamedTuple):
    column: Column
    # By label. Dates count in days.
    values: Floats
    # How they were read: `NUMBER`, `ISO` or a format of `strptime`.
    form: str
    # What was assumed in reading them. It is a warning if these times come to order the log.
    assumption: str = ""

    @property
    def are_dates(self) -> bool:
        return self.form != NUMBER

    def of_rows(self, rows: Rows) -> "Times":
        used = np.unique(self.column.codes[rows])
        return self._replace(column=self.column.of_rows(rows), values=self.values[used])

    def value_of(self, text: str) -> float | None:
        """Reads a time that is written as these are, or an ISO date if these are dates."""
        if text in self.column.labels:
            return float(self.values[self.column.labels.index(text)])
        # Dates without a year have their place only among the others.
        found = _read([*self.column.labels, text], self.form)
        if isinstance(found, int) and self.are_dates and _has_year(self.form):
            found = _read([text], ISO)
        return None if isinstance(found, int) else float(found[-1])


class AmbiguousError(ModelError):
    """Several readings fit a column of times."""


def read_times(parts: Sequence[Column], form: str | None, advice: str) -> Times:
    """Reads times from a column, in the format `form` if there is one. `advice` says how to ask.

    Several columns are a year and then a week, a quarter, a month, or a month and a day.
    """
    if len(parts) > 1:
        return _joined(parts, advice)
    column = parts[0].filled()
    forms = [form] if form else _forms(column.labels)
    readings = {each: _read(column.labels, each) for each in forms}
    fitting = {each: x for each, x in readings.items() if isinstance(x, np.ndarray)}
    if not fitting:
        nearest = max(readings, key=lambda each: readings[each])
        rule = f"it does not fit {nearest!r}"
        if not form and (nearest in (NUMBER, ISO) or not readings[nearest]):
            rule = f"it must be a number, or a date such as 2026-01-31, or else {advice}"
        raise column.fault(column.first_row(int(readings[nearest])), rule)
    # `20260131` is a date and no number, and so is `March 15`, unlike `week 15`.
    if any(each in _EIGHT_DIGITS or "%b" in each.casefold() for each in fitting):
        fitting.pop(NUMBER, None)
    # `Jan-25` is a month if the labels are then months apart, and otherwise a day.
    doubt = ""
    for months in [each for each in fitting if re.fullmatch(r"%[bB]\W*%y", each)]:
        values = fitting.pop(months)
        is_far = np.diff(np.sort(values)) > _LONGEST_QUARTER
        if fitting and is_far.any() and np.ptp(values) < _YEAR:
            doubt = f"{column.describe(0)}, which is read as a day; if it is a month, {advice}"
        elif not fitting or 2 * is_far.sum() <= is_far.size:
            return Times(column, values, months)
    (first, values), *others = fitting.items()
    for other, differing in others:
        # Numbers, and months beside weeks, are the same times in other units if their order is.
        by_order = first == NUMBER or "%V" in other
        unlike = ranks(values) != ranks(differing) if by_order else values != differing
        if unlike.any():
            where = column.describe(column.first_row(int(np.flatnonzero(unlike)[-1])))
            readings_that_fit = " or ".join(map(repr, fitting))
            raise AmbiguousError(f"{where}; it can be read as {readings_that_fit}; {advice}")
    if first == NUMBER and not form:
        return _counted(column, values, advice)
    return Times(column, values, first, doubt)


def _counted(column: Column, values: Floats, advice: str) -> Times:
    """Takes numbers as times. Weeks or months that start again at 1 count on into the new year."""
    words = {x[0].casefold().strip(" _") for x in map(_COUNTED.match, map(str, column.labels)) if x}
    if len(words) > 1:
        ignored = f"in {column.name}, the words {listed(sorted(words))} are ignored"
        return Times(column, values, NUMBER, f"{ignored}, and only the numbers order the rows")
    unit = re.search(r"week|wk|\bw\d|month", f"{column.name} {column.labels[0]}".casefold())
    length = 12 if unit and unit[0] == "month" else max(52, values.max())
    if not unit or values.min() < 1 or values.max() > min(length, 53):
        return Times(column, values, NUMBER)
    first, last = values[column.codes[[0, -1]]]
    # A whole year has no gap to show where it begins, but its rows may be in order.
    is_whole = len(values) == length and first == last + 1
    counted = values + length * (values < first) if is_whole else _round_the_year(values, length)
    span = f"from {counted.min():g} to {counted.max() - length:g}"
    assumption = f"{column.name} is taken to pass the new year, {span}; if it does not, {advice}"
    return Times(column, counted, NUMBER, assumption if np.any(counted != values) else "")


def _joined(parts: Sequence[Column], advice: str) -> Times:
    keys = np.ravel_multi_index([x.filled().codes for x in parts], [len(x.labels) for x in parts])
    _, rows, codes = np.unique(keys, return_index=True, return_inverse=True)
    name = ",".join(part.name for part in parts)
    join = "-Q" if "quarter" in name else "-"
    labels = [join.join(str(x.label(row)).lstrip("Qq") for x in parts) for row in rows]
    column = Column(name, labels, codes, lambda row: ", ".join(x.describe(row) for x in parts))
    if "week" not in name:
        return read_times([column], None, advice)
    years, weeks = (read_times([x], NUMBER, advice).values[x.codes[rows]] for x in parts[:2])
    # A year has 53 weeks if the log says so.
    extra_weeks = np.searchsorted(np.unique(years[weeks == 53]), years)
    return Times(column, 52 * years + extra_weeks + weeks, NUMBER)


def ranks(values: Floats) -> Rows:
    return np.unique(values, return_inverse=True)[1]


def _forms(labels: Sequence[Hashable]) -> Iterator[str]:
    """The readings to try, which follow the punctuation of the first label."""
    yield NUMBER
    first = labels[0]
    written = _CLOCK.sub("", spelling(str(first)))
    between = _FIELD.split(written.replace("%", "%%"))
    if re.fullmatch(r"\d{8}", written):
        yield from _EIGHT_DIGITS
    elif not isinstance(first, str) or re.match(r"\d{4}-\d\d-\d\d", first) or _QUARTER.match(first):
        yield ISO
    # Halves and tenths are no days or months, though 2026.8 may be a week.
    elif len(between) > 2 and not all(re.fullmatch(r"\d\d?[.,]\d|\d+", str(x)) for x in labels):
        for order in _ORDERS.get(len(between) - 1, ()):
            if "V" in order or "w" not in "".join(between).casefold():
                fields = zip(order, between[1:], strict=True)
                form = between[0] + "".join(f"%{letter}{text}" for letter, text in fields)
                # The name of a month may be written in full.
                yield from (form, form.replace("%b", "%B")) if "b" in order else (form,)


def _read(labels: Sequence[Any], form: str) -> Floats | int:
    """The value of each label, or else how many came before the first that does not fit."""
    # There may be a million timestamps. Those in strict ISO form need no closer look.
    if form == ISO:
        with suppress(ValueError, TypeError):
            moments = map(datetime.fromisoformat, map(str.removesuffix, labels, repeat(" UTC")))
            return np.fromiter(((x - _EPOCHS[not x.tzinfo]) / _DAY for x in moments), np.float64)
    reader = _number if form == NUMBER else _date_reader(form)
    values = array("d")
    try:
        values.extend(map(reader, labels))
    except (ValueError, TypeError, OverflowError, re.error):
        return len(values)
    return np.array(values) if _has_year(form) else _round_the_year(np.array(values), _YEAR)


def _has_year(form: str) -> bool:
    return form in (NUMBER, ISO) or bool(re.search("%[YyGcx]", form))


def _round_the_year(times: Floats, length: float) -> Floats:
    """Orders times that have no year, starting after their longest gap and not at the new year."""
    ordered = np.sort(times)
    start = ordered[np.argmax(np.diff(ordered, prepend=ordered[-1] - length))]
    return np.where(times < start, times + length, times)


def _number(label: Any) -> float:
    if isinstance(label, str):
        label = number_in(label if label[:1].isdigit() else _COUNTED.sub("", label))
    elif isinstance(label, timedelta | np.timedelta64):
        label = label / (_DAY if isinstance(label, timedelta) else np.timedelta64(1, "D"))
    elif not isinstance(label, Number):
        raise TypeError
    if not math.isfinite(value := float(label)):
        raise ValueError
    return value


def _date_reader(form: str) -> Callable[[Hashable], float]:
    """Reads dates in a format, to which a time of day may be added."""
    day = cache(lambda text: _elapsed(_iso_date(text) if form == ISO else _date(text, form)))
    has_own_clock = re.search("%[HIcX]|:", form)

    def read(label: Hashable) -> float:
        if form == ISO and not isinstance(label, str):
            return _elapsed(label) / _DAY
        text = spelling(str(label))
        if has_own_clock or not (clock := _CLOCK.search(text)):
            return day(text) / _DAY
        hours, minutes, seconds = (float(part or 0) for part in clock.groups()[:3])
        if half := clock[4]:
            hours = hours % 12 + 12 * (half.casefold() == "pm")
        since_midnight = timedelta(seconds=(hours * 60 + minutes) * 60 + seconds)
        return (day(text[: clock.start()]) + since_midnight) / _DAY

    return read


def _iso_date(text: str) -> datetime:
    """Reads an ISO date. A month or a quarter counts by its start."""
    if quarter := _QUARTER.fullmatch(text):
        year = int(quarter[1] or quarter[4])
        month = 3 * int(quarter[2] or quarter[3]) - 2
        return datetime(year if year in _YEARS else 2000 + year, month, 1)
    return datetime.fromisoformat(text + "-01" * (len(text) == len("2026-01")))


def _date(text: str, form: str) -> datetime:
    if "%V" in form:
        form = form.replace("%Y", "%G")
    # `strptime` ignores a week without its day, and knows no 29 February without its year.
    more = {"%u": "1"} if re.search("%[VWU]", form) and not re.search("%[uwaA]", form) else {}
    more |= {} if _has_year(form) else {"%Y": "2000"}
    moment = datetime.strptime(" ".join([text, *more.values()]), " ".join([form, *more]))
    if moment.year not in _YEARS:
        raise ValueError
    return moment


def _elapsed(moment: Any) -> timedelta:
    """Returns the time to a date of Python, numpy or pandas. A `Period` counts by its start."""
    moment = getattr(moment, "start_time", moment)
    if isinstance(moment, np.datetime64):
        moment = moment.astype("datetime64[us]").item()
    clock = moment.timetz() if isinstance(moment, datetime) else time()
    return datetime.combine(moment, clock) - _EPOCHS[not clock.tzinfo]
