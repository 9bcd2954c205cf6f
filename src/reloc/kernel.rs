//! The batch kernel: one IR loop that reads relocation records where they lie, dispatches on their
//! type, and has each type's formula inlined.
//!
//! The kernel knows no object format. A [`RecordLayout`] says where a record's fields are, and each
//! [`Row`] binds a formula's inputs to those fields, to a symbol table or to per-batch parameters.
//! Records are applied in order, since pairs of them may share a site.

use cairn_runtime::{Context, Memory, Stop};
use smallvec::SmallVec;

use crate::engine::{Standalone, Stats};
use crate::front::formula::{InputName, Parsed, Site, lower};
use crate::ir::{
    Access, BinaryOp, BlockId, Builder, Cond, FuncId, Function, Op, Operand, Reg, Size, Space,
    TrapKind, Type,
};
use crate::options::{Endian, Options};
use crate::source::{Error, Pos};

/// Interpreting this many records per unit of [`Options::hot_threshold`] and per row takes about
/// as long as compiling the kernel.
const RECORDS_PER_HEAT: u64 = 2;

/// A little-endian integer at a fixed offset in a record or a symbol's entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Field {
    pub at: u32,
    pub size: Size,
    pub signed: bool,
}

impl Field {
    pub const fn unsigned(at: u32, size: Size) -> Self {
        Self { at, size, signed: false }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct RecordLayout {
    pub stride: u32,
    /// The site's offset, in units of `1 << site_shift` bytes.
    pub site: Field,
    pub site_shift: u8,
    /// The type. Without it, every record is of the first row's.
    pub kind: Option<Field>,
    /// The symbol's index, after shifting right by `symbol_shift`, and the size of its entry.
    pub symbol: Option<Field>,
    pub symbol_shift: u8,
    pub symbol_stride: u32,
}

impl RecordLayout {
    /// Records of one type that name no symbol and start with their site's offset.
    pub const fn plain(stride: u32, site: Size) -> Self {
        Self {
            stride,
            site: Field::unsigned(0, site),
            site_shift: 0,
            kind: None,
            symbol: None,
            symbol_shift: 0,
            symbol_stride: 0,
        }
    }
}

/// Where a formula's input comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Binding {
    /// The site's address.
    Place,
    Record(Field),
    /// A field of the entry of the record's symbol.
    Symbol(Field),
    /// The same two, of the record before this one.
    PreviousRecord(Field),
    PreviousSymbol(Field),
    /// One of [`Batch::parameters`].
    Parameter(usize),
}

/// One type of relocation.
pub(crate) struct Row<'a> {
    pub kind: u32,
    pub formula: &'a Parsed,
    pub bindings: Vec<(InputName, Binding)>,
}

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
    stride: usize,
    parameter_count: usize,
    stack_bytes: usize,
}

/// The kernel's first result. The second is the offset of the record at which it stopped.
const DONE: u64 = 0;
const CHECK_FAILED: u64 = 1;
const UNKNOWN_KIND: u64 = 2;

impl Kernel {
    /// `rows` have distinct kinds, and the first few are tested first. `expected` is about how
    /// many records the kernel will see, which tells the tiered engine whether to compile it.
    pub fn new(
        layout: RecordLayout,
        rows: &[Row],
        endian: Endian,
        expected: u64,
        options: &Options,
    ) -> Result<Self, Error> {
        let parameters =
            rows.iter().flat_map(|row| &row.bindings).filter_map(|&(_, binding)| match binding {
                Binding::Parameter(index) => Some(index + 1),
                _ => None,
            });
        let parameter_count = parameters.max().unwrap_or(0);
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
        let code = Standalone::new(
            function,
            "relocation kernel",
            (expected > break_even).then_some(reason),
            options,
        )?;
        Ok(Self { code, stride: layout.stride as usize, parameter_count, stack_bytes })
    }

    /// Applies a batch. If a record fails, gives its index and why.
    pub fn apply(&self, batch: Batch) -> Result<Option<(usize, Cause)>, Error> {
        self.apply_from(0, batch)
    }

    /// Applies a batch, but for the records before `first`.
    pub fn apply_from(&self, first: usize, batch: Batch) -> Result<Option<(usize, Cause)>, Error> {
        let Batch { records, symbols, bytes, first_offset, address, parameters } = batch;
        let (start, end) = (first * self.stride, records.len() - records.len() % self.stride);
        let mut values =
            SmallVec::<[u64; 8]>::from_slice(&[start as u64, end as u64, first_offset, address]);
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
                (record, Cause::Fault(kind, frames.first().map_or(Pos::NONE, |&(_, pos)| pos)))
            }
            (Some((stop, _)), _) => unreachable!("a kernel does no I/O: {stop:?}"),
        };
        Ok(Some((record as usize / self.stride, cause)))
    }

    pub fn stats(&self) -> Stats {
        self.code.stats()
    }
}

/// The registers that bindings are computed from.
struct Record {
    layout: RecordLayout,
    at: Reg,
    site: Operand,
    address: Reg,
    parameters: Vec<Reg>,
}

