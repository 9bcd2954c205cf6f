//! Divides the code into families: instructions that jumps and falling through connect. A family is
//! mostly one function, with the cases of its jump tables.
//!
//! A `LEAP` can go to any label whose address is taken, but is expected to stay in its family. So what
//! is translated for it does not grow with the rest of the program.

use super::code::Code;
use super::op::Op;

pub(super) struct Families {
    /// By instruction: the first one of its family, which stands for the family.
    firsts: Vec<u32>,
    /// By that first instruction.
    sizes: Vec<u32>,
    /// The labels that a `LEAP` is expected to go to, sorted by family and then by place.
    cases: Vec<usize>,
    /// By that first instruction: whether it has a `RET` that does not follow a `LEAVE`.
    has_bare_return: Vec<bool>,
    /// By instruction: whether jumps and falling through lead from it to an `ENTER`.
    reaches_enter: Vec<bool>,
}

impl Families {
    pub fn new(code: &Code) -> Self {
        let is_function = |at: usize| {
            let first = (at..code.len()).map(|it| code.op(it)).take(64).find(|&op| op != Op::Nop);
            matches!(first, Some(Op::Enter(_) | Op::Builtin(_)))
        };
        let mut cases: Vec<_> = code.taken.iter().copied().filter(|&at| !is_function(at)).collect();
        let mut firsts: Vec<u32> = (0..code.len() as u32).collect();
        for at in 0..code.len() {
            let (target, goes_on) = code.flow(code.fused(at).0);
            let next = (goes_on && at + 1 < code.len()).then_some(at + 1);
            next.into_iter().chain(target).for_each(|other| unite(&mut firsts, at, other));
        }
        // Nothing but a `LEAP` may lead to a case, so it belongs with the code that it follows.
        cases.iter().filter(|&&at| at > 0).for_each(|&at| unite(&mut firsts, at - 1, at));

        let mut sizes = vec![0; code.len()];
        let mut has_bare_return = vec![false; code.len()];
        for at in 0..code.len() {
            firsts[at] = firsts[firsts[at] as usize];
            sizes[firsts[at] as usize] += 1;
            let follows_leave = at > 0 && code.op(at - 1) == Op::Leave && !code.is_jumped_to(at);
            has_bare_return[firsts[at] as usize] |=
                matches!(code.op(at), Op::Return(_)) && !follows_leave;
        }
        cases.sort_by_key(|&at| firsts[at]);
        let reaches_enter = if cases.is_empty() { Vec::new() } else { reaching_enter(code) };
        Self { firsts, sizes, cases, has_bare_return, reaches_enter }
    }

    pub fn of(&self, at: usize) -> usize {
        self.firsts[at] as usize
    }

    pub fn size(&self, family: usize) -> usize {
        self.sizes[family] as usize
    }

    /// In ascending order.
    pub fn cases(&self, family: usize) -> &[usize] {
        let [start, end] =
            [family, family + 1].map(|it| self.cases.partition_point(|&at| self.of(at) < it));
        &self.cases[start..end]
    }

    /// Whether a label is a case in the middle of a function. It makes no frame, and every `RET` that it
    /// reaches removes one first, so it cannot be called.
    pub fn is_inside_function(&self, at: usize) -> bool {
        self.cases(self.of(at)).binary_search(&at).is_ok()
            && !self.has_bare_return[self.of(at)]
            && !self.reaches_enter[at]
    }

    pub fn all_cases(&self) -> &[usize] {
        &self.cases
    }
}

fn reaching_enter(code: &Code) -> Vec<bool> {
    let flow = |at: usize| code.flow(code.fused(at).0);
    let mut jumps: Vec<_> = (0..code.len()).filter_map(|at| Some((flow(at).0?, at))).collect();
    jumps.sort_unstable();
    let mut reaches = vec![false; code.len()];
    let mut pending: Vec<_> =
        (0..code.len()).filter(|&at| matches!(code.op(at), Op::Enter(_))).collect();
    while let Some(at) = pending.pop() {
        if !std::mem::replace(&mut reaches[at], true) {
            let later = &jumps[jumps.partition_point(|&(target, _)| target < at)..];
            pending.extend(later.iter().take_while(|jump| jump.0 == at).map(|jump| jump.1));
            pending.extend(at.checked_sub(1).filter(|&before| flow(before).1));
        }
    }
    reaches
}

/// Union-find in which every link leads to an earlier instruction.
fn unite(firsts: &mut [u32], a: usize, b: usize) {
    let [a, b] = [a, b].map(|mut at| {
        while firsts[at] as usize != at {
            firsts[at] = firsts[firsts[at] as usize];
            at = firsts[at] as usize;
        }
        at
    });
    firsts[a.max(b)] = a.min(b) as u32;
}
