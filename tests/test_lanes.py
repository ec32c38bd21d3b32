"""Every kind of batch, side by side in lanes, against the same arms by the general methods."""

import pickle

import numpy as np
import pytest
import whittle_rs as wr
from exact import halves
from helpers import close, not_indexable, random_parts
from scipy import sparse
from whittle_rs import holding, models, reference

from zoo.families import patients

KINDS = ["discrete", "continuous", "semi-Markov", "by transition", "transforms"]


def of_kind(kind, P, r, rate, random, **options):
    """A function from a key of the batch to its arms. `P` and `r` are by action and arm."""
    (count, n), speed = r.shape[1:], 2.0 ** random.integers(-3, 4, (*r.shape, 1))
    means = speed * 2.0 ** random.integers(-1, 2, P.shape) if kind == "by transition" else speed
    options = {"q0": np.zeros((count, n)), "q1": np.ones((count, n))} | options

    def make(k=slice(None)):
        own = {name: value[k] for name, value in options.items()}
        if kind == "discrete":
            return wr.Arm(*P[:, k], *r[:, k], discount=1 / (1 + rate), **own)
        if kind == "continuous":
            return wr.Arm.continuous(*(speed * (P - np.eye(n)))[:, k], *r[:, k], rate=rate, **own)
        if kind == "transforms":
            return wr.Arm.from_transforms(*(P / (1 + rate * speed))[:, k], *r[:, k], **own)
        laws = holding.Deterministic(means[0, k]), holding.Gamma(means[1, k], 2.0)
        own |= {"holding0": laws[0], "holding1": laws[1]}
        return wr.Arm.semi_markov(*P[:, k], *r[:, k], rate=rate, **own)

    return make


def random_chains(random, count, n, band=None):
    P = np.array(models.random_arm(n, batch=count, bandwidth=band, seed=random).transitions)
    return P, random.random((2, count, n)) * [[[0.3]], [[1]]]


def masks(random, count, n):
    forbidden = random.integers(6, size=(count, n))
    return {"can_act": forbidden != 0, "can_rest": forbidden != 1}


def agrees_with_the_general_methods(arms, tolerance=1e-9):
    together, general = wr.solve(arms), wr.solve(arms, method="cp")
    assert np.array_equal(together.status, general.status)
    np.testing.assert_allclose(together.index, general.index, rtol=tolerance, atol=tolerance)
    return together


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("rate", [0.25, 0.0])
@pytest.mark.parametrize("n", [1, 2, 3, 5, 6, 17, 40])
def test_each_kind_matches_the_reference(kind, rate, n):
    random = np.random.default_rng(n)
    make = of_kind(kind, *random_chains(random, 11, n), rate, random, q1=1 + random.random((11, n)))
    solution = agrees_with_the_general_methods(make())
    assert solution.indexable.any() or n == 40
    for k in np.flatnonzero(solution.indexable)[-2:]:
        close(solution.index[k], reference.reduced_pivoting(make(k)), 1e-8)
        assert solution.pcl[k] == wr.solve(make(k), method="cp").pcl


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("rate", [0.25, 0.0])
@pytest.mark.parametrize("forbids", [False, True])
def test_arms_built_to_tie(kind, rate, forbids):
    random, count, n = np.random.default_rng(1), 500, 4
    P, r = halves(random, 2, count, n, n), random.integers(2, size=(2, count, n)) * 1.0
    options = masks(random, count, n) if forbids else {}
    agrees_with_the_general_methods(of_kind(kind, P, r, rate, random, **options)(), 1e-7)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("n", "band"), [(3, None), (20, None), (40, 1)])
def test_forbidden_actions_are_never_read(kind, n, band):
    random = np.random.default_rng(n)
    (P, r), options = random_chains(random, 24, n, band), masks(random, 24, n)
    for action, name in enumerate(("can_rest", "can_act")):
        P[action][~options[name]], r[action][~options[name]] = (0 if band else np.nan), -np.inf
    arms = of_kind(kind, P, r, 1.0, random, **options)()
    solution = agrees_with_the_general_methods(arms)
    lowest = wr.solve(arms, lowest_price=0.5).index[solution.indexable]
    assert np.array_equal(lowest == -np.inf, ~options["can_act"][solution.indexable])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("spoil", ["negative", "sum", "nan", "reward", "resource", "no action"])
def test_lanes_let_no_bad_value_through(kind, spoil):
    random = np.random.default_rng(0)
    (P, r), q1, may = random_chains(random, 20, 3), np.ones((20, 3)), np.ones((20, 3), bool)
    if spoil == "negative":
        P[1, 9, 0] = [0.6, -0.1, 0.5]
    P[0, 9, 2, 1] += {"sum": 30, "nan": np.nan}.get(spoil, 0)
    r[1, 9, 2] += np.inf if spoil == "reward" else 0
    q1[9, 1], may[9, 1] = spoil != "resource", spoil != "no action"
    arms = of_kind(kind, P, r, 0.25, random, q1=q1, can_act=may, can_rest=may)()
    assert np.flatnonzero(wr.solve(arms, errors="status").status == wr.Status.INVALID) == [9]
    if kind != "transforms":
        with pytest.raises(wr.ModelError, match="arm 9"):
            wr.relaxation(arms, 1)


