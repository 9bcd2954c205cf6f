//! Walks a function's blocks, and keeps track of which Cranelift value each register holds.

use cranelift_codegen::ir::{
    self as clif, BlockArg, InstBuilder, MemFlagsData, SourceLoc, Value, types,
};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};
use cranelift_module::Module;

use super::compiler::{Links, Target};
use super::host::{self, Request, Site};
use super::memory::Located;
use super::{calls, nan, ssa};
use crate::ir::{BlockId, Cfg, Cond, Exit, Fault, Function, Inst, Op, Operand, Origin, Reg, Type};
use crate::source::Pos;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Abi {
    /// `(arguments...) -> (status, results...)`
    Routine,
    /// See [`host::Entry`].
    Boxed,
}

pub(super) fn clif_type(ty: Type) -> clif::Type {
    match ty {
        Type::I32 => types::I32,
        Type::I64 => types::I64,
        Type::F64 => types::F64,
    }
}

/// What a block gets from the first edge to reach it.
#[derive(Default)]
struct Inherited {
    values: Vec<Value>,
    located: Vec<Located>,
}

pub(super) struct Translator<'t, 'io> {
    pub b: FunctionBuilder<'t>,
    pub links: &'t mut Links,
    pub target: Target<'t, 'io>,
    pub function: &'t Function,
    pub env: Value,
    /// Addresses whose bounds have been checked on the way here.
    pub located: Vec<Located>,
    /// Those that hold everywhere, since every path starts there.
    located_at_entry: Vec<Located>,
    /// Whether guest memory can grow while this function is running.
    pub allocates: bool,
    /// By register: whether the program can see which NaN it holds.
    pub shows_nan: Vec<bool>,
    /// The array of a boxed function.
    boxed_values: Option<Value>,
    values: Vec<Option<Value>>,
    blocks: Vec<clif::Block>,
    incoming: Vec<Vec<ssa::Incoming>>,
    inherited: Vec<Option<Inherited>>,
    rank: Vec<usize>,
    /// Takes a site and a detail.
    exit: Option<clif::Block>,
}

/// Fills `out` from a verified function.
pub(super) fn translate(
    out: &mut clif::Function,
    scratch: &mut FunctionBuilderContext,
    links: &mut Links,
    target: Target,
    function: &Function,
    abi: Abi,
) {
    let config = links.module.target_config();
    out.signature = match abi {
        Abi::Routine => calls::routine_signature(&function.signature()),
        Abi::Boxed => calls::host_signature(config, 3),
    };
    let mut b = FunctionBuilder::new(out, scratch);
    let blocks: Vec<_> = function.blocks.iter().map(|_| b.create_block()).collect();
    b.append_block_params_for_function_params(blocks[0]);
    b.switch_to_block(blocks[0]);
    let mut args = b.block_params(blocks[0]).to_vec();
    let env = match target {
        Target::Program(env) => {
            b.ins().iconst(types::I64, std::ptr::from_ref(env).expose_provenance() as i64)
        }
        Target::AnyMemory => args[0],
    };
    let boxed_values = (abi == Abi::Boxed).then(|| args[1]);
    if let Some(array) = boxed_values {
        args = calls::load_values(&mut b, array, &function.signature().params);
    }

    let cfg = Cfg::new(function);
    let mut rank = vec![0; blocks.len()];
    cfg.order.iter().enumerate().for_each(|(position, id)| rank[id.index()] = position);
    let mut translator = Translator {
        b,
        links,
        target,
        function,
        env,
        located: Vec::new(),
        located_at_entry: Vec::new(),
        allocates: super::memory::allocates(function),
        shows_nan: nan::observed(function),
        boxed_values,
        values: vec![None; function.reg_types.len()],
        blocks,
        incoming: ssa::incoming(function, &cfg),
        inherited: function.block_ids().map(|_| None).collect(),
        rank,
        exit: None,
    };
    function.params.iter().zip(args).for_each(|(&reg, value)| translator.set(reg, value));
    translator.body(&cfg);
    translator.b.seal_all_blocks();
    translator.b.finalize(config);
}

