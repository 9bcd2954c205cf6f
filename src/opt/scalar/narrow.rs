//! Pushes a double-to-integer conversion up through a phi, if one of its inputs was an integer:
//! `int(phi(double(i), x))` becomes `phi(i, int(x))`. Some compilers return every integer as a
//! double, and this undoes that once a call is inlined.

use rustc_hash::FxHashMap;

use crate::ir::{
    BlockId, Builder, Cfg, Definitions, Expr, Function, Layout, Op, Operand, Reg, Type, UnaryOp,
};

/// How many joins a conversion is moved back through.
const MAX_JOINS: usize = 4;

struct Narrower {
    cfg: Cfg,
    /// The phis that are likely to hold an integer, each with its block and its index there.
    phis: FxHashMap<Reg, (BlockId, usize)>,
    /// Each phi is converted only once, however many paths lead to it.
    converted: FxHashMap<(UnaryOp, Reg), Reg>,
}

pub(in crate::opt) fn run(function: &mut Function, _: &Layout) -> bool {
    let mut params = function.blocks.iter().flat_map(|block| &block.params);
    if !params.any(|&param| function.type_of(param) == Type::F64) {
        return false;
    }
    let cfg = Cfg::new(function);
    let phis = phis_of_integers(function, &cfg);
    let mut narrower = Narrower { cfg, phis, converted: FxHashMap::default() };
    for id in function.block_ids() {
        for at in 0..function[id].insts.len() {
            if let Op::Unary { op: op @ (UnaryOp::FloatToInt | UnaryOp::TruncToInt), dst, src } =
                function[id].insts[at].op
                && let Some(src) = narrower.through_join(function, op, src, MAX_JOINS)
            {
                function[id].insts[at].op = Op::Move { dst, src };
            }
        }
    }
    !narrower.converted.is_empty()
}

/// Finds the float phis outside loop headers that a constant or a converted integer flows into.
fn phis_of_integers(function: &Function, cfg: &Cfg) -> FxHashMap<Reg, (BlockId, usize)> {
    let definitions = Definitions::new(function);
    let mut phis = FxHashMap::default();
    for &join in cfg.order.iter().filter(|&&id| !cfg.is_loop_header(id)) {
        for (index, &param) in function[join].params.iter().enumerate() {
            let is_integer = |arg: Operand| match definitions.expr(arg) {
                Some(Expr::Unary(op, _)) => op == UnaryOp::IntToFloat,
                _ => arg.reg().is_none_or(|reg| phis.contains_key(&reg)),
            };
            let mut args =
                cfg.predecessors(join).iter().map(|&from| function[from].exit.args()[index]);
            if function.type_of(param) == Type::F64 && args.any(is_integer) {
                phis.insert(param, (join, index));
            }
        }
    }
    phis
}

impl Narrower {
    /// Gives the join a parameter for the converted value.
    fn through_join(
        &mut self,
        function: &mut Function,
        op: UnaryOp,
        value: Operand,
        joins: usize,
    ) -> Option<Operand> {
        let phi = value.reg()?;
        if let Some(&known) = self.converted.get(&(op, phi)) {
            return Some(known.into());
        }
        let &(join, index) = self.phis.get(&phi)?;
        if joins == 0 {
            return None;
        }
        for from in self.cfg.predecessors(join).to_vec() {
            let double = function[from].exit.args()[index];
            let integer = self
                .through_join(function, op, double, joins - 1)
                .unwrap_or_else(|| Builder::append(function, from, |b| b.unary(op, double)));
            function[from].exit.pass(integer);
        }
        let integer = function.new_reg(Type::I32);
        function[join].params.push(integer);
        self.converted.insert((op, phi), integer);
        Some(integer.into())
    }
}
