"""`whittle-rs plan` orders a log by its times, however they are written."""

from datetime import datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pytest
import whittle_rs as wr
from call_logs import (
    CLEAN,
    IS_LATEST,
    LOG,
    PERSON,
    SIMULATED,
    SO_FAR,
    STEPS,
    UNDATED,
    WEEK,
    dated,
    simulated,
)
from whittle_rs._cli.plan import roles
from whittle_rs._log.times import ISO, _read


@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%d", "%Y-%m-%dT08:30:00Z", "%Y/%m/%d", "%Y%m%d", "%d%m%Y", "%G-W%V", "%GW%V-1"),
        *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y 14:05", "%m/%d/%Y 2:05:00 PM", "%m/%d/%y"),
        *("%d %b %Y", "%B %d, %Y", "%d-%b-%y", "%d/%m"),
        *("%Y-%m-%d 9:30", "%Y-%m-%d 9:30 PM", "%Y-%m-%d 10:00:00.5 UTC", "%d/%m/%Y 10:00 GMT"),
        *("%Y-%m-%d T 10:00", "%Y-%m-%dT 10:00"),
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


def test_since_leaves_out_those_who_have_no_later_row(plan):
    away = LOG.drop(LOG.index[IS_LATEST][0])
    others = LOG[LOG["id"] != LOG["id"][0]]
    assert LOG["id"][0] in plan(away)[1]
    assert plan(away, "--since", str(LOG["date"].max()))[:2] == plan(others)[:2]
    # Numbers may count from each person's own start.
    code, found, error = plan(UNDATED.assign(week=SIMULATED["week"] + 100 * (PERSON > 0)))
    assert (code, found) == (0, CLEAN) and "--since" in error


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
        {"period": dated("W%V")["date"]},
        {"month": of_periods("M", "%m")},
        {"when": dated("%b-%d")["date"]},
    ],
    ids=lambda x: str([next(iter(column)) for column in x.values()]),
)
def test_periods_of_every_kind_order_a_log(plan, times):
    log = STEPS.assign(**times).sample(frac=1, random_state=0)
    named = ",".join(sorted(times, key=lambda name: (name != "year", name == "day")))
    assert plan(log)[:2] == plan(log, "--time", named)[:2] == (0, SO_FAR)


@pytest.mark.parametrize(
    "days",
    [
        *({name: dated("%d")["date"]} for name in ("date", "day_of_month")),
        *({name: 46_000 + 7 * WEEK} for name in ("date", "day")),
    ],
    ids=",".join,
)
def test_a_day_joins_the_year_and_the_month_only_if_it_is_of_the_month(plan, days):
    log = STEPS.assign(year=dated("%Y")["date"], month=dated("%m")["date"], **days)
    assert plan(log[::-1], "--quiet") == (0, SO_FAR, "")


@pytest.mark.parametrize("form", ["%d %b 09:30", "%d %B, 9:30 pm"])
@pytest.mark.parametrize("case", [str.title, str.upper])
def test_the_last_letter_of_a_month_is_no_part_of_the_time_of_day(plan, form, case):
    days = pd.Timestamp("2026-08-17") + pd.to_timedelta(7 * WEEK, "D")
    log = STEPS.assign(date=days.dt.strftime(form).map(case))
    assert plan(log.sample(frac=1, random_state=0), "--quiet") == (0, SO_FAR, "")


def test_a_whole_year_of_weeks_begins_where_the_file_does(plan):
    log = simulated(count=5, weeks=52)[["id", "week", "state", "action"]]
    found = plan(log.assign(week=(log["week"] + 29) % 52 + 1))
    assert found[:2] == plan(log)[:2] and "pass the new year, from 31 to 30" in found[2]


