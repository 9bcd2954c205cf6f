"""Makes a seeded random program for x86-64, with two libraries, as assembly and command lines.

Every object has a function that prints, for each symbol that it mentions, which definition it reaches,
whether that is aligned, and whether all modules see one address. No C library is used, so links are quick.
"""

import random
from dataclasses import dataclass, field

LOADER = "/lib64/ld-linux-x86-64.so.2"
SYMBOL_COUNT = 6
# A module comes after those that it needs.
MODULES = ["libdeep.so", "libnear.so", "program"]

SHARED_FLAGS = [
    "-Bsymbolic", "-Bsymbolic-functions", "--dynamic-list=list", "--exclude-libs=ALL", "-z nodelete",
    "--export-dynamic-symbol-list=list",
]  # fmt: skip
PROGRAM_FLAGS = ["-E", "--dynamic-list=list", "--export-dynamic-symbol=s1", "--allow-shlib-undefined"]
COMMON_FLAGS = [
    "--gc-sections", "-z norelro", "-z execstack", "-z noseparate-code", "-z max-page-size=0x10000", "-s",
    "-z pack-relative-relocs", "--hash-style=sysv", "--hash-style=gnu", "--sort-common", "--sort-section=name",
    "--no-relax", "-z muldefs", "-z ibt",
]  # fmt: skip

PRINT = """
print: push %rax; mov $1, %eax; mov $1, %edi; mov %rsp, %rsi; mov $8, %edx; syscall; pop %rax; ret
"""


@dataclass
class Module:
    name: str
    objects: dict[str, str] = field(default_factory=dict)
    """The source of each object, by its name without a suffix."""
    archived: list[str] = field(default_factory=list)
    args: list[str] = field(default_factory=list)
    """All but the output. Objects and libraries are in the current folder."""
    script: str = ""


@dataclass
class Mention:
    """What one object says of one symbol."""

    number: int
    kind: str
    is_defined: bool
    binding: str
    visibility: str

    @property
    def name(self) -> str:
        return f"s{self.number}"


