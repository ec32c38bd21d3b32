"""The command line, on files as people save them."""

import csv
import io
import json
import pickle
import struct
import subprocess
import sys
import zipfile

import numpy as np
import pytest
import whittle_rs as wr
from helpers import close, not_indexable, random_parts
from scipy import io as matlab
from scipy import sparse
from whittle_rs._cli import main

ARM = random_parts(3) | {"discount": 0.9}
INDEX = wr.reference.bisection(wr.Arm(**ARM))


def as_json(fields, **options):
    return json.dumps(
        {key: np.asarray(x).tolist() for key, x in fields.items()}, **options
    ).encode()


def as_npz(fields):
    np.savez_compressed(buffer := io.BytesIO(), **fields)
    return buffer.getvalue()


def as_mat(fields, **options):
    matlab.savemat(buffer := io.BytesIO(), fields, **options)
    return buffer.getvalue()


def declaring(shape):
    """An .npz file whose P0 is only a header."""
    header, buffer = io.BytesIO(), io.BytesIO(as_npz({k: x for k, x in ARM.items() if k != "P0"}))
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": shape}
    )
    with zipfile.ZipFile(buffer, "a") as archive:
        archive.writestr("P0.npy", header.getvalue())
    return buffer.getvalue()


def cell(*parts):
    array = np.empty(len(parts), dtype=object)
    for k, part in enumerate(parts):
        array[k] = part
    return array


def opaque(name):
    """A MATLAB string, as far as its header goes."""

    def text(word):
        return struct.pack("<II", 1, len(word)) + word + bytes(-len(word) % 8)

    body = struct.pack("<4I", 6, 8, 17, 0) + text(name) + text(b"MCOS") + text(b"string")
    body += as_mat({"x": np.arange(6, dtype=np.uint32)})[128:]
    return struct.pack("<II", 14, len(body)) + body


@pytest.fixture
def run(tmp_path, capsys):
    def run(name, content, *flags):
        (tmp_path / name).write_bytes(content)
        return main(["solve", str(tmp_path / name), *flags]), *capsys.readouterr()

    return run


TEXT = as_json(ARM, indent=1).decode()
SWAPPED = {key.swapcase(): x for key, x in ARM.items()}
MATRICES, REWARDS = np.array([ARM["P0"], ARM["P1"]]), np.array([ARM["r0"], ARM["r1"]])
JOINT = {"P": np.moveaxis(MATRICES, 0, -1), "R": REWARDS.T, "discount": 0.9}
# Rewards that differ by next state, and have the right means.
BY_TRANSITION = REWARDS[..., None] + np.arange(3) - (MATRICES @ np.arange(3))[..., None]
CLEAN = {
    "joint.mat": as_mat(JOINT),
    "joint.json": as_json(JOINT | {"P": MATRICES}),
    "transitions.mat": as_mat(JOINT | {"R": np.moveaxis(BY_TRANSITION, 0, -1)}),
    "cells.mat": as_mat(
        JOINT | {"P": cell(*map(sparse.csc_array, MATRICES)), "R": cell(*BY_TRANSITION)}
    ),
    "struct.mat": as_mat({"arm": random_parts(3), "discount": 0.9, "options": {"tolerance": 1}}),
    "workspace.mat": as_mat(ARM | {"p0": 0.3, "R": 7}) + opaque(b"title"),
    "object.mat": as_mat(ARM)[:128] + opaque(b"s") + as_mat(ARM, do_compression=True)[128:],
    "plain.json": as_json(ARM),
    "bom.json": TEXT.encode("utf-8-sig"),
    "utf16.json": TEXT.encode("utf-16"),
    "utf16be.json": TEXT.encode("utf-16-be"),
    "crlf.json": TEXT.replace("\n", "\r\n").encode(),
    "latin.json": TEXT.replace("{", '{"author": "Niño",').encode("cp1252"),
    "case.JSON": as_json(SWAPPED),
    "quoted.json": as_json({key: np.asarray(x).astype(str) for key, x in ARM.items()}),
    "extra.json": as_json(ARM | {"source": "a note", "index": [1, 2], "normalize": "false"}),
    "plain.npz": as_npz(ARM),
    "case.NPZ": as_npz(SWAPPED | {"notes": np.array([{}], dtype=object)}),
    "rows.mat": as_mat(ARM),
    "columns.MAT": as_mat(
        SWAPPED | {"q1": 1, "normalize": True}, oned_as="column", do_compression=True
    ),
    "old.mat": as_mat(ARM, format="4"),
    "sparse.mat": as_mat(
        ARM | {key: sparse.csc_array(np.atleast_2d(ARM[key])) for key in ("P0", "r1")}
    ),
}


