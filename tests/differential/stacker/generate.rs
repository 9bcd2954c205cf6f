//! Writes words that treat their stack cells as variables.
//!
//! The generator knows what each cell is, so loop counters and pointers survive and programs end.
//! Code that leaves an unknown number of cells is written only where every cell is a plain number.

use crate::dice::Dice;

#[derive(Clone, Copy, PartialEq)]
pub enum Slot {
    Number,
    /// A number that may be read but not changed.
    Counter,
    /// To a block of this size.
    Pointer(i64),
}

#[derive(Clone, Copy, Default)]
pub struct Word {
    pub id: usize,
    pub takes: usize,
    pub gives: usize,
    /// Its first argument bounds its recursion, which goes through this word.
    pub recurs_through: Option<usize>,
    /// It may leave more cells than `gives`.
    pub leaks: bool,
    /// About how many tokens a call runs.
    pub cost: usize,
}

/// The largest first argument of a recursive word.
pub const DEEPEST_RECURSION: i64 = 7;

pub struct Generator<'a> {
    pub dice: &'a mut Dice,
    pub bits: u32,
    text: String,
    pub words: Vec<Word>,
    pub current: Word,
    pub stack: Vec<Slot>,
    /// How often the code being written runs per call, and how much a call may cost.
    pub repeats: usize,
    pub budget: usize,
    pub nesting: usize,
    pub may_leak: bool,
    pub may_return: bool,
    pub recursive_calls_left: usize,
    pub is_flawed: bool,
    /// Few constants, so that tests often meet the same one or its neighbour.
    pub landmarks: [i64; 2],
}

pub fn program(dice: &mut Dice, bits: u32, arguments: usize) -> String {
    let mut generator = Generator {
        bits,
        text: String::new(),
        words: Vec::new(),
        current: Word::default(),
        stack: Vec::new(),
        repeats: 1,
        budget: 0,
        nesting: 0,
        may_leak: false,
        may_return: false,
        recursive_calls_left: 0,
        is_flawed: dice.one_in(3),
        landmarks: [dice.within(0..=5), dice.integer(bits)],
        dice,
    };
    for _ in 0..generator.dice.below(6) {
        let define = generator.dice.construct::<fn(&mut Generator<'_>)>(&[
            (4, |this| this.plain_word(false)),
            (2, |this| this.plain_word(true)),
            (2, |this| this.predicate()),
            (2, |this| this.recursive_words(1)),
            (1, |this| this.recursive_words(2)),
        ]);
        define(&mut generator);
    }
    generator.main(arguments);
    generator.text
}

