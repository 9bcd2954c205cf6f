//! Gives each distinct name a number, from any thread, so that resolution compares no strings.
//!
//! This is an open-addressing hash table without locks, sized beforehand. A slot is filled once and
//! never changes. A name that finds no free slot nearby goes to an ordinary map, so a low estimate
//! costs only time.
//!
//! Which name gets which number depends on timing. Nothing may be ordered by these numbers.

use std::collections::HashMap;
use std::hash::BuildHasher;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, PoisonError};

use cranelift_entity::EntityRef;
use rustc_hash::FxBuildHasher;

use crate::elf::ids::NameId;

const LONGEST_PROBE: usize = 32;
/// How many lookups are prefetched together.
const BATCH: usize = 32;

pub struct Names<'a> {
    /// The low 32 bits of a name's hash, then its number plus one. An empty slot is 0.
    slots: Vec<AtomicU64>,
    overflow: Mutex<HashMap<&'a [u8], NameId>>,
    /// The names that were known at the start. Each gets its index as its number, unless an equal one
    /// is interned first.
    listed: Vec<&'a [u8]>,
    later: boxcar::Vec<&'a [u8]>,
}

fn hash(name: &[u8]) -> u64 {
    FxBuildHasher.hash_one(name)
}

fn number_in(slot: u64) -> NameId {
    NameId((slot as u32).wrapping_sub(1))
}

fn home(slots: &[AtomicU64], hash: u64) -> usize {
    (((hash >> 32) * slots.len() as u64) >> 32) as usize
}

fn probe(slots: &[AtomicU64], hash: u64) -> impl Iterator<Item = &AtomicU64> {
    slots[home(slots, hash)..].iter().take(LONGEST_PROBE)
}

fn has_hash(slot: u64, hash: u64) -> bool {
    slot >> 32 == hash & 0xffff_ffff
}

impl<'a> Names<'a> {
    /// For `listed`, and for about `more` others. No name is in the table until it is interned.
    pub fn new(listed: Vec<&'a [u8]>, more: usize) -> Self {
        let slots = (listed.len() + more) * 3 / 2 + 256;
        Self {
            slots: std::iter::repeat_with(AtomicU64::default).take(slots).collect(),
            overflow: Mutex::default(),
            listed,
            later: boxcar::Vec::new(),
        }
    }

    #[inline]
    pub fn get(&self, id: NameId) -> &'a [u8] {
        match self.listed.get(id.index()) {
            Some(name) => name,
            None => self.later[id.index() - self.listed.len()],
        }
    }

    /// All numbers so far are below this.
    pub fn bound(&self) -> usize {
        self.listed.len() + self.later.count()
    }

    pub fn intern(&self, name: &'a [u8]) -> NameId {
        self.insert(name, hash(name), None)
    }

    /// Interns the listed names with these indices, and appends their numbers.
    pub fn intern_listed(&self, indices: std::ops::Range<usize>, numbers: &mut Vec<NameId>) {
        self.intern_batches(&self.listed[indices.clone()], Some(indices.start), numbers);
    }

    pub fn intern_all(&self, names: &[&'a [u8]], numbers: &mut Vec<NameId>) {
        self.intern_batches(names, None, numbers);
    }

    /// Software prefetching. A lookup misses the cache three times: on the slot, on the list of
    /// names, and on the text to compare. Doing each load for a whole batch lets the misses
    /// overlap.
    fn intern_batches(&self, names: &[&'a [u8]], first: Option<usize>, numbers: &mut Vec<NameId>) {
        numbers.reserve(names.len());
        for (start, batch) in (0..).step_by(BATCH).zip(names.chunks(BATCH)) {
            let mut hashes = [0; BATCH];
            batch.iter().zip(&mut hashes).for_each(|(name, place)| *place = hash(name));
            let mut slots = [0; BATCH];
            for (slot, &hash) in slots.iter_mut().zip(&hashes[..batch.len()]) {
                *slot = self.slots[home(&self.slots, hash)].load(Ordering::Acquire);
            }
            let mut rivals = [&[][..]; BATCH];
            for ((rival, slot), hash) in rivals.iter_mut().zip(slots).zip(hashes) {
                if slot != 0 && has_hash(slot, hash) {
                    *rival = self.get(number_in(slot));
                }
            }
            for rival in &rivals[..batch.len()] {
                std::hint::black_box(rival.first().copied());
            }
            for (nth, (name, hash)) in (start..).zip(batch.iter().zip(hashes)) {
                numbers.push(self.insert(name, hash, first.map(|first| NameId::new(first + nth))));
            }
        }
    }

    /// `own` is a listed name's index, which becomes its number if the name is new.
    #[inline]
    fn insert(&self, name: &'a [u8], hash: u64, mut own: Option<NameId>) -> NameId {
        let mut own =
            || *own.get_or_insert_with(|| NameId::new(self.listed.len() + self.later.push(name)));
        for place in probe(&self.slots, hash) {
            let mut slot = place.load(Ordering::Acquire);
            if slot == 0 {
                let ours = hash << 32 | u64::from(own().0 + 1);
                match place.compare_exchange(0, ours, Ordering::AcqRel, Ordering::Acquire) {
                    Ok(_) => return own(),
                    Err(theirs) => slot = theirs,
                }
            }
            if has_hash(slot, hash) && self.get(number_in(slot)) == name {
                return number_in(slot);
            }
        }
        *self
            .overflow
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .entry(name)
            .or_insert_with(own)
    }

    pub fn freeze(self) -> NameIndex<'a> {
        let Self { slots, overflow, listed, later } = self;
        let overflow = overflow.into_inner().unwrap_or_else(PoisonError::into_inner);
        NameIndex { slots, overflow, listed, later: later.into_iter().collect() }
    }
}

