//! Formulas that are refused before anything runs.

use cairn::{Endian, Error, ErrorKind, Formula, Width};

use crate::case::{assert_mentions, assert_reads};

fn refusal(text: &str) -> Error {
    Formula::parse(text, Width::W32, Endian::Little).expect_err(text)
}

#[test]
fn the_caret_is_under_the_mistake() {
    for (text, column, message) in [
        ("P x $", 3, "unknown operator `x`"),
        ("Pé$", 2, "unknown operator `é`"),
        ("P s12$", 3, "takes 4 hex digits"),
        ("s12g4$", 1, "takes 4 hex digits"),
        ("s00 00$", 1, "takes 4 hex digits"),
        ("i1234567$", 1, "takes 8 hex digits"),
        ("P#1$", 2, "takes 2 hex digits"),
        ("PPeaP$", 3, "takes 1 decimal digit"),
        ("R0a$", 1, "takes 2 decimal digits"),
        ("P I0000000000000000+$", 3, "needs a width of 64 bits"),
        ("PPW$", 3, "needs a width of 64 bits"),
        ("P$ P", 4, "text after the closing `$`"),
        ("P$$", 3, "text after the closing `$`"),
        ("PP+", 4, "does not end with `$`"),
        ("", 1, "does not end with `$`"),
        ("P:P!$", 2, "without a `?`"),
        ("P!$", 2, "without a `?`"),
        ("P?P:P:P!$", 6, "a second `:`"),
        ("P?P$", 2, "has no `!`"),
        (r"P?P\P!$", 2, "has no `!`"),
        (r"P\=\=\*$", 6, "a third separator"),
        (r"P\ \ \$", 6, "a third separator"),
    ] {
        let error = refusal(text);
        assert_mentions(&error, &[message, &format!(":1:{column}\n")]);
        let rendered = error.to_string();
        let carets = rendered.lines().find(|line| line.contains('^')).unwrap();
        assert_eq!(carets.find('^').unwrap() - carets.find('|').unwrap() - 1, column, "{error}");
    }
}

#[test]
fn an_index_has_exactly_two_digits() {
    for text in ["R$", "S$", "Z$", "U$", "u$", "R0$", "S0$", "Z0$", "T0$", "U0$", "u0$", "A0$"] {
        assert_mentions(&refusal(text), &["takes 2 decimal digits"]);
    }
}

#[test]
fn operators_that_need_diablos_graph_are_refused_by_name_with_advice() {
    for operator in ["d", "N", "f", "O00", "G", "p", "q", "E", "K", "F", "H", "T"] {
        let error = refusal(&format!("P{operator}$"));
        assert_mentions(&error, &[&format!("`{}` is not supported", &operator[..1]), "help: "]);
        assert_eq!(error.kind(), ErrorKind::Unsupported);
    }
}

#[test]
fn an_endless_formula_is_over_a_limit() {
    assert_eq!(refusal(&format!("P{}$", "~".repeat(1 << 20))).kind(), ErrorKind::Limit);
}

#[test]
fn wording_of_a_refusal() {
    assert_reads(
        &refusal(r"R00 \ E+w \ s0000 $"),
        &[
            "error: Diablo's operator `E` is not supported",
            "  --> formula:1:7",
            "   |",
            r" 1 | R00 \ E+w \ s0000 $",
            "   |       ^",
            "  help: it is a retired load; use `l`",
        ],
    );
}
