"""The cost of writing a model down."""

import numpy as np
import whittle_rs as wr
from harness import duration, header, race, row

STATES = [(x, y) for x in range(1000) for y in range(100)]


def moves(state: tuple[int, int], action: int) -> dict[tuple[int, int], float]:
    x, y = state
    return {(0 if action else min(x + 1, 999), (y + step) % 100): 1 / 3 for step in (-1, 0, 1)}


def cost(state: tuple[int, int], action: int) -> int:
    return state[0]


if __name__ == "__main__":
    sizes = np.random.default_rng(0).pareto(1.5, 7000) + 1
    work = {
        "`from_function`, 100,000 states": lambda: wr.Arm.from_function(
            STATES, moves, cost=cost, discount=0.9
        ),
        "of which the model's own functions": lambda: sum(
            len(moves(s, a)) + cost(s, a) for s in STATES for a in (0, 1)
        ),
        "`models.job` of 7,000 sizes, built and solved": lambda: wr.solve(
            wr.models.job(sizes, np.full(7000, 1 / 7000))
        ),
    }
    header("work", "time")
    for name, seconds in zip(work, race(*work.values())[0], strict=True):
        row(name, duration(seconds))
