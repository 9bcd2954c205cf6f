//! The sections that are marked and not yet followed, shared between threads and grouped by object.

use std::collections::VecDeque;
use std::sync::{Condvar, Mutex, PoisonError};

use cranelift_entity::PrimaryMap;

use crate::elf::ids::{ObjectId, SectionId};

pub struct Worklist {
    state: Mutex<State>,
    changed: Condvar,
}

struct State {
    by_object: PrimaryMap<ObjectId, Vec<SectionId>>,
    /// The objects that have any. The oldest goes first, since it has gathered the most.
    ready: VecDeque<ObjectId>,
    /// How many threads may still add more, and how many wait for that.
    busy: usize,
    waiting: usize,
}

impl State {
    fn add(&mut self, sections: &mut Vec<SectionId>) {
        for id in sections.drain(..) {
            let list = &mut self.by_object[id.object];
            if list.is_empty() {
                self.ready.push_back(id.object);
            }
            list.push(id);
        }
    }
}

impl Worklist {
    pub fn new(objects: usize, mut roots: Vec<SectionId>) -> Self {
        let by_object = vec![Vec::new(); objects].into();
        let mut state = State { by_object, ready: VecDeque::new(), busy: 0, waiting: 0 };
        state.add(&mut roots);
        Self { state: Mutex::new(state), changed: Condvar::new() }
    }

    /// Calls `follow` until no thread has any work left. It takes some sections from its first list, all of
    /// one object, and adds those that they lead to: to that list, or to the second for other objects.
    pub fn drain(&self, follow: impl Fn(&mut Vec<SectionId>, &mut Vec<SectionId>)) {
        let lock = || self.state.lock().unwrap_or_else(PoisonError::into_inner);
        let mut here = Vec::new();
        let mut elsewhere = Vec::new();
        let mut state = lock();
        loop {
            while here.is_empty() {
                if let Some(object) = state.ready.pop_front() {
                    here = std::mem::take(&mut state.by_object[object]);
                } else if state.busy == 0 {
                    return self.changed.notify_all();
                } else {
                    state.waiting += 1;
                    state = self.changed.wait(state).unwrap_or_else(PoisonError::into_inner);
                    state.waiting -= 1;
                }
            }
            state.busy += 1;
            drop(state);
            follow(&mut here, &mut elsewhere);
            state = lock();
            state.busy -= 1;
            if state.waiting > 0 {
                elsewhere.extend(here.drain(..here.len() / 2));
            }
            state.add(&mut elsewhere);
            if state.waiting > 0 && !state.ready.is_empty() {
                self.changed.notify_all();
            }
        }
    }
}
