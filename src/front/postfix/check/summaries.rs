//! What each function takes and gives, and which functions each call may reach.
//!
//! In most of the course's languages every call goes through a variable. So a flow-insensitive
//! points-to analysis follows the addresses of functions through variables, arguments and results.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::{FxHashMap, FxHashSet};

use super::Subject;
use super::mistake::Report;
use super::state::{Location, Register};
use crate::front::postfix::image::Image;
use crate::front::postfix::library::{Builtin, Gives};
use crate::front::postfix::op::{Datum, Op};
use crate::ir::Type;

/// Limits of the points-to analysis: the size of a set, and the rounds towards a fixed point.
const MOST_CALLEES: usize = 32;
const MOST_ROUNDS: usize = 12;
const MOST_PARAM_WORDS: i32 = 128;

/// What a walk has found in one function.
#[derive(Default)]
pub(super) struct FunctionFacts {
    pub entry: usize,
    pub reports: Vec<Report>,
    /// By instruction.
    pub accesses: BTreeMap<usize, VariableAccess>,
    /// The variables whose address escapes.
    pub escaped: FxHashSet<Location>,
    pub calls: BTreeMap<usize, CallSite>,
    /// Assignments, as `(to, from)`: the points-to analysis's subset constraints.
    pub flows: BTreeSet<(Location, Location)>,
    /// By their last instruction and their `RET`.
    pub exits: BTreeMap<(usize, usize), Exit>,
    /// The instructions whose value `LEAVE` throws away at once.
    pub abandoned_at: FxHashSet<usize>,
    /// Of the locals outside the frame: how far down the lowest is, the `ENTER`, and what uses it.
    pub lowest_local: Option<(u32, usize, usize)>,
    pub dropped_bytes: i32,
    /// Whether it may end in ways that were not followed.
    pub is_partial: bool,
}

#[derive(Clone, Copy)]
pub(super) struct VariableAccess {
    pub cell: Location,
    pub datum: Datum,
    pub is_store: bool,
}

pub(super) struct CallSite {
    pub callee: Option<Location>,
    /// From the top of the stack down.
    pub arguments: Vec<Option<Location>>,
}

/// One way out of a function.
#[derive(Clone, Copy)]
pub(super) struct Exit {
    pub r32: Register,
    pub r64: Register,
    /// The last instruction before the epilogue, and whether its value is still on the stack.
    pub last: usize,
    pub is_value_left: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Param {
    Word,
    Address,
    Double,
}

#[derive(Default)]
pub(super) struct Summary {
    pub entry: usize,
    /// Those that it reads, by the number of words above them.
    pub params: BTreeMap<usize, Param>,
    pub is_variadic: bool,
    pub dropped_bytes: i32,
    pub exits: Vec<Exit>,
    pub gives_word: bool,
    pub gives_double: bool,
    pub has_leftover: bool,
    pub is_builtin: bool,
    pub is_partial: bool,
}

impl Summary {
    fn of_builtin(entry: usize, builtin: &Builtin) -> Self {
        let mut summary = Self {
            entry,
            is_variadic: builtin.is_variadic(),
            gives_word: builtin.gives == Gives::Word,
            gives_double: builtin.gives == Gives::Double,
            has_leftover: builtin.gives == Gives::Leftover,
            is_builtin: true,
            ..Self::default()
        };
        for (nth, ty) in builtin.params().enumerate() {
            let param = match ty {
                Type::F64 => Param::Double,
                _ if builtin.takes_address(nth) => Param::Address,
                _ => Param::Word,
            };
            summary.params.insert(summary.argument_words(), param);
        }
        summary
    }

    fn of_function(found: &FunctionFacts) -> Self {
        // `None` where it is read in more than one way.
        let mut params = BTreeMap::new();
        for access in found.accesses.values().filter(|it| !it.is_store) {
            if let Location::Local(_, offset @ 8..) = access.cell
                && offset % 4 == 0
                && offset / 4 < MOST_PARAM_WORDS
            {
                let param = if access.datum == Datum::Double { Param::Double } else { Param::Word };
                let known = params.entry(offset as usize / 4 - 2).or_insert(Some(param));
                *known = known.filter(|&it| it == param);
            }
        }
        let exits: Vec<_> = found.exits.values().copied().collect();
        Self {
            entry: found.entry,
            params: params.into_iter().filter_map(|(above, param)| Some((above, param?))).collect(),
            dropped_bytes: found.dropped_bytes,
            gives_word: exits.iter().any(|exit| matches!(exit.r32, Register::Set(_))),
            gives_double: exits.iter().any(|exit| matches!(exit.r64, Register::Set(_))),
            exits,
            is_partial: found.is_partial,
            ..Self::default()
        }
    }

    pub fn argument_words(&self) -> usize {
        self.params
            .last_key_value()
            .map_or(0, |(above, &param)| above + 1 + usize::from(param == Param::Double))
    }

