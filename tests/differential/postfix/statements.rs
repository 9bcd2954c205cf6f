//! Code that leaves no operands, though in an untidy function it may leave junk.

use super::expressions::COMPARISONS;
use super::generate::{ARRAY_BYTES, Function, Generator, MOST_LOOPS, Type, Variable};

impl Generator<'_> {
    pub fn statements(&mut self, most: usize) {
        self.scope.nesting += 1;
        for _ in 0..=self.dice.below(most) {
            let nests = usize::from(self.scope.nesting < 3);
            let untidy = usize::from(self.scope.is_untidy);
            let statement = self.dice.construct::<fn(&mut Self)>(&[
                (8, Self::assignment),
                (3, Self::print),
                (4 * nests, Self::conditional),
                (4 * nests, Self::short_loop),
                (3, Self::call_any),
                (4, Self::store),
                (3, Self::repeated_tests),
                (1, Self::increment),
                (2, Self::repoint),
                (2, Self::reassign_function),
                (1, Self::leave_early),
                (nests, Self::switch),
                (3 * untidy, Self::leak),
                (3 * untidy, Self::allocate),
                (usize::from(self.scope.function.label == "_main"), Self::nested_function),
                (5 * usize::from(self.is_flawed), Self::flaw),
            ]);
            statement(self);
        }
        self.scope.nesting -= 1;
    }

    fn any_value(&mut self) -> Type {
        let ty = self.dice.construct(&[(3, Type::Int), (2, Type::Double)]);
        let size = 1 + self.dice.below(3);
        self.expression(ty, size);
        ty
    }

    fn assignment(&mut self) {
        let ty = self.any_value();
        self.keep(ty);
    }

    /// Pops a number into a variable.
    pub fn keep(&mut self, ty: Type) {
        let local = self.variable(|each| each.ty == ty && !each.is_counter);
        match local.filter(|_| !self.dice.one_in(5)) {
            Some(local) => self.store_variable(local),
            None if ty == Type::Double => self.emit("ADDR d0;STDOUBLE"),
            None if self.dice.one_in(2) => self.emit("ADDRA g0"),
            None => self.emit("ADDRV g1;ADD;ADDR g1;STINT"),
        }
    }

    fn print(&mut self) {
        match self.any_value() {
            Type::Int => self.emit("CALL printi;TRASH 4"),
            _ if self.dice.one_in(3) => self.emit("D2F;F2D;CALL printd;TRASH 8"),
            _ => self.emit("CALL printi;TRASH 4;CALL printi;TRASH 4"),
        }
        let separator = self.dice.pick(&["CALL println", "ADDR space;CALL prints;TRASH 4"]);
        self.emit(separator);
    }

    fn store(&mut self) {
        let ty = self.any_value();
        let suffix = self.place(ty, 1);
        self.emit(&format!("ST{suffix}"));
    }

    fn increment(&mut self) {
        match self.variable(|each| each.ty == Type::Int && !each.is_counter) {
            Some(local) if !self.dice.one_in(3) => self.emit(&format!("LOCAL {}", local.offset)),
            _ => self.expression(Type::Pointer, 0),
        }
        let (mnemonic, amount) = (self.dice.word("INCR DECR"), self.dice.within(0..=300));
        self.emit(&format!("{mnemonic} {amount};LDINT"));
        self.keep(Type::Int);
    }

    fn pointer_local(&self) -> Variable {
        Variable { offset: self.scope.numbers_from - 4, ty: Type::Pointer, is_counter: false }
    }

    fn repoint(&mut self) {
        self.expression(Type::Pointer, 0);
        self.store_variable(self.pointer_local());
    }

    fn allocate(&mut self) {
        // A computed size, or one that leaves the stack unaligned.
        match self.dice.below(4) {
            0 => {
                self.expression(Type::Int, 1);
                self.emit(&format!("INT 12;AND;INT {ARRAY_BYTES};ADD"));
            }
            1 => self.emit(&format!("INT {}", ARRAY_BYTES + 1)),
            _ => self.emit(&format!("INT {};INT 4;MUL", ARRAY_BYTES / 4)),
        }
        let pointer = self.pointer_local();
        self.emit("ALLOC;SP");
        self.store_variable(pointer);
        for offset in (0..ARRAY_BYTES).step_by(4) {
            self.expression(Type::Int, 0);
            self.emit(&format!("LOCAL {};LDINT;INT {offset};ADD;STINT", pointer.offset));
        }
    }

    fn leak(&mut self) {
        self.any_value();
    }

    fn conditional(&mut self) {
        let (otherwise, end) = (self.label(), self.label());
        self.branch(&otherwise, 2);
        self.statements(2);
        self.emit(&format!("JMP {end};LABEL {otherwise}"));
        if self.dice.one_in(2) {
            self.statements(2);
        }
        self.emit(&format!("LABEL {end}"));
    }

    /// Tests a variable again and again, so that some tests settle others unless it has changed.
    fn repeated_tests(&mut self) {
        let Some(variable) = self.variable(|each| each.ty == Type::Int) else { return };
        let (end, landmark) = (self.label(), self.dice.pick(&[0, 2, i32::MAX]));
        for _ in 0..3 {
            let bound = landmark.wrapping_add(self.dice.within(-1..=1) as i32);
            let test = self.dice.word(COMPARISONS);
            self.emit(&format!("LOCV {};INT {bound};J{test} {end}", variable.offset));
            self.emit("ADDR g1;INCR 1;TRASH 4");
            if !variable.is_counter && self.dice.one_in(2) {
                self.emit(&format!("LOCV {};NOT", variable.offset));
                self.store_variable(variable);
            }
        }
        self.emit(&format!("LABEL {end}"));
    }

    fn switch(&mut self) {
        let [first, second, end] = [(); 3].map(|()| self.label());
        self.condition(1);
        // A product selects between two addresses with no switch of segment.
        self.emit(&format!("ADDR {second};ADDR {first};SUB;MUL;ADDR {first};ADD;LEAP"));
        for case in [first, second] {
            self.emit(&format!("LABEL {case}"));
            self.statements(1);
            self.emit(&format!("JMP {end}"));
        }
        self.emit(&format!("LABEL {end}"));
    }

    fn short_loop(&mut self) {
        let (rounds, scope) = (self.dice.within(1..=8), &self.scope);
        let is_affordable =
            scope.function.cost + scope.repeats * 50 * rounds as usize <= scope.budget;
        if is_affordable && scope.loops.len() < MOST_LOOPS {
            self.counted_loop(rounds, |this| this.statements(3));
        }
    }

    pub fn counted_loop(&mut self, rounds: i64, body: impl FnOnce(&mut Self)) {
        let [top, next, end] = [(); 3].map(|()| self.label());
        let offset = self.scope.numbers_from - 8 - 4 * self.scope.loops.len() as i64;
        let (first, tests_first) = (self.dice.within(-3..=1), !self.dice.one_in(3));
        let test = format!("LOCAL {offset};LDINT;INT {};LT", first + rounds);
        self.emit(&format!("INT {first};DUP32;LOCAL {offset};STINT"));
        if !(self.scope.is_untidy && self.dice.one_in(2)) {
            self.emit("TRASH 4");
        }
        self.emit(&format!("ALIGN;LABEL {top}"));
        if tests_first {
            self.emit(&format!("{test};JZ {end}"));
        }
        self.scope.variables.push(Variable { offset, ty: Type::Int, is_counter: true });
        self.scope.loops.push([next.clone(), end.clone()]);
        self.scope.repeats *= rounds as usize;
        body(self);
        self.scope.repeats /= rounds as usize;
        self.scope.loops.pop();
        self.scope.variables.pop();
        self.emit(&format!("LABEL {next};LOCAL {offset};LDINT;INT 1;ADD;LOCAL {offset};STINT"));
        match tests_first {
            true => self.emit(&format!("JMP {top};LABEL {end}")),
            false => self.emit(&format!("{test};JNZ {top};LABEL {end}")),
        }
    }

    /// A conditional `break`, `continue` or `return`.
    fn leave_early(&mut self) {
        let targets = self.scope.loops.concat();
        if !targets.is_empty() && !self.dice.one_in(4) {
            let target = &targets[self.dice.below(targets.len())];
            self.branch(target, 1);
        } else if self.scope.function.label != "_main" {
            let stay = self.label();
            self.branch(&stay, 1);
            self.return_statement();
            self.emit(&format!("LABEL {stay}"));
        }
    }

    pub fn return_statement(&mut self) {
        if let Some(ty) = self.scope.function.result {
            let size = self.dice.below(3);
            self.expression(ty, size);
            self.emit(if ty == Type::Int { "STFVAL32" } else { "STFVAL64" });
        }
        match self.dice.one_in(2) {
            true => self.epilogue(),
            false => self.emit(&format!("JMP {}", self.scope.exit_label)),
        }
    }

    fn call_any(&mut self) {
        if !self.functions.is_empty() {
            let index = self.dice.below(self.functions.len());
            self.call_and_keep(self.functions[index].clone());
        }
    }

    pub fn call_and_keep(&mut self, callee: Function) {
        // A value that is live across the call shows whether it leaves the right depth.
        let under = self.dice.one_in(2).then(|| self.any_value());
        let may_leak = self.scope.is_untidy && under.is_none();
        let is_due =
            callee.label != self.scope.function.label || self.scope.recursive_calls_left > 0;
        let result = (is_due && self.call(&callee, may_leak)).then_some(callee.result).flatten();
        result.into_iter().chain(under).for_each(|ty| self.keep(ty));
    }

    fn reassign_function(&mut self) {
        if !self.function_variables.is_empty() {
            let (global, values) =
                &self.function_variables[self.dice.below(self.function_variables.len())];
            let (global, value) = (global.clone(), values[self.dice.below(2)].clone());
            let skip = self.label();
            self.branch(&skip, 0);
            self.emit(&format!("ADDR {value};DUP32;ADDR {global};STINT;TRASH 4;LABEL {skip}"));
        }
    }

    /// A function's body in the middle of `_main`, while an operand is live.
    fn nested_function(&mut self) {
        let (ty, after) = (self.any_value(), self.label());
        self.emit(&format!("JMP {after}"));
        self.definition();
        self.emit(&format!("LABEL {after}"));
        self.keep(ty);
    }

    /// Something that traps, under a condition so that it may come late.
    fn flaw(&mut self) {
        let skip = self.label();
        self.branch(&skip, 1);
        let code = self.dice.pick(&[
            "INT 0;LDINT",
            "INT -4;LDDOUBLE",
            "INT 1879048192;LDBYTE",
            "INT 1;INT 8;STINT",
            "DOUBLE 1;INT -1;STDOUBLE",
            "INT 1;ADDR constants;STBYTE",
            "ADDR constants;INCR 1",
            "ADDRV read_only;INCR 1",
            "ADDRV read_only;DUP32;LDINT;SWAP32;STBYTE",
            "INT 1;ADDR _main;STINT",
            "INT 0;BRANCH",
            "ADDR g0;BRANCH",
            "ADDRV pointer;BRANCH",
            "INT 0;LEAP",
            "INT 1;INT 0;UMOD",
            "INT -2147483648;INT -1;MOD",
        ]);
        self.emit(&format!("{code};LABEL {skip}"));
    }
}
