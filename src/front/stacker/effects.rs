//! Infers each word's stack effect, through conditions, loops and recursion.
//!
//! This is an optimistic fixed-point iteration. Every word starts at the bottom of the lattice: it
//! needs nothing and never returns. Walking a body with the callees' current effects can only raise
//! that: to needing more cells, to returning, and at last to `Dynamic`. When an effect changes, the
//! word's callers go back on the worklist.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::{Definition, Item, Word};
use crate::lift::MAX_CACHED;
use crate::source::Pos;

/// The most cells passed in registers, each way.
pub(super) const MOST_CELLS: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Effect {
    /// Touches at most the top `inputs` cells, and replaces them by `outputs`, if it returns.
    Static {
        inputs: usize,
        outputs: Option<usize>,
    },
    Dynamic,
}

/// What a loop's body does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Loop {
    /// How many of the cells that are there at its start it touches.
    pub reach: usize,
    pub may_shrink: bool,
    /// Whether its flag is always a literal other than 0, so that only `RETURN` or `EXIT` leaves it.
    pub is_endless: bool,
}

pub(super) struct StackEffects {
    pub effects: Vec<Effect>,
    /// By the position of the `WHILE`.
    pub loops: FxHashMap<Pos, Loop>,
}

impl StackEffects {
    pub fn new(definitions: &[Definition]) -> Self {
        let mut callers = vec![Vec::new(); definitions.len()];
        for (caller, definition) in definitions.iter().enumerate() {
            for callee in callees(definition) {
                if callers[callee].last() != Some(&caller) {
                    callers[callee].push(caller);
                }
            }
        }
        let effects = vec![Effect::Static { inputs: 0, outputs: None }; definitions.len()];
        let mut this = Self { effects, loops: FxHashMap::default() };
        // The worklist is ordered by the total work spent on a word, counting its next walk. So a
        // big caller waits until its callees have settled, and is not walked again for each of
        // them.
        let mut costs: Vec<_> = definitions.iter().map(|it| it.body.len()).collect();
        let mut worklist: BTreeSet<_> = costs.iter().copied().zip(0..).collect();
        while let Some((_, word)) = worklist.pop_first() {
            let body = &definitions[word].body;
            costs[word] += body.len();
            let effect = EffectInference::new(&mut this).body(body);
            if this.effects[word] != Effect::Dynamic
                && std::mem::replace(&mut this.effects[word], effect) != effect
            {
                worklist.extend(callers[word].iter().map(|&caller| (costs[caller], caller)));
            }
        }
        this
    }
}

fn callees(definition: &Definition) -> impl Iterator<Item = usize> {
    definition
        .body
        .iter()
        .filter_map(|&(item, _)| if let Item::Call(callee) = item { Some(callee) } else { None })
}

/// How many cells under its operands a `PICK`, `ROLL` or `SELECT` touches, and how many of those
/// it leaves, if `before` ends in literals that make it a plain shuffle.
pub(super) fn constant_reach(word: Word, before: &[(Item, Pos)]) -> Option<(usize, usize)> {
    match (word, before) {
        (Word::Pick | Word::Roll, &[.., (Item::Literal(index), _)])
            if index < MAX_CACHED as u64 =>
        {
            Some((index as usize + 1, index as usize + 1))
        }
        (Word::Select, &[.., (Item::Literal(count), _), (Item::Literal(kept), _)])
            if count < MAX_CACHED as u64 && (1..=count).contains(&kept) =>
        {
            Some((count as usize, 0))
        }
        _ => None,
    }
}

fn ends_true(items: &[(Item, Pos)]) -> bool {
    matches!(items.last(), Some((Item::Literal(1..) | Item::Word(Word::Constant(-1)), _)))
}

enum Open {
    /// The depth on the path that will join this one.
    Condition(Option<isize>),
    Loop {
        pos: Pos,
        depth: Option<isize>,
        lowest: isize,
        unknown_depths: usize,
        starts_true: bool,
    },
}

/// One pass over a body. Depths are relative to its entry.
struct EffectInference<'a> {
    analysis: &'a mut StackEffects,
    /// `None` where the code cannot be reached.
    depth: Option<isize>,
    /// The least depth reached in the innermost open loop, or else in the body.
    lowest: isize,
    highest: isize,
    returned: Option<isize>,
    /// How often the depth became unknown: at a dynamic callee, a computed index, a `DUMP`, or a
    /// join of unequal depths. It is a count so that a loop can tell whether its own body had any.
    unknown_depths: usize,
    open: Vec<Open>,
}

impl<'a> EffectInference<'a> {
    fn new(analysis: &'a mut StackEffects) -> Self {
        Self {
            analysis,
            depth: Some(0),
            lowest: 0,
            highest: 0,
            returned: None,
            unknown_depths: 0,
            open: Vec::new(),
        }
    }

