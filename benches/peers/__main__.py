"""Measures cairn beside its peers, checks every output, and prints the ratios as Markdown."""

import argparse
import os
import platform
import shutil
import subprocess
from pathlib import Path

import chart
from libraries import PROGRAMS, Program
from measure import Figures, Ratio
from packages import install
from real import REAL_SUITES, REAL_TOOLS
from suites import SUITES, UNCHARTED, WITHOUT_PEERS
from wasm import WASMTIME_VERSION
from workspace import GIVEN_CAIRN, ROOT, SCRATCH, WILD, build

# The Debian packages that bring each peer.
PEERS = {
    "gcc": "gcc gcc-multilib",
    "gforth-fast": "gforth",
    "nasm": "nasm",
    "mold": "mold",
    "ld.lld-19": "lld-19",
    "llvm-config-19": "g++ llvm-19-dev libzstd-dev zlib1g-dev",
}


def install_peers(suites: list[str]) -> None:
    packages = ["gcc", "time"]
    if any(suite in REAL_SUITES for suite in suites):
        packages += REAL_TOOLS
    if any(suite in SUITES and suite not in WITHOUT_PEERS for suite in suites):
        packages += " ".join(PEERS.values()).split()
    install(packages)
    if any("link" in suite for suite in suites) and not WILD.exists():
        build("cargo", "install", "--locked", "--root", SCRATCH, "--version", "^0.10", "wild-linker")


def describe_host() -> str:
    cpu_lines = Path("/proc/cpuinfo").read_text().splitlines()
    cpu = next((line.partition(": ")[2] for line in cpu_lines if line.startswith("model name")), platform.machine())
    lines = [f"{cpu}, {os.cpu_count()} cores, Linux {platform.release().partition('-')[0]}"]
    for tool in filter(shutil.which, ["rustc", *PEERS, "clang-19", str(WILD)]):
        shown = subprocess.run([tool, "--version"], check=True, capture_output=True, text=True)
        version = (shown.stdout or shown.stderr).splitlines()[0]
        lines.append(f"{tool} {version}" if version[0].isdigit() else version)
    lines.append(f"Wasmtime {WASMTIME_VERSION}")
    return "\n".join(f"- {line}" for line in lines)


def as_figures(ratios: list[Ratio]) -> Figures:
    rows = []
    for ratio in ratios:
        spread = f"{ratio.low:.3g} to {ratio.high:.3g}" if ratio.low != ratio.high else ""
        rows.append([ratio.name, f"{ratio.value:.3g}", spread, ratio.detail])
    return Figures(columns=["", "Ratio", "Range", "Medians"], rows=rows)


def table(title: str, figures: Figures) -> str:
    rows = [figures.columns, ["---"] * len(figures.columns), *figures.rows]
    return "\n".join([f"\n### {title}\n", *(f"| {' | '.join(row)} |" for row in rows)])


def named_programs(names: str) -> list[Program]:
    choices = {program.name: [program] for program in PROGRAMS}
    choices["tuning"] = [program for program in PROGRAMS if not program.is_aside]
    choices["aside"] = [program for program in PROGRAMS if program.is_aside]
    choices["all"] = PROGRAMS
    programs = []
    for name in names.split(","):
        if name not in choices:
            raise argparse.ArgumentTypeError(f"`{name}` is none of {', '.join(choices)}")
        programs += choices[name]
    return programs


def main() -> None:
    all_suites = [*SUITES, *REAL_SUITES]
    parser = argparse.ArgumentParser(
        prog="python3 benches/peers",
        description=__doc__,
        epilog="Set CAIRN_BINARY to measure that binary, in place of a release build of this checkout.",
    )
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"any of {', '.join(all_suites)} (default: all)")
    parser.add_argument("--repeat", type=int, default=5, help="runs of each command (default: 5)")
    parser.add_argument("--svg", type=Path, default=SCRATCH / "chart.svg", help="where to draw the chart")
    parser.add_argument(
        "--programs",
        type=named_programs,
        default="tuning",
        metavar="NAME,...",
        help="the real programs to measure: their names, or tuning, aside or all (default: tuning)",
    )
    args = parser.parse_args()
    names: list[str] = args.suites or all_suites
    if unknown := set(names) - set(all_suites):
        parser.error(f"no such suite: {', '.join(sorted(unknown))}")

    SCRATCH.mkdir(parents=True, exist_ok=True)
    install_peers(names)
    if not GIVEN_CAIRN:
        manifest = ROOT / "Cargo.toml"
        build("cargo", "build", "--quiet", "--release", "--manifest-path", manifest, "--target-dir", ROOT / "target")
    print(describe_host())
    charted = []
    for name in names:
        tables = REAL_SUITES[name](args.repeat, args.programs) if name in REAL_SUITES else SUITES[name](args.repeat)
        for title, results in tables:
            if isinstance(results, Figures):
                print(table(title, results), flush=True)
                continue
            print(table(title, as_figures(results)), flush=True)
            if name not in UNCHARTED:
                charted.append((title, results))
    args.svg.write_text(chart.draw(charted))


main()
