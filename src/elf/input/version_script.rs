//! Version scripts and dynamic lists: patterns that say which symbols a module exports, and how.

use rustc_hash::FxHashMap;

use super::lexer::{Lexer, Token};
use super::patterns::{PatternSet, PatternStyle};
use crate::source::{Diagnostic, Error, ErrorKind, Input, Sources};

/// A symbol's version index has 15 bits, which the versions of other modules need too.
const MOST_VERSIONS: usize = 1 << 14;

impl PatternSet<()> {
    pub fn read_dynamic_list(&mut self, input: &Input) -> Result<(), Error> {
        let sources = Sources::decode(std::slice::from_ref(input))?;
        let mut lexer = Lexer::new(&sources, PUNCTUATION);
        while !lexer.accept("")? {
            lexer.expect("{")?;
            for ScriptPattern { token, style } in block(&mut lexer)? {
                if style.is_local {
                    return Err(lexer
                        .mistake(&token, "a dynamic list has no `local:` part")
                        .into());
                }
                self.add(token.text, style, ()).map_err(|cause| lexer.mistake(&token, cause))?;
            }
            lexer.expect(";")?;
        }
        Ok(())
    }
}

#[derive(Default)]
pub struct VersionScript {
    /// The first has index 2.
    pub versions: Vec<Version>,
    /// The version index of each pattern: 0 hides a symbol, and 1 exports it without a version.
    pub patterns: PatternSet<u16>,
    indices: FxHashMap<Vec<u8>, u16>,
    /// The exact names that it exports, which `--no-undefined-version` wants defined.
    pub promised: Vec<(Vec<u8>, PatternStyle)>,
}

#[derive(Default)]
pub struct Version {
    pub name: Vec<u8>,
    /// The indices of the versions that it extends.
    pub parents: Vec<u16>,
    globals: PatternSet<()>,
    locals: PatternSet<()>,
}

impl Version {
    /// Whether it hides a symbol that an object has put in this version with `.symver`. Only its own
    /// patterns have a say in that.
    pub fn hides(&self, name: &[u8]) -> bool {
        self.globals.find(name).is_none() && self.locals.find(name).is_some()
    }
}

const PUNCTUATION: &[u8] = b"{};:";

impl VersionScript {
    pub const LOCAL: u16 = 0;
    pub const GLOBAL: u16 = 1;

    pub fn index(&self, version: &[u8]) -> Option<u16> {
        self.indices.get(version).copied()
    }

    pub fn version(&self, index: u16) -> Option<&Version> {
        self.versions.get(usize::from(index).checked_sub(2)?)
    }

    /// The index of the version with this name, which is added unless a script has it.
    pub fn index_or_add(&mut self, name: &[u8]) -> u16 {
        *self.indices.entry(name.into()).or_insert_with(|| {
            self.versions.push(Version { name: name.into(), ..Version::default() });
            self.versions.len() as u16 + 1
        })
    }

    /// Adds what one more file says.
    pub fn read(&mut self, input: &Input) -> Result<(), Error> {
        let sources = Sources::decode(std::slice::from_ref(input))?;
        let mut lexer = Lexer::new(&sources, PUNCTUATION);
        while !lexer.accept("")? {
            let index = if lexer.accept("{")? { Self::GLOBAL } else { self.declare(&mut lexer)? };
            let mut entries = block(&mut lexer)?;
            // The first mention of an exact name wins, and within a version that is the global one.
            entries.sort_by_key(|entry| entry.style.is_local);
            for ScriptPattern { token, style } in entries {
                self.add(token.text, style, index).map_err(|cause| lexer.mistake(&token, cause))?;
            }
            while !lexer.accept(";")? {
                let parent = lexer.name("`;`")?;
                match (self.index(parent.text), self.versions.last_mut()) {
                    (Some(earlier), Some(version)) if earlier < index => {
                        if !version.parents.contains(&earlier) {
                            version.parents.push(earlier);
                        }
                    }
                    _ => return Err(lexer.unexpected(&parent, "`;` or an earlier version").into()),
                }
            }
        }
        Ok(())
    }

    /// Reads `NAME {`, and gives the new version's index.
    fn declare(&mut self, lexer: &mut Lexer) -> Result<u16, Error> {
        let name = lexer.name("a version's name or `{`")?;
        if self.versions.len() == MOST_VERSIONS {
            let problem = lexer.mistake(&name, format!("more than {MOST_VERSIONS} versions"));
            return Err(problem.error(ErrorKind::Limit));
        }
        if self.index(name.text).is_some() {
            return Err(lexer.mistake(&name, "this version is already defined").into());
        }
        lexer.expect("{")?;
        Ok(self.index_or_add(name.text))
    }

    /// Adds a pattern of the newest version, or of a block that has no name.
    fn add(&mut self, pattern: &[u8], style: PatternStyle, index: u16) -> Result<(), String> {
        if !style.is_local && style.is_exact(pattern) {
            self.promised.push((pattern.into(), style));
        }
        if index != Self::GLOBAL
            && let Some(version) = self.versions.last_mut()
        {
            let own = if style.is_local { &mut version.locals } else { &mut version.globals };
            own.add(pattern, style, ())?;
        }
        self.patterns.add(pattern, style, if style.is_local { Self::LOCAL } else { index })
    }
}

struct ScriptPattern<'a> {
    token: Token<'a>,
    style: PatternStyle,
}

/// The patterns up to a closing brace.
fn block<'a>(lexer: &mut Lexer<'a>) -> Result<Vec<ScriptPattern<'a>>, Diagnostic> {
    let mut entries = Vec::new();
    let mut is_local = false;
    // Inside `extern "..." { }`: whether the language is C++.
    let mut language: Option<bool> = None;
    loop {
        if lexer.accept("}")? {
            if language.take().is_none() {
                return Ok(entries);
            }
            lexer.accept(";")?;
            continue;
        }
        let token = lexer.name("a symbol or `}`")?;
        if (token.is("global") || token.is("local")) && lexer.accept(":")? {
            is_local = token.is("local");
        } else if token.is("extern") && language.is_none() && lexer.clone().token()?.is_quoted {
            let name = lexer.token()?;
            if !matches!(name.text, b"C" | b"C++") {
                return Err(lexer.unexpected(&name, "\"C\" or \"C++\""));
            }
            language = Some(name.text == b"C++");
            lexer.expect("{")?;
        } else {
            let style = PatternStyle {
                is_literal: token.is_quoted,
                is_cxx: language == Some(true),
                is_local,
            };
            entries.push(ScriptPattern { token, style });
            if !lexer.clone().accept("}")? {
                lexer.expect(";")?;
            }
        }
    }
}
