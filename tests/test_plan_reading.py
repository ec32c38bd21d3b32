"""`whittle-rs plan` gives a log the list of its clean form, or names what stands in the way."""

import csv
import gzip
import io
import re
import zipfile
from datetime import date, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
import whittle_rs as wr
from whittle_rs._cli.files import log_text, table
from whittle_rs._cli.main import main

from zoo import people

COUNT, WEEKS = 40, 9


def simulated(population=people.unalike, count=COUNT, weeks=WEEKS):
    random = np.random.default_rng(3)
    log = pd.DataFrame(people.log_of(population(random, count), weeks, random))
    log["id"] = [f"Zo\u00eb {k}" for k in log["id"]]
    log["date"] = [date(2025, 11, 24) + timedelta(weeks=week) for week in log["week"]]
    return log


SIMULATED = simulated()
LOG = SIMULATED[["id", "date", "state", "action", "next"]]
IS_LATEST = SIMULATED["week"] == WEEKS
UNDATED = LOG.drop(columns="date")


@pytest.fixture
def plan(tmp_path, capsys):
    def run(log, *options):
        data = log.to_csv(index=False) if isinstance(log, pd.DataFrame) else log
        (tmp_path / "log").write_bytes(data.encode() if isinstance(data, str) else data)
        code = main(["plan", str(tmp_path / "log"), "--budget", "1000", *options])
        out, error = capsys.readouterr()
        rows = list(csv.reader(out.splitlines(), quoting=csv.QUOTE_NONNUMERIC))[1:]
        return code, {row[0]: (*row[1:-1], round(row[-1], 9)) for row in rows}, error

    return run


def listed(log, now, **options):
    """Everyone's state and index, from the clean steps and the present states."""
    arms = wr.Arm.from_log(log, reward=float, discount=0.95, by="id", prior="learn", **options)
    index = dict(
        zip(
            arms.labels,
            wr.whittle_index(*arms.transitions, *arms.rewards, discount=0.95),
            strict=True,
        )
    )
    return {name: (state, round(index[name][state], 9)) for name, state in now.values}


CLEAN = listed(LOG, LOG[IS_LATEST][["id", "next"]])
SO_FAR = listed(LOG[~IS_LATEST], LOG[IS_LATEST][["id", "state"]])


def dated(form):
    return LOG.assign(date=[day.strftime(form) for day in LOG["date"]])


def by_person(log):
    return log.sort_values("id", kind="stable")


def respelt(old, new):
    return LOG.assign(id=LOG["id"].mask(LOG.index % 3 == 0, LOG["id"].str.replace(old, new)))


def workbook(**sheets):
    with pd.ExcelWriter(saved := io.BytesIO(), engine="openpyxl") as writer:
        for name, sheet in sheets.items():
            sheet.to_excel(writer, sheet_name=name, index=False, startrow=2)
    return saved.getvalue()


