//! Splits source into tokens. They need no space between them, so the longest match wins.

use std::ops::Range;

const PAIRS: [&[u8]; 16] = [
    b"++", b"--", b"*/", b"<<", b">>", b"<=", b">=", b"<>", b">d", b">c", b">s", b"<d", b"<c",
    b"<s", b"!=", b"==",
];

/// The length of the token that `text` starts with. A string that is not closed takes the rest.
pub(super) fn token_length(text: &[u8]) -> usize {
    let run = |from: usize, of: fn(&u8) -> bool| {
        from + text[from..].iter().take_while(|&byte| of(byte)).count()
    };
    match text {
        [] => 0,
        [b'"', rest @ ..] => memchr::memchr(b'"', rest).map_or(text.len(), |end| end + 2),
        [first, ..] if first.is_ascii_alphabetic() => {
            run(1, |&byte| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_'))
        }
        [b'+' | b'-', digit, ..] if digit.is_ascii_digit() => 1 + token_length(&text[1..]),
        [b'0', b'x' | b'X', digit, ..] if digit.is_ascii_hexdigit() => {
            run(2, u8::is_ascii_hexdigit)
        }
        [b'0'..=b'9', ..] => run(1, u8::is_ascii_digit),
        [0x80..=0xff, ..] => run(1, |byte| !byte.is_ascii()),
        _ => 1 + usize::from(PAIRS.iter().any(|pair| text.starts_with(pair))),
    }
}

pub(super) struct Lexer<'a> {
    text: &'a [u8],
    at: usize,
}

impl<'a> Lexer<'a> {
    pub fn new(text: &'a [u8]) -> Self {
        Self { text, at: 0 }
    }

    /// The next token, which is empty at the end. Fails with the place of an unclosed comment.
    pub fn next(&mut self) -> Result<Range<usize>, usize> {
        loop {
            self.skip(|byte| byte.is_ascii_whitespace() || byte == 0x0b);
            match self.text.get(self.at) {
                Some(b'#') => self.skip(|byte| byte != b'\n'),
                Some(b'(') => {
                    self.at += comment_length(&self.text[self.at..]).ok_or(self.at)?;
                    self.skip(|byte| matches!(byte, b')' | b' ' | b'\t'));
                }
                _ => break,
            }
        }
        let start = self.at;
        self.at += token_length(&self.text[start..]);
        Ok(start..self.at)
    }

    fn skip(&mut self, skipped: impl Fn(u8) -> bool) {
        self.at += self.text[self.at..].iter().take_while(|&&byte| skipped(byte)).count();
    }
}

/// A comment ends at its matching `)`, else at its line's last one, else at the file's next.
fn comment_length(text: &[u8]) -> Option<usize> {
    let mut open = 0;
    let mut last = None;
    for (at, &byte) in text.iter().enumerate().take_while(|&(_, &byte)| byte != b'\n') {
        match byte {
            b'(' => open += 1,
            b')' if open == 1 => return Some(at + 1),
            b')' => {
                open -= 1;
                last = Some(at);
            }
            _ => {}
        }
    }
    last.or_else(|| memchr::memchr(b')', text)).map(|end| end + 1)
}
