"""Arrays of every layout give the clean answer, and bad ones a clear error."""

import sys
import tracemalloc
import warnings
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import whittle_rs as wr
from helpers import close, random_parts


def misaligned(x):
    view = np.zeros(x.nbytes + 1, np.uint8)[1:].view(np.float64).reshape(x.shape)
    view[...] = x
    return view


def read_only(x):
    x = x.copy()
    x.flags.writeable = False
    return x


def in_records(x):
    records = np.zeros(x.shape, dtype=[("value", "f8"), ("flag", "i4")])
    records["value"] = x
    return records["value"]


LAYOUTS = {
    "list": np.ndarray.tolist,
    "big-endian": lambda x: x.astype(">f8"),
    "fortran": np.asfortranarray,
    "strided": lambda x: np.repeat(x, 2, axis=-1)[..., ::2],
    "padded": lambda x: np.concatenate([x, x], axis=-1)[..., : x.shape[-1]],
    "reversed": lambda x: np.flip(np.flip(x).copy()),
    "misaligned": misaligned,
    "read-only": read_only,
    "records": in_records,
    "long double": lambda x: x.astype(np.longdouble),
    "fractions": np.vectorize(Fraction, otypes=[object]),
    "unmasked": np.ma.array,
}


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
@pytest.mark.parametrize(("n", "batch"), [(1, ()), (4, ()), (60, ()), (3, (2, 11))])
def test_layouts_give_the_clean_answer(layout, n, batch):
    arrays = random_parts(n, batch=batch)
    before = {key: x.copy() for key, x in arrays.items()}
    found = wr.whittle_index(**{key: layout(x) for key, x in arrays.items()}, discount=0.9)
    assert found.dtype == np.float64
    assert np.array_equal(found, wr.whittle_index(**before, discount=0.9))
    assert all(np.array_equal(arrays[key], before[key]) for key in arrays)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_matrices_maps_and_integers(tmp_path):
    arrays = random_parts(4)
    expected = wr.whittle_index(**arrays, discount=0.9)
    close(wr.whittle_index(*map(np.matrix, arrays.values()), discount=0.9), expected)
    for key, x in arrays.items():
        np.save(tmp_path / key, x)
    mapped = {key: np.load(tmp_path / f"{key}.npy", mmap_mode="r") for key in arrays}
    close(wr.whittle_index(**mapped, discount=np.array(0.9)), expected)
    close(wr.whittle_index(np.eye(2, dtype=bool), [[0, 1], [0, 1]], 0, [3, 1], discount=0), [3, 1])


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-5), (np.float16, 5e-3)])
@pytest.mark.parametrize("n", [3, 500])
def test_narrow_floats_are_allowed_their_rounding(dtype, tolerance, n):
    arrays = random_parts(n)
    narrow = {key: x.astype(dtype) for key, x in arrays.items()}
    close(
        wr.whittle_index(**narrow, discount=0.9),
        wr.whittle_index(**arrays, discount=0.9),
        tolerance,
    )


@pytest.mark.parametrize("n", [3, 30])
def test_rows_near_one_and_counts_are_rescaled(n):
    arrays = random_parts(n)
    expected = wr.whittle_index(**arrays, discount=1)
    close(
        wr.whittle_index(**arrays | {"P0": arrays["P0"] * (1 + 9e-7)}, discount=1), expected, 1e-12
    )
    counts = arrays | {"P1": arrays["P1"] * np.arange(5, n + 5)[:, None]}
    close(wr.whittle_index(**counts, discount=1, normalize=True), expected, 1e-12)
    counts["P1"][2] = 0
    with pytest.raises(wr.ModelError, match=r"P1 row 2 .* state 2 has no counts"):
        wr.whittle_index(**counts, discount=1, normalize=True)


def test_float64_is_borrowed_and_checked_at_each_use():
    arrays = random_parts(300)
    tracemalloc.start()
    arm = wr.Arm(**arrays, discount=0.9)
    before = wr.solve(arm).index
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < arrays["P0"].nbytes / 4
    arrays["r1"] += 1
    close(wr.solve(arm).index, before + 1)
    arrays["r1"][7] = np.nan
    with pytest.raises(wr.ModelError, match=r"r1\[7\] is nan"):
        wr.solve(arm)


@pytest.mark.parametrize("n", [3, 40])
@pytest.mark.parametrize(
    ("key", "value"),
    [(key, x) for key in ("P0", "P1", "r0", "r1", "q0", "q1") for x in (np.nan, np.inf, -np.inf)]
    + [("P0", -0.25), ("P1", -1e-20), ("q0", -1.0), ("q0", 1.5), ("q1", 0.0)],
)
def test_a_bad_value_is_named_with_its_position(n, key, value):
    arrays = random_parts(n) | {"q0": np.zeros(n), "q1": np.ones(n)}
    position = (2, 1)[: arrays[key].ndim]
    arrays[key][position] = value
    with pytest.raises(wr.ModelError) as caught:
        wr.whittle_index(**arrays, discount=0.9)
    assert str(caught.value).startswith(f"{key}{list(position)} is {value}")


