//! Chooses the variables to promote, and finds the stores that may alias them.

use crate::ir::{
    BinaryOp, BlockId, Exit, Expr, Function, Layout, Op, Place, Reg, Size, Space, Test, Type,
};
use crate::opt::loops::{NaturalLoop, Nest, size_of};
use crate::opt::memory::MemoryLocation;

const LARGEST_COPIED: usize = 1200;
/// A call counts as rare if it is made in fewer than this share of iterations.
const RARE: f64 = 0.03;
/// A load must run this many times for each time that the loop is entered.
const LEAST_GAIN: f64 = 2.0;
const MOST_VARIABLES: usize = 24;
/// Variables this many bytes apart or fewer form a cluster, which shares one alias check.
const SAME_CLUSTER: i64 = 32;
/// How many clusters may need alias checks inside the loop.
const MOST_CLUSTERS: usize = 3;
/// A location this close to the start of an array that the loop stores to is taken for an element.
const FIRST_ELEMENTS: i64 = 64;
/// If globals and heap together take no more bytes than this, an unknown pointer is guessed to point
/// into the stack. A wrong guess only costs time, since an alias check tests it.
const FEW_GLOBALS: u64 = 12 << 10;

pub(super) struct PromotedVariable {
    pub location: MemoryLocation,
    pub size: Size,
    pub ty: Type,
    pub signed: bool,
    /// How often it is loaded.
    frequency: f64,
}

impl PromotedVariable {
    /// Whether a store is known to change it.
    pub fn is_set_by(&self, store: MemoryLocation, layout: &Layout) -> bool {
        store.holds_part_of(self.location, layout)
    }

    fn may_be_hit_by(&self, store: MemoryLocation, layout: &Layout) -> bool {
        store.place.minus(self.location.place).is_none() && store.may_overlap(self.location, layout)
    }
}

/// An alias check: a store must be within `length` addresses from `start` if `is_safe`, and outside
/// them if not.
pub(super) struct AliasCheck {
    pub start: Place,
    pub length: u64,
    pub is_safe: bool,
}

/// A store that may alias a promoted variable.
pub(super) struct Hazard {
    /// Where it is, or where its probe is if that comes just before.
    pub block: BlockId,
    pub at: usize,
    pub store: Place,
    pub is_invariant: bool,
    pub alias_checks: Vec<AliasCheck>,
}

/// A test of a loop-invariant variable, which leads to a rare block if it fails. It is made once,
/// before the loop, as in loop unswitching.
pub(super) struct Assumption {
    pub block: BlockId,
    pub variable: usize,
    pub test: Test,
    /// Where the branch goes if it holds. That may be a rare block too.
    pub side: BlockId,
}

struct Store {
    block: BlockId,
    at: usize,
    location: MemoryLocation,
}

#[derive(Default)]
pub(super) struct PromotionPlan {
    /// The loop's blocks: those of the fast version, and those that only the slow copy keeps.
    pub fast: Vec<BlockId>,
    pub rare: Vec<BlockId>,
    /// The ranges that are bounds-checked once, before the loop. Each covers the accesses near one
    /// invariant address.
    pub prechecked: Vec<MemoryLocation>,
    pub variables: Vec<PromotedVariable>,
    /// In the order of their instructions.
    pub hazards: Vec<Hazard>,
    pub assumptions: Vec<Assumption>,
}

struct Planner<'a> {
    function: &'a Function,
    layout: &'a Layout,
    nest: &'a Nest,
    natural: NaturalLoop,
    stores: Vec<Store>,
    plan: PromotionPlan,
}

