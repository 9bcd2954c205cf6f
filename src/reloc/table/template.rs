//! Reads the code that the linker itself may add: stubs, thunks and entries of the unwind index.

use super::condition::{self, no_addends};
use super::text::Text;
use crate::reloc::machine::{LazyEntry, LazyHeader, Machine, Template, Thunk};
use crate::reloc::rule::{Rule, Source};
use crate::source::{Diagnostic, nearest};

/// `CONDITION CODE OFFSET:ROW...`, where a row's name may be followed by an addend. A name that starts
/// with `$` is that of a mapping symbol.
pub(super) fn read<'a>(
    machine: &Machine,
    rules: impl Iterator<Item = &'a Rule> + Clone,
    mut line: Text,
) -> Result<Template, Diagnostic> {
    let condition = condition::read(machine, line.word())?;
    let code = line.word().code(machine.endian)?;
    let mut labels = Vec::new();
    let mut relocations = Vec::new();
    for item in line.words() {
        let (offset, rest) = item.split_once(b':').ok_or_else(|| {
            (item.mistake("expected an offset, `:` and the name of a row"))
                .help("as in `2:R_X86_64_PC32-4`; join pieces of code with `_`")
        })?;
        let at: u64 = offset.number()?;
        if at >= code.len() as u64 {
            let problem = offset.mistake("this offset is outside the code");
            return Err(problem.help(format!("the code has {} bytes", code.len())));
        }
        if rest.bytes.starts_with(b"$") {
            labels.push((at, rest.as_str().into()));
            continue;
        }
        let sign = rest.bytes.iter().position(|byte| b"+-".contains(byte));
        let name = rest.slice(0..sign.unwrap_or(rest.bytes.len()));
        let rule =
            rules.clone().filter(|rule| rule.name == name.as_str()).last().ok_or_else(|| {
                let problem = name.mistake("no row above has this name");
                match nearest(name.as_str(), rules.clone().map(|rule| rule.name.as_str())) {
                    None => problem.help("move this line below that row"),
                    similar => problem.suggesting(similar),
                }
            })?;
        if rule.sources().any(|it| it.is_slot() || it.is_of_pair() || it == Source::Size) {
            let problem = name.mistake("this row needs more than an address");
            return Err(
                problem.help("use one that takes the symbol itself; it is given the target")
            );
        }
        let Some(sign) = sign else {
            relocations.push((at, rule.number, 0));
            continue;
        };
        let addend = rest.slice(sign + usize::from(rest.bytes[sign] == b'+')..rest.bytes.len());
        if !machine.has_addends {
            return Err(no_addends(machine, addend).help("put it in the code"));
        }
        relocations.push((at, rule.number, addend.number()?));
    }
    Ok(Template { condition, code, relocations, labels })
}

/// `NAME TRAITS`, and then a template.
pub(super) fn thunk<'a>(
    machine: &Machine,
    rules: impl Iterator<Item = &'a Rule> + Clone,
    mut line: Text,
) -> Result<Thunk, Diagnostic> {
    let name = line.word().as_str().into();
    let mut is_odd = false;
    let mut bias = 0;
    for item in line.word().split(b',').filter(|item| item.as_str() != "-") {
        match item.split_once(b'=') {
            None if item.as_str() == "odd" => is_odd = true,
            Some((key, value)) if key.as_str() == "bias" => bias = value.number::<i16>()?.into(),
            _ => {
                return Err((item.mistake("expected `-`, `odd` or `bias=BYTES`"))
                    .help("a thunk is: thunk NAME TRAITS CONDITION CODE OFFSET:ROW..."));
            }
        }
    }
    let template = read(machine, rules, line)?;
    if template.condition.depends_on_record() {
        let problem = line.word().mistake("a thunk's condition can test only the output");
        return Err(
            problem.help("test the rest in a variant of the row, which names another thunk")
        );
    }
    Ok(Thunk { name, is_odd, bias, template })
}

/// `SLOTS`, and then a template.
pub(super) fn lazy_header<'a>(
    machine: &Machine,
    rules: impl Iterator<Item = &'a Rule> + Clone,
    mut line: Text,
) -> Result<LazyHeader, Diagnostic> {
    let reserved_slots = line.word().number()?;
    Ok(LazyHeader { reserved_slots, template: read(machine, rules, line)? })
}

/// `OFFSET SCALE`, and then a template.
pub(super) fn lazy_entry<'a>(
    machine: &Machine,
    rules: impl Iterator<Item = &'a Rule> + Clone,
    mut line: Text,
) -> Result<LazyEntry, Diagnostic> {
    let offset = line.word();
    let index_at = offset.number::<u16>()?.into();
    let scale = line.word().number()?;
    let template = read(machine, rules, line)?;
    if index_at + 4 > template.code.len() {
        let problem = offset.mistake("the index would end outside the code");
        return Err(
            problem.help(format!("it has 4 bytes, and the code has {}", template.code.len()))
        );
    }
    Ok(LazyEntry { index_at, scale, template })
}
