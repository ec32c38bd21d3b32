"""Life in a long-running process: threads, forks, Ctrl-C, memory, pickles and progress."""

import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import whittle_rs as wr
from helpers import close, not_indexable, run_python
from whittle_rs import models

linux = pytest.mark.skipif(sys.platform != "linux", reason="uses /proc, fork or resource limits")
# Lets a script allocate only this many more mebibytes.
CAP = """
        import resource
        def status(key):
            return int(open("/proc/self/status").read().split(key + ":")[1].split()[0])
        def cap(mebibytes):
            limit = (status("VmSize") << 10) + (mebibytes << 20)
            resource.setrlimit(resource.RLIMIT_AS, (limit, resource.RLIM_INFINITY))
"""


def test_many_python_threads_at_once():
    arms = [
        models.random_arm(n, batch=batch, seed=n) for n, batch in [(300, ()), (4, 9000), (9, ())]
    ]
    expected = [wr.solve(arm).index for arm in arms]
    with ThreadPoolExecutor(8) as pool:
        for k, solution in enumerate(pool.map(wr.solve, arms * 12)):
            close(solution.index, expected[k % 3], 1e-13)


@linux
def test_a_forked_child_can_use_threads():
    script = """
        import multiprocessing, warnings
        warnings.simplefilter("ignore", DeprecationWarning)
        def work(_):
            return wr.solve(wr.models.random_arm(400, seed=1), threads=2).index
        expected = work(0)
        with multiprocessing.get_context("fork").Pool(2) as pool:
            print(all(np.array_equal(x, expected) for x in pool.map(work, range(4))))
    """
    assert run_python(script) == "True\n"


@linux
def test_the_default_thread_count_follows_affinity():
    script = """
        import os
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
        count = lambda: len(os.listdir("/proc/self/task"))
        arms, before = wr.models.random_arm(30, discount=np.full(100_000, 0.9)), count()
        for threads in (None, 3):
            seen = []
            wr.solve(arms, threads=threads, progress=lambda *_: seen.append(count()))
            print(max(seen) - before)
    """
    assert run_python(script).split() == ["0", "2"]


# How the package calls the core, and a job that keeps one thread in that call for a long time.
LONG_JOBS = {
    "dense": ("_core.solve", "solve(random_arm(3000)"),
    "sparse": ("_core.solve", "solve(wr.models.grid_walk(400, discount=0.95, sparse=True)"),
    "batch": ("_core.solve", "solve(random_arm(40, discount=np.full(10**5, 0.9))"),
    "horizon": ("_core.finite_horizon", "finite_horizon(random_arm(400), 400"),
    "bound": (".dual(", "relaxation(random_arm(99, batch=200), 9, horizon=500"),
    "gradient": ("_core.gradient", "index_gradient(random_arm(2000), 1"),
    "exact": ("_core.exact", "exact(random_arm(10, batch=6, discount=1), 3"),
    "simulation": ("_core.simulate", "simulate(random_arm(2, batch=9), 1, horizon=10**12"),
}


@linux
@pytest.mark.parametrize(("call", "job"), LONG_JOBS.values(), ids=LONG_JOBS)
def test_ctrl_c_stops_the_core_where_it_is_and_the_next_call_works(call, job):
    """A timer raises the second time that it finds that call, so the core must have looked up."""
    script = f"""
        import signal, traceback
        from whittle_rs.models import random_arm
        seen = []

        def looking_up(_, frame):
            if any({call!r} in (x.line or "") for x in traceback.extract_stack(frame)[1:]):
                if frame in seen:
                    signal.raise_signal(signal.SIGINT)
                seen.append(frame)
            signal.setitimer(signal.ITIMER_REAL, 0.02)

        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.signal(signal.SIGALRM, looking_up)
        signal.setitimer(signal.ITIMER_REAL, 0.02)
        try:
            wr.{job}, threads=1)
        except KeyboardInterrupt:
            print(wr.solve(random_arm(300)).indexable)
    """
    assert run_python(script) == "True\n"


def test_a_job_that_cannot_fit_is_refused_before_any_copy():
    n = 3_000_000
    P = np.broadcast_to(np.float32(np.nan), (n, n))
    with pytest.raises(wr.TooLargeError, match=r"needs \d+ bytes") as caught:
        wr.whittle_index(P, P, 0, 1, discount=0.9)
    assert caught.value.needed >= 16 * n * n
    with pytest.raises(MemoryError):
        wr.gittins_index(np.eye(2), [0, 1], discount=np.broadcast_to(0.9, 10**13))