impl Translator<'_, '_> {
    fn body(&mut self, cfg: &Cfg) {
        for &id in &cfg.order {
            for each in self.incoming[id.index()].iter().filter(|each| each.is_param) {
                self.b.append_block_param(
                    self.blocks[id.index()],
                    clif_type(self.function.type_of(each.reg)),
                );
            }
        }
        if self.function.calls().next().is_some() {
            self.check_stack_depth();
        }
        for &id in &cfg.order {
            if id != BlockId::ENTRY {
                self.start_block(id, cfg.predecessors(id).len() > 1);
            }
            for inst in &self.function[id].insts {
                self.set_position(&inst.origin);
                self.inst(inst);
            }
            if id == BlockId::ENTRY {
                self.located_at_entry = self.located.clone();
            }
            self.set_position(&self.function[id].exit_origin);
            self.end_block(id);
        }
        self.emit_exit();
    }

    fn set_position(&mut self, origin: &Origin) {
        let Pos(innermost) =
            origin.frames(self.function.id).last().map_or(Pos::NONE, |(_, pos)| pos);
        self.b.set_srcloc(SourceLoc::new(innermost));
    }

    fn start_block(&mut self, id: BlockId, is_merge: bool) {
        let block = self.blocks[id.index()];
        self.b.switch_to_block(block);
        if self.function[id].is_cold() {
            self.b.set_cold_block(block);
        }
        let Inherited { values, located } =
            self.inherited[id.index()].replace(Inherited::default()).expect("blocks are in order");
        self.located = if is_merge { self.located_at_entry.clone() } else { located };
        let mut params = self.b.block_params(block).iter();
        for (each, value) in self.incoming[id.index()].iter().zip(values) {
            self.values[each.reg.index()] =
                if each.is_param { params.next().copied() } else { Some(value) };
        }
    }

    fn edge(&mut self, to: BlockId) -> (clif::Block, Vec<BlockArg>) {
        let incoming = &self.incoming[to.index()];
        let args = incoming
            .iter()
            .filter(|each| each.is_param)
            .map(|each| self.read(each.reg).into())
            .collect();
        if self.inherited[to.index()].is_none() {
            let values = incoming.iter().map(|each| self.read(each.reg)).collect();
            self.inherited[to.index()] = Some(Inherited { values, located: self.located.clone() });
        }
        (self.blocks[to.index()], args)
    }

    fn end_block(&mut self, id: BlockId) {
        let block = &self.function[id];
        match block.exit {
            Exit::Jump(target) => {
                let (target, args) = self.edge(target);
                self.b.ins().jump(target, &args);
            }
            Exit::Branch { test, then, otherwise } => {
                // Cranelift lays out a branch's second target first; keep our order.
                let (test, far, near) = if self.rank[then.index()] < self.rank[otherwise.index()] {
                    (test.negated(), otherwise, then)
                } else {
                    (test, then, otherwise)
                };
                let ((far, far_args), (near, near_args)) = (self.edge(far), self.edge(near));
                // Given `x - 1 != 0`, Cranelift would test `x != 1`, and keep a counter's old value alive.
                let is_zero_test = test.b == Operand::i32(0) || test.b == Operand::i64(0);
                match (test.cond, self.get(test.a)) {
                    (Cond::Ne, value) if is_zero_test => {
                        self.b.ins().brif(value, far, &far_args, near, &near_args)
                    }
                    (Cond::Eq, value) if is_zero_test => {
                        self.b.ins().brif(value, near, &near_args, far, &far_args)
                    }
                    _ => {
                        let holds = self.test(test);
                        self.b.ins().brif(holds, far, &far_args, near, &near_args)
                    }
                };
            }
            Exit::Return(ref results) => {
                let results: Vec<_> = results.iter().map(|&result| self.get(result)).collect();
                let status = self.b.ins().iconst(types::I32, 0);
                self.ret(status, results);
            }
            Exit::Trap(fault) => self.trap(fault, &block.exit_origin),
        }
    }

    fn ret(&mut self, status: Value, mut results: Vec<Value>) {
        if let Some(array) = self.boxed_values {
            calls::store_values(&mut self.b, array, &std::mem::take(&mut results));
        }
        results.insert(0, status);
        self.b.ins().return_(&results);
    }

