//! Small pieces of 128-bit vector code.

use cranelift_codegen::ir::{ConstantData, Endianness, InstBuilder, MemFlagsData, Value, types};
use cranelift_frontend::FunctionBuilder;

use crate::jit::loops::VECTOR_BYTES;

/// The vector type whose lanes are integers of this size.
pub(super) fn integers(lane_bytes: u32) -> types::Type {
    [types::I8X16, types::I16X8, types::I32X4, types::I64X2][lane_bytes.trailing_zeros() as usize]
}

/// The vector type whose lanes are floats of this size.
pub(super) fn floats(lane_bytes: u32) -> types::Type {
    if lane_bytes == 8 { types::F64X2 } else { types::F32X4 }
}

pub(super) fn cast(b: &mut FunctionBuilder, vector: Value, to: types::Type) -> Value {
    if b.func.dfg.value_type(vector) == to {
        return vector;
    }
    b.ins().bitcast(to, MemFlagsData::new().with_endianness(Endianness::Little), vector)
}

/// A vector with the low bytes of `value(lane)` in each lane.
pub(super) fn constant(
    b: &mut FunctionBuilder,
    lane_bytes: u32,
    value: impl Fn(u32) -> u64,
) -> Value {
    let bytes_of = |lane| value(lane).to_le_bytes().into_iter().take(lane_bytes as usize);
    let bytes: ConstantData = (0..VECTOR_BYTES / lane_bytes).flat_map(bytes_of).collect();
    let handle = b.func.dfg.constants.insert(bytes);
    b.ins().vconst(integers(lane_bytes), handle)
}

/// Truncates or extends the low lanes of a vector from one size to another.
pub(super) fn resize(
    b: &mut FunctionBuilder,
    mut vector: Value,
    from: u32,
    to: u32,
    signed: bool,
) -> Value {
    if to < from {
        let source = |byte: u32| ((byte / to * from + byte % to) % VECTOR_BYTES) as u8;
        let mask = b.func.dfg.immediates.push((0..VECTOR_BYTES).map(source).collect());
        vector = cast(b, vector, types::I8X16);
        vector = b.ins().shuffle(vector, vector, mask);
        return cast(b, vector, integers(to));
    }
    vector = cast(b, vector, integers(from));
    for _ in 0..(to / from).trailing_zeros() {
        vector = if signed { b.ins().swiden_low(vector) } else { b.ins().uwiden_low(vector) };
    }
    vector
}

/// Two doubles as `TruncToInt` converts them, which is also what x86 does.
pub(super) fn truncate_to_integers(b: &mut FunctionBuilder, doubles: Value) -> Value {
    // Cranelift has `cvttpd2dq` only for just this pair of instructions.
    let wide = b.ins().x86_cvtt2dq(types::I64X2, doubles);
    let zero = constant(b, 8, |_| 0);
    b.ins().snarrow(wide, zero)
}
