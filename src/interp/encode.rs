//! From IR to threaded code.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::batch::{Batches, LARGEST_BATCH};
use super::code::{
    CountedBranch, HEADER_SLOTS, Handler, Instr, LONGEST_STRETCH, Loop, SlotOrConst, ThreadedCode,
    TrapSite,
};
use super::heat::Heat;
use super::{Counting, Routine, calls, handlers, osr, slots};
use crate::ir::{
    Access, BinaryOp, BlockId, Cfg, Cond, Exit, Fault, FuncId, Function, Inst, LoopId, Loops, Op,
    Operand, Origin, Reg, Test, TrapKind, Type,
};

/// Slots at the end of the frame for constants that are not in an immediate's place.
const SCRATCH_SLOTS: usize = 2;

/// The profile first learns of a routine's calls after this many.
const FIRST_CHECKPOINT: u64 = 16;

pub(super) fn encode(routine: &Arc<Routine>, counting: Option<Counting>) -> ThreadedCode {
    let function = &routine.function;
    let threshold = counting.map(|it| it.threshold);
    let cfg = Cfg::new(function);
    let (slots, used) = slots::assign(function, &cfg);
    let code = ThreadedCode {
        id: function.id,
        instrs: Box::default(),
        frame_size: used + SCRATCH_SLOTS,
        param_count: function.params.len(),
        result_count: function.results.len(),
        heat: Heat::new(counting.map(|counting| counting.call_threshold), FIRST_CHECKPOINT),
        size: routine.size,
        loop_of_header: FxHashMap::default(),
        recompile_at: u64::MAX.into(),
        resumptions: 0.into(),
        result_counts: Vec::new(),
        primitives: Vec::new(),
        loops: Vec::new(),
        counted_branches: Vec::new(),
        loop_of_word: FxHashMap::default(),
        profiled: counting.map(|_| routine.clone()),
        sites: Vec::new(),
        slots,
        block_starts: vec![0; function.blocks.len()],
    };
    // A low threshold needs every run counted.
    let can_batch = threshold.is_some_and(|it| it >= 4 * u32::from(LARGEST_BATCH));
    let counter = |id| match function[id].exit {
        _ if threshold.is_none() || !cfg.is_loop_header(id) => None,
        Exit::Branch { .. } if can_batch && routine.profile.is_some() => Some(Counter::Branch),
        _ => Some(Counter::OwnWord),
    };
    let mut encoder = Encoder {
        function,
        code,
        counters: function.block_ids().map(counter).collect(),
        armable: FxHashMap::default(),
        instrs: Vec::new(),
        stretch_start: 0,
        next_site: 0,
        jumps: Vec::new(),
        checks: Vec::new(),
    };
    let reads = count_reads(function);
    for (index, &id) in cfg.order.iter().enumerate() {
        encoder.code.block_starts[id.index()] = encoder.instrs.len() as u32;
        if let Some(counter) = encoder.counters[id.index()] {
            encoder.begin_loop(id, counter, threshold);
        }
        encoder.next_site =
            routine.profile.as_ref().map_or(0, |profile| profile.site_range(id).start);
        let mut insts = &function[id].insts[..];
        while let Some((inst, rest)) = insts.split_first() {
            insts = rest;
            if let Some((next, rest)) = insts.split_first()
                && let Some(access) = with_offset(&inst.op, &next.op, &reads)
            {
                encoder.limit_stretch();
                encoder.access(&next.op, access, &next.origin);
                insts = rest;
            } else {
                encoder.inst(inst);
            }
        }
        if !encoder.is_forwarder(id) {
            let next =
                cfg.order[index + 1..].iter().copied().find(|&next| !encoder.is_forwarder(next));
            encoder.limit_stretch();
            encoder.exit(id, next);
        }
    }
    let mut code = encoder.finish();
    if !code.loops.is_empty() {
        describe_nesting(&mut code, function, &cfg);
    }
    code
}

/// By register, up to 255.
fn count_reads(function: &Function) -> Vec<u8> {
    let mut reads = vec![0u8; function.reg_types.len()];
    let mut count = |reg: Reg| reads[reg.index()] = reads[reg.index()].saturating_add(1);
    for block in &function.blocks {
        for inst in &block.insts {
            inst.op.reads(&mut count);
        }
        block.exit.reads(&mut count);
    }
    reads
}

/// If `sum` adds a constant only to make the address of `next`, which a trap also shows: the access with
/// that constant as its offset. Fields, locals in memory and global arrays are all reached in this way.
fn with_offset(sum: &Op, next: &Op, reads: &[u8]) -> Option<Access> {
    let &Op::Binary {
        op: BinaryOp::Add,
        dst,
        a: base @ Operand::Reg(_),
        b: Operand::Const(Type::I32, offset),
    } = sum
    else {
        return None;
    };
    let access = next.access()?;
    let is_only_use = access.address == dst.into()
        && access.fault.detail == dst.into()
        && reads[dst.index()] == 2;
    let fault = Fault { detail: base, addend: offset, ..access.fault };
    (is_only_use && access.offset == 0).then_some(Access {
        address: base,
        offset: offset as i32,
        fault,
        ..*access
    })
}

/// Gives each loop its parent and its size.
fn describe_nesting(code: &mut ThreadedCode, function: &Function, cfg: &Cfg) {
    let loops = Loops::new(cfg);
    let number = |id: LoopId| code.loop_of_header[&loops[id].header];
    for &block in &cfg.order {
        if let Some(id) = loops.innermost(block) {
            code.loops[number(id)].size += function[block].size();
        }
    }
    for id in loops.ids().rev() {
        if let Some(parent) = loops[id].parent.map(number) {
            code.loops[number(id)].parent = Some(parent);
            code.loops[parent].size += code.loops[number(id)].size;
        }
    }
}

/// What counts a loop's heat.
#[derive(Clone, Copy)]
enum Counter {
    OwnWord,
    Branch,
}

struct Encoder<'a> {
    function: &'a Function,
    code: ThreadedCode,
    /// By block, for those at which OSR may start.
    counters: Vec<Option<Counter>>,
    /// The index among the code's loops of each header whose branch counts, once it has been reached.
    armable: FxHashMap<BlockId, usize>,
    instrs: Vec<Instr>,
    /// Where the code last used fuel.
    stretch_start: usize,
    /// The index, among the profile's sites, of the next indirect call.
    next_site: usize,
    jumps: Vec<(usize, BlockId)>,
    /// Branches to traps, which are placed after the last block.
    checks: Vec<(usize, Fault, &'a Origin)>,
}

impl<'a> Encoder<'a> {
    fn finish(mut self) -> ThreadedCode {
        for (&header, &number) in &self.armable {
            let first = self.code.block_starts[header.index()] as usize;
            self.code.loops[number].first_handler = self.instrs[first].handler.get();
            self.code.loop_of_word.insert(first, number);
        }
        for id in self.function.block_ids() {
            self.code.block_starts[id.index()] =
                self.code.block_starts[self.destination(id).index()];
        }
        for (at, block) in std::mem::take(&mut self.jumps) {
            self.patch_jump(at, self.code.block_starts[block.index()] as usize);
        }
        for (at, fault, origin) in std::mem::take(&mut self.checks) {
            self.patch_jump(at, self.instrs.len());
            self.trap(fault, origin);
        }
        ThreadedCode { instrs: self.instrs.into(), ..self.code }
    }

    fn begin_loop(&mut self, header: BlockId, counter: Counter, threshold: Option<u32>) {
        let number = self.code.loops.len();
        let is_only_a_test = self.does_nothing(header);
        // If the first word is not a counter, `finish` puts its handler here.
        self.code.loops.push(Loop {
            header,
            heat: Heat::new(threshold, u64::MAX),
            parent: None,
            size: 0,
            runs_around: Default::default(),
            is_only_a_test,
            first_handler: osr::count_run,
        });
        self.code.loop_of_header.insert(header, number);
        match counter {
            Counter::OwnWord => _ = self.emit(osr::count_run, 0, number as u32, 0),
            Counter::Branch => _ = self.armable.insert(header, number),
        }
    }

    fn patch_jump(&mut self, jump: usize, target: usize) {
        self.instrs[jump].d = target.wrapping_sub(jump) as u32;
    }

    fn emit(&mut self, handler: Handler, d: u32, a: u32, b: u64) -> usize {
        self.instrs.push(Instr::new(handler, d, a, b));
        self.instrs.len() - 1
    }

    /// Adds an operand word for each of `operands`.
    fn operands(&mut self, operands: impl IntoIterator<Item = Operand>) {
        for operand in operands {
            match self.source(operand) {
                SlotOrConst::Slot(slot) => self.emit(handlers::trap, u32::MAX, slot, 0),
                SlotOrConst::Const(bits) => self.emit(handlers::trap, 0, self.scratch(1), bits),
            };
        }
    }

    /// Makes long straight-line code use fuel, by inserting a jump to the next word.
    fn limit_stretch(&mut self) {
        if self.instrs.len() - self.stretch_start >= LONGEST_STRETCH {
            self.stretch_start = self.emit(handlers::jump, 1, 0, 0);
        }
    }

    /// Notes that the last instruction can stop the run.
    fn site(&mut self, Fault { kind, detail, addend }: Fault, origin: &Origin) {
        let at = self.instrs.len() as u32 - 1;
        let detail = self.source(detail);
        self.code.sites.push(TrapSite {
            at,
            origin: origin.clone(),
            kind,
            detail,
            addend,
            ty: Type::I64,
        });
    }

