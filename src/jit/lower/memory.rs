//! Loads, stores and their checks. A check is the test that `Window::locate` makes: the index of the
//! first byte, which is its address less the start of the space, is compared with a limit.

use std::mem::offset_of;

use cairn_runtime::{GUARD_BYTES, Window};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{InstBuilder, MemFlagsData, TrapCode, Value, types};
use cranelift_frontend::Variable;

use super::{ClifLowering, FaultRole, Location};
use crate::ir::{
    Access, Fault, Fits, Guard, Layout, Op, Operand, Origin, Probe, Reg, Size, Space, TrapKind,
    Type,
};
use crate::jit::abi::{clif_type, to_bits};
use crate::jit::host::{Env, Request};
use crate::jit::symbols::HostAddress;
use crate::jit::target::CodeTarget;

/// A base address from which a 32-bit displacement reaches every address below 2 GiB.
const ANCHOR: i64 = 1 << 28;

/// Loads and stores have different codes so that Cranelift makes no single instruction of the two. Each
/// fault is then that of one access.
const LOAD_FAULT: TrapCode = TrapCode::unwrap_user(1);
const STORE_FAULT: TrapCode = TrapCode::unwrap_user(2);

/// The parts of a window that are in registers. The others are constants, or are read when needed.
#[derive(Clone, Copy, Default)]
pub(super) struct Bounds {
    base: Option<Value>,
    start: Option<Value>,
    /// By [`Size`].
    limits: [Option<Variable>; 4],
}

fn narrow_type(size: Size) -> types::Type {
    [types::I8, types::I16, types::I32, types::I64][size as usize]
}

/// Which of a window's limits a check of so many bytes uses.
fn limit_for(bytes: u32) -> usize {
    Size::ALL.iter().position(|size| size.bytes() == bytes).unwrap_or(0)
}

/// The space that an operation uses, and how many bytes it checks if it does.
fn use_of_memory(op: &Op, layout: &Layout) -> Option<(Space, Option<u32>)> {
    match op {
        Op::Probe(probe) => Some((probe.space, Some(probe.bytes))),
        Op::Fits(fits) => Some((fits.space, Some(fits.bytes))),
        _ => {
            let access = op.access()?;
            let is_checked = access.guard != Guard::Proved || layout.checks_proofs;
            Some((access.space, is_checked.then_some(access.size.bytes())))
        }
    }
}

