//! Calls of the runtime library.

use cairn_runtime::{INTEGER_BUFFER, Library, Service};

use super::PostfixLowering;
use crate::front::postfix::library::{Builtin, BuiltinBody, Gives};
use crate::ir::{Access, BinaryOp, Cond, Operand, Primitive, Size, Space, TrapKind, Type};

impl PostfixLowering<'_> {
    /// Runs `builtin` on the arguments that start `first` words below the top.
    pub fn builtin(&mut self, builtin: &Builtin, first: usize) {
        let args = self.builtin_arguments(builtin, first);
        let process = self.process;
        let ir = &mut self.stack.ir;
        let result = match builtin.body {
            BuiltinBody::Host(service) => {
                let ty = if builtin.gives == Gives::Double { Type::F64 } else { Type::I32 };
                ir.request(ty, Primitive::Postfix(service, self.program.library), &args)
            }
            BuiltinBody::ArgumentCount => Operand::i32(process.argc),
            BuiltinBody::Argument | BuiltinBody::Environment => {
                let is_argument = builtin.body == BuiltinBody::Argument;
                let table = Operand::i32(if is_argument { process.argv } else { process.envp });
                let offset = ir.binary_imm(BinaryOp::Shl, args[0], 2);
                let address = ir.binary(BinaryOp::Add, offset, table);
                ir.load(
                    Type::I32,
                    Access::new(Space::Readable, Size::B4, address, TrapKind::BadLoad),
                )
            }
            BuiltinBody::Exit => return ir.exit(args[0]),
            BuiltinBody::End => Operand::i32(self.program.image.bss_end),
            BuiltinBody::Zero => Operand::i32(0),
        };
        if builtin.gives != Gives::Nothing {
            self.set_result(result);
        }
    }

    /// With the library's own buffers where it uses them.
    fn builtin_arguments(&mut self, builtin: &Builtin, first: usize) -> Vec<Operand> {
        if let BuiltinBody::Host(Service::Tensor(_)) = builtin.body {
            self.stack.flush();
            return vec![self.stack.address_of(first).value(&mut self.stack.ir)];
        }
        let mut args = Vec::new();
        let mut index = first;
        for ty in builtin.params() {
            args.push(self.argument(index, ty));
            index += ty.bits() as usize / 32;
        }
        let BuiltinBody::Host(service) = builtin.body else { return args };
        let variables = self.program.image.library_variables();
        let ir = &mut self.stack.ir;
        match (service, &mut args[..]) {
            (Service::FormatDouble | Service::FormatFloat, [_, _, buffer]) => {
                let is_null = ir.test_imm(Cond::Eq, *buffer, 0);
                *buffer = ir.select(is_null, Operand::i32(variables.real_buffer), *buffer);
            }
            (Service::FormatInteger, [_]) => {
                args.extend([variables.integer_buffer, INTEGER_BUFFER].map(Operand::i32))
            }
            (Service::PrintInteger | Service::ReadInteger, _)
                if self.program.library == Library::Macro =>
            {
                args.push(Operand::i32(variables.integer_buffer))
            }
            _ => {}
        }
        args
    }
}
