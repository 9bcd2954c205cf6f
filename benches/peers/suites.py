"""Each comparison: builds the peers' versions, races them with cairn, and gives titled ratios."""

import json
import subprocess
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import generate
import shapes
from cliffs import twin_programs
from links import link
from measure import Command, Ratio, finishes_within, memory_ratio, own_peak, race, time_ratio, with_mean
from streams import FILTER, FILTER_INPUT, FILTER_REPEATS, STRINGS
from workspace import CAIRN, ROOT, SCRATCH, WILD, WORKLOADS, Tables, build, write

# Interpreters get smaller arguments, of about a second each.
INTERPRETED_ARGUMENTS = {
    "ackermann": 10, "collatz": 3, "digits": 2_000_000, "fib": 36, "gcd": 1500, "hash": 15_000_000,
    "primes": 500_000, "queens": 12, "sieve": 500, "sort": 10_000, "tak": 9,
}  # fmt: skip


def gcc(source: Path) -> Path:
    program = SCRATCH / f"{source.parent.name}-{source.stem}"
    build("gcc", "-O2", "-fwrapv", source, "-o", program, "-lm")
    return program


def cairn(source: Path, args: Iterable[str] = (), engine: str = "tiered") -> Command:
    return [CAIRN, "run", "--engine", engine, source, "--", *args]


def workloads(pattern: str) -> Iterator[tuple[Path, list[str], Path | None]]:
    """Each program with its arguments and its input."""
    for source in sorted(WORKLOADS.glob(pattern)):
        args, stdin = source.with_suffix(".args"), source.with_suffix(".in")
        yield source, args.read_text().split() if args.exists() else [], stdin if stdin.exists() else None


def stacker(repeats: int) -> Tables:
    ratios = []
    for source, args, stdin in workloads("stacker/*.st"):
        ours, theirs = race([cairn(source, args), [gcc(source.with_suffix(".c")), *args]], repeats, stdin)
        ratios.append(time_ratio(source.stem, ours, theirs))
    yield "Stacker against C at gcc -O2", with_mean(ratios)


def interpreter(repeats: int) -> Tables:
    ratios = []
    for name, argument in INTERPRETED_ARGUMENTS.items():
        source, args = WORKLOADS / f"stacker/{name}.st", [str(argument)]
        gforth: Command = ["gforth-fast", "-d", "1M", "-r", "1M", source.with_suffix(".fs"), *args]
        ratios.append(time_ratio(name, *race([cairn(source, args, "interp"), gforth], repeats)))
    yield "Stacker's interpreter against gforth-fast", with_mean(ratios)


def postfix(repeats: int) -> Tables:
    against_c, against_native = [], []
    for source, args, stdin in workloads("postfix/*.asm"):
        native, native_object = SCRATCH / f"i386-{source.stem}", SCRATCH / "i386.o"
        build("nasm", "-felf32", source, "-o", native_object)
        freestanding = ["-m32", "-O2", "-static", "-nostdlib", "-ffreestanding", "-fno-pie", "-Wl,-z,noexecstack"]
        build("gcc", *freestanding, native_object, WORKLOADS / "rts32.c", "-o", native)
        ours, c, i386 = race(
            [cairn(source, args), [gcc(source.with_suffix(".c")), *args], [native, *args]], repeats, stdin
        )
        against_c.append(time_ratio(source.stem, ours, c))
        against_native.append(time_ratio(source.stem, ours, i386))
    for source, args, stdin in workloads("postfix/*.pf"):
        ours, c = race([cairn(source, args), [gcc(source.with_suffix(".c")), *args]], repeats, stdin)
        against_c.append(time_ratio(source.stem, ours, c))
    yield "Postfix against C at gcc -O2", with_mean(against_c)
    yield "Postfix against its native i386 build", with_mean(against_native)


def call_tree() -> Path:
    build(CAIRN, "asm", write("tree.m7s", generate.call_tree()), "-o", SCRATCH / "tree.m7")
    return SCRATCH / "tree.m7"


def machine7_object(relocations: int) -> Path:
    path = SCRATCH / f"{relocations}.m7"
    build(CAIRN, "gen", "--relocations", str(relocations), "-o", path)
    return path


