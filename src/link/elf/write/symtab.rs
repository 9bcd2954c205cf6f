//! `.symtab` and `.strtab`. The symbols are counted first, so that groups of objects can then write
//! theirs side by side.

use std::ops::Range;

use object::elf;
use object::write::elf::Sym;

use super::emit::Sink;
use super::symbol;
use crate::link::elf::input::SymbolPlace;
use crate::link::elf::layout::Image;
use crate::link::elf::resolve::{Claim, Definition, GlobalFlags, Key, SymbolId};
use crate::link::elf::scan::Needs;
use crate::source::Error;

const SYMBOLS_PER_GROUP: u32 = 1 << 14;

/// A position in the tables, or an amount of them.
#[derive(Clone, Copy, Default)]
pub struct Counts {
    pub locals: u64,
    pub globals: u64,
    pub name_bytes: u64,
}

pub struct Group {
    /// Or `None` for the symbols that no object defines.
    objects: Option<Range<u32>>,
    before: Counts,
}

pub struct SymbolTable {
    pub groups: Vec<Group>,
    /// With the null symbol and its name.
    pub total: Counts,
}

/// Where the tables are in the output.
#[derive(Clone, Copy, Default)]
pub struct Offsets {
    pub symbols: u64,
    pub names: u64,
    /// Only an output with very many sections has `.symtab_shndx`.
    pub extended_indices: Option<u64>,
}

/// Passes `visit` each symbol of an object that the output lists, its name, and whether it is local.
pub fn listed_in<'a>(image: &Image<'a>, object: u32, mut visit: impl FnMut(Key, &'a [u8], bool)) {
    let link = image.link;
    let contents = link.object(object);
    for index in 1..contents.symbols.count() {
        let symbol = contents.symbols.get(index);
        let is_present = match symbol.place {
            SymbolPlace::Section(home) => contents.sections[home as usize].is_kept(),
            SymbolPlace::Absolute | SymbolPlace::Common { .. } => true,
            _ => false,
        };
        if !is_present || symbol.info.st_type() == elf::STT_SECTION {
            continue;
        }
        let id = SymbolId { object, index };
        let key = link.key(id);
        let Key::Global(global) = key else {
            let name = contents.symbols.name(&symbol);
            if !name.is_empty() && !name.starts_with(b".L") && !image.cx.settings.discards_locals {
                visit(key, name, true);
            }
            continue;
        };
        let global = link.global(global);
        let is_definition = match global.definition {
            Definition::Object(winner) => winner == id,
            Definition::Common { symbol, section } => {
                symbol == id && contents.sections[section as usize].is_kept()
            }
            _ => false,
        };
        if is_definition {
            visit(key, contents.symbols.name(&symbol), global.flags.contains(GlobalFlags::HIDDEN));
        }
    }
}

impl Group {
    fn visit<'a>(&self, image: &Image<'a>, mut visit: impl FnMut(Key, &'a [u8], bool)) {
        if let Some(objects) = self.objects.clone() {
            return objects.for_each(|object| listed_in(image, object, &mut visit));
        }
        for (id, global) in (0..).zip(&image.link.globals) {
            let is_imported = global.claim <= Claim::Shared
                && global.flags.contains(GlobalFlags::PREEMPTIBLE)
                && image.plan.usage.global_needs(id).contains(Needs::AT_RUN_TIME);
            if is_imported
                || matches!(global.definition, Definition::Assigned(_) | Definition::Boundary(_))
            {
                visit(
                    Key::Global(id),
                    image.link.name(id),
                    global.flags.contains(GlobalFlags::HIDDEN),
                );
            }
        }
    }
}

impl SymbolTable {
    pub fn count(image: &Image) -> Self {
        let mut groups = Vec::new();
        let mut first = 0;
        let mut symbols = 0;
        for (next, object) in (1..).zip(&image.link.objects) {
            symbols += object.symbols.count().min(SYMBOLS_PER_GROUP);
            if symbols >= SYMBOLS_PER_GROUP || next as usize == image.link.objects.len() {
                groups.push(Group { objects: Some(first..next), before: Counts::default() });
                first = next;
                symbols = 0;
            }
        }
        groups.push(Group { objects: None, before: Counts::default() });

        let amounts = image.cx.workers.map(&groups, |group| {
            let mut amount = Counts::default();
            group.visit(image, |_, name, is_local| {
                *if is_local { &mut amount.locals } else { &mut amount.globals } += 1;
                amount.name_bytes += name.len() as u64 + 1;
            });
            amount
        });
        let mut total = Counts { locals: 1, globals: 0, name_bytes: 1 };
        for (group, amount) in groups.iter_mut().zip(amounts) {
            group.before = total;
            total.locals += amount.locals;
            total.globals += amount.globals;
            total.name_bytes += amount.name_bytes;
        }
        Self { groups, total }
    }

    pub fn write(
        &self,
        image: &Image,
        group: &Group,
        offsets: Offsets,
        sink: &Sink,
    ) -> Result<(), Error> {
        let encoder = image.cx.encoder();
        let mut names = Vec::new();
        // For the globals and for the locals: their entries, and their extended indices.
        let mut halves: [(Vec<u8>, Vec<u8>); 2] = Default::default();
        group.visit(image, |key, name, is_local| {
            let symbol = match key {
                Key::Global(id) => symbol::global(image, id),
                Key::Local(id) => symbol::local(image, id),
            };
            let (entries, indices) = &mut halves[usize::from(is_local)];
            let st_name = (group.before.name_bytes + names.len() as u64) as u32;
            let extended = encoder.symbol(entries, &Sym { st_name, ..symbol });
            names.extend_from_slice(name);
            names.push(0);
            if offsets.extended_indices.is_some() {
                let mut word = [0; 4];
                image.cx.store(&mut word, extended.unwrap_or(0).into());
                indices.extend(word);
            }
        });
        let firsts = [self.total.locals + group.before.globals, group.before.locals];
        for ((entries, indices), first) in halves.iter().zip(firsts) {
            sink(offsets.symbols + first * encoder.sym_size(), entries)?;
            offsets.extended_indices.map_or(Ok(()), |start| sink(start + 4 * first, indices))?;
        }
        sink(offsets.names + group.before.name_bytes, &names)
    }
}
