//! Outlining: cuts a part out of a function, to be compiled on its own. That is a hot loop for OSR,
//! or one piece of a function that is too large to compile whole.

use std::ops::Range;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::ir::{
    Block, BlockId, Builder, Cfg, Cond, Exit, Function, Inst, Liveness, Loops, Op, Operand, Reg,
    Test, Type, UnaryOp,
};

/// The first result of a region that has returned from its function. The function's results follow.
pub(super) const RETURNED: u64 = u64::MAX;

/// More entries than this are split by binary search before they are tested one by one.
const LONGEST_CHAIN: usize = 256;

/// Some blocks as a function of raw 64-bit values. It takes the number of an entry and then that
/// entry's inputs, and gives the number of an exit and then that exit's outputs.
pub(super) struct Region {
    pub function: Function,
    pub exits: Vec<(BlockId, Vec<Reg>)>,
}

/// What cutting needs to know of a function. One with many regions is analysed only once.
pub(super) struct RegionAnalysis {
    pub cfg: Cfg,
    pub loops: Loops,
    liveness: Liveness,
    constants: FxHashMap<Reg, Operand>,
}

impl RegionAnalysis {
    pub fn new(function: &Function) -> Self {
        let cfg = Cfg::new(function);
        let once = function.written_once();
        let constants = function.ops().filter_map(|op| match *op {
            Op::Move { dst, src: src @ Operand::Const(..) } if once[dst.index()] => {
                Some((dst, src))
            }
            _ => None,
        });
        let liveness = Liveness::new(function, &cfg);
        Self { loops: Loops::new(&cfg), cfg, liveness, constants: constants.collect() }
    }

    pub fn live_count(&self, block: BlockId) -> usize {
        self.liveness.live_in(block).len()
    }

    /// The registers that a region which starts at `block` takes.
    pub fn inputs(&self, whole: &Function, block: BlockId) -> Vec<Reg> {
        let live =
            self.liveness.live_in(block).iter().filter(|reg| !self.constants.contains_key(reg));
        if block == BlockId::ENTRY { whole.params.clone() } else { live.copied().collect() }
    }

    /// Outlines `body` for OSR, entered at its first block. Each exit returns the live registers
    /// that `body` may have written.
    pub fn cut_part(
        &self,
        whole: &Function,
        body: &[BlockId],
        odds: impl Fn(BlockId) -> Option<f32>,
    ) -> Region {
        let written: FxHashSet<_> = body
            .iter()
            .flat_map(|&id| &whole[id].insts)
            .flat_map(|inst| inst.op.writes())
            .collect();
        let mut region = self.cut(whole, body, &body[..1], |target| {
            self.liveness
                .live_in(target)
                .iter()
                .filter(|reg| written.contains(reg))
                .copied()
                .collect()
        });
        for (copy, &id) in region.function.blocks[1..].iter_mut().zip(body) {
            copy.exit.set_odds(|| odds(id));
        }
        region
    }

    /// Outlines `body` as a piece. Each exit returns exactly the inputs of the block that it leads
    /// to, so one piece's results are the next one's arguments.
    pub fn cut_piece(&self, whole: &Function, body: &[BlockId], entries: &[BlockId]) -> Region {
        self.cut(whole, body, entries, |target| self.inputs(whole, target))
    }

    fn cut(
        &self,
        whole: &Function,
        body: &[BlockId],
        entries: &[BlockId],
        outputs: impl Fn(BlockId) -> Vec<Reg>,
    ) -> Region {
        let mut places: FxHashMap<_, _> = body.iter().copied().zip((1..).map(BlockId)).collect();
        let mut blocks = vec![Block::empty()];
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

        // Each entry first sets its registers: for now the inputs to themselves, as placeholders.
        let first_entry = blocks.len();
        for &entry in entries {
            let inputs = self.inputs(whole, entry).into_iter().map(|dst| (dst, dst.into()));
            let known = self
                .liveness
                .live_in(entry)
                .iter()
                .filter_map(|&dst| Some((dst, *self.constants.get(&dst)?)));
            let insts = inputs
                .chain(known)
                .map(|(dst, src)| Inst::synthetic(Op::Move { dst, src }))
                .collect();
            blocks.push(Block { insts, ..Block::ending(Exit::jump(places[&entry])) });
        }
        let mut function = Function { blocks, ..Function::new(whole.id, Vec::new()) };
        function.renumber_registers(&whole.reg_types);
        box_results(&mut function, body.len() + 1);
        unbox_inputs(&mut function, first_entry);
        function[BlockId::ENTRY].exit = choose_entry(&mut function, first_entry, 0..entries.len());
        Region { function, exits }
    }
}

/// Replaces the placeholders in the blocks from `first_entry` on by raw parameters, after the first.
fn unbox_inputs(function: &mut Function, first_entry: usize) {
    function.params = vec![function.new_reg(Type::I64)];
    for id in function.block_ids().skip(first_entry) {
        for at in 0..function[id].insts.len() {
            let Op::Move { dst, src: Operand::Reg(_) } = function[id].insts[at].op else { break };
            if function.params.len() == 1 + at {
                let param = function.new_reg(Type::I64);
                function.params.push(param);
            }
            let src = function.params[1 + at].into();
            function[id].insts[at].op = match function.type_of(dst) {
                Type::I32 => Op::Unary { op: UnaryOp::Truncate, dst, src },
                Type::F64 => Op::Unary { op: UnaryOp::BitsToFloat, dst, src },
                Type::I64 => Op::Move { dst, src },
            };
        }
    }
}

/// Goes to the entry that the first parameter names, which is one of `among`.
fn choose_entry(function: &mut Function, first_entry: usize, among: Range<usize>) -> Exit {
    let selector = function.params[0];
    if among.len() == 1 {
        return Exit::jump(BlockId((first_entry + among.start) as u32));
    }
    // The optimiser makes a jump table of such a chain.
    if among.len() <= LONGEST_CHAIN {
        let mut exit = choose_entry(function, first_entry, among.end - 1..among.end);
        let number =
            Builder::append(function, BlockId::ENTRY, |b| b.unary(UnaryOp::Truncate, selector));
        for entry in (among.start..among.end - 1).rev() {
            let test = Test { cond: Cond::Eq, a: number, b: Operand::i32(entry as u32) };
            let otherwise = function.push_block(Block::ending(exit));
            exit = Exit::Branch {
                test,
                then: BlockId((first_entry + entry) as u32),
                otherwise,
                odds: None,
            };
        }
        return exit;
    }
    let middle = among.start.midpoint(among.end);
    let [then, otherwise] = [among.start..middle, middle..among.end].map(|half| {
        let exit = choose_entry(function, first_entry, half);
        function.push_block(Block::ending(exit))
    });
    Exit::Branch {
        test: Test { cond: Cond::LtU, a: selector.into(), b: Operand::i64(middle as u64) },
        then,
        otherwise,
        odds: None,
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
            function[id].insts.push(Inst::synthetic(convert));
            results.push(dst.into());
        }
        results.resize(function.results.len(), Operand::i64(0));
        function[id].exit = Exit::Return(results);
    }
}
