//! `.symtab` and `.strtab`. The symbols are counted first, so that groups of objects can then write
//! theirs side by side.

use std::ops::Range;

use cranelift_entity::iter_entity_range;
use object::write::elf::Sym;
use rustc_hash::FxHashMap;

use super::sink::Sink;
use super::symbol;
use crate::elf::args::{Discard, Format, Strip};
use crate::elf::ids::{ObjectId, SymbolId};
use crate::elf::input::SymbolSummary;
use crate::elf::layout::Image;
use crate::elf::resolve::{Claim, Definition, GlobalFlags, Key, Resolved};
use crate::elf::scan::{Needs, Plan};
use crate::source::Error;

const SYMBOLS_PER_GROUP: u32 = 1 << 13;

/// A position in the tables, or an amount of them.
#[derive(Clone, Copy, Default)]
pub struct Counts {
    pub locals: u64,
    pub globals: u64,
    pub name_bytes: u64,
}

pub struct SymbolGroup {
    contents: GroupContents,
    before: Counts,
}

enum GroupContents {
    Objects(Range<ObjectId>),
    /// The globals that no object defines.
    OtherGlobals,
    Made(Vec<MadeSymbol>),
}

/// A local symbol of the linker's own, and its name.
pub type MadeSymbol = (Vec<u8>, Sym);

pub struct OutputSymtab {
    pub groups: Vec<SymbolGroup>,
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

/// What a thread reuses from group to group.
#[derive(Default)]
pub struct SymtabBuffers {
    names: Vec<u8>,
    /// For the globals and for the locals: their entries, and their extended indices.
    halves: [(Vec<u8>, Vec<u8>); 2],
}

/// A symbol that the output lists.
#[derive(Clone, Copy)]
pub struct Listed {
    pub key: Key,
    /// Where an object defines it.
    definition: Option<SymbolId>,
    name_length: u32,
    is_local: bool,
}

impl Listed {
    #[inline]
    fn is_retained(&self, link: &Resolved) -> bool {
        link.retained.as_ref().is_none_or(|names| names.contains(self.name(link)))
    }

    pub fn name<'a>(&self, link: &Resolved<'a>) -> &'a [u8] {
        match self.definition {
            Some(id) => link.object(id.object).symbols.listed_name(id.index),
            None => link.name_of(self.key),
        }
    }
}

/// Passes `visit` each symbol of an object that the output lists.
#[inline]
pub fn listed_in(link: &Resolved, object: ObjectId, mut visit: impl FnMut(Listed)) {
    let contents = link.object(object);
    for (index, &SymbolSummary { home, name_length }) in &contents.symbols.summaries {
        let is_dropped = || home.expand().is_some_and(|home| !contents.sections[home].is_kept());
        if name_length == SymbolSummary::UNLISTED || is_dropped() {
            continue;
        }
        let id = SymbolId { object, index };
        let key = link.key(id);
        let (is_listed, is_local) = match key {
            Key::Local(_) => (link.cx.settings.discard != Discard::All, true),
            Key::Global(global) => {
                let global = link.global(global);
                let is_definition = match global.definition {
                    Definition::Object(winner) => winner == id,
                    Definition::Common { symbol, section } => {
                        symbol == id && contents.sections[section].is_kept()
                    }
                    _ => false,
                };
                (is_definition, global.flags.contains(GlobalFlags::HIDDEN))
            }
        };
        let listed = Listed { key, definition: Some(id), name_length, is_local };
        if is_listed && listed.is_retained(link) {
            visit(listed);
        }
    }
}

impl SymbolGroup {
    fn visit(&self, plan: &Plan, mut visit: impl FnMut(Listed)) {
        match &self.contents {
            GroupContents::Objects(objects) => {
                for object in iter_entity_range(objects.clone()) {
                    listed_in(&plan.link, object, &mut visit);
                }
            }
            GroupContents::OtherGlobals => Self::visit_other_globals(plan, visit),
            GroupContents::Made(_) => {}
        }
    }

    fn visit_other_globals(plan: &Plan, mut visit: impl FnMut(Listed)) {
        for (id, global) in &plan.link.globals {
            // A kept record needs even an undefined weak symbol that the loader never sees.
            let is_imported = global.claim <= Claim::Shared
                && (global.flags.contains(GlobalFlags::PREEMPTIBLE)
                    || plan.link.cx.settings.emits_records)
                && plan.usage.global_needs(id).contains(Needs::AT_RUN_TIME);
            let is_own =
                matches!(global.definition, Definition::Assigned(_) | Definition::LinkerSymbol(_));
            if !is_imported && !is_own {
                continue;
            }
            let listed = Listed {
                key: Key::Global(id),
                definition: None,
                name_length: plan.link.name(id).len() as u32,
                is_local: global.flags.contains(GlobalFlags::HIDDEN),
            };
            if is_imported || listed.is_retained(&plan.link) {
                visit(listed);
            }
        }
    }
}