@pytest.mark.parametrize("name", CLEAN)
def test_files_as_people_save_them(run, name):
    status, out, err = run(name, CLEAN[name], "--format", "json")
    assert (status, json.loads(out)["status"]) == (0, "INDEXABLE")
    assert err == "" or ("'DISCOUNT' is read as discount" in err and err.count("\n") == 1)
    close(json.loads(out)["index"], INDEX)


BAD = {
    "missing.json": (as_json({key: ARM[key] for key in ("P0", "P1", "r0")}), "missing key r1"),
    "undiscounted.json": (as_json(random_parts(2)), "pass --discount"),
    "misspelt.json": (as_json(ARM | {"normalise": True}), "did you mean 'normalize'"),
    "underscore.npz": (as_npz(ARM | {"q_1": 2}), "did you mean 'q1'"),
    "misspelt.mat": (as_mat(random_parts(2) | {"discont": 0.9}), "did you mean 'discount'"),
    "twice.json": (as_json(SWAPPED | {"Discount": 0}), "both give discount"),
    "repeated.json": (TEXT.replace("{", '{"discount": 0.1,').encode(), "both give discount"),
    "comma.json": (as_json(ARM | {"r0": ["0,5", "1", "2"]}), "r0[0] is '0,5'"),
    "counts.json": (as_json(ARM | {"P0": np.ones((3, 3))}), "--normalize"),
    "cut.json": (as_json(ARM)[:100], "truncated"),
    "cut.npz": (as_npz(ARM)[:300], "truncated"),
    "cut.mat": (as_mat(ARM)[:250], "truncated"),
    "empty.mat": (b"", "empty"),
    "list.json": (b"[1, 2]", "one object"),
    "deep.json": (b'{"P0":' + b"[" * 10**6, "nested"),
    "nested.json": (TEXT.replace("{", '{"q0":' + "[" * 99 + "]" * 99 + ",").encode(), "nested"),
    "hdf5.mat": (b"MATLAB 7.3 MAT-file".ljust(600), "save with -v7"),
    "cell.mat": (as_mat(ARM | {"r0": cell(np.ones(3), cell(1))}), "r0[1] is a MATLAB cell"),
    "uneven.mat": (as_mat(ARM | {"P0": cell(np.eye(2), np.eye(3))}), "P0 is ragged"),
    "three.mat": (as_mat(JOINT | {"P": np.ones((3, 4, 5)) / 3}), "square matrices"),
    "rewards.mat": (as_mat(JOINT | {"R": np.ones((4, 2))}), "R has shape (4, 2)"),
    "structs.mat": (as_mat({"a": ARM, "b": ARM}), "both hold an arm"),
    "text.mat": (as_mat(random_parts(3)) + opaque(b"discount"), "discount is a MATLAB object"),
    "octave.mat": (b"# Created by Octave 9\n# name: P0\n", "save with -v7"),
    "version.mat": (b"Written by a tool".ljust(124) + b"\0\2IM" + bytes(600), "save with -v7"),
    "zero.json": (as_json(ARM | {"P0": np.diag([1, 0, 1])}), "needs a 1 on the diagonal"),
    "second.json": (b"[%s, {}]" % as_json(ARM), "arm 1 of the list: missing key"),
    "objects.npz": (as_npz(ARM | {"r0": np.array([1, 2, 3], dtype=object)}), "never loaded"),
    "pickle.npz": (pickle.dumps(ARM), "not a .npz"),
    "huge.npz": (declaring((10**6, 10**6)), "declares the shape (1000000, 1000000)"),
    # The type code of P0's numbers, made one that does not exist.
    "damaged.mat": (as_mat(ARM).replace(b"\x09\0\0\0\x48", b"\x0b\0\0\0\x48", 1), "damaged"),
    "vast.mat": (as_mat(ARM | {"r1": sparse.csc_array((10**7, 3))}), "declares the shape"),
    "arm.csv": (b"1,2", "unknown extension"),
}


@pytest.mark.parametrize("name", BAD)
def test_a_bad_file_gets_one_line(run, name):
    status, out, err = run(name, BAD[name][0])
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert BAD[name][1] in err


