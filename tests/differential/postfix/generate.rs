//! Writes the globals and functions that a compiler for a small C-like language would.
//!
//! Everything is written before it is read, and no address reaches the output, so the language
//! defines all that these programs do.

use crate::dice::Dice;

#[derive(Clone, Copy, PartialEq)]
pub enum Type {
    Int,
    Double,
    /// To `ARRAY_BYTES` that may be read and written.
    Pointer,
}

pub const ARRAY_BYTES: i64 = 16;

impl Type {
    pub fn bytes(self) -> i64 {
        if self == Self::Double { 8 } else { 4 }
    }
}

#[derive(Clone, Default)]
pub struct Function {
    pub label: String,
    /// Whether `label` names a global that holds the function.
    pub is_variable: bool,
    pub parameters: Vec<Type>,
    pub result: Option<Type>,
    pub drops_arguments: bool,
    /// Its first argument bounds its recursion, and must be small.
    pub is_recursive: bool,
    /// About how many instructions a call runs.
    pub cost: usize,
}

impl Function {
    pub fn argument_bytes(&self) -> i64 {
        self.parameters.iter().map(|each| each.bytes()).sum()
    }
}

/// A local or an argument.
#[derive(Clone, Copy)]
pub struct Variable {
    pub offset: i64,
    pub ty: Type,
    pub is_counter: bool,
}

/// What is known about the function being written.
#[derive(Default)]
pub struct Scope {
    pub function: Function,
    pub variables: Vec<Variable>,
    /// The offset of the lowest number in the frame. All above it are numbers too.
    pub numbers_from: i64,
    pub exit_label: String,
    /// For each open loop, the labels of its next round and of its end.
    pub loops: Vec<[String; 2]>,
    pub repeats: usize,
    pub budget: usize,
    pub nesting: usize,
    pub recursive_calls_left: usize,
    /// Whether pointers to its locals are made.
    pub escapes: bool,
    /// Whether it may leave words on the stack until `LEAVE`.
    pub is_untidy: bool,
}

pub const MOST_LOOPS: usize = 3;

pub struct Generator<'a> {
    pub dice: &'a mut Dice,
    text: String,
    labels: usize,
    pub functions: Vec<Function>,
    /// Each function-valued global, and the functions that it may hold.
    pub function_variables: Vec<(String, [String; 2])>,
    pub scope: Scope,
    pub is_flawed: bool,
    /// One `SP` puts every frame of a program in memory.
    pub uses_sp: bool,
}

const GLOBALS: &str = "EXTERN printi;EXTERN printd;EXTERN prints;EXTERN println;\
    RODATA;ALIGN;LABEL constants;SDOUBLE -2.5;SFLOAT 0.375;SSHORT -2;SBYTE k;SBYTE 7;\
    LABEL space;SSTRING  ;\
    DATA;ALIGN;LABEL g0;SINT 7;LABEL g1;SINT -40000;LABEL d0;SDOUBLE 0.1;\
    BSS;ALIGN;LABEL array;SALLOC 16;DATA;LABEL pointer;SADDR array;\
    LABEL read_only;SADDR constants;TEXT";

pub fn program(dice: &mut Dice) -> String {
    let mut generator = Generator {
        text: String::new(),
        labels: 0,
        functions: Vec::new(),
        function_variables: Vec::new(),
        scope: Scope::default(),
        is_flawed: dice.one_in(3),
        uses_sp: dice.one_in(4),
        dice,
    };
    generator.emit(GLOBALS);
    for _ in 0..generator.dice.below(5) {
        generator.definition();
    }
    generator.main();
    generator.text
}

