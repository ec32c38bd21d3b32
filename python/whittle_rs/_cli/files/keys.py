"""Which of a file's keys give which argument."""

import difflib
from collections.abc import Iterable
from typing import Any, NamedTuple

from ..._errors import ModelError

# Each of these stands for both actions, if neither has a key of its own.
JOINT = {"P": ("P0", "P1"), "R": ("r0", "r1")}
OPTIONS = ("discount", "q0", "q1", "normalize")
# This is for a horizon. Files may have had it for something else, so a near miss is no error.
TERMINAL = "terminal"
# These are for more than two actions.
BY_ACTION = ("q", "allowed")
_LOOK_ALIKES = str.maketrans("oli", "011", "_- ")


class Fields(NamedTuple):
    """The file's key and its value, for each argument that the file has."""

    keys: dict[str, str]
    values: dict[str, Any]


def known_keys(keys: Iterable[str]) -> dict[str, str]:
    """The file's key for each argument that it has. Other keys are ignored, if that is safe."""
    keys = list(keys)
    required: list[str] = []
    for joint, pair in JOINT.items():
        together = _matches(keys, joint) and not any(_matches(keys, name) for name in pair)
        required += [joint] if together else pair
    found = {}
    for name in (*required, *OPTIONS):
        matches = _matches(keys, name)
        if len(matches) > 1:
            raise ModelError(f"the keys {matches[0]!r} and {matches[1]!r} both give {name}")
        if matches:
            found[name] = matches[0]
    if matches := _matches(keys, TERMINAL):
        found[TERMINAL] = matches[0]
    # These are short and common names, so they count only beside P, and only as they are spelt.
    found |= {name: name for name in BY_ACTION if name in keys and "P" in found}
    # Ignoring a misspelt option would silently solve another arm.
    for name in (name for name in (*required, *OPTIONS) if name not in found):
        for key in keys:
            if key not in found.values() and _resembles(key, name):
                raise ModelError(f"unknown key {key!r}; did you mean {name!r}?")
    if missing := [name for name in required if name not in found]:
        listed = ", ".join(f"{key!r:.30}" for key in keys[:8]) + ", ..." * (len(keys) > 8)
        raise ModelError(f"missing key {', '.join(missing)}; the file has {listed or 'no keys'}")
    return found


def has_matrices(keys: Iterable[str]) -> bool:
    return any(key.strip().lower() in ("p", "p0", "p1") for key in keys)


def _matches(keys: list[str], name: str) -> list[str]:
    """Returns the keys for an argument. The exact case wins: `p0` beside `P0` is something else."""
    exact = [key for key in keys if key.strip() == name]
    return exact or [key for key in keys if key.strip().lower() == name.lower()]


def _resembles(key: str, name: str) -> bool:
    key = key.strip().lower()
    name = name.lower()
    if len(name) == 2:
        return key.translate(_LOOK_ALIKES) == name
    return name in key or difflib.SequenceMatcher(None, key[:40], name).ratio() >= 0.8
