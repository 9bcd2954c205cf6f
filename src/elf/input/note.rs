//! The notes that the linker makes, other than the build id.

use super::context::Context;

const NT_FDO_PACKAGING_METADATA: u32 = 0xcafe_1a7e;

/// A section that holds one note.
pub struct Note {
    pub section: &'static str,
    pub align: u64,
    pub bytes: Vec<u8>,
}

impl Note {
    /// `owner` has its terminating zero.
    pub fn new(
        cx: Context,
        section: &'static str,
        align: u64,
        owner: &[u8; 4],
        kind: u32,
        body: &[u8],
    ) -> Self {
        let mut bytes = Vec::new();
        for word in [owner.len() as u64, body.len() as u64, kind.into()] {
            cx.append(&mut bytes, word, 4);
        }
        bytes.extend(owner.iter().chain(body));
        bytes.resize(bytes.len().next_multiple_of(align as usize), 0);
        Self { section, align, bytes }
    }

    /// systemd's note of the package that a file belongs to, which crash reports show.
    pub fn package(cx: Context, json: &[u8]) -> Self {
        Self::new(
            cx,
            ".note.package",
            4,
            b"FDO\0",
            NT_FDO_PACKAGING_METADATA,
            &[json, b"\0"].concat(),
        )
    }
}
