"""From a log of people in clusters to the three to call this week."""

from pathlib import Path

import pandas as pd
import whittle_rs as wr

log = pd.read_csv(Path(__file__).with_name("calls.csv"), dtype={"person": str})
reward = {"lapsed": 0, "engaged": 1}
solution = wr.solve(wr.Arm.from_log(log, reward=reward, discount=0.95, by="cluster"))

now = log.groupby("person").last().reset_index()
chosen = wr.select(solution, now["next"], budget=3, groups=now["cluster"])
print(now.loc[chosen, ["person", "cluster", "next"]])
