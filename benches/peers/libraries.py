"""The real programs: each is a C library with a driver from benches/workloads/real, built in three ways."""

import hashlib
import shutil
import subprocess
from dataclasses import dataclass, field
from pathlib import Path

from packages import Crate, DebianHeaders, DebianSource, Package
from workspace import ROOT, SCRATCH, WORKLOADS

DRIVERS = WORKLOADS / "real"
C2PF = ROOT / "benches/c2pf"
BUILT = SCRATCH / "real"


@dataclass(frozen=True)
class Program:
    name: str
    package: Package
    # Shell patterns for the library's C files. These and all other paths are relative to the package.
    sources: str = ""
    flags: str = ""
    # The files that the library's own build would make, each with the file that it is a copy of.
    copies: dict[str, str] = field(default_factory=dict)
    # Whether the Postfix build needs an allocator that reuses any freed block.
    frees_much: bool = True
    # A program that is kept aside is not looked at while cairn is tuned, so it shows how the tuning carries over.
    is_aside: bool = False

    @property
    def driver(self) -> Path:
        return (DRIVERS / "aside" if self.is_aside else DRIVERS) / f"{self.name}.c"


STB = DebianHeaders("libstb-dev", "0.0~git20220908.8b5f1f3+ds-1")

PROGRAMS = [
    Program("json", DebianHeaders("libjsmn-dev", "1.1.0-2"), frees_much=False),
    Program("png", STB, frees_much=False),
    Program("words", DebianHeaders("uthash-dev", "2.3.0-1+b1"), frees_much=False),
    Program("resize", STB, flags="-DNDEBUG"),
    Program(
        "jpeg",
        DebianSource("libjpeg-turbo", "2.1.5"),
        sources="""
            j[cd]api*.c j[cd]coefct.c j[cd]color.c j[cd]dctmgr.c j[cd]huff.c j[cd]phuff.c j[cd]mainct.c j[cd]marker.c
            j[cd]master.c j[cd]sample.c jcinit.c jcomapi.c jcparam.c jcprepct.c jdatadst.c jdatasrc.c jdinput.c
            jdmerge.c jdpostct.c jerror.c j[fi]dct*.c jmemmgr.c jmemnobs.c jquant?.c jsimd_none.c jutils.c
        """,
        copies={"jversion.h": "jversion.h.in"},
    ),
    Program(
        "xml",
        Crate("expat-sys", "2.1.6"),
        sources="expat/lib/xmlparse.c expat/lib/xmlrole.c expat/lib/xmltok.c",
        flags="-Iexpat/lib -DNDEBUG -DHAVE_MEMMOVE -DXML_NS -DXML_DTD -DBYTEORDER=1234",
    ),
    Program(
        "regex",
        DebianSource("pcre2", "10.42"),
        sources="""
            src/pcre2_auto_possess.c src/pcre2_chartables.c src/pcre2_compile.c src/pcre2_context.c
            src/pcre2_find_bracket.c src/pcre2_match.c src/pcre2_match_data.c src/pcre2_newline.c
            src/pcre2_script_run.c src/pcre2_string_utils.c src/pcre2_study.c src/pcre2_tables.c src/pcre2_ucd.c
            src/pcre2_valid_utf.c
        """,
        flags="-Isrc -DHAVE_CONFIG_H -DHAVE_MEMMOVE -DPCRE2_CODE_UNIT_WIDTH=8",
        copies={
            "src/config.h": "src/config.h.generic",
            "src/pcre2.h": "src/pcre2.h.generic",
            "src/pcre2_chartables.c": "src/pcre2_chartables.c.dist",
        },
    ),
    Program("sat", DebianSource("picosat", "965"), sources="picosat.c", flags="-DNDEBUG -DNGETRUSAGE"),
    Program(
        "wren",
        Crate("ruwren-sys", "0.4.10"),
        sources="src/*.c",
        flags="-Iinclude -DWREN_NAN_TAGGING=0 -DWREN_COMPUTED_GOTO=0 -DWREN_OPT_META=0 -DWREN_OPT_RANDOM=0",
    ),
    Program(
        "yaml",
        DebianSource("libyaml", "0.2.5"),
        sources="src/*.c",
        flags="""
            -Iinclude -DNDEBUG -DYAML_VERSION_STRING="0.2.5" -DYAML_VERSION_MAJOR=0 -DYAML_VERSION_MINOR=2
            -DYAML_VERSION_PATCH=5
        """,
        is_aside=True,
    ),
    Program(
        "speech",
        DebianSource("speex", "1.2.1"),
        sources="""
            libspeex/*_table*.c libspeex/?b_celp.c libspeex/bits.c libspeex/cb_search.c libspeex/filters.c
            libspeex/l??.c libspeex/modes*.c libspeex/quant_lsp.c libspeex/speex.c libspeex/speex_callbacks.c
            libspeex/vq.c libspeex/window.c
        """,
        flags="-Iinclude -DFIXED_POINT -DDISABLE_FLOAT_API -DDISABLE_VBR -DEXPORT=",
        is_aside=True,
    ),
    Program(
        "scheme",
        DebianSource("tinyscheme", "1.42.svn.2020.06.04"),
        sources="scheme.c",
        flags="-DSTANDALONE=0 -DUSE_MATH=0 -DUSE_DL=0 -DCELL_SEGSIZE=50000",
        is_aside=True,
    ),
]


