//! The threads of one link. Results keep their order, so nothing depends on timing.

use std::num::NonZero;

use cairn_runtime::affordable;
use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

/// A thread is worth starting for this much input.
const BYTES_PER_THREAD: usize = 512 << 10;
/// Under `ulimit -v`, a thread's stack and its allocator's arena must fit too.
const ADDRESS_SPACE_PER_THREAD: usize = 32 << 20;

/// Without a pool, because the job is small or the host refused one, the caller does the work.
pub(super) struct Workers(Option<ThreadPool>);

impl Workers {
    pub fn new(asked: Option<NonZero<usize>>, input_bytes: usize) -> Self {
        let cores = || std::thread::available_parallelism().ok();
        let threads = asked.or_else(cores).map_or(1, NonZero::get);
        let threads = (threads.min(input_bytes / BYTES_PER_THREAD))
            .min(affordable(usize::MAX) / ADDRESS_SPACE_PER_THREAD);
        let pool = (threads > 1).then(|| ThreadPoolBuilder::new().num_threads(threads).build());
        Self(pool.and_then(Result::ok))
    }

    pub fn map<T: Sync, R: Send>(&self, items: &[T], work: impl Fn(&T) -> R + Sync) -> Vec<R> {
        self.map_with(items, || (), |(), item| work(item))
    }

    /// Like `map`, with scratch space that is reused from item to item.
    pub fn map_with<T: Sync, S, R: Send>(
        &self,
        items: &[T],
        scratch: impl Fn() -> S + Sync,
        work: impl Fn(&mut S, &T) -> R + Sync,
    ) -> Vec<R> {
        if let (Some(pool), [_, _, ..]) = (&self.0, items) {
            return pool.install(|| items.par_iter().map_init(&scratch, &work).collect());
        }
        let mut scratch = scratch();
        items.iter().map(|item| work(&mut scratch, item)).collect()
    }

    pub fn join<A: Send, B: Send>(
        &self,
        a: impl FnOnce() -> A + Send,
        b: impl FnOnce() -> B + Send,
    ) -> (A, B) {
        match &self.0 {
            Some(pool) => pool.join(a, b),
            None => (a(), b()),
        }
    }
}
