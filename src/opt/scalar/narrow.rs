//! Pushes a double-to-integer conversion up through a phi, if one of its inputs was an integer:
//! `int(phi(double(i), x))` becomes `phi(i, int(x))`. Some compilers return every integer as a
//! double, and this undoes that once a call is inlined.

use crate::ir::{
    BlockId, Builder, Cfg, Definitions, Expr, Function, Layout, Op, Operand, Type, UnaryOp,
};

/// How many joins a conversion is moved back through.
const MOST_JOINS: usize = 4;

struct Narrower {
    cfg: Cfg,
    definitions: Definitions,
}

pub(in crate::opt) fn run(function: &mut Function, _: &Layout) -> bool {
    let mut params = function.blocks.iter().flat_map(|block| &block.params);
    if !params.any(|&param| function.type_of(param) == Type::F64) {
        return false;
    }
    let narrower = Narrower { cfg: Cfg::new(function), definitions: Definitions::new(function) };
    let mut has_changed = false;
    for id in function.block_ids() {
        for at in 0..function[id].insts.len() {
            if let Op::Unary { op: op @ (UnaryOp::FloatToInt | UnaryOp::TruncToInt), dst, src } =
                function[id].insts[at].op
                && let Some(src) = narrower.through_join(function, op, src, MOST_JOINS)
            {
                function[id].insts[at].op = Op::Move { dst, src };
                has_changed = true;
            }
        }
    }
    has_changed
}

impl Narrower {
    /// The block that has `value` as a parameter, and which one it is.
    fn join_of(&self, function: &Function, value: Operand) -> Option<(BlockId, usize)> {
        let join = self.definitions.block(value);
        let index = function[join].params.iter().position(|&param| value == param.into())?;
        (!self.cfg.is_loop_header(join)).then_some((join, index))
    }

    fn may_be_integer(&self, function: &Function, value: Operand, joins: usize) -> bool {
        match self.join_of(function, value) {
            Some((join, index)) => {
                let mut args = self
                    .cfg
                    .predecessors(join)
                    .iter()
                    .take(8)
                    .map(|&it| function[it].exit.args()[index]);
                joins > 0 && args.any(|arg| self.may_be_integer(function, arg, joins - 1))
            }
            None => {
                value.reg().is_none()
                    || matches!(
                        self.definitions.expr(value),
                        Some(Expr::Unary(UnaryOp::IntToFloat, _))
                    )
            }
        }
    }

    /// Gives the join a parameter for the converted value.
    fn through_join(
        &self,
        function: &mut Function,
        op: UnaryOp,
        value: Operand,
        joins: usize,
    ) -> Option<Operand> {
        let (join, index) = self
            .join_of(function, value)
            .filter(|_| self.may_be_integer(function, value, joins))?;
        for &from in self.cfg.predecessors(join) {
            let double = function[from].exit.args()[index];
            let integer = self
                .through_join(function, op, double, joins - 1)
                .unwrap_or_else(|| Builder::append(function, from, |b| b.unary(op, double)));
            function[from].exit.pass(integer);
        }
        let integer = function.new_reg(Type::I32);
        function[join].params.push(integer);
        Some(integer.into())
    }
}
