"""A window by Newton's method on its dual, which takes time linear in the arms.

The arms' choice is softened, as `src/act/bound/` describes, and then sharpened by stages. At the
best prices for a softness, the softened policy keeps the budgets. So what it earns shows how far
the bound can be from the least one, and the search ends when that gap is small.
"""

import contextlib
from functools import cache

import numpy as np

from ..._errors import ModelError
from ..._input.numbers import Floats
from ..._memory import ensure_memory
from .problem import GOAL, Answer, Window
from .stage import Stage

# At first the choice is softened over this share of the widest rewards.
_FIRST_SOFTNESS = 0.05
# Each stage multiplies the softness by this.
_SHARPENING = 0.2
# The stages end at this share of the typical rewards.
_LEAST_SOFTNESS = 1e-12
# The search gives up after so many stages that could not be finished.
_MOST_FAILURES = 3
# With more arms than this, a sample serves for the early stages.
_VERY_MANY = 5000
_SAMPLE = 1000
# All the arms take over once the softness is this share of the prices.
_HANDOVER = 5e-4
# Bytes for each pair of steps, over the core's sums and the matrices here.
_BYTES_A_PAIR = 200
_WORKSPACE = 2**27


def solve(window: Window, kept: int) -> Answer:
    """The best answer found. Only its first `kept` steps need keep their budgets closely."""
    ensure_memory(_BYTES_A_PAIR * window.steps**2)
    _prepare_lapack()
    cold = _FIRST_SOFTNESS * window.problem.widest, np.zeros(window.steps)
    if (warm := _from_a_sample(window, kept, *cold)) is not None:
        answer = _sharpen(window, kept, *warm)
        if answer.fault(window, kept) <= 1:
            return answer
    return _sharpen(window, kept, *cold)


@cache
def _prepare_lapack() -> None:
    """Makes OpenBLAS take its workspace now, since it ends the process if it cannot get
    it later.
    """
    ensure_memory(_WORKSPACE)
    np.linalg.solve(np.eye(2), np.ones(2))


def _sharpen(window: Window, kept: int, softness: float, guess: Floats) -> Answer:
    """Solves ever less softened problems in turn, starting from this softness and these prices."""
    earlier: Floats | None = None
    least = (np.inf, guess)
    failures = 0
    answers: list[Answer] = []
    while True:
        stage = Stage(window, kept, softness)
        point, is_finished = stage.descend(stage.at(guess), closely=False)
        # Near the end the prices are linear in the softness, which shows where they are going.
        change = 0 * guess if earlier is None else _SHARPENING * (point.prices - earlier)
        in_the_end = [] if earlier is None else [point.prices + change / (1 - _SHARPENING)]
        for prices in map(stage.allowed, [point.prices, *in_the_end]):
            least = min(least, (window.bound(prices), prices), key=lambda pair: pair[0])
        failures += not is_finished
        is_last = failures >= _MOST_FAILURES or softness < _LEAST_SOFTNESS * window.problem.reward
        # To first order, this is what the policy will earn once it keeps the budgets.
        likely = point.earned + (window.weights * least[1]) @ (window.budgets - point.used)
        if is_last or window.share_of(least[0] - float(likely), least[0]) <= GOAL:
            point, _ = stage.descend(point, closely=True)
            span = window.at(point.prices, softness)
            answers.append(Answer(least[1], least[0], span, None, point.earned, point.used))
            if is_last or answers[-1].fault(window, kept) <= 1:
                break
            failures += 1
        earlier = point.prices
        guess = point.prices + change
        softness = softness * _SHARPENING
    answers = [answer._replace(prices=least[1], bound=least[0]) for answer in answers]
    return min(answers, key=lambda answer: answer.fault(window, kept))


def _from_a_sample(
    window: Window, kept: int, softness: float, prices: Floats
) -> tuple[float, Floats] | None:
    """Solves the softest problems on a sample of the arms, since they cost most and need no
    accuracy.

    Returns a softness and prices to go on from.
    """
    problem = window.problem
    sizes = window.problem.population.arm_sizes()
    if sizes.size < _VERY_MANY:
        return None
    copies = np.add.reduceat(window.span.start, np.cumsum(sizes) - sizes)
    chances = np.minimum(copies * _SAMPLE / window.count, 1)
    is_drawn = np.random.default_rng(0).random(sizes.size) < chances
    weights = np.divide(1, chances, out=np.zeros(sizes.size), where=is_drawn)
    start = window.span.start * (weights * window.count / (weights @ copies)).repeat(sizes)
    sample = Window(problem, window.span.first, window.span.first + window.steps, start)
    # A sample may be unable to meet a budget that all the arms can.
    with contextlib.suppress(ModelError):
        while softness > _HANDOVER * max(np.abs(prices).max() * problem.resource, problem.reward):
            stage = Stage(sample, kept, softness)
            prices = stage.descend(stage.at(prices), closely=False)[0].prices
            softness *= _SHARPENING
        return softness, prices
    return None
