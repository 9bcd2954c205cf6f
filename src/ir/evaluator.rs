//! A reference interpreter for SSA form, which stands in for compiled code to test the optimiser.
//!
//! It is slow, and as plain as it can be. If compiled code disagrees with the interpreter and this
//! does too, the bug is in the optimiser; otherwise it is in the code generator. It also checks the
//! accesses that machine code leaves unchecked.

use std::cell::{Cell, RefCell};
use std::sync::Arc;

use cairn_runtime::{Context, Stop};
use rustc_hash::FxHashMap;

use super::{
    Access, BlockId, Callbacks, Exit, Fault, Fits, FuncId, Function, Guard, Layout, Op, Operand,
    Origin, Probe, Stopped, Test, TrapKind, Unwind,
};
use crate::source::Pos;

pub(crate) struct Evaluator<'a, 'io> {
    context: &'a Context<'io>,
    unwind: &'a Unwind,
    /// As for compiled code: the lowest address of the host's stack that may be used.
    stack_limit: usize,
    /// How many more blocks it may run before it traps, which ends a test's endless loop.
    pub fuel: Cell<u64>,
    routines: RefCell<FxHashMap<FuncId, Arc<Function>>>,
}

/// One call.
struct EvaluatorFrame<'f, 'a, 'io> {
    evaluator: &'f Evaluator<'a, 'io>,
    callbacks: Option<&'f dyn Callbacks>,
    layout: &'f Layout,
    function: &'f Function,
    registers: Vec<u64>,
}

impl<'a, 'io> Evaluator<'a, 'io> {
    pub fn new(context: &'a Context<'io>, unwind: &'a Unwind, stack_limit: usize) -> Self {
        Self { context, unwind, stack_limit, fuel: u64::MAX.into(), routines: RefCell::default() }
    }

    /// Makes a routine the one that calls of its id reach.
    pub fn define(&self, routine: Arc<Function>) {
        self.routines.borrow_mut().insert(routine.id, routine);
    }

    pub fn routine(&self, id: FuncId) -> Option<Arc<Function>> {
        self.routines.borrow().get(&id).cloned()
    }

    /// Runs with the arguments at the start of `values`, where the results go too.
    pub fn run(
        &self,
        function: &Function,
        layout: &Layout,
        callbacks: Option<&dyn Callbacks>,
        values: &mut [u64],
    ) -> Result<(), Stopped> {
        let mut ending = self.call(function, layout, callbacks, values)?;
        loop {
            match ending {
                Ending::Return(results) => {
                    values[..results.len()].copy_from_slice(&results);
                    return Ok(());
                }
                Ending::TailCall(piece, args) => {
                    ending = self.call(&piece, layout, callbacks, &args)?
                }
            }
        }
    }

    fn call(
        &self,
        function: &Function,
        layout: &Layout,
        callbacks: Option<&dyn Callbacks>,
        args: &[u64],
    ) -> Result<Ending, Stopped> {
        let registers = vec![0; function.reg_types.len()];
        let mut frame = EvaluatorFrame { evaluator: self, callbacks, layout, function, registers };
        if std::ptr::from_ref(&frame).addr() < self.stack_limit {
            return Err(frame.trap(TrapKind::StackOverflow.into(), &Origin::new(Pos::NONE)));
        }
        for (reg, &value) in function.params.iter().zip(args) {
            frame.registers[reg.index()] = value;
        }
        frame.run()
    }
}

enum Ending {
    Return(Vec<u64>),
    TailCall(Arc<Function>, Vec<u64>),
}

