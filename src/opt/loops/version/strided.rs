//! Arrays that a counted loop steps through with a fixed stride. In the fast version, each is
//! strength-reduced to a pointer, and the loop counts down. That is the shape which
//! `ir::facts::counted` can prove safe.

use super::{LoopVersioner, MOST_ARRAYS, location};
use crate::ir::{BinaryOp, BlockId, Builder, Cond, Exit, Layout, Op, Operand, Test, Type};
use crate::opt::loops::induction::{Affine, Inductions};
use crate::opt::memory::{MemoryLocation, address_mut};

/// The accesses with one root, from the lowest byte of any to the highest. The first address and the
/// stride are of 64 bits.
struct StridedArray {
    location: MemoryLocation,
    first: Operand,
    stride: Operand,
}

/// What the fast version takes for granted.
pub(super) struct StridedArrays {
    /// The block that tests whether to go on.
    exiting: BlockId,
    count: Operand,
    arrays: Vec<StridedArray>,
    /// Tests before the loop that decide branches inside it, and each such branch with the side
    /// that it then takes.
    tests: Vec<Test>,
    settled: Vec<(BlockId, BlockId)>,
}

/// The arrays that are probed often enough, the most often first.
fn hot_arrays(versioner: &LoopVersioner) -> Vec<MemoryLocation> {
    let mut arrays: Vec<(MemoryLocation, f64)> = Vec::new();
    for (location, frequency) in versioner.touches() {
        match arrays.iter_mut().find_map(|it| Some((it.0.hull(location, versioner.layout)?, it))) {
            Some((hull, array)) => *array = (hull, array.1 + frequency),
            None => arrays.push((location, frequency)),
        }
    }
    arrays.retain(|&(_, frequency)| versioner.is_worth_a_register(frequency));
    arrays.sort_by(|a, b| b.1.total_cmp(&a.1));
    arrays.into_iter().map(|(location, _)| location).collect()
}

impl StridedArrays {
    pub fn plan(versioner: &mut LoopVersioner) -> Option<Self> {
        let LoopVersioner { nest, natural, .. } = *versioner;
        let (exiting, continues) = nest.bottom_test(versioner.function, natural)?;
        let candidates = hot_arrays(versioner);
        // The alias checks that `promote` leaves: comparisons of an address with a constant, which
        // are expected to hold.
        let guards: Vec<_> = (versioner.body.iter().filter(|&&id| id != exiting))
            .filter_map(|&id| match versioner.function[id].exit {
                Exit::Branch { test, then, odds: Some(1.0), .. } => Some((id, test, then)),
                _ => None,
            })
            .collect();
        let mut inductions = Inductions::new(versioner.function, nest, natural);
        Builder::append(versioner.function, natural.preheader, |b| {
            let count = inductions.count(b, continues)?;
            let array = |location: MemoryLocation| {
                let Affine { first, stride } = inductions.affine(b, location.place.root?.into())?;
                let first = b.binary_imm(BinaryOp::Add, first, location.place.offset as i64);
                let (first, stride) = widen(b, Affine { first, stride });
                Some(StridedArray { location, first, stride })
            };
            let arrays = candidates.into_iter().filter_map(array).take(MOST_ARRAYS).collect();
            let mut plan = Self { exiting, count, arrays, tests: Vec::new(), settled: Vec::new() };
            for (id, test, then) in guards {
                if let Some(tests) = always_holds(b, &mut inductions, test, count) {
                    plan.tests.extend(tests);
                    plan.settled.push((id, then));
                }
            }
            (!plan.arrays.is_empty()).then_some(plan)
        })
    }

    pub fn len(&self) -> usize {
        self.arrays.len()
    }

    /// The index of the array that a location belongs to, and its offset within an element.
    pub fn find(&self, location: MemoryLocation, layout: &Layout) -> Option<(usize, i32)> {
        self.arrays
            .iter()
            .enumerate()
            .find_map(|(at, array)| Some((at, array.location.offset_of(location, layout)?)))
    }

    pub fn apply(&self, versioner: &mut LoopVersioner, fallback: &Exit) {
        for &StridedArray { location: MemoryLocation { space, bytes, .. }, first, stride } in
            &self.arrays
        {
            versioner.test_fit(space, first, bytes, [stride, self.count], fallback);
        }
        self.tests.iter().for_each(|&test| versioner.test(test, fallback));

        let LoopVersioner { ref mut function, layout, nest, natural, ref body } = *versioner;
        let mut variable = |first: Operand, step: Operand| {
            let param = function.new_reg(Type::I64);
            let next =
                Builder::append(function, self.exiting, |b| b.binary(BinaryOp::Add, param, step));
            natural.add_phi(function, param, first, next);
            (param, next)
        };
        let pointers: Vec<_> =
            self.arrays.iter().map(|array| variable(array.first, array.stride).0).collect();
        let (_, left) = variable(self.count, Operand::i64(u64::MAX));
        natural.exit_when_equal(function, self.exiting, left, Operand::i64(0));
        self.settled.iter().for_each(|&(id, side)| function[id].exit = Exit::jump(side));
        for &id in body {
            function[id].insts.retain_mut(|inst| {
                let found = location(&inst.op, nest).and_then(|it| self.find(it, layout));
                if let Some((array, distance)) = found
                    && let Some((_, address, offset)) = address_mut(&mut inst.op)
                {
                    *address = pointers[array].into();
                    *offset = distance;
                }
                found.is_none() || !matches!(inst.op, Op::Probe(_))
            });
        }
    }
}

fn widen(b: &mut Builder, Affine { first, stride }: Affine) -> (Operand, Operand) {
    (b.resize(first, Type::I64), b.widen_signed(stride))
}

/// Tests of the operand's first and last values, which imply that `test` holds in all `count`
/// iterations.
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
