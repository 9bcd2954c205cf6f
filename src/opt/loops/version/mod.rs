//! Loop versioning: takes the bounds checks out of a counted loop that steps through arrays.
//!
//! Before the loop, one test for each array tells whether all of its accesses will fit. If so, a version
//! runs that has a pointer for each array and counts down. If not, a copy of the loop runs as it was,
//! and traps at the right access if it gets there. `ir::facts::counted` has the shape that is proved.

use super::induction::{Affine, Inductions};
use super::{Natural, Nest, guard, size_of};
use crate::ir::{
    BinaryOp, BlockId, Builder, Cond, Exit, Fits, Function, Inst, Layout, Op, Operand, Reg, Test,
    TrapKind, Type, UnaryOp,
};
use crate::opt::flow::copy_blocks;
use crate::opt::memory::{Location, address_mut};
use crate::opt::ssa;

const LARGEST_COPIED: usize = 300;
/// Shorter loops do not pay for the tests before them.
const FEWEST_ITERATIONS: f64 = 3.0;
/// Each takes a register and an addition.
const MOST_POINTERS: usize = 7;

/// The accesses with one root, from the lowest byte of any to the highest.
struct Array {
    location: Location,
    /// How often it is probed.
    frequency: f64,
}

/// An array that the loop steps through: its first address and its stride, in 64 bits.
struct Run {
    location: Location,
    first: Operand,
    stride: Operand,
}

/// What the fast version takes for granted.
struct Plan {
    tester: BlockId,
    count: Operand,
    runs: Vec<Run>,
    /// Tests that settle branches, and each such branch with the side that it then takes.
    tests: Vec<Test>,
    settled: Vec<(BlockId, BlockId)>,
}

pub(in crate::opt) fn run(function: &mut Function, layout: &Layout) -> bool {
    if !function.ops().any(|op| matches!(op, Op::Probe(_))) {
        return false;
    }
    let Some(nest) = Nest::prepare(function) else { return false };
    let mut has_changed = false;
    for &natural in nest.naturals.iter().filter(|it| nest.flow.loops.is_innermost(it.id)) {
        let body = nest.body(natural);
        if nest.iterations(natural) >= FEWEST_ITERATIONS
            && size_of(function, &body) <= LARGEST_COPIED
            && let Some(plan) = plan(function, layout, &nest, natural, &body)
        {
            let slow = copy_blocks(function, &body)[&natural.header];
            let entry = test_before(function, layout, natural, &plan, slow);
            rewrite(function, layout, &nest, Natural { preheader: entry, ..natural }, &body, &plan);
            has_changed = true;
        }
    }
    if has_changed {
        ssa::repair(function);
    }
    has_changed
}

/// The arrays that are probed, the most often first.
fn arrays(function: &Function, layout: &Layout, nest: &Nest, body: &[BlockId]) -> Vec<Array> {
    let mut arrays: Vec<Array> = Vec::new();
    for (&id, inst) in
        body.iter().flat_map(|id| function[*id].insts.iter().map(move |inst| (id, inst)))
    {
        let Some(location) = Location::touched_by(&inst.op, &nest.definitions) else { continue };
        let frequency = if matches!(inst.op, Op::Probe(_)) { nest.frequency(id) } else { 0.0 };
        match arrays.iter_mut().find_map(|it| Some((it.location.hull(location, layout)?, it))) {
            Some((hull, array)) => {
                *array = Array { location: hull, frequency: array.frequency + frequency }
            }
            None => arrays.push(Array { location, frequency }),
        }
    }
    arrays.retain(|it| it.frequency > 0.0 && it.location.place.ty == Type::I32);
    arrays.sort_by(|a, b| b.frequency.total_cmp(&a.frequency));
    arrays
}

fn plan(
    function: &mut Function,
    layout: &Layout,
    nest: &Nest,
    natural: Natural,
    body: &[BlockId],
) -> Option<Plan> {
    let (tester, goes_on) = nest.bottom_test(function, natural)?;
    let arrays = arrays(function, layout, nest, body);
    // `promote` leaves these: comparisons of an address with a constant that are meant to go one way.
    let guards: Vec<_> = (body.iter().filter(|&&id| id != tester))
        .filter_map(|&id| match function[id].exit {
            Exit::Branch { test, then, odds: Some(1.0), .. } => Some((id, test, then)),
            _ => None,
        })
        .collect();
    let mut inductions = Inductions::new(function, nest, natural);
    Builder::append(function, natural.preheader, |b| {
        let count = inductions.count(b, goes_on)?;
        let mut plan =
            Plan { tester, count, runs: Vec::new(), tests: Vec::new(), settled: Vec::new() };
        for Array { location, frequency } in arrays {
            let is_worth_a_pointer =
                frequency > 0.3 * nest.frequency(natural.header) && plan.runs.len() < MOST_POINTERS;
            if is_worth_a_pointer
                && let Some(root) = location.place.root
                && let Some(Affine { first, stride }) = inductions.affine(b, root.into())
            {
                let first = b.binary_imm(BinaryOp::Add, first, location.place.offset as i64);
                let (first, stride) = widen(b, Affine { first, stride });
                plan.runs.push(Run { location, first, stride });
            }
        }
        for (id, test, then) in guards {
            if let Some(tests) = always_holds(b, &mut inductions, test, count) {
                plan.tests.extend(tests);
                plan.settled.push((id, then));
            }
        }
        (!plan.runs.is_empty()).then_some(plan)
    })
}

