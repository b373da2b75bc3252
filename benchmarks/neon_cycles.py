"""A static estimate of the hot NEON loops on a Cortex-A57: python -m benchmarks.neon_cycles

It needs aarch64-linux-gnu-gcc and llvm-mca, and no ARM hardware. llvm-mca models the core's
pipelines. It takes every load to hit the first cache, and every branch to be foreseen.
"""

import re
import subprocess
from pathlib import Path
from typing import Dict, Iterator, List, Set, Tuple

from benchmarks.saving import RESULTS, save_result
from edge.backends import native
from edge.outputs.tables import aligned

_KERNELS = Path(native.__file__).with_name("c")
_COMPILER = "aarch64-linux-gnu-gcc"
_FLAGS = ["-std=c11", "-O3", "-fPIC", "-ffp-contract=fast", "-fno-math-errno", "-g1", "-S"]
_TURNS = 200
_ARITHMETIC = re.compile(r"f(mla|mls|add|sub|mul|max)\s+v")
# By the C function in which each stands, or for a product, by the one that it is compiled into.
HOT_LOOPS = {
    "multiply_4_by_1": "matrix product, 4 rows x 16 maps",
    "multiply_3_by_1": "matrix product, 3 rows x 16 maps",
    "multiply_2_by_2": "matrix product, 2 rows x 32 maps",
    "multiply_1_by_3": "matrix product, 1 row x 48 maps",
    "begin_tile": "Winograd in time, input",
    "end_tile": "Winograd in time, output with ReLU and shortcut",
    "end_plane": "Winograd in time, output of a 3 x 3 kernel",
    "spread": "Winograd in frequency, input",
    "gather": "Winograd in frequency, output with ReLU",
    "run_stem": "first 3 x 3 convolution",
    "resonate": "STFT",
}


def cycles_of(loop: List[str]) -> float:
    """The cycles of one turn, in the steady state."""
    command = ["llvm-mca", "-mtriple=aarch64", "-mcpu=cortex-a57", f"-iterations={_TURNS}"]
    report = subprocess.check_output(command, input="\n".join(loop), text=True)
    return int(re.findall(r"Total Cycles:\s*(\d+)", report)[0]) / _TURNS


def _function_at(source: str, line: int) -> str:
    above = "\n".join((_KERNELS / source).read_text().splitlines()[:line])
    return re.findall(r"(?m)^(?:INLINE|KERNEL) .*?(\w+)\([^(]", above)[-1]


def innermost_loops(assembly: str) -> Iterator[Tuple[List[str], List[str]]]:
    """Each loop that has no branch in it, after the names of the functions that it comes from."""
    files = dict(re.findall(r'\.file (\d+) "(?:.*/)?(\w+\.h)"', assembly))
    label, symbol, loop = "", "", []
    lines: Set[Tuple[str, ...]] = set()
    for line in map(str.strip, assembly.splitlines()):
        if re.fullmatch(r"\w[\w.]*:", line):
            symbol = line[:-1]
        elif re.fullmatch(r"\.L\d+:", line):
            label, loop, lines = line[:-1], [line], set()
        elif line.startswith(".loc"):
            lines.add(tuple(line.split()[1:3]))
        elif line[:1].isalpha():
            loop.append(line)
            if label and line.endswith(label):
                ours = [
                    (files[at], int(n))
                    for at, n in lines
                    if (_KERNELS / files.get(at, "?")).exists()
                ]
                yield [symbol, *(_function_at(*each) for each in ours)], loop
            if re.match(r"(b\.?\w\w|b|[ct]bn?z)\s", line):
                label = ""


def estimate() -> Dict[str, Dict[str, float]]:
    """Each hot loop against the peak: a loop of nothing but independent multiply-adds."""
    at_peak = cycles_of([f"fmla v{sum_}.4s, v30.4s, v31.s[0]" for sum_ in range(16)]) / 16
    command = [_COMPILER, *_FLAGS, str(_KERNELS / "neon.c"), "-o", "-"]
    loops = list(innermost_loops(subprocess.check_output(command, text=True)))
    results = {}
    for function, title in HOT_LOOPS.items():
        counted = (
            (sum(bool(_ARITHMETIC.match(line)) for line in loop), loop)
            for functions, loop in loops
            if function in functions and not any("fcvtl" in line for line in loop)  # as in fp16
        )
        operations, loop = max(counted, default=(0, []))
        if not operations:
            raise RuntimeError(f"no loop of {function} was found in the compiler's output")
        cycles = cycles_of(loop)
        results[title] = {
            "operations": operations,
            "cycles": cycles,
            "share_of_peak": operations * at_peak / cycles,
        }
    return results


def main() -> None:
    """Estimate, save and print."""
    tools = {
        tool: re.findall(r"\d+\.\d+\.\d+", subprocess.check_output([tool, "--version"], text=True))[
            0
        ]
        for tool in (_COMPILER, "llvm-mca")
    }
    loops = estimate()
    save_result(RESULTS / "neon_cycles.json", {"static_estimate_by": tools, "loops": loops})
    rows = [
        [title, str(each["operations"]), f"{each['cycles']:.1f}", f"{each['share_of_peak']:.0%}"]
        for title, each in loops.items()
    ]
    print("\n".join(aligned([["loop", "vector operations", "cycles", "share of peak"], *rows])))


if __name__ == "__main__":
    main()
