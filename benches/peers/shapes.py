"""Programs whose shape makes some cost grow faster than their size, unless it is bounded.

Each function gives the lines of a program of size n.
"""

import random
from collections.abc import Callable, Iterator

Lines = Iterator[str]

POSTFIX_HEAD = "EXTERN printi EXTERN println TEXT"
PRINT = "CALL printi TRASH 4 CALL println"


def postfix_main(body: str) -> str:
    return f"TEXT GLOBAL _main, FUNC LABEL _main ENTER 8 {body} {PRINT} INT 0 STFVAL32 LEAVE RET"


def jump_tables(n: int) -> Lines:
    """Functions that each have a jump table, and are each called once."""
    yield POSTFIX_HEAD
    for i in range(n):
        yield f"RODATA ALIGN LABEL t{i} " + " ".join(f"SADDR c{i}_{k}" for k in range(4))
        yield f"TEXT LABEL f{i} START LOCV 8 INT 3 AND INT 4 MUL ADDR t{i} ADD LDINT LEAP"
        yield from (f"LABEL c{i}_{k} LOCV 8 INT {k + 1} ADD STFVAL32 LEAVE RET" for k in range(4))
    calls = "\n".join(f"LDFVAL32 CALL f{i} TRASH 4" for i in range(n))
    yield postfix_main(f"INT 0 STFVAL32\n{calls} LDFVAL32")


def shared_tail(n: int) -> Lines:
    """Functions that all jump into one long tail, which they soon leave."""
    yield POSTFIX_HEAD
    yield from (f"LABEL f{i} START JMP tail" for i in range(n))
    yield "LABEL tail ADDRV g INT 1 ADD DUP32 ADDRA g JNZ done"
    yield from (f"ADDRV g INT {i} ADD ADDRA g" for i in range(n))
    yield "LABEL done LEAVE RET DATA LABEL g SINT 0"
    yield postfix_main("\n".join(f"CALL f{i}" for i in range(n)) + " ADDRV g")


def automaton(n: int) -> Lines:
    """States that jump to each other, as a lexer generator writes them. Every one heads a loop."""
    chance = random.Random(1)
    step = "LOCV -4 INT 1 SUB DUP32 LOCA -4 JZ out LOCV -8 INT 1103515245 MUL INT 12345 ADD DUP32 LOCA -8"
    states = "\n".join(f"LABEL s{i} {step} INT 65536 AND JZ s{chance.randrange(n)}" for i in range(n))
    yield POSTFIX_HEAD
    yield postfix_main(f"INT {6000 * n} LOCA -4 INT 1 LOCA -8\n{states} JMP s0 LABEL out LOCV -8")


def deep_nest(n: int) -> Lines:
    """Loops inside each other, which all turn hot at once."""
    yield ": MAIN 0 20000 WHILE SWAP"
    yield from ["++ 1 WHILE DROP"] * n
    yield from ["3 * 0 END DROP"] * n
    yield "SWAP -- END DROP >d CR ;"


def mutual_recursion(n: int) -> Lines:
    """Words whose stack effects settle one at a time, and one that calls them all."""
    yield from (f"FORWARD s{i} ;" for i in range(n))
    yield ": s0 DUP IF -- s1 ENDIF ;"
    yield from (f": s{i} DUP 0 < IF s{min(i + 1, n - 1)} ELSE s{i - 1} ENDIF ;" for i in range(1, n))
    yield ": all " + " ".join(f"0 s{i} DROP" for i in range(n)) + " ;"
    yield ": MAIN 0 s0 >d CR ;"


def long_callees(n: int) -> Lines:
    """Calls of a long word come before a hot loop of tiny ones."""
    yield ": long DUP 0 < IF " + ">d " * 1000 + "ENDIF ; : a 3 * ; : b ++ ; : c 5 XOR ;"
    yield ": MAIN 0 2 WHILE SWAP 1 " + "long " * n
    yield "DROP 100000000 WHILE SWAP a b c SWAP -- END DROP SWAP -- END DROP >d CR ;"


def short_path(n: int) -> Lines:
    """A huge word that is called very often, and nearly always returns at once."""
    yield ": huge DUP 0 < IF 7 * 3 + RETURN ENDIF"
    yield from (f"DUP {i} XOR 3 AND IF {i} + ENDIF" for i in range(n))
    yield "; : MAIN 0 3000000 WHILE SWAP OVER huge XOR SWAP -- END DROP >d CR ;"


def late_loops(n: int) -> Lines:
    """Loops that each end just after they have turned hot."""
    yield ": MAIN 0"
    yield from ["4100 WHILE SWAP OVER + SWAP -- END DROP"] * n
    yield ">d CR ;"


def late_routine(n: int) -> Lines:
    """A large word that turns hot just before the program ends."""
    yield ": large DUP 0 < IF RETURN ENDIF"
    yield from (f"DUP {i} XOR 3 AND IF {i} + ENDIF" for i in range(n))
    yield "; : MAIN 0 4100 WHILE SWAP OVER large + SWAP -- END DROP >d CR ;"


# By file name: the program, and the smaller of the two sizes at which it is measured.
SHAPES: dict[str, tuple[Callable[[int], Lines], int]] = {
    "jump-tables.pf": (jump_tables, 1000),
    "shared-tail.pf": (shared_tail, 2500),
    "automaton.pf": (automaton, 300),
    "deep-nest.st": (deep_nest, 200),
    "mutual-recursion.st": (mutual_recursion, 3000),
    "long-callees.st": (long_callees, 25),
    "short-path.st": (short_path, 2000),
    "late-loops.st": (late_loops, 1000),
    "late-routine.st": (late_routine, 50),
}
