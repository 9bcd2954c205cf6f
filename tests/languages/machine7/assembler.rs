//! Making objects: the assembler, the disassembler and the generator.

use cairn::machine7::{assemble, generate};
use cairn::{ErrorKind, Input, Stage, Width};

use super::object::*;
use super::{WIDTHS, source};
use crate::case::{Case, assert_reads};

const EVERY_INSTRUCTION: &str = "// comment
routine helper {
  Push_Arg 0 // another
  RET
}

routine main {
  inc_sp 2
  push 0xfF
  call helper
  pop_local 1
  call 7
  sum
  push_local 1
  pop
  push 1
  sumx
  push 1
  pcall 255
  ret
}
routine 7 {
  push 16777215
  ret
}";

#[test]
fn routines_are_laid_out_in_source_order() {
    #[rustfmt::skip]
    let body = [
        (PUSH_ARG, 0), (RET, 0),
        (INC_SP, 2), (PUSH, 255), (CALL, 0), (POP_LOCAL, 1), (CALL, 15), (SUM, 0), (PUSH_LOCAL, 1),
        (POP, 0), (PUSH, 1), (SUMX, 0), (PUSH, 1), (PCALL, PRINT), (RET, 0),
        (PUSH, 0xff_ffff), (RET, 0),
    ];
    for width in WIDTHS {
        let object = assemble(&Input::new("a.m7s", EVERY_INSTRUCTION), width).unwrap();
        assert_eq!(object, file_bytes(width, &object_words(width, 2, &body)));
    }
}

#[test]
fn mistakes_are_refused_with_line_and_column() {
    for (text, place, message) in [
        ("routine 0 {;  psh 1;ret;}", "2:3", "did you mean"),
        ("routine 0 {;push;ret;}", "2:5", "found the end of the line"),
        ("routine 0 {;push -1;ret;}", "2:6", "expected an operand"),
        ("routine 0 {;push 0x100000000000000;ret;}", "2:6", "from 0 to 0xffffffffffffff"),
        ("routine 0 {;push 99999999999999999999;ret;}", "2:6", "expected an operand"),
        ("routine 0 {;push 1 2;ret;}", "2:8", "expected the end of the line"),
        ("routine 0 {;pcall 3;ret;}", "2:7", "the only primitive"),
        ("routine 0 {;call 5;ret;}", "2:6", "no routine `5` is defined"),
        ("routine 0 {;ret;};routine main {;ret;}", "4:9", "first defined at a.m7s:1:9"),
        ("routine 0 {;ret", "1:11", "never closed"),
        ("routine {;ret;}", "1:9", "a routine's number or name"),
        ("push 1", "1:1", "routine"),
    ] {
        source(text).is_refused(&[&format!("a.m7s:{place}\n"), message]);
    }
    source("routine 0 {;push 1;}").is_refused(&["does not end with `ret`"]);
    source("routine 1 {;ret;}").is_refused(&["there is no main routine"]);
    source("routine 0 {;push 0x1000000;ret;}")
        .with(|options| options.word = Width::W32)
        .is_refused(&["a.m7s:2:6", "from 0 to 0xffffff,"]);
    assert_reads(
        &source("routine 0 {;  psh 1;  ret;}").is_refused(&[]),
        &[
            "error: unknown instruction `psh`",
            "  --> a.m7s:2:3",
            "   |",
            " 2 |   psh 1",
            "   |   ^^^",
            "  help: did you mean `push`?",
        ],
    );
}

#[test]
fn a_disassembly_assembles_to_the_same_object() {
    for width in WIDTHS {
        let calls_a_middle = [(PUSH, 1), (PUSH, 2), (RET, 0), (CALL, 1), (CALL, 0), (RET, 0)];
        for object in [
            assemble(&Input::new("a.m7s", EVERY_INSTRUCTION), width).unwrap(),
            generate(300, 5, width).unwrap(),
            file_bytes(width, &object_words(width, 3, &calls_a_middle)),
        ] {
            let program =
                Case::new("a.m7", &object[..]).with(|options| options.word = width).load();
            let mut text = Vec::new();
            program.unwrap().dump(Stage::Source, None, &mut text).unwrap();
            assert_eq!(assemble(&Input::new("b.m7s", text), width).unwrap(), object);
        }
    }
}

#[test]
fn generated_objects_have_exactly_the_relocations_asked_for_and_run() {
    for (width, count) in [0, 1, 2, 17, 100, 5000].into_iter().enumerate() {
        let width = WIDTHS[width % 2];
        let (object, size) = (generate(count, 1, width).unwrap(), width.bits() as usize / 8);
        assert_eq!(object[size..2 * size], count.to_le_bytes()[..size]);
        let run = Case::new("a.m7", object).with(|options| options.word = width).run();
        assert_eq!((run.ending(), run.outcome.stats.relocations), ("status 0".into(), count));
    }
}

#[test]
fn the_generator_is_seeded_and_bounded() {
    let [first, again, other] = [1, 1, 2].map(|seed| generate(1000, seed, Width::W64).unwrap());
    assert!(first == again && first != other);
    for (count, width) in [(u64::MAX, Width::W64), (1 << 24, Width::W32)] {
        assert_eq!(generate(count, 1, width).unwrap_err().kind(), ErrorKind::Limit);
    }
}
