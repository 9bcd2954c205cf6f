//! Escape analysis: decides how much of each function's frame can live in registers.
//!
//! Postfix reaches every local through its address, and nothing stops a program from computing
//! with one, popping into its own locals, or following saved frame pointers. Each function gets
//! the cheapest [`Storage`] under which it cannot tell the difference.

use std::cell::OnceCell;
use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::FxHashMap;

use super::code::{Block, LinkedCode, Scope};
use super::op::{Datum, Op, WORD};
use crate::ir::{BinaryOp, Type};

const MOST_SLOTS: usize = 200;
/// Arguments beyond this offset are not preloaded: they may lie outside the stack.
pub(super) const FURTHEST_SLOT: i32 = 1024;
/// The budget for tail duplication, as a multiple of a component's size. Functions that share a
/// tail each get a copy of it until this is spent.
const COPY_BUDGET: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Storage {
    /// No address in the frame escapes, so its slots are registers and its memory stays untouched.
    Private,
    /// The frame is in memory, and has no slots. Operands are still in registers.
    Shared,
    /// The function meddles with the stack itself, so every push and pop is made in memory.
    Exact,
}

#[derive(Clone, Debug)]
pub(super) struct FramePlan {
    pub storage: Storage,
    /// By offset from the frame pointer.
    pub slots: BTreeMap<i32, Type>,
    /// How far above the return address it reads or writes directly.
    pub argument_bytes: i64,
    pub writes_arguments: bool,
    /// The least and the most bytes of arguments that it pops on return, as with `RETN`. `None` if
    /// the stack pointer could be anywhere.
    pub drops: Option<(i32, i32)>,
    pub allocates: bool,
    /// Whether a `LEAP` may take it into code of which it has no copy.
    pub may_stray: bool,
    /// By loop header: how many bytes of operands are always there.
    pub depths: FxHashMap<usize, i64>,
    /// Whether it may use its caller's frame pointer.
    looks_outside: bool,
    /// What its `ENTER` reserves, unless it has no such frame.
    local_bytes: Option<i32>,
    /// Whether it copies its top operand through `SP`. With none there, that may be a saved frame pointer.
    loads_from_sp: bool,
}

impl FramePlan {
    /// The conservative plan, which is correct for any function.
    fn exact() -> Self {
        Self {
            storage: Storage::Exact,
            slots: BTreeMap::new(),
            argument_bytes: 0,
            writes_arguments: true,
            drops: None,
            allocates: true,
            may_stray: false,
            depths: FxHashMap::default(),
            looks_outside: true,
            local_bytes: None,
            loads_from_sp: false,
        }
    }

    fn demand(&mut self, storage: Storage) {
        self.storage = self.storage.max(storage);
    }

    /// Merges in the summary of code that a `LEAP` may take it to, since to a caller that code is
    /// part of this function.
    fn allow_for(&mut self, targets: &Self) {
        self.may_stray = true;
        self.argument_bytes = self.argument_bytes.max(targets.argument_bytes);
        self.writes_arguments |= targets.writes_arguments;
        self.looks_outside |= targets.looks_outside;
        self.drops = self.drops.and_then(|own| widen(targets.drops, own));
    }

    /// Notes what an instruction does that callers must know of.
    fn note(&mut self, op: Op) {
        match op {
            Op::Local(offset) => {
                self.looks_outside |= (0..4).contains(&offset);
                self.argument_bytes = self.argument_bytes.max(i64::from(offset) - 4);
            }
            Op::Return(bytes) => self.drops = widen(self.drops, (bytes, bytes)),
            // It can find the saved frame pointer, and its caller's locals.
            Op::Sp => self.looks_outside = true,
            _ => {}
        }
        if let Some((offset, datum)) = op.local_access() {
            let end = i64::from(offset) + i64::from(datum.size().bytes());
            self.argument_bytes = self.argument_bytes.max(end - 8);
            self.writes_arguments |= offset > 0 && !matches!(op, Op::LoadLocal(..));
            self.looks_outside |= offset < 4 && end > 0;
        }
    }

    /// Before any instruction has been looked at.
    fn blank() -> Self {
        Self { writes_arguments: false, allocates: false, looks_outside: false, ..Self::exact() }
    }

    /// What it drops, if that is always the same.
    pub fn fixed_drop(&self) -> Option<i32> {
        self.drops.filter(|(least, most)| least == most).map(|(bytes, _)| bytes)
    }
}

