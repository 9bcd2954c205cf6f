//! From IR to bytecode.

use std::cell::Cell;

use super::code::{CallSite, Code, Heat, Instr, Opcode, PrimitiveSite, Site, Source};
use super::slots;
use crate::ir::{
    Access, BinaryOp, BlockId, Cfg, Exit, Fault, Function, Inst, Op, Operand, Origin, Reg, Space,
    Test, TrapKind, Type,
};

/// Slots at the end of the frame for constants that no immediate can hold.
const SCRATCH_SLOTS: usize = 2;

/// Encodes a verified function. With a `threshold`, its calls and loops count heat.
pub(super) fn encode<Native>(function: &Function, threshold: Option<u32>) -> Code<Native> {
    let cfg = Cfg::new(function);
    let (slots, used) = slots::assign(function, &cfg);
    let code = Code {
        id: function.id,
        instrs: Box::default(),
        frame_size: used + SCRATCH_SLOTS,
        param_count: function.params.len(),
        result_count: function.results.len(),
        heat: Heat::new(threshold),
        calls: Vec::new(),
        returns: Vec::new(),
        primitives: Vec::new(),
        loops: Vec::new(),
        sites: Vec::new(),
        slots,
        block_starts: vec![0; function.blocks.len()],
    };
    let counted =
        function.block_ids().map(|id| threshold.is_some() && cfg.is_loop_header(id)).collect();
    let mut encoder = Encoder {
        function,
        code,
        counted,
        instrs: Vec::new(),
        jumps: Vec::new(),
        checks: Vec::new(),
    };
    for (index, &id) in cfg.order.iter().enumerate() {
        encoder.code.block_starts[id.index()] = encoder.instrs.len() as u32;
        if encoder.counted[id.index()] {
            encoder.emit(Opcode::LoopHeader, 0, encoder.code.loops.len() as u32, 0);
            encoder.code.loops.push((id, Heat::new(threshold)));
        }
        function[id].insts.iter().for_each(|inst| encoder.inst(inst));
        let next = cfg.order[index + 1..].iter().copied().find(|&next| !encoder.is_detour(next));
        if !encoder.is_detour(id) {
            encoder.exit(id, next);
        }
    }
    encoder.finish()
}

struct Encoder<'a, Native> {
    function: &'a Function,
    code: Code<Native>,
    /// By block: whether it starts by counting heat.
    counted: Vec<bool>,
    instrs: Vec<Instr>,
    jumps: Vec<(usize, BlockId)>,
    /// Branches to traps, which are placed after the last block.
    checks: Vec<(usize, Fault, &'a Origin)>,
}

impl<'a, Native> Encoder<'a, Native> {
    fn finish(mut self) -> Code<Native> {
        for id in self.function.block_ids() {
            self.code.block_starts[id.index()] =
                self.code.block_starts[self.destination(id).index()];
        }
        for (at, block) in std::mem::take(&mut self.jumps) {
            self.aim(at, self.code.block_starts[block.index()] as usize);
        }
        for (at, fault, origin) in std::mem::take(&mut self.checks) {
            self.aim(at, self.instrs.len());
            self.trap(fault, origin);
        }
        Code { instrs: self.instrs.into(), ..self.code }
    }

    fn aim(&mut self, jump: usize, target: usize) {
        self.instrs[jump].d = target.wrapping_sub(jump) as u32;
    }

    fn emit(&mut self, opcode: Opcode, d: u32, a: u32, b: u32) -> usize {
        self.instrs.push(Instr { opcode, space: Space::Stack, wide: false, d, a, b });
        self.instrs.len() - 1
    }

    /// Notes that the last instruction can stop the run.
    fn site(&mut self, Fault { kind, detail }: Fault, origin: &Origin) {
        let (at, fault) = (self.instrs.len() as u32 - 1, (kind, self.source(detail)));
        self.code.sites.push(Site { at, origin: origin.clone(), fault });
    }