PERSON = SIMULATED["id"].str[4:].astype(int)
SAME_LIST = {
    "a trial's arm": LOG.rename(columns={"id": "participant_id"}).assign(arm=PERSON % 2),
    "a clinic, undated": by_person(UNDATED.assign(clinic_id=PERSON // 4)).rename(
        columns={"id": "mrn"}
    ),
    "namesakes": by_person(UNDATED.assign(name=PERSON // 2)).rename(columns={"id": "patient_id"}),
    "row numbers": LOG.rename(columns={"id": "who"}).assign(id=LOG.index),
    "episodes": LOG.assign(episode=PERSON * 2 + (SIMULATED["week"] > 4)),
    "a call's length": UNDATED.assign(time=LOG.index * 7919 % 600),
    "a date of birth": LOG.assign(birth_date=[date(1950 + k, 1, 1) for k in PERSON]).iloc[:, ::-1],
    "newest first": LOG[::-1],
    "newest first, undated": UNDATED[::-1],
    "shuffled": LOG.sample(frac=1, random_state=0),
    "year and week": UNDATED.assign(year=dated("%G")["date"], week=dated("%V")["date"]).sample(
        frac=1, random_state=0
    ),
    "exported twice": pd.concat([LOG, LOG]),
    "exports that overlap": pd.concat([LOG[:200], LOG[100:]]),
    "someone who left": pd.concat([LOG, LOG[:1].assign(id="old", date=date(2019, 1, 7), next=7)]),
    "decomposed accents": respelt("\u00eb", "e\u0308"),
    "no-break spaces": respelt(" ", "\u00a0"),
    "zero-width spaces": respelt(" ", " \u200b"),
    "truths beside numbers": LOG.assign(next=LOG["next"].map({0: "FALSE", 1: "TRUE"})),
    "Y and N": LOG.assign(action=LOG["action"].map({0: "N", 1: "y"})),
    "none and call": LOG.assign(action=LOG["action"].map({0: "None", 1: "call"})),
    "some blank next states": LOG.assign(next=LOG["next"].mask((LOG.index % 5 == 0) & ~IS_LATEST)),
    "a blank for no call": LOG.assign(action=LOG["action"].map({0: "", 1: "call"})),
    "a blank beside ones": LOG.assign(action=LOG["action"].map({0: "", 1: "1"})),
    "Parquet": LOG.to_parquet(),
    "all quoted": LOG.to_csv(index=False, quoting=csv.QUOTE_ALL),
    "gzip": gzip.compress(LOG.to_csv(index=False).encode()),
    "a workbook": workbook(notes=pd.DataFrame({"about": ["calls"]}), log=LOG),
}


@pytest.mark.parametrize("kind", SAME_LIST)
def test_the_list_is_that_of_the_clean_log(plan, kind):
    assert plan(SAME_LIST[kind])[:2] == (0, CLEAN)


@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%d", "%Y-%m-%dT08:30:00Z", "%Y/%m/%d", "%Y%m%d", "%d%m%Y", "%G-W%V", "%GW%V-1"),
        *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y 14:05", "%m/%d/%Y 2:05:00 PM", "%m/%d/%y"),
        *("%d %b %Y", "%B %d, %Y", "%d-%b-%y", "%d/%m"),
        *("%Y-%m-%d 9:30", "%Y-%m-%d 9:30 PM", "%Y-%m-%d 10:00:00.5 UTC", "%d/%m/%Y 10:00 GMT"),
    ],
)
def test_dates_that_one_reading_fits_order_a_log_without_next_states(plan, form):
    log = dated(form).drop(columns="next").sample(frac=1, random_state=0)
    assert plan(log)[:2] == plan(log, "--time", "date")[:2] == (0, SO_FAR)


@pytest.mark.parametrize(
    ("log", "form"),
    [
        (dated("%d-%m-%y"), "%d-%m-%y"),
        (dated("%d.%m"), "%d.%m"),
        (LOG.assign(date=[f"2026.{week + 3}" for week in SIMULATED["week"]]), "%Y.%W"),
        (LOG.assign(date=[f"01/{week:02}/2026" for week in SIMULATED["week"]]), "%d/%m/%Y"),
    ],
)
def test_dates_with_several_readings_need_their_format(plan, log, form):
    shuffled = log.sample(frac=1, random_state=0)
    for code, _, error in (plan(shuffled), plan(log, "--time", "date")):
        assert code == 2 and "--date-format" in error
    assert plan(shuffled, "--date-format", form)[:2] == (0, CLEAN)
    # In order, the next states vouch for the rows.
    code, found, error = plan(log)
    assert (code, found) == (0, CLEAN) and "--date-format" in error


@pytest.mark.parametrize(
    "log",
    [
        LOG.drop(columns="next"),
        UNDATED.drop(columns="next"),
        LOG.assign(next=LOG["next"].mask(IS_LATEST), action=LOG["action"].mask(IS_LATEST)),
        workbook(log=LOG.assign(next=LOG["next"].mask(IS_LATEST))),
    ],
)
def test_a_row_with_no_next_state_says_where_the_person_is_now(plan, log):
    assert plan(log)[:2] == (0, SO_FAR)


def test_a_code_for_a_missing_value_is_refused_until_it_is_named(plan):
    coded = LOG.copy()
    coded.loc[COUNT, "next"] = coded.loc[2 * COUNT, "state"] = 99
    code, _, error = plan(coded)
    assert code == 2 and f"line {COUNT + 2}: next is '99'" in error and "--missing=99" in error
    known = listed(LOG.drop([COUNT, 2 * COUNT]), LOG[IS_LATEST][["id", "next"]])
    assert plan(coded, "--missing", "99")[:2] == (0, known)
    assert plan(coded, "--reward", "0=0,1=1,99=0.5")[0] < 2


def test_since_leaves_out_those_who_have_no_later_row(plan):
    away = LOG.drop(LOG.index[IS_LATEST][0])
    others = LOG[LOG["id"] != LOG["id"][0]]
    assert LOG["id"][0] in plan(away)[1]
    assert plan(away, "--since", str(LOG["date"].max()))[:2] == plan(others)[:2]
    # Numbers may count from each person's own start.
    code, found, error = plan(UNDATED.assign(week=SIMULATED["week"] + 100 * (PERSON > 0)))
    assert (code, found) == (0, CLEAN) and "--since" in error


@pytest.mark.parametrize(
    ("log", "options", "cause"),
    [
        (
            UNDATED.drop(columns="id").assign(x=PERSON, y=LOG.index % 7).drop(columns="next"),
            [],
            "--id one of x, y",
        ),
        (LOG.drop(columns="id"), [], "no column says whose row"),
        (LOG.assign(state=LOG["state"].mask(LOG.index == 3, "#REF!")), [], "line 5: state is"),
        (LOG, ["--missing", "0,1"], "every state is missing"),
        (LOG.assign(action=LOG["action"].map({0: "sms", 1: "call"})), [], "--actions"),
        (LOG, ["--actions", "none,call"], "one of 'none', 'call'"),
        (LOG, ["--actions", "a,b", "--costs", "0,1,2"], "3 costs"),
        (LOG.assign(action=LOG["action"].mask(LOG.index == 3)), [], "line 5: action is ''"),
        (
            pd.concat([LOG, LOG[:1].assign(state=1 - LOG["state"][0])]).drop(columns="next"),
            [],
            "same time",
        ),
        (LOG.pivot(index="id", columns="date", values="state").reset_index(), [], "looks wide"),
        ("id,state_1,action_1,state_2\nann,0,1,1\n", [], "Reshape"),
        (workbook(first=LOG, second=LOG), [], "--sheet one of 'first', 'second'"),
        (workbook(first=LOG), ["--sheet", "other"], "the workbook has 'first'"),
        (workbook(first=LOG)[:-99], [], "damaged"),
        (gzip.compress(LOG.to_csv().encode())[:-99], [], "damaged"),
        (LOG, ["--since", "soon"], "--since is 'soon'"),
        (LOG, ["--since", "2030-01-01"], "nobody"),
        (UNDATED, ["--since", "3"], "--time"),
        (LOG, ["--date-format", "%d/%m/%Y"], "does not fit"),
        (LOG, ["--within", "site"], "no column is 'site'"),
        (SIMULATED, ["--within", "site", "--prior", "1"], "--within needs"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_causes_are_named(plan, log, options, cause):
    code, found, error = plan(log, *options)
    assert (code, found) == (2, {}) and cause in error


def test_one_row_for_each_person_is_not_taken_for_a_history_of_each_clinic(plan):
    random = np.random.default_rng(0)
    state, after = (random.random((2, 400)) < 0.9).astype(int)
    log = {"id": range(400), "clinic_id": np.arange(400) % 4, "state": state, "next": after}
    assert len(plan(pd.DataFrame(log | {"action": np.arange(400) % 3 // 2}))[1]) == 400


def test_a_sheet_is_chosen_by_name_or_number(plan):
    book = workbook(old=LOG[:80], new=LOG)
    assert plan(book, "--sheet", "NEW")[:2] == plan(book, "--sheet", "2")[:2] == (0, CLEAN)


def test_groups_and_named_actions_reach_the_fit(plan):
    now = LOG[IS_LATEST][["id", "next"]]
    assert plan(SIMULATED, "--within", "site")[1] == listed(SIMULATED, now, within="site") != CLEAN
    numbered = LOG.assign(action=LOG["action"] * (1 + LOG.index % 2))
    names = ["none", "call", "visit"]
    named = numbered.assign(action=[names[action] for action in numbered["action"]])
    found, expected = (
        plan(named, "--actions", ",".join(names))[1],
        plan(numbered, "--costs", "0,1,2")[1],
    )
    assert found and found == {k: (s, names[int(a)], x) for k, (s, a, x) in expected.items()}


@pytest.mark.parametrize(("share", "count"), [("29%", 29), ("2.5%", 2), ("100 %", 100)])
def test_a_budget_may_be_a_share(plan, share, count):
    assert (
        len(plan(simulated(count=100, weeks=3).drop(columns="site"), "--budget", share)[1]) == count
    )


def test_those_who_have_left_for_good_are_not_called(plan):
    log, options = (
        simulated(people.leavers, 600, 12),
        ["--reward", "0=0,1=1,2=0", "--budget", "10%"],
    )
    learnt, flat = (plan(log, *options, *more)[1].values() for more in ([], ["--prior", "1"]))
    assert [any(state == 2 for state, _ in rows) for rows in (learnt, flat)] == [False, True]


def test_what_was_understood_is_said(plan):
    error = plan(dated("%d/%m/%Y").rename(columns={"id": "Patient ID"}))[2]
    zeros = np.count_nonzero(LOG["state"] == 0)
    for said in [
        "id=Patient ID, time=date",
        "40 people, 360 rows",
        "from 01/12/2025 to 26/01/2026",
    ]:
        assert said in error
    assert f"states: 0 ({zeros} rows), 1 ({360 - zeros} rows)" in error
    assert plan(LOG, "--quiet") == (0, CLEAN, "")


def shaped(spread, effect):
    def population(random, count):
        odds = random.normal(0, spread, (count, 1)) + np.array([[[0.0, 1]], [[effect, 1 + effect]]])
        good = 1 / (1 + np.exp(-odds))
        return people.People(np.stack([1 - good, good], -1), None, np.zeros(count))

    return simulated(population, 300, 12)


@pytest.mark.parametrize("spread", [0, 1])
@pytest.mark.parametrize("effect", [0, 1])
def test_doubts_are_those_that_the_log_deserves(plan, spread, effect):
    error = plan(shaped(spread, effect))[2]
    assert ("cannot tell people apart" in error) == (spread == 0)
    assert ("cannot tell acting from resting" in error) == (effect == 0)
    assert error.count("warning") == (spread == 0) + (effect == 0) * (1 + ("negative" in error))


@pytest.mark.parametrize(
    ("log", "options", "warning"),
    [
        (LOG.drop(columns="next").assign(state=LOG.index % 37 / 2 + 60), [], "raw measurements"),
        (respelt("Z", "z"), [], "look the same"),
        (LOG, ["--prior", "1"], "the prior outweighs"),
        (UNDATED[::-1], [], "newest"),
        (UNDATED.drop(LOG.index[40:80]), [], "next is not the following state"),
        (pd.concat([UNDATED, UNDATED]), [], "exported twice"),
        (pd.concat([LOG, LOG[:1].assign(state=1 - LOG["state"][0])]), [], "same time"),
        (SAME_LIST["someone who left"], ["--quiet"], "'old' (2019-01-07)"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_warnings(plan, log, options, warning):
    code, _, error = plan(log, *options)
    assert code < 2 and warning in error


@pytest.mark.parametrize("escape", ["\x1b[31m", "\x9b31m", "\x07", "\u202e"])
@pytest.mark.parametrize("place", range(8))
def test_nothing_in_a_log_acts_on_the_terminal(plan, escape, place):
    cells = ["id", "note", "ann", "x", "bad", "1", "good", "2026-01-05"]
    cells[place] += escape
    error = plan("{},{},state,action,next,date\n{},{},{},{},{},{}\n".format(*cells), "--id", "no")[
        2
    ]
    error += plan("{},{},state,action,next,date\n{},{},{},{},{},{}\n".format(*cells))[2]
    assert error and error.replace("\n", "").isprintable()


@pytest.mark.parametrize("block", [1, 50, 333])
def test_blocks_may_end_anywhere(plan, monkeypatch, block):
    monkeypatch.setattr(log_text, "_BLOCK", block)
    notes = np.where(LOG.index % 11 == 0, 'said "no",\nthen\n\nyes', "")
    text = LOG.assign(notes=notes).to_csv(index=False)
    assert plan(text)[:2] == (0, CLEAN)
    assert f"line {text.count(chr(10)) + 1}: action is '5'" in plan(text + "x,2026-01-26,0,5,0,")[2]


def test_lines_are_split_without_the_parser_only_as_it_would_split_them():
    random, split = np.random.default_rng(0), 0
    for _ in range(3000):
        cells = random.choice(
            ["a", "", '"b"', '""', '"c,d"', '"e""f"', 'g"', ' "h"', '"\n"', "i,j"], 3
        )
        text = "{},{}\n{},k\n".format(*cells)
        if columns := log_text._plain_columns(text, ",", 2):
            rows = csv.reader(io.StringIO(text), skipinitialspace=True, strict=True)
            assert columns == [list(column) for column in zip(*rows, strict=True)]
            split += '"' in text
    assert split > 100


def test_a_column_that_never_repeats_is_not_kept(plan, monkeypatch):
    monkeypatch.setattr(table, "_MOST_UNREPEATED", COUNT)
    assert plan(SAME_LIST["row numbers"])[:2] == (0, CLEAN)
    once = LOG.assign(id=LOG.index)
    assert "--id one of id" in plan(once)[2]
    assert len(plan(once, "--id", "id")[1]) == len(LOG)


STEPS = UNDATED.drop(columns="next")
WEEK = SIMULATED["week"]


def of_periods(unit, form):
    return [(pd.Period("2024-09", unit) + week).strftime(form) for week in WEEK]


@pytest.mark.parametrize(
    "times",
    [
        {"month": of_periods("M", "%b-%y")},
        {"when": of_periods("M", "%B %y")},
        {"when": of_periods("Q", "%YQ%q")},
        {"quarter": of_periods("Q", "Q%q-%y")},
        {"year": of_periods("Q", "%Y"), "quarter": of_periods("Q", "Q%q")},
        {"year": of_periods("M", "%Y"), "month": of_periods("M", "%b")},
        {"year": of_periods("M", "%Y"), "month": of_periods("M", "%m")},
        {
            name: dated(form)["date"]
            for name, form in (("day", "%d"), ("month", "%m"), ("year", "%Y"))
        },
        {"week": dated("%V")["date"]},
        {"period": dated("week %V")["date"]},
        {"month": of_periods("M", "%m")},
        {"when": dated("%b-%d")["date"]},
    ],
    ids=lambda x: str([next(iter(column)) for column in x.values()]),
)
def test_periods_of_every_kind_order_a_log(plan, times):
    log = STEPS.assign(**times).sample(frac=1, random_state=0)
    named = ",".join(sorted(times, key=lambda name: (name != "year", name == "day")))
    assert plan(log)[:2] == plan(log, "--time", named)[:2] == (0, SO_FAR)


@pytest.mark.parametrize("option", ["--id", "--time", "--state", "--action"])
def test_the_name_of_a_column_may_hold_a_comma(plan, option):
    old = "date" if option == "--time" else option[2:]
    log = LOG.rename(columns={old: "At the visit, as noted"})
    assert plan(log, option, "At the visit, as noted")[:2] == (0, CLEAN)


def test_a_whole_year_of_weeks_begins_where_the_file_does(plan):
    log = simulated(count=5, weeks=52)[["id", "week", "state", "action"]]
    found = plan(log.assign(week=(log["week"] + 29) % 52 + 1))
    assert found[:2] == plan(log)[:2] and "pass the new year, from 31 to 30" in found[2]


MINUTES = np.random.default_rng(0).gamma(2, 30, len(LOG))
DRIVERS = np.concatenate([np.random.default_rng(k).permutation(COUNT) for k in range(WEEKS)])
DATED = LOG.drop(columns="next")


@pytest.mark.parametrize(
    ("log", "said", "cure"),
    [
        (
            DATED.rename(columns={"id": "van"}).assign(driver_id=DRIVERS),
            "or else --id van",
            "--id van",
        ),
        (
            DATED.rename(columns={"id": "van"}).assign(user_id=DRIVERS),
            "or else --id van",
            "--id van",
        ),
        (
            DATED.rename(columns={"id": "van"}).assign(trip=2 * PERSON + (WEEK > 4)),
            "else --id van",
            "--id van",
        ),
        (
            DATED.rename(columns={"date": "seen"}).assign(repair_time=MINUTES),
            "--time seen to",
            "--time seen",
        ),
        (STEPS.assign(repair_time=MINUTES), "or else --time none", "--time none"),
        (
            STEPS.assign(visit_date=LOG["date"].mask(LOG.index == 0)),
            "line 2: visit_date is ''",
            "--time none",
        ),
        (
            STEPS.assign(seen_day=[f"{k}th visit" for k in WEEK]),
            "ordered by the file",
            "--time none",
        ),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_a_guess_names_its_rival(plan, log, said, cure):
    assert said in plan(log, "--quiet")[2]
    assert plan(log, "--quiet", *cure.split()) == (0, SO_FAR, "")


@pytest.mark.parametrize("closing", ["", 'rim 17"'])
def test_a_stray_quote_swallows_no_rows(plan, closing):
    notes = {50: '"call back', 300: closing}
    lines = LOG.to_csv(index=False, sep="\t").splitlines()
    text = "".join(f"{line}\t{notes.get(k, 'x')}\n" for k, line in enumerate(lines))
    code, found, said = plan(text)
    assert (code, found) == (0, CLEAN) and "line 51 has broken quotes" in said
    assert plan(text.replace("\t", ","))[0] == 2


def sheet_of(log, change):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in [list(log.columns), *log.to_numpy(object).tolist()]:
        book.active.append(row)
    change(book.active)
    book.save(saved)
    return saved.getvalue()


def with_values(book, value, is_calculated):
    """As other programs write formulas."""
    with (
        zipfile.ZipFile(io.BytesIO(book)) as old,
        zipfile.ZipFile(saved := io.BytesIO(), "w") as new,
    ):
        for name in old.namelist():
            text = re.sub(
                r"<f>(\d)</f><v ?/?>(</v>)?", rf"<f>\1</f><v>{value}</v>", old.read(name).decode()
            )
            new.writestr(name, text.replace('fullCalcOnLoad="1"', "") if is_calculated else text)
    return saved.getvalue()


def test_formulas_count_only_if_they_were_calculated(plan):
    book = sheet_of(LOG.assign(state="=" + LOG["state"].astype(str)), lambda _: None)
    for uncalculated in (book, with_values(book, "0", False)):
        code, _, said = plan(uncalculated)
        assert code == 2 and "line 2: state is a formula; it was never calculated" in said
    assert (
        plan(with_values(book, r"\1", True))[:2]
        == plan(with_values(book, r"\1", False))[:2]
        == (0, CLEAN)
    )
    assert plan(sheet_of(LOG.assign(unused="=1"), lambda _: None))[:2] == (0, CLEAN)


def test_merged_cells_notes_and_far_formats_change_nothing(plan):
    def decorate(sheet):
        for first in range(2, len(LOG), WEEKS):
            sheet.merge_cells(f"A{first}:A{first + WEEKS - 1}")
        sheet["H3"], sheet["G400"] = "checked", "end"
        sheet["XFD1"].font = sheet["B900"].font = openpyxl.styles.Font(bold=True)

    assert plan(sheet_of(by_person(LOG), decorate))[:2] == (0, CLEAN)


@pytest.mark.parametrize(
    ("form", "shown"), [("00000", "00012"), ('"P"000\\-0', "P001-2"), ("0.00", "12")]
)
def test_ids_are_written_as_the_workbook_shows_them(plan, form, shown):
    def formatted(sheet):
        for (cell,) in sheet.iter_rows(min_row=2, max_col=1):
            cell.number_format = form

    assert plan(sheet_of(LOG.assign(id=PERSON), formatted))[1][shown] == CLEAN["Zo\u00eb 12"]


def test_ids_that_a_spreadsheet_rounded_are_named(plan):
    for log in (
        LOG.assign(id=[f"{1e17 + k * 1e12:.5E}" for k in PERSON]),
        workbook(log=LOG.assign(id=1e17 + 1e3 * PERSON)),
    ):
        code, _, said = plan(log)
        assert code == 2 and "a spreadsheet has rounded it" in said
    assert "only 15 digits" in plan(workbook(log=LOG.assign(id=10**15 + 10 * PERSON)))[2]
