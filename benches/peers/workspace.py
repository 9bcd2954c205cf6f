"""Where the benchmarks find and keep their files."""

import os
import subprocess
from collections.abc import Iterable, Iterator
from pathlib import Path

from measure import Figures, Ratio

ROOT = Path(__file__).resolve().parents[2]
WORKLOADS = ROOT / "benches/workloads"
SCRATCH = ROOT / "target/peers"
# A binary that the environment names is measured as it is. Otherwise this checkout is built.
GIVEN_CAIRN = os.environ.get("CAIRN_BINARY")
CAIRN = Path(GIVEN_CAIRN).resolve() if GIVEN_CAIRN else ROOT / "target/release/cairn"
WILD = SCRATCH / "bin/wild"

Tables = Iterator[tuple[str, list[Ratio] | Figures]]


def build(*command: str | Path) -> None:
    subprocess.run(command, check=True)


def write(name: str, lines: Iterable[str]) -> Path:
    path = SCRATCH / name
    with path.open("w") as file:
        file.writelines(line + "\n" for line in lines)
    return path
