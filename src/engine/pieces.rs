//! Runs a huge function as a series of separately compiled pieces.
//!
//! Register allocation is quadratic in places: in the edges into one block, and in the uses of one
//! value. Pieces keep compile time linear and frames small.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use smallvec::SmallVec;

use super::backend::BackendEntry;
use super::regions::{RETURNED, Region, RegionAnalysis};
use crate::ir::{Block, BlockId, Exit, Function, Stopped};

/// Functions up to this size are compiled whole.
pub(crate) const LARGEST_WHOLE: usize = 3000;

const PIECE_SIZE: usize = 1000;
/// Going from piece to piece takes as long as interpreting this many instructions, and one more for each
/// value that is passed.
pub(super) const CROSSING: usize = 12;

struct Piece {
    blocks: Vec<BlockId>,
    /// The blocks at which another piece, or the call itself, can enter. In ascending order.
    entries: Vec<BlockId>,
    compiled: OnceLock<CompiledPiece>,
}

struct CompiledPiece {
    entry: BackendEntry,
    /// How many values it takes or gives.
    values: usize,
    /// The piece that each exit leads to, and the number of the entry.
    exits: Vec<(usize, usize)>,
}

pub(super) struct Pieces {
    function: Function,
    analysis: RegionAnalysis,
    /// The index of the piece that each block belongs to.
    owners: Vec<usize>,
    pieces: Vec<Piece>,
    next_to_compile: AtomicUsize,
}

impl Pieces {
    pub fn new(mut function: Function) -> Self {
        split_long_blocks(&mut function);
        let analysis = RegionAnalysis::new(&function);
        let owners = chunks(&function);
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
                compiled: OnceLock::new(),
            });
        Self { next_to_compile: 0.into(), pieces: pieces.collect(), function, analysis, owners }
    }

    /// The cost of going from piece to piece, in interpreted instructions, if each block runs once.
    pub fn crossing_cost(&self) -> f32 {
        let mut crossings = 0.0;
        for from in self.function.block_ids() {
            let exit = &self.function[from].exit;
            for to in
                exit.successors().filter(|to| self.owners[to.index()] != self.owners[from.index()])
            {
                let share = match *exit {
                    Exit::Branch { then, odds: Some(odds), .. } if then == to => odds,
                    Exit::Branch { odds: Some(odds), .. } => 1.0 - odds,
                    _ => 1.0 / exit.successors().len() as f32,
                };
                crossings += share * (CROSSING + self.analysis.live_count(to)) as f32;
            }
        }
        crossings
    }

    /// Compiles one more piece, and tells whether there was one.
    pub fn compile_next<E>(
        &self,
        compile: impl FnOnce(Function) -> Result<BackendEntry, E>,
    ) -> Result<bool, E> {
        let piece = self.pieces.get(self.next_to_compile.fetch_add(1, Relaxed));
        Ok(piece.map(|piece| self.compile(piece, compile)).transpose()?.is_some())
    }

    /// Calls the function. `compile` is given each piece that has no code when it is reached.
    pub fn run(
        &self,
        values: &mut [u64],
        compile: impl Fn(Function) -> Result<BackendEntry, Stopped>,
        enter: impl Fn(&BackendEntry, &mut [u64]) -> Result<(), Stopped>,
    ) -> Result<(), Stopped> {
        let mut carried: SmallVec<[u64; 8]> = [0].iter().chain(&*values).copied().collect();
        let mut at = 0;
        loop {
            let piece = &self.pieces[at];
            let piece = piece.compiled.get().map_or_else(|| self.compile(piece, &compile), Ok)?;
            carried.resize(piece.values, 0);
            enter(&piece.entry, &mut carried)?;
            if carried[0] == RETURNED {
                values.iter_mut().zip(&carried[1..]).for_each(|(result, &value)| *result = value);
                return Ok(());
            }
            let (next, entry) = piece.exits[carried[0] as usize];
            at = next;
            carried[0] = entry as u64;
        }
    }

    #[inline(never)]
    fn compile<'a, E>(
        &self,
        piece: &'a Piece,
        compile: impl FnOnce(Function) -> Result<BackendEntry, E>,
    ) -> Result<&'a CompiledPiece, E> {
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
pub(super) fn split_long_blocks(function: &mut Function) {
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
    let mut chunk = 0;
    let mut size = 0;
    let mut in_loop_until = 0;
    let assign = |(index, block): (usize, &Block)| {
        if size >= PIECE_SIZE && (index > in_loop_until || size >= 2 * PIECE_SIZE) {
            chunk += 1;
            size = 0;
        }
        size += block.insts.len() + 1;
        in_loop_until = in_loop_until.max(loop_ends[index]);
        chunk
    };
    function.blocks.iter().enumerate().map(assign).collect()
}
