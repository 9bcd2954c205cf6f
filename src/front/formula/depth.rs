//! How deep a formula's stack is at each operator, found without running it.

use super::{Operator, ParsedFormula};
use crate::source::{Diagnostic, Pos, Span};

impl Operator {
    /// Its stack effect: how many values it pops, and how many it pushes.
    fn effect(self) -> (usize, usize) {
        match self {
            Self::Input(_) | Self::Flag(_) | Self::Constant(_) | Self::Load(_) => (0, 1),
            Self::Binary(_) | Self::SubtractReversed | Self::Divide | Self::Shift(_) => (2, 1),
            Self::ReplaceByFlag(_) | Self::Invert | Self::SignExtend(_) => (1, 1),
            Self::TopToBottom | Self::BottomToTop => (1, 1),
            Self::Copy => (1, 2),
            Self::Swap => (2, 2),
            Self::Drop | Self::If | Self::Seek | Self::End => (1, 0),
            Self::Store { .. } | Self::StoreLeb128(_) => (1, 0),
            Self::Else | Self::EndIf | Self::Separator => (0, 0),
        }
    }
}

/// The least and the greatest number of values that a run can have.
type Depths = [usize; 2];

impl ParsedFormula {
    /// Each operator, its text's extent, and the depths before it.
    fn depths(&self) -> impl Iterator<Item = (Operator, Span, Depths)> {
        let mut depths: Depths = [0, 0];
        // For each open `?`: the depths on the path that will join this one at `!`.
        let mut others: Vec<Depths> = Vec::new();
        self.operators.iter().map(move |&(operator, span)| {
            let before = depths;
            let (needs, leaves) = operator.effect();
            depths = depths.map(|depth| depth.saturating_sub(needs) + leaves);
            match (operator, others.last_mut()) {
                (Operator::If, _) => others.push(depths),
                (Operator::Else, Some(other)) => std::mem::swap(other, &mut depths),
                (Operator::EndIf, Some(&mut [least, greatest])) => {
                    depths = [depths[0].min(least), depths[1].max(greatest)];
                    others.pop();
                }
                _ => {}
            }
            (operator, span, before)
        })
    }

    /// The message and the help for an operator that has too few values.
    fn shortage(&self, operator: Operator, pos: Pos, depths: Depths) -> (String, &'static str) {
        let needs = operator.effect().0;
        let has = match depths {
            [least, greatest] if least == greatest || least + 1 >= needs => least.to_string(),
            _ => "fewer".into(),
        };
        let name = self.operator_text(pos);
        let is_in_parts = self.operators.iter().any(|it| it.0 == Operator::Separator);
        let (what, help) = match (operator, needs) {
            (Operator::End, _) if is_in_parts => (
                "a check",
                r"end with `\ s0000 $`, which always passes, or with `\ (check) $` in a table",
            ),
            (_, 1) => ("1 value", "`=` copies a value that is needed twice"),
            _ => ("2 values", "`=` copies a value that is needed twice"),
        };
        (format!("stack underflow: `{name}` needs {what}, and the stack has {has}"), help)
    }

    /// The message for a run that had too few values at `pos`.
    pub fn underflow(&self, pos: Pos) -> Diagnostic {
        match self.depths().find(|(_, span, _)| span.start == pos) {
            Some((operator, _, depths)) => {
                let (message, help) = self.shortage(operator, pos, depths);
                self.diagnostic(pos, message).help(help)
            }
            None => self.diagnostic(pos, "stack underflow".into()),
        }
    }

    /// Refuses a formula that fails on every path, or that stores but has no check. `locate` makes
    /// a diagnostic for a range of the formula's text.
    #[cfg(feature = "elf")]
    pub fn check_depth(
        &self,
        locate: &dyn Fn(std::ops::Range<usize>, String) -> Diagnostic,
    ) -> Result<(), Diagnostic> {
        let count =
            |wanted: fn(Operator) -> bool| self.operators.iter().filter(|it| wanted(it.0)).count();
        for (operator, Span { start, len }, depths @ [least, greatest]) in self.depths() {
            let at = start.0 as usize..(start.0 + len) as usize;
            if greatest < operator.effect().0 {
                let (message, help) = self.shortage(operator, start, depths);
                return Err(locate(at, message).help(help));
            } else if operator != Operator::End {
                continue;
            } else if least > 1 {
                let problem = locate(at, format!("`$` takes one value, and the stack has {least}"));
                return Err(problem.help("`*` drops a value; `(put ...)` keeps its own"));
            } else if count(|it| it == Operator::Separator) < 2
                && count(|it| matches!(it, Operator::Store { .. })) > 0
            {
                let problem = locate(at, "this formula has no check".into());
                return Err(problem.help(r"its parts are: compute \ write \ (check) $"));
            }
        }
        Ok(())
    }
}
