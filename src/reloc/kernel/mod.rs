//! The batch kernel: one IR loop that reads relocation records where they lie, dispatches on their
//! type, and has each type's formula inlined.
//!
//! The kernel knows no object format. A [`RecordLayout`] says where a record's fields are, and each
//! [`Row`] binds a formula's inputs to those fields, to a symbol table or to per-batch parameters.
//! Records are applied in order, since pairs of them may share a site.

mod build;
mod listing;
mod positions;
mod row;

use cairn_runtime::{Context, Memory, Stop};
use smallvec::SmallVec;

use crate::engine::{Standalone, Stats};
use crate::ir::{Op, Space, TrapKind};
use crate::options::{Endian, Options};
use crate::source::{Error, Pos};
use build::{CHECK_FAILED, DONE, build};
pub(crate) use listing::dump;
use positions::Positions;
#[cfg(feature = "elf")]
pub(crate) use row::Guard;
pub(crate) use row::{Binding, Field, RecordLayout, Row};

const NAME: &str = "relocation kernel";

/// Interpreting this many records per unit of [`Options::hot_threshold`] and per row takes about
/// as long as compiling the kernel.
const RECORDS_PER_HEAT: u64 = 2;

pub(crate) struct Batch<'a> {
    pub records: &'a [u8],
    pub symbols: &'a [u8],
    /// The bytes to patch, the site offset of the first of them, and its address.
    pub bytes: &'a mut [u8],
    pub first_offset: u64,
    pub address: u64,
    pub parameters: &'a [u64],
}

/// Why the kernel stopped at a record. Those before it have been applied.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cause {
    /// The formula's check was not zero. Its stores have been made.
    Check,
    UnknownKind,
    UnknownSymbol,
    /// The formula went wrong at this position of its text.
    Fault(TrapKind, Pos),
}

pub(crate) struct Kernel {
    code: Standalone,
    positions: Positions,
    stride: usize,
    parameter_count: usize,
    stack_bytes: usize,
}

impl Kernel {
    /// The first few kinds of `rows` are tested first. Rows of one kind stand together, and the
    /// first whose guard passes is used. `expected` is about how many records the kernel will see,
    /// which tells the tiered engine whether to compile it.
    pub fn new(
        layout: RecordLayout,
        rows: &[Row],
        endian: Endian,
        expected: u64,
        options: &Options,
    ) -> Result<Self, Error> {
        let parameter_count = parameter_count(rows);
        let function = build(layout, rows, endian, parameter_count);
        let uses_stack = function.blocks.iter().flat_map(|block| &block.insts).any(
            |inst| matches!(inst.op, Op::Store { access, .. } if access.space == Space::Stack),
        );
        let stack_bytes = rows
            .iter()
            .filter(|_| uses_stack)
            .map(|row| row.formula.stack_bytes())
            .max()
            .unwrap_or(0);
        let break_even = RECORDS_PER_HEAT
            * u64::from(options.hot_threshold.saturating_sub(1))
            * (2 + rows.len() as u64);
        let reason = if expected == u64::MAX {
            "asked for".into()
        } else {
            format!("{expected} relocations")
        };
        let code =
            Standalone::new(function, NAME, (expected > break_even).then_some(reason), options)?;
        Ok(Self {
            code,
            positions: Positions::new(rows),
            stride: layout.stride as usize,
            parameter_count,
            stack_bytes,
        })
    }

    /// Applies a batch. If a record fails, gives its index and why.
    pub fn apply(&self, batch: Batch) -> Result<Option<(usize, Cause)>, Error> {
        self.apply_from(0, batch)
    }

    /// Applies a batch, but for the records before `first`.
    pub fn apply_from(&self, first: usize, batch: Batch) -> Result<Option<(usize, Cause)>, Error> {
        let Batch { records, symbols, bytes, first_offset, address, parameters } = batch;
        let start = first * self.stride;
        let end = records.len() - records.len() % self.stride;
        let mut values =
            SmallVec::<[u64; 12]>::from_slice(&[start as u64, end as u64, first_offset, address]);
        values.extend_from_slice(&parameters[..self.parameter_count]);
        let mut stack = vec![0; self.stack_bytes];
        let context = Context {
            memory: Memory::for_relocation(&mut stack, bytes, records, symbols),
            ..Context::default()
        };
        let (record, cause) = match (self.code.run(&context, &mut values)?, values[0]) {
            (None, DONE) => return Ok(None),
            (None, CHECK_FAILED) => (values[1], Cause::Check),
            (None, _) => (values[1], Cause::UnknownKind),
            (Some((Stop::Trap(TrapKind::BadLoad, record), _)), _) => (record, Cause::UnknownSymbol),
            (Some((Stop::Trap(kind, record), frames)), _) => {
                let found = frames.first().and_then(|&(_, pos)| self.positions.find(pos));
                (record, Cause::Fault(kind, found.map_or(Pos::NONE, |(_, pos)| pos)))
            }
            (Some((stop, _)), _) => unreachable!("a kernel does no I/O: {stop:?}"),
        };
        Ok(Some((record as usize / self.stride, cause)))
    }

    pub fn stats(&self) -> Stats {
        self.code.stats()
    }
}

/// How many of a batch's parameters the rows read.
fn parameter_count(rows: &[Row]) -> usize {
    let inputs = rows.iter().flat_map(|row| &row.bindings).map(|&(_, binding)| binding);
    let sizes = rows.iter().filter_map(|row| Some(row.guard?.section_size));
    let parameters = inputs.chain(sizes).filter_map(|binding| match binding {
        Binding::Parameter(index) => Some(index + 1),
        _ => None,
    });
    parameters.max().unwrap_or(0)
}
