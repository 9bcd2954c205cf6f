//! Expressions, which are the keys for value numbering, and the use-def table of an SSA function.

use super::{BinaryOp, BlockId, DivideOp, Function, Op, Operand, Reg, Test, Type, UnaryOp};

/// In SSA form, equal expressions have equal values.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Expr {
    Unary(UnaryOp, Operand),
    Binary(BinaryOp, Operand, Operand),
    Divide(DivideOp, Operand, Operand),
    Select(Test, Operand, Operand),
}

impl Expr {
    pub fn assigned_to(self, dst: Reg) -> Op {
        match self {
            Self::Unary(op, src) => Op::Unary { op, dst, src },
            Self::Binary(op, a, b) => Op::Binary { op, dst, a, b },
            Self::Divide(op, a, b) => Op::Divide { op, dst, a, b },
            Self::Select(test, then, otherwise) => Op::Select { dst, test, then, otherwise },
        }
    }

    pub fn result_type(self, type_of: impl FnOnce(Operand) -> Type) -> Type {
        match self {
            Self::Unary(op, _) => op.types().1,
            Self::Binary(_, a, _) | Self::Divide(_, a, _) | Self::Select(_, a, _) => type_of(a),
        }
    }

    /// The same computation on other operands, if `map` has one for each.
    pub fn try_map(self, mut map: impl FnMut(Operand) -> Option<Operand>) -> Option<Self> {
        Some(match self {
            Self::Unary(op, src) => Self::Unary(op, map(src)?),
            Self::Binary(op, a, b) => Self::Binary(op, map(a)?, map(b)?),
            Self::Divide(op, a, b) => Self::Divide(op, map(a)?, map(b)?),
            Self::Select(Test { cond, a, b }, then, otherwise) => {
                Self::Select(Test { cond, a: map(a)?, b: map(b)? }, map(then)?, map(otherwise)?)
            }
        })
    }

    pub fn can_trap(self) -> bool {
        matches!(self, Self::Divide(_, _, b) if b.constant().is_none_or(|divisor| divisor == 0))
    }
}

impl Op {
    #[inline]
    pub fn expr(&self) -> Option<(Reg, Expr)> {
        Some(match *self {
            Self::Unary { op, dst, src } => (dst, Expr::Unary(op, src)),
            Self::Binary { op, dst, a, b } => (dst, Expr::Binary(op, a, b)),
            Self::Divide { op, dst, a, b } => (dst, Expr::Divide(op, a, b)),
            Self::Select { dst, test, then, otherwise } => {
                (dst, Expr::Select(test, then, otherwise))
            }
            _ => return None,
        })
    }
}

/// An address as a register and a constant. Addresses with the same root are a known distance apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Place {
    pub root: Option<Reg>,
    pub ty: Type,
    /// Wrapped to the type.
    pub offset: u64,
}

impl Place {
    pub fn plus(self, bytes: i64) -> Self {
        Self { offset: self.ty.wrap(self.offset.wrapping_add_signed(bytes)), ..self }
    }

    /// How far it is above `other`, if that is known and is not huge.
    pub fn minus(self, other: Self) -> Option<i64> {
        let distance = match self.root {
            _ if self.root != other.root => return None,
            Some(_) => self.ty.signed(self.offset.wrapping_sub(other.offset)),
            None => self.offset.wrapping_sub(other.offset) as i64,
        };
        (distance.unsigned_abs() < 1 << 40).then_some(distance)
    }
}

/// The defining block and expression of each register of a function in SSA form.
pub(crate) struct Definitions {
    registers: Vec<Definition>,
    exprs: Vec<Expr>,
}

/// What is asked most often about a register. It is kept apart from the expressions, which are large.
#[derive(Clone, Copy)]
struct Definition {
    ty: Type,
    block: BlockId,
    /// An index into `exprs`, or `NO_EXPR`.
    expr: u32,
    /// The register is `root + addend`. If it is not the sum of another and a constant, it is its own root.
    root: Reg,
    addend: u64,
}

