//! Liveness analysis and dead-code elimination.

use smallvec::SmallVec;

use super::{BlockId, Cfg, Function, Op, Reg};

/// A multimap from registers to items, as linked lists in one array. Grouping by sorting would take
/// most of the analysis's time.
struct ByRegister<'a, T> {
    pairs: &'a [(Reg, T)],
    last: Vec<u32>,
    previous: Vec<u32>,
}

impl<'a, T: Copy> ByRegister<'a, T> {
    const END: u32 = u32::MAX;

    fn new(function: &Function, pairs: &'a [(Reg, T)]) -> Self {
        let mut last = vec![Self::END; function.reg_types.len()];
        let previous = (0..)
            .zip(pairs)
            .map(|(at, (reg, _))| std::mem::replace(&mut last[reg.index()], at))
            .collect();
        Self { pairs, last, previous }
    }

    fn get(&self, reg: Reg) -> impl Iterator<Item = T> {
        let link = |at: u32| (at != Self::END).then_some(at as usize);
        std::iter::successors(link(self.last[reg.index()]), move |&at| link(self.previous[at]))
            .map(|at| self.pairs[at].1)
    }
}

/// The registers that are live on entry to each block.
///
/// Each register is traced back from its reads, so the cost is the total length of the live
/// ranges. Bit sets would cost blocks times registers, which one huge routine cannot afford.
pub(crate) struct Liveness {
    live_in: Vec<SmallVec<[Reg; 6]>>,
}

impl Liveness {
    pub fn new(function: &Function, cfg: &Cfg) -> Self {
        let mut reads = Vec::new();
        let mut writes = Vec::new();
        let mut written_in = vec![None; function.reg_types.len()];
        for &id in &cfg.order {
            let mut read = |reg: Reg, written_in: &[Option<BlockId>]| {
                reads.extend((written_in[reg.index()] != Some(id)).then_some((reg, id)));
            };
            for inst in &function[id].insts {
                inst.op.reads(|reg| read(reg, &written_in));
                for &reg in inst.op.writes() {
                    written_in[reg.index()] = Some(id);
                    writes.push((reg, id));
                }
            }
            function[id].exit.reads(|reg| read(reg, &written_in));
        }
        let [reads, writes] = [&reads, &writes].map(|pairs| ByRegister::new(function, pairs));

        let mut live_in = vec![SmallVec::<[Reg; 6]>::new(); function.blocks.len()];
        let mut writer_of = vec![None; function.blocks.len()];
        let mut pending = Vec::new();
        for reg in (0..function.reg_types.len() as u32).map(Reg) {
            pending.extend(reads.get(reg));
            if !pending.is_empty() {
                writes.get(reg).for_each(|block| writer_of[block.index()] = Some(reg));
            }
            while let Some(block) = pending.pop() {
                if live_in[block.index()].last() != Some(&reg) {
                    live_in[block.index()].push(reg);
                    let earlier = cfg.predecessors(block).iter();
                    pending.extend(earlier.filter(|from| writer_of[from.index()] != Some(reg)));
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
        let written = self.ops().flat_map(Op::writes);
        for reg in written.chain(&self.params) {
            writes[reg.index()] = writes[reg.index()].saturating_add(1);
        }
        writes.into_iter().map(|count| count == 1).collect()
    }

    /// By register: whether it is one of `roots` or flows into one, along `(to, from)` pairs.
    pub fn trace_back(&self, mut roots: Vec<Reg>, flows: &[(Reg, Reg)]) -> Vec<bool> {
        let flows = ByRegister::new(self, flows);
        let mut reached = vec![false; self.reg_types.len()];
        while let Some(reg) = roots.pop() {
            if !std::mem::replace(&mut reached[reg.index()], true) {
                roots.extend(flows.get(reg));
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

/// Mark and sweep from the instructions with side effects. Liveness alone would keep a dead cycle,
/// such as a loop counter that nothing else reads, and would need a pass for each link of a dead
/// chain across blocks.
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
    let useful = function.trace_back(pending, &feeds);
    for block in &mut function.blocks {
        block.insts.retain(|inst| !inst.op.is_pure() || useful[inst.op.writes()[0].index()]);
    }
}
