//! The last step of a link: the output's size is checked, and then its bytes are produced.

use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::sync::{Mutex, PoisonError};

use super::addresses::Addresses;
use super::emit::{Sink, emit};
use super::layout::Layout;
use super::patcher::Patcher;
use super::plan::Plan;
use super::{Format, headers, synthetic};
use crate::output::{Opened, Output, allocate};
use crate::source::{Diagnostic, Error, ErrorKind};

/// An output whose size is known, and none of which is written yet.
pub(super) struct Writer<'a> {
    pub patcher: Patcher<'a>,
    wrapping: Vec<(u64, Vec<u8>)>,
    size: u64,
}

impl Plan<'_> {
    /// Fills the GOT, lets `write` produce the output, and adds the kernel's work to the statistics.
    pub fn write<T>(
        &mut self,
        layout: &Layout,
        write: impl FnOnce(&Writer) -> Result<T, Error>,
    ) -> Result<T, Error> {
        self.check_size(layout.size)?;
        let got = Addresses { plan: self, layout }.got();
        self.link.objects[0].sections[synthetic::GOT as usize].data = got.into();
        let addresses = Addresses { plan: self, layout };
        let (patcher, wrapping) = self.workers.join(
            || Patcher::new(addresses),
            || match self.linker.format {
                Format::Executable => headers::wrapping(addresses),
                Format::Binary | Format::Hosted => Ok(Vec::new()),
            },
        );
        let (patcher, wrapping) = (patcher?, wrapping?);
        let size = wrapping.last().map_or(layout.size, |(at, bytes)| at + bytes.len() as u64);
        self.check_size(size)?;
        let writer = Writer { patcher, wrapping, size };
        let written = write(&writer)?;
        self.stats.add(writer.patcher.kernel.stats());
        Ok(written)
    }

    fn check_size(&self, size: u64) -> Result<(), Error> {
        let limit = self.linker.max_image.min(super::read::ADDRESS_SPACE);
        if size <= limit {
            return Ok(());
        }
        let message = format!("the output image needs {size} bytes, over the limit of {limit}");
        Err(Diagnostic::new(message).help("raise it with --max-image").error(ErrorKind::Limit))
    }
}

impl Writer<'_> {
    pub fn addresses(&self) -> Addresses<'_> {
        self.patcher.addresses
    }

    fn to_sink(&self, sink: &Sink) -> Result<(), Error> {
        let (sections, wrapping) = self.addresses().plan.workers.join(
            || emit(&self.patcher, sink),
            || self.wrapping.iter().try_for_each(|(offset, bytes)| sink(*offset, bytes)),
        );
        sections.and(wrapping)
    }

    /// `image` is zeroed, and large enough.
    pub fn to_memory(&self, image: &mut [u8]) -> Result<(), Error> {
        let image = Mutex::new(image);
        self.to_sink(&|offset, bytes| {
            let mut image = image.lock().unwrap_or_else(PoisonError::into_inner);
            image[offset as usize..][..bytes.len()].copy_from_slice(bytes);
            Ok(())
        })
    }

    pub fn to_bytes(&self) -> Result<Vec<u8>, Error> {
        let no_room = |()| Error::io("hold the output", &io::ErrorKind::OutOfMemory.into());
        let mut bytes = bytemuck::try_zeroed_vec(self.size as usize).map_err(no_room)?;
        self.to_memory(&mut bytes).map(|()| bytes)
    }

    pub fn to_file(&self, opened: Opened, output: &Output) -> Result<(), Error> {
        let failed = |cause| output.failed(&cause);
        let file = match opened {
            Opened::Draft(file) => file,
            Opened::Stream(mut file) => return file.write_all(&self.to_bytes()?).map_err(failed),
        };
        allocate(file, self.size).map_err(failed)?;
        self.to_sink(&|offset, bytes| file.write_all_at(bytes, offset).map_err(failed))
    }
}
