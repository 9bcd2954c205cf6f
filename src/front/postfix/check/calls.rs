//! Calls: their arguments, the `TRASH` after them, and their results.

use cairn_runtime::{Service, TensorFunction};

use super::mistake::Mistake;
use super::state::{Doubt, Kind, Location, Register, Suspect, Trust};
use super::summaries::{CallSite, Exit, Param, Summary};
use super::walk::{FunctionChecker, Successor};
use crate::front::postfix::library::{BuiltinBody, Gives};
use crate::front::postfix::op::{Datum, Op};

/// The x87 has eight registers, and arithmetic needs two of them.
const X87_IS_FULL: u8 = 7;
/// Function pointers are tracked through this many words of a call's arguments.
const MOST_ARGUMENTS: usize = 16;
const PUT_ELEMENT: BuiltinBody = BuiltinBody::Host(Service::Tensor(TensorFunction::Put));

impl<'a> FunctionChecker<'a> {
    fn callees(&self, call: usize) -> impl Iterator<Item = &'a Summary> + Clone + use<'a> {
        self.summaries.into_iter().flat_map(move |summaries| summaries.callees(call))
    }

    /// The value of `property`, if it is the same for every possible callee.
    fn agreed<T: PartialEq>(&self, call: usize, property: impl Fn(&'a Summary) -> T) -> Option<T> {
        let mut values = self.callees(call).map(property);
        values.next().filter(|first| values.all(|other| other == *first))
    }

    fn trashed_after(&self, call: usize) -> Option<usize> {
        let Op::Trash(bytes) = self.code().op(call + 1) else { return None };
        bytes.try_into().ok()
    }

    pub fn call(&mut self, callee: Option<Location>) -> Successor {
        let call = self.at;
        let sources = self.state.stack.iter().rev().take(MOST_ARGUMENTS).map(|word| word.source);
        self.found.calls.insert(call, CallSite { callee, arguments: sources.collect() });
        let builtin = match callee {
            Some(Location::Function(entry)) if let Op::Builtin(builtin) = self.code().op(entry) => {
                Some(builtin)
            }
            _ => None,
        };
        let argument_words = self.check_arguments(call, builtin.map(|it| it.body));
        if builtin.is_some_and(|it| it.body == BuiltinBody::Exit) {
            return Successor::Stop;
        }

        let next = self.code().op(self.end_of_call(call) + 1);
        // A tensor literal stays on the stack while its elements are put in, one call each.
        let keeps_tensor = builtin.is_some_and(|it| it.body == PUT_ELEMENT)
            && self.trashed_after(call).map(|bytes| bytes + 4) == Some(4 * argument_words);
        match self.agreed(call, |it| it.dropped_bytes) {
            Some(0) => {
                // Code written by hand may print the top of the stack, and go on using it.
                let is_kept = keeps_tensor
                    || builtin.is_some()
                        && self.trashed_after(call).is_none()
                        && !matches!(next, Op::GetResult(_));
                let doubt = Some(Doubt::Spent { call, argument_bytes: 4 * argument_words });
                let arguments = self.state.stack.iter_mut().rev().take(argument_words);
                arguments.filter(|_| !is_kept).for_each(|word| word.doubt = doubt);
            }
            Some(bytes) => self.drop_bytes(bytes),
            None if self.summaries.is_some_and(|it| !it.some_drop_arguments) => {}
            None if self.summaries.is_none() && self.trashed_after(call).is_some() => {}
            None => self.state.trust = Trust::OpenEnded,
        }
        let gives_nothing = builtin.is_some_and(|it| it.gives != Gives::Word);
        self.state.r32 = match self.state.r32 {
            Register::Set(source) if gives_nothing && !matches!(next, Op::GetResult(_)) => {
                Register::Overwritten { has_branched: false, source, by: call }
            }
            _ => Register::Called(call),
        };
        if builtin.is_none_or(|it| it.gives == Gives::Double) {
            self.state.r64 = Register::Called(call);
        }
        if !matches!(next, Op::GetResult(_)) {
            self.leave_result_unread(call, argument_words, next == Op::Leave);
        }
        if self.trashed_after(call).is_some_and(|bytes| bytes < 4 * argument_words)
            && !keeps_tensor
            && self.state.trust == Trust::Full
        {
            self.report(
                call + 1,
                Mistake::TrashTooSmall { call, argument_bytes: 4 * argument_words, user: None },
            );
        }
        self.argument_words = self.callees(call).next().map(|_| argument_words);
        Successor::On
    }

    /// Gives the number of words that the callee is known to use.
    fn check_arguments(&mut self, call: usize, body: Option<BuiltinBody>) -> usize {
        let Some(first) = self.callees(call).next() else { return 0 };
        if body == Some(BuiltinBody::Host(Service::PrintInteger)) {
            self.expect_number();
        }
        for (&above, &param) in &first.params {
            if self.agreed(call, |it| it.params.get(&above)).is_some() {
                match param {
                    Param::Word => self.expect_word(above),
                    Param::Address => self.expect_address(above, true),
                    Param::Double => self.expect_double(above),
                }
            }
        }
        let fixed = self.callees(call).map(Summary::argument_words).min().unwrap_or(0);
        if !first.is_variadic {
            return fixed;
        }
        // The dimensions follow. Their number is an argument too, or else is the tensor's.
        let rank = match body {
            Some(BuiltinBody::Host(Service::Tensor(TensorFunction::Reshape))) => self.peek(1),
            _ if first.params[&0] == Param::Word => self.peek(0),
            _ => None,
        };
        let all = match rank.map(|word| word.kind) {
            Some(Kind::Constant(rank @ ..64)) => fixed + rank as usize,
            _ => (self.trashed_after(call).unwrap_or(0) / 4).clamp(fixed, fixed + 64),
        };
        (fixed..all).for_each(|above| self.expect_word(above));
        all
    }

    fn leave_result_unread(&mut self, call: usize, argument_words: usize, is_passed_on: bool) {
        let Some((word, double)) = self.agreed(call, |it| (it.gives_word, it.gives_double)) else {
            return;
        };
        if word || double {
            let depth = self.state.stack.len().saturating_sub(argument_words);
            self.state.suspect = Some(Suspect::UnreadResult { call, is_double: !word, depth });
        }
        if double && !is_passed_on {
            let overflows = self.state.unread_doubles + 1 == X87_IS_FULL;
            if self.state.unread_doubles == 0 || overflows {
                self.report(call, Mistake::DoubleUnread { overflows });
            }
            self.state.unread_doubles = X87_IS_FULL.min(self.state.unread_doubles + 1);
        }
    }

    pub fn trash(&mut self, bytes: i32) {
        let call = self.at.saturating_sub(1);
        let argument_words = self
            .argument_words
            .take()
            .filter(|_| matches!(self.code().op(call), Op::Call(_) | Op::Branch));
        if let Some(words) = argument_words.filter(|&words| i64::from(bytes) > 4 * words as i64) {
            let is_beyond_stack = bytes as usize > 4 * self.state.stack.len();
            // `CALL f; TRASH 4` more likely drops a result that was never pushed.
            let drops_result = matches!(self.state.suspect, Some(Suspect::UnreadResult { call: it, .. }) if it == call);
            if !drops_result || words > 0 && is_beyond_stack {
                self.state.suspect = Some(Suspect::LargeTrash { call, argument_bytes: 4 * words });
            }
        }
        // A `LEAVE` follows and discards the stack, so a wrong size does no harm.
        if self.code().op(self.at + 1) == Op::Leave {
            return self.state.stack.clear();
        }
        let operands = self.state.stack.iter().filter(|word| word.doubt != Some(Doubt::Buried));
        let operand_bytes = 4 * operands.count() as i64;
        if self
            .state
            .block_bytes
            .is_some_and(|block| i64::from(block) + operand_bytes == bytes.into())
            && argument_words.is_none()
        {
            // This frees the `ALLOC` block, so the operands under it can be used again.
            self.state.trust = Trust::OpenEnded;
        }
        // What is left of an argument is only a leak, until something takes it.
        let is_short =
            argument_words.is_some_and(|words| (0..4 * words as i64).contains(&bytes.into()));
        self.drop_bytes(if is_short { bytes & !3 } else { bytes });
        // `DOUBLE x; TRASH 4` is a way to read the high bits of `x`, so what is left is a word.
        if let (Op::Double(_), Some(high)) = (self.code().op(call), self.state.stack.last_mut())
            && high.kind == Kind::High
        {
            high.kind = Kind::Word;
        }
    }

    fn drop_bytes(&mut self, bytes: i32) {
        if bytes % 4 != 0 && self.state.trust == Trust::Full {
            self.fault(self.at, Mistake::TrashSplitsWord);
        }
        if bytes < 0 || bytes % 4 != 0 {
            self.state.stack.clear();
            self.state.trust = Trust::OpenEnded;
            return;
        }
        self.need(bytes as usize / 4);
        self.state.stack.truncate(self.state.stack.len().saturating_sub(bytes as usize / 4));
    }

    pub fn set_result(&mut self, is_double: bool) {
        let source = self.pop_value(is_double).source;
        self.found
            .flows
            .extend(source.map(|it| (Location::ResultOfFunction(self.found.entry), it)));
        *if is_double { &mut self.state.r64 } else { &mut self.state.r32 } = Register::Set(self.at);
    }

    pub fn get_result(&mut self, mut is_double: bool) {
        // Some compilers load a result after every call, and drop it if there was none.
        let is_used = !matches!(self.code().op(self.at + 1), Op::Trash(_) | Op::Leave);
        let register = match (self.state.r64, self.state.r32) {
            (
                Register::Called(_) | Register::Scratch | Register::Inherited,
                Register::Called(call),
            ) if self.end_of_call(call) + 1 == self.at => Register::Called(call),
            (r64, _) if is_double => r64,
            (_, r32) => r32,
        };
        if is_double {
            if matches!(register, Register::Called(call) if self.end_of_call(call) + 1 != self.at) {
                self.state.unread_doubles = self.state.unread_doubles.saturating_sub(1);
            }
            self.state.r64 = Register::Scratch;
        }
        let mut source = None;
        match register {
            Register::Called(call) => {
                source = Some(Location::ResultOfCall(call));
                if is_used {
                    is_double = self.check_result(call, is_double);
                }
            }
            Register::Overwritten { source, by, .. } if is_used => {
                self.report(by, Mistake::ResultOverwritten { source })
            }
            Register::Scratch if is_used && is_double => self.report(self.at, Mistake::NoDouble),
            Register::Inherited
                if is_used && is_double && self.subject.main == Some(self.found.entry) =>
            {
                self.report(self.at, Mistake::NoDouble)
            }
            _ => {}
        }
        self.state.suspect.take_if(|it| matches!(*it, Suspect::UnreadResult { call, .. } if register == Register::Called(call)));
        self.push_value(is_double, source);
    }

    /// Tells whether the callee gives a double, as far as is known.
    fn check_result(&mut self, call: usize, reads_double: bool) -> bool {
        let gives = |it: &Summary, double: bool| {
            if double { it.gives_double } else { it.gives_word || it.has_leftover }
        };
        let is_wrong_size = |it: &Summary| {
            !it.is_partial
                && !gives(it, reads_double)
                && if reads_double { it.gives_word } else { it.gives_double }
        };
        if self.agreed(call, is_wrong_size) == Some(true)
            && self.callees(call).all(|it| !it.leaves_value())
        {
            self.fault(self.at, Mistake::ResultSize { call, gives_double: !reads_double });
            return !reads_double;
        }
        // If the targets are only a guess, their missing results prove nothing.
        let is_resolved = self.summaries.is_some_and(|it| it.is_resolved(call));
        for callee in self.callees(call).filter(|it| is_resolved && !it.is_partial) {
            let has_result = gives(callee, reads_double);
            if callee.is_builtin && !has_result {
                self.report(self.at, Mistake::NoResult { call });
            }
            if self.checked_results.insert((callee.entry, reads_double))
                && self.spend(callee.exits.len()).is_some()
            {
                for exit in &callee.exits {
                    self.check_exit(callee.entry, exit, Some(self.at), has_result);
                }
            }
        }
        reads_double
    }

    /// Checks that one exit of `function` sets a result. `reader` is the instruction that loads it,
    /// or `None` for the exit status. If other exits set one, this may be a path that never runs,
    /// so it is reported only on stronger evidence.
    pub fn check_exit(
        &mut self,
        function: usize,
        exit: &Exit,
        reader: Option<usize>,
        others_have_one: bool,
    ) {
        let is_double = reader.is_some_and(|it| self.code().op(it) == Op::GetResult(Datum::Double));
        let not_set = Mistake::ResultNotSet { reader, is_left_on_stack: exit.is_value_left };
        match if is_double { exit.r64 } else { exit.r32 } {
            Register::Set(_) => {}
            Register::Called(call)
                if self.agreed(call, |it| {
                    it.is_partial || if is_double { it.gives_double } else { it.gives_word }
                }) != Some(false)
                    && (!exit.is_value_left
                        || matches!(self.code().op(exit.last), Op::GetResult(_)) && !is_double) => {
            }
            _ if let (Some(reader), Op::SetResult(_)) = (reader, self.code().op(exit.last)) => {
                self.report_in(function, exit.last, Mistake::ReturnSize { reader })
            }
            _ if exit.is_value_left => self.report_in(function, exit.last, not_set),
            Register::Overwritten { has_branched, source, by }
                if matches!(self.code().op(source), Op::SetResult(_))
                    && !(has_branched && others_have_one) =>
            {
                self.report_in(function, by, Mistake::ResultOverwritten { source })
            }
            _ if reader.is_none() => self.report_in(function, exit.last, Mistake::StatusNotSet),
            _ if !others_have_one => self.report_in(function, exit.last, not_set),
            _ => {}
        }
    }
}
