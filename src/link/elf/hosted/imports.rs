//! Binds the symbols that no object defines to those of the process.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::process;
use crate::link::elf::addresses::Addresses;
use crate::link::elf::object::{Id, Place};
use crate::link::elf::resolve::Resolved;
use crate::link::elf::scan::{Usage, need};
use crate::link::elf::synthetic::{self, STUBS, ZEROED};
use crate::reloc::Machine;
use crate::source::{Diagnostic, Error, ErrorKind};

/// `jmp *2(%rip); ud2`, which the target's address follows.
const STUB: [u8; 8] = [0xff, 0x25, 2, 0, 0, 0, 0x0f, 0x0b];
/// The span of a 32-bit displacement, less room for addends.
const REACH: u64 = (1 << 31) - (1 << 24);
const VARIABLE_ALIGNMENT: u64 = 64;

#[derive(Default)]
pub(in crate::link::elf) struct Imports {
    /// The offset of each holder's stub.
    pub stubs: FxHashMap<Id, u64>,
    /// Whether a short field must reach a weak symbol that is not there.
    pub reaches_zero: bool,
    bound: Vec<(Id, u64)>,
    /// The variables that short fields refer to, and once they are copied, their offsets.
    variables: Vec<(Range<u64>, Option<u64>)>,
}

impl Imports {
    pub fn bind(link: &mut Resolved, usage: &Usage) -> Result<Self, Error> {
        if link.machine != Machine::X86_64 || !cfg!(target_arch = "x86_64") {
            let message =
                format!("cannot run {} objects: only x86-64 ones, on x86-64", link.machine.name());
            let problem = Diagnostic::new(message).help("make an executable with `cairn link`");
            return Err(problem.error(ErrorKind::Unsupported));
        }
        process::load_maths()?;
        let mut imports = Self::default();
        // The program's `main` must be its own.
        for id in usage.with(need::DEFINITION).filter(|id| id.object > 0) {
            let mut symbol = *link.symbol(id);
            if symbol.place != Place::Undefined || link.holder(id) != id {
                continue;
            }
            let (found, is_near) = (process::find(symbol.name), usage.has(id, need::NEAR));
            let mut lives_at_stub = false;
            match found {
                None => imports.reaches_zero |= is_near,
                Some(address) => {
                    (symbol.place, symbol.value) = (Place::Absolute, address);
                    imports.bound.push((id, address));
                    match is_near.then(|| process::variable_size(address)) {
                        Some(Some(size)) => imports.variables.push((address..address + size, None)),
                        Some(None) => lives_at_stub = true,
                        None => {}
                    }
                }
            }
            if lives_at_stub || usage.has(id, need::STUB) {
                let code = [STUB, found.unwrap_or(0).to_le_bytes()].concat();
                let offset = synthetic::extend(&mut link.objects[0], STUBS, code.len() as u64, 16);
                link.objects[0].sections[STUBS as usize].data.to_mut().extend(code);
                imports.stubs.insert(id, offset);
                // Every pointer to the function is then to the stub, so that they compare equal.
                if lives_at_stub {
                    (symbol.place, symbol.value) = (Place::Synthetic(STUBS), offset);
                }
            }
            *link.symbol_mut(id) = symbol;
        }
        // `environ` and `__environ` are one variable.
        imports.variables.sort_by_key(|(extent, _)| extent.start);
        imports.variables.dedup_by_key(|(extent, _)| extent.start);
        Ok(imports)
    }

    /// Whether code anywhere in `image` can reach the variables where they are.
    pub fn are_near(&self, image: Range<u64>) -> bool {
        self.variables
            .iter()
            .all(|(it, _)| it.end.max(image.end) - it.start.min(image.start) < REACH)
    }

    /// Gives the variables room in the image, and points their symbols there.
    pub fn copy_variables(&mut self, link: &mut Resolved) {
        for (extent, copy) in &mut self.variables {
            let size = extent.end - extent.start;
            let offset = synthetic::extend(&mut link.objects[0], ZEROED, size, VARIABLE_ALIGNMENT);
            *copy = Some(offset);
            for &(id, _) in self.bound.iter().filter(|&&(_, address)| address == extent.start) {
                let symbol = link.symbol_mut(id);
                (symbol.place, symbol.value) = (Place::Synthetic(ZEROED), offset);
            }
        }
    }

    /// Each variable that was given room, and the address of that.
    pub fn copies(&self, addresses: Addresses) -> Vec<(Range<u64>, u64)> {
        let start = addresses.synthetic(ZEROED);
        self.variables
            .iter()
            .filter_map(|(it, copy)| Some((it.clone(), start + (*copy)?)))
            .collect()
    }
}
