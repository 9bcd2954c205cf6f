//! The environment variables of ld's manual. Most become flags, so that a saved link keeps them.

use std::env;
use std::ffi::OsString;

use super::parse::parse;
use super::state::Arguments;
use crate::source::{Diagnostic, Error, ErrorKind};

fn variable(name: &str) -> Option<OsString> {
    env::var_os(name).filter(|value| !value.is_empty())
}

/// Parses `args`, with the environment's defaults for what they leave open.
pub fn parse_in_environment(arguments: &mut Arguments, args: Vec<OsString>) -> Result<(), Error> {
    if let Some(format) = variable("GNUTARGET")
        && format != "default"
        && !format.as_encoded_bytes().starts_with(b"elf")
    {
        let message = format!("`GNUTARGET={}` is not supported", format.display());
        let problem = Diagnostic::new(message).help("unset it; the inputs must be ELF files");
        return Err(problem.error(ErrorKind::Usage));
    }
    if env::var_os("COLLECT_NO_DEMANGLE").is_some() {
        parse(arguments, vec!["--no-demangle".into()])?;
    }
    parse(arguments, args)?;
    if arguments.linker.settings.emulation.is_none()
        && let Some(emulation) = variable("LDEMULATION")
    {
        parse(arguments, vec!["-m".into(), emulation])?;
    }
    if arguments.linker.settings.run_paths.is_empty()
        && let Some(folders) = variable("LD_RUN_PATH")
    {
        parse(arguments, vec!["-rpath".into(), folders])?;
    }
    arguments.linker.settings.loader_path = variable("LD_LIBRARY_PATH");
    Ok(())
}
