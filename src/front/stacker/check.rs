//! Finds an underflow that is certain, by abstract interpretation of `MAIN`. Where paths meet it
//! keeps the deeper stack, so the depth is an upper bound.
//!
//! A program starts with its arguments, its name and their count on the stack. So running out of
//! cells is a mistake only if the program does not seem to expect arguments.

use super::effects::constant_reach;
use super::{Definition, Item, Word};
use crate::source::Pos;

/// Beyond these the check gives up, and finds nothing.
const MOST_STEPS: usize = 1 << 22;
const MOST_CELLS: usize = 1 << 12;
const DEEPEST_CALL: usize = 64;

pub(super) struct Underflow {
    pub pos: Pos,
    pub needed: usize,
    pub present: usize,
    /// Whether it looks as if the cells that are missing were meant to be arguments.
    pub expects_arguments: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum AbstractCell {
    Count,
    Name,
    Literal(u64),
    Other,
}

/// `None` where the code cannot be reached.
type AbstractStack = Option<Vec<AbstractCell>>;

struct UnderflowFinder<'a> {
    definitions: &'a [Definition],
    steps: usize,
    /// Whether it has looked at the count of arguments, or has computed with its own name.
    reads_count: bool,
    misuses_name: bool,
}

/// An error ends the walk, with or without a finding.
type Ended<T> = Result<T, Option<Underflow>>;

pub(super) fn underflow(definitions: &[Definition], main: usize) -> Option<Underflow> {
    let mut walk =
        UnderflowFinder { definitions, steps: 0, reads_count: false, misuses_name: false };
    walk.call(main, vec![AbstractCell::Name, AbstractCell::Count], 0).err().flatten()
}

/// The deeper of two stacks, keeping only what they agree on.
fn merge(a: AbstractStack, b: AbstractStack) -> AbstractStack {
    let (Some(a), Some(b)) = (&a, &b) else { return a.or(b) };
    let (deeper, other) = if a.len() >= b.len() { (a, b) } else { (b, a) };
    let agreed = |(index, &cell): (usize, &AbstractCell)| match cell {
        AbstractCell::Literal(_) if deeper.len() != other.len() || other[index] != cell => {
            AbstractCell::Other
        }
        _ => cell,
    };
    Some(deeper.iter().enumerate().map(agreed).collect())
}

impl UnderflowFinder<'_> {
    fn call(
        &mut self,
        word: usize,
        stack: Vec<AbstractCell>,
        depth: usize,
    ) -> Ended<AbstractStack> {
        let body = &self.definitions[word].body;
        let mut stack = Some(stack);
        let mut returned = None;
        // For each open condition or loop: the stack on the path that skips it.
        let mut skipped: Vec<AbstractStack> = Vec::new();
        for (at, &(item, pos)) in body.iter().enumerate() {
            let cells = stack.as_ref().map_or(0, Vec::len);
            self.steps += 1 + cells / 16;
            if self.steps > MOST_STEPS || cells > MOST_CELLS || depth > DEEPEST_CALL {
                return Err(None);
            }
            match (item, &mut stack) {
                (Item::Word(word @ (Word::If | Word::While)), _) => {
                    let flag =
                        stack.as_mut().map(|cells| self.test(word, pos, cells)).transpose()?;
                    let is_known = matches!(flag, Some(AbstractCell::Literal(_)));
                    let is_false = flag == Some(AbstractCell::Literal(0));
                    skipped.push(
                        stack.clone().filter(|_| is_false || !is_known || word == Word::While),
                    );
                    stack = stack.filter(|_| !is_false);
                    if word == Word::While {
                        // A later iteration may have other values.
                        let cells = stack.iter_mut().flatten();
                        cells
                            .filter(|it| matches!(it, AbstractCell::Literal(_)))
                            .for_each(|it| *it = AbstractCell::Other);
                    }
                }
                (Item::Word(Word::Else), _) => skipped
                    .last_mut()
                    .into_iter()
                    .for_each(|other| std::mem::swap(other, &mut stack)),
                (Item::Word(word @ (Word::EndIf | Word::End)), _) => {
                    let other = skipped.pop().flatten();
                    let length = |stack: &AbstractStack| stack.as_ref().map(Vec::len);
                    if word == Word::End && length(&stack) > length(&other) {
                        return Err(None);
                    }
                    stack = merge(stack, other);
                }
                (_, None) => {}
                (Item::Word(Word::Return), _) => returned = merge(returned, stack.take()),
                (Item::Literal(value), Some(cells)) => cells.push(AbstractCell::Literal(value)),
                (Item::Call(callee), Some(cells)) => {
                    stack = self.call(callee, std::mem::take(cells), depth + 1)?
                }
                (Item::Word(word), Some(cells)) => {
                    self.apply(word, pos, cells, &body[..at])?;
                    stack = stack.filter(|_| word != Word::Exit);
                }
            }
        }
        Ok(returned)
    }

    fn test(&mut self, word: Word, pos: Pos, cells: &mut Vec<AbstractCell>) -> Ended<AbstractCell> {
        let flag = cells.last().copied();
        self.apply(word, pos, cells, &[]).map(|()| flag.unwrap_or(AbstractCell::Other))
    }

    fn apply(
        &mut self,
        word: Word,
        pos: Pos,
        cells: &mut Vec<AbstractCell>,
        before: &[(Item, Pos)],
    ) -> Ended<()> {
        let (mut inputs, mut outputs) = word.arity();
        if matches!(word, Word::Pick | Word::Roll | Word::Select) {
            let (touched, left) = constant_reach(word, before).ok_or(None)?;
            inputs += touched;
            outputs += left;
        }
        let taken = cells.split_off(cells.len().saturating_sub(inputs));
        let is_shuffle = matches!(word, Word::Shuffle(_) | Word::Pick | Word::Roll);
        let is_arithmetic =
            matches!(word, Word::Arithmetic(_) | Word::Divide(_) | Word::Shift(_) | Word::Scale);
        self.misuses_name |= is_arithmetic && taken.contains(&AbstractCell::Name);
        self.reads_count |= !is_shuffle && !is_arithmetic && taken.contains(&AbstractCell::Count);
        if taken.len() < inputs {
            let only_drops = matches!(word, Word::Shuffle(&(_, [])));
            let expects_arguments = !self.misuses_name
                && (self.reads_count || !only_drops || taken.contains(&AbstractCell::Name));
            return Err(Some(Underflow {
                pos,
                needed: inputs,
                present: taken.len(),
                expects_arguments,
            }));
        }
        match word {
            Word::Shuffle(&(_, order)) => cells.extend(order.iter().map(|&index| taken[index])),
            _ => cells.extend(std::iter::repeat_n(AbstractCell::Other, outputs)),
        }
        Ok(())
    }
}
