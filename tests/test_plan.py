"""`whittle-rs plan` reads CSV as people save it."""

import csv
import errno
import io
import os
import sys

import numpy as np
import pytest
import whittle_rs as wr
from helpers import not_indexable
from manual import ROOT
from whittle_rs._cli.main import main

LOG = "id,state,action,next\n=1+1,0,1,1\n=1+1,1,0,0\n007,0,0,1\n007,1,0,1\nzoë,0,0,0\n"


@pytest.fixture
def plan(tmp_path, capsys):
    def run(data, *options):
        (tmp_path / "log.csv").write_bytes(data.encode() if isinstance(data, str) else data)
        code = main(["plan", str(tmp_path / "log.csv"), "--budget", "3", *options])
        return code, *capsys.readouterr()

    return run


def test_the_list_is_by_index_and_ids_stay_text(plan):
    counts = np.ones((2, 3, 2, 2))
    for step in [(1, 0, 0, 1), (0, 0, 1, 0), (0, 1, 0, 1), (0, 1, 1, 1), (0, 2, 0, 0)]:
        counts[step] += 1
    index = wr.whittle_index(*counts, [0, 1], [0, 1], discount=0.95, normalize=True)
    now = zip(index[[0, 1, 2], [0, 1, 0]], ["'=1+1", "007", "zoë"], strict=True)
    code, out, _ = plan(LOG, "--prior", "1")
    rows = list(csv.reader(out.splitlines(), quoting=csv.QUOTE_NONNUMERIC))
    assert (code, rows[0]) == (0, ["id", "state", "index"])
    assert [(x[2], x[0]) for x in rows[1:]] == [
        (pytest.approx(x), name) for x, name in sorted(now, reverse=True)
    ]


@pytest.mark.parametrize(
    "saved",
    [
        *(LOG.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "cp1252")),
        *(LOG.replace(",", separator) for separator in (";", "\t", "|", ", ")),
        *(LOG.replace("\n", end) for end in ("\r\n", "\r", "\n\n", "\n,,,\n")),
        LOG.replace("state,action,next", "State,ACTION,Next State"),
        "Calls, by week\n\n" + LOG,
        "sep=;\n" + LOG.replace(",", ";"),
    ],
)
def test_ways_of_saving(plan, saved):
    assert plan(saved)[:2] == plan(LOG)[:2]


@pytest.mark.parametrize(("name", "encoding"), [("Зоя", "cp1251"), ("小明", "gbk")])
def test_a_named_encoding(plan, name, encoding):
    log = LOG.replace("zoë", name)
    assert plan(log.encode(encoding), "--encoding", encoding) == plan(log)
    assert "--encoding" in plan(log.encode(encoding))[2]
    assert plan(log, "--encoding", "nonsense")[0] == 2


def test_time_orders_the_rows(plan):
    header, *rows = LOG.splitlines()
    dated = [f"{row},2026-01-{day + 8:02}" for day, row in enumerate(rows)]
    assert plan("\n".join([header + ",day", *dated[::-1]]), "--time", "day")[:2] == plan(LOG)[:2]


@pytest.mark.parametrize(
    ("log", "cause"),
    [
        (LOG + "x,0,2,1\n", "line 7: action is '2'"),
        (LOG + "x,,1,1\n", "line 7: state is ''"),
        (LOG + "x,0,1\n", "line 7"),
        (LOG + "x,good,1,1\n", "--reward"),
        (LOG.replace("action", "call"), "action"),
        (LOG + "x\x1b,0,1,1\n", "control character"),
        ("", "empty"),
    ],
)
def test_causes_are_named(plan, log, cause):
    code, out, error = plan(log)
    assert (code, out) == (2, "")
    assert cause in error


@pytest.mark.parametrize("costs", [[], ["--costs", "0,1"]])
def test_someone_without_an_index_is_not_left_out(plan, costs):
    """Ann's moves are those of an arm that has no index, and only she gains by being called."""
    rested = [[0, 3, 7], [2, 0, 8], [1, 9, 0]]
    found = (
        np.random.default_rng(seed).integers(5, size=(2, 3, 3)) ** 3 + 1 for seed in range(9999)
    )
    counts = next(x for x in found if is_worth_calling_without_an_index(x))
    lines = [
        f"{name},{i},{a},{j}"
        for name, own in (("ann", counts), ("bob", [rested, rested]))
        for (a, i, j), count in np.ndenumerate(own)
        for _ in range(count)
    ]
    options = ["--prior", "1e-9", "--discount", "0.99", "--id", "id", "--budget", "1", "--quiet"]
    code, out, err = plan("id,state,action,next\n" + "\n".join(lines), *options, *costs)
    rows = list(csv.reader(out.splitlines()))
    assert (code, len(rows), rows[1][0], rows[1][-1]) == (0, 2, "ann", "")
    assert "'ann' has no index. Nobody is left out" in err


