//! Load and store combining: byte accesses such as `p[0] | p[1] << 8` become one wide access.
//! Stacker's memory holds only bytes, so every array of cells is used in this way.

use rustc_hash::FxHashMap;

use crate::ir::{
    Access, BinaryOp, Builder, Definitions, Expr, Function, Guard, Inst, Layout, Op, Operand,
    Place, Reg, Size, Type, UnaryOp,
};

/// Where one byte of a value comes from.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Byte {
    Zero,
    /// This byte of a register, counting from the lowest.
    Of(Reg, u8),
    /// Eight copies of the top bit of what a load has read.
    Sign(Reg),
}

type Bytes = [Byte; 8];

/// A store of one byte, and its index among the block's instructions.
#[derive(Clone, Copy)]
struct Stored {
    at: usize,
    access: Access,
    place: Place,
    value: Operand,
}

struct Merger {
    definitions: Definitions,
    origins: FxHashMap<Reg, Bytes>,
    /// The loads of this block that no store or call has invalidated.
    loads: FxHashMap<Reg, Access>,
    has_changed: bool,
}

pub(in crate::opt) fn run(function: &mut Function, layout: &Layout) -> bool {
    if !function.ops().filter_map(Op::access).any(|access| access.size == Size::B1) {
        return false;
    }
    let mut merger = Merger {
        definitions: Definitions::new(function),
        origins: FxHashMap::default(),
        loads: FxHashMap::default(),
        has_changed: false,
    };
    for id in function.block_ids() {
        merger.loads.clear();
        let insts = std::mem::take(&mut function[id].insts);
        Builder::append(function, id, |b| {
            insts.into_iter().for_each(|inst| merger.merge_loads(b, inst))
        });
        let insts = std::mem::take(&mut function[id].insts);
        Builder::append(function, id, |b| merger.merge_stores(b, insts, layout));
    }
    merger.has_changed
}

fn size_of(bytes: usize) -> Option<Size> {
    Size::ALL.into_iter().find(|size| size.bytes() as usize == bytes)
}

/// The low `count` bytes of `value` in the other order, zero-extended.
fn reversed(b: &mut Builder, value: Operand, count: usize) -> Operand {
    let ty = b.type_of(value);
    let swapped =
        b.unary(if ty == Type::I32 { UnaryOp::SwapWord } else { UnaryOp::SwapBytes }, value);
    b.binary_imm(BinaryOp::ShrU, swapped, i64::from(ty.bits()) - 8 * count as i64)
}

impl Merger {
    fn bytes(&self, reg: Reg) -> Bytes {
        self.origins.get(&reg).copied().unwrap_or(std::array::from_fn(|at| Byte::Of(reg, at as u8)))
    }

    fn note_load(&mut self, dst: Reg, access: Access, signed: bool) {
        let mut bytes = std::array::from_fn(|at| Byte::Of(dst, at as u8));
        bytes[access.size.bytes() as usize..].fill(if signed {
            Byte::Sign(dst)
        } else {
            Byte::Zero
        });
        self.origins.insert(dst, bytes);
        self.loads.insert(dst, access);
    }

