//! Random functions, made of the shapes that the passes look for and of near misses.

mod accesses;
mod arrays;
mod control;
mod crowds;
mod damage;
mod idioms;
mod puzzles;
mod values;

pub use damage::damage;
use fastrand::Rng;

use super::{DATA, GUARDED_DATA};
use crate::ir::{
    BinaryOp, BlockId, Builder, Cond, Exit, Fault, FuncId, Function, Operand, Primitive, Reg,
    Signature, TrapKind, Type, UnaryOp,
};
use crate::source::Pos;

const DATA_BYTES: u32 = 1024;
/// The first words of the data are global variables. Some start as pointers.
const GLOBALS: u32 = 12;
/// A comparison with this is said to hold rarely, whether or not it does.
const RARELY: u32 = 0x7e57;
const TYPES: [Type; 5] = [Type::I32, Type::I32, Type::I32, Type::I64, Type::F64];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Model {
    /// As Postfix has it: one range of addresses, of which the spaces are parts.
    Flat,
    /// The same between guard pages.
    Guarded,
    /// As Stacker has it: a stack, and apart from it a heap that grows.
    Heap,
    /// As a relocation kernel has it: nothing is known when it is compiled.
    Borrowed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ProgramStyle {
    /// Statements of every kind, nested at random.
    Sprawling,
    /// One crowd of accesses, or a few puzzles. So little else happens that a wrong value shows.
    Pointed,
    /// One loop over arrays, and a few idioms. These are for the code generator as much as for the passes.
    Kernel,
}

pub struct RandomProgram {
    pub model: Model,
    /// The first is the one to call. Each calls only itself and later ones.
    pub functions: Vec<Function>,
    pub args: Vec<u64>,
    pub data: Vec<u8>,
}

/// Writes one function.
struct FunctionGenerator<'a> {
    rng: &'a mut Rng,
    model: Model,
    builder: Builder,
    id: usize,
    signatures: &'a [Signature],
    params: Vec<Reg>,
    variables: Vec<Reg>,
    /// Of the loops around the current place, the innermost last.
    counters: Vec<Reg>,
    breaks: Vec<BlockId>,
    /// Addresses that have been used, and may be used again.
    pointers: Vec<Reg>,
    /// How many more statements it may have.
    budget: u32,
    /// Without memory, output and traps, so that tail calls can become jumps.
    is_pure: bool,
    /// The address that crowds of accesses gather at.
    meeting_point: i64,
}

impl RandomProgram {
    pub fn new(seed: u64, style: ProgramStyle) -> Self {
        let mut rng = Rng::with_seed(seed);
        let mut models = vec![Model::Flat, Model::Flat, Model::Heap, Model::Heap, Model::Borrowed];
        if cfg!(all(target_arch = "x86_64", target_os = "linux")) {
            models.push(Model::Guarded);
        }
        let model = models[rng.usize(..models.len())];
        let count = match style {
            _ if model == Model::Borrowed => 1,
            ProgramStyle::Sprawling => [1, 1, 1, 1, 2, 3][rng.usize(..6)],
            ProgramStyle::Pointed => rng.usize(1..3),
            ProgramStyle::Kernel => 1,
        };
        let mut signature = |_| {
            let mut types = |count| (0..count).map(|_| TYPES[rng.usize(..5)]).collect::<Vec<_>>();
            let params = [vec![Type::I32], types(2)].concat();
            let results = [types(1), vec![params[2]]].concat();
            Signature { params, results }
        };
        let signatures: Vec<_> = (0..count).map(&mut signature).collect();
        let setting = (model, style, model.meeting_point(&mut rng));
        let functions = (0..count)
            .map(|id| FunctionGenerator::function(&mut rng, setting, id, &signatures))
            .collect();
        let args = signatures[0].params.iter().map(|&ty| values::constant(&mut rng, ty)).collect();
        let word = |_| match rng.u32(..4) {
            0 => model.data() + 4 * rng.u32(..2 * GLOBALS),
            1 if style == ProgramStyle::Kernel && rng.u32(..4) == 0 => 0x7fff_0000 | rng.u32(..),
            1 => rng.u32(..),
            2 if style != ProgramStyle::Sprawling => rng.u32(..),
            _ => rng.u32(..20),
        };
        let data = (0..DATA_BYTES / 4).map(word).flat_map(u32::to_le_bytes).collect();
        Self { model, functions, args, data }
    }
}

impl Model {
    fn data(self) -> u32 {
        match self {
            Self::Borrowed => 0,
            Self::Guarded => GUARDED_DATA,
            Self::Flat | Self::Heap => DATA,
        }
    }

