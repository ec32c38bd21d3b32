"""Draws the manual's pictures again, by running the pages that save them."""

import os
import runpy
from pathlib import Path

import matplotlib.pyplot as plt

ROOT = Path(__file__).resolve().parents[1]

if __name__ == "__main__":
    examples = runpy.run_path(str(ROOT / "tests" / "manual.py"))["examples"]
    plt.rcParams |= {"figure.figsize": (6.4, 3.6), "figure.constrained_layout.use": True}
    for page in ROOT.glob("docs/**/*.md"):
        if "savefig" in (script := examples(page, "python")):
            os.chdir(page.parent)
            exec(script, {})
            plt.close("all")
