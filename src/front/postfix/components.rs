//! The connected components of the control-flow graph, ignoring calls. A component is usually one
//! function, with the cases of its jump tables.
//!
//! A `LEAP` can go to any label whose address is taken, but is expected to stay in its component.
//! So what is translated for it does not grow with the rest of the program.

use super::op::Op;

/// An instruction, as a node of the control-flow graph.
pub(super) struct FlowNode {
    pub op: Op,
    /// Where it may jump, other than by `LEAP`.
    pub target: Option<usize>,
    pub falls_through: bool,
    pub is_jumped_to: bool,
}

pub(super) struct Components {
    /// By instruction: the first one of its component, which stands for the component.
    firsts: Vec<u32>,
    /// By that first instruction.
    sizes: Vec<u32>,
    /// The labels that a `LEAP` is expected to go to, sorted by component and then by place.
    cases: Vec<usize>,
    /// By that first instruction: whether it has a `RET` that does not follow a `LEAVE`.
    has_bare_return: Vec<bool>,
    /// By instruction: whether jumps and falling through lead from it to an `ENTER`.
    reaches_enter: Vec<bool>,
}

impl Components {
    /// `taken` lists the instructions whose address is taken, in ascending order.
    pub fn new(code: &[FlowNode], taken: &[usize]) -> Self {
        let is_function = |at: usize| {
            let first = code[at..].iter().map(|node| node.op).take(64).find(|&op| op != Op::Nop);
            matches!(first, Some(Op::Enter(_) | Op::Builtin(_)))
        };
        let mut cases: Vec<_> = taken.iter().copied().filter(|&at| !is_function(at)).collect();
        let mut firsts: Vec<u32> = (0..code.len() as u32).collect();
        for (at, node) in code.iter().enumerate() {
            let next = (node.falls_through && at + 1 < code.len()).then_some(at + 1);
            next.into_iter().chain(node.target).for_each(|other| unite(&mut firsts, at, other));
        }
        // Nothing but a `LEAP` may lead to a case, so it belongs with the code that it follows.
        cases.iter().filter(|&&at| at > 0).for_each(|&at| unite(&mut firsts, at - 1, at));

        let mut sizes = vec![0; code.len()];
        let mut has_bare_return = vec![false; code.len()];
        for at in 0..code.len() {
            firsts[at] = firsts[firsts[at] as usize];
            sizes[firsts[at] as usize] += 1;
            let follows_leave = at > 0 && code[at - 1].op == Op::Leave && !code[at].is_jumped_to;
            has_bare_return[firsts[at] as usize] |=
                matches!(code[at].op, Op::Return(_)) && !follows_leave;
        }
        cases.sort_by_key(|&at| firsts[at]);
        let reaches_enter = if cases.is_empty() { Vec::new() } else { reaching_enter(code) };
        Self { firsts, sizes, cases, has_bare_return, reaches_enter }
    }

    pub fn of(&self, at: usize) -> usize {
        self.firsts[at] as usize
    }

    pub fn size(&self, component: usize) -> usize {
        self.sizes[component] as usize
    }

    /// In ascending order.
    pub fn cases(&self, component: usize) -> &[usize] {
        let [start, end] =
            [component, component + 1].map(|it| self.cases.partition_point(|&at| self.of(at) < it));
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

fn reaching_enter(code: &[FlowNode]) -> Vec<bool> {
    let mut jumps: Vec<_> = (0..code.len()).filter_map(|at| Some((code[at].target?, at))).collect();
    jumps.sort_unstable();
    let mut reaches = vec![false; code.len()];
    let mut pending: Vec<_> =
        (0..code.len()).filter(|&at| matches!(code[at].op, Op::Enter(_))).collect();
    while let Some(at) = pending.pop() {
        if !std::mem::replace(&mut reaches[at], true) {
            let later = &jumps[jumps.partition_point(|&(target, _)| target < at)..];
            pending.extend(later.iter().take_while(|jump| jump.0 == at).map(|jump| jump.1));
            pending.extend(at.checked_sub(1).filter(|&before| code[before].falls_through));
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
