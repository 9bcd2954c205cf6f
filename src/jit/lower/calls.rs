//! Lowers calls to other routines and to the host.

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{
    BlockArg, InstBuilder, MemFlagsData, StackSlotData, StackSlotKind, Value, types,
};

use super::ClifLowering;
use crate::ir::{Call, Operand, Origin, Primitive, Reg, Signature, TrapKind};
use crate::jit::abi::{
    call_address, clif_type, load_values, routine_signature, store_values, to_bits,
};
use crate::jit::host::{Env, Request};
use crate::jit::symbols::{HostAddress, HostFunction};
use crate::source::Pos;

/// Whether the heap can grow while it runs.
fn may_allocate(primitive: Primitive) -> bool {
    primitive.writes_memory() && !matches!(primitive, Primitive::Fill(..) | Primitive::Copy(_))
}

impl ClifLowering<'_> {
    /// The stack overflow check. Only a function that makes calls needs one: the reserve below the
    /// limit holds any one frame.
    pub fn check_stack_depth(&mut self) {
        let limit = self.import(HostAddress::StackLimit);
        let pointer = self.b.ins().get_stack_pointer(types::I64);
        let is_deep = self.b.ins().icmp(IntCC::UnsignedLessThan, pointer, limit);
        let body = self.b.create_block();
        self.divert_if(is_deep, |this| {
            let env = this.env();
            let field = offset_of!(Env, stack_limit) as i32;
            let limit = this.b.ins().load(types::I64, MemFlagsData::trusted(), env, field);
            let too_deep = this.b.ins().icmp(IntCC::UnsignedLessThan, pointer, limit);
            this.divert_if(too_deep, |this| {
                this.trap(TrapKind::StackOverflow.into(), &Origin::new(Pos::NONE))
            });
            this.b.ins().jump(body, &[]);
        });
        self.b.ins().jump(body, &[]);
        self.continue_in(body);
    }

    /// Calls a function of the host with the `Env` and `args`, and gives its status.
    pub fn call_host(&mut self, function: HostFunction, args: &[Value]) -> Value {
        let symbol = self.symbols.function(self.module, function);
        let args = [&[self.env()], args].concat();
        self.call_symbol(symbol, &args)[0]
    }

    fn call_symbol(&mut self, symbol: cranelift_module::FuncId, args: &[Value]) -> Vec<Value> {
        let import = || self.module.declare_func_in_func(symbol, self.b.func);
        let callee = *self.imported_functions.entry(symbol).or_insert_with(import);
        let call = self.b.ins().call(callee, args);
        self.b.inst_results(call).to_vec()
    }

    fn leave_if_stopped(&mut self, status: Value, origin: &Origin) {
        self.divert_if(status, |this| this.stop(Request::Leave, None, origin));
    }

    pub fn primitive(
        &mut self,
        primitive: Primitive,
        dst: Option<Reg>,
        operands: &[Operand],
        origin: &Origin,
    ) {
        let mut args = vec![self.site(Request::Primitive(primitive), origin)];
        for at in 0..3 {
            let value = self.exact(operands.get(at).copied().unwrap_or(Operand::i64(0)));
            args.push(to_bits(&mut self.b, value));
        }
        let status = self.call_host(HostFunction::Primitive(primitive), &args);
        self.leave_if_stopped(status, origin);
        if may_allocate(primitive) {
            self.read_limits_again();
        }
        if let Some(dst) = dst {
            let ty = clif_type(self.function.type_of(dst));
            let env = self.env();
            let field = offset_of!(Env, result) as i32;
            let result = self.b.ins().load(ty, MemFlagsData::trusted(), env, field);
            self.set(dst, result);
        }
    }

    pub fn call(&mut self, call: &Call, origin: &Origin) {
        let args: Vec<_> = call.args.iter().map(|&arg| self.exact(arg)).collect();
        let signature = self.function.signature_of(call);
        let returned = match self.symbols.routines.get(&call.callee) {
            Some(declared) => {
                assert_eq!(declared.signature, signature, "a call must match its callee");
                self.call_symbol(declared.symbol, &args)
            }
            None => self.call_late(call, signature, &args, origin),
        };
        self.leave_if_stopped(returned[0], origin);
        self.read_limits_again();
        call.results.iter().zip(&returned[1..]).for_each(|(&reg, &value)| self.set(reg, value));
    }

    /// The address of room for the values of any call that the function makes.
    fn call_array(&mut self) -> Value {
        let slot = *self.call_slot.get_or_insert_with(|| {
            let most =
                self.function.calls().map(|call| call.args.len().max(call.results.len())).max();
            let bytes = 8 * most.unwrap_or(0).max(1) as u32;
            self.b.create_sized_stack_slot(StackSlotData::new(
                StackSlotKind::ExplicitSlot,
                bytes,
                3,
            ))
        });
        self.b.ins().stack_addr(types::I64, slot, 0)
    }

    /// Lazy binding: calls through the routine's cell, or through the host while the cell is still
    /// 0.
    fn call_late(
        &mut self,
        call: &Call,
        signature: Signature,
        args: &[Value],
        origin: &Origin,
    ) -> Vec<Value> {
        let cell = self.symbols.cell(self.module, call.callee, signature.clone());
        let cell = self.data_address(cell);
        let code = self.b.ins().load(types::I64, MemFlagsData::trusted(), cell, 0);
        let join = self.b.create_block();
        let finish = |this: &mut Self, returned: Vec<Value>| {
            this.b.ins().jump(join, &returned.into_iter().map(BlockArg::Value).collect::<Vec<_>>());
        };
        let native = routine_signature(&signature);
        let results = native
            .returns
            .iter()
            .map(|abi| self.b.append_block_param(join, abi.value_type))
            .collect();
        let has_no_code = self.b.ins().icmp_imm_u(IntCC::Equal, code, 0);
        self.divert_if(has_no_code, |this| {
            let mut values = args.to_vec();
            values.resize(args.len().max(call.results.len()), this.get(Operand::i64(0)));
            let array = this.call_array();
            store_values(&mut this.b, array, &values);
            let site = this.site(Request::Call(call.callee, values.len()), origin);
            let status = this.call_host(HostFunction::Call, &[site, array]);
            let returned =
                [vec![status], load_values(&mut this.b, array, &signature.results)].concat();
            finish(this, returned);
        });
        let returned = call_address(&mut self.b, native, code, args);
        finish(self, returned);
        self.continue_in(join);
        results
    }
}