    fn inst(&mut self, Inst { op, origin }: &Inst) {
        let (dst, value) = match *op {
            Op::Move { dst, src } => (dst, self.get(src)),
            Op::Unary { op, dst, src } => (dst, self.unary(op, dst, src)),
            Op::Binary { op, dst, a, b } => (dst, self.binary(op, dst, a, b)),
            Op::Divide { op, dst, a, b } => (dst, self.divide(op, a, b, origin)),
            Op::Select { dst, test, then, otherwise } => {
                let (holds, then, otherwise) =
                    (self.test(test), self.get(then), self.get(otherwise));
                (dst, self.b.ins().select(holds, then, otherwise))
            }
            Op::Load { dst, access, signed } => {
                (dst, self.load(self.function.type_of(dst), access, signed, origin))
            }
            Op::Store { src, access } => return self.store(src, access, origin),
            Op::Check { test, fault } => {
                let fails = self.test(test.negated());
                return self.divert_if(fails, |this| this.trap(fault, origin));
            }
            Op::Call(ref call) => return self.call(call, origin),
            Op::Primitive { primitive, dst, ref args } => {
                return self.primitive(primitive, dst, args, origin);
            }
        };
        self.set(dst, value);
    }

    fn read(&self, reg: Reg) -> Value {
        self.values[reg.index()].expect("verified: written before it is read")
    }

    pub fn get(&mut self, operand: Operand) -> Value {
        match operand {
            Operand::Reg(reg) => self.read(reg),
            Operand::Const(Type::F64, bits) => {
                self.b.ins().f64const(clif::immediates::Ieee64::with_bits(bits))
            }
            Operand::Const(ty, bits) => self.b.ins().iconst(clif_type(ty), bits as i64),
        }
    }

    pub fn set(&mut self, reg: Reg, value: Value) {
        self.values[reg.index()] = Some(value);
    }

    pub fn address(&mut self, address: usize) -> Value {
        self.b.ins().iconst(types::I64, address as i64)
    }

    /// Loads a value that cannot change while this function runs, so Cranelift may hoist it.
    pub fn load_invariant(&mut self, from: Value, offset: usize) -> Value {
        self.b.ins().load(
            types::I64,
            MemFlagsData::trusted().with_readonly().with_can_move(),
            from,
            offset as i32,
        )
    }

    /// If `condition` is not zero, runs `side` out of line. It must end its block.
    pub fn divert_if(&mut self, condition: Value, side: impl FnOnce(&mut Self)) {
        let (cold, next) = (self.b.create_block(), self.b.create_block());
        self.b.ins().brif(condition, cold, &[], next, &[]);
        self.b.switch_to_block(cold);
        self.b.set_cold_block(cold);
        side(self);
        self.b.switch_to_block(next);
    }

    /// `if rare { exception } else { usual }`, with the exception out of line. It gives `None`
    /// if it has ended its block.
    pub fn either(
        &mut self,
        rare: Value,
        exception: impl FnOnce(&mut Self) -> Option<Value>,
        usual: impl FnOnce(&mut Self) -> Value,
    ) -> Value {
        let join = self.b.create_block();
        self.divert_if(rare, |this| {
            if let Some(value) = exception(this) {
                this.b.ins().jump(join, &[value.into()]);
            }
        });
        let value = usual(self);
        self.b.ins().jump(join, &[value.into()]);
        let result = self.b.append_block_param(join, self.b.func.dfg.value_type(value));
        self.b.switch_to_block(join);
        result
    }

    pub fn site(&mut self, request: Request, origin: &Origin) -> Value {
        let site = Box::new(Site { function: self.function.id, origin: origin.clone(), request });
        self.links.sites.push(site);
        let address = std::ptr::from_ref::<Site>(&self.links.sites[self.links.sites.len() - 1]);
        self.address(address.expose_provenance())
    }

    pub fn trap(&mut self, Fault { kind, detail }: Fault, origin: &Origin) {
        let detail = self.get(detail);
        self.stop(Request::Trap(kind), detail, origin);
    }

    /// Ends the block by going to the function's one exit for stopping.
    pub fn stop(&mut self, request: Request, detail: Value, origin: &Origin) {
        let exit = *self.exit.get_or_insert_with(|| {
            let exit = self.b.create_block();
            self.b.append_block_param(exit, types::I64);
            self.b.append_block_param(exit, types::I64);
            exit
        });
        let site = self.site(request, origin);
        let detail = calls::to_bits(&mut self.b, detail);
        self.b.ins().jump(exit, &[site.into(), detail.into()]);
    }

    fn emit_exit(&mut self) {
        let Some(exit) = self.exit else { return };
        self.b.set_srcloc(SourceLoc::default());
        self.b.switch_to_block(exit);
        self.b.set_cold_block(exit);
        let args = self.b.block_params(exit).to_vec();
        let status = self.call_host(host::stop as *const (), &args);
        let results =
            self.function.results.iter().map(|&ty| self.get(Operand::Const(ty, 0))).collect();
        self.ret(status, results);
    }
}
