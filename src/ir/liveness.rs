//! Which registers hold a value that may still be read, and removing code whose value is not.

use smallvec::SmallVec;

use super::{BlockId, Cfg, Function, Op, Reg};

/// The registers that are live on entry to each block.
///
/// Each register is traced back from its reads, so the cost is the total length of the live
/// ranges. Bit sets would cost blocks times registers, which one huge routine cannot afford.
pub(crate) struct Liveness {
    live_in: Vec<SmallVec<[Reg; 6]>>,
}

impl Liveness {
    pub fn new(function: &Function, cfg: &Cfg) -> Self {
        const READ: bool = true;
        // Writes sort before the reads that start a trace.
        let mut events: Vec<(Reg, bool, BlockId)> = Vec::new();
        let mut crosses_blocks = vec![false; function.reg_types.len()];
        let mut written_in = vec![None; function.reg_types.len()];
        for &id in &cfg.order {
            let mut read = |reg: Reg, written_in: &[Option<BlockId>], events: &mut Vec<_>| {
                if written_in[reg.index()] != Some(id) {
                    crosses_blocks[reg.index()] = true;
                    events.push((reg, READ, id));
                }
            };
            for inst in &function[id].insts {
                inst.op.reads(|reg| read(reg, &written_in, &mut events));
                for &reg in inst.op.writes() {
                    written_in[reg.index()] = Some(id);
                    events.push((reg, !READ, id));
                }
            }
            function[id].exit.reads(|reg| read(reg, &written_in, &mut events));
        }
        events.retain(|(reg, ..)| crosses_blocks[reg.index()]);
        events.sort_unstable();

        let mut live_in = vec![SmallVec::<[Reg; 6]>::new(); function.blocks.len()];
        let mut writes = vec![None; function.blocks.len()];
        let mut pending = Vec::new();
        for (reg, is_read, block) in events {
            if !is_read {
                writes[block.index()] = Some(reg);
                continue;
            }
            pending.push(block);
            while let Some(block) = pending.pop() {
                if live_in[block.index()].last() != Some(&reg) {
                    live_in[block.index()].push(reg);
                    let earlier = cfg.predecessors(block).iter();
                    pending.extend(earlier.filter(|from| writes[from.index()] != Some(reg)));
                }
            }
        }
        Self { live_in }
    }

    /// In ascending order.
    pub fn live_in(&self, block: BlockId) -> &[Reg] {
        &self.live_in[block.index()]
    }

    /// May repeat a register.
    pub fn live_out(&self, function: &Function, block: BlockId) -> impl Iterator<Item = Reg> {
        function[block].exit.successors().flat_map(|next| self.live_in(next).iter().copied())
    }
}

impl Function {
    /// By register: whether just one instruction, or the call itself, writes it. Since nothing is
    /// read before it is written, such a register behaves as an SSA value.
    pub fn written_once(&self) -> Vec<bool> {
        let mut writes = vec![0u8; self.reg_types.len()];
        let written =
            self.blocks.iter().flat_map(|block| &block.insts).flat_map(|inst| inst.op.writes());
        for reg in written.chain(&self.params) {
            writes[reg.index()] = writes[reg.index()].saturating_add(1);
        }
        writes.into_iter().map(|count| count == 1).collect()
    }

    /// By register: whether it is one of `roots` or flows into one, along `(to, from)` pairs.
    pub fn trace_back(&self, mut roots: Vec<Reg>, mut flows: Vec<(Reg, Reg)>) -> Vec<bool> {
        flows.sort_unstable();
        let mut reached = vec![false; self.reg_types.len()];
        while let Some(reg) = roots.pop() {
            if !std::mem::replace(&mut reached[reg.index()], true) {
                let sources = flows[flows.partition_point(|&(to, _)| to < reg)..].iter();
                roots.extend(sources.take_while(|&&(to, _)| to == reg).map(|&(_, from)| from));
            }
        }
        reached
    }
}

/// Removes pure instructions whose results nothing needs.
pub(crate) fn remove_dead_code(function: &mut Function) {
    remove_useless_registers(function);
    let cfg = Cfg::new(function);
    let liveness = Liveness::new(function, &cfg);
    let mut live_in_block = vec![None; function.reg_types.len()];
    for &id in &cfg.order {
        liveness.live_out(function, id).for_each(|reg| live_in_block[reg.index()] = Some(id));
        let block = &mut function[id];
        block.exit.reads(|reg| live_in_block[reg.index()] = Some(id));
        block.insts.reverse();
        block.insts.retain(|inst| {
            let mut needed = !inst.op.is_pure();
            if matches!(inst.op, Op::Move { dst, src } if src == dst.into()) {
                return false;
            }
            for reg in inst.op.writes() {
                needed |= live_in_block[reg.index()].take() == Some(id);
            }
            if needed {
                inst.op.reads(|reg| live_in_block[reg.index()] = Some(id));
            }
            needed
        });
        block.insts.reverse();
    }
}

/// Liveness alone would keep a register that feeds only itself round a loop, and would need a
/// pass for each link of a dead chain across blocks.
fn remove_useless_registers(function: &mut Function) {
    let mut feeds: Vec<(Reg, Reg)> = Vec::new();
    let mut pending = Vec::new();
    for block in &function.blocks {
        for inst in &block.insts {
            match inst.op.writes() {
                &[dst] if inst.op.is_pure() => inst.op.reads(|src| feeds.push((dst, src))),
                _ => inst.op.reads(|reg| pending.push(reg)),
            }
        }
        block.exit.reads(|reg| pending.push(reg));
    }
    let useful = function.trace_back(pending, feeds);
    for block in &mut function.blocks {
        block.insts.retain(|inst| !inst.op.is_pure() || useful[inst.op.writes()[0].index()]);
    }
}
