//! Chooses the form in which each 32-bit register is kept, so that its uses need no conversion.

use cranelift_codegen::ir::{InstBuilder, MemFlagsData, Value, types};

use super::ClifLowering;
use crate::ir::{BinaryOp, Exit, Function, Op, Operand, Reg, Size, Type, UnaryOp};
use crate::jit::abi::{clif_type, to_bits};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Representation {
    /// A value of the register's own type.
    Plain,
    /// An address, zero-extended to 64 bits where it is defined. Otherwise each access would do that.
    Wide,
    /// The bits of an `f32`, as one.
    Single,
    /// Not at all: it is this register plus this constant, and is computed again at each use.
    Sum(Reg, u32),
}

/// If so many sums of one register outlive their blocks, as the addresses in a frame do, keeping that
/// register alone saves more than computing them again costs.
const MANY_SUMS: u8 = 3;

/// By register.
pub(super) fn choose(function: &Function) -> Vec<Representation> {
    let mut addresses = Vec::new();
    let mut single_operands = Vec::new();
    let mut single_results = Vec::new();
    // A phi, a select or a load of a word can give either form at no cost.
    let mut is_flexible = vec![false; function.reg_types.len()];
    // Cranelift knows that most arithmetic clears the upper half.
    let mut is_arithmetic = vec![false; function.reg_types.len()];
    let mut backwards = Vec::new();
    let mut selects = Vec::new();
    for block in &function.blocks {
        for inst in &block.insts {
            match inst.op {
                Op::Load { dst, access, .. } => {
                    is_flexible[dst.index()] = access.size == Size::B4;
                    addresses.extend(access.address.reg());
                }
                Op::Store { access, .. } => addresses.extend(access.address.reg()),
                Op::Binary { op, dst, .. } if op.is_single() => {
                    inst.op.reads(|reg| single_operands.push(reg));
                    single_results.push(dst);
                }
                Op::Binary { dst, .. } => is_arithmetic[dst.index()] = true,
                Op::Select { dst, then, otherwise, .. } => {
                    is_flexible[dst.index()] = true;
                    selects
                        .extend([then, otherwise].iter().filter_map(|arm| Some((dst, arm.reg()?))));
                }
                Op::Unary { op: UnaryOp::Promote, src, .. } => single_operands.extend(src.reg()),
                Op::Unary { op: UnaryOp::Demote, dst, .. } => single_results.push(dst),
                _ => {}
            }
        }
        if let Exit::Jump(target, args) = &block.exit {
            for (&param, arg) in function[*target].params.iter().zip(args) {
                is_flexible[param.index()] = true;
                backwards.extend(arg.reg().map(|arg| (param, arg)));
            }
        }
    }
    let mut chosen = vec![Representation::Plain; function.reg_types.len()];
    let mut choose_for = |marked: Vec<bool>, representation, can_be: &dyn Fn(usize) -> bool| {
        for (index, is_marked) in marked.into_iter().enumerate() {
            if is_marked && function.reg_types[index] == Type::I32 && can_be(index) {
                chosen[index] = representation;
            }
        }
    };
    let are_addresses = function.trace_back(addresses, &backwards);
    choose_for(are_addresses, Representation::Wide, &|index| !is_arithmetic[index]);
    if !single_operands.is_empty() || !single_results.is_empty() {
        backwards.extend(selects);
        let forwards: Vec<_> = backwards.iter().map(|&(param, arg)| (arg, param)).collect();
        let are_operands = function.trace_back(single_operands, &backwards);
        choose_for(are_operands, Representation::Single, &|index| is_flexible[index]);
        choose_for(function.trace_back(single_results, &forwards), Representation::Single, &|_| {
            true
        });
    }
    rematerialize_sums(function, &mut chosen);
    chosen
}