    fn trap(&mut self, fault: Fault, origin: &Origin) {
        self.emit(Opcode::Trap, 0, 0, 0);
        self.site(fault, origin);
    }

    fn slot(&self, reg: Reg) -> u32 {
        self.code.slots[reg.index()]
    }

    fn scratch(&self, index: usize) -> u32 {
        (self.code.frame_size - SCRATCH_SLOTS + index) as u32
    }

    fn source(&self, operand: Operand) -> Source {
        match operand {
            Operand::Reg(reg) => Source::Slot(self.slot(reg)),
            Operand::Const(_, bits) => Source::Const(bits),
        }
    }

    fn copy(&mut self, to: u32, from: Operand) {
        match self.source(from) {
            Source::Slot(slot) if slot == to => {}
            Source::Slot(slot) => _ = self.emit(Opcode::Move, to, slot, 0),
            Source::Const(bits) => {
                _ = self.emit(Opcode::Const, to, bits as u32, (bits >> 32) as u32)
            }
        }
    }

    /// The slot that holds `operand`, which for a constant is the given scratch slot.
    fn in_slot(&mut self, operand: Operand, scratch: usize) -> u32 {
        let slot = operand.reg().map_or(self.scratch(scratch), |reg| self.slot(reg));
        self.copy(slot, operand);
        slot
    }

    /// Emits a two-operand instruction, in its immediate form if `b` allows.
    fn pair(
        &mut self,
        opcode: impl FnOnce(Type, bool) -> Opcode,
        d: u32,
        a: Operand,
        b: Operand,
    ) -> usize {
        let ty = self.function.type_of(a);
        let immediate = b
            .constant()
            .filter(|_| ty != Type::F64)
            .and_then(|bits| i32::try_from(ty.signed(bits)).ok());
        let a = self.in_slot(a, 0);
        let b = immediate.map_or_else(|| self.in_slot(b, 1), |value| value as u32);
        self.emit(opcode(ty, immediate.is_some()), d, a, b)
    }

    /// Emits a branch that is still to be aimed.
    fn branch(&mut self, Test { cond, a, b }: Test) -> usize {
        self.pair(|ty, immediate| Opcode::branch(cond, ty, immediate), 0, a, b)
    }

    fn access(&mut self, opcode: Opcode, value: u32, access: Access, origin: &Origin) {
        let address = self.in_slot(access.address, 0);
        let at = self.emit(opcode, value, address, access.offset as u32);
        self.instrs[at].space = access.space;
        self.instrs[at].wide = self.function.type_of(access.address) == Type::I64;
        self.site(access.fault, origin);
    }