impl OutputSymtab {
    /// `None` if the output has no such table.
    pub fn count(plan: &Plan) -> Option<Self> {
        let cx = plan.link.cx;
        if cx.settings.strip == Strip::All || cx.linker.format != Format::Executable {
            return None;
        }
        let mut groups = Vec::new();
        let mut first = ObjectId(0);
        let mut symbols = 0;
        for (id, object) in &plan.link.objects {
            let next = ObjectId(id.0 + 1);
            symbols += object.symbols.count().min(SYMBOLS_PER_GROUP);
            if symbols >= SYMBOLS_PER_GROUP || next == plan.link.objects.next_key() {
                groups.push(SymbolGroup {
                    contents: GroupContents::Objects(first..next),
                    before: Counts::default(),
                });
                first = next;
                symbols = 0;
            }
        }
        groups
            .push(SymbolGroup { contents: GroupContents::OtherGlobals, before: Counts::default() });

        let amounts = cx.workers.map(&groups, |group| {
            let mut amount = Counts::default();
            group.visit(plan, |Listed { name_length, is_local, .. }| {
                *if is_local { &mut amount.locals } else { &mut amount.globals } += 1;
                amount.name_bytes += u64::from(name_length) + 1;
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
        Some(Self { groups, total })
    }

    /// Adds symbols that exist only once there is a layout, and gives the index of the first.
    pub fn add_locals(&mut self, symbols: Vec<MadeSymbol>) -> u32 {
        let before = self.total;
        self.total.locals += symbols.len() as u64;
        self.total.name_bytes += symbols.iter().map(|(name, _)| name.len() as u64 + 1).sum::<u64>();
        self.groups.push(SymbolGroup { contents: GroupContents::Made(symbols), before });
        before.locals as u32
    }

    /// The index of each symbol of the inputs that is listed. No more locals may be added afterwards.
    pub fn indices(&self, plan: &Plan) -> FxHashMap<Key, u32> {
        let mut indices = FxHashMap::default();
        for group in &self.groups {
            let mut next_local = group.before.locals;
            let mut next_global = self.total.locals + group.before.globals;
            group.visit(plan, |listed| {
                let next = if listed.is_local { &mut next_local } else { &mut next_global };
                indices.insert(listed.key, *next as u32);
                *next += 1;
            });
        }
        indices
    }

    pub fn write(
        &self,
        image: &Image,
        group: &SymbolGroup,
        offsets: Offsets,
        SymtabBuffers { names, halves }: &mut SymtabBuffers,
        sink: &Sink,
    ) -> Result<(), Error> {
        let encoder = image.cx.encoder();
        names.clear();
        for (entries, indices) in &mut *halves {
            entries.clear();
            indices.clear();
        }
        let mut add = |name: &[u8], symbol: Sym, is_local: bool| {
            let (entries, indices) = &mut halves[usize::from(is_local)];
            // Tools show the name of a symbol's section only if its own has the offset 0.
            let st_name = if name.is_empty() {
                0
            } else {
                (group.before.name_bytes + names.len() as u64) as u32
            };
            let extended = encoder.symbol(entries, &Sym { st_name, ..symbol });
            names.extend_from_slice(name);
            names.push(0);
            if offsets.extended_indices.is_some() {
                let mut word = [0; 4];
                image.cx.store(&mut word, extended.unwrap_or(0).into());
                indices.extend(word);
            }
        };
        group.visit(image.plan, |listed| {
            let symbol = match listed.key {
                Key::Global(id) => symbol::global(image, id),
                Key::Local(id) => symbol::local(image, id),
            };
            add(listed.name(image.link), symbol, listed.is_local);
        });
        if let GroupContents::Made(symbols) = &group.contents {
            for (name, symbol) in symbols {
                add(name, symbol.clone(), true);
            }
        }
        let firsts = [self.total.locals + group.before.globals, group.before.locals];
        for ((entries, indices), first) in halves.iter().zip(firsts) {
            sink(offsets.symbols + first * encoder.sym_size(), entries)?;
            offsets.extended_indices.map_or(Ok(()), |start| sink(start + 4 * first, indices))?;
        }
        sink(offsets.names + group.before.name_bytes, names)
    }
}
