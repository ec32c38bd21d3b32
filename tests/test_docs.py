"""The manual's examples and the example programs run."""

import doctest
import inspect
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import whittle_rs as wr
from manual import PAGES, ROOT, examples, run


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


# Results have types, so the last lines are errors; and numpy's integers are budgets.
TYPED = """# mypy: warn-unused-ignores
import numpy as np
import whittle_rs as wr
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


def test_the_api_page_names_everything_public():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    modules = (wr, wr.models, wr.plot, wr.holding, wr.families, wr.reference)
    assert [name for module in modules for name in module.__all__ if name not in page] == []


def test_the_benchmarks_fill_their_own_tables_and_leave_out_their_aims():
    report = runpy.run_path(str(ROOT / "benches" / "report.py"))
    printed = "\n| work | aim | ratio; aim 2× |\n| --- | --- | --- |\n| new | 5 | 1× |\n"
    tables = {"a.py": report["tables_in"](printed)}
    page = "Before.\n\n<!-- a.py -->\n\n| old |\n| --- |\n\nAfter.\n"
    new = "| work | ratio |\n| --- | --- |\n| new | 1× |"
    assert report["filled"](page, tables) == page.replace("| old |\n| --- |", new)
    with pytest.raises(SystemExit, match="has 1 tables, and the page 2"):
        report["filled"](page * 2, tables)
    real = report["PAGE"].read_text(encoding="utf-8")
    assert len(report["MARKED_TABLE"].findall(real)) == real.count("\n| --- |") > 0


def test_the_examples_in_docstrings_print_what_they_say(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner, seen = doctest.DocTestRunner(), set()
    modules = [wr, *(x for x in vars(wr).values() if inspect.ismodule(x) and hasattr(x, "__all__"))]
    things = [getattr(module, name) for module in modules for name in module.__all__]
    things += [
        x for thing in things if inspect.isclass(thing) for _, x in inspect.getmembers(thing)
    ]
    for text in filter(None, map(inspect.getdoc, things)):
        if "wr." in text and text not in seen:
            seen.add(text)
            names = {"np": np, "wr": wr}
            runner.run(doctest.DocTestParser().get_doctest(text, names, text[:60], None, 0))
    assert runner.tries >= 8 and runner.failures == 0