fn rematerialize_sums(function: &Function, chosen: &mut [Representation]) {
    // By register, for a sum that has not yet been seen outside its block: that block, and its terms.
    let mut local_sums = vec![None; chosen.len()];
    for (id, block) in function.block_ids().zip(&function.blocks) {
        for inst in &block.insts {
            if let Op::Binary {
                op: BinaryOp::Add,
                dst,
                a: Operand::Reg(root),
                b: Operand::Const(Type::I32, addend),
            } = inst.op
            {
                local_sums[dst.index()] = Some((id, root, addend as u32));
            }
        }
    }
    let is_sum: Vec<_> = local_sums.iter().map(Option::is_some).collect();
    let mut long_lived = Vec::new();
    let mut counts = vec![0u8; chosen.len()];
    for (id, block) in function.block_ids().zip(&function.blocks) {
        let mut visit = |reg: Reg| {
            if let Some((_, root, addend)) = local_sums[reg.index()].take_if(|sum| sum.0 != id) {
                long_lived.push((reg, root, addend));
                counts[root.index()] = counts[root.index()].saturating_add(1);
            }
        };
        for inst in &block.insts {
            inst.op.reads(&mut visit);
        }
        block.exit.reads(visit);
    }
    for (reg, root, addend) in long_lived {
        if counts[root.index()] >= MANY_SUMS
            && !is_sum[root.index()]
            && chosen[root.index()] != Representation::Single
        {
            chosen[reg.index()] = Representation::Sum(root, addend);
        }
    }
}

impl ClifLowering<'_> {
    pub fn is_single(&self, operand: Operand) -> bool {
        operand.reg().is_some_and(|reg| self.representations[reg.index()] == Representation::Single)
    }

    /// The type of what a register is kept as.
    pub fn kept_type(&self, reg: Reg) -> types::Type {
        match self.representations[reg.index()] {
            Representation::Plain | Representation::Sum(..) => {
                clif_type(self.function.type_of(reg))
            }
            Representation::Wide => types::I64,
            Representation::Single => types::F32,
        }
    }

    /// Defines a register, from a value of its own type or of the type that it is kept as.
    pub fn set(&mut self, reg: Reg, mut value: Value) {
        if self.representations[reg.index()] == Representation::Wide {
            value = to_bits(&mut self.b, value);
        }
        self.values[reg.index()] = Some(value);
    }

    /// A register as it is kept. A float may hold a non-canonical NaN.
    pub fn kept(&self, reg: Reg) -> Value {
        self.values[reg.index()].expect("a register's definition dominates its uses")
    }

    /// An operand in its own type. A double may hold a non-canonical NaN: use
    /// [`exact`](Self::exact) where its bits matter.
    pub fn get(&mut self, operand: Operand) -> Value {
        match operand {
            Operand::Reg(reg) => match self.representations[reg.index()] {
                Representation::Plain => self.kept(reg),
                Representation::Sum(root, addend) => self.sum(root.into(), addend as i32),
                Representation::Wide => {
                    let wide = self.kept(reg);
                    self.b.ins().ireduce(types::I32, wide)
                }
                Representation::Single => {
                    let single = self.canonical(reg);
                    self.b.ins().bitcast(types::I32, MemFlagsData::new(), single)
                }
            },
            Operand::Const(Type::F64, bits) => self.b.ins().f64const(f64::from_bits(bits)),
            Operand::Const(ty, bits) => self.b.ins().iconst(clif_type(ty), bits as i64),
        }
    }

    /// An integer, zero-extended to 64 bits.
    pub fn wide(&mut self, operand: Operand) -> Value {
        match operand {
            Operand::Reg(reg) if self.representations[reg.index()] == Representation::Wide => {
                self.kept(reg)
            }
            Operand::Reg(_) => {
                let value = self.get(operand);
                to_bits(&mut self.b, value)
            }
            Operand::Const(_, bits) => self.b.ins().iconst(types::I64, bits as i64),
        }
    }

    /// The `f32` whose bits an operand holds, which may be a non-canonical NaN.
    pub fn single(&mut self, operand: Operand) -> Value {
        match operand {
            Operand::Reg(reg) if self.is_single(operand) => self.kept(reg),
            Operand::Reg(_) => {
                let bits = self.get(operand);
                self.b.ins().bitcast(types::F32, MemFlagsData::new(), bits)
            }
            Operand::Const(_, bits) => self.b.ins().f32const(f32::from_bits(bits as u32)),
        }
    }

    /// `src` in the form that `dst` is kept in, and as exact as `dst` needs it to be.
    pub fn copied(&mut self, dst: Reg, src: Operand) -> Value {
        match (self.representations[dst.index()], src) {
            (Representation::Wide, _) => self.wide(src),
            (Representation::Single, Operand::Reg(reg))
                if self.is_single(src) && self.nans.must_be_exact(dst) =>
            {
                self.canonical(reg)
            }
            (Representation::Single, _) => self.single(src),
            _ if self.nans.must_be_exact(dst) => self.exact(src),
            _ => self.get(src),
        }
    }
}
