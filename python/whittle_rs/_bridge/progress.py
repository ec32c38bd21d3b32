"""The `progress=` argument. The core reports about ten times a second."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

from .._input.numbers import fault

Progress: TypeAlias = bool | Callable[[int, int], object] | None


@contextmanager
def reporter(progress: Progress, total: int, unit: str) -> Iterator[Callable[[int], None]]:
    """A function to tell the units done so far. A normal exit reports them all."""
    if callable(progress):
        yield _silent(lambda done: progress(done, total))
        progress(total, total)
    elif progress is True:
        from tqdm.auto import tqdm

        with tqdm(total=total, unit=unit) as bar:
            yield _silent(lambda done: bar.update(done - bar.n))
            bar.update(total - bar.n)
    else:
        raise fault("progress", (), progress, "it must be True or a function of (done, total)")


def _silent(report: Callable[[int], object]) -> Callable[[int], None]:
    """Drops what `report` returns, since freeing that inside the core could run any Python code."""

    def without_result(done: int) -> None:
        report(done)

    return without_result
