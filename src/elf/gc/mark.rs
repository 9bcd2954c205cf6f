//! Finds the sections that the program can reach from its roots, by following relocations.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use cranelift_entity::PrimaryMap;
use object::elf;
use rustc_hash::FxHashMap;

use super::frames::{EH_FRAME, Frames};
use super::worklist::Worklist;
use crate::elf::ids::{GlobalId, ObjectId, SectionId, SectionIndex, SymbolId, SymbolIndex};
use crate::elf::input::{Object, Section, extends};
use crate::elf::resolve::{GlobalFlags, Key, Place, Resolved};

/// A thread follows references from this many sections, and then shares what it has found.
const SECTIONS_PER_TURN: usize = 256;

/// Whether each section has been reached.
pub struct Marks(PrimaryMap<ObjectId, PrimaryMap<SectionIndex, AtomicBool>>);

impl Marks {
    pub fn of(&self, object: ObjectId) -> impl Iterator<Item = bool> {
        self.0[object].values().map(|mark| mark.load(Relaxed))
    }
}

/// What a section keeps alive besides the targets of its own relocations.
#[derive(Clone, Copy)]
enum Dependent {
    Symbol(SymbolIndex),
    Section(SectionIndex),
}

struct MarkPhase<'a, 'l> {
    link: &'l Resolved<'a>,
    marks: Marks,
    /// By global: whether it has been reached. Most references are repeats, and stop at this small table.
    is_reached: PrimaryMap<GlobalId, AtomicBool>,
    /// By object, in order of section.
    dependents: PrimaryMap<ObjectId, Vec<(SectionIndex, Dependent)>>,
    /// By `NAME`: the sections that `__start_NAME` or `__stop_NAME` keeps alive, and whether they
    /// are marked yet.
    start_stop: FxHashMap<&'a [u8], (Vec<SectionId>, AtomicBool)>,
}

pub fn mark(link: &Resolved, frames: &[Frames]) -> Marks {
    let workers = link.cx.workers;
    let names = link.linker_symbols.values().filter_map(|linker_symbol| linker_symbol.section());
    // glibc's own lists were not marked as retained before 2.34.
    let names =
        names.filter(|name| !link.cx.settings.collects_listed || name.starts_with(b"__libc_"));
    let mut start_stop: FxHashMap<_, (Vec<_>, AtomicBool)> =
        names.map(|name| (name, <_>::default())).collect();
    let all_roots = workers.map(link.objects.values().zip(frames), |(object, frames)| {
        ObjectRoots::new(link, object, frames, |name| start_stop.contains_key(name))
    });
    let mut pending = Vec::new();
    let mut marks = PrimaryMap::new();
    let mut dependents = PrimaryMap::new();
    for (object, found) in link.objects.keys().zip(all_roots) {
        pending.extend(found.roots.into_iter().map(|index| SectionId { object, index }));
        for id in found.start_stop.into_iter().map(|index| SectionId { object, index }) {
            start_stop.entry(link.section(id).name).or_default().0.push(id);
        }
        marks.push(found.marks);
        dependents.push(found.dependents);
    }
    let is_reached = link.globals.values().map(|_| AtomicBool::new(false)).collect();
    let phase = MarkPhase { link, marks: Marks(marks), is_reached, dependents, start_stop };
    root_symbols(link).for_each(|id| phase.reach(id, &mut pending));

    let worklist = Worklist::new(link.objects.len(), pending);
    workers.map(0..workers.count(), |_| {
        worklist.drain(|here, elsewhere| phase.follow(here, elsewhere))
    });
    phase.marks
}

fn root_symbols(link: &Resolved) -> impl Iterator<Item = GlobalId> {
    let exported = link.globals.iter().filter(|(_, it)| it.flags.contains(GlobalFlags::EXPORTED));
    let named = link.cx.settings.undefined.iter().filter_map(|it| link.find(it.as_encoded_bytes()));
    let assigned = link.assignments.values().chain(&link.entry).filter_map(|it| it.base);
    exported
        .map(|(id, _)| id)
        .chain(named)
        .chain(assigned)
        .chain(link.init_and_fini().into_iter().flatten())
}

/// Whether a section's references keep their targets alive. Those of debug data do not. Those of a note
/// do even if it is not loaded, as a tracer's probes need.
fn is_traced(section: &Section) -> bool {
    section.is_loaded() || section.kind == elf::SHT_NOTE
}

/// Sections that are used without any reference to them.
fn is_root(section: &Section) -> bool {
    const FAMILIES: [&str; 8] = [
        ".init",
        ".fini",
        ".ctors",
        ".dtors",
        ".jcr",
        ".init_array",
        ".fini_array",
        ".preinit_array",
    ];
    section.flags.contains(elf::SHF_GNU_RETAIN)
        || section.is_function_array()
        || section.kind == elf::SHT_NOTE && section.next_in_group.is_none()
        || !section.family.is_usual() && FAMILIES.iter().any(|family| extends(section.name, family))
}

