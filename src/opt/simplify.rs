//! Propagates constants and copies, and folds the tests whose outcome is then known.
//!
//! The pass walks down from each merge point through the blocks that have a single predecessor,
//! remembering how each register was last computed and which tests have held. Such a fact lapses
//! when a register that it mentions is written, and is withdrawn when the walk backs out of its
//! block. A fact about registers that are written only once holds wherever they can be read.

use crate::ir::{
    BinaryOp, BlockId, Cfg, Cond, DivideOp, Exit, Function, Inst, Op, Operand, Reg, Test, Type,
    UnaryOp,
};

/// How many of the latest tests are searched for one that settles another.
const RECENT_TESTS: usize = 24;

/// When a register was last written, and by what, if that is worth knowing.
#[derive(Clone, Default)]
struct Definition {
    time: u32,
    op: Option<Op>,
}

struct Facts<'a> {
    types: &'a mut Vec<Type>,
    written_once: Vec<bool>,
    definitions: Vec<Definition>,
    undo: Vec<(Reg, Definition)>,
    held: Vec<(Test, u32)>,
    now: u32,
}

/// Tells whether a branch was folded.
pub(super) fn simplify(function: &mut Function) -> bool {
    let (cfg, written_once) = (Cfg::new(function), function.written_once());
    let definitions = vec![Definition::default(); written_once.len()];
    let types = &mut function.reg_types;
    let mut facts =
        Facts { types, written_once, definitions, undo: Vec::new(), held: Vec::new(), now: 0 };
    let mut folded = false;
    // Taking the roots in order means that a register's one definition is seen before its uses.
    let roots = cfg.order.iter().rev().filter(|&&id| cfg.predecessors(id).len() != 1);
    let mut pending: Vec<(BlockId, Option<Test>, usize, usize)> =
        roots.map(|&id| (id, None, 0, 0)).collect();
    while let Some((id, entered_by, undo_len, held_len)) = pending.pop() {
        facts.withdraw(undo_len, held_len);
        facts.held.extend(entered_by.map(|test| (test, facts.now)));
        let block = &mut function.blocks[id.index()];
        for inst in std::mem::take(&mut block.insts) {
            facts.rewrite(inst, &mut block.insts);
        }
        block.exit.operands_mut(|operand| *operand = facts.resolve(*operand));
        let mut next = [None, None];
        match block.exit {
            Exit::Jump(target) => next[0] = Some((target, None)),
            Exit::Branch { test, then, otherwise } => {
                let test = facts.reduce(test, &mut block.insts, &block.exit_origin);
                block.exit = match facts.outcome(test) {
                    Some(holds) => Exit::Jump(if holds { then } else { otherwise }),
                    None => Exit::Branch { test, then, otherwise },
                };
                folded |= matches!(block.exit, Exit::Jump(_));
                next = [Some((otherwise, Some(test.negated()))), Some((then, Some(test)))];
            }
            Exit::Return(_) | Exit::Trap(_) => {}
        }
        let children =
            next.into_iter().flatten().filter(|&(child, _)| cfg.predecessors(child).len() == 1);
        pending.extend(
            children.map(|(child, test)| (child, test, facts.undo.len(), facts.held.len())),
        );
    }
    folded
}