    fn body(mut self, body: &[(Item, Pos)]) -> Effect {
        for (at, &(item, pos)) in body.iter().enumerate() {
            match item {
                Item::Literal(_) => self.apply(0, 1),
                Item::Word(word) => self.word(word, pos, &body[..at]),
                Item::Call(callee) => match self.analysis.effects[callee] {
                    Effect::Static { inputs, outputs } => {
                        self.apply(inputs, outputs.unwrap_or(0));
                        self.depth = outputs.and(self.depth);
                    }
                    Effect::Dynamic => self.lose_depth(),
                },
            }
        }
        let inputs = -self.lowest as usize;
        let outputs = self.returned.map(|depth| (depth - self.lowest) as usize);
        let fits = inputs.max(outputs.unwrap_or(0)) <= MOST_CELLS
            && (self.highest - self.lowest) as usize <= MAX_CACHED;
        if self.unknown_depths == 0 && fits {
            Effect::Static { inputs, outputs }
        } else {
            Effect::Dynamic
        }
    }

    fn apply(&mut self, inputs: usize, outputs: usize) {
        let Some(depth) = &mut self.depth else { return };
        self.lowest = self.lowest.min(*depth - inputs as isize);
        *depth += outputs as isize - inputs as isize;
        self.highest = self.highest.max(*depth);
    }

    fn lose_depth(&mut self) {
        self.unknown_depths += usize::from(self.depth.is_some());
    }

    fn join(&mut self, a: Option<isize>, b: Option<isize>) -> Option<isize> {
        self.unknown_depths += usize::from(a.zip(b).is_some_and(|(a, b)| a != b));
        a.into_iter().chain(b).min()
    }

    fn word(&mut self, word: Word, pos: Pos, before: &[(Item, Pos)]) {
        let (inputs, outputs) = word.arity();
        self.apply(inputs, 0);
        if matches!(word, Word::Pick | Word::Roll | Word::Select | Word::Dump) {
            match constant_reach(word, before) {
                Some((touched, left)) => self.apply(touched, left),
                None => self.lose_depth(),
            }
        }
        self.apply(0, outputs);
        match word {
            Word::If => self.open.push(Open::Condition(self.depth)),
            Word::While => {
                let Self { depth, lowest, unknown_depths, .. } = *self;
                self.open.push(Open::Loop {
                    pos,
                    depth,
                    lowest,
                    unknown_depths,
                    starts_true: ends_true(before),
                });
                self.lowest = depth.map_or(lowest, |depth| depth - 1);
            }
            Word::Else | Word::EndIf | Word::End => self.close(word, before),
            Word::Return => {
                let depth = self.depth.take();
                self.returned = self.join(self.returned, depth);
            }
            Word::Exit => self.depth = None,
            _ => {}
        }
    }

    fn close(&mut self, word: Word, before: &[(Item, Pos)]) {
        match self.open.pop().expect("the parser has balanced them") {
            Open::Condition(other) if word == Word::Else => {
                self.open.push(Open::Condition(std::mem::replace(&mut self.depth, other)));
            }
            Open::Condition(other) => self.depth = self.join(self.depth, other),
            Open::Loop { pos, depth, lowest, unknown_depths, starts_true } => {
                let reach =
                    depth.map_or(0, |depth| (depth - self.lowest) as usize).min(2 * MOST_CELLS);
                let may_shrink = self.unknown_depths != unknown_depths
                    || self.depth.is_some_and(|end| Some(end) < depth);
                let is_endless = starts_true && ends_true(before);
                self.analysis.loops.insert(pos, Loop { reach, may_shrink, is_endless });
                self.join(self.depth, depth);
                self.depth = depth.filter(|_| !is_endless);
                self.lowest = self.lowest.min(lowest);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::Program;
    use super::*;
    use crate::{Input, Options};

    fn effect(source: &str) -> Effect {
        let program =
            Program::load(&[Input::new("a.st", format!("{source} : MAIN ;"))], &Options::default())
                .unwrap();
        program.analysis.effects[0]
    }

    #[test]
    fn effects_pass_through_control_flow_and_recursion() {
        for (source, inputs, outputs) in [
            (": f DUP 2 > IF RETURN ENDIF -- DUP RECURSE SWAP -- RECURSE + ;", 1, Some(1)),
            (": f WHILE TUCK + SWAP -- END DROP ;", 2, Some(1)),
            (": f IF 1 2 3 EXIT ENDIF 5 ;", 1, Some(1)),
            (": f 3 PICK 4 ROLL 3 2 SELECT ;", 4, Some(3)),
            (": f TRUE WHILE DROP DUP IF RETURN ENDIF ++ 1 END ;", 1, Some(1)),
            (": f 0 EXIT ;", 0, None),
            ("FORWARD f ; : g DUP IF -- f ENDIF ; : f DUP IF -- g ENDIF ;", 1, Some(1)),
        ] {
            assert_eq!(effect(source), Effect::Static { inputs, outputs }, "{source}");
        }
    }

    #[test]
    fn unbalanced_words_are_dynamic() {
        for source in
            [": f WHILE DUP -- END ;", ": f IF 1 ENDIF ;", ": f PICK ;", ": f DROP RECURSE ;"]
        {
            assert_eq!(effect(source), Effect::Dynamic, "{source}");
        }
    }
}