pub(super) struct FramePlans {
    by_entry: FxHashMap<usize, FramePlan>,
    fallback: FramePlan,
    /// In ascending order.
    pub entries: Vec<usize>,
    /// The functions that have no copy of their code, in ascending order.
    pub in_shared_code: Vec<usize>,
    /// What an unknown callee may drop.
    pub indirect_drops: Option<(i32, i32)>,
    /// The most that an unknown callee may use of its arguments.
    pub indirect_argument_bytes: i64,
    /// Whether frame pointers are passed and saved, because some function follows them.
    pub are_chained: bool,
}

impl FramePlans {
    pub fn of(&self, entry: usize) -> &FramePlan {
        self.by_entry.get(&entry).unwrap_or(&self.fallback)
    }

    /// The same functions, but all exact, as a trace needs.
    pub fn all_exact(&self) -> Self {
        Self { in_shared_code: self.in_shared_code.clone(), ..Self::exact(self.entries.clone()) }
    }

    fn exact(entries: Vec<usize>) -> Self {
        Self {
            by_entry: FxHashMap::default(),
            fallback: FramePlan::exact(),
            entries,
            in_shared_code: Vec::new(),
            indirect_drops: None,
            indirect_argument_bytes: 0,
            are_chained: true,
        }
    }

    pub fn analyse(code: &LinkedCode, main: usize) -> Self {
        let mut entries = BTreeSet::from([main]);
        let mut has_indirect_calls = false;
        let mut at = 0;
        while at < code.len() {
            let (op, len) = code.fused(at);
            has_indirect_calls |= matches!(op, Op::Branch | Op::BranchThrough(_));
            entries.extend(if let Op::Call(label) = op { code.index(label) } else { None });
            at += len;
        }
        let taken = if has_indirect_calls { &code.taken[..] } else { &[] };
        let (cases, indirect): (Vec<_>, Vec<_>) =
            taken.iter().partition(|&&at| code.components().is_inside_function(at));
        entries.extend(&indirect);

        let mut frames = Self::exact(entries.into_iter().collect());
        let targets = OnceCell::new();
        let tail_callees = OnceCell::new();
        let mut budgets = FxHashMap::default();
        for &entry in &frames.entries {
            let component = code.components().of(entry);
            let budget =
                budgets.entry(component).or_insert(COPY_BUDGET * code.components().size(component));
            if *budget == 0 {
                frames.in_shared_code.push(entry);
                frames.by_entry.insert(entry, FramePlan::exact());
                continue;
            }
            let blocks = code.blocks(entry, true, &Scope::Component);
            *budget = budget
                .saturating_sub(blocks.iter().map(|it| it.ops.len() + it.successors.len()).sum());
            let mut frame = survey(code, &blocks);
            let leaps = blocks.iter().any(|block| block.start >= code.len());
            if leaps && code.components().cases(component).len() < code.taken.len() {
                let targets =
                    targets.get_or_init(|| LeapTargets::of(code, code.components().all_cases()));
                frame.allow_for(&targets.frame);
                // Without a frame of its own, it may use its caller's, or go on into a whole function.
                if frame.local_bytes.is_none() || targets.drops_frame {
                    frame.allow_for(
                        &tail_callees.get_or_init(|| LeapTargets::of(code, &code.taken)).frame,
                    );
                    frame.looks_outside |= targets.uses_frame;
                }
            }
            frames.by_entry.insert(entry, frame);
        }
        frames.in_shared_code.extend(cases.iter().filter(|at| !frames.by_entry.contains_key(at)));
        frames.in_shared_code.sort_unstable();
        frames.indirect_drops = indirect
            .iter()
            .try_fold(None, |all, &entry| Some(widen(all, frames.of(entry).drops?)))
            .map(Option::unwrap_or_default);
        frames.indirect_argument_bytes =
            indirect.iter().map(|&entry| frames.of(entry).argument_bytes).max().unwrap_or(0);
        for entry in frames.entries.clone() {
            let mut frame = frames.of(entry).clone();
            let Some(local_bytes) = frame.local_bytes else { continue };
            frames.finish(
                code,
                &code.blocks(entry, true, &Scope::Component),
                local_bytes,
                &mut frame,
            );
            frames.by_entry.insert(entry, frame);
        }
        frames.are_chained = frames
            .by_entry
            .values()
            .any(|it| it.looks_outside || it.loads_from_sp && it.storage == Storage::Exact);
        for frame in frames.by_entry.values_mut() {
            if frames.are_chained {
                frame.demand(Storage::Shared);
            }
            if frame.storage == Storage::Shared {
                frame.slots.clear();
            }
        }
        frames
    }

