"""Links seeded random programs and libraries with cairn, GNU ld and lld. Where those two agree, cairn must."""

import argparse
import os
import subprocess
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import meaning
from generate import Generator, Module
from meaning import Facts

PEERS = {"gnu": "ld.bfd", "lld": "ld.lld-19"}


@dataclass
class Outcome:
    counts: Counter[str] = field(default_factory=Counter)
    differences: list[str] = field(default_factory=list)

    def compare(self, subject: str, facts: dict[str, Facts]) -> bool:
        """Records where cairn departs from two peers that agree, and tells whether they agree on everything."""
        ours, gnu, lld = facts["cairn"], facts["gnu"], facts["lld"]
        for key in sorted(ours.keys() | gnu.keys()):
            # The properties of a symbol can be compared only if both peers list it in the same way.
            listing = f"{key.partition(':')[0]}: it is"
            if gnu.get(listing) == lld.get(listing) and gnu.get(key) == lld.get(key) != ours.get(key):
                self.differences.append(f"{subject}: {key} {ours.get(key)!r}, and not {gnu.get(key)!r}")
        return gnu == lld


def write_inputs(module: Module, folder: Path) -> None:
    for name, source in module.objects.items():
        (folder / f"{name}.s").write_text(source)
        subprocess.run(["as", f"{name}.s", "-o", f"{name}.o"], cwd=folder, check=True)
    for name in module.archived:
        subprocess.run(["ar", "rcs", f"{name}.a", f"{name}.o"], cwd=folder, check=True)
    (folder / f"{module.name}.map").write_text(module.script)
    (folder / f"{module.name}.args").write_text("\n".join(module.args))


def link(linker: str, module: Module, output: Path) -> Facts:
    """Every linker reads the libraries that GNU ld has made, so that a difference shows where it arises."""
    done = subprocess.run([linker, *module.args, "-o", output], cwd=output.parents[1], capture_output=True, check=False)
    output.with_suffix(".log").write_bytes(done.stderr)
    if done.returncode not in (0, 1, 65):
        return {"the link": f"crashes with status {done.returncode}"}
    if b"invalid needed version" in done.stderr:
        # GNU ld 2.40 makes such a library when a common symbol meets a versioned definition.
        return {"the link": "reads a corrupt library"}
    if done.returncode != 0:
        return {"the link": "fails"}
    facts = {"the link": "succeeds"} | meaning.of(output)
    if "noseparate-code" in module.args:
        # The flag lets constants be executable, and does not make them so.
        facts.pop(".rodata lies in", None)
    return facts


def run(program: Path) -> Facts:
    environment = {"LD_LIBRARY_PATH": str(program.parent)}
    done = subprocess.run([program], env=environment, capture_output=True, timeout=60, check=False)
    words = [int.from_bytes(done.stdout[at : at + 8], "little") for at in range(0, len(done.stdout), 8)]
    return {"it gives the status and prints": f"{done.returncode} {words}"}


def check(cairn: Path, folder: Path, seed: int) -> Outcome:
    linkers = {"cairn": str(folder / "ld"), **PEERS}
    (folder / "ld").symlink_to(cairn)
    (folder / "list").write_text("{ s0; s4; };")
    for name in linkers:
        (folder / name).mkdir()
    outcome = Outcome()
    for module in Generator(seed).modules():
        write_inputs(module, folder)
        facts = {name: link(linker, module, folder / name / module.name) for name, linker in linkers.items()}
        outcome.counts["links"] += 1
        if any(found["the link"] != "succeeds" for found in facts.values()):
            statuses = {name: {"the link": found["the link"]} for name, found in facts.items()}
            outcome.counts["refused by both peers" if outcome.compare(module.name, statuses) else "peers differ"] += 1
            return outcome
        outcome.compare(module.name, facts)
        (folder / module.name).symlink_to(folder / "gnu" / module.name)
    printed = {name: run(folder / name / "program") for name in linkers}
    outcome.counts["programs run" if outcome.compare("program", printed) else "peers differ"] += 1
    return outcome


def check_seed(cairn: Path, kept: Path | None, seed: int) -> Outcome:
    if kept:
        (kept / str(seed)).mkdir(parents=True)
        return check(cairn, kept.resolve() / str(seed), seed)
    with tempfile.TemporaryDirectory() as folder:
        return check(cairn, Path(folder), seed)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python3 tests/links", description=__doc__)
    parser.add_argument("cairn", type=Path, help="the binary to test")
    parser.add_argument("--seeds", type=int, default=4000, help="each has up to three links (default: 4000)")
    parser.add_argument("--first-seed", type=int, default=1, help="where to start (default: 1)")
    parser.add_argument("--keep", type=Path, help="a folder in which to keep each seed's files")
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.seeds)
    counts: Counter[str] = Counter()
    with ProcessPoolExecutor(os.cpu_count()) as pool:
        outcomes = pool.map(partial(check_seed, args.cairn.resolve(), args.keep), seeds)
        for seed, outcome in zip(seeds, outcomes, strict=True):
            counts += outcome.counts
            counts["differences"] += len(outcome.differences)
            for difference in outcome.differences:
                print(f"seed {seed}: {difference}", flush=True)
    differences = counts.pop("differences", 0)
    print(*(f"{name}: {count}," for name, count in sorted(counts.items())), f"differences: {differences}")
    return 1 if differences else 0


if __name__ == "__main__":
    sys.exit(main())
