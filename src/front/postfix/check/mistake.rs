//! What the checker can find. Every `usize` here is the index of an instruction.

/// A mistake, the instruction to blame for it, and the entry of the function that has that.
#[derive(Clone, Copy)]
pub(super) struct Report {
    pub function: usize,
    pub at: usize,
    pub mistake: Mistake,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Mistake {
    // Depth.
    PopIntoFrame {
        missing_bytes: usize,
    },
    MissingLoad {
        call: usize,
        is_double: bool,
        user: usize,
    },
    TrashTooLarge {
        call: usize,
        argument_bytes: usize,
    },
    /// `user` takes one of the arguments that are left.
    TrashTooSmall {
        call: usize,
        argument_bytes: usize,
        user: Option<usize>,
    },
    TrashSplitsWord,
    /// `user` takes a word that the paths do not agree on.
    UnevenDepth {
        user: Option<usize>,
    },

    // Kind.
    WordAsDouble {
        user: usize,
    },
    DoubleAsWord {
        user: usize,
    },
    UnevenKind {
        user: usize,
    },
    NumberAsAddress {
        user: usize,
    },
    AddressAsNumber {
        user: usize,
    },
    /// A variable has the other size at `other`, or else in its definition.
    VariableSize {
        is_double: bool,
        is_store: bool,
        other: Option<usize>,
    },
    CallOfVariable,
    LoadOfFunction,
    StoreToConstant,

    // Frames.
    LocalOutsideFrame {
        access: usize,
        offset: i32,
    },
    LocalOverlapsLinkage,
    MissingEnter,
    MissingLeave,
    MissingReturn {
        is_into_function: bool,
    },
    OperandsAtReturn,

    // Results.
    ResultNotSet {
        reader: Option<usize>,
        is_left_on_stack: bool,
    },
    NoResult {
        call: usize,
    },
    ResultSize {
        call: usize,
        gives_double: bool,
    },
    /// The function's other returns give the size that `reader` loads.
    ReturnSize {
        reader: usize,
    },
    NoDouble,
    ResultOverwritten {
        source: usize,
    },
    DoubleUnread {
        overflows: bool,
    },
    StatusNotSet,

    TooComplex,
}

impl Mistake {
    /// Whether working compilers do this too.
    pub fn is_note(self) -> bool {
        matches!(
            self,
            Self::TrashTooSmall { user: None, .. }
                | Self::UnevenDepth { user: None }
                | Self::DoubleUnread { overflows: false }
                | Self::StatusNotSet
                | Self::TooComplex
        )
    }

    /// Its name in `docs/postfix.md`, which must not change.
    pub fn kind(self) -> &'static str {
        match self {
            Self::PopIntoFrame { .. } => "pop-into-frame",
            Self::MissingLoad { .. } => "missing-ldfval",
            Self::TrashTooLarge { .. } | Self::TrashTooSmall { .. } | Self::TrashSplitsWord => {
                "trash-mismatch"
            }
            Self::UnevenDepth { .. } => "uneven-depth",
            Self::WordAsDouble { .. } | Self::VariableSize { is_double: true, .. } => {
                "word-as-double"
            }
            Self::DoubleAsWord { .. } | Self::VariableSize { .. } => "double-as-word",
            Self::UnevenKind { .. } => "uneven-kind",
            Self::NumberAsAddress { .. } => "number-as-address",
            Self::CallOfVariable | Self::LoadOfFunction | Self::StoreToConstant => "bad-address",
            Self::AddressAsNumber { .. } => "address-as-number",
            Self::LocalOutsideFrame { .. } | Self::LocalOverlapsLinkage => "local-outside-frame",
            Self::MissingEnter => "missing-enter",
            Self::MissingLeave | Self::OperandsAtReturn => "bad-return",
            Self::MissingReturn { .. } => "missing-ret",
            Self::ResultNotSet { .. }
            | Self::NoResult { .. }
            | Self::NoDouble
            | Self::StatusNotSet => "result-not-set",
            Self::ResultSize { .. } | Self::ReturnSize { .. } => "result-size",
            Self::ResultOverwritten { .. } => "result-overwritten",
            Self::DoubleUnread { .. } => "result-unread",
            Self::TooComplex => "not-checked",
        }
    }
}
