"""Runs a WASI module on Wasmtime, and writes to a file how many seconds that took.

The clock starts once Python and the Wasmtime library are loaded, so neither counts against Wasmtime.
"""

import argparse
import time
from pathlib import Path

# The package is only in the virtual environment that runs this script.
import wasmtime  # type: ignore[import-not-found]


def compile_and_run(path: str) -> None:
    engine = wasmtime.Engine()
    module = wasmtime.Module.from_file(engine, path)
    linker = wasmtime.Linker(engine)
    linker.define_wasi()
    wasi = wasmtime.WasiConfig()
    wasi.inherit_stdout()
    store = wasmtime.Store(engine)
    store.set_wasi(wasi)
    linker.instantiate(store, module).exports(store)["_start"](store)


def compile_on_one_thread(path: str) -> None:
    config = wasmtime.Config()
    config.parallel_compilation = False
    wasmtime.Module.from_file(wasmtime.Engine(config), path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("module")
    parser.add_argument("seconds_file", type=Path)
    parser.add_argument("--compile-only", action="store_true", help="compile on one thread, and do not run")
    args = parser.parse_args()
    started = time.perf_counter()
    if args.compile_only:
        compile_on_one_thread(args.module)
    else:
        compile_and_run(args.module)
    args.seconds_file.write_text(str(time.perf_counter() - started))


if __name__ == "__main__":
    main()