    fn is_flat(self) -> bool {
        matches!(self, Self::Flat | Self::Guarded)
    }
}

impl<'a> FunctionGenerator<'a> {
    fn function(
        rng: &'a mut Rng,
        (model, style, meeting_point): (Model, ProgramStyle, i64),
        id: usize,
        signatures: &'a [Signature],
    ) -> Function {
        let mut builder = Builder::new(FuncId(id as u64), signatures[id].results.clone());
        builder.pos = Pos(0);
        let params: Vec<_> = signatures[id].params.iter().map(|&ty| builder.param(ty)).collect();
        let is_recursive = id > 0 && style == ProgramStyle::Sprawling && rng.bool();
        let mut this = Self {
            budget: if id == 0 { rng.u32(1..14) } else { rng.u32(..5) },
            is_pure: style == ProgramStyle::Sprawling
                && rng.u32(..if is_recursive { 2 } else { 12 }) == 0,
            meeting_point,
            variables: params[1..].to_vec(),
            counters: Vec::new(),
            breaks: Vec::new(),
            pointers: Vec::new(),
            rng,
            model,
            builder,
            id,
            signatures,
            params,
        };
        for ty in TYPES {
            let initial = if ty == Type::I32 && this.one_in(2) {
                this.params[0].into()
            } else {
                this.constant(ty)
            };
            this.variables.push(this.builder.variable(initial));
        }
        if !this.is_pure {
            this.start_pointers();
        }
        if is_recursive {
            this.recursion();
        } else if style != ProgramStyle::Sprawling {
            if style == ProgramStyle::Kernel {
                this.idiom();
                this.idiom();
                this.array_loop();
            } else if id > 0 {
                this.meddle();
            } else {
                (0..this.rng.u32(..3)).for_each(|_| this.puzzle());
                if !this.one_in(8) {
                    this.crowd();
                }
            }
            this.b().ret(signatures[id].results.iter().map(|&ty| Operand::Const(ty, 0)).collect());
        } else {
            while this.budget > 0 {
                this.statement();
            }
            if id == 0 {
                this.finish_main();
            }
            this.ret();
        }
        let mut function = this.builder.finish();
        for block in &mut function.blocks {
            let odds = [0.002, 0.02, 0.3, 0.7, 0.98, 0.998];
            let is_rare =
                matches!(block.exit, Exit::Branch { test, .. } if test.b == Operand::i32(RARELY));
            let chosen = this.rng.choice(odds).filter(|_| this.rng.u32(..4) == 0);
            block.exit.set_odds(|| match style {
                ProgramStyle::Kernel => Some(0.99),
                _ if is_rare => Some(0.01),
                _ => chosen,
            });
        }
        function
    }

    /// The builder, at a fresh source position, so that a trap identifies its instruction.
    fn b(&mut self) -> &mut Builder {
        self.builder.pos.0 += 1;
        &mut self.builder
    }

