//! The handlers that leave a function: for a callee, its caller, the host, or compiled code.
//!
//! The slow paths are functions of their own, because a handler with something to drop, or with a
//! local whose address is taken, cannot end in a tail call.

#![expect(unsafe_op_in_unsafe_fn, reason = "each `unsafe fn` here has the contract of a `Handler`")]

use smallvec::SmallVec;

use super::code::{Cursor, Flow, Handler, Run, ThreadedCode};
use super::{CodeHandle, TIER_SWITCH_EFFORT};
use crate::ir::{FuncId, Stopped};

/// The caller of compiled code is likely to turn hot too, so such a call counts as this many of its runs.
const CALLS_COMPILED_CODE: u64 = 16;

/// Marks the generic handler, which reads its count from the instruction. The others are
/// specialised for one count.
const MANY: usize = usize::MAX;

/// `a` counts the arguments and `b` is the callee. An operand word follows for each argument, and
/// then a word for each result, with its slot in `a`.
pub(super) fn call(args: usize) -> Handler {
    unsafe fn handle<const ARGS: usize>(at: Cursor, run: &Run, fuel: u32) -> Flow {
        match at.linked_callee() {
            Some(code) if code.heat.count_if_cold() => interpret::<ARGS>(at, run, fuel, code),
            _ => call_slowly(at, run, fuel),
        }
    }
    [handle::<0>, handle::<1>, handle::<2>, handle::<3>, handle::<4>]
        .get(args)
        .copied()
        .unwrap_or(handle::<MANY>)
}

#[inline(always)]
unsafe fn interpret<const ARGS: usize>(
    at: Cursor,
    run: &Run,
    fuel: u32,
    code: &ThreadedCode,
) -> Flow {
    let Some(callee) = at.push_callee(run, code) else { return at.trap(run) };
    for index in 0..if ARGS == MANY { code.param_count } else { ARGS } {
        callee.set(index as u32, at.operand(1 + index));
    }
    callee.jump(0, run, fuel)
}

/// The slow path: a call site's first call, which links it, or a call of a hot routine.
#[inline(never)]
unsafe fn call_slowly(at: Cursor, run: &Run, fuel: u32) -> Flow {
    call_on_its_tier(at, run, fuel, at.linked_callee().unwrap_or_else(|| link(at, run)))
}

/// The `b` of an indirect call: its index among the profile's sites, and how many results it expects.
pub(super) fn pack_site(site: usize, results: usize) -> u64 {
    (site as u64) << 32 | results as u64
}

/// Like [`call`], but the last argument is an index into the call table.
pub(super) unsafe fn call_indirect(at: Cursor, run: &Run, fuel: u32) -> Flow {
    #[inline(never)]
    unsafe fn find<'a>(at: Cursor, run: &Run<'a, '_>) -> &'a ThreadedCode {
        let word = at.instr();
        let index = at.operand(word.a as usize) as u32;
        let code = run.interpreter.table_entry(run.tiers, index as usize);
        let is_match =
            code.param_count + 1 == word.a as usize && code.result_count == word.b as u32 as usize;
        assert!(is_match, "a call must match its callee");
        if let Some(profile) = at.code().profile() {
            profile.sites()[(word.b >> 32) as usize].count(index);
        }
        code
    }
    call_on_its_tier(at, run, fuel, find(at, run))
}

#[inline(always)]
unsafe fn call_on_its_tier(at: Cursor, run: &Run, fuel: u32, code: &ThreadedCode) -> Flow {
    let Some(compiled) = compiled(run, code) else { return interpret::<MANY>(at, run, fuel, code) };
    match call_compiled(at, run, code, compiled) {
        Ok(()) => at.jump((1 + at.instr().a as usize + code.result_count) as isize, run, fuel),
        Err(Stopped) => at.leave(run),
    }
}

#[inline(never)]
fn compiled(run: &Run, code: &ThreadedCode) -> Option<CodeHandle> {
    code.count_call(run.tiers)
}

#[inline(never)]
unsafe fn link<'a>(at: Cursor, run: &Run<'a, '_>) -> &'a ThreadedCode {
    let word = at.instr();
    let caller = at.code();
    let code = run.interpreter.code(run.tiers, FuncId(word.b));
    let call_number = caller.result_counts.partition_point(|&(call, _)| call < at.index());
    let (_, results) = caller.result_counts[call_number];
    assert_eq!(
        (code.param_count, code.result_count),
        (word.a as usize, results),
        "a call must match its callee"
    );
    word.state.set(std::ptr::from_ref(code).expose_provenance() as u64);
    code
}

#[inline(never)]
unsafe fn call_compiled(
    at: Cursor,
    run: &Run,
    code: &ThreadedCode,
    compiled: CodeHandle,
) -> Result<(), Stopped> {
    at.code().heat.boost(CALLS_COMPILED_CODE);
    let args = (1..=code.param_count).map(|word| at.operand(word));
    let values = enter(at, run, compiled, args, code.result_count)?;
    for (word, &value) in (1 + at.instr().a as usize..).zip(&values[..code.result_count]) {
        at.set(at.word(word).a, value);
    }
    Ok(())
}

pub(super) fn enter(
    at: Cursor,
    run: &Run,
    compiled: CodeHandle,
    args: impl Iterator<Item = u64>,
    results: usize,
) -> Result<SmallVec<[u64; 8]>, Stopped> {
    at.code().add_effort(TIER_SWITCH_EFFORT);
    let mut values: SmallVec<_> = args.collect();
    values.resize(values.len().max(results), 0);
    at.suspend(run, || run.tiers.enter(compiled, &mut values)).map(|()| values)
}

/// `a` counts the results, and an operand word follows for each.
pub(super) fn ret(results: usize) -> Handler {
    unsafe fn handle<const RESULTS: usize>(at: Cursor, run: &Run, fuel: u32) -> Flow {
        let Some(caller) = at.caller() else {
            run.paused.set(at);
            return Flow::Returned;
        };
        let first = 1 + caller.instr().a as usize;
        let count = if RESULTS == MANY { at.instr().a as usize } else { RESULTS };
        for index in 0..count {
            caller.set(caller.word(first + index).a, at.operand(1 + index));
        }
        caller.jump((first + count) as isize, run, fuel)
    }
    [handle::<0>, handle::<1>, handle::<2>, handle::<3>, handle::<4>]
        .get(results)
        .copied()
        .unwrap_or(handle::<MANY>)
}

/// `a` indexes the code's primitives, and three operand words follow.
pub(super) unsafe fn primitive(at: Cursor, run: &Run, fuel: u32) -> Flow {
    #[inline(never)]
    unsafe fn perform(at: Cursor, run: &Run) -> Result<(), Stopped> {
        let (primitive, ty) = at.code().primitives[at.instr().a as usize];
        let result = primitive.call(run.context, [1, 2, 3].map(|word| at.operand(word)));
        result.map(|value| at.set(at.instr().d, ty.wrap(value))).map_err(|stop| {
            run.unwind.begin(stop);
            Stopped
        })
    }
    if perform(at, run).is_ok() { at.skip(4, run, fuel) } else { at.leave(run) }
}
