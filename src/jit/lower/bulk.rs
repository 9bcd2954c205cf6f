//! Copies short runs of bytes in line, with vector moves. A call of the host would cost more than the
//! copy, and make the register allocator save what is live.

use cairn_runtime::CopyLoop;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{Block, InstBuilder, MemFlagsData, Value, types};

use super::ClifLowering;
use crate::ir::{Operand, Space, Type};
use crate::jit::abi::to_bits;

const VECTOR_BYTES: i64 = 16;
/// The host's `memmove` is faster for more.
const MAX_BYTES: i64 = 256;

impl ClifLowering<'_> {
    /// Makes the copy if it is short, inside its spaces and free of overlap. Otherwise goes to `refused`.
    pub fn copy_in_line(
        &mut self,
        copy: CopyLoop,
        [to, from, count]: [Operand; 3],
        refused: Block,
    ) {
        let size = i64::from(copy.size.bytes());
        let count = self.wide(count);
        let above_least = self.b.ins().iadd_imm_s(count, -VECTOR_BYTES / size);
        let most = (MAX_BYTES - VECTOR_BYTES) / size;
        let is_unsuitable = self.b.ins().icmp_imm_u(IntCC::UnsignedGreaterThan, above_least, most);
        self.leave_if(is_unsuitable, refused);
        let bytes = self.multiply(Type::I64, count, size as u64);

        // They overlap if `to - from` lies strictly between `-bytes` and `bytes`.
        let [target, source] = [to, from].map(|address| self.wide(address));
        let distance = self.b.ins().isub(target, source);
        let shifted = self.b.ins().iadd(distance, bytes);
        let twice = self.b.ins().iadd(bytes, bytes);
        let overlaps = self.b.ins().icmp(IntCC::UnsignedLessThan, shifted, twice);
        self.leave_if(overlaps, refused);

        let last = self.b.ins().iadd_imm_s(bytes, -VECTOR_BYTES);
        let target = self.checked_run(copy.to, to, last, refused);
        let source = self.checked_run(copy.from, from, last, refused);
        // The last vector goes first. The others may overlap it.
        self.move_vector(target, source, last);
        let [again, done] = [(); 2].map(|()| self.b.create_block());
        let offset = self.b.append_block_param(again, types::I64);
        let zero = self.b.ins().iconst(types::I64, 0);
        self.b.ins().jump(again, &[zero.into()]);
        self.continue_in(again);
        self.move_vector(target, source, offset);
        let next = self.b.ins().iadd_imm_s(offset, VECTOR_BYTES);
        let has_more = self.b.ins().icmp(IntCC::UnsignedLessThan, next, last);
        self.b.ins().brif(has_more, again, &[next.into()], done, &[]);
        self.continue_in(done);
    }

    fn leave_if(&mut self, condition: Value, to: Block) {
        let next = self.b.create_block();
        self.b.ins().brif(condition, to, &[], next, &[]);
        self.continue_in(next);
    }

    /// Checks the vectors at `address` and `last` bytes further on, and gives the host address of the first.
    fn checked_run(
        &mut self,
        space: Space,
        address: Operand,
        last: Value,
        refused: Block,
    ) -> (Value, i32) {
        let first = self.index(space, address, 0);
        let first = to_bits(&mut self.b, first);
        let end = self.b.ins().iadd(first, last);
        for (index, bytes) in [(first, 1), (end, VECTOR_BYTES as u32)] {
            let is_outside = self.is_outside(space, index, bytes);
            self.leave_if(is_outside, refused);
        }
        self.host_address(space, Some(first), 0)
    }

    fn move_vector(&mut self, target: (Value, i32), source: (Value, i32), offset: Value) {
        let flags = MemFlagsData::new().with_notrap();
        let from = self.b.ins().iadd(source.0, offset);
        let vector = self.b.ins().load(types::I8X16, flags, from, source.1);
        let to = self.b.ins().iadd(target.0, offset);
        self.b.ins().store(flags, vector, to, target.1);
    }
}
