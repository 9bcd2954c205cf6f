"""Programs that do little but read and write, each in C, Stacker and Postfix."""

from dataclasses import dataclass

LINE = "A cairn is a heap of stones that marks the way."
LINES = 2_000_000


@dataclass(frozen=True)
class StreamProgram:
    name: str
    c: str
    stacker: str
    postfix: str


FILTER = StreamProgram(
    name="filter",
    c="""
        #include <stdio.h>
        int main(void) {
            for (int byte; (byte = getchar()) != EOF;) putchar(byte ^ 1);
        }
    """,
    stacker=": MAIN <c ++ WHILE -- 1 XOR >c DROP <c ++ END ;",
    postfix="""
        EXTERN readb EXTERN prints
        DATA ALIGN LABEL text SINT 0
        TEXT GLOBAL _main, FUNC LABEL _main ENTER 4
        LABEL next
            CALL readb LDFVAL32 DUP32 LOCA -4 JZ done
            LOCV -4 INT 1 XOR ADDR text STBYTE
            ADDR text CALL prints TRASH 4
            JMP next
        LABEL done INT 0 STFVAL32 LEAVE RET
    """,
)

STRINGS = StreamProgram(
    name="strings",
    c=f"""
        #include <stdio.h>
        int main(void) {{
            for (int line = 0; line < {LINES}; line++) puts("{LINE}");
        }}
    """,
    stacker=f': MAIN {LINES} WHILE "{LINE}" >s DROP CR -- END ;',
    postfix=f"""
        EXTERN prints EXTERN println
        RODATA LABEL line SSTRING "{LINE}"
        TEXT GLOBAL _main, FUNC LABEL _main ENTER 4
            INT {LINES} LOCA -4
        LABEL next
            ADDR line CALL prints TRASH 4 CALL println
            LOCV -4 INT 1 SUB DUP32 LOCA -4 JNZ next
        INT 0 STFVAL32 LEAVE RET
    """,
)

# The input has no white space, because Stacker's `<c` would skip it.
FILTER_INPUT = b"abcdefghij"
FILTER_REPEATS = 1_000_000
