"""Learn transitions from features by the quality of the decisions, or by likelihood. Needs JAX.

People lapse or engage, and a call helps. The learner's model is linear in their features, and the
truth is not. Both ways see the same short logs, and are judged on new people by their true chances.
"""

import jax
import jax.numpy as jnp
import numpy as np
import whittle_rs as wr

PEOPLE, CALLS, VISITS, DISCOUNT, STEPS = 400, 40, 10, 0.9, 150
random, REWARD = np.random.default_rng(0), jnp.array([0.0, 1.0])


def cohort():
    """Features, and by person, action and state the chance of being engaged next."""
    x = random.normal(size=(PEOPLE, 3))
    alone = np.array([-1.5, 1.0]) + x[:, :1] + 0.5 * x[:, 1:2]
    effect = np.exp(0.5 * x[:, 2:] - x[:, :1] ** 2) * [2.0, 1.0]
    return np.c_[x, np.ones(PEOPLE)], jax.nn.sigmoid(np.stack([alone, alone + effect], axis=1))


def matrices(chances):
    P = jnp.stack([1 - chances, chances], axis=-1)
    return P[:, 0], P[:, 1]


def predicted(weights, features):
    return jax.nn.sigmoid(jnp.einsum("pf,fas->pas", features, weights))


def index(chances):
    return jnp.nan_to_num(
        wr.jax.whittle_index(*matrices(chances), REWARD, REWARD, discount=DISCOUNT)
    )


def fit(loss, weights):
    """Gradient descent with steps of a set length."""
    slope = jax.jit(jax.grad(loss))
    for _ in range(STEPS):
        gradient = slope(weights)
        weights -= 0.05 * gradient / jnp.linalg.norm(gradient)
    return weights


features, truth = cohort()
seen = random.binomial(VISITS, truth)
estimate = (seen + 1) / (VISITS + 2)


def surprise(weights):
    p = predicted(weights, features)
    return -jnp.mean(seen * jnp.log(p) + (VISITS - seen) * jnp.log1p(-p))


def regret(weights):
    """Minus the worth, by the logs, of a soft choice of the highest predicted indices."""
    scores = index(predicted(weights, features))
    bar = jnp.quantile(scores, 1 - CALLS / PEOPLE)
    chosen = jax.nn.sigmoid(4 * (scores - bar) / scores.std())
    return -jnp.sum(chosen * index(estimate)) / chosen.sum()


by_likelihood = fit(surprise, jnp.zeros((4, 2, 2)))
by_decisions = fit(regret, by_likelihood)

new_features, new_truth = cohort()
people = wr.Arm(*map(np.asarray, matrices(new_truth)), [0, 1], [0, 1], discount=DISCOUNT)
policies = {
    "at random": "random",
    "by likelihood": np.asarray(index(predicted(by_likelihood, new_features))),
    "by decisions": np.asarray(index(predicted(by_decisions, new_features))),
    "knowing the truth": "whittle",
}
for name, policy in policies.items():
    run = wr.simulate(people, CALLS, policy=policy, runs=400, seed=0)
    print(f"{name:>18}: {run.mean:.0f} ± {run.stderr:.1f} discounted steps engaged")
