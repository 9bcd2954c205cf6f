//! Where finished bytes go: a file, or memory.

use crate::source::Error;

/// Writes bytes at an offset of the output, from any thread. What is never written stays zero.
pub type Sink<'a> = dyn Fn(u64, &[u8]) -> Result<(), Error> + Sync + 'a;
