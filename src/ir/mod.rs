//! The one intermediate representation: typed registers, basic blocks, calls and checked memory.
//!
//! Front ends write it with mutable registers, which suit lifting, interpreting and cutting out a
//! loop. The optimiser converts it to SSA form, in which each register has one definition and blocks
//! have parameters. No instruction is unsafe: whatever could fault says which trap it raises instead,
//! unless [`confirm`] has proved that it cannot.

mod bounds;
mod builder;
mod cfg;
mod confirm;
mod dominators;
mod evaluator;
mod exit;
mod expr;
mod facts;
mod inst;
mod liveness;
mod loops;
mod operand;
mod ops;
#[cfg(test)]
mod parse;
mod print;
mod range;
mod unwind;
mod verify;

use std::ops::{Index, IndexMut};
use std::sync::Arc;

pub(crate) use bounds::{Extent, Fits, Layout, NEAR, Part, Probe};
pub(crate) use builder::Builder;
pub(crate) use cairn_runtime::{Primitive, Size, Space, TrapKind};
pub(crate) use cfg::Cfg;
pub(crate) use confirm::confirm;
pub(crate) use dominators::Dominators;
pub(crate) use evaluator::Evaluator;
pub(crate) use exit::Exit;
pub(crate) use expr::{Definitions, Expr, Place};
pub(crate) use facts::Facts;
pub(crate) use inst::{Access, Call, Fault, Guard, Inst, Op, Test};
pub(crate) use liveness::{Liveness, remove_dead_code};
pub(crate) use loops::{LoopId, Loops};
pub(crate) use operand::Operand;
pub(crate) use ops::{BinaryOp, CANONICAL_NAN, CANONICAL_NAN_32, Cond, DivideOp, Type, UnaryOp};
#[cfg(test)]
pub(crate) use parse::parse;
pub(crate) use print::{Line, Listing, write_lines};
pub(crate) use range::Range;
pub(crate) use unwind::{KEPT_FRAMES, Stopped, Unwind};
pub(crate) use verify::{verify, verify_ssa};

use crate::source::Pos;

/// A function's identity. The number is the front end's to choose. It need not be dense, but its
/// top three bits must be equal, because workers, continuations and pieces are tagged there.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct FuncId(pub u64);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Reg(pub u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct BlockId(pub u32);

impl FuncId {
    /// The callee of an indirect call. Its last argument is an index into [`Module::call_table`], and
    /// the function there gets the others.
    pub const TABLE: Self = Self(u64::MAX - 17);
    /// Pruned code calls this to deoptimise: the interpreter finishes a call of a routine from one of
    /// its blocks. The arguments are the routine's id, the block, and the registers that are live there.
    pub const RESUME: Self = Self(u64::MAX - 16);

    /// Baseline code calls this often, and now and then the call reaches the engine, as a sample of where
    /// the time goes. The arguments are a weight, the routine's id, and one more than the header of the
    /// loop that the code was compiled for, or 0. The result tells whether there is better code by now.
    pub const SAMPLE: Self = Self(u64::MAX - 18);

    const WORKER: u64 = 1 << 62;
    const CONTINUATION: u64 = 1 << 61;
    const PIECE: u64 = 3 << 62;

    /// A function that finishes the work of its caller. In a call chain the two are one frame, with the
    /// caller's name and this one's place.
    pub const fn continuation(number: u64) -> Self {
        Self(number | Self::CONTINUATION)
    }

    /// A part of a function that is too large to compile whole. Pieces reach each other by tail calls.
    pub const fn piece(number: u32) -> Self {
        Self(Self::PIECE | number as u64)
    }

    pub fn is_piece(self) -> bool {
        self.0 >> 61 == Self::PIECE >> 61
    }

    pub fn piece_number(self) -> usize {
        self.0 as u32 as usize
    }

    /// Whether a front end has IR for it.
    pub fn is_translated(self) -> bool {
        ![Self::TABLE, Self::RESUME, Self::SAMPLE].contains(&self) && !self.is_piece()
    }

    pub fn is_continuation(self) -> bool {
        self.original().0 >> 61 == 1
    }

    /// The worker of a worker/wrapper split: the optimiser's copy of this function, with a
    /// signature of its own.
    pub fn worker(self) -> Self {
        Self(self.original().0 ^ Self::WORKER)
    }

    pub fn is_worker(self) -> bool {
        self != self.original()
    }

    /// The front end's function that this is, or is the worker of.
    pub fn original(self) -> Self {
        Self(self.0 & !Self::WORKER | self.0 >> 1 & Self::WORKER)
    }
}

