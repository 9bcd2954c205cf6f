//! Runs each pass on the files in `tests/passes`.
//!
//! A file has some functions, then a line `; after PASS`, and then the first of them as that pass and
//! `simplify` leave it. `Data` is 4096 bytes at 0x10000, or for `implicit` lies between guard pages.
//! `CAIRN_BLESS=1` rewrites the second halves.

use std::collections::BTreeSet;
use std::{env, fs};

use super::{flat_memory, guarded_memory};
use crate::ir::{FuncId, Function, Layout, Listing, parse, verify, verify_ssa};
use crate::opt::callees::{Candidates, Descent};
use crate::opt::pipeline::{ALL_STEPS, PASSES, Pipeline};
use crate::opt::simplify;

const MARKER: &str = "; after ";

fn listing(functions: &[Function], names: &[String]) -> String {
    let name = |id: FuncId| names[id.0 as usize].clone();
    let show = |function| Listing { function, name: &name }.to_string();
    functions.iter().map(show).collect()
}

fn apply(pass: &str, functions: &Vec<Function>) -> Vec<Function> {
    let memory =
        if pass == "implicit" { guarded_memory(&[0; 1024]) } else { flat_memory(&[0; 4096]) };
    let layout = Layout::of(&memory);
    let mut pipeline = Pipeline::new(&layout, ALL_STEPS, None);
    let mut function = functions[0].clone();
    let is_before_ssa = matches!(pass, "ssa" | "inline");
    if is_before_ssa { verify(&function) } else { verify_ssa(&function) }.unwrap();
    match pass {
        "simplify" => _ = simplify::run(&mut function, &layout),
        "inline" => {
            function = Descent::new(&mut Candidates::default(), functions, &layout, 4)
                .routine(function.id);
        }
        _ => {
            _ = pipeline
                .apply(PASSES.iter().position(|each| each.name == pass).unwrap(), &mut function)
        }
    }
    let mut results: Vec<_> = pipeline.wrapper.into_iter().chain([function]).collect();
    for function in &mut results {
        let types = function.reg_types.clone();
        function.renumber_registers(&types);
    }
    results
}

#[test]
fn each_pass_gives_what_its_files_expect() {
    let mut untested: BTreeSet<_> = PASSES.iter().map(|it| it.name).collect();
    // These are second runs of a pass.
    untested.retain(|name| !name.ends_with(|c: char| c.is_ascii_digit()));
    for entry in fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/passes")).unwrap() {
        let path = entry.unwrap().path();
        println!("{}", path.display());
        let text = fs::read_to_string(&path).unwrap();
        let (before, rest) = text.split_once(MARKER).unwrap();
        let (pass, expected) = rest.split_once('\n').unwrap();
        untested.remove(pass);
        let (functions, names) = parse(before);
        let code = before.lines().filter(|line| !line.is_empty() && !line.starts_with(';'));
        let code: String = code.map(|line| format!("{line}\n")).collect();
        assert_eq!(listing(&functions, &names), code, "it does not print as it was written");
        let actual = listing(&apply(pass, &functions), &names);
        if env::var_os("CAIRN_BLESS").is_some() {
            fs::write(&path, format!("{before}{MARKER}{pass}\n{actual}")).unwrap();
        } else {
            assert!(actual == expected, "`{pass}` gave\n{actual}");
        }
    }
    assert!(untested.is_empty(), "passes without a file: {untested:?}");
}
