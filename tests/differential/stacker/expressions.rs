//! Code that pushes one number. Its shapes are those that the optimiser looks for.

use super::evaluate::shuffle;
use super::generate::{DEEPEST_RECURSION, Generator, Slot, Word};

const COMPARISONS: &str = "< > <= >= = <> LT GT LE GE EQ NE";
const SHUFFLES: &str =
    "DROP DROP2 NIP NIP2 DUP DUP2 SWAP SWAP2 OVER OVER2 ROT ROT2 RROT RROT2 TUCK TUCK2";

impl Generator<'_> {
    /// `size` bounds how deep it nests.
    pub fn expression(&mut self, size: usize) {
        let Some(size) = size.checked_sub(1) else { return self.leaf() };
        let shape = self.dice.construct::<fn(&mut Self, usize)>(&[
            (6, |this, _| this.leaf()),
            (6, |this, size| this.apply("+ - * AND OR XOR MIN MAX << >>", 2, size)),
            (2, |this, size| this.apply("NOT ABS NEG ++ --", 1, size)),
            (2, Self::condition),
            (3, Self::division),
            (3, Self::linear_sum),
            (3, Self::choice),
            (2, Self::shuffled),
            (1, Self::indexed),
            (3, Self::called),
            (4, Self::loaded),
        ]);
        shape(self, size);
    }

    fn apply(&mut self, words: &'static str, operands: usize, size: usize) {
        (0..operands).for_each(|_| self.expression(size));
        self.emit_any(words, operands, 1);
    }

    pub fn constant(&mut self, value: i64) {
        let unsigned = value as u64 & u64::MAX >> (64 - self.bits);
        let signed = value << (64 - self.bits) >> (64 - self.bits);
        let text = match signed {
            -1 if self.dice.one_in(2) => self.dice.word("TRUE ON").into(),
            0 if self.dice.one_in(4) => self.dice.word("FALSE OFF").into(),
            _ if self.dice.one_in(8) => format!("{unsigned:#x}"),
            _ => signed.to_string(),
        };
        self.emit(&text, 0, 1);
    }

    fn any_constant(&mut self) {
        let value = self.dice.integer(self.bits);
        self.constant(value);
    }

    fn landmark(&mut self) {
        let value = self.dice.pick(&self.landmarks).wrapping_add(self.dice.within(-1..=1));
        self.constant(value);
    }

    /// Copies the cell at this index of the stack to the top.
    pub fn copy(&mut self, index: usize) {
        match self.stack.len() - 1 - index {
            0 => self.emit("DUP", 0, 1),
            1 => self.emit("OVER", 0, 1),
            below => self.emit(&format!("{below} PICK"), 0, 1),
        }
    }

    pub fn find(&mut self, wanted: impl Fn(Slot) -> bool) -> Option<usize> {
        let found: Vec<_> = (0..self.stack.len()).filter(|&at| wanted(self.stack[at])).collect();
        (!found.is_empty()).then(|| self.dice.pick(&found))
    }

    fn variable(&mut self) -> Option<usize> {
        let wants_counter = self.dice.one_in(3);
        self.find(|slot| wants_counter && slot == Slot::Counter)
            .or_else(|| self.find(|slot| !matches!(slot, Slot::Pointer(_))))
    }

    fn leaf(&mut self) {
        match self.variable() {
            Some(index) if !self.dice.one_in(4) => self.copy(index),
            _ if self.dice.one_in(3) => self.landmark(),
            _ => self.any_constant(),
        }
    }

    pub fn condition(&mut self, size: usize) {
        match (self.dice.below(9), size.checked_sub(1)) {
            (0, Some(size)) => {
                self.condition(size);
                self.condition(size);
                self.emit_any("AND OR XOR", 2, 1);
            }
            (1, Some(size)) => {
                self.condition(size);
                let negation = self.dice.pick(&["NOT", "0 =", "0 <>", "TRUE =", "1 AND", "NEG"]);
                self.emit(negation, 1, 1);
            }
            (2, Some(size)) => {
                self.condition(size);
                self.emit("IF", 1, 0);
                self.condition(size);
                let flag = self.dice.word("TRUE FALSE");
                self.emit(&format!("ELSE {flag} ENDIF"), 1, 1);
            }
            (3, Some(size)) => self.called(size),
            (4, _) => {
                self.emit_any("2 2 4 -2 3", 0, 1);
                self.leaf();
                self.emit_any("MOD MOD MOD /", 2, 1);
                let remainder = self.dice.word("0 0 1 -1");
                self.emit(remainder, 0, 1);
                self.emit_any("= <> = <> < >=", 2, 1);
            }
            (5, _) => self.apply(COMPARISONS, 2, size.min(1)),
            _ => {
                self.leaf();
                self.landmark();
                if self.dice.one_in(2) {
                    self.emit("SWAP", 2, 2);
                }
                self.emit_any(COMPARISONS, 2, 1);
            }
        }
    }

    /// Tests one cell against nearby constants, so that earlier tests settle some later ones.
    fn ladder(&mut self, index: usize, rungs: usize) {
        let Some(rungs) = rungs.checked_sub(1) else { return self.any_constant() };
        self.landmark();
        self.copy(index);
        self.emit_any(COMPARISONS, 2, 1);
        self.emit("IF", 1, 0);
        self.ladder(index, rungs);
        self.emit("ELSE", 1, 0);
        self.ladder(index, rungs);
        self.emit("ENDIF", 0, 0);
    }

    fn choice(&mut self, size: usize) {
        if let Some(index) = self.variable().filter(|_| self.dice.one_in(3)) {
            return self.ladder(index, 2 + size.min(1));
        }
        self.condition(size);
        self.emit("IF", 1, 0);
        self.expression(size);
        self.emit("ELSE", 1, 0);
        self.expression(size);
        self.emit("ENDIF", 0, 0);
    }

    fn division(&mut self, size: usize) {
        let power = 1i64 << self.dice.pick(&[0, 1, 1, 2, 3, 8, self.bits - 2, self.bits - 1]);
        match self.dice.below(7) {
            0..=2 => self.constant(power),
            3 => self.constant(power.wrapping_neg()),
            4 => self.emit_any("3 7 10 -3 -1 1000003", 0, 1),
            5 if self.is_flawed => self.expression(size),
            _ => {
                self.expression(size);
                self.emit("1 OR", 1, 1);
            }
        }
        if self.dice.one_in(6) {
            (0..2).for_each(|_| self.expression(size));
            return self.emit("*/", 3, 1);
        }
        self.expression(size);
        self.emit_any("/ MOD MOD", 2, 1);
    }

    fn linear_sum(&mut self, _: usize) {
        self.leaf();
        for _ in 0..2 + self.dice.below(6) {
            self.leaf();
            match self.dice.below(6) {
                0 => self.emit_any("NEG NOT ++ --", 1, 1),
                1 | 2 => {
                    self.any_constant();
                    self.emit_any("* * <<", 2, 1);
                }
                3 => self.emit("OVER +", 1, 1),
                _ => {}
            }
            self.emit_any("+ + -", 2, 1);
        }
    }

    fn shuffled(&mut self, _: usize) {
        let floor = self.stack.len();
        for _ in 0..=self.dice.below(3) {
            let word = self.dice.word(SHUFFLES);
            let (takes, leaves) = shuffle(word).unwrap();
            while self.stack.len() < floor + takes {
                self.leaf();
            }
            self.emit(word, takes, leaves.len());
        }
        self.settle(floor + 1);
    }

    /// Pushes an index from 0 to `most`, or in a flawed program sometimes one outside that.
    pub fn index(&mut self, most: i64, size: usize) {
        if self.is_flawed && self.dice.one_in(8) {
            let wild = self.dice.pick(&[-1 << 29, 1 << 29, i64::MIN >> (64 - self.bits), 1 << 32]);
            self.condition(0);
            self.constant(wild);
            self.emit("AND", 2, 1);
        } else if self.dice.one_in(3) {
            let anywhere = self.dice.within(0..=most);
            let value = self.dice.pick(&[0, anywhere, most]);
            self.constant(value);
        } else {
            self.expression(size);
            let bound = match (most + 1).count_ones() {
                1 => format!("{most} AND"),
                _ => format!("{} SWAP MOD ABS", most + 1),
            };
            self.emit(&bound, 1, 1);
        }
    }

    fn indexed(&mut self, size: usize) {
        let (floor, count) = (self.stack.len(), 1 + self.dice.below(5));
        (0..count).for_each(|_| self.leaf());
        let word = self.dice.word("PICK ROLL SELECT");
        if word == "SELECT" && self.dice.one_in(3) {
            self.leaf();
            self.emit(&format!("{count} MAX {count} MIN"), 1, 1);
        } else if word == "SELECT" {
            self.constant(count as i64);
        }
        self.index(count as i64 - 1, size);
        match word {
            "PICK" => self.emit(word, 1, 1),
            "ROLL" => self.emit(word, 1, 0),
            _ => self.emit("++ SELECT", count + 2, 1),
        }
        self.settle(floor + 1);
    }

    fn called(&mut self, _: usize) {
        let floor = self.stack.len();
        if self.recursive_calls_left > 0 && self.repeats == 1 {
            self.recursive_call(false);
        } else if !self.words.is_empty() {
            let callee = self.dice.pick(&self.words);
            if !callee.leaks {
                self.call(callee);
            }
        }
        self.settle(floor + 1);
    }

    /// Leaves the callee's results, or nothing if the call would take too long.
    pub fn call(&mut self, callee: Word) {
        if self.current.cost + self.repeats * callee.cost > self.budget {
            return;
        }
        self.current.cost += self.repeats * callee.cost;
        for argument in 0..callee.takes {
            let size = self.dice.below(2);
            self.expression(size);
            if argument == 0 && callee.recurs_through.is_some() {
                self.emit(&format!("{DEEPEST_RECURSION} AND"), 1, 1);
            }
        }
        self.emit(&format!("w{}", callee.id), callee.takes, callee.gives);
    }

    /// A tail call leaves nothing under its results.
    pub fn recursive_call(&mut self, is_tail: bool) {
        self.recursive_calls_left -= 1;
        self.copy(0);
        let step = self.dice.pick(&["--", "-2 +", "1 SWAP -"]);
        self.emit(step, 1, 1);
        let Word { id, takes, gives, recurs_through, .. } = self.current;
        (1..takes).for_each(|_| self.expression(1));
        while is_tail && self.stack.len() > takes {
            self.emit(&format!("{takes} ROLL DROP"), takes + 1, takes);
        }
        match recurs_through.unwrap() {
            next if next == id => self.emit("RECURSE", takes, gives),
            next => self.emit(&format!("w{next}"), takes, gives),
        }
    }

    /// Pushes a pointer and an index, if there is a block to use.
    pub fn element(&mut self, size: usize) -> bool {
        let Some(at) = self.find(|slot| matches!(slot, Slot::Pointer(_))) else { return false };
        let Slot::Pointer(bytes) = self.stack[at] else { unreachable!() };
        self.copy(at);
        *self.stack.last_mut().unwrap() = Slot::Pointer(bytes);
        let overshoot = self.is_flawed && self.dice.one_in(3);
        self.index(bytes - 1 + i64::from(overshoot), size);
        true
    }

    fn loaded(&mut self, size: usize) {
        if self.element(size) { self.emit("GET NIP", 2, 1) } else { self.leaf() }
    }
}