    fn one_in(&mut self, n: u32) -> bool {
        self.rng.u32(..n) == 0
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())]
    }

    fn variable(&mut self, ty: Type) -> Reg {
        let typed = self.variables.iter().copied().filter(|&it| self.builder.type_of(it) == ty);
        self.pick(&typed.collect::<Vec<_>>())
    }

    fn finish_main(&mut self) {
        for callee in 1..self.signatures.len() {
            self.call(callee);
        }
        if self.rng.u32(..4) > 0 && !self.is_pure {
            self.variables.clone().into_iter().for_each(|it| self.print(it.into()));
        }
    }

    fn print(&mut self, mut value: Operand) {
        if self.builder.type_of(value) == Type::F64 {
            value = self.b().unary(UnaryOp::FloatToBits, value);
        }
        self.b().perform(Primitive::PutUnsigned, &[value]);
    }

    fn assignment(&mut self) {
        let ty = self.pick(&TYPES);
        let variable = self.variable(ty);
        let mut value = self.value(ty, 3);
        if self.one_in(2) {
            let op = if ty == Type::F64 {
                BinaryOp::FAdd
            } else {
                self.pick(&[BinaryOp::Add, BinaryOp::Xor])
            };
            value = self.b().binary(op, variable, value);
        }
        self.b().assign(variable, value);
    }

    fn statements(&mut self) {
        for _ in 0..self.rng.u32(1..4) {
            self.statement();
        }
    }

    fn statement(&mut self) {
        if self.budget == 0 || !self.builder.is_reachable() {
            self.budget = 0;
            return self.assignment();
        }
        self.budget -= 1;
        let can_loop = self.counters.len() < 2 && !self.is_pure;
        match self.rng.u32(..if self.is_pure { 9 } else { 40 }) {
            0..3 => self.assignment(),
            3..5 => self.choice(),
            5 => self.nested_choice(),
            6 => self.flag_choice(),
            7 => self.chain(),
            8 => self.double_join(),
            9..15 if can_loop => self.counted_loop(Self::statements),
            15 if can_loop => self.bulk_loop(),
            16 if can_loop => self.tangle(),
            17 => self.early_exit(),
            18 | 19 if self.id + 1 < self.signatures.len() => self.rare_or_plain_call(),
            20 => {
                let ty = self.pick(&TYPES);
                let value = self.value(ty, 2);
                self.print(value);
            }
            21 if self.model == Model::Heap && self.one_in(3) => self.allocation(),
            22 if self.one_in(3) => {
                let test = self.test(1);
                let fault = Fault::new(TrapKind::BadIndex, self.params[0].into());
                self.b().check(test, Fault { addend: (7 << 32) - 4, ..fault });
            }
            32 if can_loop => self.dividing_loop(),
            33 | 34 if can_loop => self.recurrence(),
            35 if can_loop => self.scan(),
            36 if can_loop => self.small_copy(),
            38 if can_loop => self.wide_loop(),
            37 => self.overlapping_accesses(),
            23 => self.store_bytes(),
            24..28 => self.update(),
            _ => self.store(),
        }
    }

    /// Sets a variable to each result. The first argument bounds the depth of a recursion.
    fn call(&mut self, callee: usize) -> Vec<Operand> {
        let Signature { params, results } = &self.signatures[callee];
        let mut args: Vec<_> = params.iter().map(|&ty| self.value(ty, 1)).collect();
        args[0] = self.b().binary_imm(BinaryOp::And, args[0], 7);
        if callee == self.id {
            let depth = self.params[0];
            let less = self.rng.i64(1..3);
            args[0] = self.b().binary_imm(BinaryOp::Sub, depth, less);
            if !self.one_in(4) {
                args[2] = self.params[2].into();
            }
        }
        let values = self.b().call(FuncId(callee as u64), args, results);
        for (&value, &ty) in values.iter().zip(results) {
            let variable = self.variable(ty);
            self.b().assign(variable, value);
        }
        values
    }

    /// A cold call is the fallback of a guess at a global.
    fn rare_or_plain_call(&mut self) {
        let callee = self.rng.usize(self.id + 1..self.signatures.len());
        if self.one_in(2) {
            self.call(callee);
            return;
        }
        let global = self.global();
        let guess = self.b().load(Type::I32, global);
        let cond = self.pick(&[Cond::Ne, Cond::LtU, Cond::GeU]);
        let constant = self.rng.i64(0..20);
        let test = self.b().test_imm(cond, guess, constant);
        let fallback = |this: &mut Self| {
            this.builder.cold = true;
            this.call(callee);
            this.builder.cold = false;
        };
        self.either(test, Self::statement, fallback);
    }

    fn ret(&mut self) {
        let results = &self.signatures[self.id].results;
        let first = if results[0] == Type::F64 && !self.one_in(4) {
            self.whole_double()
        } else {
            self.value(results[0], 1)
        };
        let second = if self.one_in(4) { self.value(results[1], 1) } else { self.params[2].into() };
        self.b().ret(vec![first, second]);
    }

    fn recursion(&mut self) {
        if self.one_in(4) {
            self.statement();
        }
        let depth = self.params[0];
        if self.one_in(4) {
            // A trap with several frames, which may be all that keeps a tail call from being a jump.
            let test = self.b().test_imm(Cond::Ne, depth, 1);
            self.b().check(test, TrapKind::BadIndex);
        }
        let test = self.b().test_imm(Cond::Le, depth, 0);
        if self.one_in(4) {
            // Both ways share a return, which may or may not give what the call gave.
            self.either(test, Self::assignment, |this| _ = this.call(this.id));
            let results = self.signatures[self.id].results.iter();
            let results = results.map(|&ty| self.variable(ty).into()).collect();
            return self.b().ret(results);
        }
        let deeper = |this: &mut Self| {
            this.statement();
            let mut results = this.call(this.id);
            if this.one_in(2) {
                this.statement();
                results = this.call(this.id);
            }
            match this.rng.u32(..5) {
                0 | 1 => this.ret(),
                2 => {
                    let ty = this.builder.type_of(results[0]);
                    results[0] = this.value(ty, 1);
                    this.b().ret(results);
                }
                _ => this.b().ret(results),
            }
        };
        self.either(test, Self::ret, deeper);
        self.ret();
    }
}