impl ClifLowering<'_> {
    /// Reads, at the function's entry, what it needs of each window and is not a constant.
    pub fn read_bounds(&mut self) {
        // Without a base register, x86 code rematerialises each constant address. That is cheaper
        // only if the register would have to be saved across calls.
        if self.has_loops && self.function.calls().all(|call| call.cold) {
            self.anchor = Some(self.address(ANCHOR as usize));
        }
        let mut is_used = [false; Space::ALL.len()];
        for (space, checked) in self.function.ops().filter_map(|op| use_of_memory(op, self.layout))
        {
            if !std::mem::replace(&mut is_used[space as usize], true) {
                self.read_position(space);
            }
            // Without a loop, a limit is better read where it is needed.
            let is_kept = match self.target {
                CodeTarget::AnyMemory => true,
                CodeTarget::Program(known) => {
                    self.has_loops && known.windows[space as usize].can_grow
                }
            };
            if let Some(size) = checked.map(limit_for).filter(|_| is_kept)
                && self.bounds[space as usize].limits[size].is_none()
            {
                let variable = self.b.declare_var(types::I64);
                let limit = self.read_limit(space, size);
                self.b.def_var(variable, limit);
                self.bounds[space as usize].limits[size] = Some(variable);
            }
        }
    }

    fn read_position(&mut self, space: Space) {
        let CodeTarget::Program(known) = self.target else {
            self.bounds[space as usize].base =
                Some(self.read_window(space, offset_of!(Window, base)));
            if !self.layout.knows(space) {
                self.bounds[space as usize].start =
                    Some(self.read_window(space, offset_of!(Window, start)));
            }
            return;
        };
        let base = known.windows[space as usize].base;
        let is_displacement = self.is_x86 && base < 1 << 31;
        self.bounds[space as usize].base =
            (!is_displacement).then(|| self.import(HostAddress::Base(space)));
    }

    /// Reloads the cached limits of `Data`, after a call that may have grown the heap.
    pub fn read_limits_again(&mut self) {
        for (size, variable) in self.bounds[Space::Data as usize].limits.into_iter().enumerate() {
            if let Some(variable) = variable {
                let limit = self.read_limit(Space::Data, size);
                self.b.def_var(variable, limit);
            }
        }
    }

    fn read_limit(&mut self, space: Space, size: usize) -> Value {
        self.read_window(space, offset_of!(Window, limits) + size * size_of::<u64>())
    }

    fn read_window(&mut self, space: Space, field: usize) -> Value {
        let window = match self.target {
            CodeTarget::Program(_) => self.import(HostAddress::Window(space)),
            CodeTarget::AnyMemory => {
                let env = self.env();
                let pointer = offset_of!(Env, windows) + space as usize * size_of::<usize>();
                self.b.ins().load(types::I64, MemFlagsData::trusted(), env, pointer as i32)
            }
        };
        self.b.ins().load(types::I64, MemFlagsData::trusted(), window, field as i32)
    }

    pub fn load(&mut self, dst: Reg, access: Access, signed: bool, origin: &Origin) -> Value {
        let ty = self.function.type_of(dst);
        // A word that becomes an address is extended as it is loaded.
        let kept =
            if signed && access.size != ty.size() { clif_type(ty) } else { self.kept_type(dst) };
        let (flags, host, offset) = self.locate(access, LOAD_FAULT, origin);
        let ins = self.b.ins();
        match (access.size, signed && access.size != ty.size()) {
            (size, _) if size.bytes() == kept.bytes() => ins.load(kept, flags, host, offset),
            (Size::B1, false) => ins.uload8(kept, flags, host, offset),
            (Size::B1, true) => ins.sload8(kept, flags, host, offset),
            (Size::B2, false) => ins.uload16(kept, flags, host, offset),
            (Size::B2, true) => ins.sload16(kept, flags, host, offset),
            (_, false) => ins.uload32(flags, host, offset),
            (_, true) => ins.sload32(flags, host, offset),
        }
    }

    pub fn store(&mut self, src: Operand, access: Access, origin: &Origin) {
        let narrow = narrow_type(access.size);
        let is_whole = access.size == self.function.type_of(src).size();
        let value = match src {
            Operand::Reg(reg) if is_whole && self.is_single(src) => self.canonical(reg),
            _ if is_whole => self.exact(src),
            Operand::Const(_, bits) => {
                self.b.ins().iconst(narrow, (bits & u64::MAX >> (64 - narrow.bits())) as i64)
            }
            Operand::Reg(_) => {
                let whole = self.get(src);
                self.b.ins().ireduce(narrow, whole)
            }
        };
        let (flags, host, offset) = self.locate(access, STORE_FAULT, origin);
        self.b.ins().store(flags, value, host, offset);
    }

    /// Checks an access if it needs that, and gives its flags, and its host address as a value and an
    /// offset. `code` is for one that may fault.
    fn locate(
        &mut self,
        access: Access,
        code: TrapCode,
        origin: &Origin,
    ) -> (MemFlagsData, Value, i32) {
        let Access { space, fault, guard, .. } = access;
        let mut flags = MemFlagsData::new().with_notrap();
        // A bare access between guard pages has no trap of its own either.
        let is_bare = guard == Guard::Implicit && fault.kind == TrapKind::Unsupported;
        if self.layout.checks_proofs && (guard == Guard::Proved || is_bare) {
            self.check_proof(access, origin);
        }
        let (host, offset) = match guard {
            Guard::Proved => self.unchecked_address(access),
            Guard::Implicit if self.landing_pad.is_some() => {
                let site = self.add_site(Request::Fault { kind: fault.kind, space }, origin);
                self.enter_location(Location {
                    fault: FaultRole::Site(site as u32),
                    ..self.location
                });
                flags = flags.with_trap_code(Some(code));
                self.guarded_address(access)
            }
            _ => self.checked_address(access, origin),
        };
        (flags, host, offset)
    }

    /// Checks the very index that the access will use, which for a proved one does not wrap.
    pub fn check_proof(
        &mut self,
        Access { space, size, address, offset, guard, .. }: Access,
        origin: &Origin,
    ) {
        let index = if guard == Guard::Proved && address.reg().is_some() {
            let displacement =
                self.layout.displacement(space, self.function.type_of(address), offset);
            let address = self.wide(address);
            self.b.ins().iadd_imm_s(address, displacement)
        } else {
            self.index(space, address, offset)
        };
        let is_outside = self.is_outside(space, index, size.bytes());
        self.divert_if(is_outside, |this| this.trap(TrapKind::Unsupported.into(), origin));
    }

    fn checked_address(&mut self, access: Access, origin: &Origin) -> (Value, i32) {
        let Access { space, size, address, offset, fault, guard } = access;
        let index = self.index(space, address, offset);
        let is_outside = self.is_outside(space, index, size.bytes());
        self.divert_if(is_outside, |this| {
            if guard == Guard::Implicit {
                let address = this.sum(address, offset);
                this.stop(
                    Request::Trap { kind: fault.kind, known: None, addend: 0 },
                    Some(address),
                    origin,
                );
            } else {
                this.trap(fault, origin);
            }
        });
        self.host_address(space, Some(index), 0)
    }

    pub fn unchecked_address(
        &mut self,
        Access { space, address, offset, .. }: Access,
    ) -> (Value, i32) {
        let ty = self.function.type_of(address);
        if let Some(constant) = address.constant() {
            let address = ty.wrap(constant.wrapping_add_signed(offset.into()));
            return self.host_address(space, None, (address - self.layout[space].start) as i64);
        }
        let address = self.wide(address);
        self.host_address(space, Some(address), self.layout.displacement(space, ty, offset))
    }

    /// A small offset need not wrap, since the guard pages reach past both ends of the address space.
    fn guarded_address(&mut self, Access { space, address, offset, .. }: Access) -> (Value, i32) {
        let start = self.layout[space].start as i64;
        if offset.unsigned_abs() <= GUARD_BYTES / 2 {
            let address = self.wide(address);
            self.host_address(space, Some(address), i64::from(offset) - start)
        } else {
            let sum = self.sum(address, offset);
            self.host_address(space, Some(sum), -start)
        }
    }

    pub fn sum(&mut self, address: Operand, offset: i32) -> Value {
        let [address, offset] = [address, Operand::i32(offset as u32)].map(|term| self.get(term));
        self.b.ins().iadd(address, offset)
    }

    /// The host address of the byte at index `variable + constant`, as a base and a displacement.
    /// `variable` is zero-extended.
    pub fn host_address(
        &mut self,
        space: Space,
        variable: Option<Value>,
        mut constant: i64,
    ) -> (Value, i32) {
        let base = self.bounds[space as usize].base;
        if let (None, CodeTarget::Program(known)) = (base, self.target) {
            constant += known.windows[space as usize].base as i64;
        }
        let variable = variable.map(|it| to_bits(&mut self.b, it));
        let sum = match (base, variable) {
            (Some(base), Some(variable)) => self.b.ins().iadd(base, variable),
            (Some(only), None) | (None, Some(only)) => only,
            (None, None) if let Some(anchor) = self.anchor => {
                constant -= ANCHOR;
                anchor
            }
            (None, None) => return (self.address(constant as usize), 0),
        };
        match i32::try_from(constant) {
            Ok(offset) => (sum, offset),
            Err(_) => (self.b.ins().iadd_imm_s(sum, constant), 0),
        }
    }

    /// The index of `address + offset` in the space. One unsigned comparison then checks both ends:
    /// a 32-bit address below the start wraps to at least `2^32 - start`, and no window is so long.
    pub fn index(&mut self, space: Space, address: Operand, offset: i32) -> Value {
        let ty = self.function.type_of(address);
        let start = self.bounds[space as usize].start;
        let shift = if start.is_none() {
            self.layout.displacement(space, ty, offset)
        } else {
            offset.into()
        };
        let mut index = self.get(address);
        if shift != 0 {
            let shift = self.get(Operand::int(ty, shift));
            index = self.b.ins().iadd(index, shift);
        }
        let Some(start) = start else { return index };
        let wide = to_bits(&mut self.b, index);
        self.b.ins().isub(wide, start)
    }

    /// Whether any of so many bytes from `index` on is outside the space.
    pub fn is_outside(&mut self, space: Space, index: Value, bytes: u32) -> Value {
        let at_or_above = IntCC::UnsignedGreaterThanOrEqual;
        let is_narrow = self.b.func.dfg.value_type(index) == types::I32;
        let size = limit_for(bytes);
        let limit = match (self.bounds[space as usize].limits[size], self.target) {
            (Some(variable), _) => self.b.use_var(variable),
            (None, CodeTarget::AnyMemory) => unreachable!("it was read at the entry"),
            (None, CodeTarget::Program(known)) if known.windows[space as usize].can_grow => {
                self.read_limit(space, size)
            }
            (None, CodeTarget::Program(_)) => {
                let limit = self.layout[space].size.saturating_sub(u64::from(bytes) - 1);
                let index = if limit >> 32 == 0 { index } else { to_bits(&mut self.b, index) };
                return self.b.ins().icmp_imm_u(at_or_above, index, limit as i64);
            }
        };
        let index = to_bits(&mut self.b, index);
        let beyond = i64::from(bytes) - (1 << size);
        if beyond == 0 {
            return self.b.ins().icmp(at_or_above, index, limit);
        }
        let mut last = self.b.ins().iadd_imm_u(index, beyond);
        if !is_narrow {
            // The sum may have wrapped.
            last = self.b.ins().umax(last, index);
        }
        self.b.ins().icmp(at_or_above, last, limit)
    }

    pub fn probe(&mut self, probe: &Probe) {
        let index = self.index(probe.space, probe.address, probe.offset);
        let is_outside = self.is_outside(probe.space, index, probe.bytes);
        let first = &probe.parts[0];
        self.divert_if(is_outside, |this| match probe.detail {
            // The parts of such a probe all trap alike, so the first stands for them.
            Some(detail @ Operand::Reg(_)) => {
                this.trap(Fault::new(first.kind, detail), &first.origin)
            }
            _ => {
                let request =
                    Request::Probe(probe.clone().into(), this.function.type_of(probe.address));
                this.stop(request, Some(index), &first.origin);
            }
        });
    }

    pub fn fits(&mut self, fits: &Fits) -> Value {
        let fit_failures =
            if fits.is_certain(self.layout) { Vec::new() } else { self.fit_failures_of(fits) };
        let none = self.b.ins().iconst(types::I8, 0);
        let any = fit_failures.iter().fold(none, |any, &failure| self.b.ins().bor(any, failure));
        let all_hold = self.b.ins().bxor_imm_u(any, 1);
        self.fit_failures.insert(fits.dst, fit_failures);
        self.b.ins().uextend(types::I32, all_hold)
    }

    fn fit_failures_of(&mut self, fits: &Fits) -> Vec<Value> {
        let Fits { space, address, offset, bytes, stride, count, .. } = *fits;
        let first = self.index(space, address, offset);
        let mut fit_failures = vec![self.is_outside(space, first, bytes)];
        let constants = stride.constant().zip(count.constant());
        if let Some(distance) = constants.and_then(|(stride, count)| Fits::last(0, stride, count)) {
            if distance != 0 {
                let first = to_bits(&mut self.b, first);
                let last = self.b.ins().iadd_imm_s(first, distance as i64);
                fit_failures.push(self.is_outside(space, last, bytes));
            }
            return fit_failures;
        }
        let is_short_stride = stride.constant().is_some_and(|it| i32::try_from(it as i64).is_ok());
        let factor = stride.constant();
        let stride = self.get(stride);
        if !is_short_stride {
            let low = self.b.ins().ireduce(types::I32, stride);
            let extended = self.b.ins().sextend(types::I64, low);
            fit_failures.push(self.b.ins().icmp(IntCC::NotEqual, extended, stride));
        }
        let count = self.get(count);
        let steps = self.b.ins().iadd_imm_s(count, -1);
        let most = self.b.ins().iconst(types::I64, i64::from(u32::MAX));
        fit_failures.push(self.b.ins().icmp(IntCC::UnsignedGreaterThan, steps, most));
        let distance = match factor {
            Some(factor) => self.multiply(Type::I64, steps, factor),
            None => self.b.ins().imul(steps, stride),
        };
        let first = to_bits(&mut self.b, first);
        let last = self.b.ins().iadd(first, distance);
        fit_failures.push(self.is_outside(space, last, bytes));
        fit_failures
    }
}
