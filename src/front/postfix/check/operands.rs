//! Taking operands off the stack, and finding what is to blame when they are not as expected.

use super::mistake::Mistake;
use super::state::{Doubt, Kind, Location, Suspect, Trust, Word};
use super::walk::FunctionChecker;
use crate::front::postfix::op::Op;

/// Deeper words are forgotten, which keeps the work at each label small.
const MOST_WORDS: usize = 256;
/// Linux maps nothing below this.
const LOWEST_ADDRESS: u32 = 0x1_0000;

impl FunctionChecker<'_> {
    pub fn push(&mut self, kind: Kind) {
        self.push_word(Word::new(kind, self.at));
    }

    pub fn push_word(&mut self, word: Word) {
        if self.state.stack.len() == MOST_WORDS {
            self.state.stack.drain(..MOST_WORDS / 2);
            self.state.trust = Trust::OpenEnded;
        }
        self.state.stack.push(word);
    }

    /// Pushes the result of the present instruction, which comes from `source`.
    pub fn push_value(&mut self, is_double: bool, source: Option<Location>) {
        let kinds: &[_] = if is_double { &[Kind::High, Kind::Low] } else { &[Kind::Word] };
        kinds.iter().for_each(|&kind| self.push_word(Word { source, ..Word::new(kind, self.at) }));
    }

    /// The word that has `above` words on top of it.
    pub fn peek(&self, above: usize) -> Option<Word> {
        self.state.stack.iter().nth_back(above).copied()
    }

    /// Reports a mistake in the stack, unless it follows from an earlier one.
    pub fn fault(&mut self, at: usize, mistake: Mistake) {
        if self.state.trust != Trust::AfterMistake {
            self.report(at, mistake);
        }
        self.state.trust = self.state.trust.max(Trust::AfterMistake);
        self.state.suspect = None;
    }

    /// Where an instruction that should follow `call` and its `TRASH` goes.
    pub fn end_of_call(&self, call: usize) -> usize {
        call + usize::from(matches!(self.code().op(call + 1), Op::Trash(_)))
    }

    fn accuse(&mut self, suspect: Suspect) {
        let user = self.at;
        match suspect {
            Suspect::UnreadResult { call, is_double, .. } => {
                let at = if user == call + 1 { call } else { self.end_of_call(call) };
                self.fault(at, Mistake::MissingLoad { call, is_double, user })
            }
            Suspect::LargeTrash { call, argument_bytes } => {
                self.fault(call + 1, Mistake::TrashTooLarge { call, argument_bytes })
            }
            Suspect::UnevenDepth(label) => {
                self.fault(label, Mistake::UnevenDepth { user: Some(user) })
            }
        }
    }

    /// Ensures that there are `count` words. An underflow is reported, and then padded with unknown
    /// words so that checking can go on.
    pub fn need(&mut self, count: usize) {
        let missing = count.saturating_sub(self.state.stack.len());
        match self.state.suspect {
            _ if missing == 0 || self.state.trust == Trust::OpenEnded => {}
            Some(suspect) => self.accuse(suspect),
            None => self.fault(self.at, Mistake::PopIntoFrame { missing_bytes: 4 * missing }),
        }
        let synthetic =
            std::iter::repeat_n(Word::new(Kind::Unknown, self.at), missing.min(MOST_WORDS));
        self.state.stack.splice(0..0, synthetic);
    }

    /// Reports a use of the word under `above` others, if it is marked with a [`Doubt`].
    fn check_doubt(&mut self, above: usize) {
        let user = self.at;
        match self.peek(above).and_then(|word| word.doubt) {
            Some(Doubt::Spent { call, argument_bytes }) => match self.state.suspect {
                Some(suspect @ Suspect::UnreadResult { .. }) => self.accuse(suspect),
                _ => self.fault(
                    self.end_of_call(call),
                    Mistake::TrashTooSmall { call, argument_bytes, user: Some(user) },
                ),
            },
            Some(Doubt::UnevenDepth(label)) => {
                self.fault(label, Mistake::UnevenDepth { user: Some(user) })
            }
            Some(Doubt::UnevenKind(label)) => self.fault(label, Mistake::UnevenKind { user }),
            Some(Doubt::Buried) if self.state.trust != Trust::OpenEnded => match self.state.suspect
            {
                Some(suspect) => self.accuse(suspect),
                None => self.fault(user, Mistake::PopIntoFrame { missing_bytes: 4 }),
            },
            Some(Doubt::Buried) | None => {}
        }
    }

    /// Blames the word under `above` others, unless a result that was never pushed explains it.
    fn blame(&mut self, above: usize, mistake: Mistake) {
        let index = self.state.stack.len() - 1 - above;
        match self.state.suspect {
            Some(suspect @ Suspect::UnreadResult { depth, .. }) if index < depth => {
                self.accuse(suspect)
            }
            _ => self.fault(self.state.stack[index].origin, mistake),
        }
    }

    /// Checks for a word under `above` others. If a double is there, it goes on as if converted.
    pub fn expect_word(&mut self, above: usize) {
        self.check_doubt(above);
        if let Some(word) = self.peek(above).filter(|word| word.kind.is_half()) {
            self.blame(above, Mistake::DoubleAsWord { user: self.at });
            let index = self.state.stack.len() - 1 - above;
            let is_pair = word.kind == Kind::Low
                && self.peek(above + 1).is_some_and(|it| it.kind == Kind::High);
            self.state.stack.splice(
                index - usize::from(is_pair)..=index,
                [Word::new(Kind::Unknown, word.origin)],
            );
        }
        self.need(above + 1);
    }

    /// Checks for a double under `above` words. If a word is there, it goes on as if converted.
    pub fn expect_double(&mut self, above: usize) {
        self.check_doubt(above);
        let [low, high] =
            [above, above + 1].map(|it| self.peek(it).map_or(Kind::Unknown, |word| word.kind));
        let is_double = match (low, high) {
            (Kind::Low | Kind::Unknown, Kind::High | Kind::Unknown) | (Kind::Unknown, _) => true,
            // A double can be written as its bits. Then the high word has an exponent in it.
            (Kind::Constant(low), Kind::Constant(high)) => {
                (high as i32).unsigned_abs() >= 1 << 20 || (low, high) == (0, 0)
            }
            // It can be copied a word at a time.
            (Kind::Word, Kind::Word) => {
                let [low, high] = [above, above + 1].map(|it| self.peek(it)?.source);
                low.is_some_and(|low| low.next_word().is_some_and(|next| Some(next) == high))
            }
            _ => false,
        };
        if is_double {
            self.check_doubt(above + 1);
        } else {
            self.blame(above, Mistake::WordAsDouble { user: self.at });
            let index = self.state.stack.len() - 1 - above;
            self.state.stack.splice(index..=index, [Word::new(Kind::Unknown, self.at); 2]);
        }
        self.need(above + 2);
    }

    pub fn pop_word(&mut self) -> Word {
        self.expect_word(0);
        self.state.stack.pop().expect("`need` has made sure of it")
    }

    /// A word or a double, of which it gives the top word.
    pub fn pop_value(&mut self, is_double: bool) -> Word {
        if !is_double {
            return self.pop_word();
        }
        self.expect_double(0);
        self.state.stack.split_off(self.state.stack.len() - 2)[1]
    }

    /// Checks the top word, for which a variable's address would make no sense.
    pub fn expect_number(&mut self) {
        if self.peek(0).is_some_and(|word| self.is_variable(word)) {
            self.blame(0, Mistake::AddressAsNumber { user: self.at });
        }
    }

    pub fn pop_number(&mut self) -> Word {
        self.expect_number();
        self.pop_word()
    }

    pub fn is_variable(&self, word: Word) -> bool {
        match word.kind {
            Kind::Label(address) => address != 0 && self.code().index(address).is_none(),
            kind => matches!(kind, Kind::Local(_)),
        }
    }

    /// Checks that the word under `above` others could be an address.
    pub fn expect_address(&mut self, above: usize, may_be_null: bool) {
        self.expect_word(above);
        if let Some(Word { kind: Kind::Constant(value @ ..LOWEST_ADDRESS), .. }) = self.peek(above)
            && (value != 0 || !may_be_null)
        {
            self.blame(above, Mistake::NumberAsAddress { user: self.at });
        }
    }

    pub fn pop_address(&mut self) -> Word {
        self.expect_address(0, false);
        self.pop_word()
    }
}
