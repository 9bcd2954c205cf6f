//! Runs a huge function as a series of separately compiled pieces.
//!
//! Register allocation is quadratic in places: in the edges into one block, and in the uses of one
//! value. Pieces keep compile time linear and frames small.

use std::cell::OnceCell;

use super::backend::Entry;
use super::regions::{Analysis, RETURNED, Region};
use crate::ir::{Block, BlockId, Function, Stopped};

/// Functions up to this size are compiled whole.
pub(super) const LARGEST_WHOLE: usize = 3000;

const PIECE_SIZE: usize = 1000;

struct Piece {
    blocks: Vec<BlockId>,
    /// Those of them that another piece, or the call itself, can go to. In ascending order.
    entries: Vec<BlockId>,
    compiled: OnceCell<CompiledPiece>,
}

struct CompiledPiece {
    entry: Entry,
    /// How many values it takes or gives.
    values: usize,
    /// The piece that each exit leads to, and the number of the entry.
    exits: Vec<(usize, usize)>,
}

pub(super) struct Pieces {
    pub name: String,
    function: Function,
    analysis: Analysis,
    /// By block.
    owners: Vec<usize>,
    pieces: Vec<Piece>,
}

impl Pieces {
    pub fn new(mut function: Function, name: String) -> Self {
        split_long_blocks(&mut function);
        let (analysis, owners) = (Analysis::new(&function), chunks(&function));
        let ids: Vec<_> = function.block_ids().collect();
        let is_entry = |id: &BlockId| {
            *id == BlockId::ENTRY
                || analysis
                    .cfg
                    .predecessors(*id)
                    .iter()
                    .any(|from| owners[from.index()] != owners[id.index()])
        };
        let pieces =
            ids.chunk_by(|a, b| owners[a.index()] == owners[b.index()]).map(|blocks| Piece {
                blocks: blocks.into(),
                entries: blocks.iter().copied().filter(is_entry).collect(),
                compiled: OnceCell::new(),
            });
        Self { name, pieces: pieces.collect(), function, analysis, owners }
    }

    /// Compiles every piece now, so that none can fail in mid-run.
    pub fn compile_all<E>(&self, compile: impl Fn(Function) -> Result<Entry, E>) -> Result<(), E> {
        self.pieces.iter().try_for_each(|piece| self.compiled(piece, &compile).map(drop))
    }

    /// Calls the function. `compile` is given each piece that has no code when it is reached.
    pub fn run(
        &self,
        values: &mut [u64],
        compile: impl Fn(Function) -> Result<Entry, Stopped>,
        enter: impl Fn(&Entry, &mut [u64]) -> Result<(), Stopped>,
    ) -> Result<(), Stopped> {
        let (mut carried, mut at) = ([&[0], &*values].concat(), 0);
        loop {
            let piece = self.compiled(&self.pieces[at], &compile)?;
            carried.resize(piece.values, 0);
            enter(&piece.entry, &mut carried)?;
            if carried[0] == RETURNED {
                values.iter_mut().zip(&carried[1..]).for_each(|(result, &value)| *result = value);
                return Ok(());
            }
            let (next, entry) = piece.exits[carried[0] as usize];
            (at, carried[0]) = (next, entry as u64);
        }
    }

    fn compiled<'a, E>(
        &self,
        piece: &'a Piece,
        compile: impl Fn(Function) -> Result<Entry, E>,
    ) -> Result<&'a CompiledPiece, E> {
        if let Some(compiled) = piece.compiled.get() {
            return Ok(compiled);
        }
        let Region { function, exits } =
            self.analysis.cut_piece(&self.function, &piece.blocks, &piece.entries);
        let exits = exits.into_iter().map(|(target, _)| {
            let owner = self.owners[target.index()];
            (owner, self.pieces[owner].entries.partition_point(|&entry| entry < target))
        });
        let values = function.params.len().max(function.results.len());
        let compiled = CompiledPiece { entry: compile(function)?, values, exits: exits.collect() };
        Ok(piece.compiled.get_or_init(|| compiled))
    }
}

/// Also numbers the blocks in reverse postorder.
fn split_long_blocks(function: &mut Function) {
    for id in function.block_ids() {
        while let Some(keep) =
            function[id].insts.len().checked_sub(PIECE_SIZE).filter(|&keep| keep > 0)
        {
            function.split_block(id, keep);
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
