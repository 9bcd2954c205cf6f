//! Tests of the passes that need no front end.

mod files;
mod generate;
mod random;

use cairn_runtime::{Mapping, Memory};

use super::Library;
use crate::ir::{FuncId, Function};

/// Each function's id is its index.
impl Library for Vec<Function> {
    fn function(&self, id: FuncId) -> Function {
        self[id.0 as usize].clone()
    }

    fn size(&self, id: FuncId) -> Option<usize> {
        Some(self[id.0 as usize].size())
    }

    fn calls(&self, _: FuncId) -> Option<u64> {
        None
    }
}

/// Where `Data` has the bytes that a test fills.
const DATA: u32 = 0x10000;
const STACK_BYTES: usize = 256;
const CONSTANT_BYTES: usize = 64;

/// As Postfix has it: constants, then a stack, then `data`.
fn flat_memory(data: &[u8]) -> Memory<'static> {
    let below = CONSTANT_BYTES + STACK_BYTES;
    let mut image = Mapping::new(below + data.len()).unwrap();
    image[..CONSTANT_BYTES].copy_from_slice(&data[..CONSTANT_BYTES]);
    image[below..].copy_from_slice(data);
    Memory::flat(DATA - below as u32, image, CONSTANT_BYTES..below, below + data.len())
}

/// Guard pages need whole pages, so there the stack and the data share one, after a page of constants.
const PAGE: usize = 4096;
const GUARDED_STACK_BYTES: usize = 3072;
const GUARDED_DATA: u32 = 0x20000 + GUARDED_STACK_BYTES as u32;

fn guarded_memory(data: &[u8]) -> Memory<'static> {
    let below = PAGE + GUARDED_STACK_BYTES;
    let start = GUARDED_DATA - below as u32;
    let mut image = Mapping::guarded(start, below + data.len()).unwrap();
    image[PAGE - CONSTANT_BYTES..PAGE].copy_from_slice(&data[..CONSTANT_BYTES]);
    image[below..].copy_from_slice(data);
    let memory = Memory::flat(start, image, PAGE..below, below + data.len());
    assert!(memory.has_guard_pages());
    memory
}
