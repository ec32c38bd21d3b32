"""Columns of Arrow and Polars in, and tables out."""

import numpy as np
import polars as pl
import pyarrow as pa
import pytest
import whittle_rs as wr
from helpers import close, not_indexable, random_parts, run_python

PARTS = random_parts(3, batch=12)
INDEX = wr.whittle_index(**PARTS, discount=0.9)


def typed(make):
    def column(rows, axes):
        kind = pa.float64()
        for _ in range(axes):
            kind = make(kind)
        return pa.array(rows, kind)

    return column


def tensors(rows, axes):
    flat = [x and np.array(x, object).ravel().tolist() for x in rows]
    storage = pa.array(flat, pa.list_(pa.float64(), 3**axes))
    return pa.ExtensionArray.from_storage(pa.fixed_shape_tensor(pa.float64(), [3] * axes), storage)


LISTS, FIXED = typed(pa.list_), typed(lambda kind: pa.list_(kind, 3))
KINDS = {
    "lists": LISTS,
    "large lists": typed(pa.large_list),
    "fixed lists": FIXED,
    "tensors": tensors,
    "Polars lists": lambda *given: pl.from_arrow(LISTS(*given)),
    "Polars arrays": lambda *given: pl.from_arrow(FIXED(*given)),
}


def chunked(make, rows, axes):
    chunks = [make(rows, axes)[a:b] for a, b in ((0, 5), (5, 5), (5, 6), (6, None))]
    return (
        pl.concat(chunks, rechunk=False)
        if type(chunks[0]) is pl.Series
        else pa.chunked_array(chunks)
    )


LAYOUTS = {
    "whole": lambda make, rows, axes: make(rows, axes),
    "sliced": lambda make, rows, axes: make([None, rows[-1], *rows, rows[0]], axes)[2:-1],
    "chunked": chunked,
}


def columns(kind, layout, **rows):
    rows = {name: x.tolist() for name, x in PARTS.items()} | rows
    return {k: LAYOUTS[layout](KINDS[kind], x, PARTS[k].ndim - 1) for k, x in rows.items()}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_column_is_read_and_a_null_spoils_only_its_row(kind, layout):
    assert np.array_equal(wr.whittle_index(**columns(kind, layout), discount=0.9), INDEX)
    P1, r0 = PARTS["P1"].tolist(), PARTS["r0"].tolist()
    P1[5], P1[7][1][2], r0[9] = None, None, None
    if kind != "tensors":
        P1[8][0] = None
    arms = wr.Arm(**columns(kind, layout, P1=P1, r0=r0), discount=0.9)
    with pytest.raises(wr.ModelError, match=r"arm 5: P1.*null") as caught:
        wr.solve(arms)
    assert (caught.value.argument, caught.value.position[0]) == ("P1", 5)
    solution = wr.solve(arms, errors="status")
    bad = solution.status == wr.Status.INVALID
    assert np.flatnonzero(bad).tolist() == ([5, 7, 9] if kind == "tensors" else [5, 7, 8, 9])
    close(solution.index[~bad], INDEX[~bad])


@pytest.mark.parametrize("kind", ["lists", "large lists", "fixed lists", "tensors"])
def test_a_column_in_one_piece_is_not_copied(kind):
    column = columns(kind, "sliced")["P0"]
    numbers = np.frombuffer(column.buffers()[-1])
    arm = wr.Arm(pa.chunked_array([column]), column, 0, 1, discount=0.9)
    assert all(np.shares_memory(P, numbers) for P in arm.transitions)


def test_the_axes_of_a_tensor_may_be_stored_in_another_order():
    kind = pa.fixed_shape_tensor(pa.float64(), [3, 3], permutation=[1, 0])
    stored = pa.array(PARTS["P1"].swapaxes(1, 2).reshape(12, 9).tolist(), kind.storage_type)
    P1 = pa.ExtensionArray.from_storage(kind, stored)
    close(wr.whittle_index(**PARTS | {"P1": P1}, discount=0.9), INDEX)


