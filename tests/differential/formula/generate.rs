//! Writes well-formed formulas, most of which also run to their end.

use crate::dice::Dice;

pub const INPUTS: &[&str] =
    &["P", "g", "M00", "R00", "R01", "Z00", "S00", "S99", "A00", "A10", "T00", "T01", "U00", "u00"];

struct Generator<'a> {
    dice: &'a mut Dice,
    bits: u32,
    text: String,
    /// The least that the stack holds.
    depth: usize,
    nesting: usize,
    /// For each condition whose first arm leaves one value more, the input that decides it.
    surpluses: Vec<&'static str>,
    is_careless: bool,
}

pub fn formula(dice: &mut Dice, bits: u32) -> String {
    let (is_careless, text, surpluses) = (dice.one_in(4), String::new(), Vec::new());
    let mut generator =
        Generator { dice, bits, text, depth: 0, nesting: 0, surpluses, is_careless };
    generator.phrases(12);
    for _ in 0..generator.dice.pick(&[0, 1, 2, 2, 2]) {
        let separator = generator.dice.word(r"\ \ \\ \\\");
        generator.emit(&format!("{separator} "), 0, 0);
        generator.phrases(8);
    }
    generator.finish()
}

impl Generator<'_> {
    fn emit(&mut self, text: &str, pops: usize, pushes: usize) {
        while self.depth < pops && !(self.is_careless && self.dice.one_in(10)) {
            self.operand();
        }
        self.text += text;
        self.depth = self.depth.saturating_sub(pops) + pushes;
        if self.dice.one_in(6) {
            self.text += " ";
        }
    }

    fn emit_any(&mut self, choices: &'static str, pops: usize, pushes: usize) {
        let text = self.dice.word(choices);
        self.emit(text, pops, pushes);
    }

    fn phrases(&mut self, most: usize) {
        for _ in 0..self.dice.below(most + 1) {
            let phrase = self.dice.construct::<fn(&mut Self)>(&[
                (6, Self::operand),
                (6, |this| this.emit_any("+ - _ & | ^", 2, 1)),
                (2, Self::shift),
                (1, |this| this.emit_any("/ s0001|/ s0001|/", 2, 1)),
                (1, |this| this.emit_any("s0008/ s000a/ iffffffff/", 1, 1)),
                (2, |this| this.emit_any("~ M m #00 #07 #0F #1e #1f #20 #3f #40 #ff", 1, 1)),
                (2, |this| this.emit("=", 1, 2)),
                (1, |this| this.emit("*", 1, 0)),
                (1, |this| this.emit("%", 2, 2)),
                (3, |this| this.emit_any("{ }", 1, 1)),
                (2, |this| this.emit_any("k l L", 0, 1)),
                (4, Self::store),
                (1, |this| this.emit_any("s0007&@ s0003&s0008-@ s0001&ifffffffc|@", 1, 0)),
                (1, Self::leb128),
                (3, Self::condition),
                (2, Self::unequal_arms),
                (usize::from(self.is_careless), |this| this.emit("@", 1, 0)),
            ]);
            phrase(self);
        }
    }

    fn operand(&mut self) {
        let value = self.dice.integer(64);
        let text = match self.dice.below(8) {
            0 => format!("s{:04x}", value as u16),
            1 => format!("i{:08X}", value as u32),
            2 if self.bits == 64 => format!("I{value:016x}"),
            3 => self.dice.word("t r A").into(),
            _ => self.dice.pick(INPUTS).replace("M00", "PM"),
        };
        self.emit(&text, 0, 1);
    }

    fn shift(&mut self) {
        match self.dice.below(3) {
            0 => self.emit_any("s0000 s0001 s0010 s001f s0020 s003f s0040", 0, 1),
            1 => self.emit("s007f&", 1, 1),
            _ => {}
        }
        self.emit_any("< >", 2, 1);
    }

    fn store(&mut self) {
        match self.bits {
            32 => self.emit_any("v w k+v l^w l*w", 1, 0),
            _ => self.emit_any("v w W k+v l^w L-W", 1, 0),
        }
    }

    fn leb128(&mut self) {
        let size = self.dice.within(1..=9);
        // One bit more than fits makes about half the values too wide.
        let kept = 7 * size as u32 + u32::from(self.dice.one_in(4));
        self.emit(&format!("s{:04x}>e{size}", self.bits.saturating_sub(kept)), 1, 0);
    }

    fn condition(&mut self) {
        if self.nesting == 3 {
            return;
        }
        self.emit_any("? s0001&? U00^s0001&?", 1, 0);
        let (before, has_else) = (self.depth, !self.dice.one_in(3));
        let after = if has_else { self.dice.below(before + 3) } else { before };
        self.nesting += 1;
        self.phrases(4);
        self.settle(after);
        if has_else {
            self.emit(":", 0, 0);
            self.depth = before;
            self.phrases(4);
            self.settle(after);
        }
        self.nesting -= 1;
        self.emit("!", 0, 0);
    }

    fn unequal_arms(&mut self) {
        if self.nesting == 0 {
            let flag = self.dice.word("U00 u00 Z00 R00s0002&");
            let arms = self.dice.word("P g{ l k:s0002@ tr+:S00* s0001{s0002{+");
            self.emit(&format!("{flag}?{arms}!"), 0, 0);
            self.surpluses.push(flag);
        }
    }

    fn settle(&mut self, depth: usize) {
        if self.is_careless && self.dice.one_in(8) {
            self.depth = depth;
        }
        while self.depth < depth {
            self.operand();
        }
        while self.depth > depth {
            if self.depth == 1 { self.emit("*", 1, 0) } else { self.emit_any("+ - ^", 2, 1) }
        }
    }

    fn finish(mut self) -> String {
        self.settle(1);
        for flag in std::mem::take(&mut self.surpluses) {
            self.text += &format!("{flag}?-!");
        }
        // A batch ends at the first check that is not zero.
        self.emit_any("$ $ m$ s0007&?s0000:s0001!$ =l+ws0001&$ =l^wm$", 0, 0);
        self.text
    }
}
