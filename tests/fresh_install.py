"""Install each given source in an empty environment, and check the examples there."""

import re
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def examples(page, language):
    """The fenced blocks of a Markdown page, joined into one script."""
    text = page.read_text(encoding="utf-8")
    return "\n".join(re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE))


def try_install(source):
    source = source if source.startswith("git+") else Path(source).resolve()
    with tempfile.TemporaryDirectory() as folder:
        venv.create(Path(folder, "env"), with_pip=True)
        programs = Path(folder, "env", "Scripts" if sys.platform == "win32" else "bin")
        for command in (
            [programs / "python", "-m", "pip", "install", "--quiet", source],
            [programs / "python", "-I", "-c", examples(ROOT / "README.md", "python")],
            [programs / "whittle-rs", "solve", ROOT / "examples" / "arm.json"],
            [programs / "python", "-I", ROOT / "examples" / "collapsing_patients.py"],
        ):
            subprocess.run(command, cwd=folder, check=True)


if __name__ == "__main__":
    for each in sys.argv[1:]:
        try_install(each)