impl Reg {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

impl BlockId {
    pub const ENTRY: Self = Self(0);

    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// A program as the engine sees it: functions that are translated when first needed.
pub(crate) trait Module {
    fn function(&self, id: FuncId) -> Function;

    /// What the user calls the routine that `id` was translated from.
    fn name(&self, id: FuncId) -> String;

    /// The functions that a call of [`FuncId::TABLE`] chooses among. They all have one signature.
    fn call_table(&self) -> Vec<FuncId> {
        Vec::new()
    }

    /// Every routine of the source, in the form in which it is usually called.
    fn routines(&self) -> Vec<FuncId>;
}

/// What optimised code asks of the engine above it.
pub(crate) trait Callbacks {
    /// Calls a routine that had no code when its caller was compiled. The arguments are at the
    /// start of `values`, where the results go too. For [`FuncId::TABLE`], the index is the last value.
    fn call(&self, id: FuncId, values: &mut [u64]) -> Result<(), Stopped>;
}

/// Where an instruction came from. Inlining wraps the callee's origins in that of the call, so a
/// trap in optimised code can still name every frame.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Origin {
    pub pos: Pos,
    pub inlined: Option<Arc<(FuncId, Origin)>>,
}

impl Origin {
    pub fn new(pos: Pos) -> Self {
        Self { pos, inlined: None }
    }

    /// The frames that an instruction of `function` stands for, outermost first.
    pub fn frames(&self, function: FuncId) -> impl Iterator<Item = (FuncId, Pos)> {
        std::iter::successors(Some((function, self)), |(_, origin)| {
            origin.inlined.as_deref().map(|(callee, inner)| (*callee, inner))
        })
        .map(|(function, origin)| (function.original(), origin.pos))
    }

