"""JSON, in whatever encoding it was saved."""

import json
from pathlib import Path
from typing import Any

from ..._errors import ModelError, prefixed
from ..._memory import ensure_memory
from .fields import DEEPEST
from .keys import BY_ACTION, Fields, known_keys
from .limits import MOST_JSON

# Python's objects take about this many bytes for each byte of JSON numbers.
_JSON_GROWTH = 6


class _Pairs(list[tuple[str, Any]]):
    """A JSON object with its repeated keys kept."""

    def __repr__(self) -> str:
        return "{...}"


def read_json(path: Path) -> Fields | list[Fields]:
    size = path.stat().st_size
    if size > MOST_JSON:
        raise ModelError(f"{size} bytes of JSON is over the limit of {MOST_JSON}; use .npz")
    ensure_memory(_JSON_GROWTH * size)
    data = path.read_bytes()
    # Keys and numbers are ASCII, so a legacy code page can only garble text that is ignored.
    text = data.decode(json.detect_encoding(data), errors="replace").lstrip("\ufeff")
    try:
        document = json.loads(text, object_pairs_hook=_Pairs, strict=False)
    except json.JSONDecodeError as error:
        cut = error.pos >= len(text.rstrip()) or error.msg.startswith("Unterminated")
        cause = (
            "the JSON ends early; the file is truncated" if cut else f"invalid JSON: {error.msg}"
        )
        raise ModelError(f"{cause} (line {error.lineno}, column {error.colno})") from None
    except RecursionError:
        raise ModelError(f"the JSON is nested more than {DEEPEST} levels deep") from None
    except ValueError:
        raise ModelError("the JSON has a number with thousands of digits") from None
    if isinstance(document, _Pairs):
        return _fields(document)
    if not (isinstance(document, list) and document and {*map(type, document)} == {_Pairs}):
        raise ModelError(
            "the JSON must be one object with the keys P0, P1, r0 and r1, or a list of them"
        )
    arms = []
    for k, each in enumerate(document):
        try:
            arms.append(_fields(each))
        except ModelError as error:
            raise prefixed(error, f"arm {k} of the list") from None
    return arms


def _fields(pairs: _Pairs) -> Fields:
    keys = known_keys(key for key, _ in pairs)
    values = dict(pairs)
    for name, key in keys.items():
        if isinstance(values[key], _Pairs) and name not in BY_ACTION:
            raise ModelError(f"{name} is a JSON object; it must be a number or an array")
    return Fields(keys, {name: values[key] for name, key in keys.items()})