    /// Forward data-flow analysis of the least operand depth, to find pops and callees that reach
    /// into the locals. It runs last because it needs to know what each callee drops.
    fn finish(&self, code: &LinkedCode, blocks: &[Block], local_bytes: i32, frame: &mut FramePlan) {
        let rank: FxHashMap<_, _> =
            blocks.iter().enumerate().map(|(rank, block)| (block.start, rank)).collect();
        let mut least = vec![i64::MAX; blocks.len()];
        let mut worklist = BTreeSet::from([0]);
        least[0] = 0;
        // A loop that keeps shrinking the stack would count down for ever.
        let mut budget = 4 * blocks.len();
        while let Some(at) = worklist.pop_first() {
            let depth = blocks[at].ops.iter().try_fold(least[at], |depth, &(op, _)| {
                let taken = if let Op::Trash(_) = op { 0 } else { op.effect().0 };
                // Below the locals lies the saved frame pointer.
                frame.looks_outside |= taken > 0 && depth - taken < -i64::from(local_bytes);
                self.step(code, op, depth, frame)
            });
            let Some(depth) = depth.filter(|_| budget > 0) else {
                return frame.demand(Storage::Exact);
            };
            budget -= 1;
            for next in blocks[at].successors.iter().map(|start| rank[start]) {
                if depth < least[next] {
                    least[next] = depth;
                    worklist.insert(next);
                }
            }
        }
        if frame.storage == Storage::Exact {
            return;
        }
        frame.depths = blocks
            .iter()
            .zip(least)
            .filter(|(block, _)| block.is_loop_header)
            .map(|(block, depth)| (block.start, depth))
            .collect();
    }

    /// The transfer function: the least depth in bytes after `op`, if that is known. A negative
    /// depth is inside the frame.
    fn step(&self, code: &LinkedCode, op: Op, depth: i64, frame: &mut FramePlan) -> Option<i64> {
        let (taken, left) = op.effect();
        if depth < taken {
            frame.demand(Storage::Exact);
        }
        let depth = depth - taken + left;
        let drops = match op {
            // Pointers lead into a block, so none of its words may be fetched as an operand.
            Op::Alloc | Op::AllocBlock => return Some(left),
            Op::Call(label) if let Some(callee) = code.index(label).map(|entry| self.of(entry)) => {
                if callee.argument_bytes > depth {
                    frame.demand(Storage::Shared);
                }
                callee.drops?
            }
            Op::Branch | Op::BranchThrough(_) => self.indirect_drops?,
            _ => (0, 0),
        };
        if depth < drops.1.into() {
            frame.demand(Storage::Exact);
        }
        Some(depth - i64::from(drops.1))
    }
}

fn widen(range: Option<(i32, i32)>, (low, high): (i32, i32)) -> Option<(i32, i32)> {
    Some(range.map_or((low, high), |(least, most)| (least.min(low), most.max(high))))
}

fn uses_frame(op: Op) -> bool {
    matches!(op, Op::Local(_) | Op::Leave | Op::Sp) || op.local_access().is_some()
}

/// Whether `op` is a `LEAVE` after which the function goes on, as it does for a tail call.
fn drops_frame(code: &LinkedCode, op: Op, at: usize) -> bool {
    op == Op::Leave && !matches!(code.op(at + 1), Op::Return(_))
}

/// A summary of all the code at some labels, to which a `LEAP` may go from another component.
struct LeapTargets {
    frame: FramePlan,
    uses_frame: bool,
    drops_frame: bool,
}

impl LeapTargets {
    fn of(code: &LinkedCode, labels: &[usize]) -> Self {
        let blocks = code.blocks(code.dispatch(0), true, &Scope::Everything(labels.to_vec()));
        let ops = || blocks.iter().flat_map(|it| it.ops.iter().copied());
        let mut frame = FramePlan::blank();
        ops().for_each(|(op, _)| frame.note(op));
        Self {
            frame,
            uses_frame: ops().any(|(op, _)| uses_frame(op)),
            drops_frame: ops().any(|(op, at)| drops_frame(code, op, at)),
        }
    }
}

/// The offset of the `LOCAL` at `at`, with a constant that is then added to it or subtracted.
fn moved_local(code: &LinkedCode, offset: i32, at: usize) -> i32 {
    match [-1, 1, 2].map(|ahead| code.op(at.saturating_add_signed(ahead).min(code.len() - 1))) {
        [_, Op::Int(bytes), Op::Binary(BinaryOp::Add)]
        | [Op::Int(bytes), Op::Binary(BinaryOp::Add), _] => offset.wrapping_add_unsigned(bytes),
        [_, Op::Int(bytes), Op::Binary(BinaryOp::Sub)] => offset.wrapping_sub_unsigned(bytes),
        _ => offset,
    }
}