@pytest.mark.parametrize("kind", ["lists", "Polars lists"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_ragged_row_is_named_even_if_the_total_is_right(kind, layout):
    P0, r1 = PARTS["P0"].tolist(), PARTS["r1"].tolist()
    P0[2], P0[7][1], P0[7][2] = None, [0.5, 0.5], [0.25] * 4
    with pytest.raises(wr.ModelError, match=r"P0\[7, 1\] has 2 items, but others have 3"):
        wr.Arm(**columns(kind, layout, P0=P0), discount=0.9)
    with pytest.raises(wr.ModelError, match=r"r1\[0\] has 0 items"):
        wr.Arm(**columns(kind, layout, r1=[[], *r1[1:]]), discount=0.9)


def test_other_types_of_number_and_columns_without_a_shape():
    counts = pa.chunked_array(
        [[[[3, 1], [0, 2]]], [[[1, None], [1, 1]]]], pa.list_(pa.list_(pa.int8()))
    )
    solution = wr.solve(wr.Arm(counts, counts, 0, 1, discount=0.9, normalize=True), errors="status")
    assert solution.index[0].tolist() == [1, 1] and solution.status[1] == wr.Status.INVALID
    singles = pa.array(PARTS["P0"].tolist(), pa.list_(pa.list_(pa.float32())))
    close(wr.whittle_index(**PARTS | {"P0": singles}, discount=pl.Series([0.9] * 12)), INDEX, 1e-5)
    with pytest.raises(wr.ModelError, match="P0 has no list that is not null"):
        wr.Arm(LISTS([None], 2), np.eye(2), 0, 1, discount=0.9)
    with pytest.raises(wr.ModelError, match=r"r1\[0, 0\] is 'a'"):
        wr.Arm(np.eye(1), np.eye(1), 0, pa.array([["a"]]), discount=0.9)
    empty = FIXED([], 2)
    assert wr.solve(wr.Arm(empty, empty, 0, 1, discount=0.9)).to_arrow().num_rows == 0


def test_polars_needs_neither_arrow_nor_pandas():
    code = """
        import sys
        sys.modules["pyarrow"] = sys.modules["pandas"] = None
        import polars as pl
        P = pl.Series([[[1.0, 0.0], [0.0, 1.0]]] * 2)
        rewards, ids = pl.Series([[1, 2], [3, 4]]), pl.Series(["a", "b"])
        solution = wr.solve(wr.Arm(P, P, 0, rewards, discount=0.9, labels=ids, states=["x", "y"]))
        chosen = wr.select(solution, pl.Series(["y", "x"]), 1, regions=ids)
        print(solution.loc["b"].index_of("y"), chosen)
        try:
            solution.to_arrow()
        except ImportError as error:
            print(error)
    """
    assert run_python(code).splitlines() == [
        "4.0 [1 0]",
        'this needs pyarrow; install it with: pip install "whittle-rs[arrow]"',
    ]


@pytest.mark.parametrize("wrap", [list, np.array, pa.array, pl.Series])
@pytest.mark.parametrize("ids", [[7, 3], ["b", "a"], [0.5, 2.0]])
def test_a_table_has_a_row_for_each_arm(ids, wrap):
    solution = wr.solve(wr.Arm(**not_indexable(), discount=[0.5, 0.99], labels=wrap(ids)))
    table = solution.to_arrow()
    table.validate(full=True)
    assert table.column_names == ["arm", "status", "index"] and solution.labels == tuple(ids)
    assert table["arm"].to_pylist() == ids == pl.from_arrow(table)["arm"].to_list()
    assert table["status"].to_pylist() == ["INDEXABLE", "NOT_INDEXABLE"]
    np.testing.assert_array_equal(table["index"].to_pylist(), solution.index)


def test_tables_of_one_arm_of_steps_and_of_several_axes():
    arm = wr.models.service_speeds(4, discount=0.9)
    steps = wr.finite_horizon(arm, 3)
    assert steps.to_arrow().to_pylist() == [
        {"arm": 0, "status": "INDEXABLE", "index": steps.index.tolist()}
    ]
    square = wr.solve(wr.models.random_arm(2, seed=0).replace(discount=np.full((2, 3), 0.9)))
    assert square.to_arrow()["arm"].to_pylist() == [list(x) for x in np.ndindex(2, 3)]
    mixed = wr.solve(wr.Arm(**PARTS, discount=0.9)[:2].replace(labels=[1, "one"]))
    assert mixed.to_arrow()["arm"].to_pylist() == ["1", "one"]
    close(
        wr.solve(wr.Arm(**PARTS, discount=0.9))[::-2].to_arrow()["index"].to_pylist(), INDEX[::-2]
    )