impl Generator<'_> {
    /// Writes statements that are separated by semicolons.
    pub fn emit(&mut self, statements: &str) {
        for statement in statements.split(';') {
            self.text += statement;
            self.text += "\n";
            self.scope.function.cost += self.scope.repeats;
        }
    }

    pub fn emit_any(&mut self, choices: &'static str) {
        let statements = self.dice.word(choices);
        self.emit(statements);
    }

    pub fn label(&mut self) -> String {
        self.labels += 1;
        format!("_L{}", self.labels)
    }

    pub fn definition(&mut self) {
        let types = [(4, Type::Int), (2, Type::Double), (1, Type::Pointer)];
        let count = self.dice.pick(&[0, 1, 1, 2, 2, 3, 9]);
        let mut signature = Function {
            parameters: (0..count).map(|_| self.dice.construct(&types)).collect(),
            result: self.dice.pick(&[None, Some(Type::Int), Some(Type::Int), Some(Type::Double)]),
            drops_arguments: self.dice.construct(&[(2, false), (1, true)]),
            is_recursive: self.dice.one_in(4),
            ..Function::default()
        };
        if signature.is_recursive {
            signature.parameters.insert(0, Type::Int);
        }
        let first = self.function(signature.clone());
        if self.dice.one_in(2) {
            let (second, label) = (self.function(signature), self.label());
            self.emit(&format!("DATA;ALIGN;LABEL {label};SADDR {};TEXT", first.label));
            self.function_variables.push((label.clone(), [first.label.clone(), second.label]));
            let cost = first.cost.max(second.cost);
            self.functions.push(Function { label, is_variable: true, cost, ..first });
        } else {
            self.functions.push(first);
        }
    }

    fn function(&mut self, signature: Function) -> Function {
        let (label, is_recursive) = (self.label(), signature.is_recursive);
        let is_apart = self.dice.one_in(3);
        if is_apart {
            self.emit(&format!("TEXT {label}"));
        }
        let outer = std::mem::take(&mut self.scope);
        self.scope.nesting = outer.nesting.min(1) * 2;
        self.prologue(Function { label, ..signature }, if is_recursive { 300 } else { 3000 });
        if is_recursive {
            let deeper = self.label();
            self.emit(&format!("LOCAL 8;LDINT;INT 2;LT;JZ {deeper}"));
            self.return_statement();
            self.emit(&format!("LABEL {deeper}"));
            self.scope.recursive_calls_left = 1 + self.dice.below(2);
        }
        if !self.dice.one_in(4) {
            (0..self.dice.bulk(150)).for_each(|_| self.statements(3));
        }
        while self.scope.recursive_calls_left > 0 {
            self.call_and_keep(self.scope.function.clone());
        }
        self.return_statement();
        self.emit(&format!("LABEL {}", self.scope.exit_label));
        self.epilogue();
        let mut function = std::mem::replace(&mut self.scope, outer).function;
        // A huge function is called in spite of its cost.
        function.cost = function.cost.min(3000) * if is_recursive { 20 } else { 1 };
        if is_apart {
            self.emit("TEXT");
        }
        function
    }

    fn prologue(&mut self, function: Function, budget: usize) {
        self.emit(&format!("ALIGN;LABEL {}", function.label));
        let (mut variables, mut offset) = (Vec::new(), 8);
        for &ty in &function.parameters {
            variables.push(Variable {
                offset,
                ty,
                is_counter: function.is_recursive && offset == 8,
            });
            offset += ty.bytes();
        }
        self.scope = Scope {
            function,
            variables,
            exit_label: self.label(),
            repeats: 1,
            budget,
            nesting: self.scope.nesting,
            is_untidy: self.dice.one_in(3),
            ..Scope::default()
        };
        let types = [(3, Type::Int), (2, Type::Double)];
        let mut locals: Vec<_> =
            (0..self.dice.below(6)).map(|_| self.dice.construct(&types)).collect();
        self.scope.numbers_from = -locals.iter().map(|local| local.bytes()).sum::<i64>();
        // Below the numbers come a pointer, and a counter for each level of loop.
        locals.push(Type::Pointer);
        self.emit(&format!("ENTER {}", 4 + 4 * MOST_LOOPS as i64 - self.scope.numbers_from));
        offset = 0;
        for ty in locals {
            offset -= ty.bytes();
            let local = Variable { offset, ty, is_counter: false };
            if ty == Type::Pointer {
                self.scope.escapes = self.scope.numbers_from <= -ARRAY_BYTES && self.dice.one_in(2);
            }
            self.expression(ty, 0);
            self.store_variable(local);
            self.scope.variables.push(local);
        }
    }

    pub fn epilogue(&mut self) {
        match &self.scope.function {
            function if function.drops_arguments => {
                self.emit(&format!("LEAVE;RETN {}", function.argument_bytes()));
            }
            _ => self.emit("LEAVE;RET"),
        }
    }

    fn main(&mut self) {
        let is_hot = self.dice.one_in(6);
        self.emit("GLOBAL _main :function");
        let main =
            Function { label: "_main".into(), result: Some(Type::Int), ..Function::default() };
        self.prologue(main, if is_hot { 1_500_000 } else { 50_000 });
        self.statements(3);
        let rounds = if is_hot { self.dice.within(4001..=4500) } else { self.dice.within(2..=30) };
        self.counted_loop(rounds, |this| {
            for callee in this.functions.clone().into_iter().rev() {
                this.call_and_keep(callee);
            }
            (0..this.dice.bulk(150)).for_each(|_| this.statements(3));
        });
        self.statements(2);
        let locals = (self.scope.numbers_from..0).step_by(4).map(|offset| format!("LOCV {offset}"));
        let globals = ["ADDRV g0", "ADDRV g1", "ADDR d0;LDDOUBLE;XOR"].map(String::from);
        let array = (0..ARRAY_BYTES).step_by(4).map(|at| format!("ADDR array;INT {at};ADD;LDINT"));
        for word in locals.chain(globals).chain(array) {
            self.emit(&format!("{word};CALL printi;TRASH 4;CALL println"));
        }
        self.return_statement();
        self.emit(&format!("LABEL {};LEAVE;RET", self.scope.exit_label));
    }
}
