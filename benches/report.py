"""Runs every benchmark once, and writes their tables into docs/performance*.md and the README.

In a page, a comment such as `<!-- dense.py -->` stands above each table. The tables that a
benchmark prints replace those under its name, in order. Its aims are printed, but left out there.
"""

import argparse
import re
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PAGES = sorted(ROOT.glob("docs/performance*.md"), reverse=True)
README = ROOT / "README.md"
# What each benchmark has printed, so that a run that was interrupted can go on.
PRINTED = ROOT / "target" / "benchmarks"
OPTIONS = {"dense.py": ["--chart", "docs/dense.png"]}
MARKED_TABLE = re.compile(r"^<!-- ([\w.]+) -->\n\n(?:\|.*\n)+", re.MULTILINE)

# Each row of the README's table: its benchmark, the number of a table there, and that table's row.
HEADLINES = {
    "one dense arm, 1,000 states": ("dense.py", 0, "1,000"),
    "one dense arm, 4,000 states": ("dense.py", 0, "4,000"),
    "a Gittins index, 2,000 states": ("structured.py", 0, "`gittins_index`"),
    "a sparse grid, 4,096 states": ("structured.py", 1, "64×64"),
    "a Kalman filter on 4,000 points": ("structure.py", 0, "a Kalman filter on 4,000 points"),
    "a dense arm with a reset, 2,000 states": (
        "structure.py",
        0,
        "a dense arm with a reset, 2,000 states",
    ),
    "each of a batch of patients, 60 states": ("real_models.py", 1, "length 30"),
    "each of a batch of random 2-state arms": ("batches.py", 0, "2"),
    "each of a batch of random 20-state arms": ("batches.py", 0, "20"),
}

Table = list[list[str]]


def run(script: str) -> str:
    """What the benchmark prints, which is shown as it comes."""
    saved = PRINTED / f"{script}.txt"
    if not saved.exists():
        command, lines = [sys.executable, f"benches/{script}", *OPTIONS.get(script, [])], []
        with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True) as process:
            for line in process.stdout or ():
                print(line, end="", flush=True)
                lines.append(line)
        if process.returncode:
            raise SystemExit(f"{script} failed; --resume goes on from it")
        saved.write_text("".join(lines), encoding="utf-8")
    return saved.read_text(encoding="utf-8")


def tables_in(printed: str) -> list[Table]:
    """Without the aims, each of which is a column or the end of a heading."""
    tables = []
    for text in re.findall(r"(?:^\|.*\n)+", printed, re.MULTILINE):
        rows = [line[2:-2].split(" | ") for line in re.sub(r"; aim \S+", "", text).splitlines()]
        kept = [k for k, heading in enumerate(rows[0]) if heading != "aim"]
        tables.append([[row[k] for k in kept] for row in rows])
    return tables


def headlines(tables: dict[str, list[Table]]) -> Table:
    rows = [["job", "whittle-rs", "times faster"], ["---"] * 3]
    for job, (script, number, name) in HEADLINES.items():
        headings, *body = tables[script][number]
        (found,) = (row for row in body if row[0] == name)
        rows.append([job, *(found[headings.index(x)] for x in ("whittle-rs", "times faster"))])
    return rows


def filled(page: str, tables: dict[str, list[Table]]) -> str:
    """The page with its marked tables replaced."""
    names = MARKED_TABLE.findall(page)
    for name, own in tables.items():
        if names.count(name) != len(own):
            raise SystemExit(f"{name} has {len(own)} tables, and the page {names.count(name)}")
    waiting = {name: iter(own) for name, own in tables.items()}

    def replacement(match: re.Match[str]) -> str:
        lines = (f"| {' | '.join(row)} |\n" for row in next(waiting[match[1]]))
        return f"<!-- {match[1]} -->\n\n{''.join(lines)}"

    return MARKED_TABLE.sub(replacement, page)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--resume", action="store_true", help="keep what the last run finished")
    if not parser.parse_args().resume:
        shutil.rmtree(PRINTED, ignore_errors=True)
    PRINTED.mkdir(parents=True, exist_ok=True)
    tables: dict[str, list[Table]] = {}
    for path in PAGES:
        page = path.read_text(encoding="utf-8")
        own = {name: tables_in(run(name)) for name in dict.fromkeys(MARKED_TABLE.findall(page))}
        path.write_text(filled(page, own), encoding="utf-8")
        tables |= own
    readme = filled(README.read_text(encoding="utf-8"), {"report.py": [headlines(tables)]})
    README.write_text(readme, encoding="utf-8")


if __name__ == "__main__":
    main()
