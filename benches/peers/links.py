"""Real links, each with the arguments that its compiler gives, against other linkers."""

import itertools
import json
import os
import shutil
import subprocess
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from measure import Command, Ratio, memory_ratio, race, time_ratio
from workspace import CAIRN, ROOT, SCRATCH, WILD, WORKLOADS, Tables, build

SAVED = SCRATCH / "links"
# mold and wild would otherwise fork, and let the parent end while the child still works.
LINKERS: dict[str, Command] = {
    "cairn": [SCRATCH / "linker/ld"], "wild": [WILD, "--no-fork"], "mold": ["mold", "--no-fork"], "lld": ["ld.lld-19"],
}  # fmt: skip


@dataclass(frozen=True)
class Link:
    name: str
    args: Path
    program_args: list[str]
    is_large: bool = True


def output_of(*command: str | Path) -> str:
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def saved(name: str, *compiler: str | Path) -> Path:
    """Runs a compiler that links with cairn, and gives the response file of its last link."""
    folder = SAVED / name
    if not folder.exists():
        subprocess.run(compiler, check=True, cwd=ROOT, env={**os.environ, "CAIRN_SAVE_LINKS": str(folder)})
    return max(folder.glob("*/args"), key=lambda path: path.stat().st_mtime)


def loose_objects(archives: list[Path], driver: Path) -> Path:
    """Unpacks the members that the driver needs, and gives a response file that names them."""
    folder = SCRATCH / "loose"
    if not (folder / "list").exists():
        trace: Command = [CAIRN, "link", "--trace", "--noinhibit-exec", "-e0", driver, *archives, "-o", os.devnull]
        members = [line.removesuffix(")").split("(") for line in output_of(*trace).splitlines() if "(" in line]
        paths = []
        for archive, names in itertools.groupby(sorted(members), key=lambda member: member[0]):
            place = folder / Path(archive).stem
            place.mkdir(parents=True, exist_ok=True)
            paths += unpack(Path(archive), [name for _, name in names], place)
        (folder / "list").write_text("".join(f"{path}\n" for path in paths))
    return folder / "list"


def unpack(archive: Path, names: list[str], place: Path) -> list[Path]:
    """Members may share a name, so all those that have one of `names` are unpacked, each with its count."""
    counts = Counter(output_of("ar", "t", archive).split())
    unique = [name for name in names if counts[name] == 1]
    build("ar", "x", "--output", place, archive, *unique)
    paths = [place / name for name in unique]
    for name in sorted(set(names) - set(unique)):
        for nth in range(1, counts[name] + 1):
            build("ar", "xN", "--output", place, str(nth), archive, name)
            paths.append((place / name).rename(place / f"{nth}-{name}"))
    return paths


def real_links() -> Iterator[Link]:
    ours = f"-B{output_of(CAIRN, 'install-ld', SCRATCH / 'linker').strip()}"
    program, driver = SCRATCH / "program", SCRATCH / "llvm_driver.o"
    if not driver.exists():
        flags = output_of("llvm-config-19", "--cxxflags").split()
        build("g++", *flags, "-c", WORKLOADS / "link/llvm_driver.cpp", "-o", driver)
    archives = sorted(Path(output_of("llvm-config-19", "--libdir").strip()).glob("libLLVM*.a"))
    llvm: Command = ["g++", ours, "-static", driver, "-Wl,-(", *archives, "-Wl,-)", "-lz", "-lzstd", "-o", program]
    yield Link("LLVM, static", saved("llvm", *llvm), ["x86_64", "aarch64"])
    yield Link("LLVM, static, --gc-sections", saved("llvm-gc", *llvm, "-Wl,--gc-sections"), ["x86_64", "aarch64"])

    loose = f"@{loose_objects(archives, driver)}"
    loose_llvm: Command = ["g++", ours, "-static", driver, loose, "-lz", "-lzstd", "-o", program]
    yield Link("LLVM, static, from loose objects", saved("llvm-loose", *loose_llvm), ["x86_64", "aarch64"])

    # These are cargo's defaults, which this project's own profile changes.
    profiles = ("profile.dev", 'profile.dev.package."*"')
    settings = [f"--config={profile}.{setting}" for profile in profiles for setting in ("opt-level=0", "debug=2")]
    cargo: Command = ["cargo", "rustc", "--quiet", "--bin=cairn", "--target-dir", SCRATCH / "debug-build", *settings]
    debug_build = saved("cairn", *cargo, "--", "-Clinker-features=-lld", f"-Clink-arg={ours}")
    shutil.rmtree(SCRATCH / "debug-build", ignore_errors=True)
    yield Link("cairn's debug build", debug_build, ["run", str(ROOT / "examples/primes.st"), "--", "1000"])

    hello = ROOT / "examples/hello.c"
    for kind, flag in (("static", "-static"), ("dynamic", "-pie")):
        args = saved(f"hello-{kind}", "gcc", ours, flag, hello, "-o", program)
        yield Link(f"hello world, {kind}", args, [], is_large=False)


