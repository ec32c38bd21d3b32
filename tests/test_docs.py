"""The manual's examples and the example programs run."""

import inspect
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import whittle_rs as wr
from manual import PAGES, ROOT, examples, run, run_examples


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_runs_and_prints_what_it_says(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run(examples(page, "python"))
    plt.close("all")
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists()


@pytest.mark.parametrize(
    "script",
    [
        "print(True)  # True\nprint(False)  # True",
        "for k in (0, 1):\n    print(k == 0)  # True",
        "print(10.83)  # 10.8",
        "if False:\n    print(1)  # 1",
    ],
)
def test_a_broken_promise_is_noticed(script):
    with pytest.raises(AssertionError):
        run(script)


# Arguments of every usual kind pass. They and the results have types, so the last lines are errors.
TYPED = """# mypy: warn-unused-ignores
from fractions import Fraction
import numpy as np
import whittle_rs as wr
from polars import Series
arm = wr.models.random_arm(2, batch=3)
solution, budget = wr.solve(arm), np.int64(1)
status: wr.Status = solution[0].status
truth: bool = solution.loc[0].indexable
print(status.name, solution.status.name, (solution.status == wr.Status.INVALID).any())
print(solution.indexable.all(), solution.index[~solution.indexable])
print(arm[:1].replace(discount=1).n_states)
wr.select(solution, [0, 0, 0], budget)
wr.allocate(arm, solution, [0, 0, 0], budget)
wr.decide(arm, [0, 0, 0], budget)
wr.simulate(arm, budget)
wr.plot.comparison(arm, budget, copies=[1])
half, ids = Fraction(1, 2), Series(["a", "b"])
named = wr.Arm([[half, half], [0, 1]], np.eye(2), 0, 1, discount=1, states=[(0, "a"), (1, "b")])
wr.Arm(Series([]), wr.SparseBatch(1, [0], [0], [1]), 0, 1, discount=1, labels=ids)
wr.Arm(None, named.transitions[1], 0, 1, discount=1, states=np.arange(2))
wr.select(solution, {"a": "well"}, {"north": 1}, regions={"a": "north"})
wr.select(solution, ids, 1, groups=range(2))
wr.relaxation([arm, named], 1, copies=[[1, 2, 3], 4], initial=[0, {(0, "a"): 1.0}])
wr.simulate(named, 1, policy=lambda step, states: states == step, initial=(0, "a"))
wr.exact([arm, named], 1, policy=["whittle", wr.solve(named)], terminal=[0, np.ones(2)])
wr.Arm(arm, arm.transitions[1], 0, 1, discount=1, labels=3)  # type: ignore[arg-type]
solution.status.nmae  # type: ignore[attr-defined]
solution.indexable.al  # type: ignore[attr-defined]
wr.jax.whittle_index(0, 0, 0, 0, discount=1).shpe  # type: ignore[attr-defined]
"""


def test_the_examples_pass_a_users_type_check(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "typed.py").write_text(TYPED, encoding="utf-8")
    for k, page in enumerate(PAGES):
        (tmp_path / f"page{k}.py").write_text(examples(page, "python"), encoding="utf-8")
    command = [sys.executable, "-m", "mypy", "--ignore-missing-imports", "."]
    env = os.environ | {"MYPYPATH": str(ROOT / "python")}
    checked = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert checked.stdout == f"Success: no issues found in {len(PAGES) + 1} source files\n"


@pytest.mark.skipif(sys.platform == "win32", reason="needs a POSIX shell")
def test_the_command_line_examples_run(tmp_path):
    script = examples(ROOT / "docs" / "command-line.md", "sh")
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    out = subprocess.check_output(["sh", "-ec", script], cwd=tmp_path, env=env, text=True)
    assert examples(ROOT / "docs" / "command-line.md", "text") in out


@pytest.mark.parametrize("program", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_an_example_program_runs(program, tmp_path):
    assert subprocess.check_output([sys.executable, program], cwd=tmp_path)


def test_the_reference_has_every_public_name():
    pages = "".join(x.read_text(encoding="utf-8") for x in ROOT.glob("docs/reference/*.rst"))
    assert set(re.findall(r":: whittle_rs\.(\w+)", pages)) == {*wr.__all__, "gym", "jax", "torch"}


def test_the_benchmarks_fill_their_own_tables_and_leave_out_their_aims():
    report = runpy.run_path(str(ROOT / "benches" / "report.py"))
    printed = "\n| work | aim | ratio; aim 2× |\n| --- | --- | --- |\n| new | 5 | 1× |\n"
    tables = {"a.py": report["tables_in"](printed)}
    page = "Before.\n\n<!-- a.py -->\n\n| old |\n| --- |\n\nAfter.\n"
    new = "| work | ratio |\n| --- | --- |\n| new | 1× |"
    assert report["filled"](page, tables) == page.replace("| old |\n| --- |", new)
    with pytest.raises(SystemExit, match="has 1 tables, and the page 2"):
        report["filled"](page * 2, tables)
    real = "".join(path.read_text(encoding="utf-8") for path in report["PAGES"])
    assert len(report["MARKED_TABLE"].findall(real)) == real.count("\n| --- |") > 0


MODULES = [wr, wr.gym, wr.jax, *(x for x in map(vars(wr).get, wr.__all__) if inspect.ismodule(x))]


def public(module):
    """Its functions, its classes and their methods."""
    things = [getattr(module, name) for name in module.__all__]
    classes = [x for x in things if inspect.isclass(x) and not issubclass(x, BaseException)]
    methods = [getattr(x, name) for x in classes for name in dir(x) if not name.startswith("_")]
    callables = filter(callable, things + methods)
    return [x for x in callables if "whittle" in str(getattr(x, "__module__", ""))]


@pytest.mark.parametrize("module", MODULES, ids=lambda module: module.__name__)
def test_every_function_and_constructor_has_an_example_that_holds(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    results = {wr.Solution, wr.Frontier, wr.Status, wr.Witness, wr.Exact}
    for thing in public(module):
        is_made_by_users = inspect.isclass(thing) and not (
            thing in results or issubclass(thing, BaseException) or hasattr(thing, "_repr_html_")
        )
        is_a_constructor = inspect.ismethod(thing) and inspect.isclass(thing.__self__)
        is_a_function = getattr(module, thing.__name__, None) is thing and not inspect.isclass(
            thing
        )
        assert run_examples(thing) or not (is_made_by_users or is_a_constructor or is_a_function), (
            thing
        )
    plt.close("all")
