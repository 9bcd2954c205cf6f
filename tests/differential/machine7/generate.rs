//! Writes routines that call only earlier ones, so that programs end. Some get a flaw on purpose.

use cairn::Width;

use super::object::*;
use crate::dice::Dice;

/// A place that can be called.
#[derive(Clone, Copy)]
struct Entry {
    at: usize,
    /// How many slots its caller must have.
    arguments: u64,
    /// Whether it takes argument 0 as a count for `SUMX`, which must then be at most 3.
    counts: bool,
    /// About how many instructions a call runs.
    cost: u64,
}

struct Generator<'a> {
    dice: &'a mut Dice,
    largest_operand: u64,
    body: Vec<Instruction>,
    entries: Vec<Entry>,
    /// The routine being written, and the least that its frame holds.
    current: Entry,
    depth: u64,
    most_cost: u64,
    is_flawed: bool,
}

pub fn object(dice: &mut Dice, width: Width, main_arguments: usize) -> Vec<u64> {
    let (routines, is_tree) = (1 + dice.below(16), dice.one_in(4));
    let mut generator = Generator {
        largest_operand: (1 << (width.bits() - 8)) - 1,
        body: Vec::new(),
        entries: Vec::new(),
        current: Entry { at: 0, arguments: 0, counts: false, cost: 0 },
        depth: 0,
        most_cost: if is_tree { 500_000 } else { 5_000 },
        is_flawed: dice.one_in(3),
        dice,
    };
    for _ in 0..routines {
        let most = generator.dice.pick(&[2, 3, 4, 4, 40]);
        let arguments = generator.dice.below(most) as u64;
        let counts = arguments > 0 && generator.dice.one_in(4);
        generator.routine(arguments, counts, if is_tree { 3 } else { 0 });
    }
    generator.routine(main_arguments as u64, false, 2);
    let mut words = object_words(width, generator.current.at, &generator.body);
    let entries = words[1] as usize;
    dice.shuffle(&mut words[2..2 + entries]);
    words
}

impl Generator<'_> {
    /// `fan_out` calls go to the latest routines, which makes a call tree.
    fn routine(&mut self, arguments: u64, counts: bool, fan_out: usize) {
        self.current = Entry { at: self.body.len(), arguments, counts, cost: 0 };
        self.depth = 0;
        let mut middles = Vec::new();
        for _ in 0..self.dice.below(10) * self.dice.bulk(600) {
            self.phrase();
            // What follows an empty frame can be called directly, and shares the rest of the code.
            if self.depth == 0 || (self.is_flawed && self.dice.one_in(30)) {
                middles.push(self.body.len());
            }
        }
        for _ in 0..fan_out {
            let latest = self.entries.iter().nth_back(self.dice.below(2)).copied();
            latest.into_iter().for_each(|callee| self.call(callee));
        }
        self.fill(1);
        if !self.dice.one_in(4) {
            self.sum(self.depth);
        }
        if fan_out == 2 {
            self.print();
        }
        self.emit_ignoring_operand(RET, -1);
        self.entries.extend(middles.into_iter().map(|at| Entry { at, ..self.current }));
        self.entries.push(self.current);
    }

    fn phrase(&mut self) {
        let phrase = self.dice.construct::<fn(&mut Self)>(&[
            (8, Self::value),
            (6, Self::add),
            (6, Self::call_any),
            (2, Self::print),
            (2, Self::pop),
            (2, Self::sum_some),
            (2, Self::sum_computed),
            (2, Self::reserve),
            (3, Self::store),
            (3 * usize::from(self.is_flawed), Self::flaw),
        ]);
        phrase(self);
    }

    fn emit(&mut self, opcode: u8, operand: u64, change: i64) {
        self.body.push((opcode, operand));
        self.depth = self.depth.saturating_add_signed(change);
        self.current.cost += 1;
    }

    fn emit_ignoring_operand(&mut self, opcode: u8, change: i64) {
        let junk = if self.dice.one_in(8) { self.dice.bits() & self.largest_operand } else { 0 };
        self.emit(opcode, junk, change);
    }

    fn up_to(&mut self, most: u64) -> u64 {
        self.dice.within(0..=most as i64) as u64
    }

    fn value(&mut self) {
        let (opcode, operand) = match self.dice.below(3) {
            0 if self.depth > 0 => (PUSH_LOCAL, 1 + self.up_to(self.depth - 1)),
            0 | 1 if self.current.arguments > 0 => {
                (PUSH_ARG, self.up_to(self.current.arguments - 1))
            }
            _ => (PUSH, self.dice.integer(64) as u64 & self.largest_operand),
        };
        self.emit(opcode, operand, 1);
    }

    fn fill(&mut self, depth: u64) {
        while self.depth < depth {
            self.value();
        }
    }

    /// Doubling many times is the only way to reach a word's top bits.
    fn add(&mut self) {
        self.fill(2);
        self.emit_ignoring_operand(SUM, -1);
        for _ in 0..self.dice.pick(&[0, 0, 0, 0, 1, 9]) {
            self.emit(PUSH_LOCAL, self.depth, 1);
            self.emit(SUM, 0, -1);
        }
    }

    fn pop(&mut self) {
        self.fill(1);
        self.emit_ignoring_operand(POP, -1);
    }

    fn print(&mut self) {
        self.fill(1);
        self.emit(PUSH_LOCAL, self.depth, 1);
        self.emit(PUSH, 1, 1);
        self.emit(PCALL, PRINT, -1);
        self.emit(SUM, 0, -1);
    }

    fn sum(&mut self, count: u64) {
        self.emit(PUSH, count, 1);
        self.emit_ignoring_operand(SUMX, -(count as i64));
    }

    fn sum_some(&mut self) {
        let count = self.up_to(self.depth);
        self.sum(count);
    }

    fn sum_computed(&mut self) {
        self.fill(3);
        let extra = self.up_to(self.depth - 3);
        self.small_count();
        self.emit(PUSH, extra, 1);
        self.emit(SUM, 0, -1);
        self.emit(SUMX, 0, -(extra as i64 + 3));
    }

    /// Pushes a number up to 3, if possible one that the routine cannot know.
    fn small_count(&mut self) {
        let constant = self.up_to(3);
        match self.current.counts && !self.dice.one_in(4) {
            true => self.emit(PUSH_ARG, 0, 1),
            false => self.emit(PUSH, constant, 1),
        }
    }

    fn reserve(&mut self) {
        let most = self.dice.pick(&[3, 3, 3, 20, 80, 600, 20_000]);
        let slots = self.up_to(most);
        self.emit(INC_SP, slots, slots as i64);
        self.current.cost += slots / 4;
    }

    fn store(&mut self) {
        self.fill(2);
        let slot = 1 + self.up_to(self.depth - 2);
        self.emit(POP_LOCAL, slot, -1);
    }

    fn call_any(&mut self) {
        if !self.entries.is_empty() {
            let callee = self.dice.pick(&self.entries);
            self.call(callee);
        }
    }

    fn call(&mut self, callee: Entry) {
        if self.current.cost + callee.cost <= self.most_cost {
            self.fill(callee.arguments);
            if callee.counts {
                self.small_count();
            }
            self.emit(CALL, callee.at as u64, 1);
            self.current.cost += callee.cost;
        }
    }

    /// Goes to the edge of what is allowed, or just past it.
    fn flaw(&mut self) {
        let past = self.dice.pick(&[0, 1, 1, 2, self.largest_operand / 2]);
        match self.dice.below(9) {
            0 => self.emit(PUSH_LOCAL, (self.depth + past) * u64::from(past != 2), 1),
            1 => self.emit(POP_LOCAL, (self.depth + past).saturating_sub(1), -1),
            2 => self.emit(PUSH_ARG, self.current.arguments + past, 1),
            3 => self.sum(self.depth + past),
            4 => {
                self.small_count();
                self.emit(PCALL, PRINT, -1);
            }
            5 => self.emit(SUMX, 0, -(self.depth as i64)),
            6 => {
                let opcode = self.dice.pick(&[POP, SUM, RET]);
                self.emit(opcode, 0, -1);
            }
            7 => self.emit(INC_SP, self.largest_operand, 0),
            _ => self.emit(CALL, self.current.at as u64, 1),
        }
    }
}
