//! Appends instructions to a function.
//!
//! Operators on constants are evaluated on the spot, and a test of a fresh comparison result
//! becomes that comparison, so front ends can translate word by word and still get tight code.

use super::{
    Access, BinaryOp, Block, BlockId, Call, Cond, DivideOp, Exit, Expr, Fault, FuncId, Function,
    Inst, Op, Operand, Origin, Primitive, Reg, Test, Type, UnaryOp, remove_dead_code,
};
use crate::source::Pos;

/// How far back [`Builder::test`] looks for the comparison behind a flag.
const LOOKBACK: usize = 4;

pub(crate) struct Builder {
    function: Function,
    /// The block being filled. After an exit there is none, and instructions are dropped.
    current: Option<BlockId>,
    /// The position that new instructions get.
    pub pos: Pos,
    /// Whether new calls are [cold](Call::cold).
    pub cold: bool,
    /// Replaces the detail of every new fault. A loop over records uses it to say which one failed.
    pub fault_detail: Option<Operand>,
}

impl Builder {
    pub fn new(id: FuncId, results: Vec<Type>) -> Self {
        let mut function = Function::new(id, results);
        let entry = function.push_block(Block::empty());
        Self::at(function, entry)
    }

    fn at(function: Function, block: BlockId) -> Self {
        Self { function, current: Some(block), pos: Pos::NONE, cold: false, fault_detail: None }
    }

    /// Lets `build` append to a block of a function that is finished.
    pub fn append<T>(
        function: &mut Function,
        block: BlockId,
        build: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let placeholder = Function::new(function.id, Vec::new());
        let mut builder = Self::at(std::mem::replace(function, placeholder), block);
        let built = build(&mut builder);
        *function = builder.function;
        built
    }

    /// Adds an instruction as it is.
    pub fn keep(&mut self, inst: Inst) {
        if let Some(block) = self.current {
            self.function[block].insts.push(inst);
        }
    }

    pub fn compute(&mut self, expr: Expr) -> Operand {
        self.define(expr.result_type(|it| self.type_of(it)), |dst| expr.assigned_to(dst))
    }

    pub fn finish(mut self) -> Function {
        debug_assert!(self.current.is_none(), "the last block has no exit");
        self.function.remove_unreachable_blocks();
        remove_dead_code(&mut self.function);
        self.function
    }

    /// Adds the next parameter.
    pub fn param(&mut self, ty: Type) -> Reg {
        let reg = self.reg(ty);
        self.function.params.push(reg);
        reg
    }

    pub fn reg(&mut self, ty: Type) -> Reg {
        self.function.new_reg(ty)
    }

    /// A new register that starts as `value`.
    pub fn variable(&mut self, value: impl Into<Operand>) -> Reg {
        let value = value.into();
        let reg = self.reg(self.type_of(value));
        self.assign(reg, value);
        reg
    }

    pub fn type_of(&self, operand: impl Into<Operand>) -> Type {
        self.function.type_of(operand)
    }

    pub fn block(&mut self) -> BlockId {
        self.function.push_block(Block::empty())
    }

    pub fn switch_to(&mut self, block: BlockId) {
        debug_assert!(self.current.is_none(), "the previous block has no exit");
        self.current = Some(block);
    }

    /// Leaves the current block open, to be finished after a later `switch_to`.
    pub fn suspend(&mut self) -> Option<BlockId> {
        self.current.take()
    }

    pub fn is_reachable(&self) -> bool {
        self.current.is_some()
    }

    fn with_detail(&self, fault: Fault) -> Fault {
        self.fault_detail.map_or(fault, |detail| Fault::new(fault.kind, detail))
    }

    fn push(&mut self, mut op: Op) {
        if let Op::Check { fault, .. }
        | Op::Load { access: Access { fault, .. }, .. }
        | Op::Store { access: Access { fault, .. }, .. } = &mut op
        {
            *fault = self.with_detail(*fault);
        }
        self.keep(Inst { op, origin: Origin::new(self.pos) });
    }

    pub fn define(&mut self, ty: Type, op: impl FnOnce(Reg) -> Op) -> Operand {
        let dst = self.reg(ty);
        self.push(op(dst));
        dst.into()
    }

    pub fn assign(&mut self, dst: Reg, src: impl Into<Operand>) {
        let src = src.into();
        if src != dst.into() {
            self.push(Op::Move { dst, src });
        }
    }