fn widen(b: &mut Builder, Affine { first, stride }: Affine) -> (Operand, Operand) {
    (b.unary(UnaryOp::ZeroExtend, first), b.unary(UnaryOp::SignExtend, stride))
}

/// Tests of its first and last values which mean that `test` holds in all of `count` iterations.
fn always_holds(
    b: &mut Builder,
    inductions: &mut Inductions,
    test: Test,
    count: Operand,
) -> Option<[Test; 2]> {
    let (least, end) = match (test.cond, test.b) {
        (Cond::LtU, Operand::Const(Type::I32, end)) => (0, end),
        (Cond::GeU, Operand::Const(Type::I32, least)) => (least, 1 << 32),
        _ => return None,
    };
    let affine = inductions.affine(b, test.a)?;
    let (first, stride) = widen(b, affine);
    let steps = b.binary_imm(BinaryOp::Sub, count, 1);
    let distance = b.binary(BinaryOp::Mul, steps, stride);
    let last = b.binary(BinaryOp::Add, first, distance);
    Some([first, last].map(|value| {
        let above = b.binary_imm(BinaryOp::Sub, value, least as i64);
        Test { cond: Cond::LtU, a: above, b: Operand::i64(end - least) }
    }))
}

/// Adds the tests that choose between the versions, and gives the fast one's new preheader.
fn test_before(
    function: &mut Function,
    layout: &Layout,
    natural: Natural,
    plan: &Plan,
    slow: BlockId,
) -> BlockId {
    let fallback = Exit::Jump(slow, function[natural.preheader].exit.args().to_vec());
    let mut block = natural.preheader;
    for &Run { location: Location { space, bytes, .. }, first, stride } in &plan.runs {
        let dst = function.new_reg(Type::I32);
        let fits = Fits { dst, space, address: first, offset: 0, bytes, stride, count: plan.count };
        let (test, is_certain) = (fits.succeeds(), fits.is_certain(layout));
        function[block].insts.push(Inst::made_up(Op::Fits(Box::new(fits))));
        if is_certain {
            // It stays as the proof. If all are so, the slow version is never reached, and goes.
            Builder::append(function, block, |b| b.check(test, TrapKind::Unsupported));
        } else {
            block = guard(function, block, test, fallback.clone());
        }
    }
    plan.tests.iter().fold(block, |block, &test| guard(function, block, test, fallback.clone()))
}

fn rewrite(
    function: &mut Function,
    layout: &Layout,
    nest: &Nest,
    natural: Natural,
    body: &[BlockId],
    plan: &Plan,
) {
    let mut variable = |first: Operand, step: Operand| {
        let param = function.new_reg(Type::I64);
        let next = Builder::append(function, plan.tester, |b| b.binary(BinaryOp::Add, param, step));
        function[natural.header].params.push(param);
        for (from, value) in [(natural.preheader, first), (natural.latch, next)] {
            if let Exit::Jump(_, args) = &mut function[from].exit {
                args.push(value);
            }
        }
        (param, next)
    };
    let pointers: Vec<_> = plan.runs.iter().map(|run| variable(run.first, run.stride).0).collect();
    let (_, left) = variable(plan.count, Operand::i64(u64::MAX));
    if let Exit::Branch { test, then, .. } = &mut function[plan.tester].exit {
        *test = Test {
            cond: if *then == natural.latch { Cond::Ne } else { Cond::Eq },
            a: left,
            b: Operand::i64(0),
        };
    }
    plan.settled.iter().for_each(|&(id, side)| function[id].exit = Exit::jump(side));
    for &id in body {
        function[id].insts.retain_mut(|inst| {
            let Some(location) = Location::touched_by(&inst.op, &nest.definitions) else {
                return true;
            };
            let within = |(run, &pointer): (&Run, &Reg)| {
                Some((pointer, run.location.offset_of(location, layout)?))
            };
            let Some((pointer, distance)) = plan.runs.iter().zip(&pointers).find_map(within) else {
                return true;
            };
            if let Some((_, address, offset)) = address_mut(&mut inst.op) {
                (*address, *offset) = (pointer.into(), distance);
            }
            !matches!(inst.op, Op::Probe(_))
        });
    }
}
