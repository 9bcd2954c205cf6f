//! The runtime libraries of the Postfix course, defects included, because its tests compare the text.

mod arithmetic;
mod number_text;
mod tensor;

pub use tensor::{Elementwise, TensorFunction};

use super::{check_deadline, string};
use crate::{Context, Io, Size, Space, Stop, TrapKind};

const SPACES: [u8; 256] = [b' '; 256];
/// A huge buffer must not let endless input fill the memory of the host.
const LONGEST_LINE: usize = 64 << 20;
/// The size of the buffer in which the macro library converts integers.
pub const INTEGER_BUFFER: u32 = 12;

/// Which library a program would be linked with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Library {
    /// Version 5 of the RTS, which the CDK's compilers use.
    Rts5,
    /// The same with an allocator, tensors and a mended `printd`.
    Rts6,
    /// The library of the course's compilers that are written in C.
    Macro,
}

/// A function of the library. Those that print give the size of their last write, as natively.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Service {
    /// `printi(a)`. The macro library's is also given its buffer.
    PrintInteger,
    /// `prints(p)`
    PrintString,
    /// `println()`
    PrintLine,
    /// `printd(x)`
    PrintDouble,
    /// `_printr(f)`
    PrintFloat,
    /// `printsp(n)`
    PrintSpaces,
    /// `readi()`. The macro library's is given its buffer.
    ReadInteger,
    /// `readd()`
    ReadDouble,
    /// `_readr()`
    ReadFloat,
    /// `readln(p, n)`
    ReadLine,
    /// `readb()`
    ReadByte,
    /// `atoi(p)`
    ParseInteger,
    /// `atod(p)`
    ParseDouble,
    /// `atof(p)`
    ParseFloat,
    /// `strlen(p)`
    Length,
    /// `itoa(a, p, n)`
    FormatInteger,
    /// `dtoa(x, digits, p)`
    FormatDouble,
    /// `ftoa(f, digits, p)`
    FormatFloat,
    /// `mem_alloc(n)`
    Allocate,
    /// `mem_realloc(p, n)`
    Reallocate,
    /// `mem_free(p)`
    Free,
    /// `mem_stats()`
    PrintHeap,
    /// These take any number of arguments, and so are given the address of the first.
    Tensor(TensorFunction),
}

impl Service {
    pub(super) fn call(
        self,
        library: Library,
        context: &Context,
        [a, b, c]: [u64; 3],
    ) -> Result<u64, Stop> {
        let call = LibraryCall { library, context };
        let text = |address| string(context, Space::Readable, address);
        let single = || f64::from(f32::from_bits(a as u32));
        match self {
            Self::PrintInteger => {
                if library == Library::Macro {
                    call.format_integer(a as i32, b, INTEGER_BUFFER.into())?;
                }
                call.print(itoa::Buffer::new().format(a as i32).as_bytes())
            }
            Self::PrintString => print_string(library, context, a),
            Self::PrintLine => call.print(b"\n"),
            Self::PrintDouble => call.print(&library.printed(f64::from_bits(a))),
            Self::PrintFloat => call.print(&library.printed(single())),
            Self::PrintSpaces => call.print_spaces(a as i32),
            Self::ReadInteger => call.read_integer(a).map(|value| value as u64),
            Self::ReadDouble => call.read_double().map(f64::to_bits),
            Self::ReadFloat => Ok(library.single(call.read_double()?).to_bits().into()),
            Self::ReadLine => call.read_line(a, (b as i32).max(0) as usize),
            Self::ReadByte => read_byte(&mut context.io.borrow_mut()),
            Self::ParseInteger => Ok(library.parse_integer(&text(a)?) as u64),
            Self::ParseDouble => Ok(library.parse_double(&text(a)?).to_bits()),
            Self::ParseFloat => {
                Ok(f64::from(library.single(library.parse_double(&text(a)?))).to_bits())
            }
            Self::Length => Ok(text(a)?.len() as u64),
            Self::FormatInteger => call.format_integer(a as i32, b, c),
            Self::FormatDouble => call.format_double(f64::from_bits(a), b as i32, c),
            Self::FormatFloat => call.format_double(single(), b as i32, c),
            Self::Allocate => Ok(call.allocate(a).unwrap_or(0)),
            Self::Reallocate => call.reallocate(a, b),
            Self::Free => Ok(context.heap.borrow_mut().free(a).into()),
            Self::PrintHeap => {
                let (blocks, bytes) = context.heap.borrow().in_use();
                call.print(format!("heap: {bytes} bytes in {blocks} blocks\n").as_bytes())
            }
            Self::Tensor(function) => function.call(call, a),
        }
    }
}

#[inline]
pub(super) fn read_byte(io: &mut Io) -> Result<u64, Stop> {
    Ok(io.read_if(|_| true)?.unwrap_or(0).into())
}

#[inline]
pub(super) fn print_string(library: Library, context: &Context, address: u64) -> Result<u64, Stop> {
    if address == 0 && library != Library::Macro {
        return Ok(0);
    }
    check_deadline(context)?;
    context.io.borrow_mut().write_string(&context.memory, Space::Readable, address)
}

/// One call of the library.
#[derive(Clone, Copy)]
struct LibraryCall<'c, 'a> {
    library: Library,
    context: &'c Context<'a>,
}

impl LibraryCall<'_, '_> {
    fn print(self, bytes: &[u8]) -> Result<u64, Stop> {
        self.context.io.borrow_mut().write(bytes).map(|()| bytes.len() as u64)
    }