impl Record {
    fn fetch(&self, ir: &mut Builder, binding: Binding) -> Option<Operand> {
        Some(match binding {
            Binding::Place => ir.binary(BinaryOp::Add, self.address, self.site),
            Binding::Record(field) => load(ir, Space::Records, self.at.into(), field),
            Binding::Symbol(field) => self.symbol(ir, self.at.into(), field)?,
            Binding::PreviousRecord(field) => {
                let previous = self.previous(ir);
                load(ir, Space::Records, previous, field)
            }
            Binding::PreviousSymbol(field) => {
                let previous = self.previous(ir);
                self.symbol(ir, previous, field)?
            }
            Binding::Parameter(index) => self.parameters[index].into(),
        })
    }

    fn previous(&self, ir: &mut Builder) -> Operand {
        ir.binary_imm(BinaryOp::Sub, self.at, self.layout.stride.into())
    }

    fn symbol(&self, ir: &mut Builder, record: Operand, field: Field) -> Option<Operand> {
        let index = load(ir, Space::Records, record, self.layout.symbol?);
        let index = ir.binary_imm(BinaryOp::ShrU, index, self.layout.symbol_shift.into());
        let entry = ir.binary_imm(BinaryOp::Mul, index, self.layout.symbol_stride.into());
        Some(load(ir, Space::Symbols, entry, field))
    }
}

fn load(
    ir: &mut Builder,
    space: Space,
    base: Operand,
    Field { at, size, signed }: Field,
) -> Operand {
    let access = Access { offset: at as i32, ..Access::new(space, size, base, TrapKind::BadLoad) };
    if signed { ir.load_signed(Type::I64, access) } else { ir.load(Type::I64, access) }
}

/// `(start, end, first_offset, address, parameters...) -> (status, record)`
fn build(layout: RecordLayout, rows: &[Row], endian: Endian, parameter_count: usize) -> Function {
    let mut ir = Builder::new(FuncId(0), vec![Type::I64; 2]);
    let [start, end, first_offset, address] = [(); 4].map(|()| ir.param(Type::I64));
    let parameters = (0..parameter_count).map(|_| ir.param(Type::I64)).collect();
    let at = ir.variable(start);
    ir.fault_detail = Some(at.into());
    let [header, body, next, done, check_failed, unknown] = [(); 6].map(|()| ir.block());
    ir.jump(header);
    ir.switch_to(header);
    ir.branch(ir.test(Cond::LtU, at, end), body, done);

    ir.switch_to(body);
    let site = load(&mut ir, Space::Records, at.into(), layout.site);
    let site = ir.binary_imm(BinaryOp::Shl, site, layout.site_shift.into());
    let record = Record {
        layout,
        at,
        site: ir.binary(BinaryOp::Sub, site, first_offset),
        address,
        parameters,
    };
    let cases = share_code(&mut ir, rows);
    dispatch(&mut ir, &record, &cases, unknown);
    for &Case { row, block, .. } in &cases {
        ir.switch_to(block);
        let input = |ir: &mut Builder, name| {
            record.fetch(ir, row.bindings.iter().find(|(bound, _)| *bound == name)?.1)
        };
        let check;
        (ir, [_, check]) = lower(
            ir,
            row.formula,
            Site { offset: record.site, endian, input: &input, tracing: false },
        );
        ir.branch(ir.test_imm(Cond::Eq, check, 0), next, check_failed);
    }

    ir.pos = Pos::NONE;
    ir.switch_to(next);
    ir.increment(at, layout.stride.into());
    ir.jump(header);
    for (block, status) in [(done, DONE), (check_failed, CHECK_FAILED), (unknown, UNKNOWN_KIND)] {
        ir.switch_to(block);
        ir.ret(vec![Operand::i64(status), at.into()]);
    }
    ir.finish()
}

/// A row's code, which also serves the `twins` that have the same formula and bindings.
struct Case<'a> {
    row: &'a Row<'a>,
    twins: Vec<u32>,
    block: BlockId,
}

fn share_code<'a>(ir: &mut Builder, rows: &'a [Row]) -> Vec<Case<'a>> {
    let mut cases: Vec<Case> = Vec::new();
    for row in rows {
        let is_twin = |case: &&mut Case| {
            case.row.formula.text() == row.formula.text() && case.row.bindings == row.bindings
        };
        match cases.iter_mut().find(is_twin) {
            Some(case) => case.twins.push(row.kind),
            None => cases.push(Case { row, twins: Vec::new(), block: ir.block() }),
        }
    }
    cases
}

fn dispatch(ir: &mut Builder, record: &Record, cases: &[Case], unknown: BlockId) {
    const TESTED_FIRST: usize = 3;
    let Some(field) = record.layout.kind else {
        return ir.jump(cases.first().map_or(unknown, |case| case.block));
    };
    let kind = load(ir, Space::Records, record.at.into(), field);
    let mut rest = Vec::new();
    for (position, Case { row, twins, block }) in cases.iter().enumerate() {
        let mut kinds = std::iter::once(&row.kind).chain(twins).map(|&kind| u64::from(kind));
        if position < TESTED_FIRST {
            // Types come in no order, so mispredictions are most of the kernel's time. A product
            // of differences tests for either of two twins in one branch.
            let mut product = Operand::i64(1);
            for own in kinds.by_ref().take(2) {
                let difference = ir.binary(BinaryOp::Xor, kind, Operand::i64(own));
                product = ir.binary(BinaryOp::Mul, difference, product);
            }
            let others = ir.block();
            ir.branch(ir.test_imm(Cond::Eq, product, 0), *block, others);
            ir.switch_to(others);
        }
        rest.extend(kinds.map(|kind| (kind, *block)));
    }
    rest.sort_unstable();
    ir.switch(kind, &rest, unknown);
}
