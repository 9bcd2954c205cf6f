//! `--compress-debug-sections`. A section is compressed in shards, so that all threads can share it.

use miniz_oxide::deflate::core::{
    CompressorOxide, TDEFLFlush, compress_to_output, create_comp_flags_from_zip_params,
};
use miniz_oxide::{MZ_ADLER32_INIT, mz_adler32_oxide};
use object::elf;
use ruzstd::encoding::{CompressionLevel, compress_to_vec};

use crate::elf::args::Compression;
use crate::elf::input::Context;

const SHARD: usize = 1 << 20;
/// Deflate with a 32 KiB window, at its fastest.
const ZLIB_HEADER: [u8; 2] = [0x78, 0x01];

/// The section's new contents with their header, or `None` if they would be no smaller.
pub fn compress(cx: Context, method: Compression, data: &[u8], align: u64) -> Option<Vec<u8>> {
    let word = cx.machine.word() as usize;
    let mut out = Vec::new();
    if method == Compression::ZlibGnu {
        out.extend(b"ZLIB".iter().chain(&(data.len() as u64).to_be_bytes()));
    } else {
        let kind =
            if method == Compression::Zstd { elf::ELFCOMPRESS_ZSTD } else { elf::ELFCOMPRESS_ZLIB };
        cx.append(&mut out, kind.0.into(), 4);
        out.resize(word, 0);
        cx.append(&mut out, data.len() as u64, word);
        cx.append(&mut out, align, word);
    }
    let shards = data.chunks(SHARD);
    if method == Compression::Zstd {
        // Frames that follow each other are one stream.
        out.extend(
            cx.workers
                .map(shards, |shard| compress_to_vec(shard, CompressionLevel::Fastest))
                .concat(),
        );
    } else {
        let last = shards.len() - 1;
        let deflated =
            cx.workers.map(shards.enumerate(), |(nth, shard)| deflate(shard, nth == last));
        out.extend(ZLIB_HEADER);
        out.extend(deflated.concat());
        out.extend(mz_adler32_oxide(MZ_ADLER32_INIT, data).to_be_bytes());
    }
    (out.len() < data.len()).then_some(out)
}

/// Raw deflate blocks. Unless they are the last, they end at a byte boundary, so that more can follow.
fn deflate(shard: &[u8], is_last: bool) -> Vec<u8> {
    const LEVEL: i32 = 1;
    const RAW: i32 = -15;
    let mut compressor = CompressorOxide::new(create_comp_flags_from_zip_params(LEVEL, RAW, 0));
    let mut out = Vec::new();
    let flush = if is_last { TDEFLFlush::Finish } else { TDEFLFlush::Sync };
    compress_to_output(&mut compressor, shard, flush, |bytes| {
        out.extend_from_slice(bytes);
        true
    });
    out
}
