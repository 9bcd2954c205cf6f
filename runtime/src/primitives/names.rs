//! What listings call the primitives.

use std::fmt::{self, Display, Formatter};

use super::{CopyLoop, Elementwise, Primitive, Service, TensorFunction};
use crate::Size;

fn bits(size: Size) -> u32 {
    8 * size.bytes()
}

impl Display for Primitive {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Exit => f.write_str("exit"),
            Self::Poll => f.write_str("poll"),
            Self::Trace(cell) => write!(f, "trace{}", bits(cell)),
            Self::PutByte => f.write_str("put_byte"),
            Self::PutSigned => f.write_str("put_signed"),
            Self::PutUnsigned => f.write_str("put_unsigned"),
            Self::PutString(space) => write!(f, "put_string_from_{space}"),
            Self::Allocate => f.write_str("allocate"),
            Self::Free => f.write_str("free"),
            Self::ScanNumber => f.write_str("scan_number"),
            Self::ScanByte => f.write_str("scan_byte"),
            Self::ScanWord => f.write_str("scan_word"),
            Self::DumpStack(cell) => write!(f, "dump_stack{}", bits(cell)),
            Self::Postfix(service, _) => write!(f, "{service}"),
            Self::Fill(space, size) => write!(f, "fill{}_{space}", bits(size)),
            Self::Copy(CopyLoop { to, from, size, is_descending }) => {
                let direction = if is_descending { "_backwards" } else { "" };
                write!(f, "copy{}_{from}_to_{to}{direction}", bits(size))
            }
        }
    }
}

/// Each has the name of the library function that it stands for.
impl Display for Service {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::PrintInteger => "printi",
            Self::PrintString => "prints",
            Self::PrintLine => "println",
            Self::PrintDouble => "printd",
            Self::PrintFloat => "printr",
            Self::PrintSpaces => "printsp",
            Self::ReadInteger => "readi",
            Self::ReadDouble => "readd",
            Self::ReadFloat => "readr",
            Self::ReadLine => "readln",
            Self::ReadByte => "readb",
            Self::ParseInteger => "atoi",
            Self::ParseDouble => "atod",
            Self::ParseFloat => "atof",
            Self::Length => "strlen",
            Self::FormatInteger => "itoa",
            Self::FormatDouble => "dtoa",
            Self::FormatFloat => "ftoa",
            Self::Allocate => "mem_alloc",
            Self::Reallocate => "mem_realloc",
            Self::Free => "mem_free",
            Self::PrintHeap => "mem_stats",
            Self::Tensor(function) => return write!(f, "tensor_{function}"),
        })
    }
}

impl Display for TensorFunction {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Zeros => "zeros",
            Self::Ones => "ones",
            Self::Full => "full",
            Self::Fill => "fill",
            Self::Free => "free",
            Self::Put => "put",
            Self::Get => "get",
            Self::GetPointer => "getptr",
            Self::Set => "set",
            Self::WithTensor(operation) => return write!(f, "{operation}"),
            Self::WithScalar(operation) => return write!(f, "{operation}_scalar"),
            Self::Matmul => "matmul",
            Self::Reshape => "reshape",
            Self::Transpose => "transpose",
            Self::Count => "size",
            Self::Rank => "get_n_dims",
            Self::Dimensions => "get_dims",
            Self::Dimension => "get_dim_size",
            Self::Equals => "equals",
            Self::Print => "print",
        })
    }
}

impl Display for Elementwise {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Add => "add",
            Self::Sub => "sub",
            Self::Mul => "mul",
            Self::Div => "div",
        })
    }
}
