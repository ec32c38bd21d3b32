"""The index with its gradient: beside `solve` alone, and beside the published recipe in JAX."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import whittle_rs as wr
from harness import arrays_of, duration, header, race, row, times
from whittle_rs import models

from zoo.families import patients

HALVINGS, ITERATIONS, RECIPE_ARMS, DISCOUNT = 10, 100, 500, 0.8


def recipe(P: Any, r: Any, state: Any) -> Any:
    """One state's index: bisection over value iteration, then a linear solve to differentiate."""
    n, acts, (fixed_P, fixed_r) = (
        r.shape[1],
        jnp.arange(2.0)[:, None],
        jax.lax.stop_gradient((P, r)),
    )

    def worths(price: Any) -> Any:
        def step(_: Any, worth: Any) -> Any:
            return fixed_r - price * acts + DISCOUNT * fixed_P @ worth.max(axis=0)

        return jax.lax.fori_loop(0, ITERATIONS, step, jnp.zeros_like(r))

    def halve(_: Any, ends: Any) -> Any:
        worth = worths(middle := ends.mean())
        return ends.at[jnp.where(worth[1, state] > worth[0, state], 0, 1)].set(middle)

    ends = jax.lax.fori_loop(0, HALVINGS, halve, jnp.array([-1.0, 2.0]))
    policy = worths(ends.mean()).argmax(axis=0)
    actions, states = jnp.r_[policy, 1 - policy[state]], jnp.r_[jnp.arange(n), state]
    system = jnp.c_[jnp.eye(n)[states] - DISCOUNT * P[actions, states], actions]
    return jnp.linalg.solve(system, r[actions, states])[-1]


def beside_solve() -> None:
    header("work", "`index_gradient`, an arm", "beside `solve`; aim 5×")
    for name, arm in {
        "100,000 arms of 5 states": models.random_arm(5, batch=100_000, seed=0),
        "one arm of 1,000 states": models.random_arm(1000, seed=0),
        "10,000 collapsing chains of 20 states": patients(
            np.random.default_rng(0), 10, 0.95, 10_000
        ),
    }.items():
        weights = np.random.default_rng(0).random((*arm.batch_shape, arm.n_states))
        seconds, (found, _) = race(partial(wr.index_gradient, arm, weights), partial(wr.solve, arm))
        if np.any(found.status == wr.Status.NO_GRADIENT):
            raise SystemExit(f"{name}: some arm has no gradient")
        row(name, duration(seconds[0] / np.prod(arm.batch_shape)), times(seconds[0] / seconds[1]))


def beside_a_random_arm() -> None:
    """`solve` is sparse on these, while a gradient is dense whatever the arm."""
    arms = {
        "random": models.random_arm(1000, seed=0),
        "service queue": models.service_control(1000, load=0.8, discount=0.9),
        "deadlines": models.deadline_scheduling(32, 30, discount=0.9),
        "age of information, average": models.age_of_information(1000, success=0.7, discount=1.0),
    }
    seconds, found = race(*(partial(wr.index_gradient, arm, 1.0) for arm in arms.values()))
    header("about 1,000 states", "`index_gradient`", "beside the random arm")
    for name, taken, gradient in list(zip(arms, seconds, found, strict=True))[1:]:
        if gradient.status != wr.Status.INDEXABLE:
            raise SystemExit(f"{name}: it has no gradient")
        row(name, duration(taken), times(taken / seconds[0]))


def beside_the_recipe() -> None:
    arms = models.random_arm(5, batch=100_000, discount=DISCOUNT, seed=0)
    P0, P1, r0, r1 = arrays_of(arms)
    P, r = (jnp.stack(pair, axis=1) for pair in ((P0, P1), (r0, r1)))
    of_arms = jax.vmap(lambda P, r: jax.vmap(partial(recipe, P, r))(jnp.arange(5)))
    theirs = jax.jit(jax.value_and_grad(lambda P, r: of_arms(P, r).sum(), (0, 1)))

    def summed(P: Any, r: Any) -> Any:
        return jnp.nansum(
            wr.jax.whittle_index(P[:, 0], P[:, 1], r[:, 0], r[:, 1], discount=DISCOUNT)
        )

    ours = jax.jit(jax.value_and_grad(summed, (0, 1)))
    seconds, (_, (_, (_, by_reward))) = race(
        lambda: jax.block_until_ready(ours(P, r)),
        lambda: jax.block_until_ready(theirs(P[:RECIPE_ARMS], r[:RECIPE_ARMS])),
    )
    in_jax, usual = np.divide(seconds, (len(P), RECIPE_ARMS))
    errors = np.abs(by_reward[:, 1] - wr.index_gradient(arms, 1.0).r1[:RECIPE_ARMS]).max(axis=1)
    names = "`whittle_rs.jax`", "the recipe", "times faster; aim 500×"
    header("value and gradient, jitted", *names, "the recipe errs by over 0.01 on")
    cells = duration(in_jax), duration(usual), times(usual / in_jax)
    row("an arm of 5 states", *cells, f"{np.mean(errors > 0.01):.1%} of arms")


if __name__ == "__main__":
    beside_solve()
    beside_a_random_arm()
    beside_the_recipe()
