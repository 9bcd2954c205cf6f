//! Finds the sections that the program can reach from its roots, by following relocations.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use object::elf;
use rustc_hash::FxHashMap;

use super::frames::{EH_FRAME, Frames};
use crate::link::elf::input::{NO_SECTION, Object, Section};
use crate::link::elf::resolve::{GlobalFlags, GlobalId, Key, Place, Resolved, SectionId, SymbolId};

/// A thread follows references from this many sections, and then shares out what it has found.
const SECTIONS_PER_TASK: usize = 1024;

/// By object and section.
pub struct Marks(Vec<Vec<AtomicBool>>);

impl Marks {
    pub fn of(&self, object: usize) -> impl Iterator<Item = bool> {
        self.0[object].iter().map(|mark| mark.load(Relaxed))
    }
}

/// What a section keeps alive besides the targets of its own relocations.
#[derive(Clone, Copy)]
enum Dependent {
    Symbol(u32),
    Section(u32),
}

struct Marker<'a, 'l> {
    link: &'l Resolved<'a>,
    marks: Marks,
    /// Where each global symbol is, which saves looking into its object at every reference.
    places: Vec<Option<Place>>,
    /// By object, in order of section.
    dependents: Vec<Vec<(u32, Dependent)>>,
    /// The sections between each pair of `__start_` and `__stop_` symbols, and if they are marked.
    bracketed: FxHashMap<&'a [u8], (Vec<SectionId>, AtomicBool)>,
}

pub fn mark(link: &Resolved, frames: &[Frames]) -> Marks {
    let workers = link.cx.workers;
    let names = link.boundaries.iter().filter_map(|boundary| boundary.section());
    let mut bracketed: FxHashMap<_, (Vec<_>, AtomicBool)> =
        names.map(|name| (name, <_>::default())).collect();
    let surveys = workers.map(link.objects.iter().zip(frames), |(object, frames)| {
        Survey::new(link, object, frames, |name| bracketed.contains_key(name))
    });
    let mut pending = Vec::new();
    let mut marks = Vec::new();
    let mut dependents = Vec::new();
    for (object, survey) in (0..).zip(surveys) {
        pending.extend(survey.roots.into_iter().map(|index| SectionId { object, index }));
        for id in survey.bracketed.into_iter().map(|index| SectionId { object, index }) {
            bracketed.entry(link.section(id).name).or_default().0.push(id);
        }
        marks.push(survey.marks);
        dependents.push(survey.dependents);
    }
    let places = workers.tabulate(link.globals.len(), |id| {
        Some(link.resolution(Key::Global(id as GlobalId)).place)
    });
    let marker = Marker { link, marks: Marks(marks), places, dependents, bracketed };
    root_symbols(link).for_each(|id| marker.reach(Key::Global(id), &mut pending));

    while !pending.is_empty() {
        let share = pending.len().div_ceil(4 * workers.count());
        pending = workers.map(pending.chunks(share), |sections| marker.follow(sections)).concat();
    }
    marker.marks
}

fn root_symbols(link: &Resolved) -> impl Iterator<Item = GlobalId> {
    let exported =
        (0..).zip(&link.globals).filter(|(_, it)| it.flags.contains(GlobalFlags::EXPORTED));
    let named = link.cx.settings.undefined.iter().filter_map(|it| link.find(it.as_encoded_bytes()));
    let assigned = link.assignments.iter().chain(&link.entry).filter_map(|it| it.base);
    exported
        .map(|(id, _)| id)
        .chain(named)
        .chain(assigned)
        .chain(link.init_and_fini().into_iter().flatten())
}

/// Sections that are used without any reference to them.
fn is_root(section: &Section) -> bool {
    let is_in_family =
        |family: &&[u8]| matches!(section.name.strip_prefix(*family), Some([] | [b'.', ..]));
    let families: [&[u8]; 8] = [
        b".init",
        b".fini",
        b".ctors",
        b".dtors",
        b".jcr",
        b".init_array",
        b".fini_array",
        b".preinit_array",
    ];
    section.flags.contains(elf::SHF_GNU_RETAIN)
        || section.is_function_array()
        || section.kind == elf::SHT_NOTE && section.next_in_group == NO_SECTION
        || families.iter().any(is_in_family)
}

