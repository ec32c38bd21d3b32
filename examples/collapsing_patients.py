"""A day's calls to patients whose adherence is seen only when they are called."""

import numpy as np
import whittle_rs as wr

PATIENTS, DAYS, CALLS = 1000, 180, 10
random = np.random.default_rng(0)

# The chances of starting and of keeping to the treatment, left alone and just after a call.
starts, keeps = random.uniform(0.05, 0.4, PATIENTS), random.uniform(0.6, 0.9, PATIENTS)
arms = wr.models.belief_chain(
    starts,
    keeps,
    DAYS,
    active_p01=starts + random.uniform(0, 0.2, PATIENTS),
    active_p11=keeps + random.uniform(0, 0.09, PATIENTS),
    collapsing=True,
    discount=1,
)
solution = wr.solve(arms)
print(solution)

# What each patient said when last called, and how many days ago that was.
adhered, days_ago = random.integers(2, size=PATIENTS), random.integers(1, 30, size=PATIENTS)
states = adhered * DAYS + days_ago - 1
for patient in wr.select(solution.index, states, CALLS):
    state = states[patient]
    belief, index = arms.rewards[1][patient, state], solution.index[patient, state]
    print(f"call patient {patient}: adhering with chance {belief:.2f}, index {index:.3f}")
