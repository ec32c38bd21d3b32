"""Messages on standard error, which may quote anything that a file holds."""

import sys
import unicodedata

# Control characters, and those that reverse the direction of text, act on a terminal.
_REVERSING = {*range(0x202A, 0x202F), *range(0x2066, 0x206A)}


def is_control(character: str) -> bool:
    return unicodedata.category(character) == "Cc"


def printable(text: str) -> str:
    if text.isprintable():
        return text
    return "".join(ascii(x)[1:-1] if is_control(x) or ord(x) in _REVERSING else x for x in text)


def say(message: str) -> None:
    print(f"whittle-rs: {printable(message)}", file=sys.stderr)