def machine7(repeats: int) -> Tables:
    switch, tree, large = gcc(WORKLOADS / "machine7/switch.c"), call_tree(), machine7_object(4_000_000)
    without_inlining: Command = [CAIRN, "run", "--no-inline", tree, "--", "3", "4"]
    folded, plain, theirs = race([cairn(tree, ["3", "4"]), without_inlining, [switch, tree, "3", "4"]], repeats)
    ours_large, theirs_large = race([cairn(large), [switch, large]], 3 * repeats)
    yield (
        "Machine #7 against switch.c",
        [
            time_ratio("call tree", folded, theirs),
            time_ratio("call tree, --no-inline", plain, theirs),
            time_ratio("4 million relocations", ours_large, theirs_large),
            memory_ratio("its memory against the file's size", ours_large.peak_bytes, large.stat().st_size),
        ],
    )


def elf_object(relocations: int) -> Path:
    path = SCRATCH / f"{relocations}.o"
    if not path.exists():
        source = write("large.s", generate.large_object(relocations))
        build("as", "--64", source, "-o", path)
        source.unlink()
    return path


def generated_link(repeats: int) -> Tables:
    linkers: dict[str, Command] = {
        "cairn": [CAIRN, "link"], "mold": ["mold", "--no-fork"], "wild": [WILD, "--no-fork"], "lld": ["ld.lld-19"],
    }  # fmt: skip
    large = elf_object(4_000_000)
    runs = dict(
        zip(
            linkers,
            race([[*start, large, "-o", SCRATCH / name] for name, start in linkers.items()], 3 * repeats),
            strict=True,
        )
    )
    statuses = {name: subprocess.run([SCRATCH / name], check=False).returncode for name in linkers}
    if len(set(statuses.values())) != 1:
        raise SystemExit(f"the linked programs disagree: {statuses}")
    ours = runs.pop("cairn")
    ratios = [time_ratio(name, ours, theirs) for name, theirs in runs.items()]
    yield (
        "Linking one generated object with 4 million relocations",
        [*ratios, memory_ratio("memory against mold", ours.peak_bytes, runs["mold"].peak_bytes)],
    )


def kernel(_repeats: int) -> Tables:
    subprocess.run(["cargo", "bench", "--quiet", "--bench", "kernel"], cwd=ROOT, check=True, stdout=subprocess.DEVNULL)

    def estimate(name: str) -> tuple[float, float, float]:
        median = json.loads((ROOT / f"target/criterion/kernel/{name}/new/estimates.json").read_text())["median"]
        return (
            median["point_estimate"],
            median["confidence_interval"]["lower_bound"],
            median["confidence_interval"]["upper_bound"],
        )

    def against_rust(name: str) -> Ratio:
        (ours, our_low, our_high), (theirs, their_low, their_high) = estimate(name), estimate("rust")
        return Ratio(
            name,
            ours / theirs,
            our_low / their_high,
            our_high / their_low,
            f"{ours / 1e6:.2f} ms against {theirs / 1e6:.2f} ms",
        )

    yield "The relocation kernel against a Rust match", [against_rust("jit"), against_rust("interp")]


def startup(repeats: int) -> Tables:
    programs = [cairn(write(name, [text])) for name, text in generate.HELLO.items()]
    *ours, empty = race([*programs, [gcc(write("empty.c", ["int main(void) {}"]))]], 40 * repeats, alike=False)
    if [runs.stdout for runs in ours] != [b"1\n", b"hello\n", b"hello\n"]:
        raise SystemExit("a hello world printed something else")
    yield (
        "Hello world against an empty C program",
        [time_ratio(name, runs, empty) for name, runs in zip(generate.HELLO, ours, strict=True)],
    )


