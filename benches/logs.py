"""The time and memory of going from a long log to a call list."""

import csv
import io
import tempfile
import warnings
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import whittle_rs as wr
from harness import duration, header, in_new_process, race, row, times
from whittle_rs._cli import main

from zoo.people import leavers, log_of

STATES = ["lapsed", "engaged", "gone"]
REWARD = {"lapsed": 0, "engaged": 1, "gone": 0}
BUDGET = ["--budget", "100"]
OPTIONS_IN_NUMBERS = [*BUDGET, "--reward", "0=0,1=1,2=0"]
OPTIONS = [*BUDGET, "--reward", "lapsed=0,engaged=1,gone=0"]


def frame(people: int, weeks: int) -> pd.DataFrame:
    random = np.random.default_rng(0)
    log = log_of(leavers(random, people), weeks, random)
    names = np.array([f"P{k:06}" for k in range(people)], object)
    dates = (np.datetime64("2025-01-06") + 7 * np.arange(weeks + 1)).astype(str).astype(object)
    state, after = (np.array(STATES, object)[log[name]] for name in ("state", "next"))
    columns = {"id": names[log["id"]], "date": dates[log["week"]], "state": state}
    return pd.DataFrame(columns | {"action": log["action"], "next": after})


def in_numbers(log: pd.DataFrame) -> pd.DataFrame:
    """The log with numbers for its ids and states, on which `from_log` is quickest."""
    states = {name: log[name].map(STATES.index) for name in ("state", "next")}
    return log.assign(id=log["id"].str[1:].astype(np.int64), **states)


def plan(path: Path, options: list[str]) -> None:
    with redirect_stdout(io.TextIOWrapper(io.BytesIO())), redirect_stderr(io.StringIO()):
        if main(["plan", str(path), *options]) > 1:
            raise SystemExit(f"{path} was refused")


def stamps(log: pd.DataFrame, random: np.random.Generator) -> pd.Series:
    """A moment in the day of each row."""
    since_midnight = pd.to_timedelta(random.integers(86_400_000, size=len(log)), "ms")
    return pd.to_datetime(log["date"]) + since_midnight


def saved(log: pd.DataFrame, folder: Path) -> list[Path]:
    """The log as plain CSV, quoted, with notes, with columns that are not used, and as Parquet."""
    names = "plain", "quoted", "commas", "breaks", "unused", "measured", "stamped", "parquet"
    paths = [folder / name for name in names]
    log.to_csv(paths[0], index=False)
    log.to_csv(paths[1], index=False, quoting=csv.QUOTE_NONNUMERIC)
    for path, note in zip(paths[2:4], ["busy, call later", 'said "no",\nthen yes'], strict=True):
        log.assign(note=np.where(log.index % 10, "", note)).to_csv(path, index=False)
    random, person = np.random.default_rng(0), log["id"].factorize()[0]
    traits = {f"trait {k}": person % k for k in (2, 5, 20, 60, 300)}
    counts = {f"count {k}": random.integers(k, size=len(log)) for k in (3, 10, 50, 600, 1000)}
    log.assign(**traits, **counts).to_csv(paths[4], index=False)
    log.assign(**{name: random.random(len(log)) for name in "xyz"}).to_csv(paths[5], index=False)
    log.assign(created=stamps(log, random)).to_csv(paths[6], index=False)
    log.to_parquet(paths[7])
    return paths


def fitting(folder: Path) -> None:
    notes = "notes with commas", "notes of two lines"
    unused = "ten unused integers", "three unused floats", "an unused timestamp"
    kinds = "text quoted", *notes, *unused, "Parquet"
    header("a million rows", "`from_log`", 'with `prior="learn"`', "`plan`; aim 4×", *kinds)
    for people, weeks in [(10_000, 100), (200_000, 5)]:
        words = frame(people, weeks)
        for name, log, reward, options in [
            ("words", words, REWARD, OPTIONS),
            ("numbers", in_numbers(words), [0, 1, 0], OPTIONS_IN_NUMBERS),
        ]:
            fit = partial(wr.Arm.from_log, log, reward=reward, discount=0.95, by="id")
            plans = (partial(plan, path, options) for path in saved(log, folder))
            (unit, *others), _ = race(fit, partial(fit, prior="learn"), *plans)
            ratios = (times(each / unit) for each in others)
            row(f"{people:,} people, in {name}", duration(unit), *ratios)


def timestamps(folder: Path) -> None:
    header("a timestamp orders the rows", "`plan`", "beside `from_log` with `time`", "and without")
    log = in_numbers(frame(10_000, 100))
    moments = stamps(log, np.random.default_rng(0))
    for name, times_as_written, save in [
        ("ISO", moments.astype(str), pd.DataFrame.to_csv),
        ("Unix seconds", moments.astype("M8[s]").astype(np.int64), pd.DataFrame.to_csv),
        ("`01/31/2026 09:30:15 PM`", moments.dt.strftime("%m/%d/%Y %r"), pd.DataFrame.to_csv),
        ("Parquet", moments, pd.DataFrame.to_parquet),
    ]:
        stamped = log.assign(date=times_as_written)
        save(stamped, path := folder / "stamped", index=False)
        fit = partial(wr.Arm.from_log, stamped, reward=[0, 1, 0], discount=0.95, by="id")
        calls = partial(plan, path, OPTIONS_IN_NUMBERS), partial(fit, time="date"), fit
        (seconds, *units), _ = race(*calls)
        row(name, duration(seconds), *(times(seconds / unit) for unit in units))


def memory(folder: Path) -> None:
    arguments = ["plan", str(folder / "long"), "--quiet", *OPTIONS]
    call = f"with redirect_stdout(io.TextIOWrapper(io.BytesIO())): assert main({arguments}) < 2"
    setup = "import io; from contextlib import redirect_stdout; from whittle_rs._cli import main"
    log = frame(200_000, 50)
    stamped = log.assign(date=stamps(log, np.random.default_rng(0)))
    header("work", "time", "memory")
    for name, save in [
        ("`plan`, ten million rows of 200,000 people", log.to_csv),
        ("the same, with a timestamp in each row", stamped.to_csv),
        ("the same, from Parquet", stamped.to_parquet),
    ]:
        save(folder / "long", index=False)
        seconds, peak = in_new_process(setup, call)
        row(name, duration(seconds), f"{peak / 2**30:.2f} GiB")


def selecting() -> None:
    arms = wr.Arm.from_log(frame(200_000, 2), reward=REWARD, discount=0.95, by="id", prior="learn")
    solution = wr.solve(arms)
    now = dict.fromkeys(solution.labels[::10_000], "lapsed")
    (seconds,), _ = race(partial(wr.select, solution, now, 5, skip_unsolved=True))
    row("`select` among 20 of 200,000 named people, after the first call", duration(seconds), "")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "the prior outweighs")
    with tempfile.TemporaryDirectory() as name:
        fitting(Path(name))
        timestamps(Path(name))
        memory(Path(name))
    selecting()
