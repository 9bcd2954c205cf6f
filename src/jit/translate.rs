//! Walks a function's blocks, and keeps track of which Cranelift value each register holds.

use cranelift_codegen::ir::{self as clif, BlockArg, InstBuilder, SourceLoc, Value, types};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};
use cranelift_module::Module;
use rustc_hash::FxHashMap;

use super::compiler::{Links, Target};
use super::host::{self, Request, Site};
use super::memory::{Bounds, Checked};
use super::placement::Placement;
use super::{calls, nan, ssa};
use crate::ir::{BlockId, Cfg, Exit, Fault, Function, Inst, Op, Operand, Origin, Reg, Type};
use crate::source::Pos;

/// Register allocation is quadratic in the edges into one block.
const STOPS_PER_EXIT: usize = 64;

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

pub(super) struct Translator<'t, 'io> {
    pub b: FunctionBuilder<'t>,
    pub links: &'t mut Links,
    pub target: Target<'t, 'io>,
    pub function: &'t Function,
    pub env: Value,
    pub placement: Placement,
    /// By address.
    pub checked: FxHashMap<Value, Vec<Checked>>,
    /// By space, where they are not constants.
    pub bounds: [Option<Bounds>; 5],
    /// Whether guest memory can grow while this function is running.
    pub allocates: bool,
    /// By register: whether the program can see which NaN it holds.
    pub shows_nan: Vec<bool>,
    /// The array of a boxed function.
    boxed_values: Option<Value>,
    values: Vec<Option<Value>>,
    blocks: Vec<clif::Block>,
    incoming: Vec<Vec<ssa::Incoming>>,
    /// By block: the values of its `incoming` on the first edge to reach it.
    inherited: Vec<Option<Vec<Value>>>,
    /// The blocks through which the function stops. Each takes a site and a detail.
    exits: Vec<clif::Block>,
    stops: usize,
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
    let mut translator = Translator {
        b,
        links,
        target,
        function,
        env,
        placement: Placement::new(&cfg),
        checked: FxHashMap::default(),
        bounds: [None; 5],
        allocates: super::memory::allocates(function),
        shows_nan: nan::observed(function),
        boxed_values,
        values: vec![None; function.reg_types.len()],
        blocks,
        incoming: ssa::incoming(function, &cfg),
        inherited: function.block_ids().map(|_| None).collect(),
        exits: Vec::new(),
        stops: 0,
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
        self.placement.enter(BlockId::ENTRY, self.blocks[0]);
        self.read_bounds();
        if self.function.calls().next().is_some() {
            self.check_stack_depth();
        }
        for &id in &cfg.order {
            if id != BlockId::ENTRY {
                self.start_block(id);
            }
            for inst in &self.function[id].insts {
                self.set_position(&inst.origin);
                self.inst(inst);
            }
            self.set_position(&self.function[id].exit_origin);
            self.end_block(id, cfg);
        }
        std::mem::take(&mut self.exits).into_iter().for_each(|exit| self.emit_exit(exit));
    }

    fn set_position(&mut self, origin: &Origin) {
        let Pos(innermost) =
            origin.frames(self.function.id).last().map_or(Pos::NONE, |(_, pos)| pos);
        self.b.set_srcloc(SourceLoc::new(innermost));
    }

    fn start_block(&mut self, id: BlockId) {
        let block = self.blocks[id.index()];
        self.b.switch_to_block(block);
        self.placement.enter(id, block);
        self.placement.is_aside = self.function[id].is_cold();
        if self.placement.is_aside {
            self.b.set_cold_block(block);
        }
        let values = self.inherited[id.index()].replace(Vec::new()).expect("blocks are in order");
        let mut params = self.b.block_params(block).iter();
        for (each, value) in self.incoming[id.index()].iter().zip(values) {
            self.values[each.reg.index()] =
                if each.is_param { params.next().copied() } else { Some(value) };
        }
    }

