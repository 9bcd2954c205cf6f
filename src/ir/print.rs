//! The IR as text.

use std::fmt::{self, Debug, Display, Formatter};

use super::{Access, BlockId, Exit, Fault, Function, Module, Op, Operand, Origin, Reg, Test, Type};
use crate::source::Pos;

/// A function with its callees' names, and a comment wherever the source position changes.
pub(crate) struct Listing<'a> {
    pub function: &'a Function,
    pub module: &'a dyn Module,
    pub describe: &'a dyn Fn(Pos) -> String,
}

impl Display for Listing<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self { function, module, describe } = self;
        let params =
            function.params.iter().map(|&reg| format!("{reg}: {}", lower(function.type_of(reg))));
        let results = function.results.iter().map(lower);
        writeln!(
            f,
            "function {}({}) -> ({})",
            module.name(function.id),
            list(params),
            list(results)
        )?;
        let mut shown = Pos::NONE;
        let mut line = |f: &mut Formatter<'_>, text: String, origin: &Origin| {
            let pos = origin.frames(function.id).last().map_or(Pos::NONE, |(_, pos)| pos);
            if pos == Pos::NONE || pos == std::mem::replace(&mut shown, pos) {
                writeln!(f, "    {text}")
            } else {
                writeln!(f, "    {text:<43} ; {}", describe(pos))
            }
        };
        for (id, block) in function.block_ids().zip(&function.blocks) {
            writeln!(f, "  {id}:")?;
            for inst in &block.insts {
                let text = match &inst.op {
                    Op::Call(call) => {
                        format!(
                            "{}call {}({})",
                            assigned(&call.results),
                            module.name(call.callee),
                            list(&call.args)
                        )
                    }
                    op => op.to_string(),
                };
                line(f, text, &inst.origin)?;
            }
            line(f, block.exit.to_string(), &block.exit_origin)?;
        }
        Ok(())
    }
}

/// An operator's printed name is its name in the source, in lower case.
fn lower(name: impl Debug) -> String {
    format!("{name:?}").to_lowercase()
}

fn list(items: impl IntoIterator<Item = impl Display>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

fn assigned(regs: &[Reg]) -> String {
    if regs.is_empty() { String::new() } else { format!("{} = ", list(regs)) }
}

impl Display for Reg {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "r{}", self.0)
    }
}

impl Display for BlockId {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "b{}", self.0)
    }
}

impl Display for Operand {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Reg(reg) => write!(f, "{reg}"),
            Self::Const(Type::F64, bits) => write!(f, "{:?}", f64::from_bits(bits)),
            Self::Const(ty, bits) if ty.signed(bits).unsigned_abs() < 0x10000 => {
                write!(f, "{}", ty.signed(bits))
            }
            Self::Const(_, bits) => write!(f, "{bits:#x}"),
        }
    }
}

impl Display for Test {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} {}", self.a, lower(self.cond), self.b)
    }
}

impl Display for Fault {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}", self.kind)?;
        if self.detail.constant() == Some(0) { Ok(()) } else { write!(f, "({})", self.detail) }
    }
}

impl Display for Access {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let offset = if self.offset == 0 { String::new() } else { format!("{:+}", self.offset) };
        write!(f, "{} {}[{}{offset}]", 8 * self.size.bytes(), lower(self.space), self.address)
    }
}

impl Display for Op {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(&assigned(self.writes()))?;
        match self {
            Self::Move { src, .. } => write!(f, "{src}"),
            Self::Unary { op, src, .. } => write!(f, "{} {src}", lower(op)),
            Self::Binary { op, a, b, .. } => write!(f, "{} {a}, {b}", lower(op)),
            Self::Divide { op, a, b, .. } => write!(f, "{} {a}, {b}", lower(op)),
            Self::Select { test, then, otherwise, .. } => {
                write!(f, "{test} ? {then} : {otherwise}")
            }
            Self::Check { test, fault } => write!(f, "check {test} else {fault}"),
            Self::Load { access, signed, .. } => {
                write!(f, "{}load{access}", if *signed { "s" } else { "" })
            }
            Self::Store { src, access } => write!(f, "store{access}, {src}"),
            Self::Call(call) => write!(f, "call #{}({})", call.callee.0, list(&call.args)),
            Self::Primitive { primitive, args, .. } => {
                write!(f, "host {primitive:?}({})", list(args))
            }
        }
    }
}

impl Display for Exit {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Jump(target) => write!(f, "jump {target}"),
            Self::Branch { test, then, otherwise } => {
                write!(f, "branch {test} ? {then} : {otherwise}")
            }
            Self::Return(values) => write!(f, "return {}", list(values)),
            Self::Trap(fault) => write!(f, "trap {fault}"),
        }
    }
}