impl PromotionPlan {
    pub fn new(
        function: &Function,
        layout: &Layout,
        nest: &Nest,
        natural: NaturalLoop,
        is_for_elements: bool,
    ) -> Option<Self> {
        if nest.flow.loops.block_count(natural.id) > LARGEST_COPIED {
            return None;
        }
        let body = nest.body(natural);
        let clobbers =
            |id: BlockId| function[id].insts.iter().any(|inst| inst.op.clobbers_memory());
        let (rare, fast): (Vec<_>, Vec<_>) =
            body.iter().partition(|&&id| nest.frequency(id) == 0.0 || clobbers(id));
        let rare_runs: f64 = rare.iter().map(|&id| nest.frequency(id)).sum();
        if rare_runs > RARE * nest.frequency(natural.header)
            || size_of(function, &body) > LARGEST_COPIED
        {
            return None;
        }
        let plan = Self { fast, rare, ..Self::default() };
        let mut planner = Planner { function, layout, nest, natural, stores: Vec::new(), plan };
        planner.survey();
        planner.choose_variables(is_for_elements);
        planner.find_hazards();
        planner.find_assumptions();
        let plan = planner.plan;
        let saves_checks =
            !is_for_elements && !layout.has_guard_pages && !plan.prechecked.is_empty();
        (saves_checks || !plan.variables.is_empty()).then_some(plan)
    }

    /// The variable that a load reads.
    pub fn find(
        &self,
        location: MemoryLocation,
        ty: Type,
        signed: bool,
        layout: &Layout,
    ) -> Option<usize> {
        let is_whole = location.bytes == ty.size().bytes();
        let is_it = |it: &PromotedVariable| {
            it.location.is_same(location, layout)
                && it.ty == ty
                && (is_whole || it.signed == signed)
        };
        self.variables.iter().position(is_it)
    }
}