/// What marking needs to know of one object.
#[derive(Default)]
struct Survey {
    marks: Vec<AtomicBool>,
    roots: Vec<u32>,
    bracketed: Vec<u32>,
    dependents: Vec<(u32, Dependent)>,
}

impl Survey {
    fn new(
        link: &Resolved,
        object: &Object,
        frames: &Frames,
        is_bracketed: impl Fn(&[u8]) -> bool,
    ) -> Self {
        let mut survey = Self::default();
        for (index, section) in (0..).zip(&object.sections) {
            // These stay, but keep nothing alive.
            let is_passive =
                section.name == EH_FRAME || !section.is_loaded() && section.link == NO_SECTION;
            let is_root = !is_passive && section.is_kept() && is_root(section);
            survey.marks.push(AtomicBool::new(is_passive || is_root));
            survey.roots.extend(is_root.then_some(index));
            if section.link != NO_SECTION {
                survey.dependents.push((section.link, Dependent::Section(index)));
            } else if is_bracketed(section.name) {
                survey.bracketed.push(index);
            }
        }
        frames.dependencies(link.cx, object, |function, symbol| {
            survey.dependents.push((function, Dependent::Symbol(symbol)))
        });
        survey.dependents.sort_unstable_by_key(|&(section, _)| section);
        survey
    }
}

impl Marker<'_, '_> {
    /// Follows references from `sections`, which are marked. Gives those that it did not get to.
    fn follow(&self, sections: &[SectionId]) -> Vec<SectionId> {
        let mut pending = sections.to_vec();
        for _ in 0..SECTIONS_PER_TASK.max(sections.len()) {
            let Some(id) = pending.pop() else { break };
            let object = self.link.object(id.object);
            let section = self.link.section(id);
            if !section.is_kept() || !section.is_loaded() {
                continue;
            }
            let reach_symbol = |index, pending: &mut _| {
                if index < object.symbols.count() {
                    self.reach(self.link.key(SymbolId { object: id.object, index }), pending);
                }
            };
            for record in self.link.cx.records().all(section.records) {
                reach_symbol(record.symbol, &mut pending);
            }
            let dependents = &self.dependents[id.object as usize];
            let first = dependents.partition_point(|&(it, _)| it < id.index);
            for &(_, dependent) in dependents[first..].iter().take_while(|(it, _)| *it == id.index)
            {
                match dependent {
                    Dependent::Symbol(index) => reach_symbol(index, &mut pending),
                    Dependent::Section(index) => {
                        self.visit(SectionId { index, ..id }, &mut pending)
                    }
                }
            }
            if let Some(index) = next_loaded_in_group(object, id.index) {
                self.visit(SectionId { index, ..id }, &mut pending);
            }
        }
        pending
    }

    #[inline]
    fn reach(&self, key: Key, pending: &mut Vec<SectionId>) {
        let place = match key {
            Key::Global(id) => self.places[id as usize],
            Key::Local(_) => Some(self.link.resolution(key).place),
        };
        match place {
            Some(Place::Section(id)) => self.visit(id, pending),
            Some(Place::Boundary(index)) => {
                let name = self.link.boundaries[index as usize].section();
                if let Some((sections, is_done)) = name.and_then(|name| self.bracketed.get(name))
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
        let mark = &self.marks.0[id.object as usize][id.index as usize];
        if !mark.load(Relaxed) && !mark.swap(true, Relaxed) {
            pending.push(id);
        }
    }
}

/// A group is kept or dropped as a whole.
fn next_loaded_in_group(object: &Object, index: u32) -> Option<u32> {
    let next = |&member: &u32| {
        Some(object.sections[member as usize].next_in_group)
            .filter(|&it| it != NO_SECTION && it != index)
    };
    std::iter::successors(next(&index), next).find(|&it| object.sections[it as usize].is_loaded())
}
