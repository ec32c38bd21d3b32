"""Wrote version-1.pickle, with release a5149ec installed. It is not run again."""

import pickle
from pathlib import Path

import numpy as np
import whittle_rs as wr
from whittle_rs import families, holding, models

plain = models.machine_repair(4, discount=0.9)
P, r = np.array(plain.transitions), plain.rewards
odd = (
    [[0.3, 0.7, 0], [0.8, 0.1, 0.1], [0, 0.3, 0.7]],
    [[0.9, 0.1, 0], [0.3, 0.2, 0.5], [0, 0.2, 0.8]],
    0,
    [0.7, 0.9, 0.3],
)
laws = {"holding0": holding.Exponential(2), "holding1": holding.Gamma([1, 2, 3, 4], 2)}
arms = {
    "plain": plain,
    "odd": wr.Arm(*odd, discount=0.99),
    "batch": wr.Arm(*odd, discount=[0.5, 0.99]),
    "rested": models.beta_bernoulli(3, discount=0.9),
    "named": wr.Arm.from_axes(
        3 * P, "action state next", r[0], "state", discount=1, normalize=True
    ),
    "continuous": wr.Arm.continuous(*(P - np.eye(4)), *r, rate=0.1),
    "semi-Markov": wr.Arm.semi_markov(*P, *r, **laws, rate=0.1),
    "transforms": wr.Arm.from_transforms(*(0.8 * P), *r, q0=0, q1=1),
}
stored = {
    "solved": {name: (arm, wr.solve(arm)) for name, arm in arms.items()},
    "reprs": {name: repr(arm) for name, arm in arms.items()},
    "error": wr.NotIndexableError("no index", wr.solve(arms["odd"])),
    "frontier": wr.frontier(plain),
    "evaluation": wr.evaluate(plain, np.arange(4) > 1),
    "relaxation": wr.relaxation(plain, 0.3),
    "simulation": wr.simulate([plain] * 3, 1, horizon=9, seed=0),
    "families": [families.Threshold([3, 2, 1, 0]), families.Precedence([(3, 0)])],
    "misnamed": wr.Arm.from_axes(
        P.transpose(0, 2, 1), "action state next", r[0], "state", discount=1
    ),
}
Path(__file__).with_name("version-1.pickle").write_bytes(pickle.dumps(stored, protocol=4))
