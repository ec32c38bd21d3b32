"""Draws the manual's pictures again, by running the pages that save them and the examples."""

import os
import runpy
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import whittle_rs as wr

ROOT = Path(__file__).resolve().parents[1]


def machine_repair(example, ax):
    wr.plot.index(example["solution"], ax=ax)
    ax.set(xlabel="wear")


def fading_queue(example, ax):
    wr.plot.index(example["solution"], ax=ax)
    ax.set(xlabel="packets")
    ax.legend(ax.get_lines()[::2], ["bad", "good"], title="channel")


def job_sizes(example, ax):
    ax.bar([str(served) for served in [0, *example["sizes"][:-1]]], example["gittins"][:-1])
    ax.set(xlabel="units of service so far", ylabel="Gittins index")


def collapsing_patients(example, ax):
    index = example["solution"].index[0].reshape(2, -1)[:, :14]
    for said, row in zip(["had lapsed", "was adhering"], index, strict=True):
        ax.plot(1 + np.arange(len(row)), row, marker="o", label=said)
    ax.set(xlabel="days since the last call", ylabel="Whittle index")
    ax.legend()


def outreach(example, ax):
    ax.bar(example["OUTREACH"], np.bincount(example["today"], minlength=4))
    ax.set(xlabel="today's outreach", ylabel="people")


GALLERY = [machine_repair, fading_queue, job_sizes, collapsing_patients, outreach]


def draw_pages():
    examples = runpy.run_path(str(ROOT / "tests" / "manual.py"))["examples"]
    for page in ROOT.glob("docs/**/*.md"):
        if "savefig" in (script := examples(page, "python")):
            os.chdir(page.parent)
            exec(script, {})
            plt.close("all")


def draw_gallery():
    """Each function of the gallery draws from the variables of the example that has its name."""
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        for draw in GALLERY:
            example = runpy.run_path(str(ROOT / "examples" / f"{draw.__name__}.py"))
            figure, ax = plt.subplots()
            draw(example, ax)
            figure.savefig(ROOT / "docs" / "gallery" / f"{draw.__name__}.png")
            plt.close("all")
        os.chdir(ROOT)


if __name__ == "__main__":
    plt.rcParams |= {"figure.figsize": (6.4, 3.6), "figure.constrained_layout.use": True}
    draw_pages()
    draw_gallery()