    fn load(self, address: u64, size: Size) -> Result<u64, Stop> {
        let value = self.context.memory.load(Space::Readable, address, size);
        value.ok_or(Stop::Trap(TrapKind::BadLoad, address))
    }

    fn store(self, address: u64, size: Size, value: u64) -> Result<(), Stop> {
        let stored = self.context.memory.store(Space::Data, address, size, value);
        stored.ok_or(Stop::Trap(TrapKind::BadStore, address))
    }

    /// Gives `address`.
    fn store_bytes(self, address: u64, parts: &[&[u8]]) -> Result<u64, Stop> {
        let written = self.context.memory.write(Space::Data, address, &parts.concat());
        written.map(|()| address).map_err(|at| Stop::Trap(TrapKind::BadStore, at))
    }

    fn print_spaces(self, count: i32) -> Result<u64, Stop> {
        for done in (0..count).step_by(SPACES.len()) {
            check_deadline(self.context)?;
            self.print(&SPACES[..SPACES.len().min((count - done) as usize)])?;
        }
        Ok((count > 0).into())
    }

    /// The digits end at the end of the buffer, however small that is.
    fn format_integer(self, value: i32, buffer: u64, size: u64) -> Result<u64, Stop> {
        if size == 0 {
            return Ok(0);
        }
        let mut digits = itoa::Buffer::new();
        let digits = digits.format(value).as_bytes();
        let start = (buffer + size).wrapping_sub(digits.len() as u64 + 1) as u32;
        self.store_bytes(start.into(), &[digits, b"\0"])
    }

    fn format_double(self, value: f64, precision: i32, buffer: u64) -> Result<u64, Stop> {
        let number = self.library.scientific(value, precision.max(0) as usize);
        let significand = number.significand();
        let mut end = self.store_bytes(buffer, &[&significand])? + significand.len() as u64;
        if !number.has_digits() {
            // With no digits written, the original rounds whatever bytes precede them in memory.
            let dropped = if number.rounds_up { b'9' } else { b'0' };
            while self.load(end - 1, Size::B1)? == dropped.into() {
                end -= 1;
            }
            if number.rounds_up {
                self.store(end - 1, Size::B1, self.load(end - 1, Size::B1)? + 1)?;
            }
        }
        self.store_bytes(end, &[&number.exponent(self.library), b"\0"]).map(|_| buffer)
    }

    fn read_integer(self, macro_buffer: u64) -> Result<i32, Stop> {
        let is_macro = self.library == Library::Macro;
        let line = InputLine::read(
            &mut self.context.io.borrow_mut(),
            if is_macro { LONGEST_LINE } else { 256 },
        )?;
        if is_macro {
            let fits = line.bytes.len().min(INTEGER_BUFFER as usize - 1);
            self.store_bytes(macro_buffer, &[&line.bytes[..fits], b"\0"])?;
        }
        Ok(if line.is_whole { self.library.parse_integer(&line.bytes) } else { i32::MIN })
    }

    fn read_double(self) -> Result<f64, Stop> {
        let line = InputLine::read(&mut self.context.io.borrow_mut(), 80)?;
        Ok(if line.is_whole { self.library.parse_double(&line.bytes) } else { 0.0 })
    }

    fn read_line(self, buffer: u64, size: usize) -> Result<u64, Stop> {
        if size == 0 {
            return Ok(0);
        }
        let line = InputLine::read(&mut self.context.io.borrow_mut(), size)?;
        let is_terminated = line.is_whole || self.library != Library::Macro;
        self.store_bytes(buffer, &[&line.bytes, if is_terminated { b"\0" } else { b"" }])?;
        Ok(if line.is_whole { buffer } else { 0 })
    }

    fn allocate(self, bytes: u64) -> Option<u64> {
        self.context.heap.borrow_mut().allocate(&self.context.memory, bytes)
    }

    fn reallocate(self, block: u64, bytes: u64) -> Result<u64, Stop> {
        let old_size = self.context.heap.borrow().size_of(block);
        let new_block = match old_size {
            None if block == 0 => return Ok(self.allocate(bytes).unwrap_or(0)),
            None => return Ok(0),
            Some(_) if bytes == 0 => 0,
            Some(old_size) => {
                let Some(new_block) = self.allocate(bytes) else { return Ok(0) };
                // Blocks are whole multiples of eight bytes.
                for offset in (0..old_size.min(bytes)).step_by(8) {
                    self.store(new_block + offset, Size::B8, self.load(block + offset, Size::B8)?)?;
                }
                new_block
            }
        };
        self.context.heap.borrow_mut().free(block);
        Ok(new_block)
    }
}

/// A line without its LF, as a buffer keeps it.
struct InputLine {
    bytes: Vec<u8>,
    /// False if the input ended, or had a NUL, before the LF.
    is_whole: bool,
}

impl InputLine {
    /// A longer line than the buffer holds uses up `size` bytes, and leaves the rest unread.
    fn read(io: &mut Io, size: usize) -> Result<Self, Stop> {
        let mut bytes = Vec::new();
        while bytes.len() < size.min(LONGEST_LINE) {
            match io.read_if(|_| true)? {
                None | Some(0) => return Ok(Self { bytes, is_whole: false }),
                Some(b'\n') => return Ok(Self { bytes, is_whole: true }),
                Some(byte) => bytes.push(byte),
            }
        }
        bytes.pop();
        Ok(Self { bytes, is_whole: true })
    }
}
