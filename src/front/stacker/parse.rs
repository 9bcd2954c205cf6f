//! Reads definitions, checks their structure, and links the files by name.

use rustc_hash::FxHashMap;

use super::lex::Lexer;
use super::words::{self, Word};
use super::{Definition, Item, forth, intern};
use crate::front::parse_unsigned;
use crate::ir::Type;
use crate::source::{Diagnostic, Error, ErrorKind, Pos, SourceFile, Sources, Span, nearest};

const DEEPEST_NESTING: usize = 10_000;

pub(super) struct ParsedProgram {
    pub definitions: Vec<Definition>,
    /// Or why there is none.
    pub main: Result<usize, Error>,
    pub strings: Vec<u8>,
    /// Pairs of tokens that were probably meant as one word.
    pub split_words: Vec<Span>,
}

#[derive(Clone, Copy)]
struct StackerToken<'a> {
    text: &'a [u8],
    span: Span,
}

impl StackerToken<'_> {
    fn name(&self) -> String {
        String::from_utf8_lossy(&self.text[..self.text.len().min(200)]).into()
    }

    /// Beyond the manual's names, a lone mark such as `.` can be defined too.
    fn can_be_a_name(&self) -> bool {
        match self.text {
            [mark] if mark.is_ascii_punctuation() => !b":;\")".contains(mark),
            text => text.first().is_some_and(u8::is_ascii_alphabetic),
        }
    }
}

/// Where a user's word is first used, and where it is defined.
#[derive(Default)]
struct Mentions {
    used: Option<Span>,
    defined: Option<Span>,
}

struct Parser<'a> {
    sources: &'a Sources,
    cell: Type,
    dictionary: FxHashMap<&'a [u8], Item>,
    definitions: Vec<Definition>,
    mentions: Vec<Mentions>,
    strings: Vec<u8>,
    split_words: Vec<Span>,
}

struct Tokens<'a> {
    sources: &'a Sources,
    file: &'a SourceFile,
    lexer: Lexer<'a>,
}

impl<'a> Tokens<'a> {
    fn next(&mut self) -> Result<StackerToken<'a>, Diagnostic> {
        let unclosed = |at| {
            self.sources.diagnostic(self.file.span(at..at + 1), "this comment is never closed")
        };
        let range = self.lexer.next().map_err(unclosed)?;
        Ok(StackerToken { text: &self.file.text[range.clone()], span: self.file.span(range) })
    }
}

pub(super) fn parse(sources: &Sources, cell: Type) -> Result<ParsedProgram, Error> {
    let dictionary =
        words::spellings().map(|(name, word)| (name.as_bytes(), Item::Word(word))).collect();
    let mut parser = Parser {
        sources,
        cell,
        dictionary,
        definitions: Vec::new(),
        mentions: Vec::new(),
        strings: Vec::new(),
        split_words: Vec::new(),
    };
    for file in sources.files() {
        parser.file(&mut Tokens { sources, file, lexer: Lexer::new(&file.text) })?;
    }
    let Parser { definitions, mentions, strings, split_words, .. } = parser;
    let words = || definitions.iter().zip(&mentions);
    let undefined = words()
        .filter_map(|(word, at)| at.used.filter(|_| at.defined.is_none()).map(|span| (word, span)));
    Error::check(ErrorKind::Link, undefined, |(word, span)| {
        let problem =
            sources.diagnostic(span, format!("`{}` is declared but defined nowhere", word.name));
        problem.help("define it, or add the file that does")
    })?;
    let main = words().position(|(word, at)| word.name == "MAIN" && at.defined.is_some());
    let main = main.ok_or_else(|| {
        let similar = definitions
            .iter()
            .find(|word| word.name.eq_ignore_ascii_case("MAIN") && !word.body.is_empty());
        let help = similar.map_or("a program starts at `: MAIN ... ;`".into(), |word| {
            format!("rename `{}`: names are case sensitive", word.name)
        });
        Diagnostic::new("there is no `MAIN`")
            .at(&sources.files()[0].name)
            .help(help)
            .error(ErrorKind::Link)
    });
    Ok(ParsedProgram { definitions, main, strings, split_words })
}

