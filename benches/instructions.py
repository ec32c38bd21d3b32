"""Counts the instructions in the hot loops of built libraries, for every instruction set in them.

    python benches/instructions.py [--show KERNEL] LIBRARY...

It fails if a compiler has undone a kernel: if a tile's loop touches the stack or is too long, or if
an intrinsic has become a call. Times under emulation mean nothing, so this is the measure for ARM.
"""

import argparse
import re
import subprocess
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

# It comes with the compiler that builds the wheel for ARM.
ARM_OBJDUMP = "target/platforms/rust/bin/aarch64-conda-linux-gnu-objdump"
SETS = {"avx512": "AVX-512", "avx2": "AVX2", "neon": "NEON"}
# Each kernel by what its symbols contain. Those with a tile come first.
TILED = {
    "product": r"gemm::subtract_by_tiles",
    "triangular solve": r"substitution::substitute",
}
KERNELS = TILED | {
    "a row of the panel": r"vectors::subtract_from_row",
    "error probes and ratio test": r"RatioTest>::run",
    "advantages of a policy": r"run::<\[f64; 8\], .*vectors::weighted_sum",
    "lanes: initial solve": r"indices::load<[^,]*, 0|workspace::Workspace<[^>]*>>::prepare",
    "lanes: sweep": r"indices::sweep<[^,]*, 0",
    "lanes: uniformising": r"stages::Stages<[^>]*>>::read",
    "lanes: sparse": r"Lanes>::solve::",
    "lanes: more actions": r"decisions::Actions<[^>]*>>::prepare",
    "lanes: frontiers": r"Lanes>::trace",
    "lanes: gradients": r"gradient::algebra::InLanes",
    "finite horizon": r"Induction>::step",
    "lanes: finite horizon": r"group::Group<[^>]*>>::step",
}
# Instructions for each multiply-add in a tile's loop. x86 has no multiply-add by one lane of a
# register, and AVX2's tile is half the size.
MOST_INSTRUCTIONS = {"avx512": 1.8, "avx2": 2.0, "neon": 1.8}

MULTIPLY_ADD = re.compile(r"^vfn?m(add|sub)\d+pd|^fml[as]\s+v")
ARITHMETIC = re.compile(r"^v(add|sub|mul|div|max|min|cmp\w*|fn?m\w+)pd|^f\w+\s+v\d+\.2d")
STACK = re.compile(r"\(%rsp|-0x\w+\(%rbp\)|\[sp\b|\[x29, #-")
# A vector is written to the stack. Reading a constant back from there costs no more than any load.
SPILL = re.compile(r"^vmov\w+\s+%[xyz]mm\d+,.*\(%rsp\)$|^st(r|p|ur)\s+q\d+.*\[(sp|x29)\b")
# A vector is taken apart or put together.
SPLIT = re.compile(r"^v(extract|insert|unpck|movhp|shufpd)|^(mov|ins)\s+v\d+\.d\[|^(zip|ext)\d?\s")
BRANCH = re.compile(r"^(?:j\w+|b|b\.\w+|[ct]bn?z)\s+(?:.*, )?([0-9a-f]+) <")


class Loop(NamedTuple):
    lines: list[str]

    def count(self, kind: re.Pattern[str]) -> int:
        return sum(bool(kind.search(line)) for line in self.lines)


def functions(library: Path) -> Iterator[tuple[str, list[tuple[int, str]]]]:
    """Each function's name, and its instructions with their addresses."""
    is_arm = library.read_bytes()[18] == 183
    program = ARM_OBJDUMP if is_arm else "objdump"
    listing = subprocess.check_output([program, "-dC", "--no-show-raw-insn", library], text=True)
    for text in listing.split("\n\n"):
        if heading := re.match(r"[0-9a-f]+ <(.*)>:\n", text):
            lines = re.findall(r"^ +([0-9a-f]+):\t(.*?)\s*(?:(?:# |// ).*)?$", text, re.MULTILINE)
            yield heading[1], [(int(address, 16), line) for address, line in lines]


