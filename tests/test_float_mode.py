"""The caller's thread may flush subnormal numbers to zero, or round in one direction."""

import contextlib
import ctypes
import platform
import sys

import numpy as np
import pytest
import whittle_rs as wr
from helpers import close, random_parts

# Where glibc's `fenv_t` has the control register, and its bits that flush and that round down.
REGISTERS = {"x86_64": (7, 1 << 15 | 1 << 6, 1 << 13), "aarch64": (0, 1 << 24, 1 << 23)}
pytestmark = pytest.mark.skipif(
    platform.libc_ver()[0] != "glibc" or platform.machine() not in REGISTERS,
    reason="it sets the mode through glibc",
)
TINY = 2.0**-1020


@contextlib.contextmanager
def mode(name):
    (place, *bits), libm = REGISTERS[platform.machine()], ctypes.CDLL("libm.so.6")
    usual, changed = ((ctypes.c_uint32 * 8)() for _ in range(2))
    libm.fegetenv(usual), libm.fegetenv(changed)
    changed[place] |= bits[name == "rounding down"]
    libm.fesetenv(changed)
    try:
        yield
    finally:
        libm.fesetenv(usual)


def arm_in_units(unit, **options):
    arrays = random_parts(6, **options)
    return wr.Arm(**arrays | {x: unit * (1 + arrays[x]) for x in ("r0", "r1")}, discount=0.9)


CALLS = {
    "solve": lambda arm: wr.solve(arm).index,
    "finite_horizon": lambda arm: wr.finite_horizon(arm, 3).index,
    "evaluate": lambda arm: wr.evaluate(arm, np.arange(6) > 2).marginal_reward,
    "relaxation": lambda arm: wr.relaxation(arm, 0.3).priority,
    "index_gradient": lambda arm: wr.index_gradient(arm, 1.0).index,
}


@pytest.mark.parametrize("batch", [(), 20])
@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_flushing_changes_no_result_and_is_left_on(call, batch):
    tiny = arm_in_units(TINY, batch=batch)
    with mode("flushing"):
        found, halved = call(tiny), sys.float_info.min / 2
    assert halved == 0
    close(found / TINY, call(arm_in_units(1.0, batch=batch)))


def test_rounding_down_changes_no_bit_of_an_index():
    arm = wr.models.admission_control(300, load=2, discount=1)
    with mode("rounding down"):
        found = wr.solve(arm).index
    assert np.array_equal(found, wr.solve(arm).index)
