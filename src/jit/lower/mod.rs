//! Lowers a function in SSA form to Cranelift's IR, one instruction at a time.

mod bulk;
mod calls;
mod exits;
mod flags;
mod floats;
mod live_ranges;
mod loops;
mod memory;
mod nan;
mod representation;
mod scalar;
mod vectors;

use cranelift_codegen::ir::{
    self as clif, BlockArg, InstBuilder, JumpTableData, SourceLoc, Value, types,
};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};
use cranelift_module::{self as module, DataId, Module};
use flags::Flag;
use live_ranges::LoopBorders;
use memory::Bounds;
use nan::Nans;
use representation::Representation;
use rustc_hash::FxHashMap;

use super::abi::{self, Abi};
use super::host::Sites;
use super::loops::{CountedLoop, MainLoop};
use super::symbols::{HostAddress, Symbols};
use super::target::{CodeTarget, has_vectors, is_x86};
use crate::ir::{BlockId, Cfg, Cond, Exit, Function, Inst, Layout, Op, Origin, Reg, Space, Test};

/// What Cranelift's source locations hold. They are the only link from its machine code to the IR.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Locations {
    /// Positions in the source, for a listing.
    Positions,
    /// Indices into the [`Location`]s that lowering gives.
    Indices,
}

/// What is known of a stretch of machine code.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Location {
    /// An estimate of how often it runs in one call.
    pub frequency: f32,
    pub fault: FaultRole,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum FaultRole {
    None,
    /// A fault here is that of the access with this site. Cranelift may merge a load into a later
    /// instruction, but never past another access, so this lasts until the next one.
    Site(u32),
    /// This is the landing pad, at which the function goes on after a fault.
    LandingPad,
}

/// What a function is lowered into, and for.
pub(super) struct Surroundings<'t> {
    pub module: &'t mut dyn Module,
    pub symbols: &'t mut Symbols,
    pub sites: &'t Sites,
    pub target: CodeTarget,
    /// The layout of the target's memory, for which the function's accesses have been confirmed.
    pub layout: &'t Layout,
}

/// The state of lowering one function. Each file of this folder adds the methods for its subject.
struct ClifLowering<'t> {
    b: FunctionBuilder<'t>,
    module: &'t mut dyn Module,
    symbols: &'t mut Symbols,
    sites: &'t Sites,
    /// The module's symbols that this function has imported so far.
    imported_functions: FxHashMap<module::FuncId, clif::FuncRef>,
    imported_data: FxHashMap<DataId, clif::GlobalValue>,
    target: CodeTarget,
    is_x86: bool,
    has_vectors: bool,
    /// By preheader: the loops that are still to be vectorised or unrolled.
    loop_plans: FxHashMap<BlockId, (CountedLoop, MainLoop)>,
    loop_borders: Option<LoopBorders>,
    layout: &'t Layout,
    function: &'t Function,
    locations: Locations,
    location_table: Vec<Location>,
    location: Location,
    first_param: Option<Value>,
    /// By space: what has been read of its window at the function's entry.
    bounds: [Bounds; Space::ALL.len()],
    /// One stack slot for the arguments and results of all calls through the host. A slot for each
    /// would make frames huge.
    call_slot: Option<clif::StackSlot>,
    representations: Vec<Representation>,
    nans: Nans,
    /// By the result of a shift to the left: its operand and its count.
    left_shifts: FxHashMap<Value, (Value, u32)>,
    /// By a double: the `f32` that it was promoted from.
    promoted: FxHashMap<Reg, Value>,
    /// A host address that is in a register, for accesses at constant addresses to be relative to.
    anchor: Option<Value>,
    flags: FxHashMap<Reg, Flag>,
    has_loops: bool,
    /// By the result of a `fits`: the conditions under which it fails. A branch on that result
    /// tests them one by one.
    fit_failures: FxHashMap<Reg, Vec<Value>>,
    /// Whether the code being emitted goes out of line.
    is_cold: bool,
    /// The array of a boxed function.
    boxed_values: Option<Value>,
    values: Vec<Option<Value>>,
    blocks: Vec<clif::Block>,
    /// The blocks through which the function stops. Each takes a site.
    exits: Vec<clif::Block>,
    stops: usize,
    /// This is present if the function leaves checks to the hardware.
    landing_pad: Option<clif::Block>,
}

