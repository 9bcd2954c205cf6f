//! The IR as text. A register is an `i32` unless its definition says otherwise, and an `L` marks a
//! constant of 64 bits.

use std::fmt::{self, Debug, Display, Formatter};
use std::io::{self, Write};

use super::{
    Access, BlockId, Exit, Fault, Fits, FuncId, Function, Guard, Op, Operand, Probe, Reg, Space,
    Test, Type,
};
use crate::source::{Pos, printable};

/// A line of a listing, and the source position that it comes from.
pub(crate) struct Line {
    pub text: String,
    pub pos: Pos,
}

/// Writes a listing. Wherever the position changes, a comment shows what `source` gives for it.
pub(crate) fn write_lines(
    lines: Vec<Line>,
    source: impl Fn(Pos) -> Option<String>,
    out: &mut dyn Write,
) -> io::Result<()> {
    let mut quoted = Pos::NONE;
    for Line { text, pos } in lines {
        if pos != Pos::NONE
            && pos != std::mem::replace(&mut quoted, pos)
            && let Some(source) = source(pos)
        {
            writeln!(out, "{text:<47} ; {}", printable(&source))?;
        } else {
            writeln!(out, "{text}")?;
        }
    }
    writeln!(out)
}

/// A function with its callees' names.
pub(crate) struct Listing<'a> {
    pub function: &'a Function,
    pub name: &'a dyn Fn(FuncId) -> String,
}

impl Listing<'_> {
    fn declared(&self, regs: &[Reg]) -> String {
        list(regs.iter().map(|&reg| match self.function.type_of(reg) {
            Type::I32 => reg.to_string(),
            ty => format!("{reg}: {}", lower(ty)),
        }))
    }

    pub fn lines(&self) -> Vec<Line> {
        let function = self.function;
        let name = Self::name_of(function.id, self.name);
        let params = self.declared(&function.params);
        let results = list(function.results.iter().map(lower));
        let mut lines = Vec::new();
        let mut add = |text, pos| lines.push(Line { text, pos });
        add(format!("function {name}({params}) -> ({results})"), Pos::NONE);
        for (id, block) in function.block_ids().zip(&function.blocks) {
            let params = match block.params.is_empty() {
                true => String::new(),
                false => format!("({})", self.declared(&block.params)),
            };
            add(format!("  {id}{params}{}:", if block.is_cold { " cold" } else { "" }), Pos::NONE);
            for inst in &block.insts {
                let written = assigned(self.declared(inst.op.writes()));
                add(format!("    {written}{}", self.operation(&inst.op)), inst.origin.innermost());
            }
            add(format!("    {}", block.exit), block.exit_origin.innermost());
        }
        lines
    }

    fn operation(&self, op: &Op) -> String {
        let Op::Call(call) = op else { return Operation(op).to_string() };
        let cold = if call.cold { " cold" } else { "" };
        format!("call {}({}){cold}", Self::name_of(call.callee, self.name), list(&call.args))
    }

    pub fn name_of(id: FuncId, name: &dyn Fn(FuncId) -> String) -> String {
        name(id.original()) + if id.is_worker() { ".worker" } else { "" }
    }
}

impl Display for Listing<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.lines().iter().try_for_each(|line| writeln!(f, "{}", line.text))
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
        match (self.detail, self.addend) {
            (Operand::Const(_, 0), 0) => Ok(()),
            (detail, 0) => write!(f, "({detail})"),
            (detail, addend) => write!(f, "({detail}, {})", Operand::Const(Type::I64, addend)),
        }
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
    format!("{space}[{address}{offset}]")
}

impl Display for Access {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let guard = match self.guard {
            Guard::Checked => "",
            Guard::Probed => " probed",
            Guard::Proved => " proved",
            Guard::Implicit => " implicit",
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
                write!(f, "host {primitive}({})", list(args))
            }
            Op::Probe(probe) => {
                let Probe { space, address, offset, ref parts, .. } = **probe;
                let parts = parts.iter().map(|it| {
                    let own =
                        if it.space == space { String::new() } else { format!("{} ", it.space) };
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