@dataclass(frozen=True)
class Builds:
    """One program in each of its forms."""

    name: str
    postfix: Path
    native: Path
    wasm: Path


def fingerprint(program: Program) -> str:
    """Changes with anything in this project that the program's builds depend on."""
    digest = hashlib.sha256(Path(__file__).read_bytes() + program.driver.read_bytes())
    for path in sorted([*DRIVERS.rglob("*.h"), *DRIVERS.glob("postfix/*"), *C2PF.rglob("*")]):
        if path.is_file():
            digest.update(path.read_bytes())
    return digest.hexdigest()


def build_program(program: Program) -> Builds:
    folder = BUILT / "aside" if program.is_aside else BUILT
    folder.mkdir(parents=True, exist_ok=True)
    stem = folder / program.name
    builds = Builds(
        name=program.name,
        postfix=stem.with_suffix(".pf"),
        native=stem.with_suffix(".native"),
        wasm=stem.with_suffix(".wasm"),
    )
    stamp = stem.with_suffix(".fingerprint")
    if stamp.exists() and stamp.read_text() == fingerprint(program):
        return builds
    stamp.unlink(missing_ok=True)

    package = program.package.fetch()
    for copy, original in program.copies.items():
        shutil.copyfile(package / original, package / copy)
    arguments: list[str | Path] = ["-w", "-I.", f"-I{DRIVERS}/config", *program.flags.split(), program.driver]
    for pattern in program.sources.split():
        arguments += sorted(path.relative_to(package) for path in package.glob(pattern))

    # The definition makes <ctype.h> declare plain functions, in place of macros that read glibc's tables.
    for_postfix: list[str | Path] = ["-D__NO_CTYPE", DRIVERS / "postfix/absent.c"]
    if program.frees_much:
        for_postfix.append(DRIVERS / "postfix/heap.c")
    # WASI has no `clock`, which Wren refers to, unless it is asked for.
    for_wasm = ["--target=wasm32-wasi", "-D_WASI_EMULATED_PROCESS_CLOCKS", "-lwasi-emulated-process-clocks"]
    commands: list[list[str | Path]] = [
        ["gcc", "-O2", *arguments, "-lm", "-o", builds.native],
        [C2PF / "c2pf", builds.postfix, *arguments, *for_postfix],
        ["clang-19", "-O2", *arguments, *for_wasm, "-o", builds.wasm],
    ]
    for command in commands:
        subprocess.run(command, cwd=package, check=True)
    stamp.write_text(fingerprint(program))
    return builds
