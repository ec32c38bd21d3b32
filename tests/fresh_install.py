"""Install each given source in an empty environment, and check the examples there."""

import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
# The lanes, the dense and sparse sweeps, a rested arm and policy iteration, on this processor.
EVERY_PATH = """
import numpy as np, whittle_rs as wr
from whittle_rs import models, reference
def check(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-8, equal_nan=False)
for arm in (models.random_arm(5, seed=0), models.random_arm(300, seed=0),
            models.grid_walk(16, discount=0.95), models.beta_bernoulli(15, discount=0.9)):
    check(wr.solve(arm).index, reference.fast_pivoting(arm))
t, w = np.divmod(np.arange(130), 10)
closed_form = (t > 0) * (w > 0) * (0.5 + (w >= t) * 0.2 * (2 * (w - t) + 1))
check(wr.solve(models.deadline_scheduling(discount=1)).index, closed_form)
print("all agree")
"""
# What the examples must run on: numpy says what the processor has, and the core what it uses.
INSTRUCTIONS = """
import os, numpy as np, whittle_rs._core as core
has = (np._core if np.__version__ >= "2" else np.core)._multiarray_umath.__cpu_features__
allowed = {"avx512": has["AVX512_SKX"] and "WHITTLE_RS_SIMD" not in os.environ,
           "avx2": has["AVX2"] and has["FMA3"], "neon": has["ASIMD"], "portable": True}
best = next(name for name in allowed if allowed[name])
assert core.SIMD == best, f"the core uses {core.SIMD}, and not {best}"
"""


def expect(command, expected, folder, **variables):
    env = os.environ | {"PYTHONUTF8": "1"} | variables
    printed = subprocess.check_output(command, cwd=folder, env=env, encoding="utf-8")
    if missing := [text for text in expected if text not in printed]:
        sys.exit(f"{command[-1]} printed\n{printed}without {missing}")


def try_install(source):
    source = source if source.startswith("git+") else Path(source).resolve()
    with tempfile.TemporaryDirectory() as folder:
        venv.create(Path(folder, "env"), with_pip=True)
        programs = Path(folder, "env", "Scripts" if sys.platform == "win32" else "bin")
        python = programs / "python"
        checks = [
            ([python, "-m", "pip", "install", "--quiet", source], []),
            ([python, "-I", ROOT / "tests" / "manual.py"], ["the manual holds"]),
            ([programs / "whittle-rs", "solve", ROOT / "examples" / "arm.json"], ["10.82608696"]),
            ([python, "-I", ROOT / "examples" / "collapsing_patients.py"], ["1000 INDEXABLE"]),
            ([python, "-I", "-c", INSTRUCTIONS + EVERY_PATH], ["all agree"]),
        ]
        for command, expected in checks:
            expect(command, expected, folder)
        # A processor with AVX-512 also stands in for the many that have only AVX2.
        demo = (ROOT / "examples" / "machine_repair.py").read_text(encoding="utf-8")
        expect([python, "-m", "pip", "install", "--quiet", "scipy"], [], folder)
        for script, expected in [(EVERY_PATH, "all agree"), (demo, "is INDEXABLE")]:
            command = [python, "-I", "-c", INSTRUCTIONS + script]
            expect(command, [expected], folder, WHITTLE_RS_SIMD="avx2")


if __name__ == "__main__":
    for each in sys.argv[1:]:
        try_install(each)
