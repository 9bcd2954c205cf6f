"""Gets other people's packages through apt and cargo. Source is pinned, and is unpacked under target/."""

import functools
import os
import shutil
import subprocess
import tempfile
from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path

from workspace import SCRATCH, build

PACKAGES = SCRATCH / "packages"
DEBIAN_RELEASE = "bookworm"


def is_installed(package: str) -> bool:
    query = ["dpkg-query", "--show", "--showformat=${db:Status-Status}", package]
    return subprocess.run(query, capture_output=True, text=True, check=False).stdout == "installed"


def install(packages: list[str]) -> None:
    missing = [package for package in packages if not is_installed(package)]
    if missing:
        as_root = [] if os.geteuid() == 0 else ["sudo"]
        build(*as_root, "apt-get", "update", "-qq")
        build(*as_root, "apt-get", "install", "-y", "-qq", "--no-install-recommends", *missing)


@functools.cache
def apt_get() -> list[str]:
    """The start of an apt-get command that sees the pinned release, source packages included.

    It uses the host's mirror but lists of its own, so it needs no rights and changes nothing on the host.
    """
    query = ["apt-get", "indextargets", "--format", "$(REPO_URI)", "Label: Debian"]
    mirrors = subprocess.run(query, check=True, capture_output=True, text=True).stdout.split()
    if not mirrors:
        raise SystemExit("apt knows no Debian mirror: run `apt-get update` first")
    state = PACKAGES / "apt"
    (state / "lists/partial").mkdir(parents=True, exist_ok=True)
    archive = f"[signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] {mirrors[0]} {DEBIAN_RELEASE} main"
    (state / "sources.list").write_text(f"deb {archive}\ndeb-src {archive}\n")
    command = [
        "apt-get",
        "-qq",
        f"-oDir::Etc::SourceList={state}/sources.list",
        "-oDir::Etc::SourceParts=-",
        f"-oDir::State::Lists={state}/lists",
        f"-oDir::Cache={state}",
    ]
    build(*command, "update")
    return command


@dataclass(frozen=True)
class Package(ABC):
    name: str
    version: str

    @abstractmethod
    def unpack(self, downloads: Path) -> Path:
        """Downloads the package into an empty folder, and gives the folder in it that holds its files."""

    def fetch(self) -> Path:
        """Gives the folder of the package's files, which is kept for the next time."""
        folder = PACKAGES / f"{self.name}-{self.version}"
        if not folder.exists():
            PACKAGES.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=PACKAGES) as downloads:
                shutil.move(self.unpack(Path(downloads)), folder)
        return folder


class DebianHeaders(Package):
    """A library that is all in the headers of a binary package."""

    def unpack(self, downloads: Path) -> Path:
        subprocess.run([*apt_get(), "download", f"{self.name}={self.version}"], cwd=downloads, check=True)
        build("dpkg-deb", "--extract", next(downloads.glob("*.deb")), downloads / "root")
        return downloads / "root/usr/include"


class DebianSource(Package):
    """The authors' archive in a source package. The version is theirs, which Debian's updates do not change."""

    def unpack(self, downloads: Path) -> Path:
        subprocess.run([*apt_get(), "source", "--download-only", self.name], cwd=downloads, check=True)
        archive = next(downloads.glob(f"{self.name}_{self.version}.orig.tar.?z"), None)
        if archive is None:
            raise SystemExit(f"Debian {DEBIAN_RELEASE} no longer has {self.name} {self.version}")
        build("tar", "--extract", "--no-same-owner", "--file", archive, "--directory", downloads)
        return downloads / f"{self.name}-{self.version}"


class Crate(Package):
    """A crate that carries a C library's source. Nothing in it is built by cargo."""

    def unpack(self, downloads: Path) -> Path:
        manifest = [
            "[package]",
            'name = "fetch"',
            'edition = "2024"',
            "[lib]",
            'path = "lib.rs"',
            "[dependencies]",
            f'{self.name} = "={self.version}"',
            "[workspace]",
        ]
        (downloads / "Cargo.toml").write_text("\n".join(manifest))
        vendor = ["cargo", "vendor", "--quiet", "--respect-source-config"]
        subprocess.run(vendor, cwd=downloads, check=True, stdout=subprocess.DEVNULL)
        return downloads / "vendor" / self.name
