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

fleet = [machine] * wear_now.size
print(f"\nNo policy costs less than {-wr.relaxation(fleet, 2).value:.1f}")
for policy in ("whittle", "random"):
    run = wr.simulate(fleet, 2, horizon=300, policy=policy, runs=1000, seed=0)
    print(f"The {policy} policy costs {-run.mean:.1f} ± {run.stderr:.1f}")
