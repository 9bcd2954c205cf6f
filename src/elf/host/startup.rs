//! The code that a compiler adds to every program from `crt1.o`, `crti.o`, `crtn.o` and
//! `libc_nonshared.a`. A host without libc's development files lacks those, so this writes its own.

use object::write::{Object, Relocation, Symbol, SymbolSection};
use object::{
    Architecture, BinaryFormat, Endianness, RelocationFlags, SectionKind, SymbolFlags, SymbolKind,
    SymbolScope, elf,
};

use crate::elf::args::{InputSpec, Wanted};
use crate::elf::input::Identity;
use crate::reloc::Catalog;
use crate::source::{Diagnostic, Error, ErrorKind, Input};

/// Where a program that the real loader runs starts.
pub const ENTRY: &str = "__cairn_start";
const RUN_CONSTRUCTORS: &str = "__cairn_init";

#[derive(Clone, Copy)]
enum Piece<'a> {
    Label(&'a str),
    Code(&'a [u8]),
    /// An instruction that ends in the distance to a symbol.
    Relative(&'a [u8], &'a str),
    /// The same, to the symbol's slot.
    Load(&'a [u8], &'a str),
}

use Piece::{Code, Label, Load, Relative};

const CALL: &[u8] = &[0xe8];
const JUMP: &[u8] = &[0xe9];

/// The entry point, which hands `main` to the C library.
#[rustfmt::skip]
fn start(main: &str) -> Vec<Piece<'_>> {
    vec![
        Label(ENTRY),
        Code(&[0x31, 0xed]),                                 // xor %ebp, %ebp
        Code(&[0x49, 0x89, 0xd1]),                           // mov %rdx, %r9: the loader's clean-up
        Code(&[0x5e]),                                       // pop %rsi: argc
        Code(&[0x48, 0x89, 0xe2]),                           // mov %rsp, %rdx: argv
        Code(&[0x48, 0x83, 0xe4, 0xf0]),                     // and $-16, %rsp
        Code(&[0x50, 0x54]),                                 // push %rax; push %rsp
        Code(&[0x45, 0x31, 0xc0]),                           // xor %r8d, %r8d
        Relative(&[0x48, 0x8d, 0x0d], RUN_CONSTRUCTORS),     // lea, %rcx
        Load(&[0x48, 0x8b, 0x3d], main),                     // mov, %rdi
        Relative(CALL, "__libc_start_main"),
        Code(&[0xf4]),                                       // hlt

        // glibc does this itself from 2.34 on, but any version will call ours instead.
        Label(RUN_CONSTRUCTORS),
        Code(&[0x53, 0x41, 0x54, 0x41, 0x55, 0x41, 0x56, 0x50]), // push %rbx, %r12, %r13, %r14, %rax
        Code(&[0x41, 0x89, 0xfc, 0x49, 0x89, 0xf5, 0x49, 0x89, 0xd6]), // keep the arguments
        Relative(CALL, "_init"),
        Relative(&[0x48, 0x8d, 0x1d], "__init_array_start"), // lea, %rbx
        Relative(&[0x48, 0x8d, 0x05], "__init_array_end"),   // 1: lea, %rax
        Code(&[0x48, 0x39, 0xc3, 0x74, 0x11]),               // cmp %rax, %rbx; je 2f
        Code(&[0x44, 0x89, 0xe7, 0x4c, 0x89, 0xee, 0x4c, 0x89, 0xf2]), // pass the arguments on
        Code(&[0xff, 0x13]),                                 // call *(%rbx)
        Code(&[0x48, 0x83, 0xc3, 0x08, 0xeb, 0xe3]),         // add $8, %rbx; jmp 1b
        Code(&[0x58, 0x41, 0x5e, 0x41, 0x5d, 0x41, 0x5c, 0x5b, 0xc3]), // 2: pop them all; ret
    ]
}

/// glibc does not export these. Each passes a null module handle to a function that it does.
#[rustfmt::skip]
const NOT_SHARED: &[Piece] = &[
    Label("atexit"),
    Code(&[0x31, 0xf6, 0x31, 0xd2]),                         // xor %esi, %esi; xor %edx, %edx
    Relative(JUMP, "__cxa_atexit"),
    Label("at_quick_exit"),
    Code(&[0x31, 0xf6]),                                     // xor %esi, %esi
    Relative(JUMP, "__cxa_at_quick_exit"),
    Label("pthread_atfork"),
    Code(&[0x31, 0xc9]),                                     // xor %ecx, %ecx
    Relative(JUMP, "__register_atfork"),
    Label("__stack_chk_fail_local"),
    Relative(JUMP, "__stack_chk_fail"),
];

