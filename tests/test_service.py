"""What a program relies on: errors as fields, float32 in pieces, and the example service."""

import json
import pickle
import runpy
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from http.client import HTTPConnection

import numpy as np
import pyarrow.parquet as pq
import pytest
import whittle_rs as wr
from helpers import not_indexable, random_parts
from kinds import assert_same, batches
from manual import ROOT
from whittle_rs._bridge import pieces

EXAMPLE = ROOT / "examples" / "service.py"


@pytest.mark.parametrize(
    ("name", "position", "value", "arm"),
    [
        ("P0", (3, 1, 2), -1, (3,)),
        ("r1", (2, 0), np.inf, (2,)),
        ("discount", (1,), 7, (1,)),
        ("can_act", (4, 2), 5, ()),
    ],
)
def test_an_error_has_its_argument_and_position(name, position, value, arm):
    parts = random_parts(3, batch=5) | {"discount": np.full(5, 0.9), "can_act": np.ones((5, 3))}
    parts[name][position] = value
    with pytest.raises(wr.ModelError) as caught:
        wr.whittle_index(**parts)
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert (error.argument, error.position, error.arm) == (name, position, arm)


@pytest.mark.parametrize(
    ("call", "argument", "position"),
    [
        (lambda: wr.whittle_index(np.eye(2), [[1, 0], [1, 1]], 0, 0, discount=0.9), "P1", (1,)),
        (lambda: wr.Arm(np.eye(2), np.eye(2), [1, 2, 3], 0, discount=0.9), "r0", ()),
        (lambda: wr.Arm(np.eye(2), np.eye(2), [1, "x"], 0, discount=0.9), "r0", (1,)),
        (lambda: wr.select([1.0, 2.0], [0, 5], 1), "states", (1,)),
        (lambda: wr.solve(wr.models.random_arm(2), method="x"), "method", ()),
        (lambda: wr.solve([3]), "arm", (0,)),
        (lambda: wr.Arm(np.ones((2, 1, 1)), np.ones((3, 1, 1)), 0, 0, discount=0.9), None, ()),
    ],
)
def test_errors_of_other_kinds_have_them_too(call, argument, position):
    with pytest.raises(wr.ModelError) as caught:
        call()
    assert (caught.value.argument, caught.value.position) == (argument, position)


@pytest.mark.parametrize("shape", [(203,), (7, 29)])
@pytest.mark.parametrize(
    "solve",
    [
        wr.solve,
        lambda arm, **options: wr.finite_horizon(arm, 3, terminal=arm.rewards[1], **options),
    ],
)
def test_float32_in_pieces_gives_what_it_does_whole(shape, solve, monkeypatch):
    parts = {k: x.astype(np.float32) for k, x in random_parts(3, batch=203).items()}
    for name, value in not_indexable().items():
        parts[name][150] = value
    parts["P1"][170, 1, 2] = -1
    arms = wr.Arm(**{k: x.reshape(*shape, *x.shape[1:]) for k, x in parts.items()}, discount=0.99)
    whole = solve(arms, errors="status")
    with pytest.raises(wr.ModelError) as expected:
        solve(arms)
    monkeypatch.setattr(pieces, "_PIECE", 5000)
    assert len(pieces.pieces_of([arms._data], 3)) > 5
    done = []
    found = solve(arms, errors="status", progress=lambda count, _: done.append(count))
    assert_same(found, whole, 0)
    assert (found._witnesses, found._reasons) == (whole._witnesses, whole._reasons) != ({}, {})
    assert done == sorted(done) and done[-1] == 203
    with pytest.raises(wr.ModelError) as caught:
        solve(arms)
    assert (str(caught.value), vars(caught.value)) == (str(expected.value), vars(expected.value))


@pytest.mark.parametrize("kind", ["counts", "masked", "float32"])
def test_other_conversions_go_in_pieces_of_one_arm_if_need_be(kind, monkeypatch):
    arms = batches()[kind]
    whole = wr.solve(arms)
    monkeypatch.setattr(pieces, "_PIECE", 1)
    assert len(pieces.pieces_of([arms._data], 3)) == 6
    assert_same(wr.solve(arms), whole)


def test_float32_is_never_copied_whole_and_keeps_to_its_timeout():
    P = np.full((2, 150_000, 10, 10), 0.1, np.float32)
    arms = wr.Arm(*P, 0, np.arange(10), discount=0.9)
    tracemalloc.start()
    try:
        index = wr.solve(arms).index
        assert tracemalloc.get_traced_memory()[1] - index.nbytes < 30e6
    finally:
        tracemalloc.stop()
    with pytest.raises(wr.TimeLimitError):
        wr.index_gradient(arms, 1.0, timeout=0)


@contextmanager
def service(folder):
    command = [sys.executable, EXAMPLE, folder / "people.parquet", folder / "state.npz", "--port=0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            port = int(process.stdout.readline().split()[-1])

            def ask(path, rows=None):
                connection = HTTPConnection("127.0.0.1", port, timeout=60)
                connection.request("POST" if rows else "GET", path, rows and json.dumps(rows))
                with connection.getresponse() as reply:
                    return reply.status, json.load(reply)

            yield ask
        finally:
            process.kill()


def best(people, budget):
    """By the numpy reference, one person at a time."""

    def index(row):
        arm = wr.Arm(row["P0"], row["P1"], row["reward"], row["reward"], discount=0.95)
        return wr.reference.adaptive_greedy(arm)[row["state"]]

    ranked = sorted(people, key=index, reverse=True)
    regions = {row["region"] for row in people}
    return {x: [row["id"] for row in ranked if row["region"] == x][:budget] for x in regions}


def test_the_example_service_under_concurrent_requests_and_a_restart(tmp_path):
    made_up = runpy.run_path(str(EXAMPLE))["made_up_people"]
    pq.write_table(made_up(60), tmp_path / "people.parquet", row_group_size=25)
    people = {row["id"]: row for row in made_up(60).to_pylist()}
    first = best(people.values(), 4)
    # The changes leave the north as it is, so its answer must hold throughout.
    north = {row["id"] for row in people.values() if row["region"] == "north"}
    changes = [
        x for x in made_up(90, 1).to_pylist() if x["region"] != "north" and x["id"] not in north
    ]
    with service(tmp_path) as ask, ThreadPoolExecutor(8) as pool:
        assert ask("/calls?budget=4") == (200, first)

        def change_and_read(row):
            return ask("/people", [row]), ask("/calls?budget=4&region=north")

        for row, (changed, read) in zip(changes, pool.map(change_and_read, changes), strict=True):
            assert changed == (200, [{"arm": row["id"], "status": "INDEXABLE"}])
            assert read == (200, {"north": first["north"]})
        people |= {row["id"]: row for row in changes}
        last = best(people.values(), 4)
        assert ask("/calls?budget=4") == (200, last) and last != first

        broken = changes[0] | {"id": 1, "P0": [[1, None], [0, 1]]}
        assert ask("/people", [broken]) == (200, [{"arm": 1, "status": "INVALID"}])
        status, refusal = ask("/people", [changes[0], changes[1] | {"state": 9}])
        assert (status, refusal["argument"], refusal["position"]) == (400, "states", [1])
    (tmp_path / "people.parquet").unlink()
    with service(tmp_path) as ask:
        assert ask("/calls?budget=4") == (200, last)