@pytest.mark.parametrize(
    "form", ["%b %d", "%B %d", "%b%d", "%d %B", "%d %B %y", "%d%b%Y", "%b %Y", "%B %Y", "%Y %b"]
)
def test_the_number_after_a_month_is_no_count_of_steps(plan, form):
    times = of_periods("M", form) if "%d" not in form else dated(form)["date"]
    log = STEPS.assign(when=times).sample(frac=1, random_state=0)
    assert plan(log, "--quiet") == (0, SO_FAR, "")


def test_ids_that_look_like_dates_stay_ids(plan):
    log = LOG.assign(id=[f"jan{10 + k}" for k in PERSON])
    assert plan(log, "--quiet")[1]["jan22"] == CLEAN["Zo\u00eb 12"]


def test_one_id_that_looks_like_a_date_does_not_make_times_of_the_others(plan):
    log = LOG.drop(columns="id").assign(mrn=(PERSON + 77_000_000).mask(PERSON == 1, 20260105))
    assert plan(log, "--quiet")[1]["20260105"] == CLEAN["Zo\u00eb 1"]


def test_one_date_among_notes_does_not_make_times_of_them(plan):
    log = STEPS.assign(note=np.where(LOG.index == 3, "2026-01-05", ""))
    assert plan(log, "--quiet") == (0, SO_FAR, "")


PLAIN_TIMES = {
    "Unix seconds": 1_767_225_600 + 604_800 * WEEK + LOG.index * 7919 % 20_000,
    "a spreadsheet's days": 46_000 + 7 * WEEK,
    "visits": "V" + WEEK.astype(str),
    **{form: dated(form)["date"] for form in ("%d%m%Y", "%m%d%Y", "%d/%m")},
}


@pytest.mark.parametrize("kind", PLAIN_TIMES)
def test_times_that_would_reorder_the_rows_are_named_whatever_their_name(plan, kind):
    times = PLAIN_TIMES[kind]
    lengths = np.random.default_rng(0).integers(600, size=len(LOG))
    log = STEPS.assign(seen=times, length=lengths, age=20 + PERSON, note="")
    assert plan(log, "--quiet") == (0, SO_FAR, "")
    shuffled = log.sample(frac=1, random_state=0)
    with_a_blank = shuffled.assign(
        seen=times.astype(str).mask(LOG.index == shuffled.index[0], "NA")
    )
    for given in (shuffled, with_a_blank, shuffled.rename(columns={"length": "time"})):
        assert "to confirm it, or else --time seen\n" in plan(given)[2]
    assert "or else --time seen" in plan(shuffled, "--id", "id")[2]
    assert plan(shuffled, "--id", "id", "--time", "seen", "--quiet") == (0, SO_FAR, "")


def test_the_first_people_show_that_a_column_would_reorder_the_rows(plan, monkeypatch):
    monkeypatch.setattr(roles, "_TRIED_ROWS", 50)
    log = STEPS.assign(seen=WEEK)
    assert plan(log, "--quiet") == (0, SO_FAR, "")
    assert "or else --time seen" in plan(log.sample(frac=1, random_state=0))[2]


@pytest.mark.parametrize("name", ["timestamp", "seen"])
def test_times_that_never_repeat_order_a_log_however_long(plan, monkeypatch, name):
    monkeypatch.setattr(roles, "_GLIMPSED_ROWS", 20)
    times = pd.to_datetime(LOG["date"]) + pd.to_timedelta(PERSON, "s")
    for log, right in ((STEPS, SO_FAR), (UNDATED, CLEAN)):
        log = log.assign(**{name: times}).sample(frac=1, random_state=0)
        assert plan(log, "--quiet") == (0, right, "")
        assert plan(log, "--time", name, "--quiet") == (0, right, "")
        assert plan(log.assign(week=WEEK), "--quiet") == (0, right, "")


