//! Copies and fills short runs of bytes in line, with vector moves. A call of the host would cost more
//! than the work, and make the register allocator save what is live.

use cairn_runtime::CopyLoop;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{Block, InstBuilder, MemFlagsData, Value, types};

use super::ClifLowering;
use super::vectors::integers;
use crate::ir::{Operand, Size, Space, Type};
use crate::jit::abi::to_bits;

const VECTOR_BYTES: i64 = crate::jit::loops::VECTOR_BYTES as i64;
/// The host's `memmove` and `memset` are faster for more.
const MAX_BYTES: i64 = 256;

impl ClifLowering<'_> {
    /// Makes the copy if it is short, inside its spaces and free of overlap. Otherwise goes to `refused`.
    pub fn copy_in_line(
        &mut self,
        copy: CopyLoop,
        [to, from, count]: [Operand; 3],
        refused: Block,
    ) {
        let bytes = self.short_length(count, copy.size, refused);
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
        self.store_run(target, last, |this, offset| {
            let from = this.b.ins().iadd(source.0, offset);
            this.b.ins().load(types::I8X16, MemFlagsData::new().with_notrap(), from, source.1)
        });
    }

    /// Makes the fill if it is short and inside its space. Otherwise goes to `refused`.
    pub fn fill_in_line(
        &mut self,
        space: Space,
        size: Size,
        [to, count, value]: [Operand; 3],
        refused: Block,
    ) {
        let bytes = self.short_length(count, size, refused);
        let last = self.b.ins().iadd_imm_s(bytes, -VECTOR_BYTES);
        let target = self.checked_run(space, to, last, refused);
        let vector_type = integers(size.bytes());
        let value = self.exact(value);
        let mut element = to_bits(&mut self.b, value);
        if size != Size::B8 {
            element = self.b.ins().ireduce(vector_type.lane_type(), element);
        }
        let vector = self.b.ins().splat(vector_type, element);
        self.store_run(target, last, |_, _| vector);
    }

    /// The number of bytes in `count` elements, if that is at least a vector and not too many.
    fn short_length(&mut self, count: Operand, size: Size, refused: Block) -> Value {
        let size = i64::from(size.bytes());
        let count = self.wide(count);
        let above_least = self.b.ins().iadd_imm_s(count, -VECTOR_BYTES / size);
        let most = (MAX_BYTES - VECTOR_BYTES) / size;
        let is_unsuitable = self.b.ins().icmp_imm_u(IntCC::UnsignedGreaterThan, above_least, most);
        self.leave_if(is_unsuitable, refused);
        self.multiply(Type::I64, count, size as u64)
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

    /// Stores the vector for each offset from 0 to `last`. The last goes first, and the others may
    /// overlap it.
    fn store_run(
        &mut self,
        target: (Value, i32),
        last: Value,
        vector_at: impl Fn(&mut Self, Value) -> Value,
    ) {
        let store = |this: &mut Self, offset| {
            let vector = vector_at(this, offset);
            let to = this.b.ins().iadd(target.0, offset);
            this.b.ins().store(MemFlagsData::new().with_notrap(), vector, to, target.1);
        };
        store(self, last);
        let [again, done] = [(); 2].map(|()| self.b.create_block());
        let offset = self.b.append_block_param(again, types::I64);
        let zero = self.b.ins().iconst(types::I64, 0);
        self.b.ins().jump(again, &[zero.into()]);
        self.continue_in(again);
        store(self, offset);
        let next = self.b.ins().iadd_imm_s(offset, VECTOR_BYTES);
        let has_more = self.b.ins().icmp(IntCC::UnsignedLessThan, next, last);
        self.b.ins().brif(has_more, again, &[next.into()], done, &[]);
        self.continue_in(done);
    }
}