def compare(link: Link, repeats: int) -> list[Ratio]:
    outputs = {name: SCRATCH / f"linked-by-{name}" for name in LINKERS}
    commands = {name: [*start, f"@{link.args}", "-o", outputs[name]] for name, start in LINKERS.items()}
    commands["cp of the output"] = ["cp", outputs["cairn"], SCRATCH / "copied"]
    commands["cairn --engine interp"] = [*commands["cairn"][:-1], SCRATCH / "interpreted", "--engine=interp"]
    # The first round fills the caches, and leaves each linker an old output to replace.
    race(list(commands.values()), 1, is_quiet=True)
    timed = race(list(commands.values()), (3 if link.is_large else 40) * repeats, is_quiet=True)
    runs = dict(zip(commands, timed, strict=True))
    printed = {output_of(output, *link.program_args) for output in outputs.values()}
    if len(printed) != 1 or printed == {""}:
        raise SystemExit(f"{link.name}: the linked programs disagree")

    ours = runs.pop("cairn")
    ratios = [time_ratio(name, ours, theirs) for name, theirs in runs.items()]
    if link.is_large:
        sizes = (outputs[name].stat().st_size for name in ("cairn", "lld"))
        ratios.append(memory_ratio("memory against wild", ours.peak_bytes, runs["wild"].peak_bytes))
        ratios.append(memory_ratio("size against lld", *sizes))
    return ratios


def on_one_thread(link: Link, repeats: int) -> Ratio:
    commands: list[Command] = [
        [*LINKERS[name], f"@{link.args}", "-o", SCRATCH / f"linked-by-{name}", "--threads=1"]
        for name in ("cairn", "wild")
    ]
    ours, theirs = race(commands, 3 * repeats, is_quiet=True)
    return time_ratio("wild, both on one thread", ours, theirs)


def relocating(link: Link, repeats: int) -> Ratio:
    """What compiling the formulas gains in the one phase that uses them."""
    report = json.loads(output_of(CAIRN, "bench", "--json", f"--repeat={repeats}", f"@{link.args}"))
    times = {engine["engine"]: engine["phase_seconds"]["relocate"] for engine in report["engines"]}
    ours, theirs = times["tiered"], times["interp"]
    return Ratio(
        "relocating alone, against interp",
        ours["median"] / theirs["median"],
        ours["min"] / theirs["max"],
        ours["max"] / theirs["min"],
        f"{ours['median'] * 1e3:.1f} ms against {theirs['median'] * 1e3:.1f} ms",
    )


def link(repeats: int) -> Tables:
    for each in real_links():
        extra = [on_one_thread(each, repeats), relocating(each, repeats)] if each.is_large else []
        yield f"Linking {each.name}", compare(each, repeats) + extra
