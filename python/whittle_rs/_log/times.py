"""The times of a log's rows: numbers, dates, or text that only one way of reading fits."""

import re
from collections.abc import Callable, Hashable, Iterator, Sequence
from datetime import date, datetime, timedelta, timezone
from functools import cache, partial
from numbers import Number
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._errors import ModelError, warn
from .._input.numbers import Floats
from .column import Column, Rows, spelling

Reader: TypeAlias = Callable[[Hashable], float]

# The name of the reading of plain numbers, which may be given as a format.
NUMBER = "number"
ISO = "ISO"
_DAY = timedelta(days=1)
# In days. Dates without a year are read in a leap year.
_YEAR = 366
_CLOCK = re.compile(r"[ T,]+(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(utc|gmt|z)?$", re.I)
_QUARTER = re.compile(r"(\d{4})\W?q([1-4])|q([1-4])\W*(\d\d|\d{4})", re.I)
_FIELD = re.compile(r"\d+|[a-z]{3,}", re.IGNORECASE)
# A number after a word, as in "week 3".
_COUNTED = re.compile(r"[a-z]+[ _]?(?=\d+$)", re.IGNORECASE)
# The orders in which dates are written, by their number of fields, in the letters of `strptime`.
_ORDERS = {
    2: ["Ym", "GV", "mY", "VG", "dm", "md", "db", "bd", "bY", "BY", "by", "By", "Yb", "YB"],
    3: [
        "Ymd",
        "dmY",
        "mdY",
        "dmy",
        "mdy",
        "ymd",
        "GVu",
        "dbY",
        "dby",
        "dBY",
        "bdY",
        "BdY",
        "Ybd",
        "YBd",
    ],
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

    @property
    def are_dates(self) -> bool:
        return self.form != NUMBER

    def of_rows(self, rows: Rows) -> "Times":
        column = self.column.of_rows(rows)
        value_of = dict(zip(self.column.labels, self.values, strict=True))
        return Times(column, np.array([value_of[label] for label in column.labels]), self.form)

    def value_of(self, text: str) -> float | None:
        """Reads a time that is written as this column's are, or is an ISO date if they
        are dates.
        """
        if text in self.column.labels:
            return float(self.values[self.column.labels.index(text)])
        # Dates without a year have their place only among the others.
        found = _read([*self.column.labels, text], self.form)
        if isinstance(found, int) and self.are_dates and _has_year(self.form):
            found = _read([text], ISO)
        return None if isinstance(found, int) else float(found[-1])


class AmbiguousError(ModelError):
    """Several readings fit a column of times."""


def read_times(column: Column, form: str | None, advice: str) -> Times:
    """Reads a column of times, in the format `form` if there is one.

    `advice` says how to give one.
    """
    labels = column.filled().labels
    readings = {each: _read(labels, each) for each in ([form] if form else _forms(labels))}
    fitting = {each: x for each, x in readings.items() if isinstance(x, np.ndarray)}
    if not fitting:
        nearest = max(readings, key=lambda each: readings[each])
        rule = f"it does not fit {nearest!r}"
        if not form and (nearest in (NUMBER, ISO) or not readings[nearest]):
            rule = f"it must be a number, or a date such as 2026-01-31, or else {advice}"
        raise column.fault(column.first_row(int(readings[nearest])), rule)
    if fitting.keys() & _EIGHT_DIGITS:
        fitting.pop(NUMBER, None)
    for months in [each for each in fitting if re.fullmatch(r"%[bB]\W*%y", each) and not form]:
        # `Jan-25` is a month if the labels are then months apart, and otherwise a day.
        if np.median(np.diff(np.sort(fitting[months]), prepend=fitting[months].min())) < _YEAR / 3:
            return Times(column, fitting[months], months)
        fitting = {each: x for each, x in fitting.items() if each != months} or fitting
    (first, values), *others = fitting.items()
    for other, differing in others:
        # Numbers, and months beside weeks, are the same times in other units if their order is.
        by_order = first == NUMBER or "%V" in other
        unlike = _ranks(values) != _ranks(differing) if by_order else values != differing
        if unlike.any():
            where = column.describe(column.first_row(int(np.flatnonzero(unlike)[-1])))
            readings_that_fit = " or ".join(map(repr, fitting))
            raise AmbiguousError(f"{where}; it can be read as {readings_that_fit}; {advice}")
    is_a_guess = first == NUMBER and not form
    return Times(
        column, _past_the_new_year(column, values, advice) if is_a_guess else values, first
    )


def _past_the_new_year(column: Column, values: Floats, advice: str) -> Floats:
    """Counts on through the new year, where numbers of weeks or months start again at 1."""
    unit = re.search(r"week|wk|month", f"{column.name} {column.labels[0]}", re.IGNORECASE)
    length = 12 if unit and unit[0].casefold() == "month" else max(52, values.max())
    if not unit or values.min() < 1 or values.max() > min(length, 53):
        return values
    first, last = values[column.codes[[0, -1]]]
    # A whole year has no gap to show where it begins, but its rows may be in order.
    is_whole = len(values) == length and first == last + 1
    counted = values + length * (values < first) if is_whole else _round_the_year(values, length)
    if np.any(counted != values):
        warn(
            f"{column.name} is taken to pass the new year, from {counted.min():g} to "
            f"{counted.max() - length:g}; if it does not, {advice}"
        )
    return counted


def joined_times(parts: Sequence[Column], advice: str) -> Times:
    """Reads times from a year and then a week, a quarter, a month, or a month and a day."""
    keys = np.ravel_multi_index([x.filled().codes for x in parts], [len(x.labels) for x in parts])
    _, rows, codes = np.unique(keys, return_index=True, return_inverse=True)
    name = " and ".join(part.name for part in parts)
    join = "-Q" if "quarter" in name else "-"
    labels = [join.join(str(x.label(row)).lstrip("Qq") for x in parts) for row in rows]
    column = Column(name, labels, codes, lambda row: ", ".join(x.describe(row) for x in parts))
    if "week" not in name:
        return read_times(column, None, advice)
    years, weeks = (read_times(x, NUMBER, advice).values[x.codes[rows]] for x in parts[:2])
    # A year has 53 weeks if the log says so.
    return Times(
        column, 52 * years + np.searchsorted(np.unique(years[weeks == 53]), years) + weeks, NUMBER
    )


def _ranks(values: Floats) -> NDArray[np.intp]:
    return np.unique(values, return_inverse=True)[1]


def _forms(labels: Sequence[Hashable]) -> Iterator[str]:
    """The readings to try, which follow the punctuation of the first label."""
    first = labels[0]
    if isinstance(first, int) and len(str(first)) == len("20260131"):
        first = str(first)
    yield NUMBER
    if not isinstance(first, str) or re.match(r"\d{4}-\d\d-\d\d", first) or _QUARTER.match(first):
        yield ISO
        return
    written = _CLOCK.sub("", spelling(first))
    between = [text.replace("%", "%%") for text in _FIELD.split(written)]
    fields = len(between) - 1
    if re.fullmatch(r"\d{8}", written):
        yield from _EIGHT_DIGITS
    elif fields in _ORDERS:
        # Halves and tenths are no days or months, though 2026.8 may be a week.
        if all(re.fullmatch(r"\d\d?[.,]\d|\d+", str(label)) for label in labels):
            return
        for order in _ORDERS[fields]:
            if "V" in order or "w" not in "".join(between).casefold():
                pairs = zip(between, ["%" + letter for letter in order] + [""], strict=True)
                yield "".join(text + field for text, field in pairs)


def _read(labels: Sequence[Hashable], form: str) -> Floats | int:
    """The value of each label, or else how many came before the first that does not fit."""
    reader = _READERS.get(form) or _date_reader(form)
    values = []
    try:
        for label in labels:
            values.append(reader(label))
    except (ValueError, TypeError, OverflowError, re.error):
        return len(values)
    return np.array(values) if _has_year(form) else _round_the_year(np.array(values))


def _has_year(form: str) -> bool:
    return form in _READERS or bool(re.search("%[YyGcx]", form))


def _round_the_year(times: Floats, length: float = _YEAR) -> Floats:
    """Orders times that have no year, starting after their longest gap and not at the new year."""
    ordered = np.sort(times)
    start = ordered[np.argmax(np.diff(ordered, prepend=ordered[-1] - length))]
    return np.where(times < start, times + length, times)


def _number(label: Any) -> float:
    if isinstance(label, str):
        label = _COUNTED.sub("", label, 1) if _COUNTED.match(label) else label
        label = label.replace(",", ".").replace("−", "-").replace("_", "?")
    elif isinstance(label, timedelta | np.timedelta64):
        label = label / (_DAY if isinstance(label, timedelta) else np.timedelta64(1, "D"))
    elif not isinstance(label, Number):
        raise TypeError
    if not np.isfinite(value := float(label)):
        raise ValueError
    return value


def _iso(label: Any) -> float:
    """Reads an ISO date, a quarter or a date object. A pandas `Period` counts by its start."""
    moment = getattr(label, "start_time", label)
    if isinstance(moment, str) and (quarter := _QUARTER.fullmatch(moment)):
        year = int(quarter[1] or quarter[4])
        number = int(quarter[2] or quarter[3])
        moment = date(year if year in _YEARS else 2000 + year, 3 * number - 2, 1)
    elif isinstance(moment, str) and _CLOCK.search(moment):
        return _with_clock(_iso, False, moment)
    elif isinstance(moment, str):
        moment = datetime.fromisoformat(moment + "-01" * (len(moment) == len("2026-01")))
    if isinstance(moment, np.datetime64):
        moment = moment.astype("datetime64[us]").item()
    if not isinstance(moment, datetime):
        moment = datetime.combine(moment, datetime.min.time())
    if moment.tzinfo:
        moment = moment.astimezone(timezone.utc).replace(tzinfo=None)
    return _days(moment)


def _days(moment: date) -> float:
    seconds = 0.0
    if isinstance(moment, datetime):
        seconds = (moment.hour * 60 + moment.minute) * 60 + moment.second + moment.microsecond / 1e6
    return moment.toordinal() - date(2000, 1, 1).toordinal() + seconds / _DAY.total_seconds()


def _date_reader(form: str) -> Reader:
    """Reads dates in a format, to which a time of day may be added."""
    if "%V" in form:
        form = form.replace("%Y", "%G")
    # `strptime` ignores a week without its day, and knows no 29 February without its year.
    more = {"%u": "1"} if re.search("%[VWU]", form) and not re.search("%[uwaA]", form) else {}
    more |= {} if _has_year(form) else {"%Y": "2000"}

    @cache
    def day(text: str) -> float:
        moment = datetime.strptime(" ".join([text, *more.values()]), " ".join([form, *more]))
        if moment.year not in _YEARS:
            raise ValueError
        return _days(moment.replace(tzinfo=None))

    return partial(_with_clock, day, bool(re.search("%[HIcX]", form)))


def _with_clock(day: Callable[[str], float], has_clock: bool, label: Hashable) -> float:
    text = spelling(str(label))
    if has_clock or not (clock := _CLOCK.search(text)):
        return day(text)
    hours, minutes, seconds = (float(part or 0) for part in clock.groups()[:3])
    if half := clock[4]:
        hours = hours % 12 + 12 * (half.casefold() == "pm")
    return day(text[: clock.start()]) + ((hours * 60 + minutes) * 60 + seconds) / 86_400


_READERS: dict[str, Reader] = {NUMBER: _number, ISO: _iso}
