//! Linker scripts that only name inputs, as Debian's `libc.so` and `libm.a` do.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;

use super::lexer::Lexer;
use crate::elf::support::text;
use crate::source::{Diagnostic, Error, ErrorKind, Input, Sources};

/// What a script can say and cairn does not do.
const LEFT_OUT: [&str; 17] = [
    "SECTIONS",
    "MEMORY",
    "PHDRS",
    "ENTRY",
    "PROVIDE",
    "PROVIDE_HIDDEN",
    "HIDDEN",
    "ASSERT",
    "INCLUDE",
    "INSERT",
    "VERSION",
    "EXTERN",
    "OUTPUT",
    "STARTUP",
    "TARGET",
    "REGION_ALIAS",
    "NOCROSSREFS",
];

pub enum Statement {
    /// A path, or `-l` and a name.
    Input {
        name: OsString,
        as_needed: bool,
    },
    SearchFolder(OsString),
}

pub fn read(input: &Input) -> Result<Vec<Statement>, Error> {
    let sources = Sources::decode(std::slice::from_ref(input))?;
    let mut lexer = Lexer::new(&sources, b"(){},;");
    let mut statements = Vec::new();
    let mut is_script = false;
    loop {
        let command = lexer.token()?;
        match &*text(command.text) {
            _ if command.is_end() => return Ok(statements),
            ";" => {}
            "INPUT" | "GROUP" => inputs(&mut lexer, false, &mut statements)?,
            "SEARCH_DIR" => {
                lexer.expect("(")?;
                let folder = OsStr::from_bytes(lexer.name("a folder")?.text);
                statements.push(Statement::SearchFolder(folder.into()));
                lexer.expect(")")?;
            }
            // The objects tell the machine.
            "OUTPUT_FORMAT" | "OUTPUT_ARCH" => inputs(&mut lexer, true, &mut Vec::new())?,
            word => {
                let is_assignment = word.contains('=') || lexer.accept("=").unwrap_or(false);
                let problem = if LEFT_OUT.contains(&word) || is_assignment {
                    let what =
                        if is_assignment { "an assignment".into() } else { format!("`{word}`") };
                    lexer.mistake(&command, format!("{what} is not supported in linker scripts")).help(
                        "place sections with --section-start, and use --defsym, -e and -u for symbols",
                    )
                } else if is_script {
                    lexer.unexpected(&command, "INPUT, GROUP, SEARCH_DIR or OUTPUT_FORMAT")
                } else {
                    Diagnostic::new("this text is neither an object file nor a linker script")
                        .at(input.name())
                        .help("compile or assemble it first")
                };
                return Err(problem.error(ErrorKind::Unsupported));
            }
        }
        is_script = true;
    }
}

/// A list of names in parentheses.
fn inputs(
    lexer: &mut Lexer,
    as_needed: bool,
    found: &mut Vec<Statement>,
) -> Result<(), Diagnostic> {
    lexer.expect("(")?;
    while !lexer.accept(")")? {
        let name = lexer.name("a file or `)`")?;
        if name.is("AS_NEEDED") && !as_needed {
            inputs(lexer, true, found)?;
        } else {
            found.push(Statement::Input { name: OsStr::from_bytes(name.text).into(), as_needed });
        }
        lexer.accept(",")?;
    }
    Ok(())
}