    /// The position in the innermost inlined callee that has one.
    pub fn innermost(&self) -> Pos {
        let inner = self.inlined.as_deref().map(|(_, inner)| inner.innermost());
        inner.filter(|&pos| pos != Pos::NONE).unwrap_or(self.pos)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Signature {
    pub params: Vec<Type>,
    pub results: Vec<Type>,
}

#[derive(Clone, Debug)]
pub(crate) struct Block {
    /// Block parameters, which take the place of phis. Only in SSA form.
    pub params: Vec<Reg>,
    pub insts: Vec<Inst>,
    pub exit: Exit,
    pub exit_origin: Origin,
    /// Whether its machine code goes out of line.
    pub is_cold: bool,
    /// An estimate of how often it runs in one call. It is 0 until the `layout` pass.
    pub frequency: f32,
}

impl Block {
    /// A block that nothing reaches, or that is still to be filled.
    pub fn empty() -> Self {
        Self::ending(Exit::Trap(TrapKind::Unsupported.into()))
    }

    pub fn ending(exit: Exit) -> Self {
        let exit_origin = Origin::new(Pos::NONE);
        Self {
            params: Vec::new(),
            insts: Vec::new(),
            exit,
            exit_origin,
            is_cold: false,
            frequency: 0.0,
        }
    }

    pub fn operands_mut(&mut self, mut visit: impl FnMut(&mut Operand)) {
        self.insts.iter_mut().for_each(|inst| inst.op.operands_mut(&mut visit));
        self.exit.operands_mut(visit);
    }

    pub fn origins_mut(&mut self, mut visit: impl FnMut(&mut Origin)) {
        for inst in &mut self.insts {
            visit(&mut inst.origin);
            if let Op::Probe(probe) = &mut inst.op {
                probe.parts.iter_mut().for_each(|part| visit(&mut part.origin));
            }
        }
        visit(&mut self.exit_origin);
    }

    /// Instructions and the exit. Probes belong to their accesses, and do not count.
    pub fn size(&self) -> usize {
        1 + self.insts.iter().filter(|inst| !matches!(inst.op, Op::Probe(_))).count()
    }

    pub fn rename_registers(&mut self, mut rename: impl FnMut(&mut Reg)) {
        fn rename_operand(operand: &mut Operand, rename: &mut impl FnMut(&mut Reg)) {
            if let Operand::Reg(reg) = operand {
                rename(reg);
            }
        }
        for param in &mut self.params {
            rename(param);
        }
        for inst in &mut self.insts {
            inst.op.operands_mut(|operand| rename_operand(operand, &mut rename));
            for result in inst.op.writes_mut() {
                rename(result);
            }
        }
        self.exit.operands_mut(|operand| rename_operand(operand, &mut rename));
    }

    /// The call that ends the block, if the block returns its results and it goes to a piece.
    pub fn tail_call(&self) -> Option<&Call> {
        let (Op::Call(call), Exit::Return(values)) = (&self.insts.last()?.op, &self.exit) else {
            return None;
        };
        let results = call.results.iter().map(|&reg| Operand::Reg(reg));
        (call.callee.is_piece() && results.eq(values.iter().copied())).then_some(call)
    }

    /// Whether the block is a fallback, which is not expected to run.
    pub fn is_fallback(&self) -> bool {
        self.insts.iter().any(|inst| matches!(&inst.op, Op::Call(call) if call.cold))
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Function {
    pub id: FuncId,
    pub params: Vec<Reg>,
    pub results: Vec<Type>,
    pub reg_types: Vec<Type>,
    pub blocks: Vec<Block>,
}

impl Function {
    /// One without parameters or blocks.
    pub fn new(id: FuncId, results: Vec<Type>) -> Self {
        Self { id, params: Vec::new(), results, reg_types: Vec::new(), blocks: Vec::new() }
    }

    pub fn new_reg(&mut self, ty: Type) -> Reg {
        self.reg_types.push(ty);
        Reg(self.reg_types.len() as u32 - 1)
    }

    /// Numbers the registers in use from 0. `old_types` gives their types by their present numbers.
    pub fn renumber_registers(&mut self, old_types: &[Type]) {
        let mut types = Vec::new();
        let mut new_name = |reg: Reg| {
            types.push(old_types[reg.index()]);
            Reg(types.len() as u32 - 1)
        };
        // A table is faster, but too large for each of many small parts of a huge function.
        let is_dense = old_types.len() <= 16 * self.size();
        let mut table = vec![None; if is_dense { old_types.len() } else { 0 }];
        let mut map = rustc_hash::FxHashMap::default();
        let mut rename = |reg: &mut Reg| {
            let name =
                if is_dense { &mut table[reg.index()] } else { map.entry(*reg).or_default() };
            *reg = *name.get_or_insert_with(|| new_name(*reg));
        };
        self.params.iter_mut().for_each(&mut rename);
        self.blocks.iter_mut().for_each(|block| block.rename_registers(&mut rename));
        self.reg_types = types;
    }

    pub fn push_block(&mut self, block: Block) -> BlockId {
        self.blocks.push(block);
        BlockId(self.blocks.len() as u32 - 1)
    }

    pub fn block_ids(&self) -> impl DoubleEndedIterator<Item = BlockId> + use<> {
        (0..self.blocks.len() as u32).map(BlockId)
    }

    pub fn type_of(&self, operand: impl Into<Operand>) -> Type {
        match operand.into() {
            Operand::Reg(reg) => self.reg_types[reg.index()],
            Operand::Const(ty, _) => ty,
        }
    }

    pub fn signature(&self) -> Signature {
        let params = self.params.iter().map(|&reg| self.type_of(reg)).collect();
        Signature { params, results: self.results.clone() }
    }

    /// The signature that `call` expects of its callee.
    pub fn signature_of(&self, call: &Call) -> Signature {
        Signature {
            params: call.args.iter().map(|&arg| self.type_of(arg)).collect(),
            results: call.results.iter().map(|&reg| self.type_of(reg)).collect(),
        }
    }

    pub fn ops(&self) -> impl Iterator<Item = &Op> + Clone {
        self.blocks.iter().flat_map(|block| &block.insts).map(|inst| &inst.op)
    }

    /// Moves the instructions of `id` from `at` on to a new block, to which it then jumps.
    pub fn split_block(&mut self, id: BlockId, at: usize) -> BlockId {
        let tail = BlockId(self.blocks.len() as u32);
        let block = &mut self[id];
        let insts = block.insts.split_off(at);
        let exit = std::mem::replace(&mut block.exit, Exit::jump(tail));
        let exit_origin = block.exit_origin.clone();
        self.push_block(Block { insts, exit_origin, ..Block::ending(exit) })
    }

    pub fn calls(&self) -> impl Iterator<Item = &Call> {
        self.ops().filter_map(|op| match op {
            Op::Call(call) => Some(&**call),
            _ => None,
        })
    }

    /// The measure that size budgets use.
    pub fn size(&self) -> usize {
        self.blocks.iter().map(Block::size).sum()
    }
}

impl Index<BlockId> for Function {
    type Output = Block;

    fn index(&self, id: BlockId) -> &Block {
        &self.blocks[id.index()]
    }
}

impl IndexMut<BlockId> for Function {
    fn index_mut(&mut self, id: BlockId) -> &mut Block {
        &mut self.blocks[id.index()]
    }
}
