"""The paper's experiment: the loops of FP, RP and CP on its random arms, with a plot."""

import argparse
import time
from typing import Any

import numpy as np
import whittle_rs as wr
from harness import arrays_of, duration, header, row
from matplotlib.figure import Figure
from whittle_rs import _core, models
from whittle_rs._bridge.layout import lay_out

METHODS = ("fp", "rp", "cp")
LOOP = ("Panel", "Compaction", "Update")
# Seconds of FP, RP and CP in the paper's table: MATLAB on an i7-8700.
PUBLISHED = {
    1000: (1.8, 2.6, 2.2),
    2000: (14.8, 23.6, 19.6),
    3000: (53.3, 77.1, 67.8),
    4000: (121.4, 193.4, 156.3),
    5000: (227.6, 342.8, 295.9),
    6000: (433.2, 647.9, 541.8),
    7000: (699.6, 1034.8, 862.3),
    8000: (1118.3, 1531.5, 1280.9),
}


def residual(arm: wr.Arm, index: Any) -> float:
    """How far three states are from indifference at their indices, by value iteration."""
    (P0, P1, r0, r1), states = arrays_of(arm), np.argsort(index)[[0, len(index) // 2, -1]]
    rest, act = r0[:, None], r1[:, None] - index[states]
    values = np.zeros_like(act)
    for _ in range(200):
        resting, acting = rest + 0.8 * (P0 @ values), act + 0.8 * (P1 @ values)
        # Relative values converge at the rate of mixing, and give the same advantages.
        new = np.maximum(resting, acting)
        values, old = new - new[0], values
        if np.abs(values - old).max() < 1e-15:
            break
    advantage = acting - resting
    worst = float(np.abs(advantage[states, range(3)]).max())
    if worst > 1e-11 or np.min(advantage * np.sign(index[:, None] - index[states])) < -1e-11:
        raise SystemExit(f"the optimality equations fail at n = {len(index)}")
    return worst


def loops(largest: int, plot: str) -> None:
    sizes, table = range(1000, largest + 1, 1000), []
    header("states", "FP", "RP", "CP", "paper's FP, RP, CP", "residual")
    for n in sizes:
        arm = models.random_arm(n, seed=n)
        runs = [_core.profile(lay_out(arm._data), method, None) for method in METHODS]
        table.append([sum(laps[phase] for phase in LOOP) for _, laps in runs])
        worst = max(residual(arm, np.array(index)) for index, _ in runs)
        published = ", ".join(f"{x} s" for x in PUBLISHED.get(n, ()))
        row(n, *map(duration, table[-1]), published, f"{worst:.0e}")

    figure = Figure((6.4, 3.6), layout="constrained")
    ax, smooth = figure.subplots(), np.linspace(0, largest)
    for method, seconds in zip(METHODS, np.transpose(table), strict=True):
        (points,) = ax.plot(sizes, seconds, "o", label=method.upper())
        if len(sizes) > 3:
            cubic = np.polynomial.Polynomial.fit(sizes, seconds, [2, 3], domain=[-largest, largest])
            ax.plot(smooth, cubic(smooth), color=points.get_color(), linewidth=1)
    ax.set(xlabel="states", ylabel="seconds", title="The loop alone, with cubic fits")
    ax.legend(frameon=False)
    figure.savefig(plot, dpi=110)


def whole_call(n: int) -> None:
    arm, start = models.random_arm(n, seed=n), time.perf_counter()
    index = wr.whittle_index(*arm.transitions, *arm.rewards, discount=0.8)
    seconds = time.perf_counter() - start
    print(f"Whole proven call, n = {n:,}: {duration(seconds)}, residual {residual(arm, index):.0e}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--largest", type=int, default=8000)
    parser.add_argument("--plot", default="docs/paper.png")
    parser.add_argument("--whole", type=int, metavar="N", help="time one whole call instead")
    options = parser.parse_args()
    if options.whole:
        whole_call(options.whole)
    else:
        loops(options.largest, options.plot)