    fn inst(&mut self, Inst { op, origin }: &'a Inst) {
        match *op {
            Op::Move { dst, src } => self.copy(self.slot(dst), src),
            Op::Unary { op, dst, src } => {
                let src = self.in_slot(src, 0);
                self.emit(Opcode::unary(op), self.slot(dst), src, 0);
            }
            Op::Binary { op, dst, a, b } => {
                self.pair(|ty, immediate| Opcode::binary(op, ty, immediate), self.slot(dst), a, b);
            }
            Op::Divide { op, dst, a, b } => {
                self.pair(|ty, immediate| Opcode::divide(op, ty, immediate), self.slot(dst), a, b);
                self.site(TrapKind::DivisionByZero.into(), origin);
            }
            Op::Select { dst, test, then, otherwise } => {
                let to_then = self.branch(test);
                self.copy(self.slot(dst), otherwise);
                let to_end = self.emit(Opcode::Jump, 0, 0, 0);
                self.aim(to_then, self.instrs.len());
                self.copy(self.slot(dst), then);
                self.aim(to_end, self.instrs.len());
            }
            Op::Check { test, fault } => {
                let at = self.branch(test.negated());
                self.checks.push((at, fault, origin));
            }
            Op::Load { dst, access, signed } => {
                let (slot, ty) = (self.slot(dst), self.function.type_of(dst));
                self.access(Opcode::memory(access.size).0, slot, access, origin);
                let unused_bits = ty.bits() - 8 * access.size.bytes();
                if signed && unused_bits > 0 {
                    for shift in [BinaryOp::Shl, BinaryOp::ShrS] {
                        self.emit(Opcode::binary(shift, ty, true), slot, slot, unused_bits);
                    }
                }
            }
            Op::Store { src, access } => {
                let value = self.in_slot(src, 1);
                self.access(Opcode::memory(access.size).1, value, access, origin);
            }
            Op::Call(ref call) => {
                self.emit(Opcode::Call, 0, self.code.calls.len() as u32, 0);
                self.site(TrapKind::StackOverflow.into(), origin);
                self.code.calls.push(CallSite {
                    callee: call.callee,
                    link: Cell::new(std::ptr::null()),
                    args: call.args.iter().map(|&arg| self.source(arg)).collect(),
                    results: call.results.iter().map(|&reg| self.slot(reg)).collect(),
                });
            }
            Op::Primitive { primitive, dst, ref args } => {
                let slot = dst.map_or(self.scratch(0), |reg| self.slot(reg));
                self.emit(Opcode::Primitive, slot, self.code.primitives.len() as u32, 0);
                self.site(TrapKind::Unsupported.into(), origin);
                let args = std::array::from_fn(|at| {
                    args.get(at).map_or(Source::Const(0), |&arg| self.source(arg))
                });
                let result = dst.map_or(Type::I64, |reg| self.function.type_of(reg));
                self.code.primitives.push(PrimitiveSite { primitive, args, result });
            }
        }
    }

    /// Whether a block encodes to nothing but its exit.
    fn is_bare(&self, id: BlockId) -> bool {
        let vanishes = |inst: &Inst| matches!(inst.op, Op::Move { dst, src: Operand::Reg(src) } if self.slot(dst) == self.slot(src));
        !self.counted[id.index()] && self.function[id].insts.iter().all(vanishes)
    }

    /// Whether a block only jumps to one that does more, so that jumps can skip it.
    fn is_detour(&self, id: BlockId) -> bool {
        let only_jumps =
            |id: BlockId| matches!(self.function[id].exit, Exit::Jump(_)) && self.is_bare(id);
        id != BlockId::ENTRY
            && only_jumps(id)
            && !self.function[id].exit.successors().any(only_jumps)
    }

    fn destination(&self, id: BlockId) -> BlockId {
        match self.function[id].exit {
            Exit::Jump(target) if self.is_detour(id) => target,
            _ => id,
        }
    }

    fn jump(&mut self, target: BlockId, next: Option<BlockId>) {
        if Some(self.destination(target)) != next {
            let at = self.emit(Opcode::Jump, 0, 0, 0);
            self.jumps.push((at, target));
        }
    }

    /// Encodes the exit of `id` for a place that `next` follows.
    fn exit(&mut self, id: BlockId, next: Option<BlockId>) {
        let block = &self.function[id];
        match block.exit {
            // Copying a loop's test to its bottom saves a dispatch per iteration.
            Exit::Jump(target)
                if Some(target) != next
                    && self.is_bare(target)
                    && !matches!(self.function[target].exit, Exit::Jump(_)) =>
            {
                self.exit(target, next);
            }
            Exit::Jump(target) => self.jump(target, next),
            Exit::Branch { test, then, otherwise } => {
                let (test, taken, other) = if Some(self.destination(then)) == next {
                    (test.negated(), otherwise, then)
                } else {
                    (test, then, otherwise)
                };
                let at = self.branch(test);
                self.jumps.push((at, taken));
                self.jump(other, next);
            }
            Exit::Return(ref values) => {
                self.emit(Opcode::Return, 0, self.code.returns.len() as u32, 0);
                self.code.returns.push(values.iter().map(|&value| self.source(value)).collect());
            }
            Exit::Trap(fault) => self.trap(fault, &block.exit_origin),
        }
    }
}
