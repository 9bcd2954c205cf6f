//! Runs the planner on the files in `tests/loops`. A file has a function as its front end might make it, a
//! line `; plan`, and then each loop that gets a main loop: how, and the shape of each of its instructions.
//! `CAIRN_BLESS=1` rewrites the second halves.

use std::fmt::Write;
use std::{env, fs};

use cairn_runtime::{Mapping, Memory};

use super::{AliasCheck, MainLoop, Shape, Stream, plan_loops};
use crate::ir::{Cfg, Function, Layout, confirm, parse};
use crate::opt::{ALL_STEPS, optimize_alone};

const MARKER: &str = "; plan\n";

/// What is done to each planned loop of a confirmed function, in a word.
pub(crate) fn main_loop_kinds(function: &Function, layout: &Layout) -> Vec<&'static str> {
    let plans = plan_loops(function, &Cfg::new(function), layout, true);
    let name = |(_, main_loop)| match main_loop {
        MainLoop::Vector(_) => "vectorised",
        MainLoop::Unrolled(_) => "unrolled",
    };
    plans.into_values().map(name).collect()
}

fn describe(function: &Function, layout: &Layout) -> Result<String, std::fmt::Error> {
    let mut plans: Vec<_> =
        plan_loops(function, &Cfg::new(function), layout, true).into_iter().collect();
    plans.sort_by_key(|&(preheader, _)| preheader);
    let mut text = String::new();
    for (_, (counted, main_loop)) in &plans {
        let shapes = match main_loop {
            MainLoop::Unrolled(copies) => {
                writeln!(text, "{copies} copies")?;
                &counted.shapes
            }
            MainLoop::Vector(plan) => {
                writeln!(text, "{} lanes", plan.widths.lanes)?;
                let name =
                    |stream: Stream| format!("{}{:+}", stream.access.address, stream.access.offset);
                for check in &plan.alias_checks {
                    match *check {
                        AliasCheck::Lead { earlier, later, ref forbidden } => {
                            writeln!(
                                text,
                                "unless {} leads {} by {forbidden:?}",
                                name(later),
                                name(earlier)
                            )?;
                        }
                        AliasCheck::Disjoint([a, b]) => {
                            writeln!(text, "unless {} meets {}", name(a), name(b))?
                        }
                    }
                }
                for reduction in &plan.shapes.reductions {
                    writeln!(text, "{} reduces by {:?}", reduction.phi, reduction.fold)?;
                }
                &plan.shapes
            }
        };
        for inst in counted.insts(function) {
            let shape =
                inst.op.writes().first().map_or(Shape::Varying, |&result| shapes.of(result));
            writeln!(text, "    {:<48}{shape:?}", inst.op.to_string())?;
        }
    }
    Ok(text)
}

#[test]
fn each_loop_gets_the_plan_that_its_file_expects() {
    let memory = Memory::flat(0x10000, Mapping::new(4096).unwrap(), 0..0, 4096);
    let layout = Layout::of(&memory);
    for entry in fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/loops")).unwrap() {
        let path = entry.unwrap().path();
        let text = fs::read_to_string(&path).unwrap();
        let (before, expected) = text.split_once(MARKER).unwrap();
        let mut function = optimize_alone(parse(before).0.remove(0), &layout, ALL_STEPS);
        confirm(&mut function, &layout);
        let types = function.reg_types.clone();
        function.renumber_registers(&types);
        let actual = describe(&function, &layout).unwrap();
        if env::var_os("CAIRN_BLESS").is_some() {
            fs::write(&path, format!("{before}{MARKER}{actual}")).unwrap();
        } else {
            assert!(actual == expected, "{} gave\n{actual}", path.display());
        }
    }
}