impl EvaluatorFrame<'_, '_, '_> {
    fn run(&mut self) -> Result<Ending, Stopped> {
        let function = self.function;
        let mut block = &function[BlockId::ENTRY];
        loop {
            if self.evaluator.fuel.replace(self.evaluator.fuel.get().wrapping_sub(1)) == 0 {
                return Err(self.trap(TrapKind::Timeout.into(), &block.exit_origin));
            }
            let tail_call = block
                .tail_call()
                .and_then(|call| Some((self.evaluator.routine(call.callee)?, call)));
            for inst in &block.insts[..block.insts.len() - usize::from(tail_call.is_some())] {
                self.perform(&inst.op, &inst.origin)?;
            }
            if let Some((piece, call)) = tail_call {
                return Ok(Ending::TailCall(piece, self.all(&call.args)));
            }
            let next = match block.exit {
                Exit::Jump(target, ref args) => {
                    for (reg, value) in function[target].params.iter().zip(self.all(args)) {
                        self.registers[reg.index()] = value;
                    }
                    target
                }
                Exit::Branch { test, then, .. } if self.holds(test) => then,
                Exit::Branch { otherwise, .. } => otherwise,
                Exit::Switch { value, ref cases, default } => {
                    let case = cases.iter().find(|&&(key, _)| self.get(value) == key.into());
                    case.map_or(default, |&(_, target)| target)
                }
                Exit::Return(ref results) => return Ok(Ending::Return(self.all(results))),
                Exit::Trap(fault) => return Err(self.trap(fault, &block.exit_origin)),
            };
            block = &function[next];
        }
    }

    fn get(&self, operand: Operand) -> u64 {
        match operand {
            Operand::Reg(reg) => self.registers[reg.index()],
            Operand::Const(_, bits) => bits,
        }
    }

    fn all(&self, operands: &[Operand]) -> Vec<u64> {
        operands.iter().map(|&operand| self.get(operand)).collect()
    }

    fn holds(&self, Test { cond, a, b }: Test) -> bool {
        cond.apply(self.function.type_of(a), self.get(a), self.get(b))
    }

    fn sum(&self, address: Operand, offset: i32) -> u64 {
        self.function.type_of(address).wrap(self.get(address).wrapping_add_signed(offset.into()))
    }

    fn stop(&self, stop: Stop, origin: &Origin) -> Stopped {
        self.evaluator.unwind.begin(stop);
        self.evaluator.unwind.leave(self.function.id, origin)
    }

    fn trap(&self, Fault { kind, detail, addend }: Fault, origin: &Origin) -> Stopped {
        self.stop(Stop::Trap(kind, self.get(detail).wrapping_add(addend)), origin)
    }

    fn refuse(&self, access: Access, origin: &Origin) -> Stopped {
        if access.guard == Guard::Implicit {
            self.stop(Stop::Trap(access.fault.kind, self.address(access)), origin)
        } else {
            self.trap(access.fault, origin)
        }
    }

    fn perform(&mut self, op: &Op, origin: &Origin) -> Result<(), Stopped> {
        let Self { function, evaluator, .. } = *self;
        let memory = &evaluator.context.memory;
        let result = match *op {
            Op::Move { src, .. } => self.get(src),
            Op::Unary { op, src, .. } => op.apply(self.get(src)),
            Op::Binary { op, a, b, .. } => op.apply(function.type_of(a), self.get(a), self.get(b)),
            Op::Divide { op, a, b, .. } => op
                .apply(function.type_of(a), self.get(a), self.get(b))
                .ok_or_else(|| self.trap(TrapKind::DivisionByZero.into(), origin))?,
            Op::Select { test, then, otherwise, .. } => {
                self.get(if self.holds(test) { then } else { otherwise })
            }
            Op::Check { test, .. } if self.holds(test) => return Ok(()),
            Op::Check { fault, .. } => return Err(self.trap(fault, origin)),
            Op::Load { access, signed, .. } => {
                let bits = memory.load(access.space, self.address(access), access.size);
                let bits = bits.ok_or_else(|| self.refuse(access, origin))?;
                let unused = if signed { 64 - 8 * access.size.bytes() } else { 0 };
                ((bits << unused) as i64 >> unused) as u64
            }
            Op::Store { src, access } => {
                let stored =
                    memory.store(access.space, self.address(access), access.size, self.get(src));
                return stored.ok_or_else(|| self.refuse(access, origin));
            }
            Op::Probe(ref probe) => return self.probe(probe),
            Op::Fits(ref fits) => self.fits(fits).into(),
            Op::Primitive { primitive, ref args, .. } => {
                let args = [0, 1, 2].map(|at| args.get(at).map_or(0, |&arg| self.get(arg)));
                primitive.call(evaluator.context, args).map_err(|stop| self.stop(stop, origin))?
            }
            Op::Call(ref call) => {
                let mut values = self.all(&call.args);
                let index = if call.callee == FuncId::TABLE { values.pop() } else { None };
                values.resize(values.len().max(call.results.len()), 0);
                values.extend(index);
                let called = match evaluator.routine(call.callee) {
                    Some(callee) => {
                        evaluator.run(&callee, self.layout, self.callbacks, &mut values)
                    }
                    None => self.callbacks.expect("it makes calls").call(call.callee, &mut values),
                };
                called.map_err(|Stopped| evaluator.unwind.leave(function.id, origin))?;
                for (reg, value) in call.results.iter().zip(values) {
                    self.registers[reg.index()] = value;
                }
                return Ok(());
            }
        };
        for &dst in op.writes() {
            self.registers[dst.index()] = function.type_of(dst).wrap(result);
        }
        Ok(())
    }

    /// For a proved access, the address that machine code would use.
    fn address(&self, Access { space, size, address, offset, guard, .. }: Access) -> u64 {
        if guard != Guard::Proved {
            return self.sum(address, offset);
        }
        let displacement = self.layout.displacement(space, self.function.type_of(address), offset);
        let index = self.get(address).wrapping_add_signed(displacement);
        let address = match address {
            Operand::Const(..) => self.sum(address, offset),
            Operand::Reg(_) => index.wrapping_add(self.layout[space].start),
        };
        let is_inside = self.evaluator.context.memory.holds(space, address, size.bytes().into());
        assert!(is_inside, "an access that was proved safe is outside {space:?}, at {address:#x}");
        address
    }

    fn probe(&self, probe: &Probe) -> Result<(), Stopped> {
        let memory = &self.evaluator.context.memory;
        let start = self.sum(probe.address, probe.offset);
        if memory.holds(probe.space, start, probe.bytes.into()) {
            return Ok(());
        }
        let (part, address) = probe.failure(memory, self.function.type_of(probe.address), start);
        let detail = probe.detail.map_or(address, |detail| self.get(detail));
        Err(self.stop(Stop::Trap(part.kind, detail), &part.origin))
    }

    fn fits(&self, fits: &Fits) -> bool {
        let memory = &self.evaluator.context.memory;
        let holds = |address| memory.holds(fits.space, address, fits.bytes.into());
        let first = self.sum(fits.address, fits.offset);
        holds(first)
            && Fits::last(first, self.get(fits.stride), self.get(fits.count)).is_some_and(holds)
    }
}
