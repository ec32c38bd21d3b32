"""From a log of people in clusters to the three to call this week."""

from pathlib import Path

import pandas as pd
import whittle_rs as wr

log = pd.read_csv(Path(__file__).with_name("calls.csv"), dtype={"person": str})
reward = {"lapsed": 0, "engaged": 1}
arms = wr.Arm.from_log(
    log, reward=reward, discount=0.95, by="person", prior="learn", within="cluster"
)

now = log.groupby("person").last()
chosen = wr.select(wr.solve(arms), now["next"].to_dict(), budget=3)
print(now.iloc[chosen][["cluster", "next"]])
