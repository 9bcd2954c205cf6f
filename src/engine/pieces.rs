//! Runs a huge function as a series of separately compiled pieces.
//!
//! Register allocation is quadratic in places: in the edges into one block, and in the uses of one
//! value. Pieces keep compile time linear and frames small, and those that never run cost nothing.

use std::cell::RefCell;
use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::regions::{Analysis, RETURNED};
use crate::ir::{Block, BlockId, Exit, Function, Stopped};
use crate::jit::Native;

/// Functions up to this size are compiled whole.
pub(super) const LARGEST_WHOLE: usize = 3000;

const PIECE_SIZE: usize = 1000;

struct Piece {
    native: Native,
    /// How many values it takes or gives.
    values: usize,
    exits: Vec<BlockId>,
}

pub(super) struct Pieces {
    pub name: String,
    function: Function,
    analysis: Analysis,
    /// By block. A piece is what can be reached from one block without leaving its chunk.
    chunks: Vec<usize>,
    compiled: RefCell<FxHashMap<BlockId, Rc<Piece>>>,
}

impl Pieces {
    pub fn new(mut function: Function, name: String) -> Self {
        split_long_blocks(&mut function);
        Self {
            name,
            analysis: Analysis::new(&function),
            chunks: chunks(&function),
            function,
            compiled: RefCell::default(),
        }
    }

    /// Calls the function. `compile` is given each piece when it is first reached.
    pub fn run(
        &self,
        values: &mut [u64],
        compile: impl Fn(Function) -> Result<Native, Stopped>,
        enter: impl Fn(Native, &mut [u64]) -> Result<(), Stopped>,
    ) -> Result<(), Stopped> {
        let (mut carried, mut at) = (values.to_vec(), BlockId::ENTRY);
        loop {
            let known = self.compiled.borrow().get(&at).cloned();
            let piece = known.map_or_else(|| self.piece(at, &compile), Ok)?;
            carried.resize(piece.values, 0);
            enter(piece.native, &mut carried)?;
            match carried.remove(0) {
                RETURNED => break,
                exit => at = piece.exits[exit as usize],
            }
        }
        values.iter_mut().zip(carried).for_each(|(result, value)| *result = value);
        Ok(())
    }

    fn piece(
        &self,
        start: BlockId,
        compile: impl Fn(Function) -> Result<Native, Stopped>,
    ) -> Result<Rc<Piece>, Stopped> {
        let (mut body, mut seen) = (vec![start], FxHashSet::from_iter([start]));
        let mut next = 0;
        while let Some(&block) = body.get(next) {
            let inside = self.function[block]
                .exit
                .successors()
                .filter(|to| self.chunks[to.index()] == self.chunks[start.index()]);
            body.extend(inside.filter(|&to| seen.insert(to)));
            next += 1;
        }
        let region = self.analysis.cut_piece(&self.function, &body);
        let values = region.inputs.len().max(region.function.results.len());
        let exits = region.exits.into_iter().map(|(target, _)| target).collect();
        let piece = Rc::new(Piece { native: compile(region.function)?, values, exits });
        self.compiled.borrow_mut().insert(start, piece.clone());
        Ok(piece)
    }
}

/// Also numbers the blocks in reverse postorder.
fn split_long_blocks(function: &mut Function) {
    for id in function.block_ids() {
        while let Some(keep) =
            function[id].insts.len().checked_sub(PIECE_SIZE).filter(|&keep| keep > 0)
        {
            let after = BlockId(function.blocks.len() as u32);
            let block = &mut function[id];
            let (insts, exit) = (
                block.insts.split_off(keep),
                std::mem::replace(&mut block.exit, Exit::Jump(after)),
            );
            let tail = Block { insts, exit, exit_origin: block.exit_origin.clone() };
            function.push_block(tail);
        }
    }
    function.remove_unreachable_blocks();
}

/// Divides the blocks, in order, into runs of about [`PIECE_SIZE`]. A run ends outside short loops
/// if it can, since going from piece to piece is slow.
fn chunks(function: &Function) -> Vec<usize> {
    let mut loop_ends = vec![0; function.blocks.len()];
    for id in function.block_ids() {
        let headers = function[id]
            .exit
            .successors()
            .filter(|&to| to <= id && id.index() - to.index() < PIECE_SIZE / 4);
        headers.for_each(|header| loop_ends[header.index()] = id.index());
    }
    let (mut chunk, mut size, mut in_loop_until) = (0, 0, 0);
    let assign = |(index, block): (usize, &Block)| {
        if size >= PIECE_SIZE && (index > in_loop_until || size >= 2 * PIECE_SIZE) {
            (chunk, size) = (chunk + 1, 0);
        }
        (size, in_loop_until) = (size + block.insts.len() + 1, in_loop_until.max(loop_ends[index]));
        chunk
    };
    function.blocks.iter().enumerate().map(assign).collect()
}
