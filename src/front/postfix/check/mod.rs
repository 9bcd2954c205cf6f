//! `cairn check`: finds the instruction that a compiler got wrong, without running anything.
//!
//! As a bytecode verifier does, it follows the depth of the stack and the kind of each word through
//! every function. Unlike one, it must accept what works natively by habit, such as words that leak.
//! So most mistakes are reported only once something goes wrong because of them, and then at the
//! instruction that is to blame.
//!
//! Functions are walked twice. The first walk learns what each takes and gives, and which functions
//! each indirect call may reach. The second holds the calls against that, and reports.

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
use walk::{Effort, Walk};
use wording::Wording;

use super::code::{CODE_START, Code};
use super::declared::Declared;
use super::image::Image;
use super::labels::Labels;
use super::op::Op;
use super::text::Text;
use crate::source::Finding;

/// The program that is being checked.
struct Subject<'a> {
    code: &'a Code,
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
        let mut effort = Effort::for_code(subject.code);
        let walks =
            subject.entries.iter().map(|&entry| Walk::run(&subject, summaries, entry, &mut effort));
        walks.collect::<Vec<_>>()
    };
    let summaries = Summaries::new(&subject, image, walk_all(None));
    let mut reports: Vec<_> =
        walk_all(Some(&summaries)).into_iter().flat_map(|it| it.reports).collect();
    reports.extend(variables::check(&subject, summaries.accesses(), &summaries.escaped()));

    // One finding for each instruction is enough, and the first that is not a note is the best.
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

/// What is called or could be, and what has a label and makes a frame. The library is left out.
fn entries(code: &Code, labels: &Labels, main: Option<usize>) -> BTreeSet<usize> {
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