    /// Goes on with the current IR block in another of Cranelift's.
    pub fn continue_in(&mut self, block: clif::Block) {
        self.b.switch_to_block(block);
        self.placement.enter(self.placement.current(), block);
        if self.placement.is_aside {
            self.b.set_cold_block(block);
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
            self.inherited[to.index()] =
                Some(incoming.iter().map(|each| self.read(each.reg)).collect());
        }
        (self.blocks[to.index()], args)
    }

    fn end_block(&mut self, id: BlockId, cfg: &Cfg) {
        let block = &self.function[id];
        match block.exit {
            Exit::Jump(target) => {
                let (target, args) = self.edge(target);
                self.b.ins().jump(target, &args);
            }
            Exit::Branch { test, then, otherwise } => {
                // Cranelift lays out a branch's second target first; keep our order.
                let (test, far, near) = if cfg.rank(id) < cfg.rank(then)
                    && (cfg.rank(then) < cfg.rank(otherwise) || cfg.is_back_edge(id, otherwise))
                {
                    (test.negated(), otherwise, then)
                } else {
                    (test, then, otherwise)
                };
                let (holds, (far, far_args), (near, near_args)) =
                    (self.test(test), self.edge(far), self.edge(near));
                self.b.ins().brif(holds, far, &far_args, near, &near_args);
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
            Op::Move { dst, src } => {
                // A constant that starts a variable is better made anew than kept in a register.
                let value = self.get(src);
                self.placement.pin(value);
                return self.set(dst, value);
            }
            Op::Unary { op, dst, src } => (dst, self.unary(op, dst, src)),
            Op::Binary { op, dst, a, b } => (dst, self.binary(op, dst, a, b)),
            Op::Divide { op, dst, a, b } => (dst, self.divide(op, a, b, origin)),
            Op::Select { dst, test, then, otherwise } => (dst, self.select(test, then, otherwise)),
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
        let value = self.place(value);
        self.set(dst, value);
    }

    fn read(&self, reg: Reg) -> Value {
        self.values[reg.index()].expect("verified: written before it is read")
    }

    pub fn get(&mut self, operand: Operand) -> Value {
        match operand {
            Operand::Reg(reg) => self.read(reg),
            Operand::Const(Type::F64, bits) => {
                let constant = self.b.ins().f64const(clif::immediates::Ieee64::with_bits(bits));
                self.place(constant)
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

    pub fn place(&mut self, value: Value) -> Value {
        self.placement.place(self.b.func, value)
    }

    /// If `condition` is not zero, runs `side` out of line. It must end its block.
    pub fn divert_if(&mut self, condition: Value, side: impl FnOnce(&mut Self)) {
        let (cold, next) = (self.b.create_block(), self.b.create_block());
        self.b.ins().brif(condition, cold, &[], next, &[]);
        let was_aside = std::mem::replace(&mut self.placement.is_aside, true);
        self.continue_in(cold);
        side(self);
        self.placement.is_aside = was_aside;
        self.continue_in(next);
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
        self.continue_in(join);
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

    /// Ends the block by going to a shared exit.
    pub fn stop(&mut self, request: Request, detail: Value, origin: &Origin) {
        if self.stops.is_multiple_of(STOPS_PER_EXIT) {
            let exit = self.b.create_block();
            self.b.append_block_param(exit, types::I64);
            self.b.append_block_param(exit, types::I64);
            self.exits.push(exit);
        }
        let exit = self.exits[self.stops / STOPS_PER_EXIT];
        self.stops += 1;
        let site = self.site(request, origin);
        let detail = calls::to_bits(&mut self.b, detail);
        self.b.ins().jump(exit, &[site.into(), detail.into()]);
    }

    fn emit_exit(&mut self, exit: clif::Block) {
        self.b.set_srcloc(SourceLoc::default());
        self.placement.is_aside = true;
        self.b.switch_to_block(exit);
        self.b.set_cold_block(exit);
        let args = self.b.block_params(exit).to_vec();
        let status = self.call_host(host::stop as *const (), &args);
        let results =
            self.function.results.iter().map(|&ty| self.get(Operand::Const(ty, 0))).collect();
        self.ret(status, results);
    }
}
