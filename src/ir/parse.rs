//! Reads what `print` writes, so that a test of a pass can be a text file. It panics at a mistake.
//!
//! A listing does not show what an access traps with, so each gets `BadLoad` or `BadStore`.

use std::fmt::Debug;

use super::{
    Access, BinaryOp, Block, BlockId, Call, Cond, DivideOp, Exit, Fault, Fits, FuncId, Function,
    Guard, Inst, Op, Operand, Origin, Part, Primitive, Probe, Reg, Size, Space, Test, TrapKind,
    Type, UnaryOp,
};
use crate::source::Pos;

/// The functions, and their names by id. A name that is only called comes after those defined.
pub(crate) fn parse(text: &str) -> (Vec<Function>, Vec<String>) {
    let lines = || text.lines().map(|line| line.split(';').next().unwrap_or_default().trim());
    let defined = lines().filter_map(|line| line.strip_prefix("function ")?.split('(').next());
    let mut names = defined.filter(|name| !name.ends_with(".worker")).map(String::from).collect();
    let mut functions: Vec<Function> = Vec::new();
    for (number, line) in (1..).zip(lines()).filter(|(_, line)| !line.is_empty()) {
        if line.starts_with("function ") {
            functions.push(Function::new(FuncId(0), Vec::new()));
        }
        let function = functions.last_mut().expect("a listing starts with a function");
        let origin = Origin::new(Pos(number));
        let mut parser = Parser { rest: line, origin, names: &mut names, function };
        parser.line();
        parser.require(parser.rest.is_empty().then_some(()), "the end of the line");
    }
    (functions, names)
}

struct Parser<'a> {
    /// Of the line.
    rest: &'a str,
    origin: Origin,
    names: &'a mut Vec<String>,
    function: &'a mut Function,
}

fn named<T: Debug + Copy>(word: &str, all: &[T]) -> Option<T> {
    all.iter().copied().find(|it| format!("{it:?}").eq_ignore_ascii_case(word))
}

impl<'a> Parser<'a> {
    fn require<T>(&self, found: Option<T>, what: &str) -> T {
        found.unwrap_or_else(|| {
            panic!("line {}: expected {what} near `{}`", self.origin.pos.0, self.rest)
        })
    }

    fn eat(&mut self, token: &str) -> bool {
        self.rest.strip_prefix(token).map(|rest| self.rest = rest.trim_start()).is_some()
    }

    fn expect(&mut self, token: &str) {
        let is_there = self.eat(token);
        self.require(is_there.then_some(()), token);
    }

