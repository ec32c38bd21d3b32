"""Our dense kernels beside faer's and OpenBLAS's, in GFLOP/s."""

import math
import subprocess
from functools import partial

import numpy as np
from harness import header, race, row

COMMAND = ["cargo", "bench", "--quiet", "--features", "faer-kernels", "--bench", "kernels", "--"]
SHAPES = {
    "panel update, n = 1,000": (1000, 1000, 125),
    "panel update, n = 4,000": (4000, 4000, 256),
    "half of a triangular solve": (2000, 2000, 2000),
    "LU and solves, n = 1,000": (1000,),
    "LU and solves, n = 4,000": (4000,),
}

if __name__ == "__main__":
    random = np.random.default_rng(0).random
    header("kernel", "whittle-rs", "faer", "OpenBLAS")
    for name, shape in SHAPES.items():
        seconds = [*map(float, subprocess.check_output([*COMMAND, *map(str, shape)]).split())]
        if len(shape) == 3:
            (m, n, k), flops = shape, 2 * math.prod(shape)
            call = partial(np.matmul, random((m, k)), random((k, n)), out=np.zeros((m, n)))
        else:
            flops = 8 / 3 * shape[0] ** 3
            call = partial(np.linalg.solve, random(shape * 2), random(shape * 2))
        row(name, *(f"{flops / x / 1e9:.0f}" for x in seconds + race(call)[0]))