class Generator:
    def __init__(self, seed: int) -> None:
        self.random = random.Random(seed)
        self.kinds = [self.random.choice(["function", "data", "data", "tls"]) for _ in range(SYMBOL_COUNT)]
        self.kinds[3] = self.kinds[2]
        self.is_pie = self.chance(0.5)
        self.tag = 0
        # The symbols that earlier modules are likely to export. Most references are to these.
        self.exported: set[int] = set()

    def chance(self, probability: float) -> bool:
        return self.random.random() < probability

    def modules(self) -> list[Module]:
        return [self.module(index) for index in range(len(MODULES))]

    def module(self, index: int) -> Module:
        module = Module(MODULES[index])
        is_program = index == len(MODULES) - 1
        has_versions = not is_program and self.chance(0.5)
        defined: dict[int, Mention] = {}
        objects = [self.mentions(defined) for _ in range(2)]
        for nth, mentions in enumerate(objects):
            name = f"m{index}o{nth}"
            parts = [f".text\n{PRINT}"]
            for mention in mentions:
                parts.append(self.declare(mention, has_versions))
            parts.append(f'.section .text.{name},"ax"\n.globl {name}\n.type {name},@function\n{name}: push %rbx')
            for mention in mentions:
                parts.append(self.report(mention, is_program, mention.number in defined))
            if nth == 0:
                parts.append(f"call m{index}o1@PLT")
            elif index > 0:
                parts.append(f"call m{index - 1}o0@PLT")
            parts.append("pop %rbx; ret")
            if is_program and nth == 0:
                parts.append(f".globl _start\n_start: lea seen(%rip), %r12; call {name}")
                parts.append(f"mov $60, %eax; xor %edi, %edi; syscall\n.lcomm seen, {8 * SYMBOL_COUNT}")
            module.objects[name] = "\n".join([*parts, '.section .note.GNU-stack,""\n'])
        self.exported |= {number for number, mention in defined.items() if mention.visibility != "hidden"}
        if has_versions:
            module.script = self.version_script()
        self.add_args(module, index, is_program, can_wrap=3 in defined)
        return module

    def mentions(self, defined: dict[int, Mention]) -> list[Mention]:
        """Chooses what an object defines and refers to. Now and then it is something that cannot link."""
        mentions = []
        for number, kind in enumerate(self.kinds):
            visibility = self.random.choices(["default", "protected", "hidden"], [10, 1, 1])[0]
            if self.chance(0.3):
                bindings = ["weak", "common" if kind == "data" else "weak"]
                if number not in defined or self.chance(0.05):
                    bindings += ["globl"] * 3
                mentions.append(Mention(number, kind, True, self.random.choice(bindings), visibility))
                defined[number] = mentions[-1]
            elif self.chance(0.5):
                is_likely_met = number in defined or number in self.exported or self.chance(0.05)
                can_be_weak = kind != "tls"
                if is_likely_met or can_be_weak:
                    binding = "weak" if can_be_weak and (not is_likely_met or self.chance(0.2)) else "globl"
                    if number not in defined and self.chance(0.9):
                        visibility = "default"
                    mentions.append(Mention(number, kind, False, binding, visibility))
        return mentions

    def declare(self, mention: Mention, has_versions: bool) -> str:
        """A definition holds a tag of its own, and then the mask that tests its alignment."""
        name = mention.name
        lines = [] if mention.visibility == "default" else [f".{mention.visibility} {name}"]
        align = self.random.choices([8, 16, 64, 4096, 65536], [10, 4, 4, 1, 1])[0]
        size = self.random.choice([8, 8, 24, 200])
        if mention.binding == "common":
            return "\n".join([*lines, f".comm {name},{size},{align}"])
        lines.append(f".{mention.binding} {name}")
        if not mention.is_defined:
            return "\n".join(lines)
        self.tag += 1
        if mention.kind == "function":
            lines.append(f'.section .text.{name},"ax"\n.type {name},@function\n{name}: mov ${self.tag}, %eax; ret')
        else:
            sections = ['.data.{},"aw"', '.rodata.{},"a"', '.data.rel.ro.{},"aw"']
            section = '.tdata.{},"awT"' if mention.kind == "tls" else self.random.choice(sections)
            lines.append(f".section {section.format(name)}\n.balign {align}\n.type {name},@object")
            lines.append(f"{name}: .long {self.tag}, {align - 1}\n.org {name} + {size}")
        lines.append(f".size {name}, . - {name}")
        if has_versions and mention.kind == "function" and self.chance(0.3):
            self.tag += 1
            old = f"old{self.tag}"
            lines.append(f".globl {old}\n.type {old},@function\n{old}: mov ${self.tag}, %eax; ret")
            lines.append(f".symver {old}, {name}@V1")
        return "\n".join(lines)

    def address(self, mention: Mention, is_program: bool, is_here: bool) -> str:
        """Code that leaves the symbol's address in %rax."""
        name = mention.name
        if mention.kind == "tls":
            models = [
                f"data16 lea {name}@tlsgd(%rip), %rdi; .word 0x6666; rex64 call __tls_get_addr@PLT",
                f"mov {name}@gottpoff(%rip), %rax; add %fs:0, %rax",
                f"lea {name}@tlsdesc(%rip), %rax; call *{name}@tlscall(%rax); add %fs:0, %rax",
            ]
            if is_program and is_here:
                models.append(f"mov %fs:0, %rax; lea {name}@tpoff(%rax), %rax")
            return self.random.choice(models)
        ways = [
            f"mov {name}@GOTPCREL(%rip), %rax",
            f'.pushsection .data.rel.ro,"aw"; .balign 8; 2: .quad {name}; .popsection; mov 2b(%rip), %rax',
        ]
        may_be_null = mention.binding == "weak" and not is_here
        if not may_be_null and (is_program or mention.visibility == "hidden" or self.chance(0.02)):
            ways.append(f"lea {name}(%rip), %rax")
        if is_program and not self.is_pie:
            ways.append(f"mov ${name}, %eax")
        return self.random.choice(ways)

    def report(self, mention: Mention, is_program: bool, is_here: bool) -> str:
        seen = f"{8 * mention.number}(%r12)"
        lines = [self.address(mention, is_program, is_here), "mov %rax, %rbx; test %rax, %rax; jz 1f"]
        lines.append(f"cmpq $0, {seen}; jne 3f; mov %rbx, {seen}; 3: xor %eax, %eax; cmp %rbx, {seen}; sete %al")
        lines.append("call print")
        if mention.kind == "function":
            lines.append(self.random.choice(["call *%rbx", f"call {mention.name}@PLT"]))
        else:
            lines.append("mov 4(%rbx), %eax; and %ebx, %eax; call print; mov (%rbx), %eax")
        lines.append("1: call print")
        return "\n".join(lines)

    def version_script(self) -> str:
        names = [f"s{number}" for number in range(SYMBOL_COUNT)] + ["s[0-2]", "s[2-4]", "s*"]
        self.random.shuffle(names)
        nodes = []
        for version, parent in (("V1", ""), ("V2", "V1")):
            exported = "".join(f"{names.pop()}; " for _ in range(self.random.randint(1, 3)))
            hidden = f"local: {names.pop()};" if self.chance(0.2) else ""
            nodes.append(f"{version} {{ global: {exported}{hidden} }} {parent};")
        return "\n".join(nodes)

    def add_args(self, module: Module, index: int, is_program: bool, can_wrap: bool) -> None:
        if is_program:
            module.args = ["-pie" if self.is_pie else "-no-pie", "-dynamic-linker", LOADER, "-rpath-link", "."]
        else:
            module.args = ["-shared", "-soname", module.name]
        if module.script:
            module.args += [f"--version-script={module.name}.map", "--undefined-version"]
        choices = COMMON_FLAGS + (PROGRAM_FLAGS if is_program else SHARED_FLAGS)
        if can_wrap:
            choices.append("--wrap=s2 --defsym=__wrap_s2=s3")
        flags = [self.random.choice(["-z now", "-z lazy"]), *self.random.sample(choices, self.random.randint(0, 3))]
        module.args += " ".join(flags).split()
        first, second = module.objects
        if self.chance(0.3):
            module.archived = [second]
        module.args += [f"{first}.o", f"{second}.a" if module.archived else f"{second}.o"]
        libraries = list(reversed(MODULES[:index]))
        if is_program and self.chance(0.25):
            libraries.pop()
        module.args += [self.random.choice(["--as-needed", "--no-as-needed"]), *libraries, "--no-as-needed", LOADER]
