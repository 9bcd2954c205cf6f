//! The vector form of each instruction. Lanes are in the order of their addresses, so in a descending
//! loop the last lane holds the first iteration. Where there are only two, an `i32` fills half a vector.

use cranelift_codegen::ir::condcodes::FloatCC;
use cranelift_codegen::ir::{InstBuilder, MemFlagsData, Value, types};
use cranelift_frontend::FunctionBuilder;
use rustc_hash::{FxHashMap, FxHashSet};

use super::ClifLowering;
use crate::ir::{
    Access, BinaryOp, Block, CANONICAL_NAN, CANONICAL_NAN_32, Inst, Op, Operand, Origin, Reg, Test,
    Type, UnaryOp,
};
use crate::jit::loops::{Fold, Reduction, Shape, VECTOR_BYTES, VectorPlan, lane_operands};
use crate::jit::lower::floats::ordered_condition;
use crate::jit::lower::scalar::integer_condition;
use crate::jit::lower::vectors::{cast, constant, floats, integers, resize, truncate_to_integers};

/// The state of emitting the body of one vector loop.
pub(super) struct Lanes<'a, 't> {
    pub lowering: &'a mut ClifLowering<'t>,
    plan: &'a VectorPlan,
    /// Each has whichever vector type it was computed in.
    vectors: FxHashMap<Operand, Value>,
    /// The results of float arithmetic, whose NaNs are still the hardware's.
    noncanonical: FxHashSet<Operand>,
}

impl<'a, 't> Lanes<'a, 't> {
    /// Broadcasts the uniform operands, so this must be called before the loop.
    pub fn new(lowering: &'a mut ClifLowering<'t>, plan: &'a VectorPlan, block: &Block) -> Self {
        let mut this = Self {
            lowering,
            plan,
            vectors: FxHashMap::default(),
            noncanonical: FxHashSet::default(),
        };
        for inst in block.insts.iter().filter(|inst| plan.shapes.is_varying(&inst.op)) {
            for operand in lane_operands(&inst.op) {
                if plan.shapes.of(operand) == Shape::Uniform {
                    this.as_computed(operand);
                }
            }
        }
        this
    }