GOOD = random_parts(2)
LOOP = []
LOOP.append(LOOP)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"P0": [[0.5, 0.5], [0.25, 0.5]]}, "P0 row 1 sums to 0.75.*normalize=True"),
        ({"P1": GOOD["P1"].T}, "P1 row 0 .* its columns sum to 1"),
        ({"P0": [[1, 0], [1]]}, r"P0 is ragged: P0\[1\] has shape \(1,\)"),
        ({"P0": np.ones((2, 3)) / 3}, r"P0 has shape \(2, 3\)"),
        ({"P0": np.eye(3)}, r"P0 has shape \(3, 3\) but P1"),
        ({"P0": np.zeros((0, 0))}, "at least one state"),
        ({"P0": []}, "at least one state"),
        ({"P0": None}, "P0 is None"),
        ({"P0": LOOP}, "P0 is nested"),
        ({"r0": [1, 2, 3]}, r"r0 has shape \(3,\)"),
        ({"r0": [[1], [2]]}, r"r0 has shape \(2, 1\)"),
        ({"r1": [1, 2j]}, r"r1\[1\] is 2j"),
        ({"r1": [1, "2"]}, r"r1\[1\] is '2'"),
        ({"r1": [1, None]}, r"r1\[1\] is None"),
        ({"r1": [1, 10**400]}, r"r1\[1\] is 1000"),
        ({"r1": np.array([1, 2], "m8[s]")}, r"r1\[0\]"),
        ({"r1": np.ma.array([1, 2], mask=[0, 1])}, r"r1\[1\] is masked"),
        ({"P1": [[1, 0], np.ma.array([1, 0], mask=[0, 1])]}, r"P1\[1, 1\] is masked"),
        ({"r0": np.zeros((3, 2)), "r1": np.zeros((4, 2))}, r"r0 \(3,\), r1 \(4,\)"),
        ({"discount": 1.01}, "discount is 1.01"),
        ({"discount": -1}, "discount is -1"),
        ({"discount": np.nan}, "discount is nan"),
        ({"discount": "0.9"}, "discount is '0.9'"),
        ({"normalize": "no"}, "normalize is 'no'"),
        ({"threads": 0}, "threads is 0"),
        ({"threads": 1.5}, "threads is 1.5"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(wr.ModelError, match=message):
        wr.whittle_index(**GOOD | {"discount": 0.9} | change)


@pytest.mark.parametrize("name", ["method", "direction", "errors", "progress"])
def test_bad_options_are_named(name):
    with pytest.raises(wr.ModelError, match=f"{name} is .nope"):
        wr.solve(wr.Arm(**GOOD, discount=0.9), **{name: "nope"})


def test_reshaping_a_borrowed_array_is_an_error_and_not_a_bad_read():
    arrays = random_parts(4)
    arm = wr.Arm(**arrays, discount=0.9)
    for shape in [(2, 8), (4, 1), (1, 1), (0, 4), (16,)]:
        arrays["P0"].resize(shape, refcheck=False)
        with pytest.raises(ValueError, match="changed its shape"):
            wr.solve(arm)


def frames(labels):
    arrays = random_parts(3)
    return arrays, {
        key: pd.DataFrame(x, labels, labels) if x.ndim == 2 else pd.Series(x, labels)
        for key, x in arrays.items()
    }


def test_pandas_works_with_or_without_labels():
    arrays, labelled = frames(["new", "worn", "dead"])
    expected = wr.whittle_index(**arrays, discount=0.9)
    close(wr.whittle_index(**labelled, discount=0.9), expected)
    close(wr.whittle_index(**labelled | {"r0": pd.Series(arrays["r0"])}, discount=0.9), expected)
    nullable = {key: x.convert_dtypes() for key, x in labelled.items()}
    close(wr.whittle_index(**nullable, discount=0.9), expected)


@pytest.mark.parametrize("labels", [["new", "worn", "dead"], None])
@pytest.mark.parametrize(
    ("key", "reorder"),
    [
        ("r1", lambda x: x[::-1]),
        ("P1", lambda x: x.iloc[::-1, ::-1]),
        ("P0", lambda x: x.iloc[:, ::-1]),
    ],
)
def test_labels_in_another_order_are_an_error(labels, key, reorder):
    _, labelled = frames(labels)
    with pytest.raises(wr.ModelError, match=f"labels disagree in order.*{key}"):
        wr.Arm(**labelled | {key: reorder(labelled[key])}, discount=0.9)


@pytest.mark.parametrize("key", ["r0", "r1", "q1"])
def test_rewards_by_transition_are_still_a_batch_but_warn(key):
    arrays = random_parts(3) | {key: np.ones((3, 3))}
    with pytest.warns(UserWarning, match=rf"\(P \* {key}\).sum.*P1\[None\]") as caught:
        index = wr.whittle_index(**arrays, discount=0.9)
    assert caught[0].filename == __file__
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        close(wr.whittle_index(**arrays | {"P1": arrays["P1"][None]}, discount=0.9), index)
        wr.whittle_index(**arrays, discount=[0.1, 0.2, 0.3])


def test_a_zero_row_is_not_told_to_normalize():
    with pytest.raises(wr.ModelError, match="P0 row 1 sums to 0") as caught:
        wr.whittle_index([[1, 0], [0, 0]], np.eye(2), 0, 1, discount=0.9)
    assert "normalize" not in str(caught.value)


def test_nullable_frames_are_not_read_entry_by_entry():
    table = pd.DataFrame(np.random.default_rng(0).random((50_000, 2))).convert_dtypes()
    calls = []
    sys.setprofile(lambda *_: calls.append(None))
    try:
        arm = wr.Arm(np.eye(2), np.eye(2), 0, table, discount=0.9)
    finally:
        sys.setprofile(None)
    assert len(calls) < 10_000
    close(wr.solve(arm).index, table.to_numpy(float))
    table.iloc[7, 1] = pd.NA
    with pytest.raises(wr.ModelError, match=r"r1\[7, 1\] is <NA>"):
        wr.Arm(np.eye(2), np.eye(2), 0, table, discount=0.9)


def test_a_status_reads_as_its_name():
    status = wr.Status.NOT_INDEXABLE
    assert (str(status), f"{status}", f"{status:d}") == ("NOT_INDEXABLE", "NOT_INDEXABLE", "1")