/// The names, once only one thread adds any.
pub struct NameIndex<'a> {
    slots: Vec<AtomicU64>,
    overflow: HashMap<&'a [u8], NameId>,
    listed: Vec<&'a [u8]>,
    later: Vec<&'a [u8]>,
}

impl<'a> NameIndex<'a> {
    pub fn get(&self, id: NameId) -> &'a [u8] {
        self.listed.get(id.index()).unwrap_or_else(|| &self.later[id.index() - self.listed.len()])
    }

    pub fn find_or_add(&mut self, name: &'a [u8]) -> NameId {
        self.find(name).unwrap_or_else(|| {
            let id = NameId::new(self.listed.len() + self.later.len());
            self.later.push(name);
            self.overflow.insert(name, id);
            id
        })
    }

    pub fn find(&self, name: &[u8]) -> Option<NameId> {
        let hash = hash(name);
        let slots = probe(&self.slots, hash).map(|slot| slot.load(Ordering::Relaxed));
        let candidates = slots.take_while(|&slot| slot != 0).filter(|&slot| has_hash(slot, hash));
        let found = candidates.map(number_in).find(|&id| self.get(id) == name);
        found.or_else(|| self.overflow.get(name).copied())
    }
}

/// `name@VERSION`, or `name@@VERSION` for the version that a plain `name` finds.
pub struct Versioned<'a> {
    pub base: &'a [u8],
    pub version: &'a [u8],
    pub is_default: bool,
}

impl<'a> Versioned<'a> {
    #[inline]
    pub fn split(name: &'a [u8]) -> Option<Self> {
        let at = memchr::memchr(b'@', name).filter(|&at| at > 0)?;
        let default = name[at + 1..].strip_prefix(b"@");
        let version = default.unwrap_or(&name[at + 1..]);
        Some(Self { base: &name[..at], version, is_default: default.is_some() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn threads_agree_on_numbers_even_in_a_table_that_is_too_small() {
        let texts: Vec<_> = (0..5000).map(|n| format!("name{}", n % 2000)).collect();
        let texts: Vec<_> = texts.iter().map(String::as_bytes).collect();
        let names = Names::new(texts[..100].to_vec(), 0);
        let intern = || {
            let mut numbers = Vec::new();
            names.intern_listed(0..100, &mut numbers);
            names.intern_all(&texts[100..], &mut numbers);
            numbers
        };
        let (ours, theirs) = std::thread::scope(|scope| {
            let other = scope.spawn(intern);
            (intern(), other.join().unwrap())
        });
        let names = names.freeze();
        assert_eq!(ours, theirs);
        assert_eq!(ours[..3000], ours[2000..]);
        for (&text, &number) in texts.iter().zip(&ours) {
            assert_eq!((names.get(number), names.find(text)), (text, Some(number)));
        }
        assert_eq!(names.find(b"other"), None);
    }
}
