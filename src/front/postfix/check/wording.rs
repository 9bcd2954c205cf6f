//! Says of each mistake what is wrong, what happens natively, and what was probably forgotten.

use super::mistake::Mistake;
use crate::front::postfix::labels::Labels;
use crate::front::postfix::op::{Datum, Op};
use crate::front::postfix::text::Text;
use crate::source::{Finding, Span};

pub(super) struct Wording<'a> {
    pub text: Text<'a>,
    pub labels: &'a Labels,
}

/// What is wrong, what happens natively, and the advice.
type Explanation = (String, &'static str, String);

const GARBAGE: &str = "nothing faults, and the value is garbage";

impl Wording<'_> {
    pub fn finding(&self, at: usize, mistake: Mistake) -> Finding {
        let Text { sources, code, .. } = self.text;
        let (message, natively, help) = self.words(at, mistake);
        let diagnostic =
            self.text.diagnostic(code.pos(at), message).with("natively", natively).help(help);
        let line = sources.file_and_line(code.span(code.pos(at)).start);
        Finding::new(mistake.kind(), line, diagnostic).noted_if(mistake.is_note())
    }

    /// For an instruction that is not in a code segment.
    pub fn stray(&self, span: Span) -> Finding {
        let sources = self.text.sources;
        let diagnostic = (sources.diagnostic(span, "this instruction is in a data segment"))
            .with("natively", "it never runs, and nor do those after it")
            .help("a `TEXT` is missing before this");
        Finding::new("code-in-data", sources.file_and_line(span.start), diagnostic)
    }

    /// Such as "`ADD` on line 27".
    fn named(&self, at: usize) -> String {
        let Text { sources, code, .. } = self.text;
        let (_, line) = sources.file_and_line(code.span(code.pos(at)).start);
        format!("`{}` on line {line}", self.text.instruction(code.pos(at)))
    }

    fn callee(&self, call: usize) -> String {
        let code = self.text.code;
        match code.op(call) {
            Op::Call(address) if let Some(entry) = code.index(address) => {
                format!("`{}`", self.labels.function_name(entry))
            }
            _ => format!("the callee of {}", self.named(call)),
        }
    }

    fn words(&self, at: usize, mistake: Mistake) -> Explanation {
        let op = self.text.code.op(at);
        let size = |is_double| if is_double { "64" } else { "32" };
        match mistake {
            Mistake::PopIntoFrame { missing_bytes } if matches!(op, Op::Call(_)) => (
                format!("{} reads {missing_bytes} bytes more of arguments than have been pushed", self.callee(at)),
                GARBAGE,
                "an argument is missing here, or the function has it at the wrong offset; the first is at 8".into(),
            ),
            Mistake::PopIntoFrame { missing_bytes } => (
                format!("this takes {missing_bytes} bytes more than have been pushed"),
                "it reaches into the frame, where later pushes overwrite a local or the saved frame pointer",
                "an operand was never pushed, or was removed too soon".into(),
            ),
            Mistake::MissingLoad { call, is_double, user } => (
                format!(
                    "the result of {} is never pushed, yet {} needs it",
                    self.callee(call),
                    self.named(user)
                ),
                "an earlier operand or a part of the frame is taken in its place",
                format!("a `LDFVAL{}` is probably missing after this", size(is_double)),
            ),
            Mistake::TrashTooLarge { call, argument_bytes } => (
                format!(
                    "this removes more than the {argument_bytes} bytes of arguments that {} uses",
                    self.callee(call)
                ),
                "it also removes an operand that is still needed, or a part of the frame",
                "make it the size of the arguments that were pushed".into(),
            ),
            Mistake::TrashTooSmall { call, argument_bytes, user } => (
                format!(
                    "{} takes {argument_bytes} bytes of arguments, and they are not all removed{}",
                    self.callee(call),
                    user.map_or(String::new(), |user| format!(
                        "; {} takes what is left",
                        self.named(user)
                    ))
                ),
                if user.is_some() {
                    GARBAGE
                } else {
                    "what is left stays until the function returns"
                },
                format!(
                    "the call should be followed by `TRASH {argument_bytes}`; a double takes 8 bytes"
                ),
            ),
            Mistake::TrashSplitsWord => (
                "this does not remove a whole number of words".into(),
                "every later operand is read from the wrong place",
                "`TRASH` counts bytes: 4 for each word, and 8 for each double".into(),
            ),
            Mistake::UnevenDepth { user } => (
                format!(
                    "paths reach this with stacks of different depths{}",
                    user.map_or(String::new(), |user| format!(
                        ", and {} depends on which",
                        self.named(user)
                    ))
                ),
                match user {
                    Some(_) => "on one of the paths, the wrong word is taken",
                    None => {
                        "the extra words stay until the function returns; a long loop overflows the stack"
                    }
                },
                "one path lacks a `TRASH`, a `DUP32` or a conversion".into(),
            ),
            Mistake::WordAsDouble { user } => (
                format!("this pushes a word, but {} takes it for a double", self.named(user)),
                "the word under it becomes the other half, and the value is garbage",
                match op {
                    Op::Load(_) => {
                        "an `I2D` is probably missing after this, or it should be `LDDOUBLE`"
                    }
                    Op::Shuffle(_) => {
                        "an `I2D` is probably missing before this, or it should be `DUP64`"
                    }
                    _ => "an `I2D` is probably missing after this",
                }
                .into(),
            ),
            Mistake::DoubleAsWord { user } => (
                format!(
                    "this pushes a double, but {} takes half of it for a word",
                    self.named(user)
                ),
                GARBAGE,
                "that should be the instruction for doubles, or a `D2I` is missing after this"
                    .into(),
            ),
            Mistake::UnevenKind { user } => (
                format!(
                    "paths reach this with a word and with a double, which {} then takes",
                    self.named(user)
                ),
                "on one of the paths, the value is garbage",
                "one path lacks an `I2D`".into(),
            ),
            Mistake::NumberAsAddress { user } => (
                format!("{} takes this for an address that it can use", self.named(user)),
                "a segmentation fault",
                match op {
                    Op::Address(_) => {
                        "to call the function that a variable holds, load it with `LDINT` first"
                    }
                    _ => "the address goes on top, so push the value first",
                }
                .into(),
            ),
            Mistake::AddressAsNumber { user } => (
                format!(
                    "this pushes a variable's address, but {} takes it for a number",
                    self.named(user)
                ),
                GARBAGE,
                "a `LDINT` is probably missing after this".into(),
            ),
            Mistake::VariableSize { is_double, is_store, other } => {
                let [here, there] = if is_double { ["double", "word"] } else { ["word", "double"] };
                let access = if is_store { format!("stores a {here} in") } else { format!("loads a {here} from") };
                let cause = match other {
                    Some(load) if is_store => format!("{} takes for", self.named(load)),
                    Some(store) => format!("{} sets to", self.named(store)),
                    None => "is defined as".into(),
                };
                (
                    format!("this {access} a variable that {cause} a {there}"),
                    GARBAGE,
                    "convert the value to the variable's type, and give a double 8 bytes".into(),
                )
            }
            Mistake::CallOfVariable => (
                "this calls a variable, and not the function that it holds".into(),
                "a segmentation fault",
                "call it with `ADDR`, `LDINT` and `BRANCH`".into(),
            ),
            Mistake::LoadOfFunction => (
                "this loads a word of a function's code, which is then called".into(),
                "a segmentation fault",
                "a function's label is its address already, so leave this out".into(),
            ),
            Mistake::StoreToConstant => (
                "this stores into `RODATA` or code".into(),
                "a segmentation fault",
                "a variable belongs in `DATA` or `BSS`".into(),
            ),
            Mistake::LocalOutsideFrame { access, offset } => (
                format!(
                    "this frame is too small for the local at {offset}, which {} uses",
                    self.named(access)
                ),
                "the local shares its place with operands, and each overwrites the other",
                format!("it should be at least `ENTER {}`", offset.unsigned_abs()),
            ),
            Mistake::LocalOverlapsLinkage => (
                "this overlaps the saved frame pointer or the return address".into(),
                "a store breaks the caller's frame, and a load gives garbage",
                "the first argument is at 8, and the first local at -4, or at -8 if it is a double"
                    .into(),
            ),
            Mistake::MissingEnter => (
                "this function removes a frame that it never made".into(),
                "it uses its caller's frame, and returns to its caller's caller",
                "an `ENTER` is missing before this".into(),
            ),
            Mistake::MissingLeave => (
                "this returns with the frame still there".into(),
                "it jumps to a word of the frame: a segmentation fault",
                "a `LEAVE` is missing before this".into(),
            ),
            Mistake::OperandsAtReturn => (
                "this returns with operands above the return address".into(),
                "it jumps to the top operand: a segmentation fault",
                "remove them with `TRASH`, or give the function a frame".into(),
            ),
            Mistake::MissingReturn { is_into_function } => (
                match is_into_function {
                    true => format!(
                        "control runs on from here into `{}`",
                        self.labels.function_name(at + 1)
                    ),
                    false => "control runs on from here, into data or past the end of its function".into(),
                },
                "whatever comes next in the segment is executed",
                match (op, is_into_function) {
                    (Op::Leave, _) => "a `RET` is missing after this",
                    (_, true) => "`LEAVE` and `RET` are missing after this, or the next `TEXT` names the wrong segment",
                    _ => "`LEAVE` and `RET` are missing after this, or the next `RODATA` or `TEXT` is missing or wrong",
                }
                .into(),
            ),
            Mistake::ResultNotSet { reader, is_left_on_stack } => {
                let is_double =
                    reader.is_some_and(|it| self.text.code.op(it) == Op::GetResult(Datum::Double));
                let reader = reader.map_or("the exit status".into(), |it| self.named(it));
                (
                    match is_left_on_stack {
                        true => format!(
                            "this value stays on the stack, so there is no result for {reader}"
                        ),
                        false => {
                            format!("the function returns after this with no result for {reader}")
                        }
                    },
                    if is_double {
                        "the result is NaN"
                    } else {
                        "the result is whatever is in `eax`, which may be right by accident"
                    },
                    format!("a `STFVAL{}` is probably missing after this", size(is_double)),
                )
            }
            Mistake::NoResult { call } => (
                format!("{} gives no result", self.callee(call)),
                GARBAGE,
                "load a result only after a function that has one".into(),
            ),
            Mistake::ResultSize { call, gives_double } => (
                format!(
                    "{} gives its result with `STFVAL{}`",
                    self.callee(call),
                    size(gives_double)
                ),
                "the two sizes are in different registers, so the value is garbage",
                format!("load it with `LDFVAL{}`, and convert it if need be", size(gives_double)),
            ),
            Mistake::ReturnSize { reader } => (
                format!("this sets a result of the other size than {} loads", self.named(reader)),
                "the two sizes are in different registers, so the value is garbage",
                "convert the value to the function's type, as its other returns do".into(),
            ),
            Mistake::NoDouble => (
                "no call has left a double to load".into(),
                "the value is NaN",
                "a result can be loaded once, after its call; copy it with `DUP64`".into(),
            ),
            Mistake::ResultOverwritten { source } => (
                format!("this overwrites the result of {} before it is read", self.named(source)),
                "this instruction uses `eax`, which holds the result; cairn keeps the two apart",
                "set a result just before `LEAVE`, and load it just after the call's `TRASH`"
                    .into(),
            ),
            Mistake::DoubleUnread { overflows } => (
                format!("the double that {} gives is never loaded", self.callee(at)),
                match overflows {
                    true => {
                        "it stays on the x87's stack, which is full by now, so all doubles become NaN"
                    }
                    false => "it stays on the x87's stack; after seven, all doubles become NaN",
                },
                "drop it with `LDFVAL64` and `TRASH 8`".into(),
            ),
            Mistake::StatusNotSet => (
                "the program ends after this without setting its exit status".into(),
                "the status is whatever is in `eax`",
                "add `INT 0` and `STFVAL32` after this".into(),
            ),
            Mistake::TooComplex => (
                "this function is not fully checked".into(),
                "it may have mistakes that are not reported",
                "functions share so much code that following them all would take too long".into(),
            ),
        }
    }
}
