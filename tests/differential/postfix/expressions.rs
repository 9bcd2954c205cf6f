//! Code that pushes one value.

use super::generate::{ARRAY_BYTES, Function, Generator, Type, Variable};

pub const COMPARISONS: &str = "EQ NE LT LE GT GE ULT ULE UGT UGE";

/// Infinities, NaNs with payloads (quiet and signalling), -0 and the smallest subnormal.
const ODD_DOUBLES: [u64; 7] = [
    0x7ff << 52,
    0xfff << 52,
    0x7ff8_0000_0000_1234,
    0x7ff0_0000_0000_0001,
    0xfff4_0000_dead_0000,
    1 << 63,
    1,
];

impl Generator<'_> {
    /// `size` bounds how deep it nests.
    pub fn expression(&mut self, ty: Type, size: usize) {
        match (ty, size.checked_sub(1)) {
            (Type::Pointer, _) => self.pointer(),
            (_, None) => self.leaf(ty),
            (Type::Int, Some(size)) => self.integer(size),
            (Type::Double, Some(size)) => self.double(size),
        }
    }

    fn apply(&mut self, choices: &'static str, operands: &[Type], size: usize) {
        operands.iter().for_each(|&ty| self.expression(ty, size));
        self.emit_any(choices);
    }

    fn integer(&mut self, size: usize) {
        use Type::{Double, Int};
        let shape = self.dice.construct::<fn(&mut Self, usize)>(&[
            (5, |this, _| this.leaf(Int)),
            (7, |this, size| this.apply("ADD SUB MUL AND OR XOR SWAP32;SUB", &[Int, Int], size)),
            (2, |this, size| this.apply("SHTL SHTRU SHTRS ROTL ROTR", &[Int, Int], size)),
            (2, |this, size| {
                this.apply("NEG NOT DUP32;MUL NOP NIL STFVAL32;LDFVAL32", &[Int], size)
            }),
            (2, Self::condition),
            (3, Self::division),
            (3, |this, size| this.apply("D2I D2I D2F XOR SUB", &[Double], size)),
            (2, |this, size| this.choice(Int, size)),
            (3, |this, _| this.called(Int)),
            (4, |this, size| this.loaded(Int, size)),
            (1, |this, size| this.assigned(Int, size)),
            (1, Self::through_stack_pointer),
        ]);
        shape(self, size);
    }

    fn double(&mut self, size: usize) {
        use Type::{Double, Int};
        let shape = self.dice.construct::<fn(&mut Self, usize)>(&[
            (4, |this, _| this.leaf(Double)),
            (7, |this, size| {
                this.apply("DADD DSUB DMUL DDIV SWAP64;DSUB", &[Double, Double], size)
            }),
            (2, |this, size| {
                this.apply("DNEG DUP64;DMUL D2F;F2D STFVAL64;LDFVAL64", &[Double], size)
            }),
            (3, |this, size| this.apply("I2D I2D I2D F2D", &[Int], size)),
            // Word operations on half a double, and a double made of two words.
            (1, |this, size| this.apply("NEG NOT SWAP32 SWAP32;NEG;SWAP32", &[Double], size)),
            (1, |this, size| this.apply("NOP DNEG DUP64;DADD", &[Int, Int], size)),
            (2, |this, size| this.choice(Double, size)),
            (3, |this, _| this.called(Double)),
            (3, |this, size| this.loaded(Double, size)),
            (1, |this, size| this.assigned(Double, size)),
        ]);
        shape(self, size);
    }

    pub fn variable(&mut self, wanted: impl Fn(&Variable) -> bool) -> Option<Variable> {
        let found: Vec<_> = self.scope.variables.iter().copied().filter(wanted).collect();
        (!found.is_empty()).then(|| self.dice.pick(&found))
    }

    fn load_variable(&mut self, Variable { offset, ty, .. }: Variable) {
        match ty {
            Type::Double => self.emit(&format!("LOCAL {offset};LDDOUBLE")),
            _ if self.dice.one_in(4) => self.emit(&format!("LOCV {offset}")),
            _ => self.emit(&format!("LOCAL {offset};LDINT")),
        }
    }

    pub fn store_variable(&mut self, Variable { offset, ty, .. }: Variable) {
        match ty {
            Type::Double => self.emit(&format!("LOCAL {offset};STDOUBLE")),
            _ if self.dice.one_in(4) => self.emit(&format!("LOCA {offset}")),
            _ => self.emit(&format!("DUP32;LOCAL {offset};STINT;TRASH 4")),
        }
    }

    fn leaf(&mut self, ty: Type) {
        if let Some(variable) = self.variable(|each| each.ty == ty).filter(|_| !self.dice.one_in(3))
        {
            return self.load_variable(variable);
        }
        let odd = self.dice.pick(&ODD_DOUBLES);
        let real = self.dice.word("0 1 -1 0.5 2.5 -3.5 0.1 1e+10 2.14748e+09 1e-30 1.79769e+308");
        let text = match (ty, self.dice.below(10)) {
            (Type::Double, 0) => "ADDR d0;LDDOUBLE".into(),
            (Type::Double, 1) => format!("INT {};INT {}", (odd >> 32) as i32, odd as i32),
            (Type::Double, 2) => "FLOAT 1.1;F2D".into(),
            (Type::Double, _) => format!("DOUBLE {real}"),
            (_, 0) => "ADDRV g0".into(),
            (_, 1) => "ADDR g1;LDINT".into(),
            _ => format!("INT {}", self.dice.integer(32)),
        };
        self.emit(&text);
    }

    fn pointer(&mut self) {
        let variable = self.variable(|each| each.ty == Type::Pointer);
        match (self.dice.below(5), variable) {
            (0 | 1, _) if self.scope.escapes => {
                let offset = self.dice.within(self.scope.numbers_from..=-ARRAY_BYTES) & !3;
                let named =
                    self.variable(|each| each.offset < 0).map_or(offset, |each| each.offset);
                match self.dice.one_in(2) {
                    true => self.emit(&format!("LOCAL {offset}")),
                    false => self.emit(&format!("LOCAL {named};INT {};ADD", offset - named)),
                }
            }
            (..4, Some(variable)) => self.load_variable(variable),
            _ if self.dice.one_in(3) => self.emit("ADDRV pointer"),
            _ => self.emit("ADDR array"),
        }
    }

    /// Adds an offset that keeps this many bytes inside an array.
    fn index(&mut self, bytes: i64, size: usize) {
        match self.dice.below(3) {
            0 => {
                let offset = self.dice.within(0..=ARRAY_BYTES - bytes);
                self.emit(&format!("INT {offset};ADD"));
            }
            _ => {
                self.expression(Type::Int, size);
                self.emit(&format!("INT {};AND;INT {bytes};MUL;ADD", ARRAY_BYTES / bytes - 1));
            }
        }
    }

    /// Pushes the address of writable numbers, and gives the suffix for `LD` or `ST`.
    pub fn place(&mut self, ty: Type, size: usize) -> &'static str {
        let (suffix, bytes) = match ty {
            Type::Double => ("DOUBLE", 8),
            _ => self.dice.construct(&[
                (5, ("INT", 4)),
                (1, ("BYTE", 1)),
                (1, ("SHORT", 2)),
                (1, ("FLOAT", 4)),
            ]),
        };
        let fits = |each: &Variable| {
            each.ty != Type::Pointer && !each.is_counter && each.ty.bytes() >= bytes
        };
        match self.variable(fits).filter(|_| self.dice.one_in(6)) {
            // A part of a variable, or the whole of one.
            Some(Variable { offset, ty, .. }) => {
                let offset = offset + bytes * self.dice.within(0..=ty.bytes() / bytes - 1);
                self.emit(&format!("LOCAL {offset}"));
            }
            None => {
                self.pointer();
                self.index(bytes, size);
            }
        }
        suffix
    }

    fn loaded(&mut self, ty: Type, size: usize) {
        if self.dice.one_in(8) {
            self.emit("ADDR constants");
            self.index(ty.bytes(), size);
            return self.emit(if ty == Type::Int { "LDINT" } else { "LDDOUBLE" });
        }
        let suffix = self.place(ty, size);
        self.emit(&format!("LD{suffix}"));
    }

    /// An assignment inside an expression must not change what was read before it.
    fn assigned(&mut self, ty: Type, size: usize) {
        self.expression(ty, size);
        self.emit(if ty == Type::Int { "DUP32" } else { "DUP64" });
        self.keep(ty);
    }

    fn through_stack_pointer(&mut self, size: usize) {
        (0..2).for_each(|_| self.expression(Type::Int, size));
        if !self.uses_sp {
            return self.emit("SUB");
        }
        let code = self.dice.pick(&[
            "SP;LDINT;MUL;ADD",
            "SP;INT 4;ADD;LDINT;MUL;SUB",
            "SP;LDDOUBLE;XOR;ADD;SUB",
            "SP;INCR 3;TRASH 4;SUB",
        ]);
        self.emit(code);
    }

    pub fn condition(&mut self, size: usize) {
        match (self.dice.below(6), size.checked_sub(1)) {
            (0 | 1, Some(size)) => {
                let ((jump, join), end) =
                    (self.dice.pick(&[("JZ", "AND"), ("JNZ", "OR")]), self.label());
                self.condition(size);
                self.emit(&format!("DUP32;{jump} {end}"));
                self.condition(size);
                self.emit(&format!("{join};ALIGN;LABEL {end}"));
            }
            (2, _) => {
                self.apply("DCMP", &[Type::Double, Type::Double], size.min(1));
                self.emit("INT 0");
                self.emit_any("EQ NE LT LE GT GE");
            }
            (3, _) => self.apply(COMPARISONS, &[Type::Int, Type::Int], size),
            _ => {
                match self.dice.one_in(3) {
                    true => self.division(0),
                    false => self.leaf(Type::Int),
                }
                let bound = self.dice.word("0 0 1 2 -1");
                self.emit(&format!("INT {bound}"));
                self.emit_any(COMPARISONS);
            }
        }
    }

    /// Jumps to `label` or falls through, depending on some values.
    pub fn branch(&mut self, label: &str, size: usize) {
        let jump = match self.dice.one_in(4) {
            true => {
                (0..2).for_each(|_| self.expression(Type::Int, size));
                self.dice.word(COMPARISONS)
            }
            false => {
                self.condition(size);
                self.dice.word("Z Z NZ")
            }
        };
        self.emit(&format!("J{jump} {label}"));
    }

    fn choice(&mut self, ty: Type, size: usize) {
        let (otherwise, end) = (self.label(), self.label());
        self.branch(&otherwise, size);
        self.expression(ty, size);
        self.emit(&format!("JMP {end};LABEL {otherwise}"));
        self.expression(ty, size);
        self.emit(&format!("LABEL {end}"));
    }

    fn division(&mut self, size: usize) {
        self.expression(Type::Int, size);
        if self.dice.one_in(3) {
            self.expression(Type::Int, size);
            if !self.is_flawed {
                self.emit("INT 2;OR;INT -2;AND");
            }
        } else {
            let divisor = self.dice.word("1 2 2 4 256 1073741824 -2147483648 -2 3 7 10 -10");
            self.emit(&format!("INT {divisor}"));
        }
        self.emit_any("DIV MOD MOD UDIV UMOD");
    }

    fn called(&mut self, ty: Type) {
        let mut callees = self.functions.clone();
        if self.scope.recursive_calls_left > 0 && self.scope.repeats == 1 {
            callees = vec![self.scope.function.clone()];
        }
        callees.retain(|callee| callee.result == Some(ty));
        self.dice.shuffle(&mut callees);
        if !callees.first().is_some_and(|callee| self.call(callee, false)) {
            self.leaf(ty);
        }
    }

    /// Leaves the result, if any. Tells whether the call was cheap enough to be written.
    pub fn call(&mut self, callee: &Function, may_leak: bool) -> bool {
        let is_to_itself = callee.label == self.scope.function.label;
        let cost = self.scope.repeats * callee.cost;
        if is_to_itself {
            self.scope.recursive_calls_left -= 1;
        } else if self.scope.function.cost + cost > self.scope.budget {
            return false;
        } else {
            self.scope.function.cost += cost;
        }
        for (index, &ty) in callee.parameters.iter().enumerate().rev() {
            let size = usize::from(self.dice.one_in(3));
            match index {
                0 if is_to_itself => self.emit(&format!("LOCAL 8;LDINT;INT {};SUB", 1 + size)),
                0 if callee.is_recursive => {
                    self.expression(ty, size);
                    self.emit("INT 6;UMOD");
                }
                _ => self.expression(ty, size),
            }
        }
        match &callee.label {
            label if callee.is_variable => self.emit(&format!("ADDR {label};LDINT;BRANCH")),
            label if self.dice.one_in(3) => self.emit(&format!("ADDR {label};BRANCH")),
            label => self.emit(&format!("CALL {label}")),
        }
        if !callee.drops_arguments {
            let forgotten = if may_leak && self.dice.one_in(3) { 4 } else { 0 };
            self.emit(&format!("TRASH {}", (callee.argument_bytes() - forgotten).max(0)));
        }
        match callee.result {
            Some(Type::Double) => self.emit("LDFVAL64"),
            Some(_) => self.emit("LDFVAL32"),
            None => {}
        }
        true
    }
}
