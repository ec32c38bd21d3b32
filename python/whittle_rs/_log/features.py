"""Columns that describe people, as numbers by arm."""

from collections.abc import Sequence
from numbers import Number

import numpy as np

from .._input.numbers import Floats
from .column import BLANK, Codes, Column

# A column's commonest categories, up to so many, each get a feature.
_MOST_CATEGORIES = 30
# An outlier counts as this many standard deviations from the mean.
_FURTHEST = 3.0
# A column is of measurements, and no word belongs in it, if it has more numbers than this.
_MOST_NUMBERED_CATEGORIES = 10


def features_of(columns: Sequence[Column], arm_of_row: Codes, arms: int) -> Floats:
    """Returns a row for each feature and a column for each arm.

    An arm's value is the mean over its rows, and a blank counts as the average.
    """
    rows = [np.zeros((0, arms))]
    for column in columns:
        words = [k for k, label in enumerate(column.labels) if not _is_a_number(label)]
        if words and len(column.labels) - len(words) > max(_MOST_NUMBERED_CATEGORIES, len(words)):
            rule = "the column's other values are numbers, so leave it blank if it is unknown"
            raise column.fault(column.first_row(words[0]), rule)
        is_known = column.codes != BLANK
        codes = (in_order_of_labels(column) if words else column.codes)[is_known]
        owners = arm_of_row[is_known].astype(np.intp)
        if words:
            rows.append(categories(codes, owners, arms))
        elif codes.size:
            rows.append(_measurements(np.array(column.labels, np.float64)[codes], owners, arms))
    return np.vstack(rows)


def in_order_of_labels(column: Column) -> Codes:
    """Returns codes that do not depend on the order of the rows, which must not break ties."""
    return column.relabelled(column.labels, sorted(column.labels, key=str)).codes


def categories(codes: Codes, owners: Codes, arms: int) -> Floats:
    """The share of each arm's rows in each category, less that of the average arm."""
    sizes = np.bincount(codes)
    commonest = np.argsort(-sizes, kind="stable")[: min(np.count_nonzero(sizes), _MOST_CATEGORIES)]
    return np.array([_centred_means(1.0 * (codes == code), owners, arms) for code in commonest])


def _measurements(values: Floats, owners: Codes, arms: int) -> Floats:
    """Returns the standardised values, and their squares too, so that an effect need
    not be linear.
    """
    means = _centred_means(values / (np.abs(values).max() or 1), owners, arms)
    scores = np.clip(means / (means.std() or 1), -_FURTHEST, _FURTHEST)
    scores = np.clip((scores - scores.mean()) / (scores.std() or 1), -_FURTHEST, _FURTHEST)
    return np.array([scores, (scores**2 - np.mean(scores**2)) / 2])


def _centred_means(values: Floats, owners: Codes, arms: int) -> Floats:
    sizes = np.bincount(owners, minlength=arms)
    means = np.bincount(owners, values, arms) / np.maximum(sizes, 1)
    return np.asarray(np.where(sizes > 0, means - means[sizes > 0].mean(), 0))


def _is_a_number(label: object) -> bool:
    return isinstance(label, Number) and bool(np.isfinite(float(label)))  # type: ignore[arg-type]
