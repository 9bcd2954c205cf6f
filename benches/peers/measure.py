"""Runs commands in turn, checks what they give, and compares their times."""

import os
import statistics
import subprocess
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path

Command = list[str | Path]


@dataclass
class Runs:
    """The runs of one command."""

    seconds: list[float] = field(default_factory=list)
    peak_bytes: int = 0
    stdout: bytes = b""

    @property
    def median(self) -> float:
        return statistics.median(self.seconds)


@dataclass(frozen=True)
class Ratio:
    """One figure: cairn's measure over a peer's."""

    name: str
    value: float
    low: float
    high: float
    detail: str


@dataclass(frozen=True)
class Figures:
    """A table of anything but cairn's ratios."""

    columns: list[str]
    rows: list[list[str]]


def run_once(command: Command, stdin: Path | None, is_quiet: bool) -> tuple[float, int, bytes]:
    """Gives the whole process's time, its peak memory and its output. It must succeed."""
    with tempfile.TemporaryFile() as output, open(stdin or os.devnull, "rb") as source:
        started = time.perf_counter()
        process = subprocess.Popen(
            command, stdin=source, stdout=output, stderr=subprocess.DEVNULL if is_quiet else None
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode != 0:
            raise subprocess.CalledProcessError(process.returncode, command)
        output.seek(0)
        return seconds, usage.ru_maxrss * 1024, output.read()


def race(
    commands: list[Command], repeats: int, stdin: Path | None = None, alike: bool = True, is_quiet: bool = False
) -> list[Runs]:
    """Commands take turns, so that a slow spell of the machine falls on all of them."""
    results = [Runs() for _ in commands]
    for repeat in range(repeats):
        for command, runs in zip(commands, results, strict=True):
            seconds, peak_bytes, stdout = run_once(command, stdin, is_quiet)
            if repeat > 0 and stdout != runs.stdout:
                raise SystemExit(f"the output of {command} changed between runs")
            runs.seconds.append(seconds)
            runs.peak_bytes, runs.stdout = max(runs.peak_bytes, peak_bytes), stdout
            if alike and stdout != results[0].stdout:
                raise SystemExit(f"{command} printed {stdout[:200]!r}, not {results[0].stdout[:200]!r}")
    return results


def own_peak(command: Command) -> int:
    """The peak memory of a command that may be small. A child of this script never reports less than the
    script's own, so GNU time starts it instead."""
    timed = subprocess.run(["time", "--format=%M", *command], stdin=subprocess.DEVNULL, capture_output=True, check=True)
    return int(timed.stderr.split()[-1]) * 1024


def finishes_within(seconds: float, command: Command, stdin: Path | None = None) -> bool:
    with open(stdin or os.devnull, "rb") as source:
        try:
            subprocess.run(command, stdin=source, stdout=subprocess.DEVNULL, timeout=seconds, check=True)
        except subprocess.TimeoutExpired:
            return False
    return True


def time_ratio(name: str, ours: Runs, theirs: Runs) -> Ratio:
    """The spread is that of the ratios of runs made side by side."""
    pairs = [a / b for a, b in zip(ours.seconds, theirs.seconds, strict=True)]
    detail = f"{ours.median * 1e3:.1f} ms against {theirs.median * 1e3:.1f} ms"
    return Ratio(name, statistics.median(pairs), min(pairs), max(pairs), detail)


def memory_ratio(name: str, ours: int, theirs: int) -> Ratio:
    return Ratio(name, ours / theirs, ours / theirs, ours / theirs, f"{ours >> 20} MiB against {theirs >> 20} MiB")


def with_mean(ratios: list[Ratio]) -> list[Ratio]:
    value, low, high = (
        statistics.geometric_mean(column) for column in zip(*((r.value, r.low, r.high) for r in ratios), strict=True)
    )
    return [*ratios, Ratio("geometric mean", value, low, high, "")]
