//! Objects that are refused before anything runs.

use cairn::{ErrorKind, Width};

use super::object::*;
use super::{WIDTHS, file};
use crate::case::{Case, assert_reads};

/// Words 2 and 3 are the table, main is at 4 with calls at 4 and 5, and its callee is at 9.
fn valid_words(width: Width) -> Vec<u64> {
    let body = [(CALL, 5), (CALL, 5), (PUSH, 1), (PCALL, PRINT), (RET, 0), (PUSH, 42), (RET, 0)];
    object_words(width, 0, &body)
}

#[test]
fn each_flaw_is_refused_with_the_address_of_its_word() {
    for width in WIDTHS {
        let instruction = |opcode, operand| encode(width, (opcode, operand));
        file(width, &valid_words(width)).prints("42\n");
        for (address, word, message) in [
            (0, 3, "0x3 is outside the body"),
            (0, 11, "0xb is outside the body"),
            (1, 10, "a table of 10 entries is longer than the file"),
            (1, 1 << (width.bits() - 3), "entries is longer than the file"),
            (1, u64::MAX, "entries is longer than the file"),
            (2, 1, "0x1 is outside the body"),
            (3, 11, "0xb is outside the body"),
            (3, 6, "0x6 is not the address of a `CALL`"),
            (3, 4, "0x4 is listed twice"),
            (4, instruction(CALL, 3), "0x3 is outside the body"),
            (5, instruction(CALL, 11), "0xb is outside the body"),
            (6, instruction(CALL, 9), "this `CALL` has no relocation entry"),
            (6, instruction(0, 0), "unknown opcode 0"),
            (9, instruction(12, 0), "unknown opcode 12"),
            (9, instruction(255, 0), "unknown opcode 255"),
            (7, instruction(PCALL, 254), "unknown primitive 254"),
            (7, instruction(PCALL, 0x1ff), "unknown primitive 511"),
            (10, instruction(POP, 0), "last word is not `RET`"),
        ] {
            let mut words = valid_words(width);
            words[address] = word;
            let place = format!("a.m7, word {address:#x}\n");
            let error = file(width, &words).is_refused(&[message, &place]);
            assert_eq!(error.kind(), ErrorKind::Malformed);
        }
    }
}

#[test]
fn a_file_cut_short_at_any_byte_is_refused() {
    let bytes = file_bytes(Width::W64, &valid_words(Width::W64));
    for length in 0..bytes.len() {
        let cause = if length % 8 == 0 { "error" } else { "not a whole number of 64-bit words" };
        Case::new("a.m7", &bytes[..length]).is_refused(&[cause, "a.m7, word 0x"]);
    }
}

#[test]
fn entries_may_come_in_any_order() {
    let mut words = valid_words(Width::W64);
    words.swap(2, 3);
    file(Width::W64, &words).prints("42\n");
}

#[test]
fn a_file_of_the_other_word_size_or_byte_order_gets_that_hint() {
    for (written, read) in [(Width::W32, Width::W64), (Width::W64, Width::W32)] {
        let mut bytes = file_bytes(written, &valid_words(written));
        let hint = format!("use `--word {}`", written.bits());
        Case::new("a.m7", &bytes[..]).with(|options| options.word = read).is_refused(&[&hint]);

        bytes.chunks_mut(written.bits() as usize / 8).for_each(<[u8]>::reverse);
        let hint = format!("valid with big-endian {}-bit words", written.bits());
        for width in WIDTHS {
            Case::new("a.m7", &bytes[..]).with(|options| options.word = width).is_refused(&[&hint]);
        }
    }
}

#[test]
fn a_base_is_refused_exactly_when_a_target_no_longer_fits_its_operand() {
    for width in WIDTHS {
        let at = |base| file(width, &valid_words(width)).with(|options| options.base = base);
        let highest = (1 << (width.bits() - 8)) - 1 - 9;
        at(highest).prints("42\n");
        // The last two would fit if the sum wrapped.
        for base in [highest + 1, 1 << 56 | 1 << 32, u64::MAX - 3] {
            assert_eq!(at(base).is_refused(&["a.m7, word 0x4\n"]).kind(), ErrorKind::Link);
        }
    }
}

#[test]
fn wording_of_refusals() {
    let words = valid_words(Width::W32);
    let too_high = file(Width::W32, &words).with(|options| options.base = 0xff_fffe);
    assert_reads(
        &too_high.is_refused(&[]),
        &[
            "error: the address of this `CALL`'s target does not fit its operand",
            "  --> a.m7, word 0x4",
            "  formula: operand + base = 0x9 + 0xfffffe = 0x1000007",
            "  allowed: 0 to 0xffffff (unsigned 24 bits)",
            "  help: choose a lower `--base`",
        ],
    );
    let too_narrow = Case::new("a.m7", file_bytes(Width::W32, &words));
    assert_reads(
        &too_narrow.is_refused(&[]),
        &[
            "error: the file's 44 bytes are not a whole number of 64-bit words",
            "  --> a.m7, word 0x5",
            "  help: the file is valid with 32-bit words: use `--word 32`",
        ],
    );
}
