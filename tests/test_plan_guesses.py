"""`whittle-rs plan` finds the person and the time among columns that only look like them."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from call_logs import CLEAN, LOG, PERSON, SO_FAR, STEPS, UNDATED, WEEK, by_person, dated, simulated
from whittle_rs._cli.files import log_text
from whittle_rs._cli.plan import roles

RANDOM = np.random.default_rng(0)
TIMES = {
    "date": {"date": LOG["date"]},
    "dates with no usual name": {"seen": dated("%d %b %Y")["date"]},
    "eight digits": {"seen": dated("%Y%m%d")["date"]},
    "week": {"week": WEEK},
    "week_no": {"week_no": WEEK},
    "step": {"step": WEEK},
    "year and week": {"year": dated("%G")["date"], "week": dated("%V")["date"]},
}
DECOYS = {
    "next_visit": np.datetime64("2027-01-01") + RANDOM.integers(365, size=len(LOG)).astype("m8[D]"),
    "last_contact": dated("%Y-%m-01")["date"],
    "birth_date": [f"{1950 + k}-03-04" for k in PERSON],
    "exported": "2027-01-01",
    "time": RANDOM.integers(600, size=len(LOG)),
    "repair_time": RANDOM.random(len(LOG)),
    "month": dated("%m")["date"],
    "day": dated("%A")["date"],
    "visit": WEEK,
    "clinic_id": PERSON // 4,
}


@pytest.mark.parametrize(("time", "decoy"), list(product(TIMES, DECOYS)))
def test_no_other_column_displaces_the_time(plan, time, decoy):
    for log, right in ((STEPS, SO_FAR), (UNDATED, CLEAN)):
        log = log.assign(**{decoy: DECOYS[decoy]}, **TIMES[time])
        assert plan(log.sample(frac=1, random_state=0))[:2] == (0, right)


def test_dates_with_a_blank_are_named_beside_a_column_with_a_usual_name(plan):
    log = STEPS.assign(date=LOG["date"].mask(LOG.index == 7), time=DECOYS["time"])
    assert "line 9: date is ''" in plan(log, "--quiet")[2]


def test_visits_that_chain_by_a_date_of_birth_name_the_person_as_their_rival(plan):
    log = STEPS.rename(columns={"id": "who"}).assign(visit=WEEK, born=DECOYS["birth_date"])
    assert "or else --id who" in plan(log, "--quiet")[2]
    assert plan(log, "--id", "who", "--quiet") == (0, SO_FAR, "")


def test_a_usual_name_yields_to_a_finer_column_that_chains_better(plan):
    log = by_person(simulated(count=20, weeks=40))[["id", "state", "action", "next"]]
    households = log.rename(columns={"id": "mrn"}).assign(id=pd.factorize(log["id"])[0] // 2)
    code, found, said = plan(households)
    assert (code, found) == plan(log)[:2] and "or else --id id" in said


def test_a_usual_id_that_does_not_chain_is_still_named(plan):
    households = LOG.rename(columns={"id": "mrn"}).assign(id=PERSON // 2)
    assert "or else --id id" in plan(households, "--quiet")[2]
    assert plan(households.assign(id=LOG.index), "--quiet") == (0, CLEAN, "")


def test_where_nothing_tests_the_id_only_a_finer_column_is_its_rival(plan):
    log = STEPS.assign(clinic=PERSON // 4, shift=LOG.index % 7)
    assert plan(log, "--quiet") == (0, SO_FAR, "")
    households = log.rename(columns={"id": "mrn"}).assign(id=PERSON // 2)
    assert "Give --id id to confirm it, or else --id mrn\n" in plan(households, "--quiet")[2]


def test_a_column_that_chains_only_nearly_is_no_rival_to_one_that_chains_wholly(plan):
    carers = PERSON.where(WEEK < 4, PERSON ^ 1)
    log = LOG.rename(columns={"id": "who"}).assign(carer=carers)
    assert plan(log, "--quiet") == (0, CLEAN, "")


def test_a_column_that_hardly_ever_repeats_is_not_of_people(plan):
    notes = [f"note {max(k, 1)}" for k in np.random.default_rng(0).permutation(len(LOG))]
    log = STEPS.rename(columns={"id": "who"}).assign(note=notes)
    assert plan(log)[:2] == (0, SO_FAR)


def test_rows_of_one_day_run_backwards_in_a_log_that_does(plan):
    log = UNDATED.assign(week=np.minimum(WEEK, WEEK.max() - 1))
    assert plan(log[::-1], "--time", "week")[:2] == (0, CLEAN)


@pytest.mark.parametrize(
    "saved", [lambda log: log, pd.DataFrame.to_parquet], ids=["csv", "parquet"]
)
def test_a_column_that_never_repeats_is_the_id_only_if_no_other_will_do(plan, saved):
    assert plan(saved(LOG.rename(columns={"id": "who"}).assign(id=LOG.index)))[:2] == (0, CLEAN)
    once = saved(LOG.assign(id=LOG.index))
    assert len(plan(once)[1]) == len(plan(once, "--id", "id")[1]) == len(LOG)


LONG = simulated(count=1000, weeks=10)[["id", "date", "state", "action", "next"]]
WHO = pd.factorize(LONG["id"])[0]
UNUSED = {
    "call_id": LONG.index,
    "score": RANDOM.random(len(LONG)),
    "site": WHO % 20,
    "created_at": pd.to_datetime(LONG["date"]) + pd.to_timedelta(WHO, "s"),
}
RIVALS = {
    "id": WHO // 2,
    "user_id": np.concatenate([RANDOM.permutation(1000) for _ in range(10)]),
    "episode": 2 * WHO + (LONG.index >= 5000),
    "born": np.datetime64("1950-01-01") + WHO.astype("m8[D]"),
    "seen": LONG["date"],
}


def sample_a_tenth(monkeypatch):
    monkeypatch.setattr(roles, "_LEAST_SAMPLED", 0)
    monkeypatch.setattr(roles, "_GLIMPSED_ROWS", 100)


@pytest.mark.parametrize("dropped", [[], ["next"]], ids=["next", "no next"])
def test_unused_columns_are_read_only_in_a_sample(plan, monkeypatch, dropped):
    log = LONG.drop(columns=dropped)
    expected, sizes, code_cells = plan(log), [], log_text.code_cells
    sample_a_tenth(monkeypatch)
    monkeypatch.setattr(
        log_text, "code_cells", lambda *x: sizes.append(len(x[1])) or code_cells(*x)
    )
    assert plan(pd.DataFrame(UNUSED).join(log)) == expected
    assert sum(size > len(log) // 10 for size in sizes) == log.shape[1]


@pytest.mark.parametrize("dropped", [[], ["next"], ["date"], ["date", "next"]], ids=str)
@pytest.mark.parametrize("other", [*UNUSED, *RIVALS])
def test_a_sample_gives_the_choice_and_the_rivals_of_the_whole(plan, monkeypatch, dropped, other):
    log = LONG.drop(columns=dropped).rename(columns={"id": "who"})
    log = log.assign(**{other: (UNUSED | RIVALS)[other]})
    monkeypatch.setattr(roles, "_may_chain", lambda sample, person: True)
    monkeypatch.setattr(roles, "_GLIMPSED_ROWS", len(log))
    expected = plan(log, "--prior", "1")
    monkeypatch.undo()
    sample_a_tenth(monkeypatch)
    assert plan(log, "--prior", "1") == expected


def test_a_blank_time_is_named_though_the_sample_has_none(plan, monkeypatch):
    sample_a_tenth(monkeypatch)
    log = LONG.drop(columns=["date", "next"]).assign(seen=LONG["date"].mask(LONG.index == 7))
    assert "line 9: seen is ''" in plan(log, "--quiet")[2]
