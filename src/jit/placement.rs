//! Computes each pure value once, and outside every loop that it does not depend on.
//!
//! This stands in for Cranelift's optimiser, which is switched off. That one places a value where
//! it is first used and then hoists it, but loses track of a loop at some of its side exits. Checked
//! code has such an exit at every access, so work was sinking *into* inner loops.

use cranelift_codegen::entity::SecondaryMap;
use cranelift_codegen::ir::{self as clif, InstructionData, Opcode, Value};
use rustc_hash::FxHashMap;

use crate::ir::{BlockId, Cfg, Dominators};

/// How many loops a value is lifted out of.
const MOST_LEVELS: usize = 8;

pub(super) struct Placement {
    dominators: Dominators,
    /// The block being translated, and by block the Cranelift block in which it ended.
    current: BlockId,
    ends: Vec<Option<clif::Block>>,
    /// Whether the code being emitted is out of line, and so neither worth hoisting nor always run.
    pub is_aside: bool,
    /// By Cranelift block: the block that it is a part of.
    owners: SecondaryMap<clif::Block, u32>,
    is_placed: SecondaryMap<Value, bool>,
    computed: FxHashMap<(InstructionData, clif::Type), (Value, BlockId)>,
}

impl Placement {
    pub fn new(cfg: &Cfg) -> Self {
        let (owners, is_placed, computed) =
            (SecondaryMap::new(), SecondaryMap::new(), FxHashMap::default());
        let ends = vec![None; cfg.block_count()];
        Self {
            dominators: Dominators::new(cfg),
            current: BlockId::ENTRY,
            ends,
            is_aside: false,
            owners,
            is_placed,
            computed,
        }
    }

    pub fn current(&self) -> BlockId {
        self.current
    }

    /// Notes that the code of `id` goes on in `block`.
    pub fn enter(&mut self, id: BlockId, block: clif::Block) {
        (self.current, self.owners[block], self.ends[id.index()]) = (id, id.0, Some(block));
    }

    /// Whether whatever was computed in `block` is available now.
    pub fn reaches_here(&self, block: BlockId) -> bool {
        self.dominators.dominates(block, self.current)
    }

    fn home(&self, function: &clif::Function, value: Value) -> BlockId {
        BlockId(
            self.owners[match function.dfg.value_def(value).inst() {
                Some(inst) => function.layout.inst_block(inst).expect("it has been emitted"),
                None => function.dfg.value_def(value).unwrap_block(),
            }],
        )
    }

    /// Keeps a value where it is.
    pub fn pin(&mut self, value: Value) {
        self.is_placed[value] = true;
    }

    /// Gives an equal value from earlier, or `value` itself once it has been moved to its place.
    /// What it is computed from is placed first.
    pub fn place(&mut self, function: &mut clif::Function, value: Value) -> Value {
        let inst = function
            .dfg
            .value_def(value)
            .inst()
            .filter(|&inst| is_movable(&function.dfg.insts[inst]));
        let Some(inst) =
            inst.filter(|_| !std::mem::replace(&mut self.is_placed[value], true) && !self.is_aside)
        else {
            return value;
        };
        for at in 0..function.dfg.inst_args(inst).len() {
            function.dfg.inst_args_mut(inst)[at] =
                self.place(function, function.dfg.inst_args(inst)[at]);
        }
        let (key, mut home) = (
            (function.dfg.insts[inst], function.dfg.value_type(value)),
            self.home(function, value),
        );
        if let Some(&(earlier, _)) =
            self.computed.get(&key).filter(|&&(_, block)| self.dominators.dominates(block, home))
        {
            return earlier;
        }
        let original = home;
        for _ in 0..MOST_LEVELS {
            let Some(header) = self.dominators.innermost_loop(home) else { break };
            if function
                .dfg
                .inst_args(inst)
                .iter()
                .any(|&arg| self.dominators.dominates(header, self.home(function, arg)))
            {
                break;
            }
            home = self.dominators.parent(header);
        }
        if home != original {
            let exit = self.ends[home.index()].and_then(|block| function.layout.last_inst(block));
            function.layout.remove_inst(inst);
            function.layout.insert_inst(inst, exit.expect("a dominator has been translated"));
        }
        self.computed.insert(key, (value, home));
        value
    }
}

fn is_movable(data: &InstructionData) -> bool {
    let opcode = data.opcode();
    let has_effect =
        opcode.can_trap() || opcode.can_load() || opcode.is_call() || opcode.other_side_effects();
    !has_effect && opcode != Opcode::GetStackPointer
}
