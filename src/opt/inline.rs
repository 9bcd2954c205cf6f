//! Inlining, which is where most of the speed comes from.
//!
//! It works bottom-up: a callee is improved before its size is judged, so a chain of small words
//! folds into one expression. Every step has a size budget, which keeps compile time linear.

use std::rc::Rc;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::improve;
use super::recursion::{is_recursive, unroll};
use crate::ir::{
    Block, BlockId, Call, Cfg, Dominators, Exit, FuncId, Function, Inst, Op, Operand, Origin, Reg,
};

/// Callees up to this size are always inlined; they are hardly bigger than their calls.
const SMALL: usize = 24;
/// The largest callee inlined where it may be hot: outside a loop, and inside one.
const MEDIUM: usize = 64;
const LARGEST: usize = 200;
/// How much one function may grow, beyond doubling.
const GROWTH: usize = 800;
/// How deep calls are followed, and how deep inlined code may nest.
const DEEPEST: usize = 64;
/// How many instructions of callees may be looked at for one function.
const EFFORT: usize = 20_000;

/// Where the inliner finds callees.
pub(crate) trait Library {
    /// The function as its front end made it.
    fn function(&self, id: FuncId) -> Rc<Function>;

    /// False for a function known not to have run so far.
    fn may_be_hot(&self, id: FuncId) -> bool;
}

#[derive(Default)]
pub(crate) struct Inliner {
    /// Improved functions with their callees inlined. `None` while that is under way.
    bodies: FxHashMap<FuncId, Option<Rc<Function>>>,
    effort_left: usize,
}

impl Inliner {
    /// A whole routine with calls inlined, a few levels of its own included.
    pub fn routine(&mut self, library: &dyn Library, id: FuncId) -> Function {
        self.effort_left = EFFORT;
        let body = self.body(library, id, 0).expect("no other function is under way");
        if is_recursive(&body) { unroll(&body) } else { (*body).clone() }
    }

    /// Inlines the calls in a part cut out of a routine.
    pub fn fragment(&mut self, library: &dyn Library, function: &mut Function) {
        self.effort_left = EFFORT;
        self.expand(library, function, 0);
    }

    fn body(&mut self, library: &dyn Library, id: FuncId, depth: usize) -> Option<Rc<Function>> {
        if let Some(known) = self.bodies.get(&id) {
            return known.clone();
        }
        if depth > DEEPEST || self.effort_left == 0 {
            return None;
        }
        let original = library.function(id);
        if depth > 0 {
            self.effort_left = self.effort_left.saturating_sub(original.size());
            if original.size() > 4 * LARGEST {
                return None;
            }
        }
        self.bodies.insert(id, None);
        let mut function = (*original).clone();
        self.expand(library, &mut function, depth);
        let body = Some(Rc::new(function));
        self.bodies.insert(id, body.clone());
        body
    }

    fn expand(&mut self, library: &dyn Library, function: &mut Function, depth: usize) {
        let mut room = function.size() + GROWTH;
        let dominators = Dominators::new(&Cfg::new(function));
        inline_calls(function, |call, block| {
            let body = self.body(library, call.callee, depth + 1)?;
            let largest = match dominators.innermost_loop(block) {
                _ if !library.may_be_hot(call.callee) => SMALL,
                None => MEDIUM,
                Some(_) => LARGEST,
            };
            let fits = body.size() <= largest.min(room)
                && !is_recursive(&body)
                && nesting(&body) < DEEPEST;
            fits.then(|| room -= body.size()).map(|()| body)
        });
        improve(function);
    }
}

fn nesting(function: &Function) -> usize {
    let origins = function
        .blocks
        .iter()
        .flat_map(|block| block.insts.iter().map(|inst| &inst.origin).chain([&block.exit_origin]));
    origins.map(|origin| origin.frames(function.id).count()).max().unwrap_or(0)
}

/// Replaces each call that is not cold, and for which `choose` gives a body, by that body.
pub(super) fn inline_calls(
    function: &mut Function,
    mut choose: impl FnMut(&Call, BlockId) -> Option<Rc<Function>>,
) {
    for original in function.block_ids() {
        let Block { insts, exit, exit_origin } =
            std::mem::replace(&mut function[original], Block::empty());
        let mut current = original;
        for inst in insts {
            match &inst.op {
                Op::Call(call)
                    if let Some(body) = (!call.cold).then(|| choose(call, original)).flatten() =>
                {
                    current = splice(function, current, call, &inst.origin, &body);
                }
                _ => function[current].insts.push(inst),
            }
        }
        (function[current].exit, function[current].exit_origin) = (exit, exit_origin);
    }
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
    let after = function.push_block(Block::empty());
    let (first_reg, first_block) = (function.reg_types.len() as u32, function.blocks.len() as u32);
    function.reg_types.extend(&callee.reg_types);
    let copy =
        |(dst, src): (Reg, Operand)| Inst { op: Op::Move { dst, src }, origin: site.clone() };
    let params = callee.params.iter().map(|param| Reg(param.0 + first_reg));
    function[at].insts.extend(params.zip(call.args.iter().copied()).map(copy));
    function[at].exit = Exit::Jump(BlockId(first_block));
    for mut block in callee.blocks.iter().cloned() {
        block.rename_registers(|reg| reg.0 += first_reg);
        block.exit.retarget(|target| BlockId(target.0 + first_block));
        for origin in
            block.insts.iter_mut().map(|inst| &mut inst.origin).chain([&mut block.exit_origin])
        {
            *origin = nest(site, callee.id, origin);
        }
        if let Exit::Return(values) = &block.exit {
            block.insts.extend(call.results.iter().copied().zip(values.iter().copied()).map(copy));
            block.exit = Exit::Jump(after);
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
