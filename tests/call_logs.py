"""A clean log, its call list, and the means to rewrite it for the tests of `whittle-rs plan`."""

import io
from datetime import date, timedelta

import numpy as np
import pandas as pd
import whittle_rs as wr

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


def workbook(**sheets):
    with pd.ExcelWriter(saved := io.BytesIO(), engine="openpyxl") as writer:
        for name, sheet in sheets.items():
            sheet.to_excel(writer, sheet_name=name, index=False, startrow=2)
    return saved.getvalue()


PERSON = SIMULATED["id"].str[4:].astype(int)
STEPS = UNDATED.drop(columns="next")
WEEK = SIMULATED["week"]