    fn take(&mut self, belongs: impl Fn(char) -> bool) -> &'a str {
        let (taken, rest) =
            self.rest.split_at(self.rest.find(|c| !belongs(c)).unwrap_or(self.rest.len()));
        self.rest = rest.trim_start();
        taken
    }

    fn word(&mut self) -> &'a str {
        self.take(|c| c.is_alphanumeric() || c == '_')
    }

    fn one_of<T: Debug + Copy>(&mut self, all: &[T]) -> T {
        let word = self.word();
        self.require(named(word, all), std::any::type_name::<T>())
    }

    fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> T) -> Vec<T> {
        let mut items = Vec::new();
        while !self.rest.is_empty() && !self.rest.starts_with([')', ']']) {
            items.push(item(self));
            if !self.eat(",") {
                break;
            }
        }
        items
    }

    /// Empty if there are no parentheses.
    fn parenthesised<T>(&mut self, item: impl FnMut(&mut Self) -> T) -> Vec<T> {
        if !self.eat("(") {
            return Vec::new();
        }
        let items = self.list(item);
        self.expect(")");
        items
    }

    fn number(&mut self) -> u32 {
        let word = self.word();
        let number =
            word.strip_prefix("0x").map_or(word.parse(), |hex| u32::from_str_radix(hex, 16));
        self.require(number.ok(), "a number")
    }

    fn block(&mut self) -> BlockId {
        self.expect("b");
        BlockId(self.number())
    }

    fn ty(&mut self) -> Type {
        self.one_of(&[Type::I32, Type::I64, Type::F64])
    }

    fn declared(&mut self) -> Reg {
        self.expect("r");
        let reg = Reg(self.number());
        let ty = if self.eat(":") { self.ty() } else { Type::I32 };
        let types = &mut self.function.reg_types;
        types.resize(types.len().max(reg.index() + 1), Type::I32);
        types[reg.index()] = ty;
        reg
    }

    fn operand(&mut self) -> Operand {
        if self.eat("r") {
            return Reg(self.number()).into();
        }
        let is_negative = self.eat("-");
        let text = self.take(|c| c.is_alphanumeric() || c == '.');
        let (digits, ty) = text.strip_suffix('L').map_or((text, Type::I32), |it| (it, Type::I64));
        let integer =
            digits.strip_prefix("0x").map_or(digits.parse(), |hex| u64::from_str_radix(hex, 16));
        match integer {
            Ok(bits) => {
                Operand::Const(ty, ty.wrap(if is_negative { bits.wrapping_neg() } else { bits }))
            }
            Err(_) => {
                let float: f64 = self.require(text.parse().ok(), "an operand");
                Operand::Const(Type::F64, if is_negative { -float } else { float }.to_bits())
            }
        }
    }

    fn operand_after(&mut self, token: &str) -> Operand {
        self.expect(token);
        self.operand()
    }

    fn test_of(&mut self, a: Operand) -> Test {
        Test { cond: self.one_of(&Cond::ALL), a, b: self.operand() }
    }

    fn test(&mut self) -> Test {
        let a = self.operand();
        self.test_of(a)
    }

    fn fault(&mut self) -> Fault {
        use TrapKind::{BadIndex, DivisionOverflow, StackOverflow, StackUnderflow, Unsupported};
        let kind =
            self.one_of(&[BadIndex, DivisionOverflow, StackOverflow, StackUnderflow, Unsupported]);
        match self.parenthesised(Self::operand)[..] {
            [] => kind.into(),
            [detail] => Fault::new(kind, detail),
            [detail, addend, ..] => {
                Fault { kind, detail, addend: self.require(addend.constant(), "a constant") }
            }
        }
    }

    fn function_id(&mut self) -> FuncId {
        let name = self.word();
        if !self.names.iter().any(|it| it == name) {
            self.names.push(name.into());
        }
        let id = FuncId(self.names.iter().take_while(|&it| it != name).count() as u64);
        if self.eat(".worker") { id.worker() } else { id }
    }

    fn location(&mut self) -> (Space, Operand, i32) {
        let space = self.one_of(&Space::ALL);
        let address = self.operand_after("[");
        let offset = match (self.eat("+"), self.eat("-")) {
            (true, _) => self.number(),
            (_, true) => self.number().wrapping_neg(),
            _ => 0,
        };
        self.expect("]");
        (space, address, offset as i32)
    }

    fn access(&mut self, kind: TrapKind) -> Access {
        let bits = self.number();
        let size = self.require(named(&format!("B{}", bits / 8), &Size::ALL), "a size");
        let guards =
            [("probed", Guard::Probed), ("proved", Guard::Proved), ("implicit", Guard::Implicit)];
        let guard = guards
            .into_iter()
            .find(|(word, _)| self.eat(word))
            .map_or(Guard::Checked, |(_, guard)| guard);
        let (space, address, offset) = self.location();
        match guard {
            Guard::Checked => Access { offset, ..Access::new(space, size, address, kind) },
            _ => Access { guard, ..Access::probed(space, size, address, offset) },
        }
    }

    fn probe(&mut self) -> Probe {
        let (space, address, offset) = self.location();
        let parts = self.list(|this| {
            let space = if this.rest.starts_with(char::is_alphabetic) {
                this.one_of(&Space::ALL)
            } else {
                space
            };
            let start = this.number();
            this.expect("..");
            let bytes = this.number() - start;
            Part { space, start, bytes, kind: TrapKind::BadLoad, origin: this.origin.clone() }
        });
        let bytes = parts.iter().map(|it| it.start + it.bytes).max().unwrap_or(0);
        Probe { space, address, offset, bytes, parts: parts.into(), detail: None }
    }

    fn line(&mut self) {
        let is_label = self.rest.starts_with('b') && self.rest.ends_with(':');
        if self.eat("function ") {
            self.function.id = self.function_id();
            self.function.params = self.parenthesised(Self::declared);
            self.expect("->");
            self.function.results = self.parenthesised(Self::ty);
        } else if is_label {
            let id = self.block();
            let block = Block {
                params: self.parenthesised(Self::declared),
                is_cold: self.eat("cold"),
                ..Block::empty()
            };
            self.expect(":");
            let is_next = self.function.push_block(block) == id;
            self.require(is_next.then_some(()), "the blocks in order");
        } else {
            let current = self.require(self.function.block_ids().next_back(), "a label");
            let origin = self.origin.clone();
            if let Some(exit) = self.exit() {
                self.function[current].exit = exit;
                self.function[current].exit_origin = origin;
            } else {
                let op = self.op();
                self.function[current].insts.push(Inst { op, origin });
            }
        }
    }

    fn exit(&mut self) -> Option<Exit> {
        Some(if self.eat("jump") {
            Exit::Jump(self.block(), self.parenthesised(Self::operand))
        } else if self.eat("branch") {
            let test = self.test();
            let [then, otherwise] = ["?", ":"].map(|token| {
                self.expect(token);
                self.block()
            });
            let odds = self.eat("odds").then(|| self.take(|_| true).parse().expect("a share"));
            Exit::Branch { test, then, otherwise, odds }
        } else if self.eat("switch") {
            let value = self.operand();
            self.expect("[");
            let cases = self.list(|this| {
                let key = this.number();
                this.expect(":");
                (key, this.block())
            });
            self.expect("] else");
            Exit::Switch { value, cases, default: self.block() }
        } else if self.eat("return") {
            Exit::Return(self.list(Self::operand))
        } else if self.eat("trap") {
            Exit::Trap(self.fault())
        } else {
            return None;
        })
    }

    fn op(&mut self) -> Op {
        let mut results = Vec::new();
        if self.rest.contains(" = ") {
            results = self.list(Self::declared);
            self.expect("=");
        }
        if self.eat("call") {
            let callee = self.function_id();
            let args = self.parenthesised(Self::operand);
            Op::Call(Box::new(Call { callee, args, results, cold: self.eat("cold") }))
        } else if self.eat("host") {
            let name = self.word();
            let mut known =
                [Primitive::PutSigned, Primitive::PutByte, Primitive::Allocate].into_iter();
            let primitive =
                self.require(known.find(|each| each.to_string() == name), "a primitive");
            Op::Primitive { primitive, dst: results.pop(), args: self.parenthesised(Self::operand) }
        } else if self.eat("check") {
            let test = self.test();
            self.expect("else");
            Op::Check { test, fault: self.fault() }
        } else if self.eat("store") {
            Op::Store { access: self.access(TrapKind::BadStore), src: self.operand_after(",") }
        } else if self.eat("probe") {
            Op::Probe(Box::new(self.probe()))
        } else {
            let dst = self.require(results.pop(), "a result");
            self.computation(dst)
        }
    }

    fn computation(&mut self, dst: Reg) -> Op {
        let signed = self.eat("sload");
        if signed || self.eat("load") {
            return Op::Load { dst, access: self.access(TrapKind::BadLoad), signed };
        }
        if self.eat("fits") {
            let (space, address, offset) = self.location();
            self.expect("0..");
            let bytes = self.number();
            let [stride, count] = ["by", "times"].map(|token| self.operand_after(token));
            return Op::Fits(Box::new(Fits { dst, space, address, offset, bytes, stride, count }));
        }
        let start = self.rest;
        let name = self.word();
        if let Some(op) = named(name, &UnaryOp::ALL) {
            Op::Unary { op, dst, src: self.operand() }
        } else if let Some(op) = named(name, &BinaryOp::ALL) {
            Op::Binary { op, dst, a: self.operand(), b: self.operand_after(",") }
        } else if let Some(op) = named(name, &DivideOp::ALL) {
            Op::Divide { op, dst, a: self.operand(), b: self.operand_after(",") }
        } else {
            self.rest = start;
            let src = self.operand();
            if self.rest.is_empty() {
                return Op::Move { dst, src };
            }
            let test = self.test_of(src);
            Op::Select {
                dst,
                test,
                then: self.operand_after("?"),
                otherwise: self.operand_after(":"),
            }
        }
    }
}
