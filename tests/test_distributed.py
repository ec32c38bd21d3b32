"""Dask."""

import os
import time

import dask.array as da
import numpy as np
import pytest
import whittle_rs as wr
import xarray as xr
import zarr
from distributed import Client, LocalCluster
from helpers import close, not_indexable, random_parts


def test_chunks_of_any_shape_broadcast_like_the_local_call():
    P0, P1, r0, _ = random_parts(3, batch=(4, 6)).values()
    discount = np.linspace(0.5, 1, 6)
    lazy = (da.from_array(P0, (3, 4, 2, 1)), da.from_array(P1[:, :1], (2, 1, 3, 3)), r0[0, 0], 1)
    found = wr.distributed.whittle_index(*lazy, discount=da.from_array(discount, 5))
    assert found.shape == (4, 6, 3)
    close(found.compute(), wr.whittle_index(P0, P1[:, :1], r0[0, 0], 1, discount=discount))
    single = wr.distributed.whittle_index(P0[0, 0], P1[0, 0], 0, r0[0, 0], discount=0.9)
    close(single.compute(), wr.whittle_index(P0[0, 0], P1[0, 0], 0, r0[0, 0], discount=0.9))


def test_shapes_fail_at_once_and_values_on_computing():
    arrays = random_parts(2, batch=10)
    arrays["r1"][7, 1] = np.nan
    lazy = {key: da.from_array(x, 5) for key, x in arrays.items()}
    with pytest.raises(wr.ModelError, match="r0 has shape"):
        wr.distributed.whittle_index(**lazy | {"r0": np.zeros(3)}, discount=0.9)
    index = wr.distributed.whittle_index(**lazy, discount=0.9)
    with pytest.raises(wr.ModelError, match=r"first arm, \[5\]: arm 2: r1\[1\] is nan"):
        index.compute()


def test_a_cluster_that_loses_a_worker_gives_the_local_answer(tmp_path):
    arrays, marker = random_parts(4, batch=4000), tmp_path / "killed"

    def fatal_once(block, block_id=None):
        """The worker that first reads a late chunk dies, taking its finished chunks with it."""
        if block_id[0] == 12 and not marker.exists():
            marker.touch()
            os._exit(1)
        time.sleep(0.01)
        return block

    lazy = {key: da.from_array(x, 200) for key, x in arrays.items()}
    lazy["P0"] = lazy["P0"].map_blocks(fatal_once, meta=np.empty((0, 0, 0)))
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    # Without a dashboard the scheduler still serves HTTP, by default on every interface.
    quiet = {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local, **quiet) as cluster,
        Client(cluster),
    ):
        found = wr.distributed.whittle_index(**lazy, discount=0.9).compute()
    assert marker.exists()
    close(found, wr.whittle_index(**arrays, discount=0.9))


class Stored:
    """An array on a disk, which counts its reads."""

    def __init__(self, array):
        self.array, self.reads = array, 0
        self.shape, self.dtype, self.ndim = array.shape, array.dtype, array.ndim
        self.chunks = (5, *array.shape[1:])

    def __getitem__(self, key):
        self.reads += self.array[key].size > 0
        return self.array[key]


def test_stored_and_lazy_arrays_are_not_read_until_the_result_is(tmp_path):
    arrays = random_parts(3, batch=20)
    stores = {key: Stored(x) for key, x in arrays.items()}
    lazy = xr.DataArray(da.from_array(stores["P1"], 5), dims=("arm", "state", "next"))
    on_disk = zarr.array(arrays["r1"], store=str(tmp_path / "r1"), chunks=(5, 3))
    found = wr.distributed.whittle_index(stores["P0"], lazy, stores["r0"], on_disk, discount=0.9)
    assert [store.reads for store in stores.values()] == [0] * 4
    on_disk[:] = arrays["r1"] = arrays["r1"] + 1
    close(found.compute(), wr.whittle_index(**arrays, discount=0.9))


def test_chunks_of_unknown_size_are_named():
    arrays = {key: da.from_array(x, 5) for key, x in random_parts(2, batch=10).items()}
    kept = arrays["r1"][:, 0] > 0.5
    with pytest.raises(wr.ModelError, match=r"P0 has chunks of unknown size.*compute_chunk_sizes"):
        wr.distributed.whittle_index(**{key: x[kept] for key, x in arrays.items()}, discount=0.9)


@pytest.mark.filterwarnings("error")
def test_statuses_let_the_other_arms_through():
    arrays = not_indexable() | {"discount": np.array([0.5, 0.99, 2, 0.1, 0.3, 0.4])}
    arrays["r1"] = np.tile(arrays["r1"], (6, 1))
    lazy = arrays | {"r1": da.from_array(arrays["r1"], 3)}
    index, status = da.compute(*wr.distributed.whittle_index(**lazy, errors="status"))
    assert status.tolist() == [0, wr.Status.NOT_INDEXABLE, wr.Status.INVALID, 0, 0, 0]
    assert np.array_equal(index, wr.solve(wr.Arm(**arrays), errors="status").index, equal_nan=True)


@pytest.mark.parametrize("errors", ["raise", "status"])
def test_masks_may_be_lazy_or_shared(errors):
    parts = random_parts(3, batch=10)
    masks = {"can_act": np.arange(30).reshape(10, 3) % 4 > 0, "can_rest": [1, 1, 1]}
    masks["can_rest"] = np.where(masks["can_act"][:, :1], [0, 1, 1], 1)
    lazy = masks | {"can_act": da.from_array(masks["can_act"], (4, 2))}
    found = wr.distributed.whittle_index(**parts, **lazy, discount=0.9, errors=errors)
    index = found if errors == "raise" else found[0]
    close(index.compute(), wr.whittle_index(**parts, **masks, discount=0.9))
