//! The one intermediate representation: typed registers, basic blocks, calls and checked memory.
//!
//! Registers are mutable, not SSA values. That makes inlining, duplicating a block and entering a
//! loop in mid-run plain copying, and Cranelift rebuilds SSA anyway. No instruction is unsafe:
//! whatever could fault says which trap it raises instead.

mod builder;
mod cfg;
mod dominators;
mod inst;
mod liveness;
mod ops;
mod print;
mod unwind;
mod verify;

use std::ops::{Index, IndexMut};
use std::sync::Arc;

pub(crate) use builder::Builder;
pub(crate) use cairn_runtime::{Primitive, Size, Space, TrapKind};
pub(crate) use cfg::Cfg;
pub(crate) use dominators::Dominators;
pub(crate) use inst::{Access, Call, Exit, Fault, Inst, Op, Operand, Test};
pub(crate) use liveness::{Liveness, remove_dead_code};
pub(crate) use ops::{BinaryOp, CANONICAL_NAN, CANONICAL_NAN_32, Cond, DivideOp, Type, UnaryOp};
pub(crate) use print::Listing;
pub(crate) use unwind::{KEPT_FRAMES, Stopped, Unwind};
pub(crate) use verify::verify;

use crate::source::Pos;

/// A function's identity. The number is the front end's to choose, and need not be dense.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct FuncId(pub u64);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Reg(pub u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct BlockId(pub u32);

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

    /// Every routine of the source, in the form in which it is usually called.
    fn routines(&self) -> Vec<FuncId>;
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
        .map(|(function, origin)| (function, origin.pos))
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Signature {
    pub params: Vec<Type>,
    pub results: Vec<Type>,
}

#[derive(Clone, Debug)]
pub(crate) struct Block {
    pub insts: Vec<Inst>,
    pub exit: Exit,
    pub exit_origin: Origin,
}

impl Block {
    /// A block that nothing reaches, or that is still to be filled.
    pub fn empty() -> Self {
        Self::ending(Exit::Trap(TrapKind::Unsupported.into()))
    }

    pub fn ending(exit: Exit) -> Self {
        Self { insts: Vec::new(), exit, exit_origin: Origin::new(Pos::NONE) }
    }

    pub fn rename_registers(&mut self, mut rename: impl FnMut(&mut Reg)) {
        let rename_operand = |operand: &mut Operand, rename: &mut dyn FnMut(&mut Reg)| {
            if let Operand::Reg(reg) = operand {
                rename(reg);
            }
        };
        for inst in &mut self.insts {
            inst.op.operands_mut(|operand| rename_operand(operand, &mut rename));
            inst.op.writes_mut().iter_mut().for_each(&mut rename);
        }
        self.exit.operands_mut(|operand| rename_operand(operand, &mut rename));
    }

    /// Whether the block is not expected to run.
    pub fn is_cold(&self) -> bool {
        matches!(self.exit, Exit::Trap(_))
            || self.insts.iter().any(|inst| matches!(&inst.op, Op::Call(call) if call.cold))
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
    pub fn new_reg(&mut self, ty: Type) -> Reg {
        self.reg_types.push(ty);
        Reg(self.reg_types.len() as u32 - 1)
    }

    /// Numbers the registers in use from 0. `old_types` gives their types by their present numbers.
    pub fn renumber_registers(&mut self, old_types: &[Type]) {
        let (mut new_names, mut types) = (rustc_hash::FxHashMap::default(), Vec::new());
        let mut rename = |reg: &mut Reg| {
            *reg = *new_names.entry(*reg).or_insert_with(|| {
                types.push(old_types[reg.index()]);
                Reg(types.len() as u32 - 1)
            });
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

    pub fn calls(&self) -> impl Iterator<Item = &Call> {
        self.blocks.iter().flat_map(|block| &block.insts).filter_map(|inst| match &inst.op {
            Op::Call(call) => Some(&**call),
            _ => None,
        })
    }

    /// Instructions and exits: the measure that size budgets use.
    pub fn size(&self) -> usize {
        self.blocks.iter().map(|block| block.insts.len() + 1).sum()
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
