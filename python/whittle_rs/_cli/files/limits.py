"""Guards against files that are damaged or absurdly large."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from ..._errors import ModelError
from ..._memory import ensure_memory
from ..._saved.archive import damage_is_an_error

# Two dense matrices of 20,000 states fit; a small file that inflates beyond this is refused.
MOST_DECLARED = 8 << 30
MOST_JSON = 1 << 30


def check_declared(sizes: dict[str, int]) -> None:
    total = sum(sizes.values())
    largest = max(sizes, key=lambda name: sizes[name])
    if total > MOST_DECLARED:
        declared = f"the arrays declare {total} bytes ({largest} has {sizes[largest]})"
        raise ModelError(f"{declared}, over the limit of {MOST_DECLARED}")
    ensure_memory(total)


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Turns a parser's failure on a damaged file into our error, and hides its warnings."""
    with damage_is_an_error(kind), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield
