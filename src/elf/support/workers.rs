//! The threads of one link. Results keep their order, so nothing depends on timing.

use std::hint::black_box;
use std::num::NonZero;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};
use std::thread::{self, JoinHandle};

use cranelift_entity::{EntityRef, PrimaryMap};
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::threads::{ADDRESS_SPACE_PER_THREAD, affordable_threads, spawn_elsewhere};

/// A thread is worth starting for this much input.
const BYTES_PER_THREAD: usize = 512 << 10;

/// The calling thread, and a pool of helpers unless the job is small or the host refused them.
#[derive(Default)]
pub struct Workers {
    pool: Option<ThreadPool>,
    helpers: Vec<JoinHandle<()>>,
}

impl Workers {
    /// Starts as many threads as this much input is worth, unless there are enough.
    pub fn grow(&mut self, asked: Option<NonZero<usize>>, input_bytes: usize) {
        let worthwhile = input_bytes / BYTES_PER_THREAD;
        if worthwhile <= self.count() {
            return;
        }
        let wanted = asked.or_else(|| thread::available_parallelism().ok()).map_or(1, NonZero::get);
        let threads = wanted.min(worthwhile).min(affordable_threads());
        if threads > self.count() {
            let builder =
                ThreadPoolBuilder::new().num_threads(threads - 1).spawn_handler(|helper| {
                    self.helpers.push(spawn_elsewhere(thread::Builder::new(), || {
                        grow_heap();
                        helper.run()
                    })?);
                    Ok(())
                });
            self.pool = builder.build().ok();
        }
    }

    pub fn count(&self) -> usize {
        1 + self.pool.as_ref().map_or(0, ThreadPool::current_num_threads)
    }

    /// Items are handed out one at a time, so each should be a fair amount of work.
    pub fn map<T, R: Send>(
        &self,
        items: impl IntoIterator<Item = T, IntoIter: Send + ExactSizeIterator>,
        work: impl Fn(T) -> R + Sync,
    ) -> Vec<R> {
        self.map_with(items, || (), |(), item| work(item))
    }

    /// Like `map`, with scratch space that each thread reuses from item to item.
    pub fn map_with<T, S, R: Send>(
        &self,
        items: impl IntoIterator<Item = T, IntoIter: Send + ExactSizeIterator>,
        scratch: impl Fn() -> S + Sync,
        work: impl Fn(&mut S, T) -> R + Sync,
    ) -> Vec<R> {
        let items = items.into_iter();
        let count = items.len();
        let Some(pool) = self.pool.as_ref().filter(|_| count > 1) else {
            let mut scratch = scratch();
            return items.map(|item| work(&mut scratch, item)).collect();
        };
        let mut results: Vec<_> = std::iter::repeat_with(|| None).take(count).collect();
        let queue = Mutex::new(items.zip(&mut results));
        let next = || queue.lock().unwrap_or_else(PoisonError::into_inner).next();
        let drain = || {
            let mut scratch = scratch();
            while let Some((item, result)) = next() {
                *result = Some(work(&mut scratch, item));
            }
        };
        pool.in_place_scope(|scope| {
            (1..self.count().min(count)).for_each(|_| scope.spawn(|_| drain()));
            drain();
        });
        drop(queue);
        results.into_iter().flatten().collect()
    }

    /// Runs `aside` on a helper while this thread runs `main`.
    pub fn join<A: Send, B>(
        &self,
        aside: impl FnOnce() -> A + Send,
        main: impl FnOnce() -> B,
    ) -> (A, B) {
        let Some(pool) = &self.pool else { return (aside(), main()) };
        let mut result = None;
        let main = pool.in_place_scope(|scope| {
            scope.spawn(|_| result = Some(aside()));
            main()
        });
        (result.expect("a scope waits for its work"), main)
    }

    /// Runs `main`, while a helper takes page faults on `files` that a later phase would otherwise wait for.
    pub fn while_mapping<T>(&self, files: &[&[u8]], main: impl FnOnce() -> T) -> T {
        /// Linux maps this much around each fault.
        const FAULT_AROUND: usize = 64 << 10;
        let is_over = AtomicBool::new(self.pool.is_none());
        let bytes = files.iter().flat_map(|file| file.iter().step_by(FAULT_AROUND));
        let touch =
            || bytes.take_while(|_| !is_over.load(Relaxed)).for_each(|&it| _ = black_box(it));
        let main = || {
            let result = main();
            is_over.store(true, Relaxed);
            result
        };
        self.join(touch, main).1
    }

    /// A zeroed table for random access. Its pages are written first, in parallel, because a page
    /// that is read before it is written faults twice.
    pub fn zeros(&self, count: usize) -> Vec<AtomicU64> {
        const PAGE: usize = 4096 / size_of::<AtomicU64>();
        let table: Vec<AtomicU64> = bytemuck::zeroed_vec(count);
        self.map(table.chunks(64 * PAGE), |chunk| {
            chunk.iter().step_by(PAGE).for_each(|slot| slot.store(0, Relaxed))
        });
        table
    }

    /// A value for each id of `table`, for many values that are each cheap.
    pub fn tabulate_ids<K: EntityRef, V, R: Send + Clone + Default>(
        &self,
        table: &PrimaryMap<K, V>,
        value: impl Fn(K) -> R + Sync,
    ) -> PrimaryMap<K, R> {
        self.tabulate(table.len(), |index| value(K::new(index))).into()
    }

    /// `[value(0), value(1), ...]`, for many values that are each cheap.
    pub fn tabulate<R: Send + Clone + Default>(
        &self,
        count: usize,
        value: impl Fn(usize) -> R + Sync,
    ) -> Vec<R> {
        const CHUNK: usize = 4096;
        let mut values = vec![R::default(); count];
        self.map(values.chunks_mut(CHUNK).enumerate(), |(nth, chunk)| {
            (nth * CHUNK..).zip(chunk).for_each(|(index, place)| *place = value(index));
        });
        values
    }
}

/// glibc grows a helper's heap a page or so at a time, and each step stalls the other threads' page faults.
/// One large block, which is never touched, makes that one step.
fn grow_heap() {
    drop(black_box(Vec::<u8>::with_capacity(ADDRESS_SPACE_PER_THREAD * 7 / 8)));
}

/// A program that is loaded into this process must not find a thread left to take its signals.
impl Drop for Workers {
    fn drop(&mut self) {
        self.pool = None;
        for helper in self.helpers.drain(..) {
            // A helper's panic has already been raised where its work was awaited.
            let _ = helper.join();
        }
    }
}
