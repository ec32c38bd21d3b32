"""The output, and the messages on standard error. Both may quote anything that a file holds."""

import errno
import os
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

# Control characters, and those that reverse the direction of text, act on a terminal.
_REVERSING = {*range(0x202A, 0x202F), *range(0x2066, 0x206A)}


def is_control(character: str) -> bool:
    return unicodedata.category(character) == "Cc"


def printable(text: str) -> str:
    if text.isprintable():
        return text
    return "".join(ascii(x)[1:-1] if is_control(x) or ord(x) in _REVERSING else x for x in text)


def say(message: str, prefix: str = "whittle-rs: ") -> None:
    # If standard error was closed, `print` would put the message among the results.
    if sys.stderr is not None:
        with _writing(sys.stderr, "a message"):
            print(prefix + printable(message), file=sys.stderr, flush=True)


def is_a_terminal(stream: TextIO | None) -> bool:
    return stream is not None and stream.isatty()


class OutputError(Exception):
    """The results or a message could not be written. That is no fault of the input."""

    def __init__(self, where: object, error: OSError) -> None:
        super().__init__(f"could not write {where}: {error.strerror or error}")
        # Windows reports a closed pipe as an invalid argument.
        is_invalid = sys.platform == "win32" and error.errno == errno.EINVAL
        self.is_a_closed_pipe = isinstance(error, BrokenPipeError) or is_invalid


@contextmanager
def _writing(stream: TextIO, what: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        # Python would otherwise fail again when it flushes on exit.
        with suppress(AttributeError, OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        raise OutputError(what, error) from None


class Output:
    """Standard output, in UTF-8. Each write is made whole, or raises an `OutputError`."""

    def write(self, text: str) -> None:
        with _writing(sys.stdout, "the output"):
            self._write(text)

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
