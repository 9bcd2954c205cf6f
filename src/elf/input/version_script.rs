//! Version scripts and dynamic lists: patterns that say which symbols a module exports, and how.

use std::cell::LazyCell;

use rustc_hash::FxHashMap;

use super::lexer::{Lexer, Token};
use crate::elf::support::{canonical_cxx, demangled, text};
use crate::source::{Diagnostic, Error, ErrorKind, Input, Sources};

/// A symbol's version index has 15 bits, which the versions of other modules need too.
const MOST_VERSIONS: usize = 1 << 14;
/// Every symbol may be tried against every wildcard.
const MOST_WILDCARDS: usize = 1 << 14;
const LONGEST_WILDCARD: usize = 1024;

/// Patterns for symbol names, each with a value. As in GNU ld, an exact name wins over a wildcard,
/// and any other wildcard over a lone `*`.
pub struct PatternSet<T> {
    exact: FxHashMap<Vec<u8>, T>,
    /// From `extern "C++"`: these are matched against demangled names.
    exact_demangled: FxHashMap<String, T>,
    /// Each with whether it is for demangled names. The last that matches wins.
    wildcards: Vec<(glob::Pattern, bool, T)>,
    everything: Option<T>,
}

impl<T> Default for PatternSet<T> {
    fn default() -> Self {
        Self {
            exact: FxHashMap::default(),
            exact_demangled: FxHashMap::default(),
            wildcards: Vec::new(),
            everything: None,
        }
    }
}

impl<T: Copy> PatternSet<T> {
    pub fn find(&self, name: &[u8]) -> Option<T> {
        if self.exact.is_empty() && self.exact_demangled.is_empty() && self.wildcards.is_empty() {
            return self.everything;
        }
        let readable = LazyCell::new(|| demangled(name));
        let exact_demangled = || {
            let has_any = !self.exact_demangled.is_empty();
            self.exact_demangled.get(&has_any.then(|| canonical_cxx(&readable))?)
        };
        let wildcard = || {
            let plain = LazyCell::new(|| text(name));
            let mut candidates = self.wildcards.iter().rev();
            candidates.find(|(pattern, is_cxx, _)| {
                pattern.matches(if *is_cxx { &readable } else { &plain })
            })
        };
        let found = self.exact.get(name).or_else(exact_demangled).or_else(|| Some(&wildcard()?.2));
        found.copied().or(self.everything)
    }

    /// An error says what is wrong with the pattern.
    pub fn add(&mut self, pattern: &[u8], style: PatternStyle, value: T) -> Result<(), String> {
        if style.is_literal || !pattern.iter().any(|byte| b"*?[".contains(byte)) {
            if style.is_cxx {
                self.exact_demangled.entry(canonical_cxx(&text(pattern))).or_insert(value);
            } else {
                self.exact.entry(pattern.into()).or_insert(value);
            }
        } else if pattern == b"*" {
            self.everything = Some(value);
        } else if self.wildcards.len() == MOST_WILDCARDS || pattern.len() > LONGEST_WILDCARD {
            return Err(format!(
                "there may be {MOST_WILDCARDS} wildcards, of {LONGEST_WILDCARD} bytes each"
            ));
        } else {
            // The library gives `**` a meaning for paths, and spells a negated class with `!`.
            let mut pattern = pattern.to_vec();
            pattern.dedup_by(|a, b| *a == b'*' && *b == b'*');
            let pattern = glob::Pattern::new(&text(&pattern).replace("[^", "[!"))
                .map_err(|cause| format!("malformed pattern: {}", cause.msg))?;
            self.wildcards.push((pattern, style.is_cxx, value));
        }
        Ok(())
    }
}

#[derive(Clone, Copy, Default)]
pub struct PatternStyle {
    is_literal: bool,
    is_cxx: bool,
}

impl PatternSet<()> {
    pub fn read_dynamic_list(&mut self, input: &Input) -> Result<(), Error> {
        let sources = Sources::decode(std::slice::from_ref(input))?;
        let mut lexer = Lexer::new(&sources, PUNCTUATION);
        while !lexer.accept("")? {
            lexer.expect("{")?;
            for ScriptPattern { token, style, is_local } in block(&mut lexer)? {
                if is_local {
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
}

pub struct Version {
    pub name: Vec<u8>,
    /// The indices of the versions that it extends.
    pub parents: Vec<u16>,
}

const PUNCTUATION: &[u8] = b"{};:";

impl VersionScript {
    pub const LOCAL: u16 = 0;
    pub const GLOBAL: u16 = 1;

    pub fn index(&self, version: &[u8]) -> Option<u16> {
        self.indices.get(version).copied()
    }

    /// Adds what one more file says.
    pub fn read(&mut self, input: &Input) -> Result<(), Error> {
        let sources = Sources::decode(std::slice::from_ref(input))?;
        let mut lexer = Lexer::new(&sources, PUNCTUATION);
        while !lexer.accept("")? {
            let index = if lexer.accept("{")? { Self::GLOBAL } else { self.declare(&mut lexer)? };
            let mut entries = block(&mut lexer)?;
            // Within a version, `global:` wins: the first of exact names, and the last of wildcards.
            entries.sort_by_key(|it| {
                it.is_local != it.token.text.iter().any(|byte| b"*?[".contains(byte))
            });
            for ScriptPattern { token, style, is_local } in entries {
                let index = if is_local { Self::LOCAL } else { index };
                let added = self.patterns.add(token.text, style, index);
                added.map_err(|cause| lexer.mistake(&token, cause))?;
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
        let index = self.versions.len() as u16 + 2;
        if self.indices.insert(name.text.into(), index).is_some() {
            return Err(lexer.mistake(&name, "this version is already defined").into());
        }
        self.versions.push(Version { name: name.text.into(), parents: Vec::new() });
        lexer.expect("{")?;
        Ok(index)
    }
}

struct ScriptPattern<'a> {
    token: Token<'a>,
    style: PatternStyle,
    is_local: bool,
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
            let style =
                PatternStyle { is_literal: token.is_quoted, is_cxx: language == Some(true) };
            entries.push(ScriptPattern { token, style, is_local });
            if !lexer.clone().accept("}")? {
                lexer.expect(";")?;
            }
        }
    }
}