/// What marking needs to know of one object.
#[derive(Default)]
struct ObjectRoots {
    marks: PrimaryMap<SectionIndex, AtomicBool>,
    roots: Vec<SectionIndex>,
    start_stop: Vec<SectionIndex>,
    dependents: Vec<(SectionIndex, Dependent)>,
}

impl ObjectRoots {
    fn new(
        link: &Resolved,
        object: &Object,
        frames: &Frames,
        has_start_stop: impl Fn(&[u8]) -> bool,
    ) -> Self {
        let mut found = Self::default();
        for (index, section) in &object.sections {
            // `.eh_frame` and debug sections are always kept, but their relocations keep nothing
            // alive.
            let is_special = !section.family.is_usual();
            let is_passive = is_special && section.name == EH_FRAME
                || !is_traced(section) && section.link.is_none();
            let is_root = !is_passive && section.is_kept() && is_root(section);
            found.marks.push(AtomicBool::new(is_passive || is_root));
            if is_root {
                found.roots.push(index);
            }
            if let Some(described) = section.link.expand() {
                found.dependents.push((described, Dependent::Section(index)));
            } else if is_special && has_start_stop(section.name) {
                found.start_stop.push(index);
            }
        }
        frames.dependencies(link.cx, object, |function, symbol| {
            found.dependents.push((function, Dependent::Symbol(symbol)))
        });
        found.dependents.sort_unstable_by_key(|&(section, _)| section);
        found
    }
}

impl MarkPhase<'_, '_> {
    /// Follows references from `here`, whose sections are marked and all of one object. It stays within
    /// that object, whose tables are in the cache.
    fn follow(&self, here: &mut Vec<SectionId>, elsewhere: &mut Vec<SectionId>) {
        for _ in 0..SECTIONS_PER_TURN {
            let Some(id) = here.pop() else { break };
            let object = self.link.object(id.object);
            let section = self.link.section(id);
            if !section.is_kept() || !is_traced(section) {
                continue;
            }
            let mut reach_symbol = |index: SymbolIndex, here: &mut Vec<_>| {
                let Some(summary) = object.symbols.summaries.get(index) else { return };
                match self.link.key(SymbolId { object: id.object, index }) {
                    Key::Local(_) => {
                        if let Some(index) = summary.home.expand() {
                            self.visit(SectionId { index, ..id }, here);
                        }
                    }
                    Key::Global(global) => {
                        self.reach(global, elsewhere);
                        here.extend(elsewhere.pop_if(|it| it.object == id.object));
                    }
                }
            };
            for record in self.link.cx.records().all(section.records) {
                reach_symbol(record.symbol, here);
            }
            let dependents = &self.dependents[id.object];
            let first = dependents.partition_point(|&(it, _)| it < id.index);
            for &(_, dependent) in dependents[first..].iter().take_while(|(it, _)| *it == id.index)
            {
                match dependent {
                    Dependent::Symbol(index) => reach_symbol(index, here),
                    Dependent::Section(index) => self.visit(SectionId { index, ..id }, here),
                }
            }
            if let Some(index) = next_traced_in_group(object, id.index) {
                self.visit(SectionId { index, ..id }, here);
            }
        }
    }

    #[inline]
    fn reach(&self, id: GlobalId, pending: &mut Vec<SectionId>) {
        if self.is_reached[id].load(Relaxed) {
            return;
        }
        self.is_reached[id].store(true, Relaxed);
        match self.link.resolution(Key::Global(id)).place {
            Place::Section(id) => self.visit(id, pending),
            Place::LinkerSymbol(index) => {
                let name = self.link.linker_symbols[index].section();
                if let Some((sections, is_done)) = name.and_then(|name| self.start_stop.get(name))
                    && !is_done.swap(true, Relaxed)
                {
                    sections.iter().for_each(|&id| self.visit(id, pending));
                }
            }
            _ => {}
        }
    }

    #[inline]
    fn visit(&self, id: SectionId, pending: &mut Vec<SectionId>) {
        let mark = &self.marks.0[id.object][id.index];
        if !mark.load(Relaxed) && !mark.swap(true, Relaxed) {
            pending.push(id);
        }
    }
}

/// A group is kept or dropped as a whole.
fn next_traced_in_group(object: &Object, index: SectionIndex) -> Option<SectionIndex> {
    let next = |&member: &SectionIndex| {
        object.sections[member].next_in_group.expand().filter(|&next| next != index)
    };
    std::iter::successors(next(&index), next).find(|&member| is_traced(&object.sections[member]))
}
