//! Demanded bits: finds which bits of each value anything reads, and drops the masks and sign extensions
//! that change only the others. Compilers of C leave one after every operation on a `char` or a `short`.

use crate::ir::{
    BinaryOp, Cfg, Definitions, Exit, Expr, Function, Layout, Op, Operand, Reg, Size, UnaryOp,
};

const ALL: u64 = u64::MAX;

pub(in crate::opt) fn run(function: &mut Function, _: &Layout) -> bool {
    let may_go = |op: &Op| match *op {
        Op::Binary { op, b: Operand::Const(..), .. } => {
            matches!(op, BinaryOp::And | BinaryOp::ShrS)
        }
        _ => false,
    };
    if !function.ops().any(may_go) {
        return false;
    }
    let definitions = Definitions::new(function);
    let demanded = Analysis::run(function, &definitions);
    let mut has_changed = false;
    for inst in function.blocks.iter_mut().flat_map(|block| &mut block.insts) {
        if let Some(simpler) = simplified(&inst.op, &demanded, &definitions) {
            inst.op = simpler;
            has_changed = true;
        }
    }
    has_changed
}

fn low_bytes(size: Size) -> u64 {
    ALL >> (64 - 8 * size.bytes())
}

/// An operation whose result has the same demanded bits.
fn simplified(op: &Op, demanded: &[u64], definitions: &Definitions) -> Option<Op> {
    match *op {
        Op::Load { dst, access, signed: true }
            if access.size != definitions.type_of(dst.into()).size()
                && demanded[dst.index()] & !low_bytes(access.size) == 0 =>
        {
            Some(Op::Load { dst, access, signed: false })
        }
        Op::Binary { op: BinaryOp::And, dst, a, b: Operand::Const(_, mask) } => {
            (demanded[dst.index()] & !mask == 0).then_some(Op::Move { dst, src: a })
        }
        Op::Binary { op: BinaryOp::ShrS, dst, a, b: b @ Operand::Const(ty, count) }
            if count < ty.bits().into()
                && demanded[dst.index()] & !(ty.wrap(ALL) >> count) == 0 =>
        {
            Some(match definitions.expr(a) {
                Some(Expr::Binary(BinaryOp::Mul, src, Operand::Const(_, factor)))
                    if factor == 1 << count =>
                {
                    Op::Move { dst, src }
                }
                _ => Op::Binary { op: BinaryOp::ShrU, dst, a, b },
            })
        }
        _ => None,
    }
}

/// A backward dataflow analysis, from the instructions with effects.
struct Analysis<'a> {
    definitions: &'a Definitions,
    demanded: Vec<u64>,
    /// The registers whose demanded bits have grown since their operands were told.
    pending: Vec<Reg>,
}

impl<'a> Analysis<'a> {
    fn run(function: &Function, definitions: &'a Definitions) -> Vec<u64> {
        let mut this =
            Self { definitions, demanded: vec![0; function.reg_types.len()], pending: Vec::new() };
        let mut phi_indices = vec![None; function.reg_types.len()];
        for block in &function.blocks {
            for (index, param) in (0u32..).zip(&block.params) {
                phi_indices[param.index()] = Some(index);
            }
            for inst in &block.insts {
                match inst.op {
                    Op::Unary { .. } | Op::Binary { .. } | Op::Select { .. } => {}
                    Op::Store { src, access } => {
                        this.demand(src, low_bytes(access.size));
                        this.demand(access.address, ALL);
                        this.demand(access.fault.detail, ALL);
                    }
                    ref op => op.operands(|&operand| this.demand(operand, ALL)),
                }
            }
            if !matches!(block.exit, Exit::Jump(..)) {
                block.exit.operands(|&operand| this.demand(operand, ALL));
            }
        }
        let cfg = Cfg::new(function);
        while let Some(reg) = this.pending.pop() {
            let bits = this.demanded[reg.index()];
            if let Some(expr) = definitions.expr(reg.into()) {
                this.demand_operands(expr, bits);
            } else if let Some(index) = phi_indices[reg.index()] {
                for &from in cfg.predecessors(definitions.block(reg.into())) {
                    this.demand(function[from].exit.args()[index as usize], bits);
                }
            }
        }
        this.demanded
    }

    fn demand(&mut self, value: Operand, bits: u64) {
        let bits = self.definitions.type_of(value).wrap(bits);
        if let Operand::Reg(reg) = value
            && bits & !self.demanded[reg.index()] != 0
        {
            self.demanded[reg.index()] |= bits;
            self.pending.push(reg);
        }
    }

    /// `bits` of the result are demanded, and they are not none.
    fn demand_operands(&mut self, expr: Expr, bits: u64) {
        match expr {
            Expr::Unary(UnaryOp::Truncate | UnaryOp::ZeroExtend, src) => self.demand(src, bits),
            Expr::Unary(_, src) => self.demand(src, ALL),
            Expr::Select(test, then, otherwise) => {
                self.demand(test.a, ALL);
                self.demand(test.b, ALL);
                self.demand(then, bits);
                self.demand(otherwise, bits);
            }
            Expr::Binary(op, a, b) => {
                let width = self.definitions.type_of(a).bits();
                let [of_a, of_b] = demanded_by_binary(op, b.constant(), width, bits);
                self.demand(a, of_a);
                self.demand(b, of_b);
            }
            // A division can trap, so its operands are roots.
            Expr::Divide(..) => {}
        }
    }
}

/// The bits of each operand on which `bits` of the result depend. `constant` is the second operand.
fn demanded_by_binary(op: BinaryOp, constant: Option<u64>, width: u32, bits: u64) -> [u64; 2] {
    // Carries go only upwards.
    let and_below = ALL >> bits.leading_zeros();
    let count_bits = u64::from(width - 1);
    match (op, constant) {
        (BinaryOp::And, Some(mask)) => [bits & mask, 0],
        (BinaryOp::And | BinaryOp::Or | BinaryOp::Xor, _) => [bits, bits],
        (BinaryOp::Mul, Some(factor @ 1..)) => [and_below >> factor.trailing_zeros(), 0],
        (BinaryOp::Add | BinaryOp::Sub | BinaryOp::Mul, _) => [and_below, and_below],
        (BinaryOp::Shl, _) => [and_below, count_bits],
        (BinaryOp::ShrU, Some(count)) => [bits << (count & count_bits), 0],
        (BinaryOp::ShrS, Some(count)) => {
            let count = count & count_bits;
            let reads_sign = bits >> (count_bits - count) != 0;
            [bits << count | u64::from(reads_sign) << count_bits, 0]
        }
        (BinaryOp::ShrU | BinaryOp::ShrS | BinaryOp::Rotl | BinaryOp::Rotr, _) => [ALL, count_bits],
        _ => [ALL, ALL],
    }
}