/// Fills `out` from a function that has been verified.
pub(super) fn lower(
    out: &mut clif::Function,
    scratch: &mut FunctionBuilderContext,
    Surroundings { module, symbols, sites, target, layout }: Surroundings,
    function: &Function,
    abi: Abi,
    locations: Locations,
) -> Vec<Location> {
    let config = module.target_config();
    out.signature = abi.signature(config, &function.signature());
    let mut b = FunctionBuilder::new(out, scratch);
    let blocks: Vec<_> = function.blocks.iter().map(|_| b.create_block()).collect();
    b.append_block_params_for_function_params(blocks[0]);
    b.switch_to_block(blocks[0]);
    let mut args = b.block_params(blocks[0]).to_vec();
    let first_param = args.first().copied();
    let boxed_values = (abi == Abi::Boxed).then(|| args[1]);
    if let Some(array) = boxed_values {
        args = abi::load_values(&mut b, array, &function.signature().params);
    }

    let cfg = Cfg::new(function);
    let representations = representation::choose(function);
    let mut lowering = ClifLowering {
        b,
        is_x86: is_x86(module.isa().triple()),
        has_vectors: has_vectors(module.isa()),
        loop_plans: FxHashMap::default(),
        loop_borders: LoopBorders::new(function, &cfg),
        module,
        symbols,
        sites,
        imported_functions: FxHashMap::default(),
        imported_data: FxHashMap::default(),
        target,
        layout,
        function,
        locations,
        location_table: Vec::new(),
        location: Location { frequency: 1.0, fault: FaultRole::None },
        first_param,
        bounds: Default::default(),
        call_slot: None,
        nans: Nans::new(function, &representations),
        representations,
        left_shifts: FxHashMap::default(),
        promoted: FxHashMap::default(),
        anchor: None,
        flags: FxHashMap::default(),
        has_loops: cfg.has_loops(),
        fit_failures: FxHashMap::default(),
        is_cold: false,
        boxed_values,
        values: vec![None; function.reg_types.len()],
        blocks,
        exits: Vec::new(),
        stops: 0,
        landing_pad: None,
    };
    for (&reg, value) in function.params.iter().zip(args) {
        lowering.set(reg, value);
    }
    lowering.body(&cfg);
    lowering.b.seal_all_blocks();
    lowering.b.finalize(config);
    lowering.location_table
}

