//! Lowers calls to other routines and to the host.

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{
    BlockArg, FuncRef, InstBuilder, MemFlagsData, StackSlotData, StackSlotKind, Value, types,
};

use super::ClifLowering;
use crate::ir::{Call, FuncId, Operand, Origin, Primitive, Reg, Signature, TrapKind};
use crate::jit::abi::{
    call_address, clif_type, load_values, routine_signature, store_values, to_bits,
};
use crate::jit::host::{Env, Request};
use crate::jit::symbols::{HostAddress, HostFunction};
use crate::jit::target::CodeTarget;
use crate::source::Pos;

/// Whether the heap can grow while it runs.
fn may_allocate(primitive: Primitive) -> bool {
    primitive.writes_memory() && !matches!(primitive, Primitive::Fill(..) | Primitive::Copy(_))
}

impl ClifLowering<'_> {
    /// The stack overflow check. Only a function that makes calls needs one: the reserve below the
    /// limit holds any one frame. Its cold side also anchors the landing pad.
    pub fn check_stack_depth(&mut self) {
        let limit = self.import(HostAddress::StackLimit);
        let pointer = self.b.ins().get_stack_pointer(types::I64);
        let is_deep = self.b.ins().icmp(IntCC::UnsignedLessThan, pointer, limit);
        let body = self.b.create_block();
        self.divert_if(is_deep, |this| {
            this.keep_landing_pad(pointer);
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

    fn function_reference(&mut self, symbol: cranelift_module::FuncId) -> FuncRef {
        let import = || self.module.declare_func_in_func(symbol, self.b.func);
        *self.imported_functions.entry(symbol).or_insert_with(import)
    }

    fn call_symbol(&mut self, symbol: cranelift_module::FuncId, args: &[Value]) -> Vec<Value> {
        let callee = self.function_reference(symbol);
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
        let is_bulk = matches!(primitive, Primitive::Copy(_) | Primitive::Fill(..));
        let can_be_in_line = self.has_vectors && matches!(self.target, CodeTarget::Program(_));
        let (true, None, Ok(args)) = (is_bulk && can_be_in_line, dst, operands.try_into()) else {
            return self.call_primitive(primitive, dst, operands, origin);
        };
        let [refused, join] = [(); 2].map(|()| self.b.create_block());
        match primitive {
            Primitive::Copy(copy) => self.copy_in_line(copy, args, refused),
            Primitive::Fill(space, size) => self.fill_in_line(space, size, args, refused),
            _ => unreachable!("only copies and fills are made in line"),
        }
        self.b.ins().jump(join, &[]);
        self.out_of_line(refused, |this| {
            this.call_primitive(primitive, dst, operands, origin);
            this.b.ins().jump(join, &[]);
        });
        self.continue_in(join);
    }

    fn call_primitive(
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
        if call.callee == FuncId::SAMPLE {
            return self.sample(call, origin);
        }
        let args: Vec<_> = call.args.iter().map(|&arg| self.exact(arg)).collect();
        let signature = self.function.signature_of(call);
        let returned = match self.direct_symbol(call, &signature) {
            Some(symbol) => self.call_symbol(symbol, &args),
            None if call.callee == FuncId::RESUME => self.call_through_host(call, &args, origin),
            None => self.call_late(call, signature, &args, origin),
        };
        self.leave_if_stopped(returned[0], origin);
        self.read_limits_again();
        for (&reg, &value) in call.results.iter().zip(&returned[1..]) {
            self.set(reg, value);
        }
    }

    /// Counts down by the call's weight, and makes the call only when the count has run out.
    fn sample(&mut self, call: &Call, origin: &Origin) {
        let env = self.env();
        let field = offset_of!(Env, ticks_until_sample) as i32;
        let before = self.b.ins().load(types::I64, MemFlagsData::trusted(), env, field);
        let weight = self.get(call.args[0]);
        let left = self.b.ins().isub(before, weight);
        self.b.ins().store(MemFlagsData::trusted(), left, env, field);
        let is_due = self.b.ins().icmp_imm_s(IntCC::SignedLessThan, left, 0);
        let ask = |this: &mut Self| {
            let args: Vec<_> = call.args.iter().map(|&arg| this.get(arg)).collect();
            let returned = this.call_through_host(call, &args, origin);
            this.leave_if_stopped(returned[0], origin);
            returned[1]
        };
        let result = self.either(is_due, ask, |this| this.get(Operand::i32(0)));
        self.set(call.results[0], result);
    }

    /// Goes on in another piece of the same function, in the place of this one's frame.
    pub fn tail_call(&mut self, call: &Call, origin: &Origin) {
        let args: Vec<_> = call.args.iter().map(|&arg| self.exact(arg)).collect();
        let signature = self.function.signature_of(call);
        if let Some(symbol) = self.direct_symbol(call, &signature) {
            let callee = self.function_reference(symbol);
            self.b.ins().return_call(callee, &args);
            return;
        }
        let code = self.load_cell(call.callee, &signature);
        let has_no_code = self.b.ins().icmp_imm_u(IntCC::Equal, code, 0);
        self.divert_if(has_no_code, |this| {
            let returned = this.call_through_host(call, &args, origin);
            this.b.ins().return_(&returned);
        });
        let signature = self.b.import_signature(routine_signature(&signature));
        self.b.ins().return_call_indirect(signature, code, &args);
    }

    fn direct_symbol(
        &self,
        call: &Call,
        signature: &Signature,
    ) -> Option<cranelift_module::FuncId> {
        let declared = self.symbols.routines.get(&call.callee)?;
        assert_eq!(declared.signature, *signature, "a call must match its callee");
        (!declared.is_replaceable).then_some(declared.symbol)
    }

    fn load_cell(&mut self, callee: FuncId, signature: &Signature) -> Value {
        let cell = self.symbols.cell(self.module, callee, signature.clone());
        let cell = self.data_address(cell);
        self.b.ins().load(types::I64, MemFlagsData::trusted(), cell, 0)
    }

    /// The address of room for the values of any call that the function makes.
    fn call_array(&mut self) -> Value {
        let slot = *self.call_slot.get_or_insert_with(|| {
            let most =
                self.function.calls().map(|call| call.args.len().max(call.results.len())).max();
            // An indirect call has its index after the others.
            let bytes = 8 * (most.unwrap_or(0) + 1) as u32;
            self.b.create_sized_stack_slot(StackSlotData::new(
                StackSlotKind::ExplicitSlot,
                bytes,
                3,
            ))
        });
        self.b.ins().stack_addr(types::I64, slot, 0)
    }

    /// Gives the status and the results.
    fn call_through_host(&mut self, call: &Call, args: &[Value], origin: &Origin) -> Vec<Value> {
        let mut values = args.to_vec();
        let index = if call.callee == FuncId::TABLE { values.pop() } else { None };
        values.resize(values.len().max(call.results.len()), self.get(Operand::i64(0)));
        values.extend(index);
        let array = self.call_array();
        store_values(&mut self.b, array, &values);
        let site = self.site(Request::Call(call.callee, values.len()), origin);
        let status = self.call_host(HostFunction::Call, &[site, array]);
        let types: Vec<_> = call.results.iter().map(|&reg| self.function.type_of(reg)).collect();
        [vec![status], load_values(&mut self.b, array, &types)].concat()
    }

    /// Lazy binding: calls through the routine's cell, or through the host while the cell is still
    /// 0. An indirect call uses the cell at its index of the table.
    fn call_late(
        &mut self,
        call: &Call,
        mut signature: Signature,
        args: &[Value],
        origin: &Origin,
    ) -> Vec<Value> {
        let [through_host, has_code, join] = [(); 3].map(|()| self.b.create_block());
        let code = if call.callee == FuncId::TABLE {
            signature.params.pop();
            let index = to_bits(&mut self.b, args[args.len() - 1]);
            let in_table = self.b.create_block();
            let len = self.symbols.table_len as i64;
            let is_outside = self.b.ins().icmp_imm_u(IntCC::UnsignedGreaterThanOrEqual, index, len);
            self.b.ins().brif(is_outside, through_host, &[], in_table, &[]);
            self.continue_in(in_table);
            let cells = self.symbols.cell(self.module, FuncId::TABLE, signature.clone());
            let cells = self.data_address(cells);
            let offset = self.b.ins().ishl_imm_u(index, 3);
            let cell = self.b.ins().iadd(cells, offset);
            self.b.ins().load(types::I64, MemFlagsData::trusted(), cell, 0)
        } else {
            self.load_cell(call.callee, &signature)
        };
        let has_no_code = self.b.ins().icmp_imm_u(IntCC::Equal, code, 0);
        self.b.ins().brif(has_no_code, through_host, &[], has_code, &[]);
        let finish = |this: &mut Self, returned: Vec<Value>| {
            this.b.ins().jump(join, &returned.into_iter().map(BlockArg::Value).collect::<Vec<_>>());
        };
        self.out_of_line(through_host, |this| {
            let returned = this.call_through_host(call, args, origin);
            finish(this, returned);
        });
        self.continue_in(has_code);
        let native = routine_signature(&signature);
        let results = native
            .returns
            .iter()
            .map(|abi| self.b.append_block_param(join, abi.value_type))
            .collect();
        let returned = call_address(&mut self.b, native, code, &args[..signature.params.len()]);
        finish(self, returned);
        self.continue_in(join);
        results
    }
}
