//! Operations that guest code leaves to the host: input, output and allocation.

mod bulk;
mod names;
mod postfix;
mod stacker;

use std::time::Instant;

pub use bulk::CopyLoop;
pub use postfix::{Elementwise, INTEGER_BUFFER, Library, Service, TensorFunction};

use crate::{Context, Size, Space, Stop, Traced, TrapKind};

const POLLS_PER_CLOCK_READING: u32 = 256;

/// A host operation on up to three arguments. Arguments are raw bits, zero-extended from their
/// type, and the caller cuts the result to the type that it wants.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Primitive {
    /// `(status)`: ends the program.
    Exit,
    /// `()`: traps once the deadline has passed.
    Poll,
    /// `(position, top, end)`: reports the cells, of this size, between two stack addresses.
    Trace(Size),
    /// `(byte)`
    PutByte,
    /// `(value)`: prints a signed 64-bit integer.
    PutSigned,
    /// `(value)`: prints an unsigned 64-bit integer.
    PutUnsigned,
    /// `(address)`: prints the bytes up to a zero.
    PutString(Space),
    /// `(bytes) -> address`: the size is signed.
    Allocate,
    /// `(address)`
    Free,
    /// `() -> value`: Stacker's `<d`.
    ScanNumber,
    /// `() -> byte`: Stacker's `<c`.
    ScanByte,
    /// `() -> address`: Stacker's `<s`.
    ScanWord,
    /// `(top)`: Stacker's `DUMP`, for cells of this size.
    DumpStack(Size),
    /// A function of a Postfix runtime library.
    Postfix(Service, Library),
    /// `(address, count, value)`: stores the value in that many elements.
    Fill(Space, Size),
    /// `(to, from, count)`
    Copy(CopyLoop),
}

impl Primitive {
    /// Whether the guest's memory may hold something else afterwards.
    pub fn writes_memory(self) -> bool {
        match self {
            Self::Allocate | Self::Free | Self::ScanWord | Self::Fill(..) | Self::Copy(_) => true,
            Self::Postfix(service, library) => {
                use Service::{PrintDouble, PrintInteger, PrintLine, PrintString};
                // The macro library prints from a buffer that the program can see.
                library == Library::Macro
                    || !matches!(service, PrintInteger | PrintString | PrintLine | PrintDouble)
            }
            Self::Exit | Self::Poll | Self::Trace(_) | Self::DumpStack(_) => false,
            Self::PutByte | Self::PutSigned | Self::PutUnsigned | Self::PutString(_) => false,
            Self::ScanNumber | Self::ScanByte => false,
        }
    }

    /// Performs the operation. Those without a result give 0.
    #[inline(always)]
    pub fn call(self, context: &Context, args: [u64; 3]) -> Result<u64, Stop> {
        // Inner loops call these for very little work, so they are kept clear of the others' large frame.
        let io = || context.io.borrow_mut();
        match self {
            Self::PutByte => io().write(&[args[0] as u8]).map(|()| 0),
            Self::ScanByte => stacker::scan_byte(&mut io()),
            Self::Postfix(Service::ReadByte, _) => postfix::read_byte(&mut io()),
            Self::Postfix(Service::PrintString, library) => {
                postfix::print_string(library, context, args[0])
            }
            Self::Copy(copy) => {
                copy.run(&context.memory, args).map(|()| 0).ok_or_else(|| outside(args[0]))
            }
            _ => self.call_out_of_line(context, args),
        }
    }

    fn call_out_of_line(self, context: &Context, [a, b, c]: [u64; 3]) -> Result<u64, Stop> {
        if matches!(
            self,
            Self::Allocate | Self::PutString(_) | Self::DumpStack(_) | Self::Postfix(..)
        ) {
            // These can take long, so the clock cannot wait for the next polls.
            check_deadline(context)?;
        }
        let io = || context.io.borrow_mut();
        match self {
            Self::Exit => return Err(Stop::Exit(a as u8)),
            Self::Poll => poll(context)?,
            Self::Trace(cell) => trace(context, a as u32, b, c, cell)?,
            Self::PutByte => io().write(&[a as u8])?,
            Self::PutSigned => io().write_integer(a as i64)?,
            Self::PutUnsigned => io().write_integer(a)?,
            Self::PutString(space) => _ = io().write_string(&context.memory, space, a)?,
            Self::Allocate => return stacker::allocate(context, a),
            Self::Free => stacker::free(context, a)?,
            Self::ScanNumber => return stacker::scan_number(&mut io()),
            Self::ScanByte => return stacker::scan_byte(&mut io()),
            Self::ScanWord => return stacker::scan_word(context),
            Self::Postfix(service, library) => return service.call(library, context, [a, b, c]),
            Self::Fill(space, size) => {
                bulk::fill(&context.memory, space, size, [a, b, c]).ok_or_else(|| outside(a))?
            }
            Self::Copy(copy) => copy.run(&context.memory, [a, b, c]).ok_or_else(|| outside(a))?,
            Self::DumpStack(cell) => stacker::dump(context, a, cell)?,
        }
        Ok(0)
    }
}

fn outside(address: u64) -> Stop {
    Stop::Trap(TrapKind::BadStore, address)
}

fn string(context: &Context, space: Space, address: u64) -> Result<Vec<u8>, Stop> {
    context.memory.string(space, address).map_err(|at| Stop::Trap(TrapKind::BadLoad, at))
}

/// The stack lies from the address `top` up to `end`.
fn trace(context: &Context, position: u32, top: u64, end: u64, cell: Size) -> Result<(), Stop> {
    let Some(tracer) = &context.tracer else { return Ok(()) };
    // The program's output and its trace should interleave in the order that they happen.
    context.io.borrow_mut().flush()?;
    let stride = u64::from(cell.bytes());
    let load = &|index| context.memory.load(Space::Stack, top + index * stride, cell);
    let depth = end.saturating_sub(top) / stride;
    tracer.borrow_mut()(&Traced { position, is_native: context.is_native.get(), depth, load });
    Ok(())
}

fn poll(context: &Context) -> Result<(), Stop> {
    let polls = context.polls.replace(context.polls.get().wrapping_add(1));
    if polls.is_multiple_of(POLLS_PER_CLOCK_READING) { check_deadline(context) } else { Ok(()) }
}

#[inline]
fn check_deadline(context: &Context) -> Result<(), Stop> {
    let is_late = context.deadline.is_some_and(|deadline| Instant::now() >= deadline);
    if is_late { Err(Stop::Trap(TrapKind::Timeout, 0)) } else { Ok(()) }
}
