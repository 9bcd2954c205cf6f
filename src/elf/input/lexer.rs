//! The tokens of ld's script language, which version scripts and dynamic lists share.

use std::ops::Range;

use crate::elf::support::text;
use crate::source::{Diagnostic, Sources};

#[derive(Clone)]
pub struct Token<'a> {
    /// Without its quotes. Empty at the end of the file.
    pub text: &'a [u8],
    pub is_quoted: bool,
    range: Range<usize>,
}

impl Token<'_> {
    pub fn is(&self, spelling: &str) -> bool {
        !self.is_quoted && self.text == spelling.as_bytes()
    }

    pub fn is_end(&self) -> bool {
        self.is("")
    }
}

#[derive(Clone)]
pub struct Lexer<'a> {
    sources: &'a Sources,
    at: usize,
    /// The bytes that are tokens by themselves.
    punctuation: &'static [u8],
}

impl<'a> Lexer<'a> {
    pub fn new(sources: &'a Sources, punctuation: &'static [u8]) -> Self {
        Self { sources, at: 0, punctuation }
    }

    fn rest(&self) -> &'a [u8] {
        &self.sources.files()[0].text[self.at..]
    }

    fn skip_space_and_comments(&mut self) -> Result<(), Diagnostic> {
        loop {
            let rest = self.rest();
            self.at += match rest {
                [byte, ..] if byte.is_ascii_whitespace() => 1,
                [b'#', ..] => memchr::memchr(b'\n', rest).unwrap_or(rest.len()),
                [b'/', b'*', inside @ ..] => match memchr::memmem::find(inside, b"*/") {
                    Some(len) => len + 4,
                    None => return Err(self.at(self.at..self.at + 2, "this comment is not closed")),
                },
                _ => return Ok(()),
            };
        }
    }

    pub fn token(&mut self) -> Result<Token<'a>, Diagnostic> {
        self.skip_space_and_comments()?;
        let start = self.at;
        let rest = self.rest();
        let (text, len) = match rest {
            [b'"', inside @ ..] => match memchr::memchr(b'"', inside) {
                Some(len) => (&inside[..len], len + 2),
                None => return Err(self.at(start..start + 1, "this quote is not closed")),
            },
            _ => {
                let len = self.word_length(rest);
                (&rest[..len], len)
            }
        };
        self.at += len;
        Ok(Token { text, is_quoted: len > text.len(), range: start..self.at })
    }

    fn word_length(&self, rest: &[u8]) -> usize {
        let mut len = 0;
        loop {
            match rest[len..] {
                // This is part of a C++ name, even where one colon is punctuation.
                [b':', b':', ..] => len += 2,
                [] | [b'"', ..] => return len,
                [byte, ..] if byte.is_ascii_whitespace() => return len,
                [byte, ..] if self.punctuation.contains(&byte) => return len.max(1),
                _ => len += 1,
            }
        }
    }

    /// Takes the next token if it is `spelling`.
    pub fn accept(&mut self, spelling: &str) -> Result<bool, Diagnostic> {
        let mut ahead = self.clone();
        let is_next = ahead.token()?.is(spelling);
        if is_next {
            *self = ahead;
        }
        Ok(is_next)
    }

    pub fn expect(&mut self, spelling: &str) -> Result<(), Diagnostic> {
        let token = self.token()?;
        if token.is(spelling) {
            Ok(())
        } else {
            Err(self.unexpected(&token, &format!("`{spelling}`")))
        }
    }

    /// The next token, which must be a word or a string.
    pub fn name(&mut self, what: &str) -> Result<Token<'a>, Diagnostic> {
        let token = self.token()?;
        let is_punctuation = matches!(token.text, [byte] if self.punctuation.contains(byte));
        if token.text.is_empty() || is_punctuation && !token.is_quoted {
            return Err(self.unexpected(&token, what));
        }
        Ok(token)
    }

    pub fn unexpected(&self, token: &Token, wanted: &str) -> Diagnostic {
        let found = match token.text {
            _ if token.is_end() => "the end of the file".into(),
            found => format!("`{}`", text(&found[..found.len().min(60)])),
        };
        self.mistake(token, format!("expected {wanted}, but found {found}"))
    }

    pub fn mistake(&self, token: &Token, message: impl Into<String>) -> Diagnostic {
        self.at(token.range.clone(), message)
    }

    fn at(&self, range: Range<usize>, message: impl Into<String>) -> Diagnostic {
        self.sources.diagnostic(self.sources.files()[0].span(range), message)
    }
}
