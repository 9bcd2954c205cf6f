//! The ways out of a function that stops: the shared exits that failed checks jump to, and the landing
//! pad at which the handler of a fault makes it go on.

use std::mem::offset_of;

use cranelift_codegen::ir::{InstBuilder, MemFlagsData, Value, types};

use super::{ClifLowering, FaultRole, Location};
use crate::ir::{Fault, Guard, Op, Operand, Origin};
use crate::jit::abi;
use crate::jit::host::{Env, HostCallSite, Request};
use crate::jit::symbols::HostFunction;
use crate::source::Pos;

/// How many trap sites share one exit block. Register allocation is quadratic in the edges into a
/// block.
const STOPS_PER_EXIT: usize = 64;

/// So many results are returned in registers. More would go through a pointer, which a landing pad
/// could not find.
const MAX_RESULTS_IN_REGISTERS: usize = 6;

impl ClifLowering<'_> {
    pub fn add_site(&mut self, request: Request, origin: &Origin) -> usize {
        self.sites.calls.push(HostCallSite {
            function: self.function.id,
            origin: origin.clone(),
            request,
        })
    }

    /// The number of a new site, as a value.
    pub fn site(&mut self, request: Request, origin: &Origin) -> Value {
        let index = self.add_site(request, origin);
        self.b.ins().iconst(types::I64, index as i64)
    }

    pub fn trap(&mut self, Fault { kind, detail, addend }: Fault, origin: &Origin) {
        let variable = detail.reg().map(|reg| self.get(reg.into()));
        self.stop(Request::Trap { kind, known: detail.constant(), addend }, variable, origin);
    }

    /// Ends the block by going to a shared exit. The detail goes through memory: as an argument, it
    /// would make the register allocator want every checked index in the same register.
    pub fn stop(&mut self, request: Request, detail: Option<Value>, origin: &Origin) {
        if self.stops.is_multiple_of(STOPS_PER_EXIT) {
            let exit = self.b.create_block();
            self.b.append_block_param(exit, types::I64);
            self.exits.push(exit);
        }
        let exit = self.exits[self.stops / STOPS_PER_EXIT];
        self.stops += 1;
        if let Some(detail) = detail {
            let detail = abi::to_bits(&mut self.b, detail);
            let env = self.env();
            self.b.ins().store(
                MemFlagsData::trusted(),
                detail,
                env,
                offset_of!(Env, result) as i32,
            );
        }
        let site = self.site(request, origin);
        self.b.ins().jump(exit, &[site.into()]);
    }

    /// Gives the function a landing pad, if it has a use for one and can have one.
    pub fn plan_landing_pad(&mut self) {
        let mut accesses = self.function.ops().filter_map(Op::access);
        let can_land =
            self.boxed_values.is_some() || self.function.results.len() <= MAX_RESULTS_IN_REGISTERS;
        if self.is_x86 && can_land && accesses.any(|access| access.guard == Guard::Implicit) {
            self.landing_pad = Some(self.b.create_block());
        }
    }

    pub fn emit_exits(&mut self) {
        let nowhere = Origin::new(Pos::NONE);
        self.set_location(&nowhere, 0.0);
        self.is_cold = true;
        for exit in std::mem::take(&mut self.exits) {
            self.continue_in(exit);
            self.report_and_return(self.b.block_params(exit)[0]);
        }
        // Any instruction of the body can lead here, so the pad must use no value from outside itself.
        if let Some(pad) = self.landing_pad {
            self.enter_location(Location { frequency: 0.0, fault: FaultRole::LandingPad });
            self.continue_in(pad);
            let site = self.site(Request::CaughtFault, &nowhere);
            self.report_and_return(site);
        }
    }

    fn report_and_return(&mut self, site: Value) {
        let mut returned = vec![self.call_host(HostFunction::Stop, &[site])];
        if self.boxed_values.is_none() {
            for &ty in &self.function.results {
                returned.push(self.get(Operand::Const(ty, 0)));
            }
        }
        self.b.ins().return_(&returned);
    }

    /// Makes an edge to the landing pad that is never taken, so that Cranelift keeps the pad.
    pub fn keep_landing_pad(&mut self, never_zero: Value) {
        if let Some(pad) = self.landing_pad {
            let next = self.b.create_block();
            self.b.ins().brif(never_zero, next, &[], pad, &[]);
            self.continue_in(next);
        }
    }
}
