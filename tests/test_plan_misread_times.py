"""Times in a form that `whittle-rs plan` does not know are never dropped or misread in silence."""

import numpy as np
import pandas as pd
import pytest
import whittle_rs as wr
from call_logs import LOG, PERSON, SO_FAR, STEPS, WEEK, dated

RANDOM = np.random.default_rng(0)
MOMENTS = pd.to_datetime(LOG["date"]) + pd.to_timedelta(RANDOM.permutation(LOG.index) * 61, "s")


def written(unit, form):
    return [(pd.Period("2025-09", unit) + step).strftime(form) for step in WEEK]


UNKNOWN = {
    **{x: dated(x)["date"] for x in ("Week %V %G", "%a %d/%m", "%Y-%j", "/Date(%Y%j)/", "%m%d")},
    **{x: written("Q", x) for x in ("FY%y Q%q", "%qQ%y", "%Y.%q")},
    **{
        x: MOMENTS.dt.strftime(x)
        for x in ("%a, %d %b %Y %H:%M GMT", "%a %b %d %H:%M %Y", "%Y%m%dT%H%M", "%H:%M %d/%m/%Y")
    },
    "months by name": written("M", "%B"),
    "German": dated("%d. %b %Y")["date"].str.replace("Dec", "Dez").str.replace("Nov", "Nov."),
    "visits": [f"{3 * step} months" if step else "baseline" for step in WEEK],
    "a slip": WEEK.astype(str).mask(LOG.index == 50, "?"),
    "a slip in Unix seconds": MOMENTS.map(lambda x: f"{x.timestamp():.0f}").mask(
        LOG.index == 50, "?"
    ),
}


@pytest.mark.parametrize("kind", UNKNOWN)
def test_a_column_that_behaves_as_times_do_is_named_in_any_form(plan, kind):
    log = STEPS.assign(seen=UNKNOWN[kind])
    for given in (log.sample(frac=1, random_state=0), log[::-1]):
        said = plan(given, "--quiet")[2]
        assert "or else --time seen" in said or ": seen is " in said
    assert plan(log, "--time", "none", "--quiet") == (0, SO_FAR, "")


@pytest.mark.parametrize("labels", [2, 9, 40, 400, 10**6])
def test_labels_that_fall_on_the_rows_at_random_are_not_taken_for_times(plan, labels):
    random = np.random.default_rng(labels)
    drawn = {f"c{k}": random.integers(labels, size=len(LOG)) for k in range(30)}
    words = {f"word_{name}": [f"nurse-{k}" for k in codes] for name, codes in drawn.items()}
    log = STEPS.assign(**drawn, **words, place=[f"Ward {k // 8} Bed {k % 8}" for k in PERSON])
    assert plan(log, "--id", "id", "--quiet") == (0, SO_FAR, "")


JUMPING = [
    *((dated(x)["date"], x) for x in ("%y%m%d", "%G%V", "%g%V", "%G.%V", "%Y%j", "%j", "%m%d")),
    (MOMENTS.dt.strftime("%Y%m%d%H%M%S"), "%Y%m%d%H%M%S"),
    *((written("M", x), x) for x in ("%Y%m", "%y%m", "%Y.%m")),
]


@pytest.mark.parametrize(("times", "form"), JUMPING, ids=[form for _, form in JUMPING])
def test_dates_that_are_read_as_numbers_are_named_where_they_jump(plan, times, form):
    log = STEPS.assign(date=times)
    for options in ([], ["--last", "2"]):
        assert "date jumps by" in plan(log, "--quiet", *options)[2]
    assert "jumps" not in plan(log, "--date-format", "number")[2]
    with pytest.warns(wr.WhittleWarning, match=r"log\['date'\] jumps by"):
        wr.Arm.from_log(log, reward=float, discount=0.9, person="id", time="date")
    # `strptime` knows no ISO year of two digits.
    if "%g" not in form:
        assert plan(log, "--date-format", form, "--quiet") == (0, SO_FAR, "")


@pytest.mark.parametrize("form", ["%Y%q", "%Y-%q", "%qQ%Y", "Q%q FY%Y"])
def test_quarters_that_are_read_as_months_or_numbers_are_named(plan, form):
    assert "period jumps by" in plan(STEPS.assign(period=written("Q", form)), "--quiet")[2]


@pytest.mark.parametrize("wrong", ["2025-01-19", "1900-01-01", "9999-12-31"])
def test_a_wrong_year_in_many_rows_is_named(plan, wrong):
    dates = LOG["date"].astype(str).mask((WEEK == 4) & (PERSON < 10), wrong)
    said = plan(STEPS.assign(date=dates), "--quiet")[2]
    assert "date jumps by" in said and repr(wrong) in said


def test_holidays_and_later_cohorts_are_no_jumps(plan):
    summer = pd.to_datetime(LOG["date"]) + pd.to_timedelta(70 * (WEEK > 4), "D")
    for times in (
        {"date": summer},
        {"date": summer.dt.strftime("%d %b %Y")},
        {"step": WEEK + 2 * (WEEK > 4)},
        {"step": WEEK + 2 * (WEEK > 4) + 100 * (PERSON > 20)},
    ):
        code, _, said = plan(STEPS.assign(**times))
        assert code == 0 and "steps missing in 40 places" in said and "jumps" not in said
