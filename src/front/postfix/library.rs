//! The functions of the runtime libraries: their names, their arguments and what stands for them.

use cairn_runtime::{Elementwise, Library, Service, TensorFunction};

use crate::ir::Type;

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Builtin {
    pub name: &'static str,
    /// First to last: `w` for a word, `p` for an address and `x` for a double. A final `*` stands
    /// for a word for each of a tensor's dimensions.
    params: &'static str,
    pub gives: Gives,
    pub body: BuiltinBody,
}

/// What a function leaves in the result registers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Gives {
    Nothing,
    /// A word that is only left over from its work, such as a count of bytes written.
    Leftover,
    Word,
    Double,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum BuiltinBody {
    Host(Service),
    ArgumentCount,
    Argument,
    Environment,
    Exit,
    End,
    Zero,
}

impl Builtin {
    /// The fixed ones.
    pub fn params(&self) -> impl Iterator<Item = Type> + use<> {
        let fixed = self.params.trim_end_matches('*').bytes();
        fixed.map(|letter| if letter == b'x' { Type::F64 } else { Type::I32 })
    }

    pub fn takes_address(&self, nth: usize) -> bool {
        self.params.as_bytes()[nth] == b'p'
    }

    pub fn is_variadic(&self) -> bool {
        self.params.ends_with('*')
    }

    pub fn argument_bytes(&self) -> i64 {
        self.params().map(|ty| i64::from(ty.size().bytes())).sum()
    }
}

const fn builtin(
    name: &'static str,
    params: &'static str,
    gives: Gives,
    body: BuiltinBody,
) -> Builtin {
    Builtin { name, params, gives, body }
}

const fn host(name: &'static str, params: &'static str, gives: Gives, service: Service) -> Builtin {
    builtin(name, params, gives, BuiltinBody::Host(service))
}

const fn tensor(
    name: &'static str,
    params: &'static str,
    gives: Gives,
    function: TensorFunction,
) -> Builtin {
    host(name, params, gives, Service::Tensor(function))
}

use Gives::{Double, Leftover, Nothing, Word};

/// The macro library has these too, with a `_` before their names.
const COMMON: &[Builtin] = &[
    host("printi", "w", Leftover, Service::PrintInteger),
    host("prints", "p", Leftover, Service::PrintString),
    host("println", "", Leftover, Service::PrintLine),
    host("printd", "x", Leftover, Service::PrintDouble),
    host("printsp", "w", Leftover, Service::PrintSpaces),
    host("readi", "", Word, Service::ReadInteger),
    host("readd", "", Double, Service::ReadDouble),
    host("readln", "pw", Word, Service::ReadLine),
    host("readb", "", Word, Service::ReadByte),
    host("atoi", "p", Word, Service::ParseInteger),
    host("atod", "p", Double, Service::ParseDouble),
    host("atof", "p", Double, Service::ParseFloat),
    host("strlen", "p", Word, Service::Length),
    host("dtoa", "xwp", Word, Service::FormatDouble),
    host("ftoa", "wwp", Word, Service::FormatFloat),
    builtin("argc", "", Word, BuiltinBody::ArgumentCount),
    builtin("argv", "w", Word, BuiltinBody::Argument),
    builtin("envp", "w", Word, BuiltinBody::Environment),
];

const RTS_5: &[Builtin] = &[
    host("itoa", "wpw", Word, Service::FormatInteger),
    builtin("_exit", "w", Nothing, BuiltinBody::Exit),
    builtin("end", "", Word, BuiltinBody::End),
];

const MACRO: &[Builtin] = &[
    host("_itoa", "w", Word, Service::FormatInteger),
    host("_printr", "w", Leftover, Service::PrintFloat),
    host("_readr", "", Word, Service::ReadFloat),
    builtin("_debug", "", Nothing, BuiltinBody::Zero),
];

