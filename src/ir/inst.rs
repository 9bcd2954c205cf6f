//! Instructions, with the registers that each reads and writes.

use super::{
    BinaryOp, Cond, DivideOp, Fits, FuncId, Operand, Origin, Primitive, Probe, Reg, Size, Space,
    TrapKind, UnaryOp,
};

/// A comparison of two operands of one type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Test {
    pub cond: Cond,
    pub a: Operand,
    pub b: Operand,
}

impl Test {
    pub fn negated(self) -> Self {
        Self { cond: self.cond.negated(), ..self }
    }

    /// The result, if both operands are constants.
    pub fn outcome(self) -> Option<bool> {
        match (self.a, self.b) {
            (Operand::Const(ty, a), Operand::Const(_, b)) => Some(self.cond.apply(ty, a, b)),
            _ => None,
        }
    }
}

/// A trap to raise, with the number that its message shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Fault {
    pub kind: TrapKind,
    pub detail: Operand,
    /// Added to the zero-extended detail once the trap is raised, so that code which does not trap
    /// need not compute the sum. It is 0 for an access.
    pub addend: u64,
}

impl Fault {
    pub fn new(kind: TrapKind, detail: Operand) -> Self {
        Self { kind, detail, addend: 0 }
    }
}

impl From<TrapKind> for Fault {
    fn from(kind: TrapKind) -> Self {
        Self::new(kind, Operand::i64(0))
    }
}

/// A little-endian access at `address + offset`, a sum that wraps in the address's type. Outside
/// the space it raises `fault`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Access {
    pub space: Space,
    pub size: Size,
    pub address: Operand,
    pub offset: i32,
    pub fault: Fault,
    pub guard: Guard,
}

/// What keeps an access inside its space.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Guard {
    /// It makes its own bounds check.
    Checked,
    /// It cannot fail, because a [`Probe`] or a [`Fits`] before it has made the check.
    Probed,
    /// The same, and [`confirm`](super::confirm) has found the proof. Only then is the check left out.
    Proved,
    /// Guard pages check it: outside its space it faults, and the trap shows its address.
    Implicit,
}

impl Guard {
    pub fn can_trap(self) -> bool {
        matches!(self, Self::Checked | Self::Implicit)
    }
}

impl Access {
    /// An access at `address`, which a trap of this kind also shows.
    pub fn new(space: Space, size: Size, address: impl Into<Operand>, kind: TrapKind) -> Self {
        let address = address.into();
        Self { fault: Fault::new(kind, address), ..Self::at(space, size, address, 0, kind) }
    }

    /// An access whose trap shows no address.
    pub fn at(space: Space, size: Size, address: Operand, offset: i32, kind: TrapKind) -> Self {
        Self { space, size, address, offset, fault: kind.into(), guard: Guard::Checked }
    }

