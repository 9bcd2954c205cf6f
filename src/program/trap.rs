//! A trap as the user sees it: kind, place and call chain.

use std::fmt;

use crate::front::{Guest, routine_of};
use crate::ir::{FuncId, Module, TrapKind};
use crate::source::{Diagnostic, Finding, Pos};

/// How many lines of the call chain are printed.
const SHOWN_LINES: usize = 12;
const SHOWN_FINDINGS: usize = 3;

/// What a program did wrong, and where. `Display` gives the whole message.
///
/// Every engine gives an equal trap, except that a stack overflow or a timeout may strike at a
/// different point.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Trap {
    kind: TrapKind,
    frames: Vec<Frame>,
    message: Diagnostic,
    findings: Vec<Finding>,
}

/// A routine that was running, and how far it had got.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Frame {
    /// The routine's name.
    pub routine: String,
    /// Such as `a.st:3:7` or `a.m7, word 0x1f`.
    pub place: String,
}

impl Trap {
    pub(super) fn new(
        guest: &dyn Guest,
        module: &dyn Module,
        kind: TrapKind,
        detail: u64,
        chain: &[(FuncId, Pos)],
    ) -> Self {
        let frames: Vec<_> = chain
            .iter()
            .map(|&(id, pos)| Frame { routine: module.name(id), place: guest.place(pos) })
            .collect();
        let mut message = match chain.first() {
            Some(&(_, pos)) => guest.diagnostic(pos, kind.to_string()),
            None => Diagnostic::new(kind.to_string()),
        };
        message = guest.explain(kind, detail).into_iter().fold(message, Diagnostic::note);

        // Past a certain depth the chain was cut, and the engines need not agree on how long it was.
        let is_whole = chain.len() < crate::ir::KEPT_FRAMES;
        let runs: Vec<_> = frames.chunk_by(Frame::eq).collect();
        for (index, run) in runs.iter().enumerate().take(SHOWN_LINES) {
            let repeats = match run.len() {
                1 => String::new(),
                _ if !is_whole && index + 1 == runs.len() => ", many times".into(),
                count => format!(", {count} times"),
            };
            let line = format!("`{}` at {}{repeats}", run[0].routine, run[0].place);
            message = message.with(if index == 0 { "in" } else { "called from" }, line);
        }
        if runs.len() > SHOWN_LINES || !is_whole {
            message = message.with("called from", "...");
        }
        if kind == TrapKind::StackOverflow {
            message = message.help("if the program is not running away, raise `--stack`");
        }
        Self { kind, frames, message, findings: likely_causes(guest, kind, chain) }
    }

    /// The rule that was broken.
    pub fn kind(&self) -> TrapKind {
        self.kind
    }

    /// The call chain, starting with the routine that trapped. At most 256 frames are kept.
    pub fn frames(&self) -> &[Frame] {
        &self.frames
    }

    /// What [`check`](crate::check) finds that could explain it, the likeliest first.
    pub fn findings(&self) -> &[Finding] {
        &self.findings
    }

    /// The text without the findings.
    pub(super) fn message(&self) -> String {
        self.message.render("trap", false)
    }

    fn render(&self, colour: bool) -> String {
        let findings = self.findings.iter().map(|it| format!("\n\n{}", it.render(colour)));
        self.message.render("trap", colour) + &findings.collect::<String>()
    }

    /// The same text as `Display` gives, with ANSI colours.
    pub fn to_ansi(&self) -> String {
        self.render(true)
    }
}

/// The findings in the routines that were running come first, but any routine may have done harm.
fn likely_causes(guest: &dyn Guest, kind: TrapKind, chain: &[(FuncId, Pos)]) -> Vec<Finding> {
    let distance =
        |id| chain.iter().position(|&(running, _)| routine_of(running) == routine_of(id));
    let mut findings = guest.findings();
    findings.retain(|(id, finding)| {
        let is_leak = finding.kind() == "uneven-depth" && distance(*id).is_some();
        !finding.is_note() || is_leak && kind == TrapKind::StackOverflow
    });
    findings.sort_by_cached_key(|&(id, _)| distance(id).unwrap_or(usize::MAX));
    findings.into_iter().map(|(_, finding)| finding).take(SHOWN_FINDINGS).collect()
}

impl fmt::Display for Trap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.render(false))
    }
}

impl std::error::Error for Trap {}
