//! Decides which objects take part, and which symbol each global name stands for.

use object::elf;
use rustc_hash::{FxHashMap, FxHashSet};

use super::archive::{Archives, is_archive};
use super::object::{Fate, Id, Object, Place, Section, Symbol};
use super::workers::Workers;
use super::{Format, Linker, read, synthetic};
use crate::reloc::Machine;
use crate::source::{Diagnostic, Error, ErrorKind, Input};

/// The bits of RISC-V's `e_flags` that choose a calling convention: the float ABI, and RVE.
const RISCV_ABI: u32 = 0b1110;

/// A name goes to its strongest claim, and among equals to the first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Claim {
    WeakReference,
    Reference,
    Weak,
    Common,
    Strong,
    CommandLine,
}

#[derive(Clone, Copy)]
pub(super) struct Global {
    pub holder: Id,
    pub claim: Claim,
}

/// The objects of a link. The first is the linker's own.
pub(super) struct Resolved<'a> {
    pub machine: Machine,
    pub objects: Vec<Object<'a>>,
    /// In order of first mention.
    pub globals: Vec<Global>,
    /// Strong definitions that lost to another.
    pub duplicates: Vec<Id>,
}

impl<'a> Resolved<'a> {
    pub fn new(linker: &'a Linker, inputs: &'a [Input], workers: &Workers) -> Result<Self, Error> {
        let with_debug = linker.format == Format::Executable;
        let (libraries, files): (Vec<_>, Vec<_>) =
            inputs.iter().enumerate().partition(|(_, input)| is_archive(input.bytes()));
        let objects = workers.map(&files, |&(position, input)| {
            read::read(input.name().into(), (position, 0), input.bytes(), with_debug)
        });
        let mut archives = Archives::default();
        libraries.into_iter().try_for_each(|(position, input)| archives.add(position, input))?;

        let mut resolver = Resolver {
            so_far: Self {
                machine: Machine::X86_64,
                objects: vec![],
                globals: vec![],
                duplicates: vec![],
            },
            names: FxHashMap::default(),
            signatures: FxHashSet::default(),
            wanted: Vec::new(),
        };
        resolver.add(synthetic::object(linker))?;
        objects.into_iter().try_for_each(|object| resolver.add(object?))?;
        let mut next = 0;
        while let Some(&global) = resolver.wanted.get(next) {
            let Global { holder, claim } = resolver.so_far.globals[global];
            if claim == Claim::Reference
                && let Some(member) =
                    archives.take(resolver.so_far.symbol(holder).name, with_debug)?
            {
                resolver.add(member)?;
            }
            next += 1;
        }
        Ok(resolver.so_far)
    }

    pub fn symbol(&self, id: Id) -> &Symbol<'a> {
        &self.objects[id.object].symbols[id.index]
    }

    pub fn symbol_mut(&mut self, id: Id) -> &mut Symbol<'a> {
        &mut self.objects[id.object].symbols[id.index]
    }

    pub fn section(&self, id: Id) -> &Section<'a> {
        &self.objects[id.object].sections[id.index]
    }

    /// The symbol that a mention of `id` means.
    pub fn holder(&self, id: Id) -> Id {
        self.symbol(id).global.map_or(id, |global| self.globals[global as usize].holder)
    }

    /// The holder at the end of any aliases, and the offset from it. `None` if they form a ring.
    pub fn unaliased(&self, id: Id) -> Option<(Id, u64)> {
        let (mut id, mut offset) = (self.holder(id), 0u64);
        for _ in &self.objects[0].symbols {
            let Symbol { place: Place::Alias(index), value, .. } = *self.symbol(id) else {
                return Some((id, offset));
            };
            (id, offset) =
                (self.holder(Id { index: index as usize, ..id }), offset.wrapping_add(value));
        }
        None
    }
}

struct Resolver<'a> {
    so_far: Resolved<'a>,
    names: FxHashMap<&'a [u8], u32>,
    signatures: FxHashSet<&'a [u8]>,
    /// Globals that were undefined when met, for the archives to supply.
    wanted: Vec<usize>,
}

impl<'a> Resolver<'a> {
    fn add(&mut self, mut object: Object<'a>) -> Result<(), Error> {
        match self.so_far.objects.get(1) {
            Some(first) => check_compatible(first, &object)?,
            None => self.so_far.machine = object.machine,
        }
        for (signature, members) in &object.groups {
            if !self.signatures.insert(signature) {
                // Debug data stays: the object's other debug sections point into it.
                for &member in members {
                    let section = &mut object.sections[member as usize];
                    if section.is_loaded() {
                        section.fate = Fate::Discarded;
                    }
                }
            }
        }
        let (count, index) = (object.symbols.len(), self.so_far.objects.len());
        let is_global = |symbol: &Symbol| symbol.info.st_bind() != elf::STB_LOCAL;
        let globals = object.symbols.iter().filter(|symbol| is_global(symbol)).count();
        self.names.reserve(globals);
        self.so_far.objects.push(object);
        for id in (0..count).map(|symbol| Id { object: index, index: symbol }) {
            if is_global(self.so_far.symbol(id)) {
                self.enter(id);
            }
        }
        Ok(())
    }

    fn enter(&mut self, id: Id) {
        let link = &mut self.so_far;
        let symbol = *link.symbol(id);
        let is_defined =
            symbol.place != Place::Undefined && !link.objects[id.object].is_discarded(&symbol);
        let claim = match (is_defined, symbol.info.st_bind()) {
            (false, elf::STB_WEAK) => Claim::WeakReference,
            (false, _) => Claim::Reference,
            _ if id.object == 0 => Claim::CommandLine,
            _ if symbol.place == Place::Common => Claim::Common,
            (_, elf::STB_WEAK | elf::STB_GNU_UNIQUE) => Claim::Weak,
            _ => Claim::Strong,
        };
        let global = *self.names.entry(symbol.name).or_insert_with(|| {
            link.globals.push(Global { holder: id, claim: Claim::WeakReference });
            link.globals.len() as u32 - 1
        });
        link.symbol_mut(id).global = Some(global);
        let earlier = link.globals[global as usize];
        let held = link.symbol_mut(earlier.holder);
        match (earlier.claim, claim) {
            (Claim::Common, Claim::Common) => {
                (held.size, held.value) =
                    (held.size.max(symbol.size), held.value.max(symbol.value));
            }
            (Claim::Strong, Claim::Strong) => {
                let constant = |it: &Symbol| (it.place == Place::Absolute).then_some(it.value);
                if constant(held).is_none() || constant(held) != constant(&symbol) {
                    link.duplicates.push(id);
                }
            }
            _ if claim > earlier.claim || claim == Claim::CommandLine => {
                link.globals[global as usize] = Global { holder: id, claim };
                self.wanted.extend((claim == Claim::Reference).then_some(global as usize));
            }
            _ => {}
        }
    }
}

fn check_compatible(first: &Object, other: &Object) -> Result<(), Error> {
    let message = if other.machine != first.machine {
        let (ours, theirs) = (other.machine.name(), first.machine.name());
        format!("`{}` is for {ours}, but `{}` is for {theirs}", other.name, first.name)
    } else if first.machine == Machine::Riscv64 && (first.flags ^ other.flags) & RISCV_ABI != 0 {
        format!("`{}` and `{}` were compiled with different -mabi", other.name, first.name)
    } else {
        return Ok(());
    };
    Err(Diagnostic::new(message).error(ErrorKind::Link))
}
