"""What a service does around `solve`, for a million two-state arms."""

import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import whittle_rs as wr
from harness import duration, header, in_new_process, race, row, times

ARMS = 1_000_000
REGIONS = 200
CHANGED = 1000


def nested(array: Any) -> Any:
    column = pa.array(array.ravel())
    for width in array.shape[:0:-1]:
        offsets = np.arange(0, len(column) + 1, width, dtype=np.int32)
        column = pa.ListArray.from_arrays(offsets, column)
    return column


def table_to_table(table: Any) -> Any:
    columns = (table[name] for name in ("P0", "P1", "r0", "r1"))
    return wr.solve(wr.Arm(*columns, discount=0.9, labels=table["id"])).to_arrow()


def main(folder: Path) -> None:
    random = np.random.default_rng(0)
    matrices, rewards = random.dirichlet([1, 1], (2, ARMS, 2)), random.random((2, ARMS, 2))
    arrays = dict(zip(("P0", "P1", "r0", "r1"), (*matrices, *rewards), strict=True))
    ids = 7 * random.permutation(ARMS)
    names = pa.array(ids).cast(pa.string())
    solving = partial(wr.solve, wr.Arm(**arrays, discount=0.9))
    header("a million two-state arms", "time", "beside", "ratio", "aim")

    def compare(name: str, call: Any, beside: str, other: Any, aim: float) -> None:
        seconds, _ = race(call, other)
        row(name, duration(seconds[0]), beside, times(seconds[0] / seconds[1]), f"{aim}×")

    table = pa.table({"id": ids} | {name: nested(x) for name, x in arrays.items()})
    tensors = {name: pa.FixedShapeTensorArray.from_numpy_ndarray(x) for name, x in arrays.items()}
    pq.write_table(table, folder / "arms.parquet")
    for name, given in (
        ("Arrow table to Arrow table, nested lists", table),
        ("the same with tensors, and text for ids", pa.table({"id": names} | tensors)),
        ("the same from Polars", pl.from_arrow(table)),
        ("the same in the chunks that Parquet gives", pq.read_table(folder / "arms.parquet")),
    ):
        compare(name, partial(table_to_table, given), "`solve`", solving, 1.5)

    arms = wr.Arm(**arrays, discount=0.9, labels=ids)
    solution, states = wr.solve(arms), random.integers(2, size=ARMS)
    one = partial(wr.select, solution, states, ARMS // 100)
    regions = random.integers(REGIONS, size=ARMS)
    for name, given in (
        (f"`select` in {REGIONS} regions", regions),
        ("the same with an Arrow column of names", pa.array(regions).cast(pa.string())),
    ):
        each = partial(wr.select, solution, states, ARMS // 100 // REGIONS, regions=given)
        compare(name, each, "one `select`", one, 3)

    rows = random.choice(ARMS, CHANGED, replace=False)
    for name, labels, some in (
        (f"`update` of {CHANGED:,} arms", ids, ids[rows]),
        (
            "the same with text for ids, half of them new",
            names,
            [str(x + x % 2) for x in ids[rows]],
        ),
    ):
        whole = wr.solve(arms.replace(labels=labels))
        changed = wr.solve(arms.iloc[rows].replace(discount=0.8, labels=some))
        whole.update(changed)
        compare(name, partial(whole.update, changed), "`solve`", solving, 0.25)

    def ours(thing: Any) -> None:
        wr.save(folder / "ours.npz", thing)
        wr.load(folder / "ours.npz")

    def numpys(members: dict[str, Any]) -> None:
        np.savez(folder / "numpy.npz", **members, labels=ids)
        with np.load(folder / "numpy.npz") as file:
            dict(file)

    results = {"index": solution.index, "status": solution.status, "pcl": solution.pcl}
    for name, thing, members in (("the arms", arms, arrays), ("their solution", solution, results)):
        saving = partial(ours, thing)
        compare(f"`save`, then `load`, of {name}", saving, "numpy's", partial(numpys, members), 3)


def float32() -> None:
    header("float32", "input", "memory beyond input and output; aim 50MB")
    for arms, n in ((ARMS, 2), (ARMS, 10), (400, 500)):
        setup = f"P = np.full((2, {arms}, {n}, {n}), 1 / {n}, np.float32); r = P[0, :, 0].cumsum(1)"
        _, extra = in_new_process(setup, "wr.solve(wr.Arm(*P, 0, r, discount=0.9))")
        given, output = 4 * arms * n * (2 * n + 1), arms * (8 * n + 2)
        row(
            f"{arms:,} arms of {n} states",
            f"{given / 1e6:,.0f} MB",
            f"{(extra - output) / 1e6:.0f} MB",
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
    float32()