def inner_loops(code: list[tuple[int, str]]) -> list[Loop]:
    """The stretches that end in a branch back to their start, and hold no other such stretch."""
    places, loops, last_end = {address: k for k, (address, _) in enumerate(code)}, [], -1
    for end, (_, line) in enumerate(code):
        branch = BRANCH.match(line)
        start = places.get(int(branch[1], 16), end + 1) if branch else end + 1
        if last_end < start <= end:
            loops.append(Loop([line for _, line in code[start : end + 1]]))
            last_end = end
    return [loop for loop in loops if loop.count(ARITHMETIC)]


def read(libraries: list[Path]) -> tuple[dict[tuple[str, str], list[Loop]], list[str]]:
    """The vector loops by instruction set and kernel, and the intrinsics that were not inlined."""
    loops, called = defaultdict(list), []
    for library in libraries:
        for name, code in functions(library):
            if re.match(r"core::core_arch::.*::(_mm|_k|v[a-z]+q_)", name):
                called.append(name)
            if entry := re.match(rf"whittle_rs::runtime::simd::({'|'.join(SETS)})::run", name):
                for kernel, pattern in KERNELS.items():
                    if re.search(pattern, name):
                        loops[entry[1], kernel] += inner_loops(code)
    return loops, called


def table(*rows: tuple[object, ...]) -> None:
    print()
    for cells in (rows[0], ("---",) * len(rows[0]), *rows[1:]):
        print("| " + " | ".join(map(str, cells)) + " |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("libraries", nargs="+", type=Path)
    parser.add_argument("--show", choices=KERNELS, help="print its loops that spill or split")
    options = parser.parse_args()
    loops, called = read(options.libraries)
    sets = [key for key in SETS if any(key == found for found, _ in loops)]
    faults = [f"{name} is called, and not inlined" for name in called]
    faults += [f"no {key} loop of {x}" for key in sets for x in KERNELS if not loops[key, x]]
    if not sets or faults:
        raise SystemExit("\n".join(faults) or "no kernel was found; see .cargo/config.toml")

    rows = []
    for kernel in TILED:
        for key in sets:
            # The tile's own loop does the most multiply-adds for its length.
            loop = max(loops[key, kernel], key=lambda x: x.count(MULTIPLY_ADD) / len(x.lines))
            products, length = loop.count(MULTIPLY_ADD), len(loop.lines)
            on_stack = sum(x.count(STACK) for x in loops[key, kernel] if is_a_tile(x))
            rows.append((kernel, SETS[key], products, length, f"{length / products:.2f}", on_stack))
            if on_stack or length > MOST_INSTRUCTIONS[key] * products:
                faults.append(f"the {kernel} has been undone on {SETS[key]}")
    table(("tile", "set", "multiply-adds", "instructions", "ratio", "on the stack"), *rows)

    def summary(found: list[Loop]) -> str:
        spills, splits = (sum(loop.count(kind) for loop in found) for kind in (SPILL, SPLIT))
        return f"{len(found)}: {spills}, {splits}"

    rows = [(x, *(summary(loops[key, x]) for key in sets)) for x in KERNELS if x not in TILED]
    table(("inner loops: spills, splits", *(SETS[key] for key in sets)), *rows)
    for key in sets:
        for loop in loops[key, options.show]:
            if loop.count(SPILL) or loop.count(SPLIT) or is_a_tile(loop):
                print(f"\n{SETS[key]}:", *loop.lines, sep="\n    ")
    if faults:
        raise SystemExit("\n".join(faults))


def is_a_tile(loop: Loop) -> bool:
    """Whether it does no arithmetic but multiply-adds, as a tile of any width does."""
    return loop.count(MULTIPLY_ADD) == loop.count(ARITHMETIC)


if __name__ == "__main__":
    main()
