//! What the readers and all later phases share.

use std::borrow::Cow;

use object::Endianness;
use object::write::elf::Encoder;

use super::record::RecordFormat;
use crate::elf::args::{Format, Linker, Settings};
use crate::elf::support::{Arena, Clock, Log, Workers, demangled, text};
use crate::options::{Endian, Width};
use crate::reloc::{Erratum, Machine};

/// What Linux gives a process on 64-bit machines.
pub const ADDRESS_SPACE: u64 = 1 << 47;

#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub linker: &'a Linker,
    pub settings: &'a Settings,
    pub machine: &'a Machine,
    pub arena: &'a Arena,
    pub workers: &'a Workers,
    pub log: &'a Log,
    pub clock: &'a Clock,
}

impl Context<'_> {
    pub fn is_64(&self) -> bool {
        self.machine.width == Width::W64
    }

    pub fn endian(&self) -> Endianness {
        match self.machine.endian {
            Endian::Little => Endianness::Little,
            Endian::Big => Endianness::Big,
        }
    }

    pub fn records(&self) -> RecordFormat {
        RecordFormat { is_64: self.is_64(), has_addends: self.machine.has_addends }
    }

    pub fn encoder(&self) -> Encoder<Endianness> {
        Encoder::new(self.endian(), self.is_64(), object::elf::Machine(self.machine.number))
    }

    /// A symbol's name for a message.
    pub fn readable<'n>(&self, name: &'n [u8]) -> Cow<'n, str> {
        if self.settings.shows_mangled { text(name) } else { demangled(name) }
    }

    /// Whether a flag names this erratum, and it is one of this machine's.
    pub fn minds(&self, erratum: Erratum) -> bool {
        self.settings.errata.contains(&erratum) && self.machine.features.errata.contains(&erratum)
    }

    pub fn page_size(&self) -> u64 {
        let is_packed =
            self.linker.format == Format::Binary && self.machine.features.packed_flat_images;
        self.settings.page_size.unwrap_or(if is_packed { 1 } else { self.machine.page_size })
    }

    /// The signed integer of `size` bytes at `offset`, in the machine's byte order.
    pub fn load(&self, bytes: &[u8], offset: u64, size: u64) -> Option<i64> {
        let field = bytes.get(offset as usize..)?.get(..size as usize)?;
        let append = |value: i64, &byte| value << 8 | i64::from(byte);
        let value = match self.machine.endian {
            Endian::Little => field.iter().rfold(0, append),
            Endian::Big => field.iter().fold(0, append),
        };
        let spare = 64 - 8 * size;
        Some(value << spare >> spare)
    }

    /// Appends the low `size` bytes of `value`, in the machine's byte order.
    pub fn append(&self, out: &mut Vec<u8>, value: u64, size: usize) {
        let at = out.len();
        out.resize(at + size, 0);
        self.store(&mut out[at..], value);
    }

    /// Fills `field` with the low bytes of `value`, in the machine's byte order.
    pub fn store(&self, field: &mut [u8], value: u64) {
        match self.machine.endian {
            Endian::Little => field.copy_from_slice(&value.to_le_bytes()[..field.len()]),
            Endian::Big => field.copy_from_slice(&value.to_be_bytes()[8 - field.len()..]),
        }
    }
}
