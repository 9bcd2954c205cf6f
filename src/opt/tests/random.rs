//! Random IR must print the same, trap alike and leave the same memory after each pass as before any.
//!
//! `CAIRN_SEED` and `CAIRN_PROGRAMS` choose the programs, as for `tests/differential`. Each seed gives
//! one of each style, and some also run as machine code.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::{env, io};

use cairn_runtime::{Context, Io, Memory, Stop};

use super::generate::{Model, ProgramStyle, RandomProgram, damage};
use super::{DATA, STACK_BYTES, flat_memory, guarded_memory};
use crate::ir::{
    Callbacks, Evaluator, FuncId, Function, Layout, Listing, Size, Space, Stopped, TrapKind,
    Unwind, confirm, verify,
};
use crate::jit::{Jit, Leaf, NamedFunction, Role, main_loop_kinds};
use crate::opt::pipeline::{ALL_STEPS, PASSES, PassStage, Pipeline};
use crate::opt::{self, Optimizer};
use crate::source::Pos;

/// How many blocks a program may run before it counts as endless.
const FUEL: u64 = 4000;
const QUICK_SLICE: u64 = 3000;
/// How many damaged copies of each pointed program `confirm` is shown.
const DAMAGED: usize = 6;

#[derive(Debug, PartialEq)]
struct Behaviour {
    output: String,
    ending: Ending,
}

#[derive(Debug, PartialEq)]
enum Ending {
    Return {
        results: Vec<u64>,
        memory: Vec<u64>,
    },
    /// With the memory, if anything can see it.
    Trap(TrapKind, u64, Vec<(FuncId, Pos)>, Option<Vec<u64>>),
}

struct NoCallees;

impl Callbacks for NoCallees {
    fn call(&self, id: FuncId, _: &mut [u64]) -> Result<(), Stopped> {
        unreachable!("{id:?} was not compiled")
    }
}

impl RandomProgram {
    fn with_memory<T>(&self, body: impl FnOnce(Memory) -> T) -> T {
        match self.model {
            Model::Flat => body(flat_memory(&self.data)),
            Model::Guarded => body(guarded_memory(&self.data)),
            Model::Heap => {
                let mut memory = Memory::with_stack(STACK_BYTES).unwrap();
                memory.map_heap(DATA, &self.data, 512).unwrap();
                body(memory)
            }
            Model::Borrowed => {
                let mut data = self.data.clone();
                body(Memory::for_relocation(&mut [0; STACK_BYTES], &mut data, &self.data, &[]))
            }
        }
    }

    fn layout(&self) -> Layout {
        match self.model {
            Model::Borrowed => Layout::unknown(),
            _ => self.with_memory(|memory| Layout::of(&memory)),
        }
    }

    fn observe(
        &self,
        run: impl FnOnce(&Context, &Unwind, &mut [u64]) -> Result<(), Stopped>,
    ) -> Behaviour {
        let mut output = Vec::new();
        let unwind = Unwind::default();
        let mut values = [&self.args[..], &[0; 3]].concat();
        let contents = self.with_memory(|memory| {
            let io = RefCell::new(Io::new(io::empty(), &mut output, false));
            let context = Context { memory, io, ..Context::default() };
            let _stopped = run(&context, &unwind, &mut values);
            context.io.borrow_mut().flush().unwrap();
            let memory = &context.memory;
            let words = |space| {
                let addresses = (memory.window(space).start..).step_by(8).take(600);
                addresses.map_while(move |address| memory.load(space, address, Size::B8))
            };
            words(Space::Data).chain(words(Space::Stack).take(STACK_BYTES / 8)).collect()
        });
        values.truncate(self.functions[0].results.len());
        let ending = match unwind.finish() {
            None => Ending::Return { results: values, memory: contents },
            Some((Stop::Trap(kind, detail), frames)) => Ending::Trap(
                kind,
                detail,
                frames,
                (self.model == Model::Borrowed).then_some(contents),
            ),
            Some((other, _)) => panic!("{other:?}"),
        };
        Behaviour { output: String::from_utf8(output).unwrap(), ending }
    }

    fn evaluate(&self, functions: &[Function], layout: &Layout, fuel: u64) -> Behaviour {
        self.observe(|context, unwind, values| {
            let evaluator = Evaluator::new(context, unwind, 0);
            evaluator.fuel.set(fuel);
            functions.iter().for_each(|it| evaluator.define(Arc::new(it.clone())));
            evaluator.run(&functions[0], layout, None, values)
        })
    }

    fn run_natively(&self, functions: &[Function]) -> Behaviour {
        self.observe(|context, unwind, values| {
            if self.model == Model::Borrowed {
                return Leaf::new("leaf", functions[0].clone(), false)
                    .unwrap()
                    .0
                    .run(context, unwind, values);
            }
            let (jit, mut compiler) = Jit::new(context, unwind, 0, &[]).unwrap();
            let named = |function: &Function| NamedFunction {
                name: "f".into(),
                function: function.clone(),
                role: Role::Entered,
            };
            compiler
                .compile(
                    functions.iter().map(named).collect(),
                    &Layout::of(&context.memory).checking_proofs(self.args[0].is_multiple_of(2)),
                    &|| false,
                )
                .unwrap();
            jit.enter(compiler.entry(functions[0].id).unwrap(), &NoCallees, values)
        })
    }
}

fn listing(functions: &[Function]) -> String {
    let name = |id: FuncId| format!("f{}", id.0);
    let show = |function| Listing { function, name: &name }.to_string();
    functions.iter().map(show).collect()
}

