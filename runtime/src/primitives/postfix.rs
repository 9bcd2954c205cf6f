//! The runtime library of the Postfix course, defects included, because its tests compare the text.

use super::{real_text, string};
use crate::{Context, Io, Space, Stop, TrapKind};

const SPACES: [u8; 256] = [b' '; 256];

/// A function of the library. Those that print give the number of bytes, as they do natively.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Service {
    /// `printi(a)`
    PrintInteger,
    /// `prints(p)`
    PrintString,
    /// `println()`
    PrintLine,
    /// `printd(x)`
    PrintDouble,
    /// `printsp(n)`
    PrintSpaces,
    /// `readi()`
    ReadInteger,
    /// `readd()`
    ReadDouble,
    /// `readln(p, n)`
    ReadLine,
    /// `readb()`
    ReadByte,
    /// `atoi(p)`
    ParseInteger,
    /// `atod(p)`
    ParseDouble,
    /// `strlen(p)`
    Length,
    /// `itoa(a, p, n)`
    FormatInteger,
    /// `dtoa(x, digits, p)`
    FormatDouble,
    /// `ftoa(f, digits, p)`
    FormatFloat,
}

impl Service {
    /// Whether it stores through a pointer that it is given.
    pub fn writes_memory(self) -> bool {
        matches!(
            self,
            Self::ReadLine | Self::FormatInteger | Self::FormatDouble | Self::FormatFloat
        )
    }

    pub(super) fn call(self, context: &Context, [a, b, c]: [u64; 3]) -> Result<u64, Stop> {
        let io = &mut *context.io.borrow_mut();
        let text = |address| string(context, Space::Readable, address);
        let print = |io: &mut Io, bytes: &[u8]| io.write(bytes).map(|()| bytes.len() as u64);
        let put_string = |address: u64, bytes: &[u8]| {
            let written = context.memory.write(Space::Data, address, &[bytes, b"\0"].concat());
            written.map(|()| address).map_err(|at| Stop::Trap(TrapKind::BadStore, at))
        };
        match self {
            Self::PrintInteger => print(io, itoa::Buffer::new().format(a as i32).as_bytes()),
            Self::PrintString if a == 0 => Ok(0),
            Self::PrintString => print(io, &text(a)?),
            Self::PrintLine => print(io, b"\n"),
            Self::PrintDouble => print(io, &real_text::format(f64::from_bits(a), 7)),
            Self::PrintSpaces => (0..a as i32).step_by(SPACES.len()).try_fold(0, |total, done| {
                super::check_deadline(context)?;
                Ok(total + print(io, &SPACES[..SPACES.len().min((a as i32 - done) as usize)])?)
            }),
            Self::ReadInteger => Ok(read_line(io, 256)?
                .map_or(i32::MIN, |line| real_text::parse_integer(&line))
                as u64),
            Self::ReadDouble => {
                Ok(read_line(io, 80)?.map_or(0.0, |line| real_text::parse(&line)).to_bits())
            }
            Self::ReadLine => read_line(io, (b as i32).max(0) as usize)?
                .map_or(Ok(0), |line| put_string(a, &line)),
            Self::ReadByte => Ok(io.read_if(|_| true)?.unwrap_or(0).into()),
            Self::ParseInteger => Ok(real_text::parse_integer(&text(a)?) as u64),
            Self::ParseDouble => Ok(real_text::parse(&text(a)?).to_bits()),
            Self::Length => Ok(text(a)?.len() as u64),
            Self::FormatInteger => {
                let digits = (a as i32).to_string();
                if digits.len() < (c as i32).max(0) as usize {
                    put_string(b, digits.as_bytes())
                } else {
                    Ok(0)
                }
            }
            Self::FormatDouble => put_string(c, &real_text::format(f64::from_bits(a), b as i32)),
            Self::FormatFloat => {
                put_string(c, &real_text::format(f32::from_bits(a as u32).into(), b as i32))
            }
        }
    }
}

/// A line without its LF, as a buffer of `size` bytes keeps it. `None` if the input ends, or has a
/// NUL, first. A longer line uses up `size` bytes and leaves the rest unread.
fn read_line(io: &mut Io, size: usize) -> Result<Option<Vec<u8>>, Stop> {
    // A huge size must not let endless input fill the memory of the host.
    const LONGEST: usize = 64 << 20;
    let mut line = Vec::new();
    while line.len() < size.min(LONGEST) {
        match io.read_if(|_| true)? {
            None | Some(0) => return Ok(None),
            Some(b'\n') => return Ok(Some(line)),
            Some(byte) => line.push(byte),
        }
    }
    Ok(line.pop().map(|_| line))
}
