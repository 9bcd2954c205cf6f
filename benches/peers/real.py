"""The suites on real C libraries: whole runs, compiling, and the time spent outside compiled code."""

import statistics
from collections.abc import Callable, Iterator

from libraries import Builds, Program, build_program
from measure import Figures, Runs, run_once, time_ratio, with_mean
from phases import profile, run_with_stats
from wasm import time_wasmtime
from workspace import CAIRN, Tables

# The Debian packages that build the programs and sample them.
REAL_TOOLS = [
    "gcc",
    "clang-19",
    "lld-19",
    "llvm-19-dev",
    "libstdc++-12-dev",
    "libc6-dev-i386-cross",
    "libclang-rt-19-dev-wasm32",
    "wasi-libc",
    "linux-perf",
    "python3-venv",
    "xz-utils",
]


def groups(programs: list[Program]) -> Iterator[tuple[str, list[Builds]]]:
    """The programs that are kept aside never share a table or a mean with the others."""
    for title, is_aside in [("Real programs", False), ("Real programs kept aside", True)]:
        group = [build_program(program) for program in programs if program.is_aside == is_aside]
        if group:
            yield title, group


def run_natively(program: Builds) -> tuple[float, bytes]:
    seconds, _, stdout = run_once([program.native], None, is_quiet=False)
    return seconds, stdout


def check_output(program: Builds, runner: str, printed: bytes, expected: bytes) -> None:
    if printed != expected:
        raise SystemExit(f"{program.name} printed {printed[:200]!r} on {runner}, and {expected!r} natively")


def real(repeats: int, programs: list[Program]) -> Tables:
    for title, group in groups(programs):
        against_gcc, against_wasmtime, wasmtime_against_gcc = [], [], []
        for program in group:
            ours, gcc, wasmtime = Runs(), Runs(), Runs()
            for _ in range(repeats):
                seconds, expected = run_natively(program)
                gcc.seconds.append(seconds)

                seconds, _, printed = run_once([CAIRN, "run", program.postfix], None, is_quiet=False)
                check_output(program, "cairn", printed, expected)
                ours.seconds.append(seconds)

                seconds, printed = time_wasmtime(program.wasm)
                check_output(program, "Wasmtime", printed, expected)
                wasmtime.seconds.append(seconds)
            against_gcc.append(time_ratio(program.name, ours, gcc))
            against_wasmtime.append(time_ratio(program.name, ours, wasmtime))
            wasmtime_against_gcc.append(time_ratio(program.name, wasmtime, gcc))
        yield f"{title} against gcc -O2", with_mean(against_gcc)
        yield f"{title} against Wasmtime", with_mean(against_wasmtime)
        # These are not cairn's ratios, so they are given as figures, which the chart leaves out.
        rows = [[ratio.name, f"{ratio.value:.3g}"] for ratio in with_mean(wasmtime_against_gcc)]
        yield f"{title}: Wasmtime itself against gcc -O2", Figures(columns=["", "Ratio"], rows=rows)


def real_compiling(repeats: int, programs: list[Program]) -> Tables:
    for title, group in groups(programs):
        ratios = []
        for program in group:
            _, expected = run_natively(program)
            ours, wasmtime = Runs(), Runs()
            for _ in range(repeats):
                stats = run_with_stats(program.postfix, ["--engine", "jit"])
                check_output(program, "cairn's jit", stats.stdout, expected)
                ours.seconds.append(stats.seconds("compile"))

                seconds, _ = time_wasmtime(program.wasm, "--compile-only")
                wasmtime.seconds.append(seconds)
            ratios.append(time_ratio(program.name, ours, wasmtime))
        yield f"{title}: compiling on `jit`, against Wasmtime on one thread", with_mean(ratios)


def real_warm_up(repeats: int, programs: list[Program]) -> Tables:
    for title, group in groups(programs):
        rows = []
        for program in group:
            _, expected = run_natively(program)
            runs = [profile(program.postfix) for _ in range(repeats)]
            for run in runs:
                check_output(program, "cairn", run.stdout, expected)
            shares = [
                statistics.median(run.with_loading for run in runs),
                statistics.median(run.after_loading for run in runs),
                statistics.median(run.kernel_after_loading for run in runs),
            ]
            rows.append([program.name, *(f"{share:.1%}" for share in shares)])
        columns = ["", "With loading", "After loading", "After loading, in the kernel"]
        yield f"{title}: the share of the program's thread outside compiled code", Figures(columns, rows)


REAL_SUITES: dict[str, Callable[[int, list[Program]], Tables]] = {
    suite.__name__: suite for suite in (real, real_compiling, real_warm_up)
}
