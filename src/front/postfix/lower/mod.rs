//! From a function's blocks to IR.

mod calls;
mod convention;
mod instructions;
mod library;
mod memory;
mod shared;

use std::collections::BTreeMap;

use cairn_runtime::Library;
use rustc_hash::FxHashMap;

use convention::{Convention, MachineRegister, can_take_registers};
use shared::SHARED;

use super::Program;
use super::code::{Block, CODE_START, LinkedCode, Scope};
use super::frames::{FramePlan, FramePlans, Storage};
use crate::front::forms::{ENTRY, ENTRY_NAME, in_memory, in_registers, routine_of};
use crate::ir::{Builder, Fault, FuncId, Function, Module, Operand, Reg, TrapKind, Type};
use crate::lift::{Address, Label, Lifter};

/// The arguments and environment of one run, which are constants in its IR.
#[derive(Clone, Copy)]
pub(super) struct ProcessArguments {
    pub argc: u32,
    pub argv: u32,
    pub envp: u32,
}

pub(super) struct PostfixModule<'a> {
    program: &'a Program,
    process: ProcessArguments,
    /// Replaces the program's own frames, if nothing is to be assumed.
    exact: Option<FramePlans>,
    tracing: bool,
}

/// The machine's registers, but for the stack pointer.
struct MachineRegisters {
    r32: Reg,
    r64: Reg,
    frame_pointer: Reg,
    /// Those that the program has a use for.
    used: Vec<MachineRegister>,
}

impl MachineRegisters {
    fn get(&self, register: MachineRegister) -> Reg {
        match register {
            MachineRegister::R32 => self.r32,
            MachineRegister::R64 => self.r64,
            MachineRegister::FramePointer => self.frame_pointer,
        }
    }
}

/// The function being translated.
struct PostfixLowering<'a> {
    program: &'a Program,
    code: &'a LinkedCode,
    frames: &'a FramePlans,
    process: ProcessArguments,
    frame: &'a FramePlan,
    stack: Lifter,
    machine: MachineRegisters,
    /// The stack pointer at the call.
    top: Operand,
    convention: Convention,
    /// The frame pointer, unless the function is exact; and the size of its locals.
    base: Address,
    local_bytes: i32,
    slots: BTreeMap<i32, Reg>,
    labels: FxHashMap<usize, Label>,
    /// Where a `LEAP` is going.
    leap_target: Reg,
    scope: Scope,
}

impl<'a> PostfixModule<'a> {
    pub fn new(
        program: &'a Program,
        process: ProcessArguments,
        tracing: bool,
        assumes_nothing: bool,
    ) -> Self {
        Self {
            program,
            process,
            exact: (tracing || assumes_nothing).then(|| program.frames.all_exact()),
            tracing,
        }
    }

    fn frames(&self) -> &FramePlans {
        self.exact.as_ref().unwrap_or(&self.program.frames)
    }

    fn body(&self, id: FuncId) -> PostfixLowering<'_> {
        let program = self.program;
        let frames = self.frames();
        let frame = frames.of(routine_of(id));
        let convention = Convention::of(frame, id == in_registers(routine_of(id)));
        let mut used = vec![MachineRegister::R32];
        if program.reads_r64 {
            used.push(MachineRegister::R64);
        }
        if frames.are_chained {
            used.push(MachineRegister::FramePointer);
        }
        let mut params = Vec::new();
        let mut results = Vec::new();
        if id != ENTRY {
            params = convention.params(&used);
            if !convention.takes_registers {
                results.push(Type::I32);
            }
            results.extend(convention.results(&used).into_iter().map(MachineRegister::ty));
        }
        let mut ir = Builder::new(id, results);
        let top = ir.param(Type::I32).into();
        let [r32, r64, frame_pointer] = MachineRegister::ALL.map(|register| {
            if params.contains(&register) {
                ir.param(register.ty())
            } else {
                ir.variable(Operand::Const(register.ty(), 0))
            }
        });
        if id == ENTRY && program.library == Library::Macro {
            ir.assign(frame_pointer, Operand::i32(program.image.library_variables().zero));
        }
        let leap_target = ir.variable(Operand::i32(0));
        PostfixLowering {
            program,
            code: &program.code,
            frames,
            process: self.process,
            frame,
            stack: Lifter::over_memory(ir, Type::I32, top, None)
                .traced(self.tracing.then_some(Operand::i32(self.process.argv))),
            machine: MachineRegisters { r32, r64, frame_pointer, used },
            top,
            convention,
            base: Address::of(top).plus(-8),
            local_bytes: 0,
            slots: BTreeMap::new(),
            labels: FxHashMap::default(),
            leap_target,
            scope: Scope::Component,
        }
    }
}

