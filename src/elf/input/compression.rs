//! Compressed debug sections.

use object::elf::{self, CompressionType};

use super::refusal::Refusal;

pub fn decompress(method: CompressionType, stream: &[u8], size: u64) -> Result<Vec<u8>, Refusal> {
    // The most that each method can shrink anything, which keeps a false size from taking memory.
    let best_ratio = match method {
        elf::ELFCOMPRESS_ZLIB => 1032,
        elf::ELFCOMPRESS_ZSTD => 32 << 10,
        _ => {
            let instead = "compile with -gz=zlib or -gz=zstd";
            return Err(Refusal::unsupported("this kind of compression", instead));
        }
    };
    let corrupt = || Refusal::malformed("a compressed section is corrupt");
    if size > best_ratio * stream.len() as u64 {
        return Err(corrupt());
    }
    let mut data = bytemuck::try_zeroed_vec(size as usize)
        .map_err(|()| Refusal::limit("not enough memory for a compressed section"))?;
    let len = if method == elf::ELFCOMPRESS_ZLIB {
        let parts = std::iter::once(stream);
        miniz_oxide::inflate::decompress_slice_iter_to_slice(&mut data, parts, true, false).ok()
    } else {
        ruzstd::decoding::FrameDecoder::new().decode_all(stream, &mut data).ok()
    };
    if len == Some(data.len()) { Ok(data) } else { Err(corrupt()) }
}
