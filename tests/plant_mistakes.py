#!/usr/bin/env python3
"""Measures `cairn check`: plants one mistake at a time in Postfix programs, and counts those found.

    tests/plant_mistakes.py [--misses] CAIRN PROGRAM.pf...

The programs must be in the debug form, with one instruction on each line. `NAME.args` and `NAME.in`
are a program's arguments and input. A mistake counts if it changes the output or the exit status.
It is found if `check` has a finding within 20 lines that the unchanged program does not have.
"""

import argparse
import json
import subprocess
import tempfile
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

NEAR = 20
SECONDS = 2

LEFT_OUT = "I2D D2I LDFVAL32 LDFVAL64 STFVAL32 STFVAL64 DUP32 DUP64 TRASH ENTER LEAVE RET"
PAIRS = "LDFVAL32:LDFVAL64 STFVAL32:STFVAL64 LDINT:LDDOUBLE STINT:STDOUBLE DUP32:DUP64"
OPERATORS = "ADD:DADD SUB:DSUB MUL:DMUL DIV:DDIV NEG:DNEG"


def both_ways(pairs: str) -> dict[str, str]:
    halves = [pair.split(":") for pair in pairs.split()]
    return {word: double for word, double in halves} | {double: word for word, double in halves}


OTHER_SIZE = both_ways(PAIRS)
OTHER_OPERATOR = both_ways(OPERATORS)


@dataclass(frozen=True)
class Mistake:
    kind: str
    line: int
    text: str


def mistakes(lines: list[bytes]) -> Iterator[Mistake]:
    for number, line in enumerate(lines, 1):
        name, _, operand = line.decode("latin-1").partition(" ")
        if name in LEFT_OUT.split():
            # The line stays, so that the others keep their numbers.
            yield Mistake(f"no {name.removesuffix('32').removesuffix('64')}", number, "")
        if name in OTHER_SIZE:
            yield Mistake("the other size", number, OTHER_SIZE[name])
        if name in OTHER_OPERATOR:
            yield Mistake("the other operator", number, OTHER_OPERATOR[name])
        if name == "TRASH":
            yield Mistake("TRASH too large", number, f"TRASH {int(operand) + 4}")
        if name in ("TRASH", "ENTER") and int(operand) >= 4:
            yield Mistake(f"{name} too small", number, f"{name} {int(operand) - 4}")


def beside(program: Path, suffix: str) -> bytes:
    path = program.with_suffix(suffix)
    return path.read_bytes() if path.exists() else b""


def observe(cairn: str, program: Path, text: bytes) -> tuple[object, set[tuple[str, int]]]:
    """Gives the result of running `text` in place of `program`, and its findings."""
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "a.pf").write_bytes(text)
        call = partial(subprocess.run, cwd=folder, capture_output=True, check=False)
        arguments = beside(program, ".args").decode().split()
        try:
            run = call(
                [cairn, "run", "a.pf", "--", *arguments],
                input=beside(program, ".in"),
                timeout=SECONDS,
            )
            result: object = (run.returncode, run.stdout)
        except subprocess.TimeoutExpired:
            result = None
        report = json.loads(call([cairn, "check", "--json", "a.pf"]).stdout)
    return result, {(finding["kind"], finding["line"]) for finding in report["findings"]}


def trials(cairn: str, program: Path) -> Iterator[tuple[Mistake, bool]]:
    """Gives each mistake that changes the result, and whether it is found."""
    lines = program.read_bytes().split(b"\n")
    expected, known = observe(cairn, program, b"\n".join(lines))
    if expected is None:
        raise SystemExit(f"{program} runs for more than {SECONDS} s")

    def plant(mistake: Mistake) -> tuple[object, set[tuple[str, int]]]:
        changed = [*lines[: mistake.line - 1], mistake.text.encode(), *lines[mistake.line :]]
        return observe(cairn, program, b"\n".join(changed))

    planted = list(mistakes(lines))
    with ThreadPoolExecutor(2) as pool:
        for mistake, (result, findings) in zip(planted, pool.map(plant, planted), strict=True):
            if result != expected:
                yield mistake, any(abs(line - mistake.line) <= NEAR for _, line in findings - known)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--misses", action="store_true", help="list the mistakes that are not found")
    parser.add_argument("cairn", type=Path)
    parser.add_argument("programs", type=Path, nargs="+")
    args = parser.parse_args()

    counted: Counter[str] = Counter()
    found: Counter[str] = Counter()
    for program in args.programs:
        for mistake, is_found in trials(str(args.cairn.resolve()), program):
            counted.update([mistake.kind, "total"])
            if is_found:
                found.update([mistake.kind, "total"])
            elif args.misses:
                print(f"{program}:{mistake.line}: {mistake.kind}")
    for kind, count in sorted(counted.items(), key=lambda item: item[1]):
        print(f"{kind:20} {found[kind]:5} of {count:5} {found[kind] / count:7.1%}")


if __name__ == "__main__":
    main()
