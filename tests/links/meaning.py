"""Reads what a linked file means to the loader, as facts that do not depend on its layout."""

import re
import subprocess
from pathlib import Path

Facts = dict[str, str]

SYMBOL = re.compile(r"^ *\d+: \w+ +(\w+) (\w+) +(\w+) +(\w+) +(\w+) ([^@\s]+)(@\S*)?", re.MULTILINE)
SEGMENT = re.compile(r"^  (\w+) +0x\w+ (0x\w+) 0x\w+ 0x\w+ (0x\w+) (...)", re.MULTILINE)
SECTION = re.compile(r"^ *\[ *\d+\] (\S+) +\w+ +(\w+) \w+ (\w+)", re.MULTILINE)
TAG = re.compile(r"^ 0x\w+ \((NEEDED|SONAME|RUNPATH|RPATH|FLAGS|FLAGS_1)\) +(.*)", re.MULTILINE)


def dynamic_symbols(listing: str) -> Facts:
    """Each of a symbol's properties is a fact of its own, since linkers may agree on some and not others."""
    facts = {}
    for size, kind, binding, visibility, section, name, version in SYMBOL.findall(listing):
        is_old_version = section != "UND" and version.count("@") == 1 and kind == "FUNC"
        subject = name + version if is_old_version else name
        facts[f"{subject}: it is"] = "undefined" if section == "UND" else "defined"
        facts[f"{subject}: the version is"] = version
        facts[f"{subject}: the binding is"] = binding
        if section != "UND":
            facts[f"{subject}: the type, size and visibility are"] = f"{kind} {size} {visibility}"
    return facts


def protections(listing: str) -> Facts:
    segments = [(kind, int(start, 16), int(size, 16), flags) for kind, start, size, flags in SEGMENT.findall(listing)]
    facts = {"the stack allows": "".join(flags for kind, _, _, flags in segments if kind == "GNU_STACK")}
    for name, address, size in SECTION.findall(listing):
        if name in (".text", ".rodata", ".data", ".data.rel.ro", ".dynamic", ".tdata") and int(size, 16) > 0:
            covering = [
                f"{kind} {flags}"
                for kind, start, length, flags in segments
                if kind in ("LOAD", "GNU_RELRO") and start <= int(address, 16) < start + length
            ]
            facts[f"{name} lies in"] = ", ".join(covering)
    return facts


def of(path: Path) -> Facts:
    command = ["readelf", "--wide", "--dyn-syms", "--dynamic", "--segments", "--sections", str(path)]
    listing = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    facts = dynamic_symbols(listing) | protections(listing)
    for tag, value in TAG.findall(listing):
        if tag.startswith("FLAGS"):
            facts |= {f"the flag {word}": "set" for word in value.removeprefix("Flags:").split()}
        else:
            facts[tag] = f"{facts.get(tag, '')} {value.split()[-1]}"
    return facts