const RTS_6: &[Builtin] = {
    use Elementwise::{Add, Div, Mul, Sub};
    use TensorFunction::*;
    &[
        builtin("mem_init", "", Leftover, BuiltinBody::Zero),
        host("mem_alloc", "w", Word, Service::Allocate),
        host("mem_realloc", "pw", Word, Service::Reallocate),
        host("mem_free", "w", Nothing, Service::Free),
        host("mem_stats", "", Nothing, Service::PrintHeap),
        tensor("tensor_create", "w*", Word, Zeros),
        tensor("tensor_zeros", "w*", Word, Zeros),
        tensor("tensor_ones", "w*", Word, Ones),
        tensor("tensor_full", "wx*", Word, Full),
        tensor("tensor_fill", "px", Nothing, Fill),
        tensor("tensor_free", "p", Nothing, Free),
        tensor("tensor_put", "xwp", Nothing, Put),
        tensor("tensor_get", "p*", Double, Get),
        tensor("tensor_getptr", "p*", Word, GetPointer),
        tensor("tensor_set", "px*", Nothing, Set),
        tensor("tensor_add", "pp", Word, WithTensor(Add)),
        tensor("tensor_sub", "pp", Word, WithTensor(Sub)),
        tensor("tensor_mul", "pp", Word, WithTensor(Mul)),
        tensor("tensor_div", "pp", Word, WithTensor(Div)),
        tensor("tensor_add_scalar", "px", Word, WithScalar(Add)),
        tensor("tensor_sub_scalar", "px", Word, WithScalar(Sub)),
        tensor("tensor_mul_scalar", "px", Word, WithScalar(Mul)),
        tensor("tensor_div_scalar", "px", Word, WithScalar(Div)),
        tensor("tensor_matmul", "pp", Word, Matmul),
        tensor("tensor_reshape", "pw*", Word, Reshape),
        tensor("tensor_transpose", "pww", Word, Transpose),
        tensor("tensor_size", "p", Word, Count),
        tensor("tensor_get_n_dims", "p", Word, Rank),
        tensor("tensor_get_dims", "p", Word, Dimensions),
        tensor("tensor_get_dim_size", "pw", Word, Dimension),
        tensor("tensor_equals", "pp", Word, Equals),
        tensor("tensor_print", "p", Nothing, Print),
    ]
};

/// Each function that a program may call, with the name that it goes by.
pub(super) fn functions(library: Library) -> impl Iterator<Item = (String, &'static Builtin)> {
    let is_macro = library == Library::Macro;
    let own = COMMON.iter().chain(RTS_5).chain(if is_macro { MACRO } else { RTS_6 });
    let prefixed = COMMON.iter().filter(move |_| is_macro).map(|it| (format!("_{}", it.name), it));
    own.map(|it| (it.name.into(), it)).chain(prefixed)
}

pub(super) fn is_of_rts_6(name: &[u8]) -> bool {
    RTS_6.iter().any(|builtin| builtin.name.as_bytes() == name)
}

pub(super) const NO_TERNARY: &str = "cairn does not have P6's balanced-ternary and takum numbers";

pub(super) fn is_ternary(name: &[u8]) -> bool {
    name.starts_with(b"balanced3_") || name.starts_with(b"takum3_")
}

/// The macro library wraps system calls under their bare names. These are the likely ones.
const SYSTEM_CALLS: &str = "brk chdir chmod close creat dup dup2 execve exit fork getpid getuid ioctl \
                            kill link lseek mkdir open pipe read rename rmdir time unlink waitpid write";

/// Why a function of the course's runtime is left out, if `name` is one.
pub(super) fn why_refused(name: &str, library: Library) -> Option<&'static str> {
    let is_bare_call = library == Library::Macro && SYSTEM_CALLS.split(' ').any(|it| it == name);
    match name {
        "fprints" => Some("a program has only its standard streams; use `prints`"),
        "freadb" => Some("a program has only its standard streams; use `readb`"),
        _ if name.starts_with("sys_") || is_bare_call => {
            Some("a program cannot make system calls; use the print and read functions, or `_exit`")
        }
        _ => is_ternary(name.as_bytes()).then_some(NO_TERNARY),
    }
}
