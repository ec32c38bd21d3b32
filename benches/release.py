"""Dense, batch, sparse and simulation benchmarks beside a release, built from its commit.

python benches/release.py COMMIT [PYTHON that has it installed already]
"""

import subprocess
import sys
import tempfile
import venv
from pathlib import Path

from harness import duration, header, row, times

ROUNDS, TURN_SECONDS, LONG_SECONDS = 10, 0.15, 0.5
DECIDED = {
    "random arms of 2 states, average": "models.random_arm(2, batch=10**5, discount=1, seed=0)",
    "random arms of 5 states, 0.95": "models.random_arm(5, batch=10**5, discount=0.95, seed=0)",
    "machines, 0.99": "models.machine_repair(6, discount=0.99, wear=np.linspace(0.1, 0.6, 10**5))",
    "copies of a machine, average": "models.machine_repair(10, discount=1)",
}
WORK = {
    **{
        f"dense, n = {n:,}": f"models.random_arm({n}, seed=0)" for n in (100, 300, 1000, 2000, 4000)
    },
    **{
        f"{count:,} arms of {n} states": f"models.random_arm({n}, batch={count}, seed=0)"
        for n, count in ((2, 10**6), (5, 400_000), (10, 100_000), (20, 25_000))
    },
    "rested, n = 2,000": "wr.Arm.rested(*two_of(models.random_arm(2000, seed=0)), discount=0.8)",
    **{f"grid, {k}×{k}": f"models.grid_walk({k}, discount=0.95, sparse=True)" for k in (64, 128)},
    **{
        f"`simulate`, {count:,} arms of {n} states": f"simulation({count}, {n})"
        for count, n in ((100, 3), (1000, 5), (10_000, 2), (10_000, 20))
    },
    **{f"`decide`, 100,000 {name}": f"decision({arms})" for name, arms in DECIDED.items()},
}
# Each line is an arm to make, or blank for the last one again. It answers with the best time.
WORKER = f"""
import sys, time, numpy as np, whittle_rs as wr
from whittle_rs import models
two_of = lambda arm: (arm.transitions[1], arm.rewards[1])
def simulation(count, n):
    arms, steps = models.random_arm(n, batch=count, discount=1, seed=0), 10**6 // count
    return lambda: wr.simulate(arms, count // 10, horizon=steps, runs=10, seed=0)
def decision(arms):
    states = np.random.default_rng(0).integers(arms.n_states, size=10**5)
    return lambda: wr.decide(arms, states, 20_000)
for line in sys.stdin:
    arm = eval(line) if line.strip() else arm
    best, until = float("inf"), time.perf_counter() + {TURN_SECONDS}
    while (start := time.perf_counter()) < until:
        arm() if callable(arm) else wr.solve(arm)
        best = min(best, time.perf_counter() - start)
    print(best, flush=True)
"""


def install(commit: str, folder: str) -> str:
    venv.create(folder, with_pip=True)
    python, source = f"{folder}/bin/python", f"git+{Path(__file__).resolve().parents[1].as_uri()}"
    subprocess.run(
        [python, "-m", "pip", "install", "-q", "scipy", f"{source}@{commit}"], check=True
    )
    return python


def compare(commit: str, released: str) -> None:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    workers = [
        subprocess.Popen([python, "-c", WORKER], **pipes) for python in (sys.executable, released)
    ]
    header("work", "now", commit, "ratio")
    for name, arm in WORK.items():
        best = [float("inf")] * 2
        for turn in range(ROUNDS):
            for k, worker in enumerate(workers):
                print("" if turn else arm, file=worker.stdin)
                best[k] = min(best[k], float(worker.stdout.readline()))
            if turn >= 2 and best[0] > LONG_SECONDS:
                break
        row(name, *map(duration, best), times(best[0] / best[1]))
    for worker in workers:
        worker.communicate()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        compare(sys.argv[1], sys.argv[2] if sys.argv[2:] else install(sys.argv[1], scratch))