    /// The bytes of an operation that only moves whole bytes about.
    fn rearranged(&self, dst: Reg, expr: Expr, width: usize) -> Option<Bytes> {
        let Expr::Binary(op, Operand::Reg(a), b) = expr else { return None };
        let source = self.bytes(a);
        let whole_bytes = |bits: u64| {
            (bits.is_multiple_of(8) && bits < 8 * width as u64).then_some(bits as usize / 8)
        };
        let mut bytes = [Byte::Zero; 8];
        for (at, byte) in bytes.iter_mut().enumerate().take(width) {
            let own = Byte::Of(dst, at as u8);
            *byte = match (op, b) {
                (BinaryOp::And, Operand::Const(_, mask)) => match mask.to_le_bytes()[at] {
                    0 => Byte::Zero,
                    0xff => source[at],
                    _ => own,
                },
                (BinaryOp::Mul, Operand::Const(_, factor)) if factor.is_power_of_two() => {
                    let from = at.checked_sub(whole_bytes(factor.trailing_zeros().into())?);
                    from.map_or(Byte::Zero, |from| source[from])
                }
                (BinaryOp::ShrU | BinaryOp::ShrS, Operand::Const(_, bits)) => {
                    let beyond = if op == BinaryOp::ShrU { Byte::Zero } else { own };
                    source[..width].get(at + whole_bytes(bits)?).copied().unwrap_or(beyond)
                }
                (BinaryOp::Or | BinaryOp::Add | BinaryOp::Xor, Operand::Reg(b)) => {
                    match (source[at], self.bytes(b)[at]) {
                        (byte, Byte::Zero) | (Byte::Zero, byte) => byte,
                        _ => return None,
                    }
                }
                _ => return None,
            };
        }
        Some(bytes)
    }

    fn merge_loads(&mut self, b: &mut Builder, inst: Inst) {
        match inst.op {
            Op::Load { dst, access, signed } if access.guard == Guard::Probed => {
                self.note_load(dst, access, signed)
            }
            Op::Store { .. } => self.loads.clear(),
            ref op if op.clobbers_memory() => self.loads.clear(),
            _ => {}
        }
        if let Some((dst, expr)) = inst.op.expr() {
            let width = b.type_of(dst).size().bytes() as usize;
            if let Some(bytes) = self.rearranged(dst, expr, width) {
                self.origins.insert(dst, bytes);
                b.pos = inst.origin.innermost();
                if self.load_whole(b, dst, &bytes[..width]).is_some() {
                    self.has_changed = true;
                    return;
                }
            }
        }
        b.keep(inst);
    }

    /// Sets `dst` with one load, if its bytes lie next to each other in memory.
    fn load_whole(&mut self, b: &mut Builder, dst: Reg, bytes: &[Byte]) -> Option<()> {
        let count = bytes.iter().take_while(|byte| matches!(byte, Byte::Of(..))).count();
        let (loaded, rest) = bytes.split_at(count);
        let size = size_of(count)?;
        let source = |byte: &Byte| {
            let &Byte::Of(reg, at) = byte else { return None };
            let access = self.loads.get(&reg).filter(|it| it.size.bytes() <= size.bytes())?;
            Some((reg, at, Access { offset: access.offset.checked_add(at.into())?, ..*access }))
        };
        let sources: Vec<_> = loaded.iter().map(source).collect::<Option<_>>()?;
        let place = |access: &Access| self.definitions.place(access.address, access.offset);
        let (_, _, first) = sources[0];
        let (top, top_at, last) = sources[count - 1];
        let steps_by = |step: i64| {
            (0..).zip(&sources).all(|(at, (_, _, it))| {
                it.space == first.space && place(it).minus(place(&first)) == Some(step * at)
            })
        };
        let is_unsigned = rest.iter().all(|&byte| byte == Byte::Zero);
        let is_signed = rest.iter().all(|&byte| byte == Byte::Sign(top))
            && u32::from(top_at) + 1 == last.size.bytes();
        if steps_by(1) && (is_unsigned || is_signed) {
            let access = Access { size, ..first };
            let origin = crate::ir::Origin::new(b.pos);
            b.keep(Inst { op: Op::Load { dst, access, signed: !is_unsigned }, origin });
            self.note_load(dst, access, !is_unsigned);
        } else if steps_by(-1) && is_unsigned {
            let value = b.load(b.type_of(dst), Access { size, ..last });
            let value = reversed(b, value, count);
            b.assign(dst, value);
            // A partial value keeps its byte sources, since a wider load may still absorb it. A
            // full-width one needs them no longer.
            if rest.is_empty() {
                self.origins.remove(&dst);
            }
        } else {
            return None;
        }
        Some(())
    }

