//! An unwind index, such as ARM's `.ARM.exidx`: an entry for the start of each function, in order of address.
//!
//! An entry holds up to the next one. So code that has none gets one which says that it cannot be
//! unwound, and so does the end of all code. Otherwise it would be unwound as the function before it.

use object::elf;
use rustc_hash::FxHashMap;

use super::placed::Layout;
use super::section::{CodePosition, Member};
use crate::elf::ids::SectionId;
use crate::elf::scan::{Plan, lacks};
use crate::source::Error;

/// Puts the index in order, and tells whether there is one.
pub fn complete(plan: &Plan, layout: &mut Layout) -> Result<bool, Error> {
    let link = &plan.link;
    let name = link.cx.machine.features.unwind_index.as_ref().map(|(_, name)| name.as_bytes());
    let Some(index) = name.and_then(|name| layout.index_of(name)) else { return Ok(false) };
    // With no entries at all, as in firmware written in C, nothing can be unwound wrongly.
    if layout.sections[index].size == 0 {
        return Ok(false);
    }
    if link.cx.machine.cannot_unwind.is_none() {
        return Err(lacks(link, "`cannot-unwind`"));
    }
    let mut code: Vec<_> = layout
        .sections
        .iter()
        .filter(|&(id, section)| {
            id != index && section.takes_memory() && section.flags.contains(elf::SHF_EXECINSTR)
        })
        .collect();
    code.sort_by_key(|(_, section)| section.address);

    let mut members = Vec::new();
    let mut entries: FxHashMap<_, Vec<_>> = FxHashMap::default();
    for &(member, _) in &layout.sections[index].members {
        match member {
            Member::Input(id)
                if link.section(id).size > 0
                    && let Some(code) = link.section(id).link.expand() =>
            {
                entries.entry(SectionId { index: code, ..id }).or_default().push(member)
            }
            _ => members.push(member),
        }
    }
    let filled = |&(member, _): &&(Member, u64)| layout.extent(link, *member).0 > 0;
    for &(output, section) in &code {
        for &(member, _) in section.members.iter().filter(filled) {
            let (own, start) = match member {
                Member::Input(id) => (entries.remove(&id), CodePosition::Input(id)),
                _ => (None, CodePosition::StartOf(output)),
            };
            match own {
                Some(own) => members.extend(own),
                None if matches!(members.last(), Some(Member::CannotUnwind(_))) => {}
                None => members.push(Member::CannotUnwind(start)),
            }
        }
    }
    members
        .extend(code.last().map(|&(output, _)| Member::CannotUnwind(CodePosition::EndOf(output))));
    layout.sections[index].members = members.into_iter().map(|member| (member, 0)).collect();
    Ok(true)
}
