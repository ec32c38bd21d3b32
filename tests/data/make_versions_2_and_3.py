"""Wrote version-2.pickle with release 65ee572 installed, and version-3.pickle with c76572e.

It is not run again.
"""

import pickle
from pathlib import Path

import numpy as np
import scipy.sparse as sp
import whittle_rs as wr
from whittle_rs import models

version = 3 if hasattr(wr, "ByStep") else 2
plain = models.machine_repair(4, discount=0.9)
P, r = np.array(plain.transitions), plain.rewards
log = {"state": [0, 1, 1, 0], "action": [0, 0, 1, 1], "next": [1, 1, 0, 0], "id": list("abab")}
arms = {
    "plain": plain,
    "labelled": wr.Arm.from_function(
        ["up", "down"],
        lambda x, a: {"up" if a else "down": 1},
        cost=lambda x, a: len(x) + a,
        discount=0.9,
    ),
    "forbidding": wr.Arm(*P, *r, discount=0.9, can_act=np.arange(4) > 0),
    "three actions": models.service_speeds(4, discount=0.9),
    "sparse batch": wr.Arm([sp.csr_array(x) for x in P], sp.csr_array(P[1]), *r, discount=0.9),
    "job": models.job([1, 3], [0.5, 0.5]),
    "from a log": wr.Arm.from_log(log, reward=[0, 1], discount=0.9, by="id"),
}
stored = {
    "solved": {name: (arm, wr.solve(arm)) for name, arm in arms.items()},
    "by step": wr.finite_horizon(plain, 3),
    "gradient": wr.index_gradient(plain, 1.0),
    "frontier": wr.frontier(plain),
    "relaxation": wr.relaxation(plain, 3, copies=10),
    "with a horizon": wr.relaxation(plain, 3, copies=10, horizon=4),
    "simulation": wr.simulate(plain, 3, copies=10, runs=1000, seed=0),
    "errors": [wr.TimeLimitError("late"), wr.TruncationError("moving")],
}
if version == 3:
    stored["steps"] = wr.ByStep(models.machine_repair(4, discount=0.9, wear=x) for x in (0.2, 0.7))
    stored["bound of steps"] = wr.relaxation(stored["steps"], 3, copies=10)
Path(__file__).with_name(f"version-{version}.pickle").write_bytes(pickle.dumps(stored, protocol=4))
