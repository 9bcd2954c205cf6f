//! Loads and stores. Each makes the same test as `Window::locate`: one subtraction, one compare.

use std::mem::offset_of;

use cairn_runtime::Window;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{InstBuilder, MemFlagsData, Value, types};

use super::calls::to_bits;
use super::compiler::Target;
use super::host::{Env, Request};
use super::translate::{Translator, clif_type};
use crate::ir::{Access, Fault, Function, Op, Operand, Origin, Primitive, Size, Space, Type};

/// How many checked addresses are remembered.
const REMEMBERED: usize = 16;

/// An access that has passed its check, and its host address. Windows never shrink or move.
#[derive(Clone, Copy)]
pub(super) struct Located {
    space: Space,
    size: Size,
    address: Value,
    offset: i32,
    host: Value,
}

/// Whether the heap can grow during a call of `function`.
pub(super) fn allocates(function: &Function) -> bool {
    function.blocks.iter().flat_map(|block| &block.insts).any(|inst| match inst.op {
        Op::Primitive { primitive, .. } => primitive != Primitive::Poll,
        Op::Call(_) => true,
        _ => false,
    })
}

fn narrow_type(size: Size) -> types::Type {
    [types::I8, types::I16, types::I32, types::I64][size as usize]
}

impl Translator<'_, '_> {
    pub fn load(&mut self, ty: Type, access: Access, signed: bool, origin: &Origin) -> Value {
        let (host, flags) = (self.locate(access, origin), MemFlagsData::new().with_notrap());
        if access.size == ty.size() {
            return self.b.ins().load(clif_type(ty), flags, host, 0);
        }
        let narrow = self.b.ins().load(narrow_type(access.size), flags, host, 0);
        if signed {
            self.b.ins().sextend(clif_type(ty), narrow)
        } else {
            self.b.ins().uextend(clif_type(ty), narrow)
        }
    }

    pub fn store(&mut self, src: Operand, access: Access, origin: &Origin) {
        let (host, mut value) = (self.locate(access, origin), self.get(src));
        if access.size != self.function.type_of(src).size() {
            value = self.b.ins().ireduce(narrow_type(access.size), value);
        }
        self.b.ins().store(MemFlagsData::new().with_notrap(), value, host, 0);
    }

    /// Checks an access and gives its host address.
    fn locate(&mut self, access: Access, origin: &Origin) -> Value {
        let Access { space, size, offset, .. } = access;
        if let (Target::Program(env), Operand::Const(ty, base)) = (self.target, access.address) {
            let address = ty.wrap(base.wrapping_add_signed(offset.into()));
            if let Some(host) = env
                .context
                .memory
                .windows(space)
                .iter()
                .find_map(|window| window.locate(address, size))
            {
                return self.address(host.expose_provenance());
            }
        }
        let address = self.get(access.address);
        let same = |seen: &&Located| {
            (seen.space, seen.address, seen.offset) == (space, address, offset)
                && seen.size.bytes() >= size.bytes()
        };
        if let Some(seen) = self.located.iter().find(same) {
            return seen.host;
        }
        let host = self.check(access, address, origin);
        if self.located.len() == REMEMBERED {
            self.located.remove(0);
        }
        self.located.push(Located { space, size, address, offset, host });
        host
    }

    fn check(&mut self, access: Access, address: Value, origin: &Origin) -> Value {
        let window = self.load_invariant(
            self.env,
            offset_of!(Env, windows) + access.space as usize * size_of::<usize>(),
        );
        let base = self.load_invariant(window, offset_of!(Window, base));
        let limit_field = offset_of!(Window, limits) + access.size as usize * size_of::<u64>();
        let Target::Program(env) = self.target else {
            let mut distance = self.distance(access, address, 0);
            if access.space == Space::Stack {
                let start = self.load_invariant(window, offset_of!(Window, start));
                distance = self.b.ins().isub(distance, start);
            }
            let limit = self.load_invariant(window, limit_field);
            let outside = self.b.ins().icmp(IntCC::UnsignedGreaterThanOrEqual, distance, limit);
            self.divert_if(outside, |this| this.trap(access.fault, origin));
            return self.b.ins().iadd(base, distance);
        };

        let [first, second] = env.context.memory.windows(access.space);
        let fixed_limit = |window: &Window| Operand::i64(window.limits[access.size as usize].get());
        let limit = match (env.context.memory.can_grow(access.space), self.allocates) {
            (false, _) => self.get(fixed_limit(first)),
            (true, false) => self.load_invariant(window, limit_field),
            (true, true) => {
                self.b.ins().load(types::I64, MemFlagsData::trusted(), window, limit_field as i32)
            }
        };
        let (ty, distance) =
            (self.function.type_of(access.address), self.distance(access, address, first.start));
        let outside = self.b.ins().icmp(IntCC::UnsignedGreaterThanOrEqual, distance, limit);
        // The cold paths start from the distance. The address itself need then never be computed.
        let trap = |this: &mut Self| match access.fault {
            Fault { kind, detail } if detail == access.address && access.offset == 0 => {
                this.stop(Request::TrapBeyond(kind, first.start, ty), distance, origin);
            }
            fault => this.trap(fault, origin),
        };
        if second.size() == 0 {
            self.divert_if(outside, trap);
            return self.b.ins().iadd(base, distance);
        }
        let elsewhere = |this: &mut Self| {
            let shifted =
                this.b.ins().iadd_imm_s(distance, first.start.wrapping_sub(second.start) as i64);
            let (mask, limit) =
                (this.get(Operand::i64(ty.wrap(u64::MAX))), this.get(fixed_limit(second)));
            let into_second = this.b.ins().band(shifted, mask);
            let outside = this.b.ins().icmp(IntCC::UnsignedGreaterThanOrEqual, into_second, limit);
            this.divert_if(outside, trap);
            this.b.set_cold_block(this.b.current_block().expect("in a block"));
            // As a distance from the first window's base, so that both paths share the addressing.
            Some(this.b.ins().iadd_imm_s(
                into_second,
                second.base.expose_provenance().wrapping_sub(first.base.addr()) as i64,
            ))
        };
        let distance = self.either(outside, elsewhere, |_| distance);
        self.b.ins().iadd(base, distance)
    }

    /// How far into a window at `start` the access is. A 32-bit address below `start` wraps to
    /// at least `2^32 - start`, and no window that starts there is so long.
    fn distance(&mut self, access: Access, address: Value, start: u64) -> Value {
        let shift = Operand::int(
            self.function.type_of(access.address),
            i64::from(access.offset) - start as i64,
        );
        let shift = self.get(shift);
        let distance = self.b.ins().iadd(address, shift);
        to_bits(&mut self.b, distance)
    }
}