def test_sizes_beyond_64_bits_are_refused_like_any_other():
    for call in (
        lambda: models.belief_chain(0.2, 0.8, 10**12, discount=1),
        lambda: models.random_arm(10**12),
        lambda: wr.simulate(models.random_arm(2), 1, horizon=1, runs=2**62),
    ):
        with pytest.raises(wr.TooLargeError):
            call()


@linux
def test_memory_caps_give_an_answer_or_an_error_but_no_abort():
    script = f"""{CAP}
        arms = [wr.models.random_arm(1500), wr.models.random_arm(2, batch=2 * 10**6)]
        for arm in arms:
            outcomes = set()
            for mebibytes in (10, 30, 50, 70, 90, 140, 400):
                cap(mebibytes)
                try:
                    outcomes.add(type(wr.solve(arm)).__name__)
                except wr.TooLargeError:
                    outcomes.add("refused")
            print(*sorted(outcomes))
    """
    assert run_python(script) == "Solution refused\n" * 2


@linux
def test_a_sparse_arm_fits_where_a_square_array_would_not():
    script = f"""{CAP}
        arm = wr.models.age_of_information(10_000, discount=0.5, sparse=True)
        cap(300)
        print(round(wr.solve(arm).index[0], 9))
    """
    assert run_python(script) == "0.5\n"


@linux
def test_repeated_calls_leak_nothing():
    script = f"""{CAP}
        good, bad = wr.models.random_arm(5), wr.models.random_arm(5, discount=2)
        for _ in range(2):
            before = status("VmRSS")
            for _ in range(10_000):
                wr.solve(good), wr.solve(good, method="rp"), wr.solve(bad, errors="status")
        print(status("VmRSS") - before)
    """
    assert int(run_python(script)) < 200


def test_arms_solutions_and_errors_pickle():
    def copy(thing):
        return pickle.loads(pickle.dumps(thing))

    law = wr.holding.Gamma(1.5, 2)
    timed = wr.Arm.semi_markov(**not_indexable(), holding0=law, holding1=law, rate=1.0)
    for arm in (timed, models.beta_bernoulli(3, discount=0.9, sparse=True)):
        close(wr.solve(copy(arm)).index, copy(wr.solve(arm)).index)
    with pytest.raises(wr.NotIndexableError) as caught:
        wr.whittle_index(**not_indexable(), discount=0.99)
    assert copy(caught.value).solution.witness == caught.value.solution.witness
    for kind in (wr.WhittleError, wr.ModelError, wr.AccuracyError, wr.TooLargeError):
        assert repr(copy(kind("why"))) == repr(kind("why"))


@pytest.mark.parametrize(
    ("arm", "total"),
    [
        (models.random_arm(3), 3),
        (models.grid_walk(70, discount=0.95, sparse=True), 4900),
        (models.random_arm(30, discount=np.full(30_000, 0.9)), 30_000),
        ([models.random_arm(3), models.random_arm(2, batch=4)], 5),
    ],
)
def test_progress_rises_to_the_total(arm, total):
    calls = []
    wr.solve(arm, progress=lambda *call: calls.append(call))
    assert calls == sorted(calls)
    assert calls[-1] == (total, total)


def test_a_bar_only_when_asked(capfd):
    wr.solve(models.random_arm(3))
    assert capfd.readouterr() == ("", "")
    wr.solve(models.random_arm(3), progress=True)
    assert "3/3" in capfd.readouterr().err


def test_importing_is_light_and_changes_nothing():
    script = """
        import sys
        print([m for m in ("scipy", "matplotlib", "dask", "pandas", "tqdm") if m in sys.modules])
        wr.solve(wr.models.random_arm(300, bandwidth=2))
        print(np.geterr()["divide"], 5e-324 * 2 > 0)
    """
    assert run_python(script) == "[]\nwarn True\n"


@pytest.mark.parametrize(
    ("module", "call", "extra"),
    [
        ("matplotlib.pyplot", lambda: wr.plot.index([1.0]), "plot"),
        ("dask.array", lambda: wr.distributed.whittle_index(1, 1, 1, 1, discount=1), "dask"),
        ("scipy.sparse", lambda: models.grid_walk(2, discount=1, sparse=True), "scipy"),
    ],
)
def test_a_missing_extra_names_its_install_command(monkeypatch, module, call, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf'pip install "whittle-rs\[{extra}\]"'):
        call()


