//! Loads and stores. Each makes the same test as `Window::locate`, one subtraction and one compare,
//! unless an earlier test on every path here has covered it. Windows never shrink or move.

use std::mem::offset_of;
use std::ops::Range;

use cairn_runtime::Window;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{InstBuilder, MemFlagsData, Value, types};

use super::calls::to_bits;
use super::compiler::Target;
use super::host::{Env, Request};
use super::translate::{Translator, clif_type};
use crate::ir::{
    Access, BlockId, Fault, Function, Op, Operand, Origin, Primitive, Size, Space, Type,
};

/// Two offsets from one address that are both inside a window, and no further apart than this,
/// have everything between them inside it too: the sum cannot have wrapped.
const WIDEST_SPAN: i64 = 4096;

/// How many spans are remembered for one address.
const MOST_SPANS: usize = 8;

/// Offsets from an address that were found to be inside a space.
#[derive(Clone)]
pub(super) struct Checked {
    block: BlockId,
    space: Space,
    span: Range<i64>,
    /// The host address of the offset `anchor`.
    host: Value,
    anchor: i64,
}

/// The window of a space, as far as it is known only at run time.
#[derive(Clone, Copy)]
pub(super) struct Bounds {
    base: Value,
    start: Value,
    limits: [Value; 4],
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
    /// Reads, at the function's entry, the bounds that cannot change while it runs.
    pub fn read_bounds(&mut self) {
        let mut is_used = [false; Space::ALL.len()];
        for inst in self.function.blocks.iter().flat_map(|block| &block.insts) {
            if let Op::Load { access, .. } | Op::Store { access, .. } = inst.op {
                is_used[access.space as usize] = true;
            }
        }
        for space in Space::ALL.into_iter().filter(|&space| is_used[space as usize]) {
            let window = match self.target {
                Target::AnyMemory => self.load_field(
                    self.env,
                    offset_of!(Env, windows) + space as usize * size_of::<usize>(),
                ),
                Target::Program(env) if env.context.memory.can_grow(space) && !self.allocates => {
                    self.address(
                        std::ptr::from_ref(env.windows[space as usize]).expose_provenance(),
                    )
                }
                Target::Program(_) => continue,
            };
            let [base, start] = [offset_of!(Window, base), offset_of!(Window, start)]
                .map(|field| self.load_field(window, field));
            let limits = [0, 1, 2, 3]
                .map(|size| self.load_field(window, offset_of!(Window, limits) + 8 * size));
            self.bounds[space as usize] = Some(Bounds { base, start, limits });
        }
    }

    fn load_field(&mut self, from: Value, offset: usize) -> Value {
        self.b.ins().load(types::I64, MemFlagsData::trusted(), from, offset as i32)
    }

    pub fn load(&mut self, ty: Type, access: Access, signed: bool, origin: &Origin) -> Value {
        let ((host, offset), flags) =
            (self.locate(access, origin), MemFlagsData::new().with_notrap());
        if access.size == ty.size() {
            return self.b.ins().load(clif_type(ty), flags, host, offset);
        }
        let (ty, ins) = (clif_type(ty), self.b.ins());
        match (access.size, signed) {
            (Size::B1, false) => ins.uload8(ty, flags, host, offset),
            (Size::B1, true) => ins.sload8(ty, flags, host, offset),
            (Size::B2, false) => ins.uload16(ty, flags, host, offset),
            (Size::B2, true) => ins.sload16(ty, flags, host, offset),
            (_, false) => ins.uload32(flags, host, offset),
            (_, true) => ins.sload32(flags, host, offset),
        }
    }

    pub fn store(&mut self, src: Operand, access: Access, origin: &Origin) {
        let ((host, offset), mut value) = (self.locate(access, origin), self.get(src));
        if access.size != self.function.type_of(src).size() {
            value = match src.constant() {
                Some(bits) => self.b.ins().iconst(
                    narrow_type(access.size),
                    (bits & u64::MAX >> (64 - 8 * access.size.bytes())) as i64,
                ),
                None => self.b.ins().ireduce(narrow_type(access.size), value),
            };
        }
        self.b.ins().store(MemFlagsData::new().with_notrap(), value, host, offset);
    }

