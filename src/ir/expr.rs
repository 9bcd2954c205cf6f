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
    exprs: Vec<Option<Expr>>,
    blocks: Vec<BlockId>,
    types: Vec<Type>,
}

impl Definitions {
    pub fn new(function: &Function) -> Self {
        let types = function.reg_types.clone();
        let mut this = Self {
            exprs: vec![None; types.len()],
            blocks: vec![BlockId::ENTRY; types.len()],
            types,
        };
        for (id, block) in function.block_ids().zip(&function.blocks) {
            block.definitions().for_each(|reg| this.blocks[reg.index()] = id);
            for (dst, expr) in block.insts.iter().filter_map(|inst| inst.op.expr()) {
                this.exprs[dst.index()] = Some(expr);
            }
        }
        this
    }

    /// Notes a new register, or a new way to compute an old one.
    pub fn define(&mut self, reg: Reg, ty: Type, block: BlockId, expr: Option<Expr>) {
        if reg.index() >= self.types.len() {
            self.exprs.resize(reg.index() + 1, None);
            self.blocks.resize(reg.index() + 1, block);
            self.types.resize(reg.index() + 1, ty);
        }
        self.exprs[reg.index()] = expr;
        self.blocks[reg.index()] = block;
    }

    /// Whether the register was there when these were found, or has been noted since.
    pub fn knows(&self, reg: Reg) -> bool {
        reg.index() < self.types.len()
    }

    pub fn expr(&self, operand: Operand) -> Option<Expr> {
        *self.exprs.get(operand.reg()?.index())?
    }

    /// A constant counts as defined at the entry.
    pub fn block(&self, operand: Operand) -> BlockId {
        operand.reg().map_or(BlockId::ENTRY, |reg| self.blocks[reg.index()])
    }

    pub fn type_of(&self, operand: Operand) -> Type {
        match operand {
            Operand::Reg(reg) => self.types[reg.index()],
            Operand::Const(ty, _) => ty,
        }
    }

    /// Where `address + offset` is.
    pub fn place(&self, address: Operand, offset: i32) -> Place {
        let (root, constant) = match (address, self.expr(address)) {
            (Operand::Const(_, bits), _) => (None, bits),
            (_, Some(Expr::Binary(BinaryOp::Add, Operand::Reg(root), Operand::Const(_, bits)))) => {
                (Some(root), bits)
            }
            (Operand::Reg(root), _) => (Some(root), 0),
        };
        Place { root, ty: self.type_of(address), offset: constant }.plus(offset.into())
    }
}
