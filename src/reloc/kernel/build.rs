//! Writes the kernel's loop in IR.

use std::ops::Range;

use super::positions::{self, Positions};
use super::row::{Binding, Field, Guard, RecordLayout, Row};
use crate::front::formula::{PatchSite, lower};
use crate::ir::{
    Access, BinaryOp, BlockId, Builder, Cond, FuncId, Function, Operand, Reg, Size, Space,
    TrapKind, Type,
};
use crate::options::Endian;
use crate::reloc::condition::{Facts, Pattern};

/// The kernel's first result. The second is the offset of the record at which it stopped.
pub(super) const DONE: u64 = 0;
pub(super) const CHECK_FAILED: u64 = 1;
const UNKNOWN_KIND: u64 = 2;

/// The registers that bindings are computed from.
struct CurrentRecord {
    layout: RecordLayout,
    at: Reg,
    /// The site's offset in its section, and in the batch's bytes.
    offset: Operand,
    site: Operand,
    address: Reg,
    parameters: Vec<Reg>,
}

impl CurrentRecord {
    fn fetch(&self, ir: &mut Builder, binding: Binding) -> Option<Operand> {
        Some(match binding {
            Binding::Place => ir.binary(BinaryOp::Add, self.address, self.site),
            Binding::Record(field) => load(ir, Space::Records, self.at.into(), field),
            Binding::Symbol(field) => self.symbol(ir, self.at.into(), field)?,
            Binding::Extra { link, field, plus } => {
                let entry = self.symbol(ir, self.at.into(), link)?;
                let value = load(ir, Space::Symbols, entry, field);
                let own = plus.and_then(|plus| self.symbol(ir, self.at.into(), plus));
                own.map_or(value, |own| ir.binary(BinaryOp::Add, value, own))
            }
            Binding::PreviousRecord(field) => {
                let previous = self.previous(ir);
                load(ir, Space::Records, previous, field)
            }
            Binding::PreviousSymbol(field) => {
                let previous = self.previous(ir);
                self.symbol(ir, previous, field)?
            }
            Binding::NextSite(kind) => self.next_site(ir, kind)?,
            Binding::Parameter(index) => self.parameters[index].into(),
        })
    }

    /// Goes to `otherwise` unless `guard` passes.
    fn test(&self, ir: &mut Builder, guard: Guard, otherwise: BlockId) {
        let require = |ir: &mut Builder, test| {
            let passed = ir.block();
            ir.branch(test, passed, otherwise);
            ir.switch_to(passed);
        };
        let tested = guard.condition.tested - Facts::OF_OUTPUT;
        if !tested.is_empty()
            && let Some(facts) = self.fetch(ir, guard.facts)
        {
            let facts = ir.binary_imm(BinaryOp::And, facts, tested.bits().into());
            let required = guard.condition.required & tested;
            require(ir, ir.test_imm(Cond::Eq, facts, required.bits().into()));
        }
        if let Some(wanted) = guard.condition.addend
            && let Some(addend) = self.fetch(ir, guard.addend)
        {
            require(ir, ir.test_imm(Cond::Eq, addend, wanted));
        }
        for Pattern { at, bytes, mask } in &guard.condition.patterns {
            let size = self.fetch(ir, guard.section_size).unwrap_or(Operand::i64(0));
            for edge in [0, bytes.len() - 1] {
                let edge = ir.binary_imm(BinaryOp::Add, self.offset, i64::from(*at) + edge as i64);
                require(ir, ir.test(Cond::LtU, edge, size));
            }
            let mut done = 0;
            while done < bytes.len() {
                let size = match bytes.len() - done {
                    1 => Size::B1,
                    2 | 3 => Size::B2,
                    _ => Size::B4,
                };
                let part = done..done + size.bytes() as usize;
                let number = |bytes: &[u8]| {
                    bytes[part.clone()].iter().rfold(0, |sum, &byte| sum << 8 | i64::from(byte))
                };
                let access = Access::new(Space::Data, size, self.site, TrapKind::OutsideBuffer);
                let found = ir.load(Type::I64, Access { offset: at + done as i32, ..access });
                let found = ir.binary_imm(BinaryOp::And, found, number(mask));
                require(ir, ir.test_imm(Cond::Eq, found, number(bytes)));
                done = part.end;
            }
        }
    }

