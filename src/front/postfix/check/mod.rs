//! `cairn check`: finds the instruction that a compiler got wrong, without running anything.
//!
//! This is abstract interpretation, as in a bytecode verifier: it tracks the depth of the stack and
//! the kind of each word through every function. Unlike a verifier, it must accept sloppy code that
//! works natively, such as a loop that leaks words. So an oddity is only remembered, and is
//! reported if a later instruction goes wrong because of it.
//!
//! Functions are walked twice. The first walk builds a summary of each, and finds the targets of
//! indirect calls. The second checks each call against its callees' summaries, and reports.

mod calls;
mod instructions;
mod mistake;
mod operands;
mod state;
mod summaries;
mod variables;
mod walk;
mod wording;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use summaries::Summaries;
use walk::{Budget, FunctionChecker};
use wording::Wording;

use super::code::{CODE_START, LinkedCode};
use super::declared::Declared;
use super::image::Image;
use super::labels::Labels;
use super::op::Op;
use super::text::Text;
use crate::source::Finding;

/// The program that is being checked.
struct Subject<'a> {
    code: &'a LinkedCode,
    labels: &'a Labels,
    declared: &'a Declared,
    /// The addresses of code and `RODATA`.
    read_only: Range<u32>,
    main: Option<usize>,
    /// Where each function starts.
    entries: BTreeSet<usize>,
}

/// Each finding, with the entry of the function that it is in.
pub(super) fn check(
    text: Text,
    image: &Image,
    labels: &Labels,
    declared: &Declared,
    main: Option<usize>,
) -> Vec<(usize, Finding)> {
    let read_only = CODE_START..image.stack_addresses().start;
    let entries = entries(text.code, labels, main);
    let subject = Subject { code: text.code, labels, declared, read_only, main, entries };
    let walk_all = |summaries: Option<&Summaries>| {
        let mut budget = Budget::for_code(subject.code);
        let walks = subject
            .entries
            .iter()
            .map(|&entry| FunctionChecker::run(&subject, summaries, entry, &mut budget));
        walks.collect::<Vec<_>>()
    };
    let summaries = Summaries::new(&subject, image, walk_all(None));
    let mut reports: Vec<_> =
        walk_all(Some(&summaries)).into_iter().flat_map(|it| it.reports).collect();
    reports.extend(variables::check(&subject, summaries.accesses(), &summaries.escaped()));

    // Keep one finding per instruction, and prefer a warning to a note.
    let mut by_place = BTreeMap::new();
    reports.sort_by_key(|report| report.mistake.is_note());
    for report in reports {
        by_place
            .entry((subject.code.span(subject.code.pos(report.at)).start, report.at))
            .or_insert(report);
    }
    let wording = Wording { text, labels };
    // These come first, since the instructions that are left make no sense without them.
    let strays = declared.strays.iter().map(|&span| (main.unwrap_or(0), wording.stray(span)));
    let reports = by_place.into_values();
    strays.chain(reports.map(|it| (it.function, wording.finding(it.at, it.mistake)))).collect()
}

/// Function entries: `main`, call targets, labelled `ENTER`s and, unless the program has a `LEAP`,
/// labels whose address is taken. The library is left out.
fn entries(code: &LinkedCode, labels: &Labels, main: Option<usize>) -> BTreeSet<usize> {
    let entry = |(at, op)| match op {
        Op::Call(address) => code.index(address),
        Op::Enter(_) => labels.at(CODE_START + at as u32).map(|_| at),
        _ => None,
    };
    let can_leap = code.ops().any(|op| op == Op::Leap);
    let taken = code.taken.iter().copied().filter(|_| !can_leap);
    let all = code.ops().enumerate().filter_map(entry).chain(taken).chain(main);
    all.filter(|&at| !matches!(code.op(at), Op::Builtin(_) | Op::Invalid)).collect()
}
