"""Runs random C programs from csmith on every engine, through c2pf, and compares their output with gcc's.

Each seed's Postfix and expected output are kept, so a second campaign costs only cairn's time. The
packages that tests/run installs are needed.
"""

import argparse
import itertools
import re
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]

CSMITH = ["csmith", "--no-longlong", "--no-math64", "--no-bitfields", "--no-packed-struct"]
CSMITH_HEADERS = "-I/usr/include/csmith"
# The oracle is built for i386, because `long` has 32 bits in the Postfix.
GCC = [
    "gcc",
    "-m32",
    "-static",
    "-w",
    "-isystem/usr/i686-linux-gnu/include",
    "-B/usr/i686-linux-gnu/lib",
    "-B/usr/lib/gcc-cross/i686-linux-gnu/12",
]
# With this argument, a program prints its checksum after each variable, which shows the first that is wrong.
VERBOSE = "1"

# The limits are on processor time, so that a busy machine gives the same verdicts.
NATIVE_SECONDS = 1
CAIRN_SECONDS = 120

# The seeds take these in turn, so that the change of tier comes at different places.
LOW_THRESHOLDS = [1, 2, 5, 20]
# One seed in so many has its local arrays and structures in the frame.
IN_FRAME_EVERY = 5


@dataclass(frozen=True)
class Case:
    """The files of one seed."""

    folder: Path
    seed: int

    def file(self, extension: str) -> Path:
        return self.folder / f"{self.seed}.{extension}"

    @property
    def is_slow(self) -> bool:
        return self.file("slow").exists()

    @property
    def is_generated(self) -> bool:
        return self.is_slow or self.file("out").exists()


@dataclass(frozen=True)
class Engine:
    flags: list[str]
    must_run_native_code: bool


def engines(seed: int) -> list[Engine]:
    threshold = LOW_THRESHOLDS[seed % len(LOW_THRESHOLDS)]
    return [
        Engine(["--engine", "interp"], must_run_native_code=False),
        Engine(["--engine", "jit"], must_run_native_code=True),
        Engine(["--engine", "jit", "--no-guard-pages"], must_run_native_code=True),
        Engine(["--engine", "tiered"], must_run_native_code=False),
        Engine(["--engine", "tiered", "--hot-threshold", str(threshold)], must_run_native_code=True),
    ]


def run_limited(command: list[str | Path], seconds: int) -> subprocess.CompletedProcess[bytes]:
    """Runs a command, which gets SIGXCPU when it has used that much processor time."""
    limited: list[str | Path] = ["prlimit", f"--cpu={seconds}:{seconds + 1}", "--core=0", *command]
    return subprocess.run(limited, stdin=subprocess.DEVNULL, capture_output=True, check=False)


def generate(case: Case) -> None:
    source = case.file("c")
    with tempfile.TemporaryDirectory(dir=case.folder) as temporary:
        work = Path(temporary)
        # csmith takes the target's sizes from this file, and otherwise writes the host's there.
        (work / "platform.info").write_text("integer size = 4\npointer size = 4\n")
        subprocess.run([*CSMITH, "--seed", str(case.seed), "--output", source], cwd=work, check=True)
        subprocess.run([*GCC, CSMITH_HEADERS, source, "-o", work / "native"], check=True)
        native = run_limited([work / "native", VERBOSE], seconds=NATIVE_SECONDS)
        if native.returncode == -signal.SIGXCPU:
            case.file("slow").touch()
            return
        native.check_returncode()
        placement = ["--in-frame"] if case.seed % IN_FRAME_EVERY == 0 else []
        subprocess.run([ROOT / "benches/c2pf/c2pf", case.file("pf"), *placement, CSMITH_HEADERS, source], check=True)
        # The expected output appears last and whole, so an interrupted run leaves no half of a case.
        (work / "out").write_bytes(native.stdout)
        (work / "out").rename(case.file("out"))


def cases(folder: Path, first_seed: int) -> Iterator[Case]:
    for seed in itertools.count(first_seed):
        case = Case(folder, seed)
        if not case.is_generated:
            generate(case)
        yield case


def find_fault(result: subprocess.CompletedProcess[bytes], expected: bytes, engine: Engine) -> str | None:
    messages = result.stderr.decode(errors="replace")
    if result.returncode == -signal.SIGXCPU:
        return f"it did not end in {CAIRN_SECONDS} seconds"
    if result.returncode != 0:
        return f"its status is {result.returncode}: {messages[-1000:]}"
    for line, expected_line in itertools.zip_longest(result.stdout.split(b"\n"), expected.split(b"\n")):
        if line != expected_line:
            return f"it printed {line!r}, and gcc's build {expected_line!r}"
    if engine.must_run_native_code and not re.search(r"native entries: [1-9]", messages):
        return "no native code ran"
    return None


def passes(case: Case, cairn: Path) -> bool:
    """Runs a case on every engine, and prints each fault with the command that shows it."""
    expected = case.file("out").read_bytes()
    all_agree = True
    for engine in engines(case.seed):
        command: list[str | Path] = [cairn, "run", "--stats", *engine.flags, case.file("pf"), "--", VERBOSE]
        fault = find_fault(run_limited(command, seconds=CAIRN_SECONDS), expected, engine)
        if fault:
            print(f"seed {case.seed}: {' '.join(map(str, command))}\n  {fault}", flush=True)
            all_agree = False
    return all_agree


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    action = parser.add_mutually_exclusive_group(required=True)
    action.add_argument("cairn", nargs="?", type=Path, help="the binary to test")
    action.add_argument("--generate-only", action="store_true", help="make the cases, and run none")
    parser.add_argument("--programs", type=int, default=2000, help="how many, slow seeds apart (default: 2000)")
    parser.add_argument("--first-seed", type=int, default=1, help="where to start (default: 1)")
    parser.add_argument("--cases", type=Path, default=ROOT / "target/csmith", help="where the cases are kept")
    arguments = parser.parse_args()
    if arguments.programs < 1:
        parser.error("--programs must be at least 1")
    return arguments


def main() -> None:
    arguments = parse_arguments()
    arguments.cases.mkdir(parents=True, exist_ok=True)
    done = failed = slow = 0
    for case in cases(arguments.cases.resolve(), arguments.first_seed):
        if case.is_slow:
            slow += 1
            continue
        if not arguments.generate_only and not passes(case, arguments.cairn):
            failed += 1
        done += 1
        if done == arguments.programs:
            break
        if done % 100 == 0:
            print(f"{done} of {arguments.programs} programs, up to seed {case.seed}", file=sys.stderr)

    print(f"seeds passed over, because gcc's build did not end in {NATIVE_SECONDS} s: {slow}")
    print(f"{done} generated" if arguments.generate_only else f"{done - failed} passed, {failed} failed")
    sys.exit(1 if failed else 0)


if __name__ == "__main__":
    main()