impl<'a> Parser<'a> {
    fn mistake(&self, token: StackerToken, message: impl Into<String>) -> Diagnostic {
        self.sources.diagnostic(token.span, message)
    }

    fn file(&mut self, tokens: &mut Tokens<'a>) -> Result<(), Error> {
        loop {
            let token = tokens.next()?;
            match token.text {
                b"" => return Ok(()),
                b":" => self.definition(tokens)?,
                b"FORWARD" => {
                    self.declare(tokens.next()?)?;
                    let end = tokens.next()?;
                    if end.text != b";" {
                        return Err(self
                            .mistake(end, "expected `;`")
                            .help("a declaration is `FORWARD name ;`")
                            .into());
                    }
                }
                _ => {
                    let problem = self
                        .mistake(token, format!("`{}` is outside any definition", token.name()));
                    let advice = forth::instead_of(&token.name());
                    return Err(problem
                        .help(advice.unwrap_or("a definition is `: name ... ;`"))
                        .into());
                }
            }
        }
    }

    fn declare(&mut self, name: StackerToken<'a>) -> Result<usize, Diagnostic> {
        match self.dictionary.get(name.text) {
            Some(&Item::Call(index)) => Ok(index),
            Some(_) => {
                Err(self
                    .mistake(name, format!("`{}` is built in, and cannot be defined", name.name())))
            }
            None if name.can_be_a_name() && name.text != b"FORWARD" => {
                self.dictionary.insert(name.text, Item::Call(self.definitions.len()));
                self.definitions.push(Definition {
                    name: name.name(),
                    start: name.span.start,
                    body: Vec::new(),
                });
                self.mentions.push(Mentions::default());
                Ok(self.definitions.len() - 1)
            }
            None => Err(self
                .mistake(name, "expected a name")
                .help("a name is a letter, then letters, digits, `-` and `_`")),
        }
    }

    fn definition(&mut self, tokens: &mut Tokens<'a>) -> Result<(), Error> {
        let name = tokens.next()?;
        let index = self.declare(name)?;
        if let Some(first) = self.mentions[index].defined.replace(name.span) {
            let problem = self.mistake(name, format!("`{}` is defined twice", name.name()));
            return Err(problem
                .note(format!("first defined at {}", self.sources.place(first.start)))
                .error(ErrorKind::Link));
        }
        let mut body: Vec<(Item, Pos)> = Vec::new();
        let mut open: Vec<(Word, StackerToken)> = Vec::new();
        let mut previous = name;
        loop {
            let token = tokens.next()?;
            let is_joined = previous.span.start.0 + previous.span.len == token.span.start.0;
            if is_joined && forth::look_like_one(previous.text, token.text) {
                self.split_words
                    .push(Span { len: previous.span.len + token.span.len, ..previous.span });
            }
            previous = token;
            let item = match token.text {
                b"" | b":" | b"FORWARD" => {
                    return Err(self
                        .mistake(name, format!("the definition of `{}` has no `;`", name.name()))
                        .into());
                }
                b";" => Item::Word(Word::Return),
                _ => self.item(token)?,
            };
            body.push((
                if item == Item::Word(Word::Recurse) { Item::Call(index) } else { item },
                token.span.start,
            ));
            if let Item::Word(word) = item {
                self.nest(&mut open, word, token)?;
            }
            if token.text == b";" {
                self.definitions[index].start = name.span.start;
                self.definitions[index].body = body;
                return Ok(());
            }
        }
    }

