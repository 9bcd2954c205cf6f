//! The IR as text. A register is an `i32` unless its definition says otherwise, and an `L` marks a
//! constant of 64 bits.

use std::fmt::{self, Debug, Display, Formatter};

use super::{
    Access, BlockId, Exit, Fault, Fits, FuncId, Function, Guard, Op, Operand, Origin, Probe, Reg,
    Space, Test, Type,
};
use crate::source::Pos;

/// A function with its callees' names, and a comment wherever the source position changes.
pub(crate) struct Listing<'a> {
    pub function: &'a Function,
    pub name: &'a dyn Fn(FuncId) -> String,
    pub describe: Option<&'a dyn Fn(Pos) -> String>,
}

impl Listing<'_> {
    fn declared(&self, regs: &[Reg]) -> String {
        list(regs.iter().map(|&reg| match self.function.type_of(reg) {
            Type::I32 => reg.to_string(),
            ty => format!("{reg}: {}", lower(ty)),
        }))
    }

    pub fn name_of(id: FuncId, name: &dyn Fn(FuncId) -> String) -> String {
        name(id.original()) + if id.is_worker() { ".worker" } else { "" }
    }
}

impl Display for Listing<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let function = self.function;
        let params = self.declared(&function.params);
        let results = list(function.results.iter().map(lower));
        writeln!(f, "function {}({params}) -> ({results})", Self::name_of(function.id, self.name))?;
        let mut shown = Pos::NONE;
        let mut line = |f: &mut Formatter<'_>, text: String, origin: &Origin| {
            let pos = origin.innermost();
            match self
                .describe
                .filter(|_| pos != Pos::NONE && pos != std::mem::replace(&mut shown, pos))
            {
                Some(describe) => writeln!(f, "    {text:<43} ; {}", describe(pos)),
                None => writeln!(f, "    {text}"),
            }
        };
        for (id, block) in function.block_ids().zip(&function.blocks) {
            let params = if block.params.is_empty() {
                String::new()
            } else {
                format!("({})", self.declared(&block.params))
            };
            writeln!(f, "  {id}{params}{}:", if block.is_cold { " cold" } else { "" })?;
            for inst in &block.insts {
                let text = match &inst.op {
                    Op::Call(call) => {
                        let cold = if call.cold { " cold" } else { "" };
                        format!(
                            "call {}({}){cold}",
                            Self::name_of(call.callee, self.name),
                            list(&call.args)
                        )
                    }
                    op => Operation(op).to_string(),
                };
                line(f, assigned(self.declared(inst.op.writes())) + &text, &inst.origin)?;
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

fn assigned(regs: String) -> String {
    if regs.is_empty() { regs } else { regs + " = " }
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
        let suffix = if matches!(self, Self::Const(Type::I64, _)) { "L" } else { "" };
        match *self {
            Self::Reg(reg) => write!(f, "{reg}"),
            Self::Const(Type::F64, bits) => write!(f, "{:?}", f64::from_bits(bits)),
            Self::Const(ty, bits) if ty.signed(bits).unsigned_abs() < 0x10000 => {
                write!(f, "{}{suffix}", ty.signed(bits))
            }
            Self::Const(_, bits) => write!(f, "{bits:#x}{suffix}"),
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

/// Such as `data[r1+4]`.
fn location(space: Space, address: Operand, offset: i32) -> String {
    let sign = if offset < 0 { '-' } else { '+' };
    let offset = match offset.unsigned_abs() {
        0 => String::new(),
        small @ ..0x10000 => format!("{sign}{small}"),
        large => format!("{sign}{large:#x}"),
    };
    format!("{}[{address}{offset}]", lower(space))
}

impl Display for Access {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let guard = match self.guard {
            Guard::Checked => "",
            Guard::Probed => " probed",
            Guard::Proved => " proved",
        };
        write!(
            f,
            "{}{guard} {}",
            8 * self.size.bytes(),
            location(self.space, self.address, self.offset)
        )
    }
}

impl Display for Op {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", assigned(list(self.writes())), Operation(self))
    }
}

/// An instruction without the registers that it writes.
struct Operation<'a>(&'a Op);

impl Display for Operation<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self.0 {
            Op::Move { src, .. } => write!(f, "{src}"),
            Op::Unary { op, src, .. } => write!(f, "{} {src}", lower(op)),
            Op::Binary { op, a, b, .. } => write!(f, "{} {a}, {b}", lower(op)),
            Op::Divide { op, a, b, .. } => write!(f, "{} {a}, {b}", lower(op)),
            Op::Select { test, then, otherwise, .. } => write!(f, "{test} ? {then} : {otherwise}"),
            Op::Check { test, fault } => write!(f, "check {test} else {fault}"),
            Op::Load { access, signed, .. } => {
                write!(f, "{}load{access}", if *signed { "s" } else { "" })
            }
            Op::Store { src, access } => write!(f, "store{access}, {src}"),
            Op::Call(call) => write!(f, "call #{}({})", call.callee.0, list(&call.args)),
            Op::Primitive { primitive, args, .. } => {
                write!(f, "host {primitive:?}({})", list(args))
            }
            Op::Probe(probe) => {
                let Probe { space, address, offset, ref parts, .. } = **probe;
                let parts = parts.iter().map(|it| {
                    let own = if it.space == space { String::new() } else { lower(it.space) + " " };
                    format!("{own}{}..{}", it.start, it.start + it.bytes)
                });
                write!(f, "probe {} {}", location(space, address, offset), list(parts))
            }
            Op::Fits(fits) => {
                let Fits { space, address, offset, bytes, stride, count, .. } = **fits;
                write!(
                    f,
                    "fits {} 0..{bytes} by {stride} times {count}",
                    location(space, address, offset)
                )
            }
        }
    }
}

impl Display for Exit {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Jump(target, args) if args.is_empty() => write!(f, "jump {target}"),
            Self::Jump(target, args) => write!(f, "jump {target}({})", list(args)),
            Self::Branch { test, then, otherwise, odds } => {
                write!(f, "branch {test} ? {then} : {otherwise}")?;
                odds.map_or(Ok(()), |odds| write!(f, " odds {odds:.4}"))
            }
            Self::Switch { value, cases, default } => {
                let cases = cases.iter().map(|(key, target)| format!("{key}: {target}"));
                write!(f, "switch {value} [{}] else {default}", list(cases))
            }
            Self::Return(values) if values.is_empty() => write!(f, "return"),
            Self::Return(values) => write!(f, "return {}", list(values)),
            Self::Trap(fault) => write!(f, "trap {fault}"),
        }
    }
}