def test_the_table_and_the_flags(run):
    counts = as_json(ARM | {"P0": 7 * ARM["P0"], "discount": 0.1})
    status, out, _ = run("arm.json", counts, "--normalize", "--discount", "0.9")
    assert (status, out.split()[:4]) == (0, ["indexable", "state", "index", "rank"])
    _, index, rank = np.loadtxt(io.StringIO(out), skiprows=2).T
    close(index, INDEX)
    assert rank[np.argmax(INDEX)] == 1


def test_a_batch_with_an_arm_that_has_no_index(run):
    content = as_npz(not_indexable() | {"discount": [0.0, 0.99]})
    status, out, _ = run("arms.npz", content)
    assert status == 1 and "arm 1: not indexable: in state" in out
    status, out, err = run("arms.npz", content, "--format", "csv")
    rows = list(csv.DictReader(io.StringIO(out)))
    close([float(row["index"]) for row in rows[:3]], not_indexable()["r1"])
    assert (rows[3]["index"], rows[3]["status"]) == ("", "NOT_INDEXABLE") and "in state" in err
    document = json.loads(run("arms.npz", content, "--format", "json")[1])
    assert document["status"] == ["INDEXABLE", "NOT_INDEXABLE"]
    assert document["index"][1] == [None] * 3
    assert document["witness"][1]["active_price"] > document["witness"][1]["passive_price"]


def test_infinite_indices_make_valid_json(run):
    arm = {"P0": np.eye(2), "P1": [[0, 1], [0, 1]], "r0": [0, 1], "r1": [0, 1], "discount": 1}
    out = run("arm.json", as_json(arm), "--format", "json")[1]
    assert json.loads(out, parse_constant=pytest.fail)["index"] == ["inf", 0]


def test_plots(run, tmp_path):
    for arm, status in ((ARM, 0), (not_indexable() | {"discount": 0.99}, 1)):
        picture = tmp_path / f"{status}.png"
        assert run("arm.json", as_json(arm), "--plot", str(picture))[0] == status
        assert picture.read_bytes().startswith(b"\x89PNG")
    for name in ("picture.doc", "nowhere/picture.png"):
        status, _, err = run("arm.json", as_json(ARM), "--plot", str(tmp_path / name))
        # Windows shows a path with backslashes, which are doubled where it is quoted.
        assert status == 2 and name in err.replace("\\\\", "/").replace("\\", "/")


def test_the_module_entry_point(tmp_path):
    def call(*words):
        command = [sys.executable, "-m", "whittle_rs", *words]
        return subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)

    assert call("--version").stdout == f"whittle-rs {wr.__version__}\n"
    assert "whittle-rs solve arm.json" in call("solve", "--help").stdout
    missing = call("solve", "absent.json")
    assert missing.returncode == 2 and missing.stderr.startswith("whittle-rs: absent.json: ")


def index_of(run, name, content, *flags):
    status, out, err = run(name, content, "--format", "json", *flags)
    assert status == 0
    return json.loads(out)["index"], err


def stacked(arrays):
    return {key: np.moveaxis(x, 0, -1) for key, x in arrays.items()} | {"discount": 0.9}


@pytest.mark.parametrize(("n", "count"), [(2, 3), (3, 2), (3, 3)])
def test_a_batch_is_read_the_only_way_that_fits(run, n, count):
    arrays = random_parts(n, batch=count)
    expected = wr.whittle_index(**arrays, discount=0.9)
    in_cells = {key: cell(*x) for key, x in arrays.items()} | {"discount": 0.9}
    for fields in (stacked(arrays), arrays | {"discount": 0.9}, in_cells):
        found, err = index_of(run, "arms.mat", as_mat(fields))
        close(found, expected)
        assert err == ""
    close(index_of(run, "arms.npz", as_npz(stacked(arrays)), "--batch-axis", "last")[0], expected)


def test_a_batch_that_fits_both_ways_is_read_as_ever_with_a_warning(run):
    arrays = random_parts(3, batch=3)
    content = as_mat(stacked(arrays) | {"normalize": 1})
    found, err = index_of(run, "arms.mat", content)
    close(found, wr.whittle_index(**stacked(arrays), normalize=True))
    assert "warning" in err and "--batch-axis last" in err
    assert index_of(run, "arms.mat", content, "--batch-axis", "first") == (found, "")
    found, err = index_of(run, "arms.mat", content, "--batch-axis", "last")
    close(found, wr.whittle_index(**arrays, discount=0.9))
    assert err == ""