@pytest.mark.parametrize("zone", ["", "+00:00", "-03:30", " UTC"])
def test_strict_timestamps_are_read_at_once_and_as_any_others_are(monkeypatch, zone):
    moments = np.datetime64("1999-12-01") + np.random.default_rng(0).integers(
        10**15, size=500
    ).astype("m8[us]")
    labels = [f"{moment}{zone}" for moment in moments]
    hours = 3.5 * zone.startswith("-")
    expected = (moments - np.datetime64("2000-01-01")) / np.timedelta64(1, "D") + hours / 24
    one_by_one = _read([*labels, "2026-01-05 9:30 PM"], ISO)[:-1]
    monkeypatch.delattr("whittle_rs._log.times._date_reader")
    assert np.array_equal(_read(labels, ISO), one_by_one)
    assert np.allclose(one_by_one, expected, rtol=0, atol=1e-10)


def test_dates_with_several_readings_are_named_whatever_their_name(plan):
    log = STEPS.assign(seen=[f"01{week:02}2026" for week in WEEK])
    code, found, said = plan(log, "--quiet")
    assert (code, found) == (0, SO_FAR) and "or else --time seen" in said


def test_numbers_after_different_words_are_doubted(plan):
    doubted = STEPS.assign(step=[f"{'pre' if week < 4 else 'post'} {week}" for week in WEEK])
    code, found, said = plan(doubted, "--quiet")
    assert (code, found) == (0, SO_FAR) and "the words post, pre are ignored" in said
    with pytest.warns(wr.WhittleWarning, match="the words post, pre are ignored"):
        wr.Arm.from_log(doubted, reward=float, discount=0.9, person="id", time="step")
    alike = STEPS.assign(step=[f"{'Visit ' if week < 4 else 'visit_'}{week}" for week in WEEK])
    assert plan(alike, "--quiet") == (0, SO_FAR, "")


def test_the_new_year_is_named_only_for_the_column_that_orders_the_log(plan):
    weeks = dated("%V")["date"]
    assert "pass the new year" in plan(STEPS.assign(week=weeks), "--quiet")[2]
    assert plan(LOG.assign(week=weeks), "--quiet") == (0, CLEAN, "")


@pytest.mark.parametrize("form", ["%Y-%m-%dT%H:%M:%S%z", "%d/%m/%Y %H:%M %z"])
def test_times_in_different_zones_are_ordered_as_they_happened(plan, form):
    start = datetime(2026, 1, 15, tzinfo=timezone.utc)
    zones = [timezone(timedelta(hours=5 * (week % 3))) for week in WEEK]
    times = [
        (start + timedelta(hours=week)).astimezone(x) for week, x in zip(WEEK, zones, strict=True)
    ]
    is_iso = form.startswith("%Y")
    log = STEPS.assign(date=[x.isoformat() if is_iso else x.strftime(form) for x in times])
    options = [] if is_iso else ["--date-format", form]
    assert plan(log.sample(frac=1, random_state=0), *options)[:2] == (0, SO_FAR)


@pytest.mark.parametrize("form", ["%Y-%m", "%b-%y", "%B %Y", "%Y %b"])
@pytest.mark.parametrize("name", ["week", "step"])
def test_a_column_of_months_yields_to_the_weeks_within_them(plan, form, name):
    log = STEPS.assign(month=dated(form)["date"], **{name: WEEK})
    assert plan(log, "--quiet") == (0, SO_FAR, "")
    assert plan(log.sample(frac=1, random_state=0))[:2] == (0, SO_FAR)


@pytest.mark.parametrize(
    "periods",
    [
        {"year": dated("%Y")["date"]},
        {"quarter": [str(pd.Period(day, "Q")) for day in LOG["date"]]},
        {"month": dated("%b-%y")["date"]},
        {"year": dated("%Y")["date"], "month": dated("%B")["date"]},
    ],
    ids=",".join,
)
def test_the_label_of_a_long_period_yields_to_the_order_of_the_file(plan, periods):
    code, found, said = plan(STEPS.assign(**periods), "--quiet")
    assert (code, found) == (0, SO_FAR) and "Give --time none to confirm it" in said