    fn merge_stores(&mut self, b: &mut Builder, insts: Vec<Inst>, layout: &Layout) {
        // Runs of byte stores between which nothing else touches memory.
        let mut runs = vec![Vec::new()];
        for (at, inst) in insts.iter().enumerate() {
            match inst.op {
                Op::Store { src, access }
                    if access.size == Size::B1 && access.guard == Guard::Probed =>
                {
                    let place = self.definitions.place(access.address, access.offset);
                    runs.last_mut()
                        .into_iter()
                        .for_each(|run| run.push(Stored { at, access, place, value: src }));
                }
                Op::Load { .. } | Op::Store { .. } | Op::Call(_) | Op::Primitive { .. } => {
                    runs.push(Vec::new())
                }
                ref op if layout.is_visible_after_trap && !op.is_pure() => runs.push(Vec::new()),
                _ => {}
            }
        }
        // By instruction index: the wide store that replaces a group's last store, or `None` for
        // the group's other stores, which are dropped.
        let mut merged = FxHashMap::default();
        for mut rest in runs.iter().map(Vec::as_slice) {
            while !rest.is_empty() {
                let group = [8, 4, 2].into_iter().find_map(|count| self.group(rest.get(..count)?));
                let (members, after) = rest.split_at(
                    group.as_ref().map_or(1, |(access, ..)| access.size.bytes() as usize),
                );
                if group.is_some() {
                    merged.extend(members.iter().map(|it| (it.at, None)));
                    merged.insert(members[members.len() - 1].at, group);
                }
                rest = after;
            }
        }
        self.has_changed |= !merged.is_empty();
        for (at, inst) in insts.into_iter().enumerate() {
            match merged.get(&at) {
                None => b.keep(inst),
                Some(None) => {}
                Some(&Some((access, value, lowest, is_reversed))) => {
                    b.pos = inst.origin.innermost();
                    let value = b.binary_imm(BinaryOp::ShrU, value, 8 * i64::from(lowest));
                    let value = if is_reversed {
                        reversed(b, value, access.size.bytes() as usize)
                    } else {
                        value
                    };
                    b.store(value, access);
                }
            }
        }
    }

    /// Combines `stores` into one: its access, the value, the lowest byte of the value that is
    /// stored, and whether the bytes must be swapped.
    fn group(&self, stores: &[Stored]) -> Option<(Access, Operand, u8, bool)> {
        let mut sorted: Vec<_> = stores
            .iter()
            .map(|it| Some((it.place.minus(stores[0].place)?, *it)))
            .collect::<Option<_>>()?;
        sorted.sort_by_key(|&(distance, _)| distance);
        let (start, lowest) = sorted[0];
        if !(start..).zip(&sorted).all(|(wanted, (distance, it))| {
            *distance == wanted && it.access.space == lowest.access.space
        }) {
            return None;
        }
        let access = Access { size: size_of(stores.len())?, ..lowest.access };
        let values = || sorted.iter().map(|(_, it)| it.value);
        if let Some(bits) = values().try_rfold(0, |sum, it| Some(sum << 8 | it.constant()? & 0xff))
        {
            return Some((
                access,
                Operand::Const(if stores.len() > 4 { Type::I64 } else { Type::I32 }, bits),
                0,
                false,
            ));
        }
        let bytes: Vec<_> =
            values().map(|it| Some(self.bytes(it.reg()?)[0])).collect::<Option<_>>()?;
        let ascends_from = |first: Byte, bytes: &mut dyn Iterator<Item = &Byte>| {
            let Byte::Of(reg, lowest) = first else { return None };
            (lowest..)
                .zip(bytes)
                .all(|(at, &byte)| byte == Byte::Of(reg, at))
                .then_some((reg.into(), lowest))
        };
        let little = ascends_from(bytes[0], &mut bytes.iter());
        let (value, lowest) =
            little.or_else(|| ascends_from(bytes[bytes.len() - 1], &mut bytes.iter().rev()))?;
        Some((access, value, lowest, little.is_none()))
    }
}