def test_an_option_that_matches_only_by_letter_case_is_read_with_a_warning(run):
    found, err = index_of(run, "arm.mat", as_mat(ARM | {"Q1": 2.0}))
    close(found, INDEX / 2)
    assert "warning: 'Q1' is read as q1" in err


def test_a_list_of_arms_of_any_sizes(run):
    arms = [ARM, random_parts(2) | {"discount": 0.5}]
    elements = np.array([tuple(arm.values()) for arm in arms], [(key, object) for key in ARM])
    listed = b"[%s]" % b",".join(map(as_json, arms))
    for name, content in (("arms.json", listed), ("arms.mat", as_mat({"arms": elements}))):
        for found, arm in zip(index_of(run, name, content)[0], arms, strict=True):
            close(found, wr.whittle_index(**arm))
    rows = csv.DictReader(io.StringIO(run("arms.json", listed, "--format", "csv")[1]))
    assert [row["arm"] + row["state"] for row in rows] == ["00", "01", "02", "10", "11"]


def test_a_large_sparse_logical_matrix(run):
    n = 40_000
    moves = sparse.identity(n, dtype=bool, format="csc")
    arm = {"P0": moves, "P1": moves, "r0": 0, "r1": np.arange(n), "discount": 0.5}
    close(index_of(run, "arm.mat", as_mat(arm))[0], np.arange(n))


@pytest.mark.parametrize("name", ["utf16.json", "plain.npz", "rows.mat"])
def test_standard_input(name):
    command = [sys.executable, "-m", "whittle_rs", "solve", "-", "--format", "json"]
    close(json.loads(subprocess.check_output(command, input=CLEAN[name]))["index"], INDEX)


def test_csv_of_a_long_batch_in_two_dimensions(run):
    discounts = np.linspace(0, 0.999, 40_000).reshape(2, -1)
    arm = not_indexable() | {"discount": discounts}
    expected = wr.solve(wr.Arm(**arm))
    _, out, err = run("arms.npz", as_npz(arm), "--format", "csv")
    rows = list(csv.DictReader(io.StringIO(out)))
    found = np.array([float(row["index"] or "nan") for row in rows])
    assert np.array_equal(found, expected.index.ravel(), equal_nan=True)
    assert (rows[-1]["arm"], rows[-1]["state"]) == ("1,19999", "2")
    assert err.splitlines()[-1] == f"arm 1,19999: not indexable: {expected[1, -1].witness}"


def indices_of(run, name, content, *flags):
    code, out, _ = run(name, content, "--format", "json", *flags)
    assert code == 0
    return np.array(json.loads(out)["index"])


def test_terminal_rewards_are_read_with_a_horizon(run):
    P0, P1 = np.eye(2), np.eye(2)[[1, 1]]
    arm = {"P0": P0, "P1": P1, "r0": 0.0, "r1": 0.0, "discount": 0.5, "terminal": [0, 8]}
    # In the last step, acting in state 0 gains the discounted terminal reward.
    for name, content in [("a.json", as_json(arm)), ("a.npz", as_npz(arm)), ("a.mat", as_mat(arm))]:
        assert indices_of(run, name, content, "--horizon", "1").tolist() == [[4, 0]]
    gains = [[0, 2], [0, 4], [0, 6]]
    stacked = {"P1": np.stack([P1] * 3, axis=-1), "terminal": np.transpose(gains)}
    for name, content in [
        ("list.json", b"[%s]" % b",".join(as_json(arm | {"terminal": x}) for x in gains)),
        ("batch.mat", as_mat(arm | stacked)),
    ]:
        assert indices_of(run, name, content, "--horizon", "1")[:, 0, 0].tolist() == [1, 2, 3]
    code, _, error = run("a.json", as_json(arm | {"terminal": "anything", "terminal_state": 1}))
    assert code == 0 and "terminal is ignored" in error


def test_a_lowest_price(run):
    arm = as_json({"P0": np.eye(2), "P1": np.eye(2), "r0": 0, "r1": [-2, 3], "discount": 0.5})
    assert indices_of(run, "a.json", arm, "--lowest-price", "0").tolist() == [0, 3]
    assert run("a.json", arm, "--lowest-price", "0", "--horizon", "2")[0] == 2