CAPPED = {
    "select": ("a = np.zeros(3), np.zeros(6 * 10**6, int), 10**6", "wr.select(*a)"),
    "relaxation": ("a = random_arm(3, batch=50_000)", "wr.relaxation(a, 100)"),
    "simulate": (
        "a = random_arm(2, batch=10**6, discount=1)",
        "wr.simulate(a, 9, horizon=1, runs=2)",
    ),
    "a list": (
        "a = [random_arm(2, discount=1)] * 30_000",
        "wr.simulate(a, 9, horizon=1, policy='random')",
    ),
    "exact": ("a = random_arm(20, batch=4, discount=0.5)", "wr.exact(a, 1)"),
    "evaluate": ("a = random_arm(2, batch=300_000)", "wr.evaluate(a, [True, False])"),
    "witnesses": ("a = random_arm(8, batch=10**5, bandwidth=1, discount=0.999)", "wr.solve(a)"),
    "a split": (
        "a = wr.models.age_of_information(60_000, discount=0.9, sparse=True)",
        "wr.solve(a)",
    ),
    "horizon": ("a = random_arm(2, batch=50_000)", "wr.finite_horizon(a, 30)"),
    "gradient": ("a = random_arm(5, batch=60_000)", "wr.index_gradient(a, 1)"),
    "a bound by step": (
        "a = random_arm(3, batch=20_000)",
        "wr.relaxation(a, 99, horizon=3).occupancy",
    ),
    "decide": ("a = random_arm(2), np.ones(10**6, int), 99", "wr.decide(*a)"),
    "allocate": (
        "q = wr.models.service_speeds(discount=0.9); a = q, wr.solve(q), np.ones(10**6, int), 99",
        "wr.allocate(*a)",
    ),
    "a model": ("", "wr.models.machine_repair(3000, discount=0.9)"),
    "a sparse policy": (
        "a = wr.models.grid_walk(300, discount=0.9, sparse=True)",
        "wr.evaluate(a, np.ones(90_000, bool))",
    ),
}


@linux
@pytest.mark.parametrize(("setup", "call"), CAPPED.values(), ids=CAPPED)
def test_every_call_is_refused_and_not_aborted_under_any_cap(setup, call):
    script = f"""{CAP}
        from whittle_rs.models import random_arm
        {setup}
        outcomes = set()
        for mebibytes in (1, 4, 10, 20, 35, 50, 70, 100, 140, 200, 900):
            cap(mebibytes)
            try:
                outcomes.add(({call}) is None)
            except wr.TooLargeError:
                outcomes.add("refused")
        print(outcomes == {{False, "refused"}}, wr.solve(random_arm(50)).indexable)
    """
    assert run_python(script) == "True True\n"


@pytest.mark.parametrize("option", ["progress=busy", "family=busy"])
def test_the_process_can_exit_while_a_daemon_thread_is_in_a_callback(option):
    script = f"""
        import threading, time
        inside = threading.Event()
        def busy(*_):
            inside.set()
            while True:
                time.sleep(0.001)
        class Slow:
            def __del__(self, sleep=time.sleep):
                sleep(0.1)
        slow, arms = Slow(), wr.models.random_arm(30, discount=np.full(10**6, 0.9))
        threading.Thread(target=lambda: wr.solve(arms, {option}), daemon=True).start()
        print(inside.wait())
    """
    assert run_python(script) == "True\n"


@linux
def test_no_thread_outlives_its_call():
    script = """
        import os, time
        count = lambda: len(os.listdir("/proc/self/task"))
        arms = [wr.models.random_arm(500), wr.models.grid_walk(80, discount=0.9, sparse=True)]
        before = count()
        wr.solve(arms, threads=3)
        # A thread that has been joined may stay listed for a moment.
        time.sleep(0.05)
        print(count() - before)
    """
    assert run_python(script) == "0\n"


@linux
def test_no_thread_outlives_a_timeout_in_the_ordering():
    script = """
        import os, scipy.sparse as sp
        n, random = 100_000, np.random.default_rng(0)
        links = np.arange(n).repeat(3), random.integers(n, size=3 * n)
        P = sp.csr_array((np.full(3 * n, 1 / 3), links), shape=(n, n))
        before = len(os.listdir("/proc/self/task"))
        try:
            wr.solve(wr.Arm(P, P, 0, random.random(n), discount=0.9), threads=1, timeout=0.3)
        except (wr.TimeLimitError, wr.TooLargeError):
            print(len(os.listdir("/proc/self/task")) - before)
    """
    assert run_python(script) == "0\n"