    fn trap(&mut self, fault: Fault, origin: &Origin) {
        self.emit(handlers::trap, 0, 0, 0);
        self.site(fault, origin);
    }

    fn slot(&self, reg: Reg) -> u32 {
        self.code.slots[reg.index()]
    }

    fn scratch(&self, index: usize) -> u32 {
        (self.code.frame_size - SCRATCH_SLOTS + index) as u32
    }

    fn source(&self, operand: Operand) -> SlotOrConst {
        match operand {
            Operand::Reg(reg) => SlotOrConst::Slot(self.slot(reg)),
            Operand::Const(_, bits) => SlotOrConst::Const(bits),
        }
    }

    fn copy(&mut self, to: u32, from: Operand) {
        match self.source(from) {
            SlotOrConst::Slot(slot) if slot == to => {}
            SlotOrConst::Slot(slot) => _ = self.emit(handlers::copy, to, slot, 0),
            SlotOrConst::Const(bits) => _ = self.emit(handlers::constant, to, 0, bits),
        }
    }

    /// The slot that holds `operand`, which for a constant is the given scratch slot.
    fn in_slot(&mut self, operand: Operand, scratch: usize) -> u32 {
        let slot = operand.reg().map_or(self.scratch(scratch), |reg| self.slot(reg));
        self.copy(slot, operand);
        slot
    }

    /// Emits a two-operand instruction, in its immediate form if `b` is a constant.
    fn pair(
        &mut self,
        handler: impl FnOnce(Type, bool) -> Handler,
        d: u32,
        a: Operand,
        b: Operand,
    ) -> usize {
        let ty = self.function.type_of(a);
        let a = self.in_slot(a, 0);
        match self.source(b) {
            SlotOrConst::Slot(slot) => self.emit(handler(ty, false), d, a, slot.into()),
            SlotOrConst::Const(bits) => self.emit(handler(ty, true), d, a, bits),
        }
    }

    /// Emits a branch whose target is patched later.
    fn branch(
        &mut self,
        Test { cond, a, b }: Test,
        handler: fn(Cond, Type, bool) -> Handler,
    ) -> usize {
        self.pair(|ty, immediate| handler(cond, ty, immediate), 0, a, b)
    }

    /// Emits the load or the store `op`, with `access` in the place of its own.
    fn access(&mut self, op: &Op, access: Access, origin: &Origin) {
        let address_type = self.function.type_of(access.address);
        let (handler, value) = match *op {
            Op::Load { dst, signed, .. } => {
                let extend = signed.then(|| self.function.type_of(dst));
                (handlers::load(access.size, address_type, extend), self.slot(dst))
            }
            Op::Store { src, .. } => {
                (handlers::store(access.size, address_type), self.in_slot(src, 1))
            }
            _ => unreachable!("only a load or a store has an access"),
        };
        let address = self.in_slot(access.address, 0);
        self.emit(handler, value, address, Instr::pack_access(access.space, access.offset));
        self.site(access.fault, origin);
        if access.fault.addend != 0
            && let Some(site) = self.code.sites.last_mut()
        {
            site.ty = address_type;
        }
    }

    fn inst(&mut self, Inst { op, origin }: &'a Inst) {
        self.limit_stretch();
        let type_of = |operand: Operand| self.function.type_of(operand);
        match *op {
            Op::Move { dst, src } => self.copy(self.slot(dst), src),
            Op::Unary { op, dst, src } => {
                let src = self.in_slot(src, 0);
                self.emit(handlers::unary(op), self.slot(dst), src, 0);
            }
            Op::Binary { op, dst, a, b } => {
                self.pair(
                    |ty, immediate| handlers::binary(op, ty, immediate),
                    self.slot(dst),
                    a,
                    b,
                );
            }
            Op::Divide { op, dst, a, b } => {
                self.pair(
                    |ty, immediate| handlers::divide(op, ty, immediate),
                    self.slot(dst),
                    a,
                    b,
                );
                self.site(TrapKind::DivisionByZero.into(), origin);
            }
            Op::Select { dst, test, then, otherwise } => {
                self.pair(
                    |ty, immediate| handlers::select(test.cond, ty, immediate),
                    self.slot(dst),
                    test.a,
                    test.b,
                );
                self.operands([then, otherwise]);
            }
            Op::Check { test, fault } => {
                let at = self.branch(test.negated(), handlers::branch);
                self.checks.push((at, fault, origin));
            }
            Op::Load { access, .. } | Op::Store { access, .. } => self.access(op, access, origin),
            Op::Call(ref call) => {
                let to_next_frame = (self.code.frame_size + HEADER_SLOTS) as u32;
                let (handler, b) = if call.callee == FuncId::TABLE {
                    self.next_site += 1;
                    (
                        calls::call_indirect as Handler,
                        calls::pack_site(self.next_site - 1, call.results.len()),
                    )
                } else {
                    (calls::call(call.args.len()), call.callee.0)
                };
                let at = self.emit(handler, to_next_frame, call.args.len() as u32, b);
                self.site(TrapKind::StackOverflow.into(), origin);
                self.code.result_counts.push((at, call.results.len()));
                self.operands(
                    call.args.iter().copied().chain(call.results.iter().map(|&reg| reg.into())),
                );
                self.stretch_start = self.instrs.len();
            }
            Op::Primitive { primitive, dst, ref args } => {
                let result = dst.map_or((self.scratch(0), Type::I64), |reg| {
                    (self.slot(reg), type_of(reg.into()))
                });
                self.emit(calls::primitive, result.0, self.code.primitives.len() as u32, 0);
                self.site(TrapKind::Unsupported.into(), origin);
                self.code.primitives.push((primitive, result.1));
                self.operands(args.iter().copied().chain([Operand::i64(0); 3]).take(3));
            }
            Op::Probe(_) | Op::Fits(_) => unreachable!("verified: it is not in SSA form"),
        }
    }

