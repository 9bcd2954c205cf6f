//! The abstract state at one point of a function, and its join where paths meet.
//!
//! Every `usize` here is the index of an instruction.

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    /// It could be anything, even half of a double.
    Unknown,
    /// An integer, a float or a pointer.
    Word,
    Constant(u32),
    /// The address of a local, of a label, or of the top of the stack.
    Local(i32),
    Label(u32),
    Top,
    /// The halves of a double. The low one is on top.
    Low,
    High,
}

impl Kind {
    pub fn is_half(self) -> bool {
        matches!(self, Self::Low | Self::High)
    }

    pub fn is_whole(self) -> bool {
        self != Self::Unknown && !self.is_half()
    }
}

/// An abstract location of the points-to analysis: anything that may hold a function's address.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) enum Location {
    /// That function's label.
    Function(usize),
    Global(u32),
    /// A function, and an offset in its frame.
    Local(usize, i32),
    ResultOfFunction(usize),
    ResultOfCall(usize),
}

impl Location {
    /// The variable four bytes further up, which would be a double's high half.
    pub fn next_word(self) -> Option<Self> {
        match self {
            Self::Local(function, offset) => Some(Self::Local(function, offset.wrapping_add(4))),
            Self::Global(address) => Some(Self::Global(address.wrapping_add(4))),
            _ => None,
        }
    }
}

/// Why it would be a mistake to use a word.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Doubt {
    /// The paths to this label had stacks of different depths.
    UnevenDepth(usize),
    /// They had a word and half of a double here.
    UnevenKind(usize),
    /// It is an argument of a call that has returned.
    Spent { call: usize, argument_bytes: usize },
    /// It is under the block of an `ALLOC`.
    Buried,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Word {
    pub kind: Kind,
    /// What pushed it.
    pub origin: usize,
    pub source: Option<Location>,
    pub doubt: Option<Doubt>,
}

impl Word {
    pub fn new(kind: Kind, origin: usize) -> Self {
        Self { kind, origin, source: None, doubt: None }
    }

    pub fn is_spent(&self) -> bool {
        matches!(self.doubt, Some(Doubt::Spent { .. } | Doubt::Buried))
    }

    fn merge(&mut self, other: Self, label: usize) {
        self.doubt = self.doubt.max(other.doubt);
        self.source = self.source.or(other.source);
        self.kind = match (self.kind, other.kind) {
            (a, b) if a == b => a,
            (a, b) if a.is_whole() && b.is_whole() => Kind::Word,
            (Kind::Unknown, _) | (_, Kind::Unknown) => Kind::Unknown,
            _ => {
                self.doubt = self.doubt.or(Some(Doubt::UnevenKind(label)));
                Kind::Unknown
            }
        };
    }
}

/// What a result register holds. A join takes the later variant, which is the more optimistic, to
/// avoid false alarms.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Register {
    Scratch,
    /// What the caller left in it.
    Inherited,
    /// Natively, `by` has overwritten what `source` put there. If control has branched since, that
    /// value may have been only a default.
    Overwritten {
        has_branched: bool,
        source: usize,
        by: usize,
    },
    /// Whatever this call left.
    Called(usize),
    Set(usize),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum FrameState {
    NotYet,
    Open { enter: usize, local_bytes: i32 },
    Left,
}

/// Something odd that did no harm so far. If the stack then goes wrong, it is to blame.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Suspect {
    /// The result would have gone on top of `depth` words.
    UnreadResult {
        call: usize,
        is_double: bool,
        depth: usize,
    },
    LargeTrash {
        call: usize,
        argument_bytes: usize,
    },
    UnevenDepth(usize),
}

/// How far the stack can be believed.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Trust {
    Full,
    /// A mistake has been reported. The rest of its statement would only report it again.
    AfterMistake,
    /// There may be more words under those that are known.
    OpenEnded,
}

#[derive(Clone, PartialEq, Eq)]
pub(super) struct AbstractState {
    /// The operands, with the top last.
    pub stack: Vec<Word>,
    pub frame: FrameState,
    /// The size of the last `ALLOC`'s block, if that is a constant.
    pub block_bytes: Option<u32>,
    pub r32: Register,
    pub r64: Register,
    /// How many doubles natively lie unread on the x87's stack.
    pub unread_doubles: u8,
    pub suspect: Option<Suspect>,
    pub trust: Trust,
}

impl AbstractState {
    pub const AT_ENTRY: Self = Self {
        stack: Vec::new(),
        frame: FrameState::NotYet,
        block_bytes: None,
        r32: Register::Inherited,
        r64: Register::Inherited,
        unread_doubles: 0,
        suspect: None,
        trust: Trust::Full,
    };

    /// Joins in the state of another path to `label`. Operands are taken from the top, so the
    /// stacks are aligned there.
    pub fn merge(&mut self, other: &Self, label: usize) {
        let longer = if self.stack.len() > other.stack.len() { &self.stack } else { &other.stack };
        // Arguments that were left behind explain a difference, and are in doubt already.
        let is_uneven = self.stack.len() != other.stack.len() && !longer.iter().any(Word::is_spent);
        self.trust = self.trust.max(other.trust);
        self.stack.drain(..self.stack.len().saturating_sub(other.stack.len()));
        for (word, &twin) in self.stack.iter_mut().rev().zip(other.stack.iter().rev()) {
            word.merge(twin, label);
            if is_uneven && self.trust == Trust::Full {
                word.doubt = word.doubt.or(Some(Doubt::UnevenDepth(label)));
            }
        }
        self.suspect = self.suspect.or(is_uneven.then_some(Suspect::UnevenDepth(label)));
        self.r32 = self.r32.max(other.r32);
        self.r64 = self.r64.max(other.r64);
        self.unread_doubles = self.unread_doubles.max(other.unread_doubles);
    }
}
