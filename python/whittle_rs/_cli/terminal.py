"""The output, and the messages on standard error. Both may quote anything that a file holds."""

import errno
import os
import sys
import unicodedata
from contextlib import suppress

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


class OutputError(Exception):
    """The results could not be written. That is no fault of the input."""

    def __init__(self, where: object, error: OSError) -> None:
        super().__init__(f"could not write {where}: {error.strerror or error}")
        # Windows reports a closed pipe as an invalid argument.
        is_invalid = sys.platform == "win32" and error.errno == errno.EINVAL
        self.is_a_closed_pipe = isinstance(error, BrokenPipeError) or is_invalid


class Output:
    """Standard output, in UTF-8. Each write is made whole, or raises an `OutputError`."""

    @property
    def is_a_terminal(self) -> bool:
        return sys.stdout is not None and sys.stdout.isatty()

    def write(self, text: str) -> None:
        try:
            self._write(text)
        except OSError as error:
            # Python would otherwise fail again when it flushes on exit.
            with suppress(AttributeError, OSError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise OutputError("the output", error) from None

    def _write(self, text: str) -> None:
        if sys.stdout is None:
            raise OSError(errno.EBADF, "standard output is closed")
        if not hasattr(sys.stdout, "buffer"):
            sys.stdout.write(text)
            return
        sys.stdout.flush()
        left = memoryview(text.encode(errors="backslashreplace"))
        while left:
            # An unbuffered stream may take only a part, or nothing if it would block.
            if not (written := sys.stdout.buffer.write(left)):
                raise OSError(errno.EAGAIN, os.strerror(errno.EAGAIN))
            left = left[written:]
        sys.stdout.flush()
