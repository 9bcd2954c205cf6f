//! Code that leaves the stack's shape as it was, or where that is allowed, deeper.

use super::generate::{Generator, Slot, Word};

/// Lies under cells that are not counted. No computation is likely to give it.
const MARKER: i64 = 0x5eed_ca1f;

impl Generator<'_> {
    pub fn statements(&mut self, most: usize) {
        self.nesting += 1;
        for _ in 0..=self.dice.below(most) {
            self.new_line();
            let nests = usize::from(self.nesting < 4);
            let statement = self.dice.construct::<fn(&mut Self)>(&[
                (8, Self::assignment),
                (3, Self::print),
                (4 * nests, Self::conditional),
                (3 * nests, Self::short_loop),
                (3, Self::call_any),
                (3 * nests, Self::with_block),
                (5, Self::store),
                (1, Self::input),
                (nests, |this| this.above_marker(|this| this.statements(3))),
                (6 * usize::from(self.may_leak), Self::leak),
                (2 * usize::from(self.may_return), Self::early_return),
                (usize::from(self.is_flawed), Self::flaw),
            ]);
            statement(self);
        }
        self.nesting -= 1;
    }

    fn assignment(&mut self) {
        let size = 1 + self.dice.below(3);
        self.expression(size);
        self.keep();
    }

    /// Pops a number into a variable, or prints it if there is none.
    fn keep(&mut self) {
        self.stack.pop();
        let Some(index) = self.find(|slot| slot == Slot::Number) else {
            return self.emit(">d SPACE DROP", 0, 0);
        };
        let (above, combine) = (self.stack.len() - 1 - index, self.dice.word("+ + - XOR DROP"));
        let put_back = match above {
            1 => " SWAP".into(),
            2 => " RROT".into(),
            _ => format!(" {above} ROLL").repeat(above),
        };
        self.emit(&format!("{} ROLL {combine}{put_back}", above + 1), 0, 0);
    }

    fn print(&mut self) {
        if self.dice.one_in(3) {
            self.condition(1)
        } else {
            self.expression(2)
        }
        let words = self.dice.pick(&[">d CR", ">d SPACE", ">d TAB", ">c", "DROP \"text\" >s"]);
        self.emit(&format!("{words} DROP"), 1, 0);
    }

    fn input(&mut self) {
        match self.dice.below(3) {
            0 => return self.emit("<s >s DROP", 0, 0),
            1 if self.is_flawed || self.dice.one_in(4) => self.emit("<d", 0, 1),
            _ => self.emit("<c", 0, 1),
        }
        self.keep();
    }

    fn conditional(&mut self) {
        self.condition(2);
        self.emit("IF", 1, 0);
        self.statements(2);
        if self.dice.one_in(2) {
            self.emit("ELSE", 0, 0);
            self.statements(2);
        }
        self.emit("ENDIF", 0, 0);
    }

    fn early_return(&mut self) {
        self.condition(1);
        self.emit("IF", 1, 0);
        // Folding the stack destroys the counter that a recursive call would need.
        let (before, calls) = (self.stack.clone(), std::mem::take(&mut self.recursive_calls_left));
        self.leave_results();
        self.emit("RETURN ENDIF", 0, 0);
        (self.stack, self.recursive_calls_left) = (before, calls);
    }

    fn short_loop(&mut self) {
        let rounds = self.dice.within(1..=9);
        if self.current.cost + self.repeats * rounds as usize * 30 < self.budget {
            self.counted_loop(rounds, |this| this.statements(3));
        }
    }

    /// Runs `body` at most `rounds` times.
    pub fn counted_loop(&mut self, rounds: i64, body: impl FnOnce(&mut Self)) {
        let may_leak = std::mem::take(&mut self.may_leak);
        let start = self.dice.pick(&self.landmarks).wrapping_sub(rounds / 2);
        let start = start << (64 - self.bits) >> (64 - self.bits);
        let (head, tail) = match self.dice.below(5) {
            0 => (format!("-{rounds} WHILE"), "++ END DROP".into()),
            1 => ("0 TRUE WHILE DROP".into(), format!("++ DUP {rounds} > END DROP2")),
            2 => {
                let tail = format!("++ DUP {start} {rounds} + <> END DROP2");
                (format!("{start} TRUE WHILE DROP"), tail)
            }
            3 if rounds < 30 => {
                self.expression(1);
                self.stack.pop();
                (format!("{} SWAP MOD ABS WHILE", rounds + 1), "-- END DROP".into())
            }
            _ => (format!("{rounds} WHILE"), "-- END DROP".into()),
        };
        self.emit(&head, 0, 0);
        self.stack.push(Slot::Counter);
        self.repeats *= rounds as usize;
        body(self);
        self.emit(&tail, 1, 0);
        self.repeats /= rounds as usize;
        self.may_leak = may_leak;
    }

    fn call_any(&mut self) {
        if !self.words.is_empty() {
            let callee = self.dice.pick(&self.words);
            self.call_and_keep(callee);
        }
    }

    pub fn call_and_keep(&mut self, callee: Word) {
        if callee.leaks && !self.may_leak {
            return self.above_marker(|this| this.call(callee));
        }
        let floor = self.stack.len();
        self.call(callee);
        if self.stack.len() > floor {
            self.settle(floor + 1);
            self.keep();
        }
    }

    /// Lets `body` leave any number of cells, and then sums them down to the marker.
    fn above_marker(&mut self, body: impl FnOnce(&mut Self)) {
        (0..2).for_each(|_| self.expression(0));
        self.emit(&format!("{MARKER} RROT"), 2, 0);
        let outer = std::mem::replace(&mut self.stack, vec![Slot::Number; 2]);
        let rights = (self.may_leak, self.may_return, self.recursive_calls_left);
        (self.may_leak, self.may_return, self.recursive_calls_left) = (true, false, 0);
        body(self);
        (self.may_leak, self.may_return, self.recursive_calls_left) = rights;
        self.stack = outer;
        let more = format!("OVER {MARKER} <>");
        self.emit(&format!("{more} WHILE DROP 3 * + {more} END DROP NIP"), 0, 1);
        self.keep();
    }

    fn leak(&mut self) {
        match self.dice.below(3) {
            0 => {
                self.condition(1);
                self.emit("IF", 1, 0);
                self.expression(1);
                self.emit("ENDIF", 1, 0);
            }
            1 => {
                self.index(6, 1);
                self.emit("WHILE DUP DUP * SWAP -- END", 1, 0);
            }
            _ => {
                let floor = self.stack.len();
                (0..4).for_each(|_| self.expression(0));
                self.index(3, 1);
                self.emit("++ 1 SELECT", self.stack.len() - floor, 0);
            }
        }
    }

    fn with_block(&mut self) {
        let (bytes, may_leak) = (self.dice.pick(&[1, 5, 8, 16, 64]), self.may_leak);
        self.emit(&format!("{bytes} MALLOC"), 0, 0);
        self.stack.push(Slot::Pointer(bytes));
        self.may_leak = false;
        self.store();
        self.statements(3);
        self.may_leak = may_leak;
        let last = bytes - 1;
        self.emit(&format!("0 GET SWAP {last} GET ROT + SWAP"), 1, 1);
        match self.is_flawed {
            true => self.emit_any("DROP DROP DROP FREE", 0, 0),
            false => self.emit("FREE", 0, 0),
        }
        self.keep();
    }

    fn store(&mut self) {
        if !self.element(1) {
            return self.assignment();
        }
        // Reading first makes the store's bounds check a repeat.
        if self.dice.one_in(2) {
            self.emit("DUP2 GET NIP", 0, 1);
            self.expression(1);
            self.emit("+", 2, 1);
        } else {
            self.expression(2);
        }
        self.emit("PUT DROP", 3, 0);
    }

    /// Something that stops the program, under a condition so that it may come late.
    fn flaw(&mut self) {
        self.condition(1);
        let words = self.dice.pick(&[
            "-1 MALLOC DROP",
            "8 MALLOC DUP FREE FREE",
            "\"text\" FREE",
            "0 FREE",
            "0 >s DROP",
            "0 5 GET DROP2",
            "0 0 1 PUT DROP",
            "16 MALLOC 15 GET DROP 16 GET DROP2",
            "16 MALLOC 15 1 PUT 16 1 PUT DROP",
            "1000 PICK DROP",
            "-1 ROLL",
            "1 2 2 3 SELECT DROP",
            "1 0 / 0 1 / DROP2",
            "259 EXIT",
        ]);
        self.emit(&format!("IF {words} ENDIF"), 1, 0);
    }
}
