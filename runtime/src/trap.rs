//! The ways in which a guest stops early, and their wording.

macro_rules! trap_kinds {
    ($($name:ident => $message:literal,)*) => {
        /// What a program did that its language forbids.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum TrapKind {
            $(#[doc = $message] $name,)*
        }

        impl std::fmt::Display for TrapKind {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str(match self { $(Self::$name => $message,)* })
            }
        }
    };
}

trap_kinds! {
    StackUnderflow => "stack underflow",
    StackOverflow => "stack overflow",
    DivisionByZero => "division by zero",
    DivisionOverflow => "division overflow",
    BadSlot => "slot number outside the frame",
    BadArgument => "argument outside the caller's frame",
    BadArgumentCount => "`print` takes exactly one argument",
    BadIndex => "stack index out of range",
    BadLoad => "load outside the program's memory",
    BadStore => "store outside the program's writable memory",
    BadFree => "`FREE` of something that is not a live block",
    BadAllocationSize => "negative allocation size",
    HeapExhausted => "heap exhausted",
    BadNumber => "input is not a number",
    BadCall => "call to an address that is not a function",
    BadJump => "jump to an address that is not code",
    BadReturn => "return to an address that is not code",
    Unsupported => "unsupported operation",
    OutsideBuffer => "access outside the bytes being patched",
    ValueTooWide => "value does not fit its LEB128 field",
    Leftovers => "values left on the stack at `$`",
    InputNotSet => "input read but not set",
    Timeout => "time limit exceeded",
    BadTensor => "use of something that is not a tensor",
    BadTensorIndex => "tensor index out of range",
}

/// Why a guest stopped before its entry routine returned.
#[derive(Debug)]
pub enum Stop {
    /// It asked to end with this status.
    Exit(u8),
    /// It broke a rule. The number is the offending address, index or count, where there is one.
    Trap(TrapKind, u64),
    /// Its input could not be read.
    Input(std::io::Error),
    /// Its output could not be written.
    Output(std::io::Error),
}
