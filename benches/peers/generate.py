"""Inputs that are too large or too regular to keep as files."""

import random
from collections.abc import Iterator


def call_tree(levels: int = 26, width: int = 3) -> Iterator[str]:
    """Machine #7: each routine makes two calls to the level below, on values from its arguments."""
    rng = random.Random(1)
    for level in range(levels):
        for index in range(width):
            first, second = (f"r{level + 1}_{rng.randrange(width)}" for _ in range(2))
            constant = f"push {rng.randrange(1_000_000)}"
            body = ["inc_sp 1", "push_arg 1", "push_arg 0", constant, "sum", f"call {first}", "pop_local 1"]
            body += ["push_local 1", f"call {second}", "push_local 1", "sum"]
            if level == levels - 1:
                body = ["push_arg 0", "push_arg 1", constant, "push 3", "sumx"]
            yield "\n".join([f"routine r{level}_{index} {{", *body, "ret", "}"])
    yield "routine main {\npush_arg 1\npush_arg 0\ncall r0_0\npush 1\npcall 255\nret\n}"


def large_object(relocations: int) -> Iterator[str]:
    """x86-64 assembly with a compiler's mix of relocations. Linked, it exits with a checksum."""
    rng = random.Random(1)
    functions = relocations // 100
    leaves, cells = functions // 8, functions // 2
    yield ".text\n.globl _start\n_start:\nxor %ebx,%ebx"
    yield from (f"call f{f}" for f in range(0, functions, max(functions // 500, 1)))
    yield "mov %ebx,%edi\nmov $60,%eax\nsyscall"
    yield from (f".globl leaf{leaf}\nleaf{leaf}: add ${leaf % 127},%ebx\nret" for leaf in range(leaves))
    for f in range(functions):
        if f % 200 == 0:
            yield f'.section .text.{f},"ax"'
        yield f".globl f{f}\nf{f}:"
        for _ in range(80):
            kind, cell = rng.random(), rng.randrange(cells)
            if kind < 0.5:
                yield f"call leaf{rng.randrange(leaves)}"
            elif kind < 0.85:
                yield f"add cell{cell}(%rip),%ebx"
            else:
                yield f"mov $cell{cell},%eax\nxor (%rax),%ebx"
        yield f"call *table{f}+{8 * rng.randrange(19)}(%rip)\nret"
    yield ".data\n.balign 8"
    for f in range(functions):
        yield f"table{f}: .quad " + ",".join(f"leaf{rng.randrange(leaves)}" for _ in range(19))
    yield from (f".globl cell{cell}\ncell{cell}: .long {rng.getrandbits(32)}" for cell in range(cells))
    yield '.section .note.GNU-stack,"",@progbits'


def step(index: int) -> str:
    return f"{index} + DUP 3 AND IF 5 * 7 XOR ELSE ++ ENDIF"


def many_words(count: int, steps: int = 1, rounds: int = 1) -> Iterator[str]:
    """Stacker: `count` words, each called `rounds` times."""
    yield from (f": w{i} {' '.join(step(i + j) for j in range(steps))} ;" for i in range(count))
    yield f": MAIN {rounds} WHILE SWAP"
    yield from (f"w{i}" for i in range(count))
    yield "SWAP -- END DROP >d CR ;"


def one_huge_word(steps: int) -> Iterator[str]:
    yield ": MAIN"
    yield from map(step, range(steps))
    yield ">d CR ;"


def postfix_lines(statements: int) -> Iterator[str]:
    yield "EXTERN printi\nGLOBAL _main :function\nLABEL _main\nSTART"
    yield from (f"LOCAL 8\nLDINT\nINT 31\nMUL\nINT {i}\nXOR\nDUP32\nLOCAL 8\nSTINT\nTRASH 4" for i in range(statements))
    yield "LOCV 8\nCALL printi\nINT 0\nSTFVAL32\nLEAVE\nRET"


HELLO = {
    "hello.m7s": "routine main {\npush 1\npush 1\npcall 255\nret\n}",
    "hello.st": ': MAIN "hello" >s CR ;',
    "hello.pf": 'EXTERN prints RODATA LABEL text SSTRING "hello\\n" TEXT GLOBAL _main, FUNC\n'
    "LABEL _main START ADDR text CALL prints INT 0 STFVAL32 LEAVE RET",
}
