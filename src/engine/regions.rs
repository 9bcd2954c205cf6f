//! Outlining: cuts a part out of a function, to be compiled on its own. That is a hot loop for OSR,
//! or one piece of a function that is too large to compile whole.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::ir::{
    BinaryOp, Block, BlockId, Builder, Cfg, Exit, Function, Inst, Liveness, Loops, Op, Operand,
    Reg, Type, UnaryOp,
};

/// Some blocks as a function of raw 64-bit values, which takes the number of an entry and then that
/// entry's inputs. The copies of the blocks come after its entry block, in order.
pub(super) struct Region {
    pub function: Function,
    pub exits: Vec<RegionExit>,
}

/// An edge that leaves a region.
pub(super) struct RegionExit {
    /// The block of the whole function that it goes to, and the registers that it takes there.
    pub target: BlockId,
    pub outputs: Vec<Reg>,
    /// The region's own block for it, which has yet to be ended, and the outputs there as raw values.
    pub block: BlockId,
    pub values: Vec<Operand>,
}

/// What cutting needs to know of a function. One with many regions is analysed only once.
pub(super) struct RegionAnalysis {
    pub cfg: Cfg,
    pub loops: Loops,
    liveness: Liveness,
    known: FxHashMap<Reg, Known>,
}

/// The value of a register that is the same throughout a call: a parameter or else 0, plus a constant.
/// The addresses of a frame's variables are of this kind.
#[derive(Clone, Copy)]
struct Known {
    param: Option<Reg>,
    constant: u64,
}

fn known_values(function: &Function, cfg: &Cfg) -> FxHashMap<Reg, Known> {
    let once = function.written_once();
    let params = function.params.iter().filter(|param| once[param.index()]);
    let mut known: FxHashMap<_, _> =
        params.map(|&param| (param, Known { param: Some(param), constant: 0 })).collect();
    for inst in cfg.order.iter().flat_map(|&id| &function[id].insts) {
        let (dst, source, addend) = match inst.op {
            Op::Move { dst, src } => (dst, src, 0),
            Op::Binary { op: BinaryOp::Add, dst, a, b: Operand::Const(_, addend) } => {
                (dst, a, addend)
            }
            Op::Binary { op: BinaryOp::Sub, dst, a, b: Operand::Const(_, less) } => {
                (dst, a, less.wrapping_neg())
            }
            _ => continue,
        };
        let source = match source {
            Operand::Const(_, constant) => Some(Known { param: None, constant }),
            Operand::Reg(reg) => known.get(&reg).copied(),
        };
        if let Some(Known { param, constant }) = source
            && once[dst.index()]
        {
            known.insert(dst, Known { param, constant: constant.wrapping_add(addend) });
        }
    }
    known
}

impl RegionAnalysis {
    pub fn new(function: &Function) -> Self {
        let cfg = Cfg::new(function);
        let liveness = Liveness::new(function, &cfg);
        Self { loops: Loops::new(&cfg), known: known_values(function, &cfg), cfg, liveness }
    }

    /// The registers that a region which starts at `block` takes.
    pub fn inputs(&self, whole: &Function, block: BlockId) -> Vec<Reg> {
        self.entry_values(whole, block).0
    }

    /// Divides what is live at `block` into the inputs, and instructions that compute the rest from them.
    /// The optimiser can then see how the two are related, and needs fewer machine registers.
    fn entry_values(&self, whole: &Function, block: BlockId) -> (Vec<Reg>, Vec<Op>) {
        if block == BlockId::ENTRY {
            return (whole.params.clone(), Vec::new());
        }
        let mut inputs = Vec::new();
        let mut derived = Vec::new();
        // By parameter: the first input that depends on it, and its distance from the parameter.
        let mut anchors = FxHashMap::default();
        for &dst in self.liveness.live_in(block) {
            let ty = whole.type_of(dst);
            match self.known.get(&dst) {
                Some(&Known { param: None, constant }) => {
                    derived.push(Op::Move { dst, src: Operand::Const(ty, ty.wrap(constant)) });
                }
                Some(&Known { param: Some(param), constant }) if ty != Type::F64 => {
                    let (anchor, distance) = *anchors.entry(param).or_insert((dst, constant));
                    if anchor == dst {
                        inputs.push(dst);
                    } else {
                        let b = Operand::Const(ty, ty.wrap(constant.wrapping_sub(distance)));
                        derived.push(Op::Binary { op: BinaryOp::Add, dst, a: anchor.into(), b });
                    }
                }
                _ => inputs.push(dst),
            }
        }
        (inputs, derived)
    }

