//! IR to IR: inlining, folding, and reshaping control flow. Sharing and hoisting values is easier
//! in SSA form, and is left to the code generator.

mod branches;
mod flatten;
mod inline;
mod linear;
mod recursion;
mod select;
mod simplify;

use inline::Inliner;
pub(crate) use inline::Library;

use crate::ir::{FuncId, Function, remove_dead_code};

/// Prepares the functions of one program for code generation.
pub(crate) struct Optimizer {
    inliner: Option<Inliner>,
}

impl Optimizer {
    pub fn new(inline: bool) -> Self {
        Self { inliner: inline.then(Inliner::default) }
    }

    pub fn routine(&mut self, library: &dyn Library, id: FuncId) -> Function {
        let Some(inliner) = &mut self.inliner else {
            let mut function = (*library.function(id)).clone();
            optimize_alone(&mut function);
            return function;
        };
        let mut function = inliner.routine(library, id);
        finish(&mut function);
        function
    }

    /// Optimises a part cut out of a routine.
    pub fn fragment(&mut self, library: &dyn Library, function: &mut Function) {
        let Some(inliner) = &mut self.inliner else { return optimize_alone(function) };
        inliner.fragment(library, function);
        finish(function);
    }
}

/// Everything but inlining.
pub(crate) fn optimize_alone(function: &mut Function) {
    improve(function);
    finish(function);
}

fn improve(function: &mut Function) {
    tidy(function);
    thread(function);
    if select::convert(function) {
        tidy(function);
    }
    linear::collapse(function);
}

/// The last step before code generation. It undoes shapes that `improve` looks for, so it is not
/// applied to a function that is still to be inlined.
fn finish(function: &mut Function) {
    if branches::rotate_loops(function) {
        tidy(function);
        thread(function);
    }
    branches::add_preheaders(function);
}

fn thread(function: &mut Function) {
    // Once for each level of `and` and `or` that is nested in a condition.
    for _ in 0..3 {
        if !branches::thread(function) {
            break;
        }
        tidy(function);
    }
}

fn tidy(function: &mut Function) {
    // Folding a branch joins blocks, which can show more to fold.
    for _ in 0..3 {
        flatten::merge_blocks(function);
        if !simplify::simplify(function) {
            break;
        }
    }
    function.remove_unreachable_blocks();
    remove_dead_code(function);
    flatten::merge_blocks(function);
    let types = std::mem::take(&mut function.reg_types);
    function.renumber_registers(&types);
}
