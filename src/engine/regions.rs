//! Cuts a part out of a function, to be compiled on its own: a hot loop, or one piece of a
//! function that is too large to compile whole.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::ir::{
    Block, BlockId, Cfg, Exit, Function, Inst, Liveness, Op, Operand, Reg, Type, UnaryOp,
};

/// The first result of a region that has returned from its function. The function's results follow.
pub(super) const RETURNED: u64 = u64::MAX;

/// Some blocks as a function. Its parameters and results are those of [`HotLoop`](crate::interp::HotLoop).
pub(super) struct Region {
    pub function: Function,
    pub inputs: Vec<Reg>,
    pub exits: Vec<(BlockId, Vec<Reg>)>,
}

/// What cutting needs to know of a function. One with many regions is analysed only once.
pub(super) struct Analysis {
    pub cfg: Cfg,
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

    /// The registers that a region which starts at `block` takes.
    fn inputs(&self, whole: &Function, block: BlockId) -> Vec<Reg> {
        let live =
            self.liveness.live_in(block).iter().filter(|reg| !self.constants.contains_key(reg));
        if block == BlockId::ENTRY { whole.params.clone() } else { live.copied().collect() }
    }

    /// Cuts out the loop at `header`. An enclosing loop is not taken along: entering it in the
    /// middle would make irreducible code, and if it matters it will get hot in its turn.
    pub fn cut_loop(&self, whole: &Function, header: BlockId) -> Region {
        let body = self.cfg.loop_body(header);
        let written: FxHashSet<_> = body
            .iter()
            .flat_map(|&id| &whole[id].insts)
            .flat_map(|inst| inst.op.writes())
            .collect();
        self.cut(whole, &body, |target| {
            self.liveness
                .live_in(target)
                .iter()
                .filter(|reg| written.contains(reg))
                .copied()
                .collect()
        })
    }

    /// Cuts out `body` so that each exit gives just what a region that starts there takes.
    pub fn cut_piece(&self, whole: &Function, body: &[BlockId]) -> Region {
        self.cut(whole, body, |target| self.inputs(whole, target))
    }

    /// The region starts at the first block of `body`.
    fn cut(
        &self,
        whole: &Function,
        body: &[BlockId],
        outputs: impl Fn(BlockId) -> Vec<Reg>,
    ) -> Region {
        let mut places: FxHashMap<_, _> = body.iter().copied().zip((1..).map(BlockId)).collect();
        let mut blocks = vec![Block::ending(Exit::Jump(BlockId(1)))];
        let known = self
            .liveness
            .live_in(body[0])
            .iter()
            .filter_map(|&dst| Some(Op::Move { dst, src: *self.constants.get(&dst)? }));
        blocks[0].insts.extend(known.map(Inst::made_up));
        blocks.extend(body.iter().map(|&id| whole[id].clone()));
        let mut exits = Vec::new();
        for block in &mut blocks[1..] {
            block.exit.retarget(|target| {
                *places.entry(target).or_insert_with(|| {
                    exits.push((target, outputs(target)));
                    BlockId((body.len() + exits.len()) as u32)
                })
            });
        }
        blocks.extend(exits.iter().map(|(_, outputs)| {
            Block::ending(Exit::Return(outputs.iter().map(|&reg| reg.into()).collect()))
        }));

        let inputs = self.inputs(whole, body[0]);
        let mut function = Function {
            id: whole.id,
            params: inputs.clone(),
            results: Vec::new(),
            reg_types: Vec::new(),
            blocks,
        };
        function.renumber_registers(&whole.reg_types);
        box_results(&mut function, body.len() + 1);
        Region { function, inputs, exits }
    }
}

/// Makes every return give the same number of raw values, after one that tells which it is.
fn box_results(function: &mut Function, first_exit: usize) {
    let counts = function
        .blocks
        .iter()
        .map(|block| if let Exit::Return(values) = &block.exit { values.len() } else { 0 });
    function.results = vec![Type::I64; 1 + counts.max().unwrap_or(0)];
    for id in function.block_ids() {
        let Exit::Return(values) = function[id].exit.clone() else { continue };
        let mut results = vec![Operand::i64(
            id.index().checked_sub(first_exit).map_or(RETURNED, |exit| exit as u64),
        )];
        for src in values {
            let dst = function.new_reg(Type::I64);
            let convert = match function.type_of(src) {
                Type::I32 => Op::Unary { op: UnaryOp::ZeroExtend, dst, src },
                Type::F64 => Op::Unary { op: UnaryOp::FloatToBits, dst, src },
                Type::I64 => Op::Move { dst, src },
            };
            function[id].insts.push(Inst::made_up(convert));
            results.push(dst.into());
        }
        results.resize(function.results.len(), Operand::i64(0));
        function[id].exit = Exit::Return(results);
    }
}
