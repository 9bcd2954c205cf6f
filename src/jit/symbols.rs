//! The symbols that compiled code refers to: other routines, and what the host provides.
//!
//! Code holds no address of the host's. It names a symbol, which the Cranelift module resolves, so a
//! listing reads the same in every run.

use std::fmt;

use cranelift_module::{self as module, DataDescription, DataId, Linkage, Module};
use rustc_hash::FxHashMap;

use super::abi::host_signature;
use crate::ir::{FuncId, Primitive, Signature, Space};

/// A function of [`host`](super::host).
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum HostFunction {
    Stop,
    Call,
    Primitive(Primitive),
}

impl HostFunction {
    /// What the name of each starts with.
    pub const PREFIX: &str = "host.";

    /// How many words it takes, the `Env` included.
    fn arity(self) -> usize {
        match self {
            Self::Stop => 2,
            Self::Call => 3,
            Self::Primitive(_) => 5,
        }
    }
}

impl fmt::Display for HostFunction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(Self::PREFIX)?;
        match self {
            Self::Stop => f.write_str("stop"),
            Self::Call => f.write_str("call_routine"),
            Self::Primitive(primitive) => write!(f, "{primitive}"),
        }
    }
}

/// An address that belongs to one run.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum HostAddress {
    Env,
    StackLimit,
    /// The `Window` struct of a space.
    Window(Space),
    /// The first byte of a space.
    Base(Space),
}

impl fmt::Display for HostAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Env => f.write_str("env"),
            Self::StackLimit => f.write_str("stack_limit"),
            Self::Window(space) => write!(f, "{space}.window"),
            Self::Base(space) => write!(f, "{space}.base"),
        }
    }
}

pub(super) struct DeclaredRoutine {
    pub symbol: module::FuncId,
    pub signature: Signature,
    /// Whether other code may take its place, so that calls must go through its cell.
    pub is_replaceable: bool,
}

#[derive(Default)]
pub(super) struct Symbols {
    /// The routines that have been compiled, and those of the current batch.
    pub routines: FxHashMap<FuncId, DeclaredRoutine>,
    /// Lazy-binding slots, like a GOT's, for routines that were called before they had code. Each
    /// holds 0 until there is some. The signature is part of the key, so a call through a cell cannot
    /// be mistyped. [`FuncId::TABLE`] has an array of cells, one for each entry of the call table.
    pub cells: FxHashMap<(FuncId, Signature), DataId>,
    /// The keys of the cells that have been declared, and must still be defined and bound.
    pub new_cells: Vec<(FuncId, Signature)>,
    pub table_len: usize,
    functions: FxHashMap<HostFunction, module::FuncId>,
    addresses: FxHashMap<HostAddress, DataId>,
}

const DISTINCT: &str = "the host's symbols have distinct names, and no routine's name is like them";

impl Symbols {
    pub fn function(&mut self, module: &mut dyn Module, function: HostFunction) -> module::FuncId {
        *self.functions.entry(function).or_insert_with(|| {
            let signature = host_signature(module.target_config(), function.arity());
            module
                .declare_function(&function.to_string(), Linkage::Import, &signature)
                .expect(DISTINCT)
        })
    }

    pub fn address(&mut self, module: &mut dyn Module, address: HostAddress) -> DataId {
        *self.addresses.entry(address).or_insert_with(|| {
            module.declare_data(&address.to_string(), Linkage::Import, true, false).expect(DISTINCT)
        })
    }

    pub fn cell(&mut self, module: &mut dyn Module, routine: FuncId, of: Signature) -> DataId {
        *self.cells.entry((routine, of)).or_insert_with_key(|key| {
            let cell = module.declare_anonymous_data(true, false).expect("it has no name to clash");
            self.new_cells.push(key.clone());
            cell
        })
    }

    pub fn define_new_cells(&self, module: &mut dyn Module) -> Result<(), super::CompileError> {
        for key in &self.new_cells {
            let count = if key.0 == FuncId::TABLE { self.table_len } else { 1 };
            let mut empty = DataDescription::new();
            empty.define_zeroinit(count * size_of::<usize>());
            module.define_data(self.cells[key], &empty)?;
        }
        Ok(())
    }
}