impl Module for PostfixModule<'_> {
    fn function(&self, id: FuncId) -> Function {
        let mut body = self.body(id);
        match id {
            ENTRY => body.start(),
            SHARED => body.shared(),
            _ => body.function(routine_of(id)),
        }
        body.stack.finish()
    }

    fn name(&self, id: FuncId) -> String {
        match id {
            ENTRY => ENTRY_NAME.into(),
            FuncId::TABLE => "(table)".into(),
            SHARED => "(shared code)".into(),
            _ => self.program.labels.function_name(routine_of(id)),
        }
    }

    fn call_table(&self) -> Vec<FuncId> {
        self.program.code.taken.iter().map(|&entry| in_memory(entry)).collect()
    }

    fn routines(&self) -> Vec<FuncId> {
        let code = &self.program.code;
        let frames = self.frames();
        let own =
            frames.entries.iter().filter(|&&entry| code.pos(entry) != crate::source::Pos::NONE);
        own.map(|&entry| {
            if can_take_registers(frames.of(entry)) {
                in_registers(entry)
            } else {
                in_memory(entry)
            }
        })
        .collect()
    }
}

impl PostfixLowering<'_> {
    fn is_exact(&self) -> bool {
        self.frame.storage == Storage::Exact
    }

    fn function(&mut self, entry: usize) {
        if self.frames.in_shared_code.binary_search(&entry).is_ok() {
            return self.enter_shared_code(entry);
        }
        if self.is_exact() {
            self.push_return_address();
        }
        self.blocks(&self.code.blocks(entry, !self.is_exact(), &self.scope));
    }

    fn blocks(&mut self, blocks: &[Block]) {
        self.labels = blocks.iter().map(|block| (block.start, self.stack.label())).collect();
        blocks.iter().for_each(|block| self.block(block));
    }

    fn block(&mut self, block: &Block) {
        let label = self.labels[&block.start];
        if block.is_loop_header {
            // An `ALLOC` block can be written through pointers, so no word of one may be cached.
            let sure = self
                .frame
                .depths
                .get(&block.start)
                .filter(|_| !self.is_exact() && !self.frame.allocates);
            self.stack.bind_loop(
                label,
                sure.map_or(0, |&bytes| (bytes / 4).min(8) as usize),
                false,
            );
        } else {
            self.stack.bind(label);
        }
        if block.start >= self.code.len() {
            let cases: Vec<_> = block
                .successors
                .iter()
                .map(|&at| (u64::from(CODE_START) + at as u64, self.labels[&at]))
                .collect();
            self.stack.switch(self.leap_target.into(), &cases);
            let may_stray =
                matches!(self.scope, Scope::Component) && cases.len() < self.code.taken.len();
            if may_stray && self.stack.ir.is_reachable() {
                self.stack.ir.cold = true;
                self.go_on_in_shared_code(self.leap_target.into());
                self.stack.ir.cold = false;
            }
            self.stack.ir.trap(Fault::new(TrapKind::BadJump, self.leap_target.into()));
        }
        for &(op, at) in &block.ops {
            if !self.stack.ir.is_reachable() {
                return;
            }
            self.stack.step(self.code.pos(at));
            self.instruction(op, at);
            if self.is_exact() {
                self.stack.spill_down_to(0);
            }
        }
        if let Some(next) = block.next {
            self.stack.jump(self.labels[&next]);
        }
    }
}
