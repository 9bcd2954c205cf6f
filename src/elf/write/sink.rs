//! Where finished bytes go: a file, or memory.

use std::sync::{Mutex, PoisonError};

use crate::source::Error;

/// Writes bytes at an offset of the output, from any thread. What is never written stays zero.
pub type Sink<'a> = dyn Fn(u64, &[u8]) -> Result<(), Error> + Sync + 'a;

/// `memory` is zeroed, and large enough.
pub fn into_memory(memory: &mut [u8]) -> impl Fn(u64, &[u8]) -> Result<(), Error> + Sync {
    let memory = Mutex::new(memory);
    move |offset, bytes| {
        if !bytes.is_empty() {
            let mut memory = memory.lock().unwrap_or_else(PoisonError::into_inner);
            memory[offset as usize..][..bytes.len()].copy_from_slice(bytes);
        }
        Ok(())
    }
}
