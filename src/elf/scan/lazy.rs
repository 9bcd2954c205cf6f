//! `-z lazy`: a function is looked up when it is first called.
//!
//! The slots of such functions must stay writable, so they form `.got.plt`, behind a few words for the
//! loader. Each first leads to the header of `.plt`, which calls the loader. On some machines it does so
//! through an entry that says which function is meant. `.plt` has the header, the stubs in the order of
//! their slots, any other stubs, and then the entries.

use super::facts::suits;
use crate::elf::ids::GlobalId;
use crate::elf::resolve::Resolved;
use crate::reloc::{Facts, LazyEntry, LazyHeader, Template};
use crate::source::Diagnostic;

const CODE_ALIGNMENT: u64 = 16;

pub struct LazyBinding<'a> {
    pub header: &'a LazyHeader,
    pub entry: Option<&'a LazyEntry>,
    /// In the order of their slots, and of their records in `.rela.plt`.
    pub functions: Vec<GlobalId>,
    /// Where the entries start in `.plt`.
    first_entry: u64,
}

fn padded_size(template: &Template) -> u64 {
    (template.code.len() as u64).next_multiple_of(CODE_ALIGNMENT)
}

impl<'a> LazyBinding<'a> {
    /// `None` if the output's functions are bound at start-up.
    pub fn new(link: &Resolved<'a>, has_ifuncs: impl FnOnce() -> bool) -> Option<Self> {
        let machine = link.cx.machine;
        if !link.cx.settings.binds_lazily || !link.is_dynamic {
            return None;
        }
        let warn = |reason: String| {
            link.cx.log.warn(
                Diagnostic::new("functions are bound at start-up in spite of -z lazy").note(reason),
            )
        };
        if machine.features.ifuncs_bind_now && has_ifuncs() {
            warn(format!(
                "the output has an IFUNC, and the loader of {} cannot mix the two",
                machine.name
            ));
            return None;
        }
        let is_suitable = |template| suits(link, template, Facts::empty());
        let Some(header) = machine.lazy_headers.iter().find(|header| is_suitable(&header.template))
        else {
            warn(format!("the table of {} has no `lazy-header`", machine.name));
            return None;
        };
        let entry = machine.lazy_entries.iter().find(|entry| is_suitable(&entry.template));
        Some(Self { header, entry, functions: Vec::new(), first_entry: 0 })
    }

    pub fn header_size(&self) -> u64 {
        padded_size(&self.header.template)
    }

    /// Puts the entries behind the stubs, and gives the size of `.plt` with them.
    pub fn place_entries(&mut self, stubs_size: u64) -> u64 {
        self.first_entry = stubs_size.next_multiple_of(CODE_ALIGNMENT);
        match self.entry {
            Some(_) => self.first_target(self.functions.len()),
            None => stubs_size,
        }
    }

    /// The offset in `.plt` to which a function's slot leads until it is bound.
    pub fn first_target(&self, function: usize) -> u64 {
        self.entry
            .map_or(0, |entry| self.first_entry + function as u64 * padded_size(&entry.template))
    }

    /// The index of a function's slot in `.got.plt`.
    pub fn slot(&self, function: usize) -> u64 {
        u64::from(self.header.reserved_slots) + function as u64
    }

    pub fn templates(&self) -> impl Iterator<Item = &'a Template> {
        std::iter::once(&self.header.template).chain(self.entry.map(|entry| &entry.template))
    }
}
