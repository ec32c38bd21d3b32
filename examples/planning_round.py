"""One round of a service: transition counts in, the k arms to act on out."""

import numpy as np
import whittle_rs as wr
from numpy.typing import NDArray


def plan(counts: NDArray[np.int64], states: NDArray[np.int64], k: int) -> NDArray[np.intp]:
    """`counts[arm, state, action, next]` are the transitions seen; state 1 is the good one."""
    # One imagined visit to each successor gives unseen states a row too.
    arms = wr.Arm.from_axes(
        counts + 1, "arm state action next", [0.0, 1.0], "state", discount=0.95, normalize=True
    )
    solution = wr.solve(arms, errors="status")
    # An arm with broken data goes to the back of the queue instead of stopping the round.
    index = np.where(solution.indexable[:, None], solution.index, -np.inf)
    return wr.select(index, states, k)


if __name__ == "__main__":
    random = np.random.default_rng(0)
    seen = random.poisson(4, size=(200_000, 2, 2, 2))
    print("Act on arms", plan(seen, random.integers(2, size=len(seen)), k=10))