/// What can be told from a function's own instructions.
fn survey(code: &LinkedCode, blocks: &[Block]) -> FramePlan {
    let ops = || blocks.iter().flat_map(|block| block.ops.iter().copied());
    let mut frame = FramePlan::blank();
    frame.loads_from_sp =
        ops().any(|(op, at)| matches!(op, Op::Shuffle(_)) && matches!(code.op(at), Op::Load(_)));
    if let Some((Op::Builtin(builtin), _)) = blocks[0].ops.iter().find(|&&(op, _)| op != Op::Nop) {
        return FramePlan {
            argument_bytes: builtin.argument_bytes(),
            drops: Some((0, 0)),
            ..frame
        };
    }
    // A thunk jumps to the `ENTER`.
    let is_idle = |op: Op| matches!(op, Op::Nop | Op::Jump(_));
    let first = ops().map(|(op, _)| op).find(|&op| !is_idle(op));
    let idle_blocks =
        blocks.iter().take_while(|it| it.ops.iter().all(|&(op, _)| is_idle(op))).count();
    let (Some(Op::Enter(size)), false) = (first, ops().any(|(op, at)| drops_frame(code, op, at)))
    else {
        return FramePlan {
            looks_outside: frame.loads_from_sp || ops().any(|(op, _)| uses_frame(op)),
            ..FramePlan::exact()
        };
    };

    frame.storage = Storage::Private;
    frame.local_bytes = Some(size);
    let mut accesses = BTreeSet::new();
    for (op, at) in ops() {
        frame.note(op);
        match op {
            Op::Local(offset) => {
                // Arithmetic on the address may take it out of the frame.
                let moved = moved_local(code, offset, at);
                frame.note(Op::Local(moved));
                let is_outside =
                    offset.min(moved) < size.saturating_neg() || (0..8).contains(&moved);
                frame.demand(if is_outside { Storage::Exact } else { Storage::Shared });
            }
            Op::Alloc | Op::AllocBlock => {
                frame.allocates = true;
                let operand = code.op(at.saturating_sub(if op == Op::Alloc { 1 } else { 2 }));
                if matches!(operand, Op::Int(bytes) if bytes.cast_signed() < 0) {
                    frame.demand(Storage::Exact);
                }
            }
            Op::Sp => frame.demand(Storage::Exact),
            _ => {}
        }
        // Any other way to a `RET` than from its `LEAVE` would find the frame still there.
        let skips_leave =
            matches!(op, Op::Return(_)) && (code.is_jumped_to(at) || code.op(at - 1) != Op::Leave);
        let Some((offset, datum)) = op.local_access() else {
            frame.demand(if skips_leave { Storage::Exact } else { Storage::Private });
            continue;
        };
        let end = i64::from(offset) + i64::from(datum.size().bytes());
        if offset < size.saturating_neg() || offset < 8 && end > 0 {
            frame.demand(Storage::Exact);
        }
        accesses.insert((
            offset,
            if datum == WORD {
                Some(Type::I32)
            } else {
                (datum == Datum::Double).then_some(Type::F64)
            },
        ));
    }
    frame.drops = frame.drops.or(Some((0, 0)));
    if !(0..1 << 30).contains(&size)
        || blocks[..=idle_blocks].iter().any(|block| block.is_loop_header)
        || ops().filter(|(op, _)| matches!(op, Op::Enter(_))).count() > 1
    {
        frame.demand(Storage::Exact);
    }
    match slots(&accesses) {
        Some(slots) => frame.slots = slots,
        None => frame.demand(Storage::Shared),
    }
    frame
}

/// Scalar replacement: a register per word that is used, or per double that is never used as
/// anything else. `None` if the frame is also used in smaller or unaligned pieces, or needs too
/// many.
fn slots(accesses: &BTreeSet<(i32, Option<Type>)>) -> Option<BTreeMap<i32, Type>> {
    let mut slots = BTreeMap::new();
    for &(offset, ty) in accesses {
        let ty =
            ty.filter(|_| offset % 4 == 0 && (i32::MIN / 2..FURTHEST_SLOT).contains(&offset))?;
        let overlaps = [(0, Type::I32), (4, Type::I32), (-4, Type::F64), (4, Type::F64)];
        if ty == Type::F64
            && overlaps.iter().any(|&(step, ty)| accesses.contains(&(offset + step, Some(ty))))
        {
            slots.extend([(offset, Type::I32), (offset + 4, Type::I32)]);
        } else {
            slots.insert(offset, ty);
        }
    }
    Some(slots).filter(|slots| slots.len() <= MOST_SLOTS)
}