impl Generator<'_> {
    /// Writes `words`, which replace `pops` cells by `pushes` numbers.
    pub fn emit(&mut self, words: &str, pops: usize, pushes: usize) {
        self.text += words;
        self.text += " ";
        self.current.cost += self.repeats * words.split(' ').count();
        self.stack.truncate(self.stack.len() - pops);
        self.stack.extend([Slot::Number].repeat(pushes));
    }

    pub fn emit_any(&mut self, choices: &'static str, pops: usize, pushes: usize) {
        let word = self.dice.word(choices);
        self.emit(word, pops, pushes);
    }

    pub fn new_line(&mut self) {
        self.text += "\n";
        self.text += &"  ".repeat(self.nesting + 1);
    }

    fn begin(&mut self, name: &str, word: Word, budget: usize) {
        self.text += &format!("\n: {name} ");
        (self.current, self.budget, self.may_leak) = (word, budget, word.leaks);
        self.stack = vec![Slot::Number; word.takes];
        self.may_return = true;
    }

    fn end(&mut self) -> Word {
        self.leave_results();
        self.emit(";", 0, 0);
        self.current
    }

    /// Folds the cells of the word into as many as it gives.
    pub fn leave_results(&mut self) {
        while let Some(at) = self.stack.iter().rposition(|slot| matches!(slot, Slot::Pointer(_))) {
            self.emit(&format!("{} ROLL DROP", self.stack.len() - 1 - at), 0, 0);
            self.stack.remove(at);
        }
        self.settle(self.current.gives);
    }

    /// Pushes or folds numbers until the stack is this deep.
    pub fn settle(&mut self, depth: usize) {
        while self.stack.len() < depth {
            self.expression(1);
        }
        while self.stack.len() > depth {
            match self.stack.len() {
                1 => self.emit("DROP", 1, 0),
                _ => self.emit_any("+ - XOR", 2, 1),
            }
        }
    }

    fn signature(&mut self) -> Word {
        let most = self.dice.pick(&[3, 4, 4, 12]);
        let (takes, gives) = (self.dice.below(most), self.dice.below(most));
        Word { id: self.words.len(), takes, gives, ..Word::default() }
    }

    fn plain_word(&mut self, leaks: bool) {
        let word = Word { leaks, ..self.signature() };
        self.begin(&format!("w{}", word.id), word, 2000);
        (0..self.dice.bulk(100)).for_each(|_| self.statements(4));
        let word = self.end();
        // A huge word is called in spite of its cost.
        self.words.push(Word { cost: word.cost.min(2000), ..word });
    }

    /// Inlined before an `IF`, such a word leaves flags to thread jumps over.
    fn predicate(&mut self) {
        let word = Word { takes: 1, gives: 1, ..self.signature() };
        self.begin(&format!("w{}", word.id), word, 200);
        for _ in 0..=self.dice.below(3) {
            self.condition(1);
            let flag = self.dice.word("TRUE FALSE 1");
            self.emit(&format!("IF DROP {flag} RETURN ENDIF"), 1, 0);
        }
        self.condition(1);
        self.emit("NIP", 2, 1);
        let word = self.end();
        self.words.push(word);
    }

    /// Defines a ring of words, each of which calls the next.
    fn recursive_words(&mut self, count: usize) {
        let mut first = self.signature();
        first.takes = 1 + first.takes % 4;
        first.gives = self.dice.pick(&[0, 1, 1, 1, 2]);
        if count > 1 {
            self.text += &format!("\nFORWARD w{} ;", first.id + 1);
        }
        let (mut ring, calls) = (Vec::new(), 1 + self.dice.below(2));
        for index in 0..count {
            let recurs_through = Some(first.id + (index + 1) % count);
            let word = Word { id: first.id + index, recurs_through, ..first };
            self.begin(&format!("w{}", word.id), word, 150);
            self.stack[0] = Slot::Counter;
            self.recursive_body(calls);
            ring.push(self.end());
        }
        let activations = if calls == 1 { 8 } else { 100 };
        let cost = activations * ring.iter().map(|word| word.cost).max().unwrap();
        self.words.extend(ring.into_iter().map(|word| Word { cost, ..word }));
    }

    fn recursive_body(&mut self, calls: usize) {
        let (on_entry, returns_early) = (self.stack.clone(), self.dice.one_in(2));
        self.copy(0);
        let test = self.dice.pick(&["2 > IF", "0 >= IF", "1 SWAP <= IF"]);
        self.emit(test, 1, 0);
        if self.dice.one_in(4) {
            self.statements(1);
        }
        self.leave_results();
        self.emit(if returns_early { "RETURN ENDIF" } else { "ELSE" }, 0, 0);
        (self.stack, self.recursive_calls_left) = (on_entry, calls);
        if self.dice.one_in(2) {
            self.statements(2);
        }
        let ends_in_tail_call = self.dice.one_in(2);
        while self.recursive_calls_left > 0 {
            self.recursive_call(ends_in_tail_call && self.recursive_calls_left == 1);
        }
        self.leave_results();
        if !returns_early {
            self.emit("ENDIF", 0, 0);
        }
    }

    fn main(&mut self, arguments: usize) {
        let word = Word { takes: arguments, leaks: self.dice.one_in(3), ..Word::default() };
        let is_hot = self.dice.one_in(6);
        self.begin("MAIN", word, if is_hot { 900_000 } else { 30_000 });
        self.may_return = false;
        self.emit("DROP2", 0, 0);
        self.settle(arguments.max(2));
        self.statements(3);
        let rounds = if is_hot { self.dice.within(4001..=4500) } else { self.dice.within(2..=30) };
        self.counted_loop(rounds, |this| {
            for callee in this.words.clone().into_iter().rev() {
                this.call_and_keep(callee);
            }
            (0..this.dice.bulk(150)).for_each(|_| this.statements(3));
        });
        self.statements(2);
        self.emit("0 SWAP DUMP", 0, 0);
        if self.is_flawed && self.dice.one_in(3) {
            let eater = self.dice.word("DROP + NIP2 ROT");
            self.emit(&format!("99 WHILE SWAP >d CR {eater} ROT DROP 1 END"), 0, 0);
        }
        self.emit_any("; ; EXIT\n;", 0, 0);
    }
}
