//! Gives each distinct name a number, from any thread, so that resolution compares no strings.
//!
//! Which name gets which number depends on timing. Nothing may be ordered by these numbers.

use std::hash::BuildHasher;
use std::sync::{Mutex, PoisonError};

use hashbrown::HashTable;
use rustc_hash::FxBuildHasher;

pub type NameId = u32;

/// Enough that two threads seldom want the same one.
const SHARDS: usize = 64;

/// Each entry is half of a name's hash, and its number.
type Table = HashTable<(u32, NameId)>;

/// On a cache line of its own.
#[repr(align(64))]
struct Shard(Mutex<Table>);

pub struct Names<'a> {
    shards: Vec<Shard>,
    names: boxcar::Vec<&'a [u8]>,
}

/// The table uses both ends of a 64-bit hash.
fn widened(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

/// A name's shard, and the half of its hash that is stored.
fn hashed(name: &[u8]) -> (usize, u32) {
    let hash = FxBuildHasher.hash_one(name);
    ((hash >> 32) as usize % SHARDS, hash as u32)
}

impl<'a> Names<'a> {
    pub fn with_capacity(expected: usize) -> Self {
        let shard = || Shard(Mutex::new(Table::with_capacity(expected / SHARDS)));
        Self {
            shards: std::iter::repeat_with(shard).take(SHARDS).collect(),
            names: boxcar::Vec::new(),
        }
    }

    pub fn intern(&self, name: &'a [u8]) -> NameId {
        let (shard, hash) = hashed(name);
        let mut table = self.shards[shard].0.lock().unwrap_or_else(PoisonError::into_inner);
        let is_same =
            |&(other, id): &(u32, NameId)| other == hash && self.names[id as usize] == name;
        let entry = table.entry(widened(hash), is_same, |&(hash, _)| widened(hash));
        entry.or_insert_with(|| (hash, self.names.push(name) as NameId)).get().1
    }

    pub fn count(&self) -> usize {
        self.names.count()
    }

    pub fn freeze(self) -> NameIndex<'a> {
        let table = |Shard(table)| table.into_inner().unwrap_or_else(PoisonError::into_inner);
        NameIndex {
            tables: self.shards.into_iter().map(table).collect(),
            names: self.names.into_iter().collect(),
        }
    }
}

/// The names, once no more are added.
pub struct NameIndex<'a> {
    tables: Vec<Table>,
    names: Vec<&'a [u8]>,
}

impl<'a> NameIndex<'a> {
    pub fn find(&self, name: &[u8]) -> Option<NameId> {
        let (shard, hash) = hashed(name);
        let is_same = |&(other, id): &(u32, NameId)| other == hash && self.get(id) == name;
        self.tables[shard].find(widened(hash), is_same).map(|&(_, id)| id)
    }

    pub fn get(&self, id: NameId) -> &'a [u8] {
        self.names[id as usize]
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