/// Counts, in `tally`, the passes that changed the program and how it ended.
fn check(seed: u64, style: ProgramStyle, tally: &mut BTreeMap<&str, u64>) {
    let mut count = |what| *tally.entry(what).or_default() += 1;
    let program = RandomProgram::new(seed, style);
    program.functions.iter().for_each(|function| verify(function).unwrap());
    let layout = program.layout();
    let expected = program.evaluate(&program.functions, &layout, FUEL);
    match expected.ending {
        Ending::Trap(TrapKind::Timeout, ..) => return count("endless"),
        Ending::Trap(..) => count("traps"),
        Ending::Return { .. } => count("returns"),
    }
    let assert_same = |stage: &str, before: &[Function], after: &[Function], actual: Behaviour| {
        if actual != expected {
            let [before, after] = [before, after].map(listing);
            println!("{before}\nafter `{stage}`:\n{after}");
            panic!("`{stage}` gives\n{actual:x?}\ninstead of\n{expected:x?}");
        }
    };
    let evaluate = |functions: &[Function]| program.evaluate(functions, &layout, 10 * FUEL);

    let mut functions = program.functions.clone();
    let mut passes: Vec<_> =
        (0..PASSES.len()).filter(|&index| PASSES[index].stage != PassStage::Recursive).collect();
    if functions.iter().any(|function| function.calls().next().is_some()) {
        // The early passes run inside the inliner.
        let first_late = PASSES.iter().position(|it| it.stage == PassStage::Late).unwrap();
        for steps in [4, 2 * first_late - 4, 2 * first_late - 2, 2 * first_late] {
            let mut optimizer = Optimizer::new(true, steps);
            let ids = program.functions.iter().map(|it| it.id);
            let after: Vec<_> =
                ids.flat_map(|id| optimizer.routine(&program.functions, &layout, id)).collect();
            let name = PASSES[steps / 2 - 1].name;
            assert_same(name, &functions, &after, evaluate(&after));
            let calls = |all: &[Function]| all.iter().flat_map(Function::calls).count();
            if PASSES[steps / 2 - 1].stage != PassStage::Early && calls(&after) != calls(&functions)
            {
                count(name);
            }
            functions = after;
        }
        passes = (first_late..PASSES.len()).collect();
    }
    let mut pipeline = Pipeline::new(&layout, ALL_STEPS, None);
    for index in passes {
        let pass = &PASSES[index];
        let before = functions.clone();
        let apply = |function: &mut Function| pipeline.apply(index, function);
        if functions.iter_mut().map(apply).filter(|&has_changed| has_changed).count() > 0 {
            count(pass.name);
            assert_same(pass.name, &before, &functions, evaluate(&functions));
        }
    }
    let mut confirmed = functions.clone();
    confirmed.iter_mut().for_each(|function| confirm(function, &layout));
    assert_same("confirm", &functions, &confirmed, evaluate(&confirmed));
    let native_one_in = match (style, program.model) {
        (ProgramStyle::Sprawling, _) => 10,
        (ProgramStyle::Kernel, _) | (_, Model::Borrowed | Model::Guarded) => 1,
        _ => 4,
    };
    if seed.is_multiple_of(native_one_in) {
        assert_same("the code generator", &[], &confirmed, program.run_natively(&functions));
        count("native");
        for function in &confirmed {
            for main_loop in main_loop_kinds(function, &layout) {
                count(main_loop);
            }
        }
    }
    if seed.is_multiple_of(4 * native_one_in) {
        let baseline = |function: &Function| opt::baseline(function.clone(), &layout);
        let baseline: Vec<_> = program.functions.iter().map(baseline).collect();
        assert_same("baseline", &program.functions, &baseline, program.run_natively(&baseline));
    }
    if style == ProgramStyle::Pointed {
        let mut rng = fastrand::Rng::with_seed(seed);
        for _ in 0..DAMAGED {
            let mut damaged = functions.clone();
            damage(&mut damaged[0], &mut rng);
            confirm(&mut damaged[0], &layout);
            // It may do anything, but the evaluator panics if a proved access is outside.
            program.evaluate(&damaged, &layout, FUEL / 10);
        }
    }
}

#[test]
fn no_pass_changes_what_random_ir_does() {
    let variable = |name| env::var(name).ok().map(|text| text.parse::<u64>().unwrap());
    let first = variable("CAIRN_SEED").unwrap_or(0);
    let programs = variable("CAIRN_PROGRAMS").unwrap_or(QUICK_SLICE);
    let mut tally = BTreeMap::new();
    for seed in first..first + programs {
        for style in [ProgramStyle::Pointed, ProgramStyle::Sprawling, ProgramStyle::Kernel] {
            let run = std::panic::AssertUnwindSafe(|| check(seed, style, &mut tally));
            let checked = std::panic::catch_unwind(run);
            assert!(checked.is_ok(), "{style:?}; to repeat: CAIRN_SEED={seed} CAIRN_PROGRAMS=1");
        }
    }
    println!("{programs} seeds from {first}: {tally:?}");
    if programs >= QUICK_SLICE {
        let also_wanted = ["traps", "returns", "native", "vectorised", "unrolled"];
        for wanted in PASSES.iter().map(|it| it.name).chain(also_wanted) {
            let seen = tally.get(wanted).copied().unwrap_or(0);
            assert!(
                seen * 500 >= programs,
                "the generator has gone stale: only {seen} for `{wanted}`"
            );
        }
    }
}

#[test]
fn an_alias_check_can_compare_addresses_of_two_widths() {
    let mut tally = BTreeMap::new();
    check(1_124_103, ProgramStyle::Sprawling, &mut tally);
    assert!(
        tally.contains_key("promote-2"),
        "the generator no longer makes that program: {tally:?}"
    );
}
