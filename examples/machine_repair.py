"""Which machines should a repair crew visit first, and how near the best possible is that?"""

import numpy as np
import whittle_rs as wr

machine = wr.models.machine_repair(8, discount=0.95)
solution = wr.solve(machine)
print(f"{machine} is {solution.status.name}\n\nwear  Whittle index")
for wear, index in enumerate(solution.index):
    print(f"{wear:>4}  {index:>13.3f}")

wear_now = np.array([0, 5, 2, 7, 1, 3, 0, 4, 2, 1])
print(
    f"\nWith wear {wear_now} and 2 crews, repair machines {wr.select(solution.index, wear_now, 2)}"
)

# Over a year of weeks, the bound has a price for each week in which the crews are short.
year = {"budget": [2] * 52, "horizon": 52, "copies": wear_now.size, "at_most": True}
least = -wr.relaxation(machine, **year).value
print(f"\nOver 52 weeks, no policy costs less than {least:.1f}")
for policy in ("whittle", "finite-horizon", "random"):
    run = wr.simulate(machine, **year, policy=policy, runs=2000, seed=0)
    cost = -run.mean
    print(f"The {policy} policy costs {cost:.1f} ± {run.stderr:.1f}, {cost / least - 1:.0%} more")
