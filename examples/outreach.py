"""A budget shared among a text, a call and a visit, and how near the best possible that comes."""

import numpy as np
import whittle_rs as wr

OUTREACH, COSTS = ["nothing", "text", "call", "visit"], [0, 1, 4, 10]
people, budget, random = 1000, 1500, np.random.default_rng(0)
# By person: the chance of coming back or of staying on, and how much each outreach closes the gap.
alone = {"lapsed": random.uniform(0.02, 0.2, people), "engaged": random.uniform(0.6, 0.95, people)}
helps = np.array([0, 0.08, 0.25, 0.5])[:, None] * random.uniform(0.2, 1.6, people)


def moves(state, action):
    engaged = alone[state] + helps[action] * (1 - alone[state])
    return {"engaged": engaged, "lapsed": 1 - engaged}


arms = wr.Arm.from_function(
    ["lapsed", "engaged"],
    moves,
    reward=lambda state, action: state == "engaged",
    resource=lambda state, action: COSTS[action],
    discount=1,
    actions=4,
)
today = wr.allocate(arms, wr.solve(arms), random.choice(arms.states, people), budget)
print("Today:", dict(zip(OUTREACH, np.bincount(today, minlength=4).tolist(), strict=True)))

print(f"No policy keeps more than {wr.relaxation(arms, budget, at_most=True).value:.1f} engaged")
trial = {"horizon": 1000, "initial": "lapsed", "runs": 4, "seed": 0}
for policy in ("whittle", "lookahead", "random"):
    run = wr.simulate(arms, budget, policy=policy, at_most=True, **trial)
    print(f"The {policy} policy keeps {run.mean:.1f} ± {run.stderr:.1f}")