    pub fn leaves_value(&self) -> bool {
        self.exits.iter().any(|exit| exit.is_value_left)
    }
}

pub(super) struct Summaries {
    by_entry: FxHashMap<usize, Summary>,
    /// Points-to sets: the functions that each location may hold.
    held: FxHashMap<Location, Vec<usize>>,
    /// By call: what it calls.
    called: FxHashMap<usize, Location>,
    /// The indirect calls. One that is not resolved may go to any of `address_taken`, which is left
    /// empty if there are too many or some have no summary.
    indirect: FxHashSet<usize>,
    address_taken: Vec<usize>,
    pub some_drop_arguments: bool,
    walks: Vec<FunctionFacts>,
}

impl Summaries {
    pub fn new(subject: &Subject, image: &Image, walks: Vec<FunctionFacts>) -> Self {
        let code = subject.code;
        let mut by_entry: FxHashMap<_, _> =
            walks.iter().map(|it| (it.entry, Summary::of_function(it))).collect();
        for (entry, op) in code.ops().enumerate() {
            if let Op::Builtin(builtin) = op {
                by_entry.insert(entry, Summary::of_builtin(entry, builtin));
            }
        }
        let sites = walks.iter().flat_map(|walk| &walk.calls);
        let is_known = code.taken.len() <= MOST_CALLEES
            && code.taken.iter().all(|it| by_entry.contains_key(it));
        let mut this = Self {
            held: by_entry.keys().map(|&entry| (Location::Function(entry), vec![entry])).collect(),
            called: sites.filter_map(|(&call, site)| Some((call, site.callee?))).collect(),
            indirect: (0..code.len()).filter(|&at| code.op(at) == Op::Branch).collect(),
            address_taken: if is_known { code.taken.clone() } else { Vec::new() },
            some_drop_arguments: code.ops().any(|op| matches!(op, Op::Return(1..))),
            by_entry,
            walks: Vec::new(),
        };
        for (word, address) in image.pointers() {
            code.index(address)
                .into_iter()
                .for_each(|it| _ = this.flow(Location::Global(word), Location::Function(it)));
        }
        (0..MOST_ROUNDS).any(|_| !this.follow_functions(&walks));
        (0..MOST_ROUNDS).any(|_| !this.pass_results_on(&walks));
        Self { walks, ..this }
    }

    /// Tells whether `to` has gained a function.
    fn flow(&mut self, to: Location, from: Location) -> bool {
        let Some(functions) = self.held.get(&from).cloned() else { return false };
        let held = self.held.entry(to).or_default();
        let before = held.len();
        for function in functions {
            if held.len() < MOST_CALLEES && !held.contains(&function) {
                held.push(function);
            }
        }
        held.len() > before
    }

    fn follow_functions(&mut self, walks: &[FunctionFacts]) -> bool {
        let mut has_changed = false;
        for walk in walks {
            walk.flows.iter().for_each(|&(to, from)| has_changed |= self.flow(to, from));
            for (&call, site) in &walk.calls {
                for callee in self.resolved(call).to_vec() {
                    has_changed |=
                        self.flow(Location::ResultOfCall(call), Location::ResultOfFunction(callee));
                    for (offset, argument) in (8..).step_by(4).zip(&site.arguments) {
                        has_changed |= argument
                            .is_some_and(|it| self.flow(Location::Local(callee, offset), it));
                    }
                }
            }
        }
        has_changed
    }

    /// A function that returns straight after a call gives that call's result.
    fn pass_results_on(&mut self, walks: &[FunctionFacts]) -> bool {
        let mut has_changed = false;
        for walk in walks {
            let passes = |register: fn(&Exit) -> Register, gives: fn(&Summary) -> bool| {
                walk.exits.values().any(|exit| matches!(register(exit), Register::Called(call) if self.resolved(call).iter().any(|it| gives(&self.by_entry[it]))))
            };
            let word = passes(|exit| exit.r32, |it| it.gives_word);
            let double = passes(|exit| exit.r64, |it| it.gives_double);
            if let Some(summary) = self.by_entry.get_mut(&walk.entry) {
                has_changed |= word && !summary.gives_word || double && !summary.gives_double;
                summary.gives_word |= word;
                summary.gives_double |= double;
            }
        }
        has_changed
    }

    fn resolved(&self, call: usize) -> &[usize] {
        self.called.get(&call).and_then(|cell| self.held.get(cell)).map_or(&[], Vec::as_slice)
    }

    pub fn is_resolved(&self, call: usize) -> bool {
        !self.resolved(call).is_empty()
    }

    pub fn of(&self, entry: usize) -> &Summary {
        &self.by_entry[&entry]
    }

    /// The functions that `call` may reach. There are none if nothing is known.
    pub fn callees(&self, call: usize) -> impl Iterator<Item = &Summary> + Clone {
        let entries = match self.resolved(call) {
            [] if self.indirect.contains(&call) => &self.address_taken,
            entries => entries,
        };
        entries.iter().map(|&entry| self.of(entry))
    }

    pub fn escaped(&self) -> FxHashSet<Location> {
        self.walks.iter().flat_map(|walk| &walk.escaped).copied().collect()
    }

    /// Each with its function and its instruction.
    pub fn accesses(&self) -> impl Iterator<Item = (usize, usize, VariableAccess)> + Clone {
        self.walks
            .iter()
            .flat_map(|walk| walk.accesses.iter().map(|(&at, &access)| (walk.entry, at, access)))
    }
}
