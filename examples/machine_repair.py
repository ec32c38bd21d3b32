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

# Ten machines are few enough to find the best policy of all, over a year of weeks.
year = {"budget": [2] * 52, "horizon": 52, "copies": wear_now.size, "at_most": True}
least, bound = -wr.exact(machine, **year).value, -wr.relaxation(machine, **year).value
print(f"\nOver 52 weeks the best policy costs {least:.2f}; the relaxation's bound is {bound:.2f}")
for policy in ("whittle", "finite-horizon"):
    cost = -wr.exact(machine, **year, policy=policy).value
    print(f"The {policy} policy costs {cost:.2f}, {cost / least - 1:.2%} more than the best")
run = wr.simulate(machine, **year, policy="random", runs=2000, seed=0)
print(
    f"The random policy costs {-run.mean:.1f} ± {run.stderr:.1f}, {-run.mean / least - 1:.0%} more"
)