    fn b(&mut self) -> &mut FunctionBuilder<'t> {
        &mut self.lowering.b
    }

    fn lane_bytes(&self, operand: impl Into<Operand>) -> u32 {
        self.plan.widths.lane_bytes(self.lowering.function.type_of(operand))
    }

    pub fn define(&mut self, reg: Reg, vector: Value) {
        self.vectors.insert(reg.into(), vector);
    }

    /// The lanes of an operand, in any type and with any NaNs.
    fn as_computed(&mut self, operand: Operand) -> Value {
        if let Some(&known) = self.vectors.get(&operand) {
            return known;
        }
        let mut vector = self.broadcast(operand);
        if let Shape::Linear(step) = self.plan.shapes.of(operand) {
            let lanes = self.plan.widths.lanes;
            let is_descending = self.plan.is_descending;
            let bytes = self.lane_bytes(operand);
            let steps = constant(self.b(), bytes, |lane| {
                let iteration = if is_descending { (lanes - 1).wrapping_sub(lane) } else { lane };
                step.wrapping_mul(iteration.into()) as u64
            });
            vector = self.b().ins().iadd(vector, steps);
        }
        self.vectors.insert(operand, vector);
        vector
    }

    fn broadcast(&mut self, operand: Operand) -> Value {
        let bytes = self.lane_bytes(operand);
        if let Some(bits) = operand.constant() {
            return constant(self.b(), bytes, |_| bits);
        }
        let mut scalar = self.lowering.exact(operand);
        if bytes < 4 {
            scalar = self.b().ins().ireduce(integers(bytes).lane_type(), scalar);
        }
        let ty = self.b().func.dfg.value_type(scalar).by(VECTOR_BYTES / bytes);
        self.b().ins().splat(ty.expect("a vector of 128 bits has a type"), scalar)
    }

    /// The lanes of an operand as integers, with exactly the bits that they have in the IR.
    pub fn exact(&mut self, operand: Operand) -> Value {
        let bytes = self.lane_bytes(operand);
        let raw = self.as_computed(operand);
        let mut vector = cast(self.b(), raw, integers(bytes));
        if self.noncanonical.remove(&operand) {
            let b = self.b();
            let numbers = cast(b, raw, floats(bytes));
            let is_nan = b.ins().fcmp(FloatCC::Unordered, numbers, numbers);
            let bits = if bytes == 8 { CANONICAL_NAN } else { CANONICAL_NAN_32.into() };
            let nan = constant(b, bytes, |_| bits);
            vector = b.ins().bitselect(is_nan, nan, vector);
            self.vectors.insert(operand, vector);
        }
        vector
    }

    /// The lanes of an operand as floats, for an operation that treats all NaNs alike.
    fn as_floats(&mut self, operand: Operand) -> Value {
        let ty = floats(self.lane_bytes(operand));
        let raw = self.as_computed(operand);
        cast(self.b(), raw, ty)
    }

    pub fn inst(&mut self, Inst { op, origin }: &Inst) {
        let (dst, vector) = match *op {
            Op::Store { src, access } => return self.store(src, access, origin),
            Op::Load { dst, access, signed } => (dst, self.load(dst, access, signed, origin)),
            Op::Unary { op, dst, src } => {
                if matches!(op, UnaryOp::Promote | UnaryOp::Demote) {
                    self.noncanonical.insert(dst.into());
                }
                (dst, self.unary(op, src))
            }
            Op::Binary { op, dst, a, b } if op.is_float() || op.is_single() => {
                self.noncanonical.insert(dst.into());
                (dst, self.float_binary(op, a, b))
            }
            Op::Binary { op, dst, a, b } => (dst, self.integer_binary(op, a, b)),
            Op::Select { dst, test, then, otherwise } => {
                (dst, self.select(dst, test, then, otherwise))
            }
            _ => unreachable!("a loop with any other instruction gets no plan"),
        };
        self.define(dst, vector);
    }

    /// The host address of the lowest lane of an access, and how many bytes all the lanes take.
    fn locate(&mut self, access: Access, origin: &Origin) -> (Value, i32, u32) {
        let size = access.size.bytes();
        let bytes = self.plan.widths.lanes * size;
        let below = if self.plan.is_descending { (bytes - size) as i32 } else { 0 };
        let lowest = Access { offset: access.offset.wrapping_sub(below), ..access };
        if self.lowering.layout.checks_proofs {
            let highest = lowest.offset.wrapping_add((bytes - size) as i32);
            self.lowering.check_proof(lowest, origin);
            self.lowering.check_proof(Access { offset: highest, ..access }, origin);
        }
        let (base, offset) = self.lowering.unchecked_address(access);
        match offset.checked_sub(below) {
            Some(offset) => (base, offset, bytes),
            None => (self.b().ins().iadd_imm_s(base, -i64::from(below)), offset, bytes),
        }
    }

    fn load(&mut self, dst: Reg, access: Access, signed: bool, origin: &Origin) -> Value {
        let (base, offset, bytes) = self.locate(access, origin);
        let lane_bytes = self.lane_bytes(dst);
        let flags = MemFlagsData::new().with_notrap();
        let b = self.b();
        let packed = if bytes == VECTOR_BYTES {
            b.ins().load(integers(lane_bytes), flags, base, offset)
        } else {
            let scalar = b.ins().load(integers(bytes).lane_type(), flags, base, offset);
            b.ins().scalar_to_vector(integers(bytes), scalar)
        };
        resize(b, packed, access.size.bytes(), lane_bytes, signed)
    }

    fn store(&mut self, src: Operand, access: Access, origin: &Origin) {
        let vector = self.exact(src);
        let lane_bytes = self.lane_bytes(src);
        let (base, offset, bytes) = self.locate(access, origin);
        let b = self.b();
        let mut packed = resize(b, vector, lane_bytes, access.size.bytes(), false);
        if bytes < VECTOR_BYTES {
            packed = cast(b, packed, integers(bytes));
            packed = b.ins().extractlane(packed, 0);
        }
        b.ins().store(MemFlagsData::new().with_notrap(), packed, base, offset);
    }

    fn unary(&mut self, op: UnaryOp, src: Operand) -> Value {
        use UnaryOp::*;
        let x = match op {
            FloatToInt | TruncToInt | Promote | Demote => self.as_floats(src),
            _ => self.exact(src),
        };
        let b = self.b();
        match op {
            ZeroExtend => b.ins().uwiden_low(x),
            SignExtend => b.ins().swiden_low(x),
            Truncate => resize(b, x, 8, 4, false),
            FloatToBits | BitsToFloat => x,
            FNeg => {
                let sign = constant(b, 8, |_| 1 << 63);
                b.ins().bxor(x, sign)
            }
            IntToFloat => {
                let wide = b.ins().swiden_low(x);
                b.ins().fcvt_from_sint(types::F64X2, wide)
            }
            FloatToInt => {
                let rounded = b.ins().nearest(x);
                truncate_to_integers(b, rounded)
            }
            TruncToInt => truncate_to_integers(b, x),
            Promote => b.ins().fvpromote_low(x),
            Demote => b.ins().fvdemote(x),
            SwapBytes | SwapWord => unreachable!("a loop that swaps bytes gets no plan"),
        }
    }

    fn float_binary(&mut self, op: BinaryOp, a: Operand, b: Operand) -> Value {
        let [x, y] = [a, b].map(|operand| self.as_floats(operand));
        let ins = self.b().ins();
        match op {
            BinaryOp::FAdd | BinaryOp::FAdd32 => ins.fadd(x, y),
            BinaryOp::FSub | BinaryOp::FSub32 => ins.fsub(x, y),
            BinaryOp::FMul | BinaryOp::FMul32 => ins.fmul(x, y),
            _ => ins.fdiv(x, y),
        }
    }

    fn integer_binary(&mut self, op: BinaryOp, a: Operand, b: Operand) -> Value {
        use BinaryOp::*;
        let x = self.exact(a);
        let lane_bits = 8 * self.lane_bytes(a);
        if let (Mul, Some(factor)) = (op, b.constant())
            && factor.is_power_of_two()
            && factor.trailing_zeros() < lane_bits
        {
            return self.b().ins().ishl_imm_u(x, i64::from(factor.trailing_zeros()));
        }
        let is_shift = matches!(op, Shl | ShrU | ShrS | Rotl | Rotr);
        let y = if is_shift { self.lowering.get(b) } else { self.exact(b) };
        let b = self.b();
        match op {
            Add => b.ins().iadd(x, y),
            Sub => b.ins().isub(x, y),
            Mul => b.ins().imul(x, y),
            And => b.ins().band(x, y),
            Or => b.ins().bor(x, y),
            Xor => b.ins().bxor(x, y),
            Shl => b.ins().ishl(x, y),
            ShrU => b.ins().ushr(x, y),
            ShrS => b.ins().sshr(x, y),
            Rotl | Rotr => {
                let negated = b.ins().ineg(y);
                let (up, down) = if op == Rotl { (y, negated) } else { (negated, y) };
                let [high, low] = [b.ins().ishl(x, up), b.ins().ushr(x, down)];
                b.ins().bor(high, low)
            }
            _ => unreachable!("a loop with any other operator gets no plan"),
        }
    }

    fn select(&mut self, dst: Reg, mut test: Test, then: Operand, otherwise: Operand) -> Value {
        if self.plan.widths.unsigned_selects.contains(&dst) {
            test.cond = test.cond.unsigned();
        }
        let mut arms = [then, otherwise].map(|arm| self.exact(arm));
        let mask = if self.lowering.function.type_of(test.a) == Type::F64 {
            let [x, y] = [test.a, test.b].map(|operand| self.as_floats(operand));
            let (condition, is_negated) = ordered_condition(test.cond);
            if is_negated {
                arms.reverse();
            }
            self.b().ins().fcmp(condition, x, y)
        } else if let Some(extreme) = Fold::of_select(test, then, otherwise) {
            return fold(self.b(), extreme, arms[0], arms[1]);
        } else {
            let [x, y] = [test.a, test.b].map(|operand| self.exact(operand));
            self.b().ins().icmp(integer_condition(test.cond), x, y)
        };
        let [from, to] = [test.a, then].map(|operand| self.lane_bytes(operand));
        let mask = resize(self.b(), mask, from, to, true);
        self.b().ins().bitselect(mask, arms[0], arms[1])
    }

    /// The lanes with which a reduction starts. The scalar that it had before is folded in at the end.
    pub fn start_reduction(&mut self, reduction: Reduction) -> Value {
        let ty = self.lowering.function.type_of(reduction.phi);
        if reduction.fold.is_idempotent() {
            self.broadcast(reduction.phi.into())
        } else {
            self.broadcast(Operand::int(ty, 0))
        }
    }

    pub fn finish_reduction(&mut self, reduction: Reduction) -> Value {
        let partials = self.exact(reduction.next);
        let mut result = self.lowering.get(reduction.phi.into());
        for lane in 0..self.plan.widths.lanes {
            let partial = self.b().ins().extractlane(partials, lane as u8);
            result = fold(self.b(), reduction.fold, result, partial);
        }
        result
    }
}

/// This works on scalars and on vectors.
fn fold(b: &mut FunctionBuilder, fold: Fold, x: Value, y: Value) -> Value {
    match fold {
        Fold::Add => b.ins().iadd(x, y),
        Fold::And => b.ins().band(x, y),
        Fold::Or => b.ins().bor(x, y),
        Fold::Xor => b.ins().bxor(x, y),
        Fold::Min { is_unsigned: true } => b.ins().umin(x, y),
        Fold::Min { is_unsigned: false } => b.ins().smin(x, y),
        Fold::Max { is_unsigned: true } => b.ins().umax(x, y),
        Fold::Max { is_unsigned: false } => b.ins().smax(x, y),
    }
}
