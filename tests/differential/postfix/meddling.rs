//! Small programs that reach memory in ways that an analysis may overlook: through `SP`, into an
//! `ALLOC` block from the stack, from a label to its neighbour, and by a `LEAP` into other code.
//!
//! They are apart from the large programs, in which some other trick would already have made the
//! front end cautious.

use crate::dice::Dice;

const PRINT: &str = "CALL printi;TRASH 4;CALL println";

/// `_main` has two words as locals, and a pointer at -12.
struct Meddler<'a> {
    dice: &'a mut Dice,
    main: Vec<String>,
    rest: Vec<String>,
}

pub fn program(dice: &mut Dice) -> String {
    let mut meddler = Meddler { dice, main: Vec::new(), rest: Vec::new() };
    for number in 0..=meddler.dice.below(2) {
        let tricks = [
            Meddler::block,
            Meddler::neighbour,
            Meddler::callers_frame,
            Meddler::stray,
            Meddler::tail,
        ];
        meddler.dice.pick(&tricks)(&mut meddler, number);
    }
    let (main, rest) = (meddler.main.join(";"), meddler.rest.join(";TEXT;"));
    let text = format!(
        "EXTERN printi;EXTERN println;TEXT;GLOBAL _main :function;LABEL _main;ENTER 12;\
         INT 11;LOCA -4;INT 22;LOCA -8;INT 0;LOCA -12;{main};LOCV -4;{PRINT};LOCV -8;{PRINT};\
         INT 0;STFVAL32;LEAVE;RET;{rest};"
    );
    text.split(';').filter(|line| !line.is_empty()).flat_map(|line| [line, "\n"]).collect()
}

impl Meddler<'_> {
    fn block(&mut self, _: usize) {
        let spare = self.dice.pick(&["", "INT 0", "INT 0;INT 0"]);
        self.main.push(format!(
            "{spare};INT 8;ALLOC;SP;LOCA -12;INT 1;LOCV -12;STINT;INT 2;LOCV -12;INT 4;ADD;STINT"
        ));
        for _ in 0..=self.dice.below(5) {
            let (value, offset) = (self.dice.below(100), self.dice.pick(&[0, 4]));
            let steps = [
                "DUP32;TRASH 4".into(),
                "SWAP32".into(),
                format!("TRASH 4;INT {value}"),
                format!("INT {value};ADD"),
                format!("DUP32;{PRINT}"),
                format!("INT {value};LOCV -12;INT {offset};ADD;STINT"),
                format!("LOCV -12;INT {offset};ADD;LDINT;{PRINT}"),
            ];
            self.main.push(steps[self.dice.below(steps.len())].clone());
        }
        self.main.push(format!("LOCV -12;LDINT;{PRINT}"));
    }

    fn neighbour(&mut self, n: usize) {
        let function =
            |name, result| format!("LABEL {name}{n};START;INT {result};STFVAL32;LEAVE;RET");
        self.rest.extend([function("one", 1), function("two", 2)]);
        let after = self.dice.pick(&["", "SINT 0"]);
        self.rest.push(format!(
            "DATA;ALIGN;LABEL before{n};SINT 0;LABEL handler{n};SADDR one{n};LABEL after{n};{after}"
        ));
        let pointers = [
            format!("ADDR after{n};INT 4;SUB"),
            format!("ADDR before{n};INT 4;ADD"),
            format!("ADDR handler{n}"),
        ];
        let call = format!("ADDR handler{n};LDINT;BRANCH;LDFVAL32;{PRINT}");
        self.main.push(format!("{call};ADDR two{n};{};STINT;{call}", pointers[self.dice.below(3)]));
    }

    fn callers_frame(&mut self, n: usize) {
        let locals = self.dice.pick(&[0, 4, 8]);
        let wanted = self.dice.pick(&[4, 8]);
        let through_link = |link: &str| format!("{link};LDINT;INT {wanted};SUB");
        let ways = [
            through_link(&if locals == 0 { "SP".into() } else { format!("SP;INT {locals};ADD") }),
            through_link("LOCAL 0"),
            through_link("LOCAL 8;INT 8;SUB"),
            through_link("LOCAL -4;INT 4;ADD"),
            // With no operands in between, the caller's frame follows the return address.
            format!("LOCAL 8;INT {};ADD", 12 - wanted),
            format!("SP;INT {};ADD", locals + 20 - wanted),
        ];
        let address = &ways[self.dice.below(if n == 0 { 6 } else { 4 })];
        let action = match self.dice.one_in(2) {
            true => format!("{address};LDINT;STFVAL32"),
            false => format!("{address};INCR 100;TRASH 4;INT 5;STFVAL32"),
        };
        self.rest.push(format!("LABEL nosy{n};ENTER {locals};{action};LEAVE;RET"));
        self.main.push(format!("CALL nosy{n};LDFVAL32;{PRINT}"));
    }

    /// Two functions with frames of one shape, and a table that mixes their cases.
    fn stray(&mut self, n: usize) {
        for (name, operation) in [("left", "ADD"), ("right", "MUL")] {
            let extra = self.dice.pick(&["INT 3", "LOCV 12", "LOCV -4"]);
            self.rest.push(format!(
                "LABEL {name}{n};ENTER 4;LOCV 8;INT 7;ADD;LOCA -4;INT 9;LOCV 8;INT 4;MUL;ADDR table{n};ADD;LDINT;LEAP;\
                 LABEL {name}_case{n};LOCV -4;{operation};{extra};{operation};STFVAL32;LEAVE;RET"
            ));
        }
        self.rest
            .push(format!("RODATA;ALIGN;LABEL table{n};SADDR left_case{n};SADDR right_case{n}"));
        for _ in 0..3 {
            let (name, index) = (self.dice.pick(&["left", "right"]), self.dice.below(2));
            self.main.push(format!(
                "LOCV -8;INT {index};CALL {name}{n};TRASH 8;LDFVAL32;DUP32;LOCA -8;{PRINT}"
            ));
        }
    }

    /// More functions share a tail than get a copy of it. The last call may trap in it.
    fn tail(&mut self, n: usize) {
        let count = self.dice.pick(&[3, 40]);
        let heads: Vec<_> = (0..count)
            .map(|i| format!("LABEL head{n}_{i};ENTER 4;INT {i};LOCA -4;JMP tail{n}"))
            .collect();
        let steps = ["LOCV -4;INT 3;MUL;INT 1;ADD;LOCA -4"; 60].join(";");
        self.rest.push(format!(
            "{};LABEL tail{n};{steps};LOCV -4;LOCV 8;UDIV;STFVAL32;LEAVE;RET",
            heads.join(";")
        ));
        for i in 0..count {
            let divisor = if i + 1 == count { self.dice.below(2) } else { 5 };
            self.main.push(format!("INT {divisor};CALL head{n}_{i};TRASH 4;LDFVAL32;{PRINT}"));
        }
    }
}