def tiering(repeats: int) -> Tables:
    def against_better(name: str, source: Path, args: list[str], stdin: Path | None = None) -> Ratio:
        engines = ["tiered", "jit"]
        # The interpreter is timed only where it has a chance.
        jit_seconds = race([cairn(source, args, "jit")], 1, stdin)[0].median
        if finishes_within(2 * jit_seconds + 0.05, cairn(source, args, "interp"), stdin):
            engines.append("interp")
        ours, *others = race([cairn(source, args, engine) for engine in engines], repeats, stdin)
        return time_ratio(name, ours, min(others, key=lambda runs: runs.median))

    programs = [against_better(source.name, source, args, stdin) for source, args, stdin in workloads("*/*.st")]
    for pattern in ("*/*.asm", "*/*.pf"):
        programs += [against_better(source.name, source, args, stdin) for source, args, stdin in workloads(pattern)]
    worst, mean = max(programs, key=lambda ratio: ratio.value), with_mean(programs)[-1]
    ratios = [
        Ratio("the programs above: geometric mean", mean.value, mean.low, mean.high, ""),
        Ratio(f"the worst of them, {worst.name}", worst.value, worst.low, worst.high, worst.detail),
        against_better("call tree", call_tree(), ["3", "4"]),
        against_better("4 million relocations", machine7_object(4_000_000), []),
    ]
    for shape in shapes.SHAPES:
        ratios.append(against_better(shape.file_name, write(shape.file_name, shape.lines(10 * shape.size)), []))
    for rounds in (10, 5000, 500_000):
        source = write("warm.st", generate.many_words(100, 8, rounds))
        ratios.append(against_better(f"100 words, each called {rounds:,} times", source, []))
    yield "The default engine against the better of interp and jit", ratios


def scaling(repeats: int) -> Tables:
    def text(name: str, lines: Callable[[int], Iterable[str]], engine: str) -> Callable[[int], Command]:
        return lambda size: cairn(write(f"{size}-{name}", lines(size)), engine=engine)

    cases: list[tuple[str, int, Callable[[int], Command]]] = [
        ("Machine #7 relocations", 400_000, lambda size: cairn(machine7_object(size))),
        ("ELF relocations", 400_000, lambda size: [CAIRN, "link", elf_object(size), "-o", SCRATCH / "scaled"]),
        ("routines", 10_000, text("words.st", generate.many_words, "tiered")),
        ("routines, jit", 3000, text("words.st", generate.many_words, "jit")),
        ("source lines", 10_000, text("lines.pf", generate.postfix_lines, "tiered")),
        ("one huge routine", 10_000, text("huge.st", generate.one_huge_word, "tiered")),
        ("one huge routine, jit", 5000, text("huge.st", generate.one_huge_word, "jit")),
    ]
    for shape in shapes.SHAPES:
        name = shape.file_name if shape.engine == "tiered" else f"{shape.file_name}, {shape.engine}"
        cases.append((name, shape.size, text(shape.file_name, shape.lines, shape.engine)))
    pairs = {name: [make(10 * size), make(size)] for name, size, make in cases}
    times = [time_ratio(name, *race(pair, repeats, alike=False)) for name, pair in pairs.items()]
    yield "Ten times the input: time", times
    yield "Ten times the input: memory", [memory_ratio(name, *map(own_peak, pair)) for name, pair in pairs.items()]


def cliffs(repeats: int) -> Tables:
    ratios = []
    for cliff in twin_programs():
        hard: Command = [CAIRN, "run", write(f"hard.{cliff.extension}", cliff.hard.lines), *cliff.hard.arguments]
        easy: Command = [CAIRN, "run", write(f"easy.{cliff.extension}", cliff.easy.lines), *cliff.easy.arguments]
        stdin = write("cliff.in", [cliff.stdin])
        ratios.append(time_ratio(cliff.name, *race([hard, easy], repeats, stdin)))
    yield "A hard shape against its easy twin", ratios


def streams(repeats: int) -> Tables:
    stdin = SCRATCH / "filter.in"
    stdin.write_bytes(FILTER_INPUT * FILTER_REPEATS)
    ratios = []
    for program in (FILTER, STRINGS):
        sources = [write(f"{program.name}.st", [program.stacker]), write(f"{program.name}.pf", [program.postfix])]
        native = gcc(write(f"{program.name}.c", [program.c]))
        c, *ours = race([[native], *map(cairn, sources)], repeats, stdin)
        for source, runs in zip(sources, ours, strict=True):
            ratios.append(time_ratio(source.name, runs, c))
    yield "Input and output against C's stdio", ratios


SUITES: dict[str, Callable[[int], Tables]] = {
    suite.__name__: suite
    for suite in (
        link,
        generated_link,
        stacker,
        postfix,
        streams,
        interpreter,
        machine7,
        kernel,
        startup,
        tiering,
        scaling,
        cliffs,
    )
}
# These compare cairn with itself, or a fixed cost with almost nothing, so a ratio of 1 is no goal.
UNCHARTED = {"startup", "tiering", "scaling", "cliffs"}
# These need nothing installed but gcc.
WITHOUT_PEERS = {*UNCHARTED, "stacker", "streams", "machine7", "kernel"}
