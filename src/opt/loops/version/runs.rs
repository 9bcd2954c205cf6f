//! Runs: arrays that a counted loop steps through. The fast version has a pointer for each, and counts
//! down. `ir::facts::counted` has the shape that is proved.

use super::{MOST_ARRAYS, Version, location};
use crate::ir::{BinaryOp, BlockId, Builder, Cond, Exit, Layout, Op, Operand, Test, Type, UnaryOp};
use crate::opt::loops::induction::{Affine, Inductions};
use crate::opt::memory::{Location, address_mut};

/// The accesses with one root, from the lowest byte of any to the highest. The first address and the
/// stride are of 64 bits.
struct Run {
    location: Location,
    first: Operand,
    stride: Operand,
}

/// What the fast version takes for granted.
pub(super) struct Runs {
    /// The block that tests whether to go on.
    tester: BlockId,
    count: Operand,
    runs: Vec<Run>,
    /// Tests that settle branches, and each such branch with the side that it then takes.
    tests: Vec<Test>,
    settled: Vec<(BlockId, BlockId)>,
}

/// The arrays that are probed often enough, the most often first.
fn arrays(version: &Version) -> Vec<Location> {
    let mut arrays: Vec<(Location, f64)> = Vec::new();
    for (location, frequency) in version.touches() {
        match arrays.iter_mut().find_map(|it| Some((it.0.hull(location, version.layout)?, it))) {
            Some((hull, array)) => *array = (hull, array.1 + frequency),
            None => arrays.push((location, frequency)),
        }
    }
    arrays.retain(|&(_, frequency)| version.is_worth_a_register(frequency));
    arrays.sort_by(|a, b| b.1.total_cmp(&a.1));
    arrays.into_iter().map(|(location, _)| location).collect()
}

impl Runs {
    pub fn plan(version: &mut Version) -> Option<Self> {
        let Version { nest, natural, .. } = *version;
        let (tester, goes_on) = nest.bottom_test(version.function, natural)?;
        let arrays = arrays(version);
        // `promote` leaves these: comparisons of an address with a constant that are meant to go one way.
        let guards: Vec<_> = (version.body.iter().filter(|&&id| id != tester))
            .filter_map(|&id| match version.function[id].exit {
                Exit::Branch { test, then, odds: Some(1.0), .. } => Some((id, test, then)),
                _ => None,
            })
            .collect();
        let mut inductions = Inductions::new(version.function, nest, natural);
        Builder::append(version.function, natural.preheader, |b| {
            let count = inductions.count(b, goes_on)?;
            let run = |location: Location| {
                let Affine { first, stride } = inductions.affine(b, location.place.root?.into())?;
                let first = b.binary_imm(BinaryOp::Add, first, location.place.offset as i64);
                let (first, stride) = widen(b, Affine { first, stride });
                Some(Run { location, first, stride })
            };
            let runs = arrays.into_iter().filter_map(run).take(MOST_ARRAYS).collect();
            let mut plan = Self { tester, count, runs, tests: Vec::new(), settled: Vec::new() };
            for (id, test, then) in guards {
                if let Some(tests) = always_holds(b, &mut inductions, test, count) {
                    plan.tests.extend(tests);
                    plan.settled.push((id, then));
                }
            }
            (!plan.runs.is_empty()).then_some(plan)
        })
    }

    pub fn len(&self) -> usize {
        self.runs.len()
    }

    /// The run that a location is part of, and where in its element it starts.
    pub fn find(&self, location: Location, layout: &Layout) -> Option<(usize, i32)> {
        self.runs
            .iter()
            .enumerate()
            .find_map(|(at, run)| Some((at, run.location.offset_of(location, layout)?)))
    }

    pub fn apply(&self, version: &mut Version, fallback: &Exit) {
        for &Run { location: Location { space, bytes, .. }, first, stride } in &self.runs {
            version.test_fit(space, first, bytes, [stride, self.count], fallback);
        }
        self.tests.iter().for_each(|&test| version.test(test, fallback));

        let Version { ref mut function, layout, nest, natural, ref body } = *version;
        let mut variable = |first: Operand, step: Operand| {
            let param = function.new_reg(Type::I64);
            let next =
                Builder::append(function, self.tester, |b| b.binary(BinaryOp::Add, param, step));
            function[natural.header].params.push(param);
            for (from, value) in [(natural.preheader, first), (natural.latch, next)] {
                function[from].exit.pass(value);
            }
            (param, next)
        };
        let pointers: Vec<_> =
            self.runs.iter().map(|run| variable(run.first, run.stride).0).collect();
        let (_, left) = variable(self.count, Operand::i64(u64::MAX));
        if let Exit::Branch { test, then, .. } = &mut function[self.tester].exit {
            let cond = if *then == natural.latch { Cond::Ne } else { Cond::Eq };
            *test = Test { cond, a: left, b: Operand::i64(0) };
        }
        self.settled.iter().for_each(|&(id, side)| function[id].exit = Exit::jump(side));
        for &id in body {
            function[id].insts.retain_mut(|inst| {
                let found = location(&inst.op, nest).and_then(|it| self.find(it, layout));
                if let Some((run, distance)) = found
                    && let Some((_, address, offset)) = address_mut(&mut inst.op)
                {
                    *address = pointers[run].into();
                    *offset = distance;
                }
                found.is_none() || !matches!(inst.op, Op::Probe(_))
            });
        }
    }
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