def is_worth_calling_without_an_index(counts):
    arm = wr.Arm(*counts, [0, 1, 2], [0, 1, 2], discount=0.99, normalize=True)
    return not wr.solve(arm).indexable and wr.frontier(arm).policy(0.01)[2]


@pytest.mark.parametrize("name", ["Total", "GRAND TOTAL", "Sum:"])
def test_a_row_of_totals_is_nobody(plan, name):
    code, out, err = plan(f"{LOG}{name},2,1,3\n")
    assert (code, out) == (2, "") and f"line 7: id is {name!r}; that row seems to add up" in err
    assert plan(f"{LOG}{name},0,1,1\n{name},1,0,1\n")[0] == 0


class Failing(io.RawIOBase):
    """Takes a few bytes at a time, until it has no room."""

    def __init__(self, room, error):
        self.taken, self.room, self.error = b"", room, error

    def writable(self):
        return True

    def write(self, data):
        if len(self.taken) >= self.room:
            raise OSError(self.error, os.strerror(self.error))
        self.taken += bytes(data[:7])
        return len(data[:7])


@pytest.mark.parametrize("command", ["plan", "solve"])
def test_output_is_whole_or_an_error_that_does_not_blame_the_input(
    command, tmp_path, capsys, monkeypatch
):
    (tmp_path / "log.csv").write_text(LOG, encoding="utf-8")
    plan = ["plan", str(tmp_path / "log.csv"), "--budget", "3", "--quiet", "--prior", "1"]
    arguments = plan if command == "plan" else ["solve", str(ROOT / "examples" / "arm.json")]
    assert main(arguments) == 0
    whole = capsys.readouterr().out.encode()

    def written(room, error):
        stream = Failing(room, error)
        monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(stream, write_through=True))
        return main(arguments), stream.taken, capsys.readouterr().err

    assert written(10**6, 0)[:2] == (0, whole)
    code, _, said = written(20, errno.ENOSPC)
    assert code == 2 and "could not write the output" in said and arguments[1] not in said
    assert written(20, errno.EPIPE)[::2] == (141, "")
    monkeypatch.setattr(sys, "platform", "win32")
    assert written(20, errno.EINVAL)[::2] == (141, "")


@pytest.fixture(params=["plan", "solve"])
def talkative(request, tmp_path):
    """The arguments of a command that writes both results and messages."""
    (tmp_path / "log.csv").write_text(LOG, encoding="utf-8")
    if request.param == "plan":
        return ["plan", str(tmp_path / "log.csv"), "--budget", "3"]
    np.savez(tmp_path / "arm.npz", **not_indexable() | {"discount": 0.99})
    return ["solve", str(tmp_path / "arm.npz"), "--format", "csv"]


def test_messages_never_join_the_results_if_standard_error_is_closed(
    talkative, capsys, monkeypatch
):
    expected = main(talkative), capsys.readouterr()
    assert expected[1].out and expected[1].err
    monkeypatch.setattr(sys, "stderr", None)
    assert (main(talkative), capsys.readouterr().out) == (expected[0], expected[1].out)


@pytest.mark.parametrize(("error", "status"), [(errno.ENOSPC, 2), (errno.EPIPE, 141)])
@pytest.mark.parametrize("streams", [["stderr"], ["stderr", "stdout"]], ids=",".join)
def test_a_lost_message_is_no_verdict_on_the_arms(talkative, monkeypatch, error, status, streams):
    for name in streams:
        monkeypatch.setattr(sys, name, io.TextIOWrapper(Failing(0, error), write_through=True))
    assert main(talkative) == status
    assert main([talkative[0], "absent", *talkative[2:]]) == 2


@pytest.mark.parametrize("arguments", [["--version"], ["--help"], ["plan", "--help"]], ids=" ".join)
def test_help_that_is_lost_is_an_error(arguments, capsys, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(Failing(0, errno.ENOSPC)))
    assert main(arguments) == 2 and "could not write the output" in capsys.readouterr().err


def test_closed_standard_input_is_named(talkative, capsys, monkeypatch):
    monkeypatch.setattr(sys, "stdin", None)
    assert main([talkative[0], "-", *talkative[2:]]) == 2
    assert "standard input is closed" in capsys.readouterr().err