@pytest.mark.parametrize(
    "times",
    [{"date": LOG["date"]}, {"seen": dated("%d %b %Y")["date"]}, {"month": WEEK}],
    ids=",".join,
)
def test_two_people_under_one_id_are_refused(plan, times):
    log = STEPS.assign(id=PERSON // 2, **times)
    code, _, said = plan(log.assign(repair_time=np.random.default_rng(0).random(len(log))))
    assert code == 2 and "same time and differs" in said


@pytest.mark.parametrize("others", [{"month": "%m", "day": "%A"}, {"day_of_week": "%u"}])
def test_a_year_joins_its_weeks_beside_other_parts_of_the_date(plan, others):
    forms = {"year": "%G", "week": "%V", **others}
    log = STEPS.assign(**{name: dated(form)["date"] for name, form in forms.items()})
    code, found, said = plan(log.sample(frac=1, random_state=0))
    assert (code, found) == (0, SO_FAR) and "time=year,week," in said


def test_a_format_may_spell_out_a_time_of_day(plan):
    form = "%Y-%m-%dT00:00:00Z"
    assert plan(dated(form), "--date-format", form, "--quiet") == (0, CLEAN, "")


@pytest.mark.parametrize("times", [{}, {"week": WEEK}], ids=",".join)
def test_a_date_of_birth_does_not_make_people_of_the_visits(plan, times):
    log = STEPS.assign(visit=WEEK, born=[f"{1950 + k}-03-04" for k in PERSON], **times)
    assert plan(log, "--quiet") == (0, SO_FAR, "")


def test_a_month_with_its_day_is_told_from_a_month_with_its_year(plan):
    log = STEPS.assign(when=of_periods("M", "%b-03")).sample(frac=1, random_state=0)
    code, found, said = plan(log, "--quiet")
    assert (code, found) == (0, SO_FAR) and "read as a day; if it is a month" in said
    months = [pd.Period("2024-09", "M") + week + 12 * (week > 4) for week in WEEK]
    iso, named = (STEPS.assign(when=[x.strftime(y) for x in months]) for y in ("%Y-%m", "%b-%y"))
    code, found, said = plan(named[::-1], "--quiet")
    assert (code, found) == plan(iso)[:2] and said.count("warning") == 1
    assert "when jumps by 13 steps from 'Jan-25' to 'Feb-26'" in said


@pytest.mark.parametrize(
    "times", [{"month": of_periods("M", "%m/%Y")}, {"week": dated("%d/%m")["date"]}], ids=",".join
)
def test_a_year_does_not_spoil_a_column_of_whole_dates(plan, times):
    log = STEPS.assign(year=2026, **times).sample(frac=1, random_state=0)
    assert plan(log, "--quiet") == (0, SO_FAR, "")


def test_a_format_that_fits_no_column_is_named(plan):
    code, found, said = plan(STEPS.assign(seen=LOG["date"]), "--date-format", "%d/%m/%Y")
    assert (code, found) == (0, SO_FAR) and "does not fit '%d/%m/%Y'" in said


def test_a_blank_year_is_named_and_its_months_do_not_stand_alone(plan):
    log = STEPS.assign(year=dated("%Y")["date"].mask(LOG.index == 7), month=dated("%m")["date"])
    code, found, said = plan(log, "--quiet")
    assert (code, found) == (0, SO_FAR) and "line 9: year is ''" in said


def test_more_times_than_sixteen_bits_hold_order_a_log(plan):
    log = simulated(count=900, weeks=40)
    times = pd.to_datetime(log["date"]) + pd.to_timedelta(log.index % 900, "s")
    stamped = log[["id", "state", "action"]].assign(timestamp=times)
    assert times.nunique() > 2**15
    expected = plan(stamped, "--time", "none", "--quiet")
    for given in (stamped[::-1], stamped.sample(frac=1, random_state=0)):
        assert plan(given, "--quiet") == expected
