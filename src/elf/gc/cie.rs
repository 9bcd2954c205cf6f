//! The one thing that the linker needs from a CIE of `.eh_frame`: how its FDEs encode addresses.

use object::read::Bytes;

/// The size of the function's address, and of its length, in the FDEs of this CIE. `body` starts at the
/// version. The result is `None` if the CIE is not understood.
pub fn address_size(body: &[u8], word: u64) -> Option<u64> {
    let mut body = Bytes(body);
    let version = *body.read::<u8>().ok()?;
    let Some(letters) = body.read_string().ok()?.strip_prefix(b"z") else { return Some(word) };
    let _code_alignment = body.read_uleb128().ok()?;
    let _data_alignment = body.read_sleb128().ok()?;
    let _return_register = match version {
        1 => u64::from(*body.read::<u8>().ok()?),
        _ => body.read_uleb128().ok()?,
    };
    let _data_length = body.read_uleb128().ok()?;
    for letter in letters {
        match letter {
            b'R' => return encoded_size(*body.read().ok()?, word),
            b'L' => body.skip(1).ok()?,
            b'P' => {
                let size = encoded_size(*body.read().ok()?, word)?;
                body.skip(size as usize).ok()?;
            }
            b'S' | b'B' | b'G' => {}
            _ => return None,
        }
    }
    Some(word)
}

/// The size of a value with a `DW_EH_PE` encoding. The high bits say only what it is relative to, and
/// whether it is signed.
fn encoded_size(encoding: u8, word: u64) -> Option<u64> {
    match encoding & 7 {
        0 => Some(word),
        2 => Some(2),
        3 => Some(4),
        4 => Some(8),
        _ => None,
    }
}
