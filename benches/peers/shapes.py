"""Programs whose shape makes some cost grow faster than their size, unless it is bounded.

Each function gives the lines of a program of size n.
"""

import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass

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


def case_tree(low: int, high: int, case: Callable[[int], str]) -> Lines:
    """A binary search in Stacker, which runs the case that the top of the stack names."""
    if high - low == 1:
        yield f"DROP {case(low)}"
        return
    middle = (low + high) // 2
    yield f"DUP {middle} > IF"
    yield from case_tree(low, middle, case)
    yield "ELSE"
    yield from case_tree(middle, high, case)
    yield "ENDIF"


def scramble(k: int) -> str:
    """A little arithmetic in Stacker, which differs for each k."""
    return f"{2 * k + 3} * DUP {k % 13 + 1} >> XOR {k} + DUP 3 << XOR"


def dispatch_loop(n: int) -> Lines:
    """A loop that picks one of many short cases, as a bytecode interpreter does. All of them are hot."""
    yield f": MAIN 1 {20_000 * n} WHILE SWAP {n} 2 PICK 7 * MOD"
    yield from case_tree(0, n, scramble)
    yield "SWAP -- END DROP >d CR ;"


def call_table(n: int) -> Lines:
    """One call that reaches each of many functions in turn, through a table."""
    yield POSTFIX_HEAD
    yield from (f"LABEL f{i} START LOCV 8 INT {i} ADD STFVAL32 LEAVE RET" for i in range(n))
    yield "DATA LABEL table " + " ".join(f"SADDR f{i}" for i in range(n))
    call = f"LOCV -8 LOCV -4 INT {n} UMOD INT 4 MUL ADDR table ADD LDINT BRANCH TRASH 4 LDFVAL32 LOCA -8"
    count_down = "LOCV -4 INT 1 SUB DUP32 LOCA -4 JNZ top"
    yield postfix_main(f"INT 0 LOCA -8 INT {6000 * n} LOCA -4 LABEL top {call} {count_down} LOCV -8")


def many_locals(n: int) -> Lines:
    """If-statements with `&&` and `||`, across all of which 150 locals stay alive."""
    offsets = [-4 - 4 * index for index in range(150)]
    yield f"EXTERN readi {POSTFIX_HEAD} LABEL f ENTER {4 * len(offsets)}"
    yield from (f"LOCV 8 INT {offset} ADD LOCA {offset}" for offset in offsets)
    for k in range(n):
        # In C: if (x > k && y < 3 * k || y == k && x != 7) { target += source; print(x); }
        target, source = offsets[k % len(offsets)], offsets[(7 * k + 1) % len(offsets)]
        yield f"LOCV 8 INT {k} GT DUP32 JZ left{k} TRASH 4 LOCV 12 INT {3 * k} LT LABEL left{k}"
        yield f"DUP32 JNZ right{k} TRASH 4"
        yield f"LOCV 12 INT {k} EQ DUP32 JZ inner{k} TRASH 4 LOCV 8 INT 7 NE LABEL inner{k} LABEL right{k} JZ end{k}"
        yield f"LOCV {target} LOCV {source} ADD LOCA {target} LOCV 8 CALL printi TRASH 4 LABEL end{k}"
    yield "INT 0 " + " ".join(f"LOCV {offset} ADD" for offset in offsets) + " STFVAL32 LEAVE RET"
    yield postfix_main("CALL readi LDFVAL32 CALL readi LDFVAL32 CALL f TRASH 8 LDFVAL32")


def else_if_chains(n: int, use: str = "D2I") -> Lines:
    """Four else-if chains on a number that is read. The first arm of each sets a double, which `use` then takes."""
    yield f"EXTERN readi {POSTFIX_HEAD} LABEL f ENTER 16"
    yield "CALL readi LDFVAL32 LOCA -4 INT 0 LOCA -8 DOUBLE 0.5 LOCAL -16 STDOUBLE"
    for chain in range(4):
        for arm in range(n):
            body = f"LOCV -8 INT {arm} ADD LOCA -8" if arm else "LOCV -4 INT 6 ADD I2D LOCAL -16 STDOUBLE"
            otherwise = f"else{chain}_{arm}"
            yield f"LOCV -4 INT {1 + n * chain + arm} JNE {otherwise} {body} JMP end{chain} LABEL {otherwise}"
        yield f"LABEL end{chain}"
    yield f"LOCAL -16 LDDOUBLE {use} LOCV -8 ADD STFVAL32 LEAVE RET"
    yield postfix_main("CALL f LDFVAL32")


@dataclass(frozen=True)
class Shape:
    file_name: str
    lines: Callable[[int], Lines]
    # This is the smaller of the two sizes at which the shape is measured.
    size: int
    # A shape that is hard on the optimiser and never turns hot needs `jit`.
    engine: str = "tiered"


SHAPES = [
    Shape("jump-tables.pf", jump_tables, size=1000),
    Shape("shared-tail.pf", shared_tail, size=2500),
    Shape("automaton.pf", automaton, size=300),
    Shape("deep-nest.st", deep_nest, size=200),
    Shape("mutual-recursion.st", mutual_recursion, size=3000),
    Shape("long-callees.st", long_callees, size=25),
    Shape("short-path.st", short_path, size=2000),
    Shape("late-loops.st", late_loops, size=1000),
    Shape("late-routine.st", late_routine, size=50),
    Shape("dispatch-loop.st", dispatch_loop, size=100),
    Shape("call-table.pf", call_table, size=200),
    Shape("many-locals.pf", many_locals, size=30, engine="jit"),
    Shape("else-if-chains.pf", else_if_chains, size=5, engine="jit"),
]