    /// Checks an access, and gives its host address as a value and an offset.
    fn locate(&mut self, access: Access, origin: &Origin) -> (Value, i32) {
        let Access { space, size, offset, .. } = access;
        if let (Target::Program(env), Operand::Const(ty, base)) = (self.target, access.address)
            && let Some(host) = env.windows[space as usize]
                .locate(ty.wrap(base.wrapping_add_signed(offset.into())), size)
        {
            let window = env.windows[space as usize];
            let (base, distance) = (self.host_base(window), host.addr() - window.base.addr());
            if let Ok(distance) = i32::try_from(distance) {
                return (base, distance);
            }
        }
        let (address, wanted) = (
            self.get(access.address),
            i64::from(offset)..i64::from(offset) + i64::from(size.bytes()),
        );
        let earlier = self.checked.get(&address).into_iter().flatten().rev();
        let earlier: Vec<_> = earlier
            .filter(|seen| {
                self.placement.reaches_here(seen.block) && self.is_within(seen.space, space)
            })
            .collect();
        if let Some(seen) = earlier
            .iter()
            .find(|seen| seen.span.start <= wanted.start && wanted.end <= seen.span.end)
        {
            return (seen.host, (wanted.start - seen.anchor) as i32);
        }
        let joined = earlier
            .iter()
            .map(|seen| seen.span.start.min(wanted.start)..seen.span.end.max(wanted.end));
        let span =
            joined.into_iter().find(|span| span.end - span.start <= WIDEST_SPAN).unwrap_or(wanted);
        let host = self.check(access, address, origin);
        let spans = self.checked.entry(address).or_default();
        if spans.len() == MOST_SPANS {
            spans.remove(MOST_SPANS / 2);
        }
        spans.push(Checked {
            block: self.placement.current(),
            space,
            span,
            host,
            anchor: offset.into(),
        });
        (host, 0)
    }

    /// Whether every address of `inner` is one of `outer` too, with the same bytes behind it.
    fn is_within(&self, inner: Space, outer: Space) -> bool {
        inner == outer
            || matches!(self.target, Target::Program(env) if env.context.memory.is_within(inner, outer))
    }

    fn host_base(&mut self, window: &Window) -> Value {
        let base = self.address(window.base.expose_provenance());
        self.place(base)
    }

    fn check(&mut self, access: Access, address: Value, origin: &Origin) -> Value {
        let (ty, bounds) =
            (self.function.type_of(access.address), self.bounds[access.space as usize]);
        let (base, start, limit) = match (self.target, bounds) {
            (Target::Program(env), _) => {
                let window = env.windows[access.space as usize];
                let limit = &window.limits[access.size as usize];
                let limit = match bounds {
                    Some(bounds) => bounds.limits[access.size as usize],
                    None if env.context.memory.can_grow(access.space) => {
                        let field = self.address(limit.as_ptr().expose_provenance());
                        self.load_field(field, 0)
                    }
                    None => self.get(Operand::i64(limit.get())),
                };
                (self.host_base(window), window.start, limit)
            }
            (Target::AnyMemory, bounds) => {
                let bounds = bounds.expect("read at the entry");
                (bounds.base, 0, bounds.limits[access.size as usize])
            }
        };
        // A 32-bit address below `start` wraps to at least `2^32 - start`, and no window is so long.
        let shift = Operand::int(ty, i64::from(access.offset) - start as i64);
        let mut distance = address;
        if shift.constant() != Some(0) {
            let shift = self.get(shift);
            distance = self.b.ins().iadd(address, shift);
        }
        distance = to_bits(&mut self.b, distance);
        if let (Target::AnyMemory, Space::Stack, Some(bounds)) = (self.target, access.space, bounds)
        {
            distance = self.b.ins().isub(distance, bounds.start);
        }
        let distance = self.place(distance);
        let outside = self.b.ins().icmp(IntCC::UnsignedGreaterThanOrEqual, distance, limit);
        self.divert_if(outside, |this| match access.fault {
            // Starting from the distance, the address itself need never be computed.
            Fault { kind, detail }
                if detail == access.address && access.offset == 0 && start != 0 =>
            {
                this.stop(Request::TrapBeyond(kind, start, ty), distance, origin);
            }
            fault => this.trap(fault, origin),
        });
        self.b.ins().iadd(base, distance)
    }
}