impl Facts<'_> {
    fn withdraw(&mut self, undo_len: usize, held_len: usize) {
        for (reg, earlier) in self.undo.drain(undo_len..).rev() {
            self.definitions[reg.index()] = earlier;
        }
        self.held.truncate(held_len);
    }

    fn is_unchanged_since(&self, operand: Operand, time: u32) -> bool {
        operand.reg().is_none_or(|reg| self.definitions[reg.index()].time <= time)
    }

    /// The operation that would compute `operand` again if it ran now.
    fn definition(&self, operand: Operand) -> Option<&Op> {
        let Definition { time, op } = &self.definitions[operand.reg()?.index()];
        let mut current = true;
        op.as_ref()?.operands(|&input| current &= self.is_unchanged_since(input, time - 1));
        op.as_ref().filter(|_| current)
    }

    fn resolve(&self, operand: Operand) -> Operand {
        match self.definition(operand) {
            Some(&Op::Move { src, .. }) => src,
            Some(&Op::Select { test, then, otherwise, .. }) => {
                self.outcome(test).map_or(operand, |holds| if holds { then } else { otherwise })
            }
            _ => operand,
        }
    }

    fn type_of(&self, operand: Operand) -> Type {
        match operand {
            Operand::Reg(reg) => self.types[reg.index()],
            Operand::Const(ty, _) => ty,
        }
    }

    fn record(&mut self, op: &Op) {
        self.now += 1;
        for &reg in op.writes() {
            let mut lasting = self.written_once[reg.index()];
            op.reads(|input| lasting &= self.written_once[input.index()]);
            let definition = Definition { time: self.now, op: op.is_pure().then(|| op.clone()) };
            let earlier = std::mem::replace(&mut self.definitions[reg.index()], definition);
            if !lasting {
                self.undo.push((reg, earlier));
            }
        }
    }

    fn rewrite(&mut self, Inst { mut op, origin }: Inst, out: &mut Vec<Inst>) {
        op.operands_mut(|operand| *operand = self.resolve(*operand));
        if let Op::Select { test, .. } | Op::Check { test, .. } = &mut op {
            *test = self.reduce(*test, out, &origin);
        }
        if let Op::Check { test, .. } = op {
            if self.outcome(test) == Some(true) {
                return;
            }
            self.held.push((test, self.now));
        }
        let op = self.fold(&op).unwrap_or(op);
        if !matches!(op, Op::Move { dst, src } if self.resolve(dst.into()) == src) {
            self.record(&op);
            out.push(Inst { op, origin });
        }
    }

    fn fold(&self, op: &Op) -> Option<Op> {
        let (dst, src) = match *op {
            Op::Unary { op, dst, src: Operand::Const(_, bits) } => {
                (dst, Operand::Const(op.types().1, op.apply(bits)))
            }
            Op::Unary { op, dst, src } => match (op, self.definition(src)?) {
                (
                    UnaryOp::Truncate,
                    &Op::Unary { op: UnaryOp::ZeroExtend | UnaryOp::SignExtend, src, .. },
                ) => (dst, src),
                _ => return None,
            },
            Op::Binary { op, dst, a, b } => return self.fold_binary(op, dst, a, b),
            Op::Divide { op, dst, a: Operand::Const(ty, a), b: Operand::Const(_, b) } => {
                (dst, Operand::Const(ty, op.apply(ty, a, b)?))
            }
            Op::Select { dst, then, otherwise, .. } if then == otherwise => (dst, then),
            Op::Select { dst, test, then, otherwise } => {
                (dst, if self.outcome(test)? { then } else { otherwise })
            }
            _ => return None,
        };
        Some(Op::Move { dst, src })
    }

    fn fold_binary(&self, op: BinaryOp, dst: Reg, a: Operand, b: Operand) -> Option<Op> {
        use BinaryOp::{Add, And, Mul, Or, Rotl, Rotr, Shl, ShrS, ShrU, Sub, Xor};
        let ty = self.type_of(a);
        let instead =
            |op, a, b| self.fold_binary(op, dst, a, b).or(Some(Op::Binary { op, dst, a, b }));
        let copy = |src| Some(Op::Move { dst, src });
        match (op, a.constant(), b.constant()) {
            (_, Some(a), Some(b)) => copy(Operand::Const(ty, op.apply(ty, a, b))),
            (_, Some(_), None) if op.commutes() => instead(op, b, a),
            (Add | Or | Xor | Shl | ShrU | ShrS | Rotl | Rotr, _, Some(0)) | (Mul, _, Some(1)) => {
                copy(a)
            }
            (And | Mul, _, Some(0)) => copy(b),
            (And, _, Some(mask)) if ty.signed(mask) == -1 => copy(a),
            (Sub, _, Some(amount)) => {
                instead(Add, a, Operand::Const(ty, ty.wrap(amount.wrapping_neg())))
            }
            (_, _, Some(constant))
                if let Some(&Op::Select {
                    test,
                    then: Operand::Const(_, x),
                    otherwise: Operand::Const(_, y),
                    ..
                }) = self.definition(a) =>
            {
                let [then, otherwise] =
                    [x, y].map(|arm| Operand::Const(ty, op.apply(ty, arm, constant)));
                Some(Op::Select { dst, test, then, otherwise }).filter(|_| ty != Type::F64)
            }
            (Add | Mul | And | Or | Xor, _, Some(outer)) => match *self.definition(a)? {
                Op::Binary { op: same, a: source, b: Operand::Const(_, inner), .. }
                    if same == op && source.reg().is_some() =>
                {
                    instead(op, source, Operand::Const(ty, op.apply(ty, inner, outer)))
                }
                _ => None,
            },
            _ => None,
        }
    }

    /// The simplest test that is equivalent to `test`. It may need an instruction of its own.
    fn reduce(&mut self, mut test: Test, out: &mut Vec<Inst>, origin: &crate::ir::Origin) -> Test {
        loop {
            let ty = self.type_of(test.a);
            if test.a.constant().is_some() && test.b.reg().is_some() && ty != Type::F64 {
                test = Test { cond: test.cond.swapped(), a: test.b, b: test.a };
            }
            let is_zero_test =
                matches!(test.cond, Cond::Eq | Cond::Ne) && test.b.constant() == Some(0);
            test = match self.definition(test.a) {
                Some(&Op::Select { test: inner, then, otherwise, .. }) => {
                    match (
                        Test { a: then, ..test }.outcome(),
                        Test { a: otherwise, ..test }.outcome(),
                    ) {
                        (Some(true), Some(false)) => inner,
                        (Some(false), Some(true)) => inner.negated(),
                        (Some(_), Some(_)) => return Test { a: then, ..test },
                        _ => return test,
                    }
                }
                // Whether a remainder is zero does not depend on its sign.
                Some(&Op::Divide {
                    op: DivideOp::RemS, a, b: Operand::Const(_, divisor), ..
                }) if is_zero_test && divisor.is_power_of_two() => {
                    let dst = self.temporary(ty);
                    let op = Op::Binary {
                        op: BinaryOp::And,
                        dst,
                        a,
                        b: Operand::Const(ty, divisor - 1),
                    };
                    self.record(&op);
                    out.push(Inst { op, origin: origin.clone() });
                    return Test { a: dst.into(), ..test };
                }
                _ => return test,
            };
        }
    }

    fn temporary(&mut self, ty: Type) -> Reg {
        self.types.push(ty);
        self.written_once.push(true);
        self.definitions.push(Definition::default());
        Reg(self.types.len() as u32 - 1)
    }

    fn outcome(&self, test: Test) -> Option<bool> {
        test.outcome().or_else(|| {
            self.held.iter().rev().take(RECENT_TESTS).find_map(|&(held, time)| {
                let comparable = held.a == test.a
                    && self.is_unchanged_since(held.a, time)
                    && self.is_unchanged_since(held.b, time);
                comparable.then(|| {
                    [true, false]
                        .into_iter()
                        .find(|&holds| implies(held, if holds { test } else { test.negated() }))
                })?
            })
        })
    }
}

/// Whether `known` makes `asked` true. Both have the same left operand.
fn implies(known: Test, asked: Test) -> bool {
    let (Operand::Const(ty @ (Type::I32 | Type::I64), bound), Some(other)) =
        (known.b, asked.b.constant())
    else {
        return known == asked;
    };
    let orders = |strict, loose| matches!(asked.cond, cond if cond == strict || cond == loose);
    let same_direction = match known.cond {
        Cond::Eq => true,
        Cond::Ne => false,
        Cond::Lt | Cond::Le => orders(Cond::Lt, Cond::Le),
        Cond::Gt | Cond::Ge => orders(Cond::Gt, Cond::Ge),
        Cond::LtU | Cond::LeU => orders(Cond::LtU, Cond::LeU),
        Cond::GtU | Cond::GeU => orders(Cond::GtU, Cond::GeU),
    };
    // If the known bound itself passes, so does everything on its far side.
    known == asked || same_direction && asked.cond.apply(ty, bound, other)
}
