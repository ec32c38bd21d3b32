"""Runs the examples of the manual's pages, and checks each line against what its comment promises.

As a program it runs every page, and leaves out what needs an extra that is not installed.
"""

import ast
import doctest
import io
import re
import sys
import warnings
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def examples(page, language):
    """The fenced blocks of a Markdown page, joined into one script."""
    text = page.read_text(encoding="utf-8")
    return "\n".join(re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE))


def promises(script):
    """By line number, what the comment on a `print` says that it prints."""
    found = (re.fullmatch(r" *print\(.*\)  # (.*)", line) for line in script.splitlines())
    return {number: match[1] for number, match in enumerate(found, 1) if match}


def run(script, skips_extras=False):
    """Returns how many promises were kept, and raises if one is broken or the package warns."""
    import whittle_rs as wr

    promised, kept, missing, skipped = promises(script), set(), set(), set()

    def checking_print(*values, **options):
        line, printed = sys._getframe(1).f_lineno, io.StringIO()
        print(*values, **options, file=printed)
        if line in promised:
            if printed.getvalue().strip() != promised[line]:
                raise AssertionError(
                    f"line {line} printed {printed.getvalue()}not {promised[line]}"
                )
            kept.add(line)

    names = {"print": checking_print}
    for statement in ast.parse(script).body:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", wr.WhittleWarning)
                exec(compile(ast.Module([statement], []), "the page", "exec"), names)
        except (ImportError, NameError) as error:
            needs_an_extra = isinstance(error, ImportError) or error.name in missing
            if not (skips_extras and needs_an_extra):
                raise
            missing |= _names_bound_by(statement)
            skipped |= set(range(statement.lineno, statement.end_lineno + 1))
            # A later statement must not see an earlier value under the same name.
            names = {name: value for name, value in names.items() if name not in missing}
    if never := promised.keys() - kept - skipped:
        raise AssertionError(f"the lines {sorted(never)} were never run")
    return len(kept)


def run_examples(thing):
    """Runs the examples in its docstring, and returns how many lines they have."""
    import numpy as np
    import whittle_rs as wr

    test = doctest.DocTestParser().get_doctest(
        thing.__doc__ or "", {"np": np, "wr": wr}, "", None, 0
    )
    report = []
    with warnings.catch_warnings():
        warnings.simplefilter("error", wr.WhittleWarning)
        failed, tried = doctest.DocTestRunner(verbose=False).run(test, out=report.append)
    if failed:
        raise AssertionError("".join(report))
    return tried


def _names_bound_by(statement):
    nodes = list(ast.walk(statement))
    stored = {x.id for x in nodes if isinstance(x, ast.Name) and isinstance(x.ctx, ast.Store)}
    return stored | {x.asname or x.name.split(".")[0] for x in nodes if isinstance(x, ast.alias)}


if __name__ == "__main__":
    for page in PAGES:
        script = examples(page, "python")
        count = run(script, skips_extras=page != PAGES[0])
        says_it_needs_pandas = "[plot,pandas]" in page.read_text(encoding="utf-8")
        if 2 * count < len(promises(script)) and not says_it_needs_pandas:
            sys.exit(f"only {count} of the lines of {page.name} run without an extra")
    print("the manual holds")
