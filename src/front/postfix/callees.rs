//! Speculative devirtualisation: guesses the targets of each indirect call.
//!
//! In most of the course's languages a function is a value, and even a plain call reads a global
//! that could have been reassigned. A guess becomes a comparison and a direct call, which can be
//! inlined. A wrong guess costs only that comparison, and a global that nothing stores to needs none.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::code::LinkedCode;
use super::frames::{FramePlans, Storage};
use super::image::Image;
use super::library::BuiltinBody;
use super::op::Op;

const MOST_GUESSES: usize = 4;

pub(super) struct Callees {
    /// By the address of a global: its initial function, and those assigned to it.
    held: FxHashMap<u32, Vec<usize>>,
    /// The globals that are stored to by name, and whether every such store is of a known function.
    assigned: BTreeMap<u32, bool>,
    /// Whether an address in `DATA` or `BSS` escapes, that is, has any use but an immediate load or
    /// store.
    data_escapes: bool,
    /// The functions that are used as values, by the bytes of arguments that they use.
    by_arguments: FxHashMap<i64, Vec<usize>>,
}

impl Callees {
    pub fn new(code: &LinkedCode, frames: &FramePlans, image: &Image) -> Self {
        let mut this = Self {
            held: FxHashMap::default(),
            assigned: BTreeMap::new(),
            data_escapes: false,
            by_arguments: FxHashMap::default(),
        };
        // Pointer arithmetic can reach any global from any other, so one escape counts for all. The
        // range includes its end, where a label may stand too.
        let data = image.stack_addresses().end..=image.bss_end;
        for (global, address) in image.pointers() {
            this.hold(global, code.index(address));
            this.data_escapes |= data.contains(&address);
        }
        for at in 0..code.len() - 1 {
            match (code.op(at), Some(code.op(at + 1)).filter(|_| !code.is_jumped_to(at + 1))) {
                (Op::Address(global), Some(Op::Store(_))) | (Op::StoreGlobal(global), _) => {
                    let function = match [2, 1].map(|back| code.op(at.saturating_sub(back))) {
                        [_, Op::Address(label)] | [Op::Address(label), Op::Shuffle(&(1, _))] => {
                            code.index(label)
                        }
                        _ => None,
                    };
                    this.hold(global, function);
                    *this.assigned.entry(global).or_insert(true) &= function.is_some();
                }
                (Op::Address(_), Some(Op::Load(_))) => {}
                (Op::Address(address), _) => this.data_escapes |= data.contains(&address),
                (Op::Builtin(builtin), _) => this.data_escapes |= builtin.body == BuiltinBody::End,
                _ => {}
            }
        }
        for &entry in code.taken.iter().filter(|&&entry| frames.of(entry).storage != Storage::Exact)
        {
            this.by_arguments.entry(frames.of(entry).argument_bytes).or_default().push(entry);
        }
        this
    }

    fn hold(&mut self, global: u32, function: Option<usize>) {
        let Some(function) = function else { return };
        let held = self.held.entry(global).or_default();
        if held.len() < MOST_GUESSES && !held.contains(&function) {
            held.push(function);
        }
    }

    /// The initial function of `global`, if nothing can store to it.
    pub fn certain(&self, global: u32) -> Option<usize> {
        // A double stored up to 7 bytes below would reach it.
        let is_constant =
            !self.data_escapes && self.assigned.range(global - 7..global + 4).next().is_none();
        self.held.get(&global)?.first().copied().filter(|_| is_constant)
    }

    /// The likely targets of an indirect call. `global` is the variable that it goes through, if
    /// known. `trashed` is the bytes that the caller then drops, which picks out functions with
    /// that many bytes of arguments.
    pub fn guess(&self, global: Option<u32>, trashed: i64) -> Vec<usize> {
        let mut guesses =
            global.and_then(|global| self.held.get(&global)).cloned().unwrap_or_default();
        if guesses.is_empty()
            || global.is_some_and(|global| self.assigned.get(&global) == Some(&false))
        {
            let alike = self.by_arguments.get(&trashed).filter(|alike| alike.len() <= MOST_GUESSES);
            let more: Vec<_> =
                alike.into_iter().flatten().filter(|entry| !guesses.contains(entry)).collect();
            guesses.extend(more);
        }
        guesses
    }
}