    /// A parallel move: every source is read before any destination is written, so `a, b = b, a`
    /// swaps.
    pub fn assign_all(&mut self, moves: &[(Reg, Operand)]) {
        let overwritten = |value: Operand, before: usize| {
            moves[..before].iter().any(|&(dst, src)| value == dst.into() && src != value)
        };
        let sources: Vec<_> = (moves.iter().enumerate())
            .map(
                |(index, &(_, src))| {
                    if overwritten(src, index) { self.variable(src).into() } else { src }
                },
            )
            .collect();
        for (&(dst, _), src) in moves.iter().zip(sources) {
            self.assign(dst, src);
        }
    }

    pub fn unary(&mut self, op: UnaryOp, src: impl Into<Operand>) -> Operand {
        let src = src.into();
        let ty = op.types().1;
        match src.constant() {
            Some(bits) => Operand::Const(ty, op.apply(bits)),
            None => self.define(ty, |dst| Op::Unary { op, dst, src }),
        }
    }

    /// An integer as type `to`, zero-extended or truncated.
    pub fn resize(&mut self, value: impl Into<Operand>, to: Type) -> Operand {
        let value = value.into();
        match (self.type_of(value), to) {
            (Type::I32, Type::I64) => self.unary(UnaryOp::ZeroExtend, value),
            (Type::I64, Type::I32) => self.unary(UnaryOp::Truncate, value),
            _ => value,
        }
    }

    /// An integer sign-extended to 64 bits.
    pub fn widen_signed(&mut self, value: Operand) -> Operand {
        if self.type_of(value) == Type::I32 {
            self.unary(UnaryOp::SignExtend, value)
        } else {
            value
        }
    }

    pub fn binary(
        &mut self,
        op: BinaryOp,
        a: impl Into<Operand>,
        b: impl Into<Operand>,
    ) -> Operand {
        let (a, b) = (a.into(), b.into());
        let ty = self.type_of(a);
        match (a.constant(), b.constant()) {
            (Some(a), Some(b)) => Operand::Const(ty, op.apply(ty, a, b)),
            (Some(_), None) if op.commutes() => {
                self.define(ty, |dst| Op::Binary { op, dst, a: b, b: a })
            }
            _ => self.define(ty, |dst| Op::Binary { op, dst, a, b }),
        }
    }

    /// `a op constant`, in the type of `a`.
    pub fn binary_imm(&mut self, op: BinaryOp, a: impl Into<Operand>, constant: i64) -> Operand {
        let a = a.into();
        self.binary(op, a, Operand::int(self.type_of(a), constant))
    }

    /// Adds a constant to a variable.
    pub fn increment(&mut self, variable: Reg, by: i64) {
        let b = Operand::int(self.type_of(variable), by);
        self.push(Op::Binary { op: BinaryOp::Add, dst: variable, a: variable.into(), b });
    }

    pub fn divide(&mut self, op: DivideOp, a: Operand, b: Operand) -> Operand {
        let ty = self.type_of(a);
        match a.constant().zip(b.constant()).and_then(|(a, b)| op.apply(ty, a, b)) {
            Some(bits) => Operand::Const(ty, bits),
            None => self.define(ty, |dst| Op::Divide { op, dst, a, b }),
        }
    }

    pub fn test(&self, cond: Cond, a: impl Into<Operand>, b: impl Into<Operand>) -> Test {
        let (a, b) = (a.into(), b.into());
        let swap = a.constant().is_some() && self.type_of(a) != Type::F64;
        let test =
            if swap { Test { cond: cond.swapped(), a: b, b: a } } else { Test { cond, a, b } };
        self.behind_flag(test).unwrap_or(test)
    }

    /// `a cond constant`, in the type of `a`.
    pub fn test_imm(&self, cond: Cond, a: impl Into<Operand>, constant: i64) -> Test {
        let a = a.into();
        self.test(cond, a, Operand::int(self.type_of(a), constant))
    }

    /// Sees through a materialised comparison: after `flag = a lt b ? 1 : 0`, the test `flag ne 0`
    /// becomes `a lt b`, provided that `a` and `b` have not been written since.
    fn behind_flag(&self, test: Test) -> Option<Test> {
        let flag = test.a.reg()?;
        let insts = &self.function[self.current?].insts;
        let recent = &insts[insts.len().saturating_sub(LOOKBACK)..];
        let at = recent.iter().rposition(|inst| inst.op.writes().contains(&flag))?;
        let Op::Select { test: inner, then, otherwise, .. } = recent[at].op else { return None };
        let mut written = recent[at..].iter().flat_map(|inst| inst.op.writes());
        if written.any(|&reg| inner.a == reg.into() || inner.b == reg.into()) {
            return None;
        }
        match (Test { a: then, ..test }.outcome()?, Test { a: otherwise, ..test }.outcome()?) {
            (true, false) => Some(inner),
            (false, true) => Some(inner.negated()),
            _ => None,
        }
    }

