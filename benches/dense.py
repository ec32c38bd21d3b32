"""One dense arm: beside the peer; by phase; by kind; by instruction set."""

import argparse
import os
from functools import partial

import numpy as np
import whittle_rs as wr
from harness import (
    arrays_of,
    duration,
    gap,
    header,
    in_new_process,
    load_peer,
    peer_index,
    race,
    race_the_peer,
    row,
    times,
)
from matplotlib.figure import Figure
from whittle_rs import _core, models
from whittle_rs._bridge.layout import lay_out


def beside_the_peer(sizes: list[int], chart: str | None) -> None:
    peer, curves = load_peer(), []
    proven = "whittle-rs", "peer", "times faster", "difference"
    header("states", *proven, '`method="fp"`', "peer unchecked", "times faster")
    for n in sizes:
        arrays = arrays_of(models.random_arm(n, seed=n))
        (ours, fp, theirs, unchecked), found = race_the_peer(
            [
                partial(wr.whittle_index, *arrays, discount=0.8),
                lambda arrays=arrays: wr.solve(wr.Arm(*arrays, discount=0.8), method="fp").index,
            ],
            partial(peer_index, peer, arrays, 0.8),
            partial(peer_index, peer, arrays, 0.8, check_indexability=False),
        )
        checked = [duration(ours), duration(theirs), times(theirs / ours)]
        agreement = gap(np.array(found[:2]), np.array(found[2:]))
        row(n, *checked, agreement, duration(fp), duration(unchecked), times(unchecked / fp))
        curves.append((ours, theirs))
    if chart:
        draw(sizes, curves, chart)


def draw(sizes: list[int], curves: list[tuple[float, float]], path: str) -> None:
    figure = Figure((6.4, 3.6), layout="constrained")
    ax, (ours, theirs) = figure.subplots(), zip(*curves, strict=True)
    ax.loglog(sizes, theirs, "o-", color="#888888", label="markovianbandit 0.4")
    ax.loglog(sizes, ours, "o-", color="#2a6fb0", label="whittle-rs")
    for n, (fast, slow) in zip(sizes, curves, strict=True):
        ax.text(n, (fast * slow) ** 0.5, times(slow / fast), ha="center", va="center")
    ax.set_xticks(sizes, [f"{n:,}" for n in sizes])
    ax.set(xlabel="states", ylabel="seconds", title="One dense arm, indexability checked")
    ax.legend(frameon=False)
    figure.savefig(path, dpi=110)


def by_phase(sizes: list[int]) -> None:
    phases = ["Validation", "Assembly", "Factorization", "Solves", "Panel", "Compaction", "Update"]
    header("states", *(phase.lower() for phase in phases))
    for n in sizes:
        arm = lay_out(models.random_arm(n, seed=n)._data)
        runs = [_core.profile(arm, "auto", None)[1] for _ in range(2)]
        laps = min(runs, key=lambda laps: sum(laps.values()))
        row(n, *(f"{laps.get(phase, 0) / sum(laps.values()):.0%}" for phase in phases))


def by_kind() -> None:
    band = arrays_of(models.random_arm(2000, bandwidth=1, seed=0))
    # Too full to be treated as sparse, with tails that underflow.
    fading = 0.3 ** np.abs(np.subtract.outer(range(2000), range(2000)))
    full = arrays_of(models.random_arm(2000, seed=0))
    kinds = {
        "plain": wr.Arm(*full, discount=0.8),
        "2,048 states, a power of two": models.random_arm(2048, seed=0),
        "average criterion": wr.Arm(*full, discount=1),
        "tridiagonal, stored dense": wr.Arm(*band, discount=0.8),
        "rows that fade to subnormals": wr.Arm(
            *(P * fading for P in full[:2]), *full[2:], discount=0.5, normalize=True
        ),
        "the same at discount 0.99": wr.Arm(
            *(P * fading for P in full[:2]), *full[2:], discount=0.99, normalize=True
        ),
    }
    seconds, found = race(*(partial(wr.solve, arm) for arm in kinds.values()), rounds=2)
    header("2,000 states", "status", "beside the plain arm")
    for kind, solution, each in list(zip(kinds, found, seconds, strict=True))[1:]:
        row(kind, solution.status.name, times(each / seconds[0]))


def by_instruction_set() -> None:
    def seconds(name: str, arm: str) -> float:
        env = os.environ | {"WHITTLE_RS_SIMD": name}
        setup = f"arm = wr.models.random_arm({arm}, seed=0); wr.solve(arm)"
        return min(in_new_process(setup, "wr.solve(arm)", env)[0] for _ in range(5))

    others = [name for name in ("avx2", "portable") if name != _core.SIMD]
    header(f"time beside {_core.SIMD}", *others)
    for work, arm in (("1,000 states", "1000"), ("a batch of 5 states", "5, batch=400_000")):
        best = seconds(_core.SIMD, arm)
        row(work, *(times(seconds(name, arm) / best) for name in others))


def memory(n: int) -> None:
    extra = in_new_process(f"arm = wr.models.random_arm({n}, seed=0)", "wr.solve(arm)")[1]
    header("states", "memory beyond the inputs")
    row(n, f"{extra / (8 * n * n):.2f} matrices of that size")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[100, 300, 1000, 2000, 4000])
    parser.add_argument("--chart", help="save a picture of the first table")
    options = parser.parse_args()
    beside_the_peer(options.sizes, options.chart)
    by_phase(options.sizes)
    by_kind()
    by_instruction_set()
    memory(max(options.sizes))
