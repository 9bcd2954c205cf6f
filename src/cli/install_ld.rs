//! `cairn install-ld`

use std::path::{Path, PathBuf};
use std::{env, fs, io};

use crate::failure::{Failure, Status, print};

/// Make a folder in which cairn is `ld`, and print its path for a compiler's -B
#[derive(clap::Args)]
#[command(after_help = "Example:\n  gcc -B \"$(cairn install-ld ~/.cairn)\" main.c")]
pub struct Args {
    /// The folder, which is made if it does not exist
    #[arg(value_name = "DIR")]
    folder: PathBuf,
}

pub fn execute(Args { folder }: Args) -> Status {
    let failed = |cause: io::Error| {
        let message = format!("cannot set up {:?}: {cause}", folder.as_os_str());
        Failure::Unavailable(message, "choose a folder of your own that has no other linker")
    };
    let folder = install(&folder).map_err(failed)?;
    print(folder.display()).map(|()| 0)
}

fn install(folder: &Path) -> io::Result<PathBuf> {
    let cairn = env::current_exe()?;
    fs::create_dir_all(folder)?;
    let folder = fs::canonicalize(folder)?;
    let links = ["ld", "ld.cairn"].map(|name| folder.join(name));
    // A link to another copy of cairn is ours to replace. Anything else is not.
    let is_foreign = |link: &&PathBuf| match fs::read_link(link) {
        Ok(target) => target.file_name() != cairn.file_name(),
        Err(_) => link.exists(),
    };
    if let Some(link) = links.iter().find(is_foreign) {
        return Err(io::Error::other(format!("{:?} is not a link to cairn", link.as_os_str())));
    }
    for link in links {
        // Builds may be using the old link, so it is replaced in one step.
        let mut builder = tempfile::Builder::new();
        let draft = builder
            .prefix(".cairn-")
            .make_in(&folder, |path| std::os::unix::fs::symlink(&cairn, path))?;
        draft.persist(link)?;
    }
    Ok(folder)
}
