"""`whittle-rs plan` gives a log the list of its clean form, or names what stands in the way."""

import csv
import gzip
from datetime import date

import numpy as np
import pandas as pd
import pytest
from call_logs import (
    CLEAN,
    COUNT,
    IS_LATEST,
    LOG,
    PERSON,
    SIMULATED,
    SO_FAR,
    STEPS,
    UNDATED,
    WEEK,
    WEEKS,
    by_person,
    dated,
    listed,
    simulated,
    workbook,
)

from zoo import people


def respelt(old, new):
    return LOG.assign(id=LOG["id"].mask(LOG.index % 3 == 0, LOG["id"].str.replace(old, new)))


def joined(quoting):
    """Two files end to end, each with its byte-order mark and its header."""
    parts = (part.to_csv(index=False, quoting=quoting) for part in (LOG[:100], LOG[100:]))
    return "".join(f"\ufeff{part}" for part in parts)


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
    "joined exports": joined(csv.QUOTE_MINIMAL),
    "joined exports in quotes": joined(csv.QUOTE_ALL),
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


@pytest.mark.parametrize(
    ("log", "options", "cause"),
    [
        (
            UNDATED.drop(columns="id").assign(x=PERSON, y=LOG.index % 7).drop(columns="next"),
            [],
            "--id one of x, y",
        ),
        (LOG.drop(columns="id"), [], "no column says whose row"),
        *(
            (LOG.assign(id=LOG["id"].mask(LOG.index == 3, blank)), [], "line 5: id is")
            for blank in ("", " ", "\u200b")
        ),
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
        *(
            (LOG.assign(id=("p" + PERSON.astype(str)).replace("p2", twin)), [], "look the same")
            for twin in ("P1", "p1.", "p\uff11")
        ),
        *(
            (LOG.assign(id=(1000 + PERSON).astype(str).mask(IS_LATEST, twin)), [], "look the same")
            for twin in ((1000 + PERSON).map(form.format) for form in ("{:06}", "{:.1f}", "{:,}"))
        ),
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


@pytest.mark.parametrize("option", ["--id", "--time", "--state", "--action"])
def test_the_name_of_a_column_may_hold_a_comma(plan, option):
    old = "date" if option == "--time" else option[2:]
    log = LOG.rename(columns={old: "At the visit, as noted"})
    assert plan(log, option, "At the visit, as noted")[:2] == (0, CLEAN)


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
