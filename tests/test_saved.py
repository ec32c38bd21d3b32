"""`save` and `load`, and the command line on what they wrote."""

import collections
import datetime
import decimal
import io
import json
import os
import uuid
import zipfile

import numpy as np
import pandas as pd
import pytest
import whittle_rs as wr
from helpers import close, not_indexable, run_python
from kinds import assert_same, batches
from manual import ROOT
from whittle_rs._cli import main

pytestmark = pytest.mark.filterwarnings("error")
ARMS = batches()
PLAIN = ARMS["plain"]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "saved.npz"


def again(path, thing):
    wr.save(path, thing)
    with np.load(path, allow_pickle=False) as file:
        assert dict(file)["whittle_rs_format_version"] == 1
    return wr.load(path)


@pytest.mark.parametrize("kind", ARMS)
def test_every_kind_of_arm_and_its_solution_come_back_to_the_last_bit(kind, path):
    for arm in (ARMS[kind], ARMS[kind].iloc[1], ARMS[kind][3:4], ARMS[kind][:0]):
        loaded, solution = again(path, arm), wr.solve(arm, lowest_price=0.1)
        assert type(loaded) is type(arm) and repr(loaded) == repr(arm)
        assert_same(wr.solve(loaded, lowest_price=0.1), solution, 0)
        found = again(path, solution)
        assert_same(found, solution, 0)
        assert repr(found) == repr(solution) and found._lowest_price == 0.1
        assert np.array_equal(found._can_act, solution._can_act)
        if kind in ("grid", "hidden"):
            assert np.array_equal(found.index_at(arm.states[1]), solution.index[..., 1])
        if kind == "hidden":
            close(loaded.next_belief([0, 0.5, 0.5], 1, 2), arm.next_belief([0, 0.5, 0.5], 1, 2))


@pytest.mark.parametrize(
    "sample", sorted((ROOT / "tests" / "data").glob("saved-*/*.npz")), ids=lambda x: x.stem
)
def test_the_samples_of_every_format_version_open(sample):
    arm, then = wr.load(sample)
    solve = wr.finite_horizon if isinstance(arm, wr.ByStep) else wr.solve
    now = solve(arm, errors="status")
    assert_same(now, then, 1e-7)
    for one, other in zip(now, then, strict=True):
        assert (one.reason, str(one.witness)) == (other.reason, str(other.witness))
    if (kind := sample.stem.replace("-", " ")) in ARMS:
        assert arm.labels == ARMS[kind].labels and arm.states == ARMS[kind].states


def test_witnesses_keep_their_steps_and_labels(path):
    odd = wr.Arm(**not_indexable(), discount=0.99, states=list("abc"))
    for solution in (wr.solve(odd), wr.finite_horizon(odd, 40)):
        witness = again(path, solution).witness
        assert witness == solution.witness and witness.label == "b"


def test_labels_keep_their_types(path):
    pair = collections.namedtuple("Pair", "x y")(1, ("a", None))
    moment = datetime.datetime(2024, 2, 29, 1, 2, 3, 4, datetime.timezone.utc)
    labels = [1, "1", 1.5, None, "\0é\ud800", 10**30, -np.inf, pair, b"\xff", frozenset([2, 3])]
    labels += [moment, moment.date(), moment.time(), datetime.timedelta(1, 2), uuid.UUID(int=5)]
    labels += [pd.Timestamp(7), np.datetime64("2020-01-02"), decimal.Decimal("0.10"), np.int8(9)]
    arm = wr.Arm([[1]], [[1]], 0, 1, discount=np.zeros(len(labels)), labels=labels)
    found = again(path, arm).labels
    assert found == tuple(labels) and list(map(type, found[:3])) == [int, str, float]
    with pytest.raises(wr.ModelError, match=r"labels\[0\] is .*without pickle"):
        wr.save(path, arm[:1].replace(labels=[object()]))


def test_what_is_shared_is_stored_once(path):
    arm = wr.models.random_arm(30, seed=0)
    wr.save(path, wr.ByStep([arm.replace(P0=np.broadcast_to(np.eye(30), (9999, 30, 30)))] * 50))
    assert path.stat().st_size < 30_000 and wr.load(path)[49].batch_shape == (9999,)


def test_a_sparse_arm_opens_without_scipy(path):
    arm = wr.models.machine_repair(300, discount=0.9, sparse=True)
    wr.save(path, arm)
    code = (
        f"import sys; sys.modules['scipy'] = None; print(wr.solve(wr.load({str(path)!r})).index[9])"
    )
    assert float(run_python(code)) == wr.solve(arm).index[9]