    pub fn probed(space: Space, size: Size, address: Operand, offset: i32) -> Self {
        Self {
            guard: Guard::Probed,
            ..Self::at(space, size, address, offset, TrapKind::Unsupported)
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Call {
    pub callee: FuncId,
    pub args: Vec<Operand>,
    pub results: Vec<Reg>,
    /// A fallback that is not expected to run, so not worth inlining or compiling ahead.
    pub cold: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Op {
    Move {
        dst: Reg,
        src: Operand,
    },
    Unary {
        op: UnaryOp,
        dst: Reg,
        src: Operand,
    },
    Binary {
        op: BinaryOp,
        dst: Reg,
        a: Operand,
        b: Operand,
    },
    /// Traps on a zero divisor.
    Divide {
        op: DivideOp,
        dst: Reg,
        a: Operand,
        b: Operand,
    },
    Select {
        dst: Reg,
        test: Test,
        then: Operand,
        otherwise: Operand,
    },
    /// Traps unless `test` holds.
    Check {
        test: Test,
        fault: Fault,
    },
    /// A narrow value is extended to the type of `dst`.
    Load {
        dst: Reg,
        access: Access,
        signed: bool,
    },
    Store {
        src: Operand,
        access: Access,
    },
    Call(Box<Call>),
    Primitive {
        primitive: Primitive,
        dst: Option<Reg>,
        args: Vec<Operand>,
    },
    Probe(Box<Probe>),
    Fits(Box<Fits>),
}

#[derive(Clone, Debug)]
pub(crate) struct Inst {
    pub op: Op,
    pub origin: Origin,
}

impl Inst {
    /// An instruction that stands for nothing in the source.
    pub fn synthetic(op: Op) -> Self {
        Self { op, origin: Origin::new(crate::source::Pos::NONE) }
    }
}

/// Calls `$visit` on each operand. An array of them would be slower, and passes spend much time here.
macro_rules! visit_each {
    ($visit:ident: $($operand:ident),+) => {{
        $($visit($operand);)+
    }};
}

/// Writes a visitor twice, over shared and over mutable operands, so that the two cannot drift.
macro_rules! operand_visitors {
    ($visit:ident, $($borrow:tt)+) => {
        impl Op {
            #[inline]
            pub fn $visit($($borrow)+ self, mut visit: impl FnMut($($borrow)+ Operand)) {
                match self {
                    Self::Move { src, .. } | Self::Unary { src, .. } => visit(src),
                    Self::Binary { a, b, .. } | Self::Divide { a, b, .. } => visit_each!(visit: a, b),
                    Self::Select { test: Test { a, b, .. }, then, otherwise, .. } => {
                        visit_each!(visit: a, b, then, otherwise)
                    }
                    Self::Check { test: Test { a, b, .. }, fault: Fault { detail, .. } } => {
                        visit_each!(visit: a, b, detail)
                    }
                    Self::Load { access: Access { address, fault: Fault { detail, .. }, .. }, .. } => {
                        visit_each!(visit: address, detail)
                    }
                    Self::Store { src, access: Access { address, fault: Fault { detail, .. }, .. } } => {
                        visit_each!(visit: src, address, detail)
                    }
                    Self::Call(call) => {
                        for arg in $($borrow)+ call.args {
                            visit(arg);
                        }
                    }
                    Self::Primitive { args, .. } => {
                        for arg in args {
                            visit(arg);
                        }
                    }
                    Self::Probe(probe) => {
                        let Probe { address, detail, .. } = $($borrow)+ **probe;
                        visit(address);
                        if let Some(detail) = detail {
                            visit(detail);
                        }
                    }
                    Self::Fits(fits) => {
                        let Fits { address, stride, count, .. } = $($borrow)+ **fits;
                        visit_each!(visit: address, stride, count)
                    }
                }
            }
        }
    };
}

operand_visitors!(operands, &);
operand_visitors!(operands_mut, &mut);

/// Matches every operation with exactly one result.
macro_rules! single_result {
    ($dst:ident) => {
        Self::Move { $dst, .. }
            | Self::Unary { $dst, .. }
            | Self::Binary { $dst, .. }
            | Self::Divide { $dst, .. }
            | Self::Select { $dst, .. }
            | Self::Load { $dst, .. }
    };
}

impl Op {
    #[inline]
    pub fn reads(&self, mut visit: impl FnMut(Reg)) {
        self.operands(|operand| {
            if let Operand::Reg(reg) = *operand {
                visit(reg);
            }
        });
    }

    #[inline]
    pub fn writes(&self) -> &[Reg] {
        match self {
            single_result!(dst) => std::slice::from_ref(dst),
            Self::Call(call) => &call.results,
            Self::Primitive { dst, .. } => dst.as_slice(),
            Self::Fits(fits) => std::slice::from_ref(&fits.dst),
            Self::Check { .. } | Self::Store { .. } | Self::Probe(_) => &[],
        }
    }

    pub fn writes_mut(&mut self) -> &mut [Reg] {
        match self {
            single_result!(dst) => std::slice::from_mut(dst),
            Self::Call(call) => &mut call.results,
            Self::Primitive { dst, .. } => dst.as_mut_slice(),
            Self::Fits(fits) => std::slice::from_mut(&mut fits.dst),
            Self::Check { .. } | Self::Store { .. } | Self::Probe(_) => &mut [],
        }
    }

    pub fn access(&self) -> Option<&Access> {
        match self {
            Self::Load { access, .. } | Self::Store { access, .. } => Some(access),
            _ => None,
        }
    }

    pub fn access_mut(&mut self) -> Option<&mut Access> {
        match self {
            Self::Load { access, .. } | Self::Store { access, .. } => Some(access),
            _ => None,
        }
    }

    /// Whether the operation can be deleted if its result is unused.
    #[inline]
    pub fn is_removable(&self) -> bool {
        match self {
            Self::Load { access, .. } => !access.guard.can_trap(),
            Self::Fits(_) => true,
            _ => self.is_pure(),
        }
    }

    /// Whether it may write to memory that it does not name.
    pub fn clobbers_memory(&self) -> bool {
        match self {
            Self::Primitive { primitive, .. } => primitive.writes_memory(),
            Self::Store { access, .. } => access.guard.can_trap(),
            _ => matches!(self, Self::Call(_)),
        }
    }

    /// Whether the operation does nothing but compute its result, and cannot trap.
    #[inline]
    pub fn is_pure(&self) -> bool {
        match self {
            Self::Move { .. } | Self::Unary { .. } | Self::Binary { .. } | Self::Select { .. } => {
                true
            }
            Self::Divide { b, .. } => b.constant().is_some_and(|divisor| divisor != 0),
            _ => false,
        }
    }
}
