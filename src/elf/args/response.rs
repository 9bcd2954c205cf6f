//! Response files: `@FILE` stands for the arguments in it.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::PathBuf;

use crate::source::{Diagnostic, Error, ErrorKind, Input, Sources};

/// Stops a response file that includes itself, or files that multiply exponentially.
const MOST_FILES: usize = 1000;

/// The arguments with every file written out, and the files that were read.
pub fn expand(mut args: Vec<OsString>) -> Result<(Vec<OsString>, Vec<PathBuf>), Error> {
    let mut expanded = Vec::with_capacity(args.len());
    let mut files: Vec<PathBuf> = Vec::new();
    args.reverse();
    while let Some(arg) = args.pop() {
        // As in GNU ld, a word such as `@loader_path` is an ordinary one if there is no such file.
        let named =
            arg.as_bytes().strip_prefix(b"@").map(|path| PathBuf::from(OsStr::from_bytes(path)));
        let Some(path) = named.filter(|path| path.exists()) else {
            expanded.push(arg);
            continue;
        };
        if files.len() == MOST_FILES {
            let problem = Diagnostic::new(format!("more than {MOST_FILES} response files"));
            let problem = problem.at(path.display().to_string()).help("does one name itself?");
            return Err(problem.error(ErrorKind::Limit));
        }
        args.extend(words(&Sources::decode(&[Input::open(&path)?])?)?.into_iter().rev());
        files.push(path);
    }
    Ok((expanded, files))
}

/// Splits at white space. Quotes of either kind group, and a backslash escapes any byte.
fn words(sources: &Sources) -> Result<Vec<OsString>, Diagnostic> {
    let file = &sources.files()[0];
    let mut words = Vec::new();
    let mut word: Option<Vec<u8>> = None;
    let mut open_quote = None;
    let mut bytes = file.text.iter().copied().enumerate();
    while let Some((at, byte)) = bytes.next() {
        match (byte, open_quote) {
            (b'\\', _) => word.get_or_insert_default().push(bytes.next().map_or(byte, |it| it.1)),
            (_, Some((_, quote))) if byte == quote => open_quote = None,
            (b'"' | b'\'', None) => {
                open_quote = Some((at, byte));
                word.get_or_insert_default();
            }
            (_, None) if byte.is_ascii_whitespace() => words.extend(word.take()),
            _ => word.get_or_insert_default().push(byte),
        }
    }
    match open_quote {
        Some((at, _)) => Err(sources.diagnostic(file.span(at..at + 1), "this quote is not closed")),
        None => Ok(words.into_iter().chain(word).map(OsString::from_vec).collect()),
    }
}
