//! Calling conventions: between routines, and between the host and compiled code.

use cranelift_codegen::ir::{self as clif, AbiParam, InstBuilder, MemFlagsData, Value, types};
use cranelift_codegen::isa::{CallConv, TargetFrontendConfig};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};

use crate::ir::{Signature, Type};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Abi {
    /// `(arguments...) -> (status, results...)`
    Routine,
    /// `(env, values, target) -> status`, in the C convention. Arguments and results are in `values`.
    Boxed,
}

impl Abi {
    pub fn signature(self, config: TargetFrontendConfig, of: &Signature) -> clif::Signature {
        match self {
            Self::Routine => routine_signature(of),
            Self::Boxed => host_signature(config, 3),
        }
    }
}

pub(super) fn clif_type(ty: Type) -> clif::Type {
    match ty {
        Type::I32 => types::I32,
        Type::I64 => types::I64,
        Type::F64 => types::F64,
    }
}

/// Uses Cranelift's `tail` convention, because it returns more than two integers in registers.
pub(super) fn routine_signature(signature: &Signature) -> clif::Signature {
    let abi = |&ty: &Type| AbiParam::new(clif_type(ty));
    let returns = [Type::I32].iter().chain(&signature.results).map(abi).collect();
    clif::Signature {
        params: signature.params.iter().map(abi).collect(),
        returns,
        call_conv: CallConv::Tail,
    }
}

/// A C function from `words` 64-bit values to a status.
pub(super) fn host_signature(config: TargetFrontendConfig, words: usize) -> clif::Signature {
    let (params, returns) =
        (vec![AbiParam::new(types::I64); words], vec![AbiParam::new(types::I32)]);
    clif::Signature { params, returns, call_conv: config.default_call_conv }
}

/// A value as the host holds it: 64 bits, zero-extended.
pub(super) fn to_bits(b: &mut FunctionBuilder, value: Value) -> Value {
    match b.func.dfg.value_type(value) {
        types::I32 => b.ins().uextend(types::I64, value),
        types::F64 => b.ins().bitcast(types::I64, MemFlagsData::new(), value),
        _ => value,
    }
}

pub(super) fn load_values(b: &mut FunctionBuilder, array: Value, types: &[Type]) -> Vec<Value> {
    (0..)
        .zip(types)
        .map(|(at, &ty)| b.ins().load(clif_type(ty), MemFlagsData::trusted(), array, 8 * at))
        .collect()
}

pub(super) fn store_values(b: &mut FunctionBuilder, array: Value, values: &[Value]) {
    for (at, &value) in (0..).zip(values) {
        let bits = to_bits(b, value);
        b.ins().store(MemFlagsData::trusted(), bits, array, 8 * at);
    }
}

/// Fills `out` with the boxed function that enters any routine of this signature.
pub(super) fn trampoline(
    out: &mut clif::Function,
    scratch: &mut FunctionBuilderContext,
    config: TargetFrontendConfig,
    signature: &Signature,
) {
    out.signature = host_signature(config, 3);
    let mut b = FunctionBuilder::new(out, scratch);
    let block = b.create_block();
    b.append_block_params_for_function_params(block);
    b.switch_to_block(block);
    let array = b.block_params(block)[1];
    let target = b.block_params(block)[2];
    let args = load_values(&mut b, array, &signature.params);
    let returned = call_address(&mut b, routine_signature(signature), target, &args);
    store_values(&mut b, array, &returned[1..]);
    b.ins().return_(&returned[..1]);
    b.seal_all_blocks();
    b.finalize(config);
}

pub(super) fn call_address(
    b: &mut FunctionBuilder,
    signature: clif::Signature,
    target: Value,
    args: &[Value],
) -> Vec<Value> {
    let signature = b.import_signature(signature);
    let call = b.ins().call_indirect(signature, target, args);
    b.inst_results(call).to_vec()
}
