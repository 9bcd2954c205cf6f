//! Loops as units of their own: cutting one out to compile it, and making one interruptible.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::ir::{
    Block, BlockId, Cfg, Exit, Function, Inst, Liveness, Op, Operand, Primitive, Reg, Type, UnaryOp,
};

/// A loop as a function. Its parameters and results are those of [`HotLoop`](crate::interp::HotLoop).
pub(super) struct CutLoop {
    pub function: Function,
    pub inputs: Vec<Reg>,
    pub exits: Vec<(BlockId, Vec<Reg>)>,
}

/// What cutting needs to know of a function. One with many hot loops is analysed only once.
pub(super) struct Analysis {
    cfg: Cfg,
    liveness: Liveness,
    constants: FxHashMap<Reg, Operand>,
}

impl Analysis {
    pub fn new(function: &Function) -> Self {
        let (cfg, once) = (Cfg::new(function), function.written_once());
        let constants = function.blocks.iter().flat_map(|block| &block.insts).filter_map(|inst| {
            match inst.op {
                Op::Move { dst, src: src @ Operand::Const(..) } if once[dst.index()] => {
                    Some((dst, src))
                }
                _ => None,
            }
        });
        Self { liveness: Liveness::new(function, &cfg), cfg, constants: constants.collect() }
    }

    /// Cuts out the loop at `header`. An enclosing loop is not taken along: entering it in the
    /// middle would make irreducible code, and if it matters it will get hot in its turn.
    pub fn cut(&self, whole: &Function, header: BlockId) -> CutLoop {
        let body = self.cfg.loop_body(header);
        let mut places: FxHashMap<_, _> = body.iter().copied().zip((1..).map(BlockId)).collect();
        let mut blocks = vec![Block::ending(Exit::Jump(places[&header]))];
        blocks.extend(body.iter().map(|&id| whole[id].clone()));
        let written: FxHashSet<Reg> = blocks
            .iter()
            .flat_map(|block| &block.insts)
            .flat_map(|inst| inst.op.writes())
            .copied()
            .collect();
        let mut exits: Vec<(BlockId, Vec<Reg>)> = Vec::new();
        for block in &mut blocks[1..] {
            block.exit.retarget(|target| {
                *places.entry(target).or_insert_with(|| {
                    let outputs =
                        self.liveness.live_in(target).iter().filter(|reg| written.contains(reg));
                    exits.push((target, outputs.copied().collect()));
                    BlockId((body.len() + exits.len()) as u32)
                })
            });
        }

        let mut inputs = Vec::new();
        for &dst in self.liveness.live_in(header) {
            match self.constants.get(&dst) {
                Some(&src) => blocks[0].insts.push(Inst::made_up(Op::Move { dst, src })),
                None => inputs.push(dst),
            }
        }
        let results =
            vec![Type::I64; 1 + exits.iter().map(|(_, outputs)| outputs.len()).max().unwrap_or(0)];
        let reg_types = whole.reg_types.clone();
        let mut function =
            Function { id: whole.id, params: inputs.clone(), results, reg_types, blocks };
        for (index, (_, outputs)) in (0..).zip(&exits) {
            push_exit(&mut function, index, outputs);
        }
        CutLoop { function, inputs, exits }
    }
}

fn push_exit(function: &mut Function, index: u64, outputs: &[Reg]) {
    let (mut block, mut values) = (Block::empty(), vec![Operand::i64(index)]);
    for &reg in outputs {
        let (dst, src) = (function.new_reg(Type::I64), reg.into());
        block.insts.push(Inst::made_up(match function.type_of(reg) {
            Type::I32 => Op::Unary { op: UnaryOp::ZeroExtend, dst, src },
            Type::F64 => Op::Unary { op: UnaryOp::FloatToBits, dst, src },
            Type::I64 => Op::Move { dst, src },
        }));
        values.push(dst.into());
    }
    values.resize(function.results.len(), Operand::i64(0));
    block.exit = Exit::Return(values);
    function.push_block(block);
}

/// Makes every loop and every routine that calls look at the clock. Without a deadline this is
/// not done, so a time limit costs nothing unless there is one.
pub(super) fn insert_polls(function: &mut Function) {
    let (cfg, calls) = (Cfg::new(function), function.calls().next().is_some());
    for id in
        function.block_ids().filter(|&id| cfg.is_loop_header(id) || calls && id == BlockId::ENTRY)
    {
        let block = &mut function[id];
        let origin = block.insts.first().map_or(&block.exit_origin, |inst| &inst.origin).clone();
        let op = Op::Primitive { primitive: Primitive::Poll, dst: None, args: Vec::new() };
        block.insts.insert(0, Inst { op, origin });
    }
}