    /// A search that runs off the batch's records is a fault, as any load outside them is.
    fn next_site(&self, ir: &mut Builder, kind: u32) -> Option<Operand> {
        let symbol_of = |ir: &mut Builder, record| {
            let index = load(ir, Space::Records, record, self.layout.symbol?);
            Some(ir.binary_imm(BinaryOp::ShrU, index, self.layout.symbol_shift.into()))
        };
        let symbol = symbol_of(ir, self.at.into())?;
        let next = ir.variable(self.at);
        let [search, has_kind, found] = [(); 3].map(|()| ir.block());
        ir.jump(search);
        ir.switch_to(search);
        ir.increment(next, self.layout.stride.into());
        let its_kind = load(ir, Space::Records, next.into(), self.layout.kind?);
        ir.branch(ir.test_imm(Cond::Eq, its_kind, kind.into()), has_kind, search);
        ir.switch_to(has_kind);
        let its_symbol = symbol_of(ir, next.into())?;
        ir.branch(ir.test(Cond::Eq, its_symbol, symbol), found, search);
        ir.switch_to(found);
        Some(load(ir, Space::Records, next.into(), self.layout.site))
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
pub(super) fn build(
    layout: RecordLayout,
    rows: &[Row],
    endian: Endian,
    parameter_count: usize,
) -> Function {
    let mut ir = Builder::new(FuncId(0), vec![Type::I64; 2]);
    let [start, end, first_offset, address] = [(); 4].map(|()| ir.param(Type::I64));
    let parameters = (0..parameter_count).map(|_| ir.param(Type::I64)).collect();
    ir.pos = positions::LOOP;
    let at = ir.variable(start);
    ir.fault_detail = Some(at.into());
    let [header, body, skip, next, done, check_failed, unknown] = [(); 7].map(|()| ir.block());
    ir.jump(header);
    ir.switch_to(header);
    ir.branch(ir.test(Cond::LtU, at, end), body, done);

    ir.switch_to(body);
    let site = load(&mut ir, Space::Records, at.into(), layout.site);
    let site = ir.binary_imm(BinaryOp::Shl, site, layout.site_shift.into());
    let record = CurrentRecord {
        layout,
        at,
        offset: site,
        site: ir.binary(BinaryOp::Sub, site, first_offset),
        address,
        parameters,
    };
    let positions = Positions::new(rows);
    let cases: Vec<_> = share_code(rows).into_iter().map(|case| (case, ir.block())).collect();
    dispatch(&mut ir, &record, rows, &cases, unknown);
    for (case, block) in cases {
        ir.switch_to(block);
        for index in case.variants {
            let row = &rows[index];
            ir.pos = positions.of_row(index);
            let next_variant = row.guard.map(|guard| {
                let next_variant = ir.block();
                record.test(&mut ir, guard, next_variant);
                next_variant
            });
            let input = |ir: &mut Builder, name| {
                record.fetch(ir, row.bindings.iter().find(|(bound, _)| *bound == name)?.1)
            };
            let site = PatchSite {
                offset: record.site,
                endian,
                input: &input,
                tracing: false,
                start: positions.of_formula(index),
            };
            let check;
            (ir, [_, check]) = lower(ir, row.formula, site);
            let passed = if row.consumes { skip } else { next };
            ir.branch(ir.test_imm(Cond::Eq, check, 0), passed, check_failed);
            let Some(next_variant) = next_variant else { break };
            ir.switch_to(next_variant);
        }
        if ir.is_reachable() {
            ir.jump(unknown);
        }
    }

    ir.pos = positions::LOOP;
    ir.switch_to(skip);
    ir.increment(at, layout.stride.into());
    ir.jump(next);
    ir.switch_to(next);
    ir.increment(at, layout.stride.into());
    ir.jump(header);
    for (block, status) in [(done, DONE), (check_failed, CHECK_FAILED), (unknown, UNKNOWN_KIND)] {
        ir.switch_to(block);
        ir.ret(vec![Operand::i64(status), at.into()]);
    }
    ir.finish()
}

/// The code for one kind of record. Both fields index the rows.
pub(super) struct Case {
    pub variants: Range<usize>,
    /// The plain rows of other kinds that would have the same code.
    pub twins: Vec<usize>,
}

pub(super) fn share_code(rows: &[Row]) -> Vec<Case> {
    let mut cases: Vec<Case> = Vec::new();
    let mut first = 0;
    for variants in rows.chunk_by(|a, b| a.kind == b.kind) {
        let row = &variants[0];
        let is_twin = |case: &&mut Case| {
            let other = &rows[case.variants.start];
            (row.guard.is_none() && other.guard.is_none() && row.consumes == other.consumes)
                && row.formula.text() == other.formula.text()
                && row.bindings == other.bindings
        };
        match cases.iter_mut().find(is_twin) {
            Some(case) => case.twins.push(first),
            None => cases.push(Case { variants: first..first + variants.len(), twins: Vec::new() }),
        }
        first += variants.len();
    }
    cases
}

fn dispatch(
    ir: &mut Builder,
    record: &CurrentRecord,
    rows: &[Row],
    cases: &[(Case, BlockId)],
    unknown: BlockId,
) {
    const TESTED_FIRST: usize = 3;
    let Some(field) = record.layout.kind else {
        return ir.jump(cases.first().map_or(unknown, |&(_, block)| block));
    };
    let kind = load(ir, Space::Records, record.at.into(), field);
    let mut rest = Vec::new();
    for (position, (case, block)) in cases.iter().enumerate() {
        let served = [case.variants.start].into_iter().chain(case.twins.iter().copied());
        let mut kinds = served.map(|row| u64::from(rows[row].kind));
        if position < TESTED_FIRST {
            // Types come in no order, so mispredictions are most of the kernel's time. Two types
            // that share code take one branch: `(kind ^ a) * (kind ^ b) == 0`.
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
