//! Symbols for the code that the linker makes: a name for each thunk, and mapping symbols.

use object::elf;

use super::symbol;
use super::symtab::MadeSymbol;
use crate::elf::args::Discard;
use crate::elf::ids::OutputSectionId;
use crate::elf::layout::{Image, Location, Member, PlacedThunk, Synthetic, ThunkTarget};
use crate::reloc::{Template, Thunk};

pub fn all(image: &Image) -> Vec<MadeSymbol> {
    let Image { cx, link, plan, layout, .. } = *image;
    let mut symbols = CodeSymbols { image, made: Vec::new() };
    if cx.settings.discard == Discard::All || link.retained.is_some() {
        return symbols.made;
    }
    if let Some((section, start)) = layout.locate_synthetic(Synthetic::Stubs) {
        if let Some(lazy) = plan.tables.lazy_in_use() {
            symbols.label(&lazy.header.template, section, start);
        }
        for stub in &plan.tables.stubs {
            symbols.label(stub.template, section, start + stub.offset);
        }
    }
    for (section, contents) in layout.sections.iter().filter(|_| !layout.islands.is_empty()) {
        for &(member, _) in &contents.members {
            let Member::Island(island) = member else { continue };
            for thunk in &layout.islands[island].thunks {
                let address = layout.islands[island].address + thunk.offset;
                symbols.name(thunk, section, address);
                symbols.label(thunk.template, section, address);
            }
        }
    }
    symbols.made
}

struct CodeSymbols<'a> {
    image: &'a Image<'a>,
    made: Vec<MadeSymbol>,
}

impl CodeSymbols<'_> {
    fn add(
        &mut self,
        name: Vec<u8>,
        kind: elf::SymbolType,
        section: OutputSectionId,
        address: u64,
        size: u64,
    ) {
        let location = Location { address, section: Some(section) };
        self.made.push((name, symbol::at(self.image, location, elf::STB_LOCAL | kind, size)));
    }

    /// A mapping symbol holds up to the next, so one that repeats the last is left out.
    fn label(&mut self, template: &Template, section: OutputSectionId, address: u64) {
        for (offset, name) in &template.labels {
            if self.made.last().is_none_or(|(last, _)| last != name.as_bytes()) {
                self.add(name.clone().into(), elf::STT_NOTYPE, section, address + offset, 0);
            }
        }
    }

    /// The names are GNU ld's, which debuggers know to step through.
    fn name(&mut self, thunk: &PlacedThunk, section: OutputSectionId, address: u64) {
        let link = self.image.link;
        let name = match thunk.target {
            ThunkTarget::Symbol { symbol, .. } | ThunkTarget::LandingPad { symbol, .. } => {
                [b"__", link.name_of(link.key(symbol)), b"_veneer"].concat()
            }
            ThunkTarget::BackFrom(site) => format!(
                "__erratum_veneer_{:x}",
                self.image.layout.address(site.section, site.offset)
            )
            .into(),
        };
        let is_own = |known: &&Thunk| std::ptr::eq(&known.template, thunk.template);
        let is_odd = link.cx.machine.thunks.iter().find(is_own).is_some_and(|known| known.is_odd);
        self.add(name, elf::STT_FUNC, section, address | u64::from(is_odd), thunk.size());
    }
}
