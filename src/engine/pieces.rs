//! Cuts a huge function into pieces that are compiled separately.
//!
//! Register allocation is quadratic in places: in the edges into one block, and in the uses of one
//! value. Pieces keep compile time linear and frames small. Each is a routine of its own, which goes on
//! in the next by a tail call that passes the live registers.

use std::sync::Arc;

use super::regions::{Region, RegionAnalysis, raw};
use crate::ir::{Block, BlockId, Builder, FuncId, Function, Operand, Origin};
use crate::source::Pos;

struct Piece {
    blocks: Vec<BlockId>,
    /// The blocks at which another piece, or the call itself, can enter. In ascending order.
    entries: Vec<BlockId>,
    /// How many values it takes after the number of the entry.
    inputs: usize,
}

pub(super) struct Pieces {
    function: Function,
    analysis: RegionAnalysis,
    /// The index of the piece that each block belongs to.
    owners: Vec<usize>,
    pieces: Vec<Piece>,
    /// The number in the first piece's id.
    first: u32,
}

impl Pieces {
    pub fn new(mut function: Function, first: u32, piece_size: usize) -> Self {
        split_long_blocks(&mut function, piece_size);
        let analysis = RegionAnalysis::new(&function);
        let owners = chunks(&function, piece_size);
        let ids: Vec<_> = function.block_ids().collect();
        let is_entry = |id: &BlockId| {
            let is_elsewhere = |from: &BlockId| owners[from.index()] != owners[id.index()];
            *id == BlockId::ENTRY || analysis.cfg.predecessors(*id).iter().any(is_elsewhere)
        };
        let mut pieces = Vec::new();
        for blocks in ids.chunk_by(|a, b| owners[a.index()] == owners[b.index()]) {
            let entries: Vec<_> = blocks.iter().copied().filter(is_entry).collect();
            let inputs = entries.iter().map(|&entry| analysis.inputs(&function, entry).len()).max();
            pieces.push(Piece { blocks: blocks.into(), entries, inputs: inputs.unwrap_or(0) });
        }
        Self { function, analysis, owners, pieces, first }
    }

    pub fn ids(&self) -> impl Iterator<Item = FuncId> + use<> {
        (self.first..).take(self.pieces.len()).map(FuncId::piece)
    }

    /// A function with the id and the signature of the whole, which calls the first piece.
    pub fn stub(&self) -> Function {
        let whole = &self.function;
        let mut b = Builder::new(whole.id, whole.results.clone());
        let params: Vec<_> = whole.params.iter().map(|&reg| b.param(whole.type_of(reg))).collect();
        let values = params.into_iter().map(|param| raw(&mut b, param.into())).collect();
        self.go_to(&mut b, BlockId::ENTRY, values);
        b.finish()
    }

    pub fn cut(&self, id: FuncId) -> Function {
        let Piece { blocks, entries, .. } = &self.pieces[id.piece_number() - self.first as usize];
        let Region { mut function, exits } =
            self.analysis.cut_piece(&self.function, blocks, entries);
        function.id = id;
        // A piece has no frame of its own in a call chain: the whole counts as inlined into it.
        for block in &mut function.blocks {
            block.origins_mut(|origin| {
                let inlined = Arc::new((self.function.id, origin.clone()));
                *origin = Origin { pos: Pos::NONE, inlined: Some(inlined) };
            });
        }
        for exit in exits {
            Builder::append(&mut function, exit.block, |b| self.go_to(b, exit.target, exit.values));
        }
        function
    }

    fn go_to(&self, b: &mut Builder, target: BlockId, values: Vec<Operand>) {
        let owner = self.owners[target.index()];
        let Piece { entries, inputs, .. } = &self.pieces[owner];
        let mut args = vec![Operand::i64(entries.partition_point(|&entry| entry < target) as u64)];
        args.extend(values);
        args.resize(1 + inputs, Operand::i64(0));
        let results =
            b.call(FuncId::piece(self.first + owner as u32), args, &self.function.results);
        b.ret(results);
    }
}

/// Also numbers the blocks in reverse postorder.
fn split_long_blocks(function: &mut Function, piece_size: usize) {
    for id in function.block_ids() {
        while let Some(keep) =
            function[id].insts.len().checked_sub(piece_size).filter(|&keep| keep > 0)
        {
            function.split_block(id, keep);
        }
    }
    function.remove_unreachable_blocks();
}

/// Divides the blocks, in order, into runs of about `piece_size`. A run ends outside short loops
/// if it can, since going from piece to piece is slow.
fn chunks(function: &Function, piece_size: usize) -> Vec<usize> {
    let mut loop_ends = vec![0; function.blocks.len()];
    for id in function.block_ids() {
        let headers = function[id]
            .exit
            .successors()
            .filter(|&to| to <= id && id.index() - to.index() < piece_size / 4);
        for header in headers {
            loop_ends[header.index()] = id.index();
        }
    }
    let mut chunk = 0;
    let mut size = 0;
    let mut in_loop_until = 0;
    let assign = |(index, block): (usize, &Block)| {
        if size >= piece_size && (index > in_loop_until || size >= 2 * piece_size) {
            chunk += 1;
            size = 0;
        }
        size += block.insts.len() + 1;
        in_loop_until = in_loop_until.max(loop_ends[index]);
        chunk
    };
    function.blocks.iter().enumerate().map(assign).collect()
}
