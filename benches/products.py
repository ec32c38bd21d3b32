"""One dense arm in numpy's matrix products, on as many threads and the same instruction set.

python benches/products.py [avx2 | avx512]
"""

import os
import subprocess
import sys
from functools import partial

import numpy as np
import whittle_rs as wr
from harness import arrays_of, duration, header, race, row
from threadpoolctl import threadpool_info, threadpool_limits
from whittle_rs import _core, models

# OpenBLAS's name for its kernels in each instruction set.
KERNELS = {"avx2": "Haswell", "avx512": "SkylakeX"}
# States, threads, and the most products aimed at on AVX2.
ARMS = [(4000, 2, 2.2), (1000, 2, 2.6), (300, 1, 3.0), (100, 1, 4.0)]
# This file runs itself with this argument for each instruction set.
ROWS_ONLY = "--rows-only"


def measure() -> None:
    kernel = threadpool_info()[0].get("architecture")
    for n, threads, aim in ARMS:
        arrays = arrays_of(models.random_arm(n, seed=n))
        with threadpool_limits(threads):
            (ours, product), _ = race(
                partial(wr.whittle_index, *arrays, discount=0.8, threads=threads),
                partial(np.matmul, *arrays[:2]),
                rounds=5,
            )
        row(_core.SIMD, kernel, n, threads, duration(product), f"{ours / product:.2f}", aim)


if __name__ == "__main__":
    if sys.argv[1:] != [ROWS_ONLY]:
        header(
            "instructions", "numpy's kernel", "states", "threads", "a product", "products", "aim"
        )
    if "WHITTLE_RS_SIMD" in os.environ or _core.SIMD not in KERNELS:
        measure()
    else:
        # Both libraries choose their instructions when they are loaded.
        for name in sys.argv[1:] or dict.fromkeys(["avx2", _core.SIMD]):
            chosen = {"WHITTLE_RS_SIMD": name, "OPENBLAS_CORETYPE": KERNELS[name]}
            subprocess.run(
                [sys.executable, __file__, ROWS_ONLY], env=os.environ | chosen, check=True
            )
