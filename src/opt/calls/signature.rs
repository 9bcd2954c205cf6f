//! The worker/wrapper transformation: splits a recursive routine into a worker with a leaner
//! signature, and a wrapper with the signature that callers know.
//!
//! The worker drops the arguments that are never read and the results that are always an argument,
//! as Postfix's result registers mostly are. A double that is always an integer is returned as one.

use rustc_hash::FxHashSet;

use crate::ir::{
    BlockId, Builder, Call, Cfg, Definitions, Exit, Expr, Function, Inst, Op, Operand, Reg, Type,
    UnaryOp,
};
use crate::opt::cleanup;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Returned {
    Unchanged,
    /// It is always this argument.
    Argument(usize),
    AsInteger,
}

struct SignatureChange {
    results: Vec<Returned>,
    is_param_kept: Vec<bool>,
}

/// Makes `function` the worker and gives the wrapper, if that saves anything.
pub(in crate::opt) fn trim(function: &mut Function) -> Option<Function> {
    let tracer =
        Tracer { function, cfg: Cfg::new(function), definitions: Definitions::new(function) };
    let results: Vec<_> = (0..function.results.len()).map(|index| tracer.classify(index)).collect();
    let mut worker = function.clone();
    worker.id = function.id.worker();
    let is_param_kept = vec![true; function.params.len()];
    let mut change = SignatureChange { results, is_param_kept };
    change.apply(&mut worker);
    cleanup::run(&mut worker);
    change.is_param_kept = read_parameters(&worker);
    if change.results.iter().all(|&it| it == Returned::Unchanged)
        && !change.is_param_kept.contains(&false)
    {
        return None;
    }
    let is_kept = || change.is_param_kept.iter().copied();
    for block in &mut worker.blocks {
        for inst in &mut block.insts {
            if let Op::Call(call) = &mut inst.op
                && call.callee == worker.id
            {
                call.args = kept(&call.args, is_kept());
            }
        }
    }
    let cfg = Cfg::new(&worker);
    cleanup::remove_dead_code(&mut worker, &cfg);
    worker.params = kept(&worker.params, is_kept());

    let mut b = Builder::new(function.id, function.results.clone());
    let args = function.params.iter().map(|&reg| b.param(function.type_of(reg)).into()).collect();
    let results: Vec<_> = function.results.iter().map(|&ty| b.reg(ty)).collect();
    let call = Call { callee: function.id, args, results: results.clone(), cold: false };
    change.call(&mut b, &call, &crate::ir::Origin::new(crate::source::Pos::NONE));
    b.ret(results.into_iter().map(Operand::Reg).collect());
    *function = worker;
    Some(b.finish())
}

fn kept<T: Copy>(items: &[T], is_kept: impl Iterator<Item = bool>) -> Vec<T> {
    items.iter().zip(is_kept).filter_map(|(&item, is_kept)| is_kept.then_some(item)).collect()
}

impl SignatureChange {
    fn apply(&self, worker: &mut Function) {
        let original = worker.id.original();
        for id in worker.block_ids() {
            let insts = std::mem::take(&mut worker[id].insts);
            let exit = worker[id].exit.clone();
            Builder::append(worker, id, |b| {
                for inst in insts {
                    match &inst.op {
                        Op::Call(call) if call.callee == original && !call.cold => {
                            self.call(b, call, &inst.origin)
                        }
                        _ => b.keep(inst),
                    }
                }
                if let Exit::Return(values) = exit {
                    let convert = |(value, how): (Operand, &Returned)| match how {
                        Returned::Unchanged => Some(value),
                        Returned::Argument(_) => None,
                        Returned::AsInteger => Some(b.unary(UnaryOp::FloatToInt, value)),
                    };
                    let values =
                        values.into_iter().zip(&self.results).filter_map(convert).collect();
                    b.ret(values);
                }
            });
        }
        let convert = |(&ty, how): (&Type, &Returned)| match how {
            Returned::Unchanged => Some(ty),
            Returned::Argument(_) => None,
            Returned::AsInteger => Some(Type::I32),
        };
        worker.results = worker.results.iter().zip(&self.results).filter_map(convert).collect();
    }