impl Planner<'_> {
    fn is_invariant(&self, root: Option<Reg>) -> bool {
        root.is_none_or(|root| self.nest.is_invariant(self.natural, root.into()))
    }

    fn is_certain(&self, MemoryLocation { space, place, bytes }: MemoryLocation) -> bool {
        place.root.is_none() && self.layout.holds(space, place.offset, bytes.into())
    }

    fn survey(&mut self) {
        let Self { function, layout, nest, natural, .. } = *self;
        let mut prechecked: Vec<(MemoryLocation, f64)> = Vec::new();
        for block in self.plan.fast.clone() {
            let frequency = nest.frequency(block);
            for (at, inst) in function[block].insts.iter().enumerate() {
                let Some(location) = MemoryLocation::touched_by(&inst.op, &nest.definitions) else {
                    continue;
                };
                if let Op::Store { .. } = inst.op {
                    let follows_probe =
                        at > 0 && matches!(function[block].insts[at - 1].op, Op::Probe(_));
                    self.stores.push(Store {
                        block,
                        at: at - usize::from(follows_probe),
                        location,
                    });
                }
                if !self.is_invariant(location.place.root) {
                    continue;
                }
                if let Op::Load { dst, access, signed } = inst.op {
                    let size = access.size;
                    let ty = function.type_of(dst);
                    let variable = PromotedVariable { location, size, ty, signed, frequency };
                    match self.plan.find(location, ty, signed, layout) {
                        Some(index) => self.plan.variables[index].frequency += frequency,
                        None => self.plan.variables.push(variable),
                    }
                }
                if !self.is_certain(location) {
                    match prechecked
                        .iter_mut()
                        .find_map(|it| Some((it.0.hull(location, layout)?, it)))
                    {
                        Some((hull, range)) => *range = (hull, range.1 + frequency),
                        None => prechecked.push((location, frequency)),
                    }
                }
            }
        }
        let is_hot = |frequency| frequency > LEAST_GAIN * nest.frequency(natural.preheader);
        self.plan.prechecked = prechecked
            .into_iter()
            .filter(|it| is_hot(it.1))
            .map(|it| it.0)
            .take(MOST_VARIABLES)
            .collect();
        self.plan.variables.retain(|it| is_hot(it.frequency));
    }

    fn choose_variables(&mut self, is_for_elements: bool) {
        let layout = self.layout;
        let mut variables = std::mem::take(&mut self.plan.variables);
        variables.retain(|variable| {
            let stores = || self.stores.iter().map(|store| store.location);
            let mut threats = stores().filter(|&it| variable.may_be_hit_by(it, layout));
            let is_checked = self.is_certain(variable.location)
                || self
                    .plan
                    .prechecked
                    .iter()
                    .any(|it| it.offset_of(variable.location, layout).is_some());
            // An element that is only read is not worth an alias check: promoting it saves one
            // load, and the check may well fail.
            let is_worth_a_test =
                !is_for_elements || stores().any(|it| variable.is_set_by(it, layout));
            let is_tolerable = |store: MemoryLocation| {
                is_worth_a_test
                    && store.place.ty == variable.location.place.ty
                    && !self.seems_element(variable, store)
            };
            is_checked && threats.all(is_tolerable)
        });
        variables.sort_by(|a, b| b.frequency.total_cmp(&a.frequency));
        variables.truncate(MOST_VARIABLES);

        // Each cluster must save more loads than its tests cost.
        let mut clusters = self.clusters(&variables);
        let gain = |cluster: &MemoryLocation| {
            let members = variables.iter().filter(|it| cluster.holds_part_of(it.location, layout));
            members.map(|it| it.frequency).sum::<f64>()
        };
        let cost = |cluster: &MemoryLocation| {
            let tested = self.stores.iter().filter(|it| self.needs_own_test(it.location, *cluster));
            let varying = tested.filter(|it| !self.is_invariant(it.location.place.root));
            varying.map(|it| self.nest.frequency(it.block)).sum::<f64>()
        };
        clusters.sort_by(|a, b| gain(b).total_cmp(&gain(a)));
        let mut tested = 0;
        clusters.retain(|cluster| {
            let cost = cost(cluster);
            tested += usize::from(cost > 0.0);
            cost == 0.0 || tested <= MOST_CLUSTERS && 2.0 * gain(cluster) >= cost
        });
        variables.retain(|variable| {
            clusters.iter().any(|it| it.holds_part_of(variable.location, layout))
        });
        self.plan.variables = variables;
    }

    /// Whether the variable looks like an element of the array that `store` indexes.
    fn seems_element(&self, variable: &PromotedVariable, store: MemoryLocation) -> bool {
        let Place { root, ty, offset } = variable.location.place;
        let beyond_start = ty.signed(offset.wrapping_sub(store.place.offset));
        let base_is = |root: Reg| {
            let sum = store.place.root.and_then(|it| self.nest.definitions.expr(it.into()));
            matches!(sum, Some(Expr::Binary(BinaryOp::Add, a, b)) if a == root.into() || b == root.into())
        };
        match root {
            None => (0..FIRST_ELEMENTS).contains(&beyond_start),
            Some(root) => base_is(root) && beyond_start >= -8,
        }
    }

    fn clusters(&self, variables: &[PromotedVariable]) -> Vec<MemoryLocation> {
        let region = |it: &MemoryLocation| self.layout[it.space].region;
        let mut sorted: Vec<_> = variables
            .iter()
            .map(|it| MemoryLocation { space: region(&it.location), ..it.location })
            .collect();
        sorted
            .sort_by_key(|it| (it.space as u8, it.place.root, it.place.ty.signed(it.place.offset)));
        sorted.dedup_by(|next, cluster| {
            let hull = cluster.hull(*next, self.layout);
            let hull = hull.filter(|it| {
                i64::from(it.bytes) <= i64::from(cluster.bytes + next.bytes) + SAME_CLUSTER
            });
            hull.map(|hull| *cluster = hull).is_some()
        });
        sorted
    }

    /// An address that a store is likely to be at or a little above, if there is a way to tell.
    fn likely_address(&self, store: MemoryLocation) -> Option<u64> {
        let [space, stack] =
            [store.space, Space::Stack].map(|it| self.layout.knows(it).then(|| self.layout[it]));
        let space = space?;
        if store.place.offset.wrapping_sub(space.start) < space.size {
            // The address is an index plus a label.
            return Some(store.place.offset);
        }
        let stack = stack.filter(|_| self.layout.is_within(Space::Stack, store.space))?;
        (space.largest - stack.size <= FEW_GLOBALS).then_some(stack.start)
    }

    fn needs_own_test(&self, store: MemoryLocation, cluster: MemoryLocation) -> bool {
        let shares_one = cluster.place.root.is_none() && self.likely_address(store).is_some();
        store.place.minus(cluster.place).is_none()
            && store.may_overlap(cluster, self.layout)
            && !shares_one
    }

    /// The gap between promoted globals that a store is likely to fall in. Testing for that gap
    /// also proves the store in bounds, so the alias check replaces the bounds check and costs
    /// nothing.
    fn likely_gap(&self, store: MemoryLocation) -> Option<AliasCheck> {
        let likely = self.likely_address(store)?;
        let globals = self.plan.variables.iter().filter(|it| it.may_be_hit_by(store, self.layout));
        let mut taken: Vec<_> =
            (globals.map(|it| it.location).filter(|it| it.place.root.is_none()))
                .map(|it| (it.place.offset, it.place.offset.saturating_add(it.bytes.into())))
                .collect();
        taken.first()?;
        taken.sort_unstable();
        let space = self.layout[store.space];
        let mut start = space.start;
        let gaps = taken.into_iter().chain([(space.start + space.largest, 0)]).map(|(from, to)| {
            let gap = start..from.max(start);
            start = start.max(to);
            gap
        });
        // An index may be negative, as in `a[i - 1]`.
        let near =
            gaps.filter(|gap| gap.start <= likely + FIRST_ELEMENTS as u64 && gap.end > likely);
        let gap = near.max_by_key(|gap| gap.end - gap.start).unwrap_or(0..0);
        let length = (gap.end - gap.start + 1).saturating_sub(store.bytes.into());
        Some(AliasCheck {
            start: Place { root: None, ty: store.place.ty, offset: gap.start },
            length,
            is_safe: true,
        })
    }

    fn find_hazards(&mut self) {
        let clusters = self.clusters(&self.plan.variables);
        for &Store { block, at, location } in &self.stores {
            let around = |cluster: &MemoryLocation| AliasCheck {
                start: cluster.place.plus(1 - i64::from(location.bytes)),
                length: u64::from(cluster.bytes + location.bytes - 1),
                is_safe: false,
            };
            let own = clusters.iter().filter(|&&it| self.needs_own_test(location, it)).map(around);
            let alias_checks: Vec<_> = self.likely_gap(location).into_iter().chain(own).collect();
            if !alias_checks.is_empty() {
                let is_invariant = self.is_invariant(location.place.root);
                self.plan.hazards.push(Hazard {
                    block,
                    at,
                    store: location.place,
                    is_invariant,
                    alias_checks,
                });
            }
        }
    }

    /// Finds the branches that compare a promoted variable with a constant, where the loop never sets
    /// the variable and one side has never run. The typical one guards a devirtualised call: it
    /// compares a global with the guessed callee.
    fn find_assumptions(&mut self) {
        let Self { function, layout, nest, .. } = *self;
        let branches = || {
            self.plan.fast.iter().filter_map(|&id| match function[id].exit {
                Exit::Branch { test, then, otherwise, .. } => Some((id, test, [then, otherwise])),
                _ => None,
            })
        };
        let assumption = |(block, test, sides): (BlockId, Test, [BlockId; 2])| {
            let (test, side) =
                match sides.map(|it| self.plan.rare.contains(&it) && nest.frequency(it) == 0.0) {
                    [false, true] => (test, sides[0]),
                    [true, false] => (test.negated(), sides[1]),
                    _ => return None,
                };
            test.b.constant()?;
            let home = nest.definitions.block(test.a);
            let variable = function[home].insts.iter().find_map(|inst| match inst.op {
                Op::Load { dst, access, signed }
                    if test.a == dst.into() && self.plan.fast.contains(&home) =>
                {
                    let location = MemoryLocation::touched_by(&inst.op, &nest.definitions)
                        .filter(|it| it.space == access.space)?;
                    self.plan.find(location, function.type_of(dst), signed, layout)
                }
                _ => None,
            })?;
            let is_set = self
                .stores
                .iter()
                .any(|it| self.plan.variables[variable].is_set_by(it.location, layout));
            // A chain of tests on one value picks among several callees, so none can be assumed.
            let is_only_guess = branches().filter(|other| other.1.a == test.a).count() == 1;
            (!is_set && is_only_guess).then_some(Assumption { block, variable, test, side })
        };
        self.plan.assumptions = branches().filter_map(assumption).collect();
    }
}
