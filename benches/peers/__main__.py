"""Measures cairn beside its peers, checks every output, and prints the ratios as Markdown."""

import argparse
import os
import platform
import shutil
import subprocess
from pathlib import Path

import chart
from measure import Ratio
from suites import SUITES, UNCHARTED
from workspace import ROOT, SCRATCH, WILD, build

# The Debian packages that bring each peer.
PEERS = {
    "gcc": "gcc gcc-multilib",
    "gforth-fast": "gforth",
    "nasm": "nasm",
    "mold": "mold",
    "ld.lld-19": "lld-19",
    "llvm-config-19": "g++ llvm-19-dev libzstd-dev zlib1g-dev",
}


def install_peers(needs_wild: bool) -> None:
    if not all(map(shutil.which, [*PEERS, "time"])) or not Path("/usr/lib32/libc.a").exists():
        as_root = [] if os.geteuid() == 0 else ["sudo"]
        build(*as_root, "apt-get", "update", "-qq")
        build(*as_root, "apt-get", "install", "-y", "-qq", "time", *" ".join(PEERS.values()).split())
    if needs_wild and not WILD.exists():
        build("cargo", "install", "--locked", "--root", SCRATCH, "--version", "^0.10", "wild-linker")


def describe_host() -> str:
    cpu_lines = Path("/proc/cpuinfo").read_text().splitlines()
    cpu = next((line.partition(": ")[2] for line in cpu_lines if line.startswith("model name")), platform.machine())
    lines = [f"{cpu}, {os.cpu_count()} cores, Linux {platform.release().partition('-')[0]}"]
    for tool in ["rustc", *PEERS, *([str(WILD)] if WILD.exists() else [])]:
        shown = subprocess.run([tool, "--version"], check=True, capture_output=True, text=True)
        version = (shown.stdout or shown.stderr).splitlines()[0]
        lines.append(f"{tool} {version}" if version[0].isdigit() else version)
    return "\n".join(f"- {line}" for line in lines)


def table(title: str, ratios: list[Ratio]) -> str:
    rows = [
        f"| {r.name} | {r.value:.3g} | {f'{r.low:.3g} to {r.high:.3g}' if r.low != r.high else ''} | {r.detail} |"
        for r in ratios
    ]
    return "\n".join([f"\n### {title}\n", "| | Ratio | Range | Medians |", "| --- | --- | --- | --- |", *rows])


def main() -> None:
    parser = argparse.ArgumentParser(prog="python3 benches/peers", description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"any of {', '.join(SUITES)} (default: all)")
    parser.add_argument("--repeat", type=int, default=5, help="runs of each command (default: 5)")
    parser.add_argument("--svg", type=Path, default=SCRATCH / "chart.svg", help="where to draw the chart")
    args = parser.parse_args()
    names: list[str] = args.suites or list(SUITES)
    if unknown := set(names) - set(SUITES):
        parser.error(f"no such suite: {', '.join(sorted(unknown))}")

    SCRATCH.mkdir(parents=True, exist_ok=True)
    install_peers(any("link" in name for name in names))
    build(
        "cargo",
        "build",
        "--quiet",
        "--release",
        "--manifest-path",
        ROOT / "Cargo.toml",
        "--target-dir",
        ROOT / "target",
    )
    print(describe_host())
    charted = []
    for name in names:
        for title, ratios in SUITES[name](args.repeat):
            print(table(title, ratios), flush=True)
            if name not in UNCHARTED:
                charted.append((title, ratios))
    args.svg.write_text(chart.draw(charted))


main()
