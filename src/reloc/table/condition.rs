//! Reads the condition of a variant, a stub or a thunk.

use super::text::Text;
use crate::reloc::condition::{Condition, Facts, Pattern};
use crate::reloc::machine::Machine;
use crate::source::Diagnostic;

const LONGEST_CONDITION: usize = 256;

const FACTS: [(&str, Facts); 8] = [
    ("executable", Facts::EXECUTABLE),
    ("pic", Facts::PIC),
    ("local", Facts::LOCAL),
    ("near", Facts::NEAR),
    ("address-taken", Facts::ADDRESS_TAKEN),
    ("function", Facts::FUNCTION),
    ("odd", Facts::ODD),
    ("old-core", Facts::OLD_CORE),
];

const FLAGS: [&str; 5] =
    ["--target1-rel", "--target2=rel", "--target2=abs", "--use-blx", "--pic-veneer"];

pub(super) fn no_addends(machine: &Machine, place: Text) -> Diagnostic {
    place.mistake(format!("{} records have no addend", machine.name))
}

/// `-`, or a list of facts such as `!pic` and of patterns such as `-2:8b05/ffc7`.
pub(super) fn read(machine: &Machine, column: Text) -> Result<Condition, Diagnostic> {
    if column.bytes.len() > LONGEST_CONDITION {
        let problem = column.mistake(format!("a condition has at most {LONGEST_CONDITION} bytes"));
        return Err(problem.help("test fewer bytes"));
    }
    let mut condition = Condition::default();
    for item in column.split(b',').filter(|item| item.as_str() != "-") {
        if item.as_str().starts_with("--") {
            if !FLAGS.contains(&item.as_str()) || condition.flag.is_some() {
                let problem = item.mistake("a condition cannot test this flag");
                return Err(problem.help(format!("it can test one of {}", FLAGS.join(", "))));
            }
            condition.flag = Some(item.as_str().into());
        } else if item.as_str() == "landing-pads" {
            condition.needs_landing_pads = true;
        } else if item.as_str() == "execute-only" {
            condition.needs_execute_only = true;
        } else if let Some((at, code)) = item.split_once(b':') {
            condition.patterns.push(pattern(machine, at, code)?);
        } else if let Some((_, addend)) =
            item.split_once(b'=').filter(|it| it.0.as_str() == "addend")
        {
            if !machine.has_addends {
                return Err(no_addends(machine, item).help("test the field, as in `0:00000000`"));
            }
            condition.addend = Some(addend.number()?);
        } else {
            let negated = item.as_str().strip_prefix('!');
            let name = negated.unwrap_or(item.as_str());
            let &(_, fact) = FACTS.iter().find(|(known, _)| *known == name).ok_or_else(|| {
                let facts = FACTS.map(|(name, _)| name).join(", ");
                (item.mistake("expected a condition")).help(format!(
                    "write `-`, bytes such as `-2:8b`, `addend=N`, or one of {facts}"
                ))
            })?;
            if condition.tested.contains(fact) {
                return Err(item.mistake(format!("`{name}` is tested twice")).help("keep one"));
            }
            condition.tested |= fact;
            condition.required.set(fact, negated.is_none());
        }
    }
    Ok(condition)
}

fn pattern(machine: &Machine, at: Text, text: Text) -> Result<Pattern, Diagnostic> {
    let masked = text.split_once(b'/');
    let bytes = masked.map_or(text, |(code, _)| code).code(machine.endian)?;
    let mask = match masked {
        Some((_, mask)) => mask.code(machine.endian)?,
        None => vec![0xff; bytes.len()],
    };
    if mask.len() != bytes.len() || bytes.iter().zip(&mask).any(|(byte, mask)| byte & !mask != 0) {
        let problem =
            text.mistake("the mask must be as long as the bytes, and cover their set bits");
        return Err(problem.help("as in `8b05/ffc7`"));
    }
    Ok(Pattern { at: at.number::<i16>()?.into(), bytes, mask })
}