    pub fn select(&mut self, test: Test, then: Operand, otherwise: Operand) -> Operand {
        match test.outcome() {
            Some(holds) => {
                if holds {
                    then
                } else {
                    otherwise
                }
            }
            None => {
                self.define(self.type_of(then), |dst| Op::Select { dst, test, then, otherwise })
            }
        }
    }

    /// Traps unless `test` holds.
    pub fn check(&mut self, test: Test, fault: impl Into<Fault>) {
        match test.outcome() {
            Some(true) => {}
            Some(false) => self.trap(fault),
            None => self.push(Op::Check { test, fault: fault.into() }),
        }
    }

    pub fn load(&mut self, ty: Type, access: Access) -> Operand {
        self.define(ty, |dst| Op::Load { dst, access, signed: false })
    }

    pub fn load_signed(&mut self, ty: Type, access: Access) -> Operand {
        self.define(ty, |dst| Op::Load { dst, access, signed: true })
    }

    pub fn store(&mut self, src: Operand, access: Access) {
        self.push(Op::Store { src, access });
    }

    pub fn call(&mut self, callee: FuncId, args: Vec<Operand>, results: &[Type]) -> Vec<Operand> {
        let results: Vec<_> = results.iter().map(|&ty| self.reg(ty)).collect();
        let values = results.iter().map(|&reg| reg.into()).collect();
        self.push(Op::Call(Box::new(Call { callee, args, results, cold: self.cold })));
        values
    }

    /// Calls a primitive for its effect.
    pub fn perform(&mut self, primitive: Primitive, args: &[Operand]) {
        self.push(Op::Primitive { primitive, dst: None, args: args.to_vec() });
    }

    /// Calls a primitive for its result, which is cut to `ty`.
    pub fn request(&mut self, ty: Type, primitive: Primitive, args: &[Operand]) -> Operand {
        self.define(ty, |dst| Op::Primitive { primitive, dst: Some(dst), args: args.to_vec() })
    }

    fn end(&mut self, exit: Exit) {
        if let Some(block) = self.current.take() {
            self.function[block].exit = exit;
            self.function[block].exit_origin = Origin::new(self.pos);
        }
    }

    pub fn jump(&mut self, target: BlockId) {
        self.end(Exit::jump(target));
    }

    pub fn branch(&mut self, test: Test, then: BlockId, otherwise: BlockId) {
        match test.outcome() {
            Some(holds) => self.jump(if holds { then } else { otherwise }),
            None => self.end(Exit::Branch { test, then, otherwise, odds: None }),
        }
    }

    pub fn ret(&mut self, values: Vec<Operand>) {
        self.end(Exit::Return(values));
    }

    pub fn trap(&mut self, fault: impl Into<Fault>) {
        self.end(Exit::Trap(self.with_detail(fault.into())));
    }

    /// Ends the program.
    pub fn exit(&mut self, status: Operand) {
        self.perform(Primitive::Exit, &[status]);
        // Never reached, but a block needs an exit.
        self.trap(super::TrapKind::Unsupported);
    }

    /// `while test { body }`. The test is of variables that the body updates.
    pub fn repeat_while(&mut self, test: Test, body: impl FnOnce(&mut Self)) {
        if !self.is_reachable() {
            return;
        }
        let [header, inside, after] = [(); 3].map(|()| self.block());
        self.jump(header);
        self.switch_to(header);
        self.branch(test, inside, after);
        self.switch_to(inside);
        body(self);
        self.jump(header);
        self.switch_to(after);
    }

    /// Goes to the block paired with `value` among `cases`, which are sorted, or else to `default`.
    pub fn switch(&mut self, value: Operand, cases: &[(u64, BlockId)], default: BlockId) {
        let ty = self.type_of(value);
        let against = |cond, key| Test { cond, a: value, b: Operand::Const(ty, key) };
        if cases.len() > 3 {
            let (low, high) = cases.split_at(cases.len() / 2);
            let halves = [(); 2].map(|()| self.block());
            self.branch(against(Cond::LtU, high[0].0), halves[0], halves[1]);
            for (block, half) in halves.into_iter().zip([low, high]) {
                self.switch_to(block);
                self.switch(value, half, default);
            }
            return;
        }
        for &(key, target) in cases {
            let next = self.block();
            self.branch(against(Cond::Eq, key), target, next);
            self.switch_to(next);
        }
        self.jump(default);
    }
}
