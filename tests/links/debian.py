"""Builds Debian source packages with cairn and with GNU ld, runs their tests, and compares their exports.

It installs the build tools that are missing. The packages are unpacked and built under target/.
"""

import argparse
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[2] / "benches/peers"))

import meaning
from meaning import Facts
from packages import apt_get, install
from workspace import ROOT

SCRATCH = ROOT / "target/debian"
TOOLS = [
    "autoconf",
    "automake",
    "cmake",
    "dejagnu",
    "dpkg-dev",
    "libglib2.0-dev",
    "libltdl-dev",
    "libtool",
    "meson",
    "pkg-config",
]

AUTOTOOLS = "autoreconf -fi && ./configure --disable-static --disable-docs && make"
MESON = "meson setup out {} && meson compile -C out && meson test -C out"
CMAKE = "cmake -B out -DBUILD_SHARED_LIBS=ON {} && make -C out && ctest --test-dir out --no-tests=error"
PACKAGES = {
    "libffi": f"{AUTOTOOLS} && make check RUNTESTFLAGS=closure.exp=closure_fn0.c",
    "jansson": f"{AUTOTOOLS} && make check",
    "libyaml": f"{AUTOTOOLS} && make check",
    "libslirp": MESON.format(""),
    "fribidi": MESON.format("-Ddocs=false"),
    "serd": MESON.format("-Ddocs=disabled"),
    "cjson": CMAKE.format("-DENABLE_CJSON_UTILS=ON -DENABLE_CUSTOM_COMPILER_FLAGS=OFF"),
    "json-c": CMAKE.format("-DDISABLE_WERROR=ON -DBUILD_STATIC_LIBS=OFF"),
    "tinyxml2": CMAKE.format("-DBUILD_TESTING=ON"),
    "zlib": "./configure && make test",
    "libcap2": 'make CC="$CC" GOLANG=no PAM_CAP=no && make -C libcap CC="$CC" test',
    "xxhash": "make default check",
}
# GNU ld defines these in every output, and others only where they are used.
BOUNDS = ("_end", "_edata", "__bss_start")


@dataclass
class Build:
    folder: Path
    passed: bool

    def linked_files(self) -> dict[Path, Path]:
        """The executables and libraries, by their paths within the folder."""
        files = (path for path in self.folder.rglob("*") if path.is_file() and not path.is_symlink())
        return {path.relative_to(self.folder): path for path in files if is_linked(path)}


def is_linked(path: Path) -> bool:
    with path.open("rb") as file:
        header = file.read(18)
    return header.startswith(b"\x7fELF") and header[16] in (2, 3)


def fetch(package: str) -> Path:
    folder = SCRATCH / "source" / package
    if not (folder / "tree").exists():
        folder.mkdir(parents=True, exist_ok=True)
        subprocess.run(
            [*apt_get(), "source", "--download-only", package], cwd=folder, check=True, stdout=subprocess.DEVNULL
        )
        subprocess.run(
            ["dpkg-source", "-x", next(folder.glob("*.dsc")), "tree"], cwd=folder, check=True, stdout=subprocess.DEVNULL
        )
    return folder / "tree"


def build(package: str, name: str, linker: Path) -> Build:
    folder = SCRATCH / name / package
    shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(fetch(package), folder, symlinks=True)
    bin_folder = SCRATCH / name / "bin"
    bin_folder.mkdir(exist_ok=True)
    (bin_folder / "ld").unlink(missing_ok=True)
    (bin_folder / "ld").symlink_to(linker)
    environment = os.environ | {
        "CC": f"gcc -B{bin_folder}",
        "CXX": f"g++ -B{bin_folder}",
        "CFLAGS": "-O1",
        "MAKEFLAGS": f"-j{os.cpu_count()}",
    }
    with (SCRATCH / name / f"{package}.log").open("w") as log:
        done = subprocess.run(
            PACKAGES[package], shell=True, cwd=folder, env=environment, stdout=log, stderr=log, check=False
        )
    return Build(folder, done.returncode == 0)


def exports(path: Path) -> Facts:
    """What other modules can see of a file, and what it needs of them."""
    facts = meaning.of(path)
    defined = {key.partition(":")[0] for key, value in facts.items() if value == "defined"}
    # GNU ld also lists each version as a symbol.
    versions = {value.lstrip("@") for key, value in facts.items() if key.endswith("the version is")}
    empty_versions = {
        name for name in defined if facts[f"{name}: the type, size and visibility are"] == "OBJECT 0 DEFAULT"
    }
    wanted = (defined - versions - empty_versions - set(BOUNDS)) | {"NEEDED", "SONAME"}
    return {key: value for key, value in facts.items() if key.partition(":")[0] in wanted}


def differences(ours: Build, theirs: Build) -> list[str]:
    if not ours.passed or not theirs.passed:
        return [f"it fails; see {each.folder}.log" for each in (ours, theirs) if not each.passed]
    our_files, their_files = ours.linked_files(), theirs.linked_files()
    found = [f"only one build has {path}" for path in our_files.keys() ^ their_files.keys()]
    if not any(b"Linker: cairn" in path.read_bytes() for path in our_files.values()):
        found.append("cairn linked nothing")
    for path in sorted(our_files.keys() & their_files.keys()):
        our_facts, their_facts = exports(our_files[path]), exports(their_files[path])
        for key in sorted(our_facts.keys() | their_facts.keys()):
            if our_facts.get(key) != their_facts.get(key):
                found.append(f"{path}: {key} {our_facts.get(key)!r}, and not {their_facts.get(key)!r}")
    return found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cairn", type=Path, help="the binary to test")
    parser.add_argument("packages", nargs="*", metavar="PACKAGE", help=f"any of {', '.join(PACKAGES)} (default: all)")
    args = parser.parse_args()
    if unknown := set(args.packages) - PACKAGES.keys():
        parser.error(f"there is no recipe for {', '.join(unknown)}")
    install(TOOLS)
    failures = 0
    for package in args.packages or PACKAGES:
        ours = build(package, "cairn", args.cairn.resolve())
        found = differences(ours, build(package, "gnu", Path("/usr/bin/ld.bfd")))
        print(
            f"{package}: {len(ours.linked_files())} linked files, {len(found)} differences",
            *found,
            sep="\n  ",
            flush=True,
        )
        failures += bool(found)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
