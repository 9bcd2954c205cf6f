"""Installs Wasmtime, and times it on a module."""

import functools
import sys
import tempfile
from pathlib import Path

from measure import run_once
from workspace import SCRATCH, build

WASMTIME_VERSION = "51.0.0"


@functools.cache
def python_with_wasmtime() -> Path:
    environment = SCRATCH / "wasmtime"
    python = environment / "bin/python"
    if not (environment / "bin/pip").exists():
        build(sys.executable, "-m", "venv", environment)
    build(python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", f"wasmtime=={WASMTIME_VERSION}")
    return python


def time_wasmtime(module: Path, *flags: str) -> tuple[float, bytes]:
    """Gives the seconds that run_wasm.py measured, and the module's output."""
    script = Path(__file__).with_name("run_wasm.py")
    with tempfile.NamedTemporaryFile() as seconds:
        _, _, stdout = run_once([python_with_wasmtime(), script, module, seconds.name, *flags], None, is_quiet=False)
        return float(seconds.read()), stdout
