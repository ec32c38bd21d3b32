"""Most jobs are short and a few are long: which job should a server run next?"""

import whittle_rs as wr

sizes, probabilities = [1, 2, 10, 50], [0.6, 0.2, 0.15, 0.05]
gittins = wr.solve(wr.models.job(sizes, probabilities)).index

for served, index in zip([0, *sizes[:-1]], gittins[:-1], strict=True):
    print(f"after {served:2} units of service: {index:.4f} completions per unit")