    /// Keeps track of open conditions and loops.
    fn nest(
        &self,
        open: &mut Vec<(Word, StackerToken<'a>)>,
        word: Word,
        token: StackerToken<'a>,
    ) -> Result<(), Error> {
        let closes = matches!(word, Word::Else | Word::EndIf | Word::End) || token.text == b";";
        match (word, open.last_mut()) {
            (Word::If | Word::While, _) => open.push((word, token)),
            (Word::Else, Some((kind @ Word::If, _))) => *kind = Word::Else,
            (Word::Else, Some((Word::Else, _))) => {
                return Err(self.mistake(token, "a second `ELSE` for one `IF`").into());
            }
            (Word::EndIf, Some((Word::If | Word::Else, _)))
            | (Word::End, Some((Word::While, _))) => _ = open.pop(),
            (_, Some(&mut (kind, opener))) if closes => {
                let closer = if kind == Word::While { "END" } else { "ENDIF" };
                let problem =
                    self.mistake(opener, format!("this `{}` has no `{closer}`", opener.name()));
                let place = self.sources.place(token.span.start);
                return Err(problem
                    .help(format!("add `{closer}` before the `{}` at {place}", token.name()))
                    .into());
            }
            (Word::Else | Word::EndIf | Word::End, None) => {
                let opener = if word == Word::End { "a `WHILE`" } else { "an `IF`" };
                return Err(self
                    .mistake(token, format!("`{}` without {opener}", token.name()))
                    .into());
            }
            _ => {}
        }
        if open.len() > DEEPEST_NESTING {
            let problem = self.mistake(
                token,
                format!("conditions and loops nest more than {DEEPEST_NESTING} deep"),
            );
            return Err(problem
                .help("move the inner ones into a word of their own")
                .error(ErrorKind::Limit));
        }
        Ok(())
    }

    fn item(&mut self, token: StackerToken<'a>) -> Result<Item, Diagnostic> {
        match token.text {
            [b'"', text @ .., b'"'] => Ok(Item::Literal(intern(&mut self.strings, text))),
            [b'"', ..] => Err(self.mistake(token, "this string is never closed")),
            [b'0'..=b'9', ..] | [b'+' | b'-', b'0'..=b'9', ..] => self.number(token),
            name => {
                let &item = self.dictionary.get(name).ok_or_else(|| self.unknown(token))?;
                if let Item::Call(index) = item {
                    self.mentions[index].used.get_or_insert(token.span);
                }
                Ok(item)
            }
        }
    }

    fn number(&self, token: StackerToken) -> Result<Item, Diagnostic> {
        let negative = token.text[0] == b'-';
        let bits = self.cell.bits();
        let digits = if token.text[0].is_ascii_digit() { token.text } else { &token.text[1..] };
        let largest = if negative { 1 << (bits - 1) } else { self.cell.wrap(u64::MAX) };
        match parse_unsigned(digits) {
            Some(value) if value <= largest => Ok(Item::Literal(self.cell.wrap(if negative {
                value.wrapping_neg()
            } else {
                value
            }))),
            parsed => {
                let problem =
                    self.mistake(token, format!("this number does not fit a cell of {bits} bits"));
                Err(if parsed.is_some() && bits == 32 {
                    problem.help("`--cell 64` gives wider cells")
                } else {
                    problem
                })
            }
        }
    }

    fn unknown(&self, token: StackerToken) -> Diagnostic {
        let name = token.name();
        let problem = self.mistake(token, format!("unknown word `{name}`"));
        let known = self.dictionary.keys().filter_map(|name| str::from_utf8(name).ok());
        let is_defined_later = self.sources.files().iter().any(|file| {
            let mut lexer = Lexer::new(&file.text);
            let tokens = std::iter::from_fn(|| {
                lexer.next().ok().filter(|range| !range.is_empty()).map(|range| &file.text[range])
            });
            tokens
                .scan(&b""[..], |last, text| Some((std::mem::replace(last, text), text)))
                .any(|pair| pair == (b":", token.text))
        });
        if is_defined_later {
            return problem.help(format!(
                "it is defined later: put `FORWARD {name} ;` before this definition"
            ));
        }
        let ends_here =
            |span: &&Span| span.start.0 + span.len == token.span.start.0 + token.span.len;
        let whole = self.split_words.last().filter(ends_here).map(|&span| self.sources.text(span));
        let renamed = forth::renamed(&String::from_utf8_lossy(whole.unwrap_or(token.text)));
        match forth::instead_of(&name) {
            Some(advice) => problem.help(advice),
            None => problem.suggesting(renamed.or_else(|| nearest(&name, known))),
        }
    }
}
