//! Finds, without running a formula, an underflow or a leftover that every run of it would have.

use std::ops::Range;

use super::{Operator, Parsed};
use crate::source::{Diagnostic, Pos, Span};

impl Operator {
    /// How many values it needs, and how many it leaves in their place.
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

impl Parsed {
    /// `locate` makes a diagnostic for a range of the formula's text.
    pub fn check_depth(
        &self,
        locate: &dyn Fn(Range<usize>, String) -> Diagnostic,
    ) -> Result<(), Diagnostic> {
        // The least and the greatest depth: here, and on the other path of each open condition.
        let mut depths = [0usize; 2];
        let mut others: Vec<[usize; 2]> = Vec::new();
        for &(operator, Span { start: Pos(start), len }) in &self.operators {
            let at = start as usize..(start + len) as usize;
            let (needs, leaves) = operator.effect();
            if depths[1] < needs {
                let values = if needs == 1 { "a value" } else { "two values" };
                let name = self.operator_text(Pos(start));
                let message = format!("`{name}` needs {values}, and the stack has {}", depths[1]);
                return Err(locate(at, message).help(match operator {
                    Operator::End => "end with a check, such as `(check)` or `s0000`",
                    _ => "`=` copies a value that is needed twice",
                }));
            }
            depths = depths.map(|depth| depth.saturating_sub(needs) + leaves);
            match (operator, others.last_mut()) {
                (Operator::If, _) => others.push(depths),
                (Operator::Else, Some(other)) => std::mem::swap(other, &mut depths),
                (Operator::EndIf, Some(&mut [least, greatest])) => {
                    depths = [depths[0].min(least), depths[1].max(greatest)];
                    others.pop();
                }
                (Operator::End, _) if depths[0] > 0 => {
                    let message =
                        format!("`$` takes one value, and the stack has {}", depths[0] + 1);
                    return Err(
                        locate(at, message).help("`*` drops a value; `(put ...)` keeps its own")
                    );
                }
                _ => {}
            }
        }
        let separators = self.operators.iter().filter(|it| it.0 == Operator::Separator).count();
        if separators < 2 && self.operators.iter().any(|it| matches!(it.0, Operator::Store { .. }))
        {
            let end = self.text().len();
            let problem = locate(end - 1..end, "this formula has no check".into());
            return Err(problem.help(r"its parts are: compute \ write \ (check) $"));
        }
        Ok(())
    }
}
