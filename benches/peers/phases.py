"""Finds where one run of cairn spends its time, from `--stats` and by sampling with perf."""

import re
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

from measure import Command
from workspace import CAIRN

# The rate is odd so that it does not keep step with the kernel's timer.
SAMPLES_PER_SECOND = 1999


@dataclass(frozen=True)
class Stats:
    """What `cairn run --stats` printed."""

    stdout: bytes
    report: str

    def seconds(self, phase: str) -> float:
        line = re.search(rf"^{phase} +([0-9.]+) ms", self.report, re.MULTILINE)
        if not line:
            raise SystemExit(f"--stats gave no time for `{phase}`:\n{self.report[-1000:]}")
        return float(line[1]) / 1000


def run_with_stats(program: Path, flags: list[str], launcher: Command | None = None) -> Stats:
    command: Command = [*(launcher or []), CAIRN, "run", "--stats", *flags, program]
    result = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=False)
    report = result.stderr.decode(errors="replace")
    if result.returncode != 0:
        raise SystemExit(f"{command} ended with status {result.returncode}:\n{report[-1000:]}")
    return Stats(result.stdout, report)


@dataclass(frozen=True)
class Sample:
    seconds: float
    is_compiled_code: bool
    is_kernel: bool


def main_thread_samples(recording: Path) -> list[Sample]:
    """The samples of the thread that runs the program, in order. It is the one whose id is the process's."""
    script: Command = ["perf", "script", "--input", recording, "--fields", "pid,tid,time,ip,sym"]
    samples = []
    processes = set()
    for line in subprocess.run(script, check=True, capture_output=True, text=True).stdout.splitlines():
        ids, time, address, symbol = line.split(maxsplit=3)
        process, thread = ids.split("/")
        processes.add(process)
        if thread == process:
            sample = Sample(
                seconds=float(time.rstrip(":")),
                # The names of cairn's own Rust functions start with `cairn::`.
                is_compiled_code=symbol.startswith("cairn:") and not symbol.startswith("cairn::"),
                is_kernel=int(address, 16) >= 1 << 63,
            )
            samples.append(sample)
    for process in processes:
        Path(f"/tmp/perf-{process}.map").unlink(missing_ok=True)
    return samples


@dataclass(frozen=True)
class Profile:
    """The shares of the program's own thread that were spent outside compiled code."""

    stdout: bytes
    with_loading: float
    after_loading: float
    # This is a part of `after_loading`. Page faults are in it, even those of compiled code.
    kernel_after_loading: float


def share_outside_compiled_code(samples: list[Sample]) -> float:
    return sum(not sample.is_compiled_code for sample in samples) / len(samples)


def profile(program: Path) -> Profile:
    """Samples one run on the default engine."""
    with tempfile.TemporaryDirectory() as folder:
        recording = Path(folder) / "perf.data"
        perf: Command = ["perf", "record", "--quiet", "--no-buildid", "--event=cpu-clock"]
        perf += [f"--freq={SAMPLES_PER_SECOND}", f"--output={recording}", "--"]
        stats = run_with_stats(program, ["--perf-map"], launcher=perf)
        samples = main_thread_samples(recording)
    if not any(sample.is_compiled_code for sample in samples):
        raise SystemExit(f"perf saw no compiled code on the main thread of {program}")
    loaded_at = samples[0].seconds + stats.seconds("load") + stats.seconds("link")
    later = [sample for sample in samples if sample.seconds >= loaded_at]
    return Profile(
        stdout=stats.stdout,
        with_loading=share_outside_compiled_code(samples),
        after_loading=share_outside_compiled_code(later),
        kernel_after_loading=sum(sample.is_kernel for sample in later) / len(later),
    )
