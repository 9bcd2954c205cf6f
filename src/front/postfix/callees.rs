//! Guesses at where each indirect call goes.
//!
//! In most of the course's languages a function is a value, and even a plain call reads a global
//! that could have been reassigned. A guess becomes a comparison and a direct call, which can be
//! inlined. A wrong guess costs only that comparison.

use rustc_hash::FxHashMap;

use super::code::{CODE_START, Code};
use super::frames::{Frames, Storage};
use super::layout::Fixup;
use super::op::{Op, WORD};

const MOST_GUESSES: usize = 4;

pub(super) struct Callees {
    /// By the address of a global: the function that it starts as, and those assigned to it.
    held: FxHashMap<u32, Vec<usize>>,
    /// The globals that are also assigned something that is not known.
    open: rustc_hash::FxHashSet<u32>,
    /// The functions that are used as values, by the bytes of arguments that they use.
    by_arguments: FxHashMap<i64, Vec<usize>>,
}

impl Callees {
    pub fn new(code: &Code, frames: &Frames, fixups: &[Fixup]) -> Self {
        let (held, open, by_arguments) = Default::default();
        let mut this = Self { held, open, by_arguments };
        for &[offset, address] in fixups {
            this.assign(CODE_START + offset, code.index(address));
        }
        for at in 2..code.len() - 1 {
            if let (Op::Address(global), Op::Store(WORD)) | (Op::StoreGlobal(global), _) =
                (code.op(at), code.op(at + 1))
            {
                let value = match (code.op(at - 2), code.op(at - 1)) {
                    (_, Op::Address(label)) | (Op::Address(label), Op::Shuffle(&(1, _))) => {
                        code.index(label)
                    }
                    _ => None,
                };
                this.assign(global, value);
            }
        }
        for &entry in code.taken.iter().filter(|&&entry| frames.of(entry).storage != Storage::Exact)
        {
            this.by_arguments.entry(frames.of(entry).argument_bytes).or_default().push(entry);
        }
        this
    }

    fn assign(&mut self, global: u32, function: Option<usize>) {
        let Some(function) = function else {
            self.open.insert(global);
            return;
        };
        let held = self.held.entry(global).or_default();
        if held.len() < MOST_GUESSES && !held.contains(&function) {
            held.push(function);
        }
    }

    /// For a call through `global`, or through anything else, after which the caller drops `trashed` bytes.
    pub fn guess(&self, global: Option<u32>, trashed: i64) -> Vec<usize> {
        let mut guesses =
            global.and_then(|global| self.held.get(&global)).cloned().unwrap_or_default();
        if guesses.is_empty() || global.is_some_and(|global| self.open.contains(&global)) {
            let alike = self.by_arguments.get(&trashed).filter(|alike| alike.len() <= MOST_GUESSES);
            let more: Vec<_> =
                alike.into_iter().flatten().filter(|entry| !guesses.contains(entry)).collect();
            guesses.extend(more);
        }
        guesses
    }
}