const NO_EXPR: u32 = u32::MAX;

impl Definition {
    fn opaque(reg: Reg, ty: Type, block: BlockId) -> Self {
        Self { ty, block, expr: NO_EXPR, root: reg, addend: 0 }
    }
}

impl Definitions {
    pub fn new(function: &Function) -> Self {
        let mut this = Self::without_instructions(function);
        for (id, block) in function.block_ids().zip(&function.blocks) {
            for inst in &block.insts {
                if let Some((dst, expr)) = inst.op.expr() {
                    this.define(dst, function.type_of(dst), id, Some(expr));
                } else {
                    this.place_in(inst.op.writes(), id);
                }
            }
        }
        this
    }

    /// For a caller that notes each instruction itself, before it asks about the result.
    pub fn without_instructions(function: &Function) -> Self {
        let opaque = |(reg, &ty)| Definition::opaque(Reg(reg), ty, BlockId::ENTRY);
        let registers: Vec<_> = (0..).zip(&function.reg_types).map(opaque).collect();
        let mut this = Self { exprs: Vec::with_capacity(registers.len()), registers };
        for (id, block) in function.block_ids().zip(&function.blocks) {
            this.place_in(&block.params, id);
        }
        this
    }

    /// Notes the block that defines some registers.
    pub fn place_in(&mut self, regs: &[Reg], block: BlockId) {
        for reg in regs {
            self.registers[reg.index()].block = block;
        }
    }

    /// Notes a new register, or a new way to compute an old one.
    #[inline]
    pub fn define(&mut self, reg: Reg, ty: Type, block: BlockId, expr: Option<Expr>) {
        while self.registers.len() <= reg.index() {
            self.registers.push(Definition::opaque(Reg(self.registers.len() as u32), ty, block));
        }
        let old = self.registers[reg.index()].expr;
        let mut definition = Definition::opaque(reg, ty, block);
        if let Some(expr) = expr {
            if let Expr::Binary(BinaryOp::Add, Operand::Reg(root), Operand::Const(_, addend)) = expr
            {
                definition = Definition { root, addend, ..definition };
            }
            if old == NO_EXPR {
                definition.expr = self.exprs.len() as u32;
                self.exprs.push(expr);
            } else {
                definition.expr = old;
                self.exprs[old as usize] = expr;
            }
        }
        self.registers[reg.index()] = definition;
    }

    /// Whether the register was there when these were found, or has been noted since.
    pub fn knows(&self, reg: Reg) -> bool {
        reg.index() < self.registers.len()
    }

    #[inline]
    pub fn expr(&self, operand: Operand) -> Option<Expr> {
        let index = self.registers.get(operand.reg()?.index())?.expr;
        self.exprs.get(index as usize).copied()
    }

    /// A constant counts as defined at the entry.
    #[inline]
    pub fn block(&self, operand: Operand) -> BlockId {
        operand.reg().map_or(BlockId::ENTRY, |reg| self.registers[reg.index()].block)
    }

    #[inline]
    pub fn type_of(&self, operand: Operand) -> Type {
        match operand {
            Operand::Reg(reg) => self.registers[reg.index()].ty,
            Operand::Const(ty, _) => ty,
        }
    }

    /// Splits a register into `root + constant`, where `root` is not itself such a sum.
    #[inline]
    pub fn as_sum(&self, reg: Reg) -> Option<(Reg, u64, Type)> {
        let Definition { root, addend, ty, .. } = self.registers[reg.index()];
        (root != reg && self.registers[root.index()].root == root).then_some((root, addend, ty))
    }

    /// Where `address + offset` is.
    #[inline]
    pub fn place(&self, address: Operand, offset: i32) -> Place {
        let start = match address {
            Operand::Const(ty, bits) => Place { root: None, ty, offset: bits },
            Operand::Reg(reg) => {
                let Definition { root, addend, ty, .. } = self.registers[reg.index()];
                Place { root: Some(root), ty, offset: addend }
            }
        };
        start.plus(offset.into())
    }
}
