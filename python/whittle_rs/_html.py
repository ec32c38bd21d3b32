"""The tables that notebooks show for results. A long one keeps only its two ends."""

from collections.abc import Callable, Mapping, Sequence
from html import escape
from typing import Any

import numpy as np

GAP = "…"
# How many rows, or columns, are shown from each end.
_END = 5


def shown(count: int) -> Sequence[int | None]:
    """The positions to show, with None for those that are left out."""
    if count <= 2 * _END + 1:
        return range(count)
    return [*range(_END), None, *range(count - _END, count)]


def table(caption: str, columns: Mapping[str, Any]) -> str:
    lists = list(columns.values())
    return of_rows(caption, list(columns), len(lists[0]), lambda k: [x[k] for x in lists])


def fields(caption: str, values: Mapping[str, object]) -> str:
    """A table with a row for each named value."""
    return table(caption, {"": list(values), "value": list(values.values())})


def of_rows(
    caption: str, heads: Sequence[str], count: int, row: Callable[[int], Sequence[object]]
) -> str:
    """Returns a table of `count` rows, and calls `row` only for those that are shown."""

    def line(tag: str, cells: Sequence[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(_text(x))}</{tag}>" for x in cells) + "</tr>"

    body = "".join(line("td", [GAP] * len(heads) if k is None else row(k)) for k in shown(count))
    head = f"<thead>{line('th', heads)}</thead>"
    return f"<p>{escape(caption)}</p><table>{head}<tbody>{body}</tbody></table>"


def _text(value: object) -> str:
    if isinstance(value, float | np.floating):
        return f"{value:.6g}"
    if isinstance(value, np.ndarray):
        return np.array2string(value, precision=4, threshold=2 * _END, edgeitems=2)
    if isinstance(value, list):
        return (
            "[" + ", ".join(GAP if k is None else _text(value[k]) for k in shown(len(value))) + "]"
        )
    return str(value)
