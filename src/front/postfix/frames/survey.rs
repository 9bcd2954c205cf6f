//! What can be told of a function's frame from its own instructions.

use super::plan::{FramePlan, Storage};
use crate::front::postfix::code::{Block, LinkedCode, Scope};
use crate::front::postfix::op::Op;
use crate::ir::BinaryOp;

fn uses_frame(op: Op) -> bool {
    matches!(op, Op::Local(_) | Op::Leave | Op::Sp) || op.local_access().is_some()
}

/// Whether `op` is a `LEAVE` after which the function goes on, as it does for a tail call.
fn drops_frame(code: &LinkedCode, op: Op, at: usize) -> bool {
    op == Op::Leave && !matches!(code.op(at + 1), Op::Return(_))
}

/// A summary of all the code at some labels, to which a `LEAP` may go from another component.
pub(super) struct LeapTargets {
    pub frame: FramePlan,
    pub uses_frame: bool,
    pub drops_frame: bool,
}

impl LeapTargets {
    pub fn of(code: &LinkedCode, labels: &[usize]) -> Self {
        let blocks = code.blocks(code.dispatch(0), true, &Scope::Everything(labels.to_vec()));
        let ops = || blocks.iter().flat_map(|block| block.ops.iter().copied());
        let mut frame = FramePlan::blank();
        for (op, _) in ops() {
            frame.note(op);
        }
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
pub(super) fn survey(code: &LinkedCode, blocks: &[Block]) -> FramePlan {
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
        blocks.iter().take_while(|block| block.ops.iter().all(|&(op, _)| is_idle(op))).count();
    let (Some(Op::Enter(size)), false) = (first, ops().any(|(op, at)| drops_frame(code, op, at)))
    else {
        return FramePlan {
            looks_outside: frame.loads_from_sp || ops().any(|(op, _)| uses_frame(op)),
            ..FramePlan::exact()
        };
    };

    frame.storage = Storage::Slotted;
    frame.local_bytes = Some(size);
    for (op, at) in ops() {
        frame.note(op);
        match op {
            Op::Local(offset) => {
                // Arithmetic on the address may take it out of the frame.
                let moved = moved_local(code, offset, at);
                frame.note(Op::Local(moved));
                let is_outside =
                    offset.min(moved) < size.saturating_neg() || (0..8).contains(&moved);
                if is_outside {
                    frame.demand(Storage::Exact);
                }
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
        if skips_leave {
            frame.demand(Storage::Exact);
        }
        let Some((offset, datum)) = op.local_access() else { continue };
        let end = i64::from(offset) + i64::from(datum.size().bytes());
        if offset < size.saturating_neg() || offset < 8 && end > 0 {
            frame.demand(Storage::Exact);
        }
    }
    frame.drops = frame.drops.or(Some((0, 0)));
    if !(0..1 << 30).contains(&size)
        || blocks[..=idle_blocks].iter().any(|block| block.is_loop_header)
        || ops().filter(|(op, _)| matches!(op, Op::Enter(_))).count() > 1
    {
        frame.demand(Storage::Exact);
    }
    frame
}