impl ClifLowering<'_> {
    fn body(&mut self, cfg: &Cfg) {
        let function = self.function;
        for id in function.block_ids() {
            for &reg in &function[id].params {
                let ty = self.kept_type(reg);
                let value = self.b.append_block_param(self.blocks[id.index()], ty);
                self.set(reg, value);
            }
        }
        if self.has_loops {
            self.plan_loops(cfg);
        }
        self.read_bounds();
        self.plan_landing_pad();
        if function.calls().next().is_some() || self.landing_pad.is_some() {
            self.check_stack_depth();
        }
        for &id in &cfg.order {
            if id != BlockId::ENTRY {
                self.is_cold = function[id].is_cold;
                self.continue_in(self.blocks[id.index()]);
            }
            let block = &function[id];
            let tail_call = block.tail_call().filter(|_| function.id.is_piece());
            for inst in &block.insts[..block.insts.len() - usize::from(tail_call.is_some())] {
                self.set_location(&inst.origin, block.frequency);
                self.inst(inst);
            }
            self.set_location(&block.exit_origin, block.frequency);
            match tail_call {
                Some(call) => self.tail_call(call, &block.exit_origin),
                None => self.exit(id),
            }
        }
        self.emit_exits();
    }

    fn set_location(&mut self, origin: &Origin, frequency: f32) {
        match self.locations {
            Locations::Positions => self.b.set_srcloc(SourceLoc::new(origin.innermost().0)),
            Locations::Indices => self.enter_location(Location { frequency, ..self.location }),
        }
    }

    fn enter_location(&mut self, location: Location) {
        self.location = location;
        if self.locations == Locations::Indices && self.location_table.last() != Some(&location) {
            self.b.set_srcloc(SourceLoc::new(self.location_table.len() as u32));
            self.location_table.push(location);
        }
    }

    fn continue_in(&mut self, block: clif::Block) {
        self.b.switch_to_block(block);
        if self.is_cold {
            self.b.set_cold_block(block);
        }
    }

    fn exit(&mut self, id: BlockId) {
        let block = &self.function[id];
        match block.exit {
            Exit::Jump(target, ref args) => {
                let passed = self.function[target].params.iter().zip(args);
                let args: Vec<_> =
                    passed.map(|(&param, &arg)| self.passed(id, target, param, arg)).collect();
                if let Some((counted, main_loop)) = self.loop_plans.remove(&id) {
                    return self.main_loop(&counted, &main_loop, &args);
                }
                let args: Vec<_> = args.into_iter().map(BlockArg::Value).collect();
                self.b.ins().jump(self.blocks[target.index()], &args);
            }
            Exit::Branch { test, then, otherwise, .. } => {
                self.branch(test, self.blocks[then.index()], self.blocks[otherwise.index()]);
            }
            Exit::Switch { value, ref cases, default } => {
                let mut edge =
                    |to: BlockId| self.b.func.dfg.block_call(self.blocks[to.index()], &[]);
                let mut entries = Vec::new();
                for &(key, target) in cases {
                    entries.resize_with(key as usize, || edge(default));
                    entries.push(edge(target));
                }
                let table = JumpTableData::new(edge(default), &entries);
                let table = self.b.create_jump_table(table);
                let value = self.get(value);
                self.b.ins().br_table(value, table);
            }
            Exit::Return(ref results) => {
                let results: Vec<_> = results.iter().map(|&result| self.exact(result)).collect();
                let status = self.b.ins().iconst(types::I32, 0);
                self.ret(status, results);
            }
            Exit::Trap(fault) => self.trap(fault, &block.exit_origin),
        }
    }

    /// Cranelift falls through to the second target of a `brif`, so the test is negated to put
    /// `then` there.
    fn branch(&mut self, test: Test, then: clif::Block, otherwise: clif::Block) {
        let is_flag_test = test.cond.is_equality() && test.b.constant() == Some(0);
        let fit_failures =
            test.a.reg().filter(|_| is_flag_test).and_then(|reg| self.fit_failures.get(&reg));
        let Some(fit_failures) = fit_failures.cloned() else {
            let fails = self.test(test.negated());
            self.b.ins().brif(fails, otherwise, &[], then, &[]);
            return;
        };
        let (fitting, failing) =
            if test.cond == Cond::Ne { (then, otherwise) } else { (otherwise, then) };
        for fails in fit_failures {
            let next = self.b.create_block();
            self.b.ins().brif(fails, failing, &[], next, &[]);
            self.continue_in(next);
        }
        self.b.ins().jump(fitting, &[]);
    }

    fn ret(&mut self, status: Value, mut results: Vec<Value>) {
        if let Some(array) = self.boxed_values {
            abi::store_values(&mut self.b, array, &std::mem::take(&mut results));
        }
        results.insert(0, status);
        self.b.ins().return_(&results);
    }

    fn inst(&mut self, Inst { op, origin }: &Inst) {
        let (dst, value) = match *op {
            Op::Move { dst, src } => (dst, self.copied(dst, src)),
            Op::Unary { op, dst, src } => (dst, self.unary(op, dst, src)),
            Op::Binary { op, dst, a, b } => (dst, self.binary(op, dst, a, b)),
            Op::Divide { op, dst, a, b } => (dst, self.divide(op, a, b, origin)),
            Op::Select { dst, test, then, otherwise } => {
                (dst, self.select(dst, test, then, otherwise))
            }
            Op::Load { dst, access, signed } => (dst, self.load(dst, access, signed, origin)),
            Op::Fits(ref fits) => (fits.dst, self.fits(fits)),
            Op::Store { src, access } => return self.store(src, access, origin),
            Op::Probe(ref probe) => return self.probe(probe),
            Op::Check { test, fault } => {
                let [next, failed] = [(); 2].map(|()| self.b.create_block());
                self.branch(test, next, failed);
                self.out_of_line(failed, |this| this.trap(fault, origin));
                return self.continue_in(next);
            }
            Op::Call(ref call) => return self.call(call, origin),
            Op::Primitive { primitive, dst, ref args } => {
                return self.primitive(primitive, dst, args, origin);
            }
        };
        self.set(dst, value);
    }

    fn address(&mut self, address: usize) -> Value {
        self.b.ins().iconst(types::I64, address as i64)
    }

    fn data_address(&mut self, data: DataId) -> Value {
        let import = || self.module.declare_data_in_func(data, self.b.func);
        let symbol = *self.imported_data.entry(data).or_insert_with(import);
        self.b.ins().symbol_value(types::I64, symbol)
    }

    fn import(&mut self, address: HostAddress) -> Value {
        let data = self.symbols.address(self.module, address);
        self.data_address(data)
    }

    fn env(&mut self) -> Value {
        match self.target {
            CodeTarget::Program(_) => self.import(HostAddress::Env),
            CodeTarget::AnyMemory => self.first_param.expect("such a function is boxed"),
        }
    }

    fn leave_if(&mut self, condition: Value, to: clif::Block) {
        let next = self.b.create_block();
        self.b.ins().brif(condition, to, &[], next, &[]);
        self.continue_in(next);
    }

    /// Fills a cold block. `fill` must end it.
    fn out_of_line(&mut self, block: clif::Block, fill: impl FnOnce(&mut Self)) {
        let was_cold = std::mem::replace(&mut self.is_cold, true);
        let location = self.location;
        self.enter_location(Location { frequency: 0.0, ..location });
        self.continue_in(block);
        fill(self);
        self.enter_location(location);
        self.is_cold = was_cold;
    }

    /// If `condition` is not zero, branches to a cold block. `side` fills that block and must end
    /// it.
    fn divert_if(&mut self, condition: Value, side: impl FnOnce(&mut Self)) {
        let [cold, next] = [(); 2].map(|()| self.b.create_block());
        self.b.ins().brif(condition, cold, &[], next, &[]);
        self.out_of_line(cold, side);
        self.continue_in(next);
    }

    /// `if rare { exception } else { usual }`, with the exception out of line.
    fn either(
        &mut self,
        rare: Value,
        exception: impl FnOnce(&mut Self) -> Value,
        usual: impl FnOnce(&mut Self) -> Value,
    ) -> Value {
        let join = self.b.create_block();
        self.divert_if(rare, |this| {
            let value = exception(this);
            this.b.ins().jump(join, &[value.into()]);
        });
        let value = usual(self);
        self.b.ins().jump(join, &[value.into()]);
        let result = self.b.append_block_param(join, self.b.func.dfg.value_type(value));
        self.continue_in(join);
        result
    }
}
