//! Shares the cores with make or cargo, which hand out a token for each job that may run.

use std::num::NonZero;
use std::thread;

use jobserver::{Acquired, Client};

/// The tokens that this process holds besides the one that started it. Dropping them gives them back.
pub struct Tokens(Vec<Acquired>);

/// The build tool's jobserver, if this process has been given one. Call it before any file is opened.
pub fn server() -> Option<Client> {
    // SAFETY: no file has been opened yet, so a descriptor that the environment names is either inherited or
    // closed. The library checks that it is open, and is a pipe.
    unsafe { Client::from_env_ext(true) }.client.ok()
}

impl Tokens {
    /// Takes those that are free now, up to one for each other core. It never waits.
    pub fn take(server: &Client) -> Self {
        let cores = thread::available_parallelism().map_or(1, NonZero::get);
        Self((1..cores).map_while(|_| server.try_acquire().ok()?).collect())
    }

    pub fn threads(&self) -> NonZero<usize> {
        NonZero::<usize>::MIN.saturating_add(self.0.len())
    }
}