    /// Calls the worker in the place of `call`.
    fn call(&self, b: &mut Builder, call: &Call, origin: &crate::ir::Origin) {
        let received = |(&reg, how): (&Reg, &Returned)| match how {
            Returned::Unchanged => Some(reg),
            Returned::Argument(_) => None,
            Returned::AsInteger => Some(b.reg(Type::I32)),
        };
        let received: Vec<_> = call.results.iter().zip(&self.results).map(received).collect();
        let args = kept(&call.args, self.is_param_kept.iter().copied());
        let results = received.iter().copied().flatten().collect();
        let op =
            Op::Call(Box::new(Call { callee: call.callee.worker(), args, results, cold: false }));
        b.keep(Inst { op, origin: origin.clone() });
        for ((&dst, how), received) in call.results.iter().zip(&self.results).zip(received) {
            match (how, received) {
                (&Returned::Argument(index), _) => b.assign(dst, call.args[index]),
                (Returned::AsInteger, Some(integer)) => {
                    let double = b.unary(UnaryOp::IntToFloat, integer);
                    b.assign(dst, double);
                }
                _ => {}
            }
        }
    }
}

/// Follows a result back to where its values come from.
struct Tracer<'a> {
    function: &'a Function,
    cfg: Cfg,
    definitions: Definitions,
}

impl Tracer<'_> {
    fn classify(&self, result: usize) -> Returned {
        let params = self.function.params.iter().enumerate();
        let mut alike = params
            .filter(|&(_, &param)| self.function.type_of(param) == self.function.results[result]);
        let is_passed_through = |&(index, &param): &(usize, &Reg)| {
            self.sources(result, Some(index)).iter().all(|&source| source == param.into())
        };
        let is_integer = |&source: &Operand| match source {
            Operand::Const(_, bits) => {
                UnaryOp::IntToFloat.apply(UnaryOp::FloatToInt.apply(bits)) == bits
            }
            _ => matches!(self.definitions.expr(source), Some(Expr::Unary(UnaryOp::IntToFloat, _))),
        };
        match alike.find(is_passed_through) {
            Some((index, _)) => Returned::Argument(index),
            None if self.function.results[result] == Type::F64
                && self.sources(result, None).iter().all(is_integer) =>
            {
                Returned::AsInteger
            }
            None => Returned::Unchanged,
        }
    }

    /// The values that can reach a result, looking through phis. This is optimistic about
    /// recursion: the same result of a recursive call counts as that call's argument `passed`, or
    /// adds nothing if `passed` is `None`.
    fn sources(&self, result: usize, passed: Option<usize>) -> Vec<Operand> {
        let Self { function, .. } = self;
        let returned = function.blocks.iter().filter_map(|block| match &block.exit {
            Exit::Return(values) => Some(values[result]),
            _ => None,
        });
        let mut pending: Vec<_> = returned.collect();
        let mut seen = FxHashSet::default();
        let mut sources = Vec::new();
        while let Some(value) = pending.pop() {
            if !seen.insert(value) {
                continue;
            }
            let home = self.definitions.block(value);
            if let Some(index) =
                function[home].params.iter().position(|&param| value == param.into())
            {
                pending.extend(
                    self.cfg
                        .predecessors(home)
                        .iter()
                        .map(|&from| function[from].exit.args()[index]),
                );
            } else if let Some(call) =
                own_calls(function, home).find(|call| value == call.results[result].into())
            {
                pending.extend(passed.map(|index| call.args[index]));
            } else {
                sources.push(value);
            }
        }
        sources
    }
}

fn own_calls(function: &Function, block: BlockId) -> impl Iterator<Item = &Call> {
    function[block].insts.iter().filter_map(|inst| match &inst.op {
        Op::Call(call) if call.callee == function.id && !call.cold => Some(&**call),
        _ => None,
    })
}

/// By parameter: whether it is needed for more than being passed to the same parameter again.
fn read_parameters(worker: &Function) -> Vec<bool> {
    let mut needed = Vec::new();
    let mut flows = Vec::new();
    let mut pass = |params: &[Reg], args: &[Operand]| {
        flows.extend(params.iter().zip(args).filter_map(|(&param, arg)| Some((param, arg.reg()?))));
    };
    for block in &worker.blocks {
        for inst in &block.insts {
            match (&inst.op, inst.op.writes()) {
                (Op::Call(call), _) if call.callee == worker.id => pass(&worker.params, &call.args),
                (op, dst @ [_]) if op.is_removable() => {
                    op.operands(|&operand| pass(dst, &[operand]))
                }
                (op, _) => op.reads(|reg| needed.push(reg)),
            }
        }
        match &block.exit {
            Exit::Jump(target, args) => pass(&worker[*target].params, args),
            exit => exit.reads(|reg| needed.push(reg)),
        }
    }
    let is_needed = worker.trace_back(needed, &flows);
    worker.params.iter().map(|reg| is_needed[reg.index()]).collect()
}
