"""Pairs of programs that do the same work and print the same, where a small difference could make one far slower."""

from dataclasses import dataclass, field

from shapes import Lines, case_tree, else_if_chains, scramble


def byte_shifts() -> Lines:
    """A loop that moves bytes four places up, from the last to the first."""
    yield ": shift WHILE TUCK GET 2 PICK 4 + SWAP PUT SWAP -- END DROP ;"
    yield ": MAIN 4000 MALLOC 1 7 PUT 100000 WHILE SWAP OVER 1 AND 3600 + shift SWAP -- END DROP 5 GET >d CR ;"


def overlapping_copies(run_length: int) -> Lines:
    """Copies 96 million bytes from 20 places back, as LZ77 does. The length is an argument of the program."""
    yield ": copy SWAP 0 DUP 3 PICK > WHILE DROP"
    yield "TUCK GET 2 PICK 20 + SWAP PUT SWAP ++ DUP 3 PICK > END DROP DROP NIP ;"
    yield f": MAIN DROP DROP 256 MALLOC 0 7 PUT {96_000_000 // run_length}"
    yield "WHILE SWAP 2 PICK copy SWAP -- END DROP 20 GET >d CR ;"


def changing_hot_case(early_calls: int) -> Lines:
    """A huge word whose two halves compute the same. The early calls use one half, and the rest the other."""
    calls, half = 10_000_000, 256
    yield ": step"
    yield from case_tree(0, 2 * half, lambda k: f"{scramble(k % half)} RETURN")
    yield "DROP ;"
    yield f": MAIN 1 {calls} WHILE SWAP OVER 3 AND 2 PICK {calls - early_calls} >= IF {half} + ENDIF"
    yield "step SWAP -- END DROP >d CR ;"


@dataclass(frozen=True)
class Variant:
    lines: list[str]
    # These follow the file's name on the command line.
    arguments: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Cliff:
    name: str
    extension: str
    hard: Variant
    easy: Variant
    stdin: str = ""


def twin_programs() -> list[Cliff]:
    filter_bytes = 1_000_000
    return [
        Cliff(
            "moving bytes with 64-bit cells, against 32-bit ones",
            extension="st",
            hard=Variant([*byte_shifts()], ["--cell", "64"]),
            easy=Variant([*byte_shifts()]),
        ),
        Cliff(
            "overlapping copies of 96 bytes, against 32",
            extension="st",
            hard=Variant([*overlapping_copies(run_length=96)], ["--", "96"]),
            easy=Variant([*overlapping_copies(run_length=32)], ["--", "32"]),
        ),
        Cliff(
            "a hot case that changes, against a steady one",
            extension="st",
            hard=Variant([*changing_hot_case(early_calls=300_000)]),
            easy=Variant([*changing_hot_case(early_calls=0)]),
        ),
        Cliff(
            "reading and printing in turns, against one after the other",
            extension="st",
            hard=Variant([": MAIN <c ++ WHILE -- >c DROP <c ++ END ;"]),
            easy=Variant([f": MAIN <c ++ WHILE DROP <c ++ END {filter_bytes} WHILE 97 >c DROP -- END ;"]),
            stdin="a" * filter_bytes,
        ),
        Cliff(
            "compiling else-if chains before a `D2I`, against a `DCMP`",
            extension="pf",
            hard=Variant([*else_if_chains(48, use="D2I")], ["--engine", "jit"]),
            easy=Variant([*else_if_chains(48, use="DOUBLE 0.0 DCMP INT 7 MUL")], ["--engine", "jit"]),
            stdin="1",
        ),
    ]
