"""Indices of arms in one Zarr store, written to another, a chunk at a time.

It needs `whittle-rs[dask]` and `zarr`. Inside a `dask.distributed.Client`, it runs on that cluster.
"""

import tempfile
from pathlib import Path

import dask.array as da
import whittle_rs as wr


def write_sample(store: Path, arms: int = 100_000, states: int = 4) -> None:
    random = da.random.default_rng(0)
    for name in ("P0", "P1"):
        weights = random.random((arms, states, states), chunks=(20_000, -1, -1))
        (weights / weights.sum(axis=-1, keepdims=True)).to_zarr(str(store / name))
    random.random((arms, states), chunks=(20_000, -1)).to_zarr(str(store / "r"))


def solve_store(source: Path, target: Path) -> None:
    P0, P1, r = (da.from_zarr(str(source / name)) for name in ("P0", "P1", "r"))
    wr.distributed.whittle_index(P0, P1, 0.0, r, discount=0.5).to_zarr(str(target))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "arms.zarr"), Path(folder, "index.zarr")
        write_sample(source)
        solve_store(source, target)
        index = da.from_zarr(str(target))
        print(f"Wrote indices of shape {index.shape}; the first arm's are {index[0].compute()}")
