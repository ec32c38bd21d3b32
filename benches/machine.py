"""The machine and the versions that the other benchmarks run on (Linux)."""

import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

from harness import header, row
from whittle_rs import _core

if __name__ == "__main__":
    named = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    header("processor", "cores", "instructions", "Python", "numpy", "JAX", "peer")
    row(
        named[1] if named else platform.machine(),
        len(os.sched_getaffinity(0)),
        _core.SIMD,
        platform.python_version(),
        *map(version, ("numpy", "jax", "markovianbandit-pkg")),
    )