@pytest.mark.parametrize("kind", KINDS[:4])
@pytest.mark.parametrize("rate", [0.25, 0.0])
@pytest.mark.parametrize("style", ["random", "forbids", "ties"])
def test_the_relaxation_of_a_batch_is_that_of_its_arms_one_by_one(kind, rate, style):
    random, count, n = np.random.default_rng(2), 30, 4
    P, r = random_chains(random, count, n)
    if style == "ties":
        P, r = (halves(random, 2, count, n, n) + 1 / n) / 2, np.round(r + 0.3)
    options = masks(random, count, n) if style == "forbids" else {}
    make, start = of_kind(kind, P, r, rate, random, **options), random.dirichlet([1] * n, count)
    found = wr.relaxation(make(), 12.3, initial=start)
    expected = wr.relaxation([make(k) for k in range(count)], 12.3, initial=list(start))
    close([found.value, found.price], [expected.value, expected.price])
    close(found.priority, np.array(expected.priority))


SPARSE_MODELS = {
    "patients": lambda x, **rest: patients(np.random.default_rng(0), 40, shape=x.shape, **rest),
    "channels": lambda x, **rest: models.belief_chain(x, 1 - x / 2, 30, **rest),
    "flickering": lambda x, **rest: models.belief_chain(x, x / 3, 30, **rest),
    "admission": lambda x, **rest: models.admission_control(50, load=2 * x, **rest),
    "service": lambda x, **rest: models.service_control(50, load=2 * x, **rest),
    "age": lambda x, **rest: models.age_of_information(50, success=x, **rest),
    "repair": lambda x, **rest: models.machine_repair(50, wear=x, repair_cost=90 * x, **rest),
    "deadline": lambda x, **rest: models.deadline_scheduling(6, 5, empty=x, **rest),
    "bernoulli": lambda x, **rest: models.beta_bernoulli(9, prior=(x, 1 + x), **rest),
}


@pytest.mark.parametrize("name", SPARSE_MODELS)
@pytest.mark.parametrize("discount", [0.9, 0.9999, 1.0])
def test_models_with_array_parameters(name, discount):
    make, x = SPARSE_MODELS[name], np.linspace(0.05, 0.95, 19)
    arms, tolerance = make(x, discount=discount, sparse=True), 1e-6 if discount == 1 else 1e-8
    assert type(arms.transitions[1]) is wr.SparseBatch or name == "repair"
    solution = agrees_with_the_general_methods(arms, tolerance)
    dense = wr.solve(make(x, discount=discount, sparse=False)).index
    np.testing.assert_allclose(dense, solution.index, tolerance, tolerance)
    if name != "patients":
        alone = wr.solve(make(x[7], discount=discount, sparse=False)).index
        np.testing.assert_allclose(alone, solution.index[7], tolerance, tolerance)


def test_a_parameter_with_a_value_for_each_state_is_still_that():
    wear = np.linspace(0.1, 0.9, 5)
    with pytest.warns(UserWarning, match="wear has the arm's 5 states"):
        arm = models.machine_repair(5, wear=wear, repair_cost=wear, discount=0.9)
    assert arm.batch_shape == () and np.array_equal(np.diag(arm.transitions[0], 1), wear[:4])
    assert models.machine_repair(5, wear=wear[None], discount=0.9).batch_shape == (1, 5)


def test_frozen_beliefs_in_a_sparse_batch():
    p01, p11 = np.array([0.0, 0.2] * 5), np.array([1.0, 0.7] * 5)
    found = wr.solve(models.belief_chain(p01, p11, 20, discount=0.9, sparse=True)).index
    for k in (0, 1):
        close(
            found[k],
            reference.bisection(models.belief_chain(p01[k], p11[k], 20, discount=0.9)),
            1e-7,
        )


