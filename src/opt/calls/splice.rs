//! Replaces a call by a copy of its callee. `inline` and `recursion` decide which calls.

use std::sync::Arc;

use crate::ir::{Block, BlockId, Call, Exit, FuncId, Function, Op, Origin, Reg};

/// A call's block, and its index there.
pub(in crate::opt) type CallPosition = (BlockId, usize);

/// Replaces each call that is not cold, and for which `choose` gives a body, by that body. Tells
/// whether there was one.
pub(in crate::opt) fn inline_calls<'a>(
    function: &mut Function,
    choose: impl Fn(&Call, CallPosition) -> Option<&'a Function>,
) -> bool {
    let block_count = function.blocks.len();
    for original in function.block_ids() {
        let insts = std::mem::take(&mut function[original].insts);
        let mut current = original;
        for (at, inst) in insts.into_iter().enumerate() {
            match &inst.op {
                Op::Call(call)
                    if !call.cold
                        && let Some(body) = choose(call, (original, at)) =>
                {
                    current = splice(function, current, call, &inst.origin, body);
                }
                _ => function[current].insts.push(inst),
            }
        }
    }
    let has_changed = function.blocks.len() > block_count;
    if has_changed {
        // A callee may never return, and then the rest of its caller's block cannot be reached.
        function.remove_unreachable_blocks();
    }
    has_changed
}

/// Ends the block `at` with a copy of `callee`, and gives the block in which the caller goes on.
fn splice(
    function: &mut Function,
    at: BlockId,
    call: &Call,
    site: &Origin,
    callee: &Function,
) -> BlockId {
    assert_eq!(function.signature_of(call), callee.signature(), "a call must match its callee");
    let after = function.split_block(at, function[at].insts.len());
    function[after].params = call.results.clone();
    let first_reg = function.reg_types.len() as u32;
    let first_block = function.blocks.len() as u32;
    function.reg_types.extend(&callee.reg_types);
    function[at].exit = Exit::Jump(BlockId(first_block), call.args.clone());
    for (id, block) in callee.block_ids().zip(&callee.blocks) {
        let params = if id == BlockId::ENTRY { &callee.params } else { &block.params };
        let mut block = Block { params: params.clone(), ..block.clone() };
        block.rename_registers(|reg| *reg = Reg(reg.0 + first_reg));
        block.exit.retarget(|target| BlockId(target.0 + first_block));
        block.origins_mut(|origin| *origin = nest(site, callee.id, origin));
        if let Exit::Return(values) = &mut block.exit {
            block.exit = Exit::Jump(after, std::mem::take(values));
        }
        function.push_block(block);
    }
    after
}

/// The origin of an instruction of `callee` that is inlined at a call from `site`.
fn nest(site: &Origin, callee: FuncId, inner: &Origin) -> Origin {
    let inlined = match site.inlined.as_deref() {
        Some((between, deeper)) => (*between, nest(deeper, callee, inner)),
        None => (callee, inner.clone()),
    };
    Origin { pos: site.pos, inlined: Some(Arc::new(inlined)) }
}
