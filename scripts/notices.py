"""Prints the licence notices of the crates that a wheel may contain, on any platform.

python scripts/notices.py > THIRD-PARTY-NOTICES
"""

import json
import subprocess
from collections import defaultdict
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
RULE = "=" * 79
PREAMBLE = """\
The whittle-rs wheel contains the Rust crates below, and parts of Rust's standard library
(copyright The Rust Project Developers, under the MIT licence whose terms follow). Where a crate
offers a choice of licences, it is used under the MIT licence.
"""


def cargo(*words: str) -> str:
    return subprocess.check_output(["cargo", *words, "--locked"], cwd=ROOT, text=True)


def notices() -> str:
    linked = ["--features", "python", "--edges", "normal,no-proc-macro", "--target", "all"]
    lines = cargo("tree", *linked, "--prefix", "none").splitlines()[1:]
    names = {tuple(line.split()[:2]) for line in lines}
    packages = json.loads(cargo("metadata", "--format-version", "1", "--features", "python"))
    crates_by_text = defaultdict(list)
    for package in sorted(packages["packages"], key=lambda package: package["name"]):
        if (package["name"], f"v{package['version']}") in names:
            files = sorted(Path(package["manifest_path"]).parent.glob("LICEN[CS]E*"))
            chosen = [file for file in files if "MIT" in file.name] or files
            text = "\n\n".join(file.read_text(encoding="utf-8").strip() for file in chosen)
            authors = ", ".join(name.partition(" <")[0] for name in package["authors"])
            without_file = f"By {authors or 'its authors'}, under the licence named above."
            crate = f"{package['name']} {package['version']} ({package['license']})"
            crates_by_text[text or without_file].append(crate)
    sections = [
        "\n".join([RULE, *crates, RULE, "", text]) for text, crates in crates_by_text.items()
    ]
    return "\n\n".join([PREAMBLE.strip(), *sections]) + "\n"


if __name__ == "__main__":
    print(notices(), end="")
