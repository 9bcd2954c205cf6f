//! Writes a routine's profile into a copy of its blocks: the probability of each branch, and a guarded
//! direct call for each likely target of an indirect one. The optimiser can then inline that target.

use crate::interp::Routine;
use crate::ir::{Block, BlockId, Call, Cond, Exit, FuncId, Function, Inst, Op, Operand, Test};

/// A target gets a direct call if it has at least this share of the calls that reach its guard.
const LIKELY: f32 = 0.35;

/// `copies` pairs each block of `function` with the routine's block that it is a copy of.
pub(super) fn apply_profile(
    function: &mut Function,
    copies: impl IntoIterator<Item = (BlockId, BlockId)>,
    routine: &Routine,
    table: &[FuncId],
) {
    let Some(profile) = &routine.profile else { return };
    for (copy, original) in copies {
        function[copy].exit.set_odds(|| profile.odds(original));
        // The last call goes first, since splitting a block moves what follows the call.
        for site in profile.sites_in(original).iter().rev() {
            let mut shares: Vec<_> = site.shares().collect();
            shares.sort_by(|a, b| b.1.total_cmp(&a.1));
            let mut place = (copy, site.inst);
            let mut rest = 1.0;
            for (index, share) in shares {
                if share < LIKELY * rest || rest < 0.01 {
                    break;
                }
                let odds = (share / rest).min(0.998);
                place = (guard_call(function, place, index, table[index as usize], odds), 0);
                rest -= share;
            }
        }
    }
}

/// Calls `target` directly if the call's index is `index`. Gives the block that the indirect call has
/// moved to.
fn guard_call(
    function: &mut Function,
    (block, at): (BlockId, usize),
    index: u32,
    target: FuncId,
    odds: f32,
) -> BlockId {
    let after = function.split_block(block, at + 1);
    let otherwise = function.split_block(block, at);
    let Inst { op: Op::Call(call), origin } = &function[otherwise].insts[0] else {
        unreachable!("the profile lists only calls")
    };
    let (&chosen, args) = call.args.split_last().expect("an indirect call has an index");
    let direct =
        Call { callee: target, args: args.to_vec(), results: call.results.clone(), cold: false };
    let insts = vec![Inst { op: Op::Call(direct.into()), origin: origin.clone() }];
    let then = function.push_block(Block { insts, ..Block::ending(Exit::jump(after)) });
    let test = Test { cond: Cond::Eq, a: chosen, b: Operand::i32(index) };
    function[block].exit = Exit::Branch { test, then, otherwise, odds: Some(odds) };
    otherwise
}