    /// Whether a block encodes to nothing but its exit.
    fn is_bare(&self, id: BlockId) -> bool {
        self.counters[id.index()].is_none() && self.does_nothing(id)
    }

    fn does_nothing(&self, id: BlockId) -> bool {
        let vanishes = |inst: &Inst| matches!(inst.op, Op::Move { dst, src: Operand::Reg(src) } if self.slot(dst) == self.slot(src));
        self.function[id].insts.iter().all(vanishes)
    }

    /// Whether a block only jumps to one that does more, so that jumps can skip it.
    fn is_forwarder(&self, id: BlockId) -> bool {
        let only_jumps =
            |id: BlockId| matches!(self.function[id].exit, Exit::Jump(..)) && self.is_bare(id);
        id != BlockId::ENTRY
            && only_jumps(id)
            && !self.function[id].exit.successors().any(only_jumps)
    }

    fn destination(&self, id: BlockId) -> BlockId {
        match self.function[id].exit {
            Exit::Jump(target, _) if self.is_forwarder(id) => target,
            _ => id,
        }
    }

    fn jump(&mut self, target: BlockId, next: Option<BlockId>) {
        if Some(self.destination(target)) != next {
            let at = self.emit(handlers::jump, 0, 0, 0);
            self.jumps.push((at, target));
        }
    }

    /// Emits the branch that ends `block`, which reports to the profile.
    fn counted_branch(&mut self, test: Test, block: BlockId, is_negated: bool) -> usize {
        let at = self.branch(test, handlers::counted_branch);
        let number = self.code.counted_branches.len() as u32;
        self.instrs[at].state.set(Batches::new(number, [1, 1]).to_bits());
        let header_of = self.armable.get(&block).copied();
        self.code.counted_branches.push(CountedBranch { block, is_negated, header_of });
        at
    }

    /// Whether a jump to `target` may be replaced by a copy of its exit. A jump from outside a loop
    /// must go to the header's first word, which may be armed.
    fn can_copy_exit(&self, target: BlockId) -> bool {
        let enters_loop =
            self.counters[target.index()].is_some() && !self.armable.contains_key(&target);
        !enters_loop
            && self.does_nothing(target)
            && !matches!(self.function[target].exit, Exit::Jump(..))
    }

    /// Encodes the exit of `id` for a place that `next` follows.
    fn exit(&mut self, id: BlockId, next: Option<BlockId>) {
        let block = &self.function[id];
        match block.exit {
            // Copying a loop's test to its bottom saves a dispatch per iteration.
            Exit::Jump(target, _) if Some(target) != next && self.can_copy_exit(target) => {
                self.exit(target, next);
            }
            Exit::Jump(target, _) => self.jump(target, next),
            Exit::Branch { test, then, otherwise, .. } => {
                let is_negated = Some(self.destination(then)) == next;
                let (test, taken, other) = if is_negated {
                    (test.negated(), otherwise, then)
                } else {
                    (test, then, otherwise)
                };
                let at = if self.code.profile().is_some() {
                    self.counted_branch(test, id, is_negated)
                } else {
                    self.branch(test, handlers::branch)
                };
                self.jumps.push((at, taken));
                self.jump(other, next);
            }
            Exit::Return(ref values) => {
                self.emit(calls::ret(values.len()), 0, values.len() as u32, 0);
                self.operands(values.iter().copied());
            }
            Exit::Trap(fault) => self.trap(fault, &block.exit_origin),
            Exit::Switch { .. } => unreachable!("verified: it is not in SSA form"),
        }
    }
}