/// Garbage collectors find the program's variables by the first two names.
const DATA: &[Piece] =
    &[Label("__data_start"), Label("data_start"), Label("_IO_stdin_used"), Code(&[1, 0, 2, 0])];

/// `.init` and `.fini` are each one function, made of a piece from every object. These are its two
/// ends, which keep the stack aligned: `sub $8, %rsp`, and `add $8, %rsp; ret`.
const PROLOGUE: Piece = Code(&[0x48, 0x83, 0xec, 0x08]);
const EPILOGUE: Piece = Code(&[0x48, 0x83, 0xc4, 0x08, 0xc3]);

/// Puts start-up code around `inputs`. With `main`, that includes an entry point which calls it.
pub fn surround(inputs: Vec<InputSpec>, main: Option<&str>) -> Result<Vec<InputSpec>, Error> {
    check_machine(&inputs)?;
    let first = assemble(&[
        (".init", &[Label("_init"), PROLOGUE]),
        (".fini", &[Label("_fini"), PROLOGUE]),
        (".text", &main.map(start).unwrap_or_default()),
        (".data", if main.is_some() { DATA } else { &[] }),
    ]);
    let not_shared = if main.is_some() { NOT_SHARED } else { &[] };
    let last = assemble(&[(".init", &[EPILOGUE]), (".fini", &[EPILOGUE]), (".text", not_shared)]);
    Ok([first].into_iter().chain(inputs).chain([last]).collect())
}

fn check_machine(inputs: &[InputSpec]) -> Result<(), Error> {
    let identity = inputs.iter().find_map(|input| match &input.wanted {
        Wanted::Opened(input) => Identity::of(input.bytes()),
        _ => None,
    });
    let catalog = Catalog::new(&[])?;
    let machine =
        catalog.machines().find(|machine| Some(Identity::of_machine(machine)) == identity);
    let name = machine.map_or("x86-64", |machine| &machine.name);
    if name == "x86-64" && cfg!(target_arch = "x86_64") {
        return Ok(());
    }
    let problem =
        Diagnostic::new(format!("cannot run {name} objects: only x86-64 ones, on x86-64"));
    Err(problem.help("make an executable with `cairn link`").error(ErrorKind::Unsupported))
}

/// An object with these sections. Its symbols are weak, so that a program may have its own.
fn assemble(sections: &[(&str, &[Piece])]) -> InputSpec {
    let mut object = Object::new(BinaryFormat::Elf, Architecture::X86_64, Endianness::Little);
    let symbol = |name: &str, section, value| {
        let is_defined = section != SymbolSection::Undefined;
        let scope = if is_defined { SymbolScope::Linkage } else { SymbolScope::Dynamic };
        let kind = SymbolKind::Text;
        let flags = SymbolFlags::None;
        Symbol { name: name.into(), value, size: 0, kind, scope, weak: is_defined, section, flags }
    };
    let mut references = Vec::new();
    for &(name, pieces) in sections {
        let is_data = name == ".data";
        let kind = if is_data { SectionKind::Data } else { SectionKind::Text };
        let section = object.add_section(Vec::new(), name.into(), kind);
        let mut code = Vec::new();
        for &piece in pieces {
            match piece {
                Label(name) => {
                    let mut label =
                        symbol(name, SymbolSection::Section(section), code.len() as u64);
                    if is_data {
                        label.kind = SymbolKind::Data;
                        label.scope = SymbolScope::Dynamic;
                    }
                    object.add_symbol(label);
                }
                Code(bytes) => code.extend(bytes),
                Relative(opcode, target) | Load(opcode, target) => {
                    code.extend(opcode);
                    let r_type = if matches!(piece, Load(..)) {
                        elf::R_X86_64_GOTPCREL
                    } else {
                        elf::R_X86_64_PLT32
                    };
                    references.push((section, code.len() as u64, target, r_type));
                    code.extend([0; 4]);
                }
            }
        }
        object.set_section_data(section, code, 1);
    }
    for (section, offset, target, r_type) in references {
        let known = object.symbol_id(target.as_bytes());
        let symbol =
            known.unwrap_or_else(|| object.add_symbol(symbol(target, SymbolSection::Undefined, 0)));
        let relocation =
            Relocation { offset, symbol, addend: -4, flags: RelocationFlags::Elf { r_type } };
        object.add_relocation(section, relocation).expect("a valid relocation");
    }
    InputSpec::opened(Input::new("<start-up code>", object.write().expect("a valid object")))
}
