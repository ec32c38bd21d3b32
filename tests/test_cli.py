"""The command line, on files as people save them."""

import csv
import io
import json
import pickle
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


@pytest.fixture
def run(tmp_path, capsys):
    def run(name, content, *flags):
        (tmp_path / name).write_bytes(content)
        return main(["solve", str(tmp_path / name), *flags]), *capsys.readouterr()

    return run


TEXT = as_json(ARM, indent=1).decode()
SWAPPED = {key.swapcase(): x for key, x in ARM.items()}
CLEAN = {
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
    assert (status, err, json.loads(out)["status"]) == (0, "", "INDEXABLE")
    close(json.loads(out)["index"], INDEX)


BAD = {
    "missing.json": (as_json({key: ARM[key] for key in ("P0", "P1", "r0")}), "missing key r1"),
    "undiscounted.json": (as_json(random_parts(2)), "pass --discount"),
    "misspelt.json": (as_json(ARM | {"normalise": True}), "did you mean 'normalize'"),
    "underscore.npz": (as_npz(ARM | {"q_1": 2}), "did you mean 'q1'"),
    "misspelt.mat": (as_mat(random_parts(2) | {"discont": 0.9}), "did you mean 'discount'"),
    "twice.json": (as_json(ARM | {"R0": 0}), "both give r0"),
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
    "cell.mat": (as_mat(ARM | {"r0": np.array([1, [2]], dtype=object)}), "r0 is a MATLAB cell"),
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
        assert status == 2 and name in err


def test_the_module_entry_point(tmp_path):
    def call(*words):
        command = [sys.executable, "-m", "whittle_rs", *words]
        return subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)

    assert call("--version").stdout == f"whittle-rs {wr.__version__}\n"
    assert "whittle-rs solve arm.json" in call("solve", "--help").stdout
    missing = call("solve", "absent.json")
    assert missing.returncode == 2 and missing.stderr.startswith("whittle-rs: absent.json: ")