def test_a_write_that_fails_leaves_the_earlier_file_and_nothing_else(path, monkeypatch):
    wr.save(path, PLAIN)
    before = path.read_bytes()

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*saved\.npz"):
        wr.save(path, wr.solve(PLAIN))
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


@pytest.mark.skipif(os.name == "nt", reason="Windows has other modes and links")
def test_a_file_keeps_its_name_its_mode_and_the_links_to_it(tmp_path):
    real, link = tmp_path / "state", tmp_path / "link"
    real.touch(0o600)
    link.symlink_to(real)
    wr.save(link, PLAIN)
    assert link.is_symlink() and real.stat().st_mode & 0o777 == 0o600
    assert wr.load(real).labels == PLAIN.labels and main(["solve", str(real)]) == 0


def test_no_damage_goes_unnoticed(path):
    solution = wr.solve(ARMS["masked"])
    wr.save(path, solution)
    whole, noticed = path.read_bytes(), 0
    for place in range(0, len(whole), 3):
        flipped = whole[:place] + bytes([whole[place] ^ 0x11]) + whole[place + 1 :]
        try:
            found = wr.load(io.BytesIO(flipped))
        except (wr.ModelError, wr.TooLargeError):
            noticed += 1
        else:
            assert_same(found, solution, 0)
            assert np.array_equal(found._can_act, solution._can_act)
    assert noticed > len(whole) / 5
    for length in range(0, len(whole), 97):
        with pytest.raises(wr.ModelError, match="truncated, damaged"):
            wr.load(io.BytesIO(whole[:length]))


def test_files_that_are_newer_foreign_or_too_large_are_refused(path):
    wr.save(path, PLAIN)
    with np.load(path) as file:
        members = dict(file)
    for change, message in [
        ({"whittle_rs_format_version": 2}, r"saved\.npz: .*version 2.*newer whittle-rs"),
        ({"P0": np.array([print], object)}, "pickled objects"),
        ({"P0": np.ones((6, 3, 4))}, "damaged"),
        ({"labels": np.arange(5)}, "labels has 5 items"),
    ]:
        np.savez(path, **members | change)
        with pytest.raises(wr.ModelError, match=message):
            wr.load(path)
    np.savez(path, P0=np.eye(2))
    with pytest.raises(wr.ModelError, match="not written by save"):
        wr.load(path)

    np.savez(path, **members)
    with zipfile.ZipFile(path, "a") as archive:
        with archive.open("huge.npy", "w") as member:
            header = {"descr": "<f8", "fortran_order": False, "shape": (10**14,)}
            np.lib.format.write_array_header_1_0(member, header)
        archive.getinfo("huge.npy").file_size = 10**15
    with pytest.raises(wr.TooLargeError):
        wr.load(path)


def test_what_cannot_be_saved_is_refused_before_a_file_is_made(path):
    class Own(wr.holding.Exponential):
        pass

    for given, message in [
        ((path, ARMS["semi-Markov"].replace(holding0=Own(1))), "holding0 is a Own"),
        ((path, [PLAIN, 3]), "has a int"),
        ((PLAIN, path), "which comes first"),
    ]:
        with pytest.raises(wr.ModelError, match=message):
            wr.save(*given)
    assert not list(path.parent.iterdir())


def test_the_command_line_reads_them(path, capsys):
    def printed(thing, *options):
        wr.save(path, thing)
        status = main(["solve", str(path), "--format", *options])
        return status, "".join(capsys.readouterr())

    for arm in ARMS.values():
        assert json.loads(printed(arm, "json")[1]) == wr.solve(arm).to_dict()
    lower = wr.solve(PLAIN.replace(discount=0.1))
    assert json.loads(printed(PLAIN, "json", "--discount", "0.1")[1]) == lower.to_dict()
    table = pd.read_csv(io.StringIO(printed(lower, "csv")[1]))
    assert table["arm"][3] == 2 and table["state"][1] == "('high', 1)"
    close(table["index"], lower.index.ravel())
    assert "arm 40: indexable" in printed(lower, "table")[1]
    steps = wr.ByStep([PLAIN] * 2)
    assert json.loads(printed(steps, "json")[1]) == wr.finite_horizon(steps).to_dict()
    assert len(json.loads(printed([PLAIN.iloc[0], PLAIN.iloc[1]], "json")[1])["index"]) == 2
    status, message = printed(lower, "csv", "--horizon", "3")
    assert status == 2 and "the file has a solution" in message