@pytest.mark.parametrize("form", ["same", "different", "mixed", "coo", "entries", "axes"])
def test_the_ways_to_give_a_sparse_batch(form):
    if form == "coo":
        pytest.importorskip("scipy", "1.15", reason="earlier sparse arrays have only two axes")
    arrays = random_parts(40, batch=9, bandwidth=2)
    if form != "same":
        for key in ("P0", "P1"):
            arrays[key] *= (np.random.default_rng(0).random((9, 40, 40)) < 0.7) | np.eye(
                40, dtype=bool
            )
            arrays[key] /= arrays[key].sum(axis=-1, keepdims=True)

    def stored(P):
        if form == "entries":
            rows, columns = np.tile(np.nonzero(P.any(axis=0)), 2)[:, ::-1]
            return wr.SparseBatch(40, rows, columns, P[:, rows, columns] / 2)
        if form == "mixed":
            return [P[0], *map(sparse.csc_matrix, P[1:])]
        return sparse.coo_array(P) if form == "coo" else list(map(sparse.csr_array, P))

    P0, P1, r0, r1 = arrays.values()
    arms = wr.Arm(stored(P0), stored(P1), r0, r1, discount=0.5)
    if form == "axes":
        flipped = [stored(P.swapaxes(1, 2)) for P in (P0, P1)]
        paid = np.array([r0, r1])[..., None] + np.zeros(40)
        axes = "action arm next state", "action arm state next"
        arms = wr.Arm.from_axes(flipped, axes[0], paid, axes[1], discount=0.5)
    arms = pickle.loads(pickle.dumps(arms))
    assert repr(arms) == "<Arm: batch (9,), 40 states, sparse, discount 0.5>"
    close(arms.transitions[1][4].toarray(), P1[4])
    close(np.asarray(arms.transitions[0][2:5]), P0[2:5])
    expected = wr.Arm(P0[8], P1[8], r0[8], r1[8], discount=0.5)
    close(wr.solve(arms).index[8], reference.reduced_pivoting(expected))
    dense = wr.Arm(**arrays, discount=0.5)
    close(wr.relaxation(arms, 2).value, wr.relaxation(dense, 2).value)
    runs = [wr.simulate(x, 2, policy="lookahead", runs=3, seed=0).mean for x in (arms, dense)]
    close(*runs)


def test_faults_in_a_sparse_batch_are_named():
    eye = sparse.csr_array(np.eye(3))
    with pytest.raises(wr.ModelError, match=r"P1\[1\] has shape \(2, 2\)"):
        wr.Arm(eye, [eye, sparse.dia_array(np.eye(2))], 0, 1, discount=0.9)
    with pytest.raises(wr.ModelError, match=r"arm 1: P1\[0, 0\] is -1"):
        wr.whittle_index(eye, [eye, -eye], 0, 1, discount=0.9)
    with pytest.raises(wr.ModelError, match="arm 0: P1 row 0 sums to 0"):
        wr.whittle_index(eye, [sparse.csr_array((3, 3))] * 2, 0, 1, discount=0.9)
    with pytest.raises(wr.ModelError, match=r"columns\[1\] is 3"):
        wr.SparseBatch(3, [0, 1], [0, 3], [[1, 1]])
    with pytest.raises(wr.ModelError, match=r"rows has shape \(1,\)"):
        wr.SparseBatch(3, [0], [0, 1], [[1, 1]])
    tampered = wr.SparseBatch(3, range(3), range(3), np.ones((9, 3)))
    tampered.columns[1] = 10**9
    with pytest.raises(wr.ModelError, match="sparse indices"):
        wr.whittle_index(eye, tampered, 0, 1, discount=0.9)


def test_a_long_list_gives_each_arm_its_own_solution():
    random = np.random.default_rng(0)
    arms = [models.random_arm(n, seed=random, discount=random.random()) for n in [2, 3, 7] * 9]
    arms += [wr.Arm(**not_indexable(), discount=0.99), models.random_arm(3, batch=2, seed=0)]
    arms += [wr.Arm(**random_parts(3), discount=1, q1=[1, 2, 3], can_act=np.arange(3) > 0)]
    arms += [
        wr.Arm.rested(*list(random_parts(4, k).values())[1::2], discount=0.9) for k in range(5)
    ]
    arms += [
        wr.Arm.from_function(
            "ab", lambda x, a: {"ab"[a]: 1}, reward=lambda x, a: x == "b", discount=0.5
        )
    ]
    arms += [wr.Arm(**random_parts(3), discount=2)]
    seen = []
    solutions = wr.solve(arms, errors="status", progress=lambda *x: seen.append(x))
    assert seen == sorted(seen) and seen[-1] == (len(arms) + 1,) * 2
    for arm, found in zip(arms, solutions, strict=True):
        alone = wr.solve(arm, errors="status")
        np.testing.assert_allclose(found.index, alone.index, atol=1e-12)
        for field in ("status", "pcl", "witness", "reason", "states", "_can_act"):
            assert np.array_equal(getattr(found, field), getattr(alone, field)), field
    with pytest.raises(wr.ModelError, match=f"^arm {len(arms) - 1} of the list: discount is 2"):
        wr.solve(arms)


@pytest.mark.parametrize("share", [0.0, 0.013, 0.5, 0.97, 1.0])
def test_the_price_among_many_corners_minimises_the_dual(share):
    # Arms of one state are worth their reward while it is above the price.
    rewards = np.round(np.random.default_rng(0).random((20_000, 1)), 2)
    found = wr.relaxation(wr.Arm([[1]], [[1]], 0.0, rewards, discount=1), share * rewards.size)
    close(found.value, np.sort(rewards.ravel())[::-1][: round(share * rewards.size)].sum())