    /// Outlines `body` for OSR, entered at its first block. Each exit returns its number, and then the
    /// live registers that `body` may have written. The last exits go to `spare_exits`, and nothing leads to
    /// them yet.
    pub fn cut_loop(&self, whole: &Function, body: &[BlockId], spare_exits: &[BlockId]) -> Region {
        let written: FxHashSet<_> = body
            .iter()
            .flat_map(|&id| &whole[id].insts)
            .flat_map(|inst| inst.op.writes())
            .collect();
        let Region { mut function, exits } =
            self.cut(whole, body, &body[..1], spare_exits, |target| {
                self.liveness
                    .live_in(target)
                    .iter()
                    .filter(|reg| written.contains(reg))
                    .copied()
                    .collect()
            });
        let results = 1 + exits.iter().map(|exit| exit.values.len()).max().unwrap_or(0);
        function.results = vec![Type::I64; results];
        for (number, exit) in (0..).zip(&exits) {
            let mut values = vec![Operand::i64(number)];
            values.extend(&exit.values);
            values.resize(results, Operand::i64(0));
            function[exit.block].exit = Exit::Return(values);
        }
        Region { function, exits }
    }

    /// Outlines `body` as a piece. The outputs of each exit are the inputs of its target.
    pub fn cut_piece(&self, whole: &Function, body: &[BlockId], entries: &[BlockId]) -> Region {
        self.cut(whole, body, entries, &[], |target| self.inputs(whole, target))
    }

    fn cut(
        &self,
        whole: &Function,
        body: &[BlockId],
        entries: &[BlockId],
        spare_exits: &[BlockId],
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
        exits.extend(spare_exits.iter().map(|&target| (target, outputs(target))));
        blocks.extend(exits.iter().map(|(_, outputs)| {
            Block::ending(Exit::Return(outputs.iter().map(|&reg| reg.into()).collect()))
        }));

        // Each entry first sets its registers: for now the inputs to themselves, as placeholders.
        let first_entry = blocks.len();
        for &entry in entries {
            let (inputs, derived) = self.entry_values(whole, entry);
            let placeholders = inputs.into_iter().map(|dst| Op::Move { dst, src: dst.into() });
            let insts = placeholders.chain(derived).map(Inst::synthetic).collect();
            blocks.push(Block { insts, ..Block::ending(Exit::jump(places[&entry])) });
        }
        let mut function = Function { blocks, ..Function::new(whole.id, whole.results.clone()) };
        function.renumber_registers(&whole.reg_types);
        let mut region_exits = Vec::new();
        for (block, (target, outputs)) in (body.len() as u32 + 1..).map(BlockId).zip(exits) {
            let Exit::Return(typed) = function[block].exit.clone() else {
                unreachable!("it was made above")
            };
            let values = Builder::append(&mut function, block, |b| {
                typed.into_iter().map(|value| raw(b, value)).collect()
            });
            region_exits.push(RegionExit { target, outputs, block, values });
        }
        unbox_inputs(&mut function, first_entry);
        let selector = function.params[0];
        let cases: Vec<_> =
            (0..).zip((first_entry as u32..).map(BlockId)).take(entries.len()).collect();
        let (&(_, last), cases) = cases.split_last().expect("a region has an entry");
        Builder::append(&mut function, BlockId::ENTRY, |b| {
            let number = b.unary(UnaryOp::Truncate, selector);
            b.switch(number, cases, last);
        });
        Region { function, exits: region_exits }
    }
}

/// A value as 64 raw bits.
pub(super) fn raw(b: &mut Builder, value: Operand) -> Operand {
    match b.type_of(value) {
        Type::F64 => b.unary(UnaryOp::FloatToBits, value),
        _ => b.resize(value, Type::I64),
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
