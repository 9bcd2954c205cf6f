//! RTS 6's tensors. One is the address of four words: its rank, the address of its dimensions, the
//! address of its elements (doubles, row-major), and their count.
//!
//! A program can read and write all of that, so nothing in it is trusted: every access is checked.

use super::{LibraryCall, check_deadline};
use crate::{Size, Stop, TrapKind};

const HEADER_BYTES: u64 = 16;
/// This keeps a corrupt header from taking the host's memory.
const HIGHEST_RANK: u64 = 1 << 16;
const STEPS_PER_CLOCK_READING: u64 = 1 << 16;

/// An operation on two elements.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[allow(missing_docs)]
pub enum Elementwise {
    Add,
    Sub,
    Mul,
    Div,
}

/// The library's `tensor_*` functions. `docs/postfix.md` gives their names and arguments.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[allow(missing_docs)]
pub enum TensorFunction {
    Zeros,
    Ones,
    Full,
    Fill,
    Free,
    Put,
    Get,
    GetPointer,
    Set,
    WithTensor(Elementwise),
    WithScalar(Elementwise),
    Matmul,
    Reshape,
    Transpose,
    Count,
    Rank,
    Dimensions,
    Dimension,
    Equals,
    Print,
}

impl Elementwise {
    fn apply(self, a: f64, b: f64) -> f64 {
        match self {
            Self::Add => a + b,
            Self::Sub => a - b,
            Self::Mul => a * b,
            Self::Div => a / b,
        }
    }
}

/// The arguments that are still on the guest's stack.
struct StackArguments<'c, 'a> {
    call: LibraryCall<'c, 'a>,
    next: u64,
}

impl<'c, 'a> StackArguments<'c, 'a> {
    fn take(&mut self, size: Size) -> Result<u64, Stop> {
        self.next += u64::from(size.bytes());
        self.call.load(self.next - u64::from(size.bytes()), size)
    }

    fn word(&mut self) -> Result<u64, Stop> {
        self.take(Size::B4)
    }

    fn double(&mut self) -> Result<f64, Stop> {
        self.take(Size::B8).map(f64::from_bits)
    }

    /// `None` unless the rank is sensible and every dimension is positive.
    fn shape(&mut self, rank: u64) -> Result<Option<Vec<u64>>, Stop> {
        if rank > HIGHEST_RANK {
            return Ok(None);
        }
        let shape: Vec<_> = (0..rank).map(|_| self.word()).collect::<Result<_, _>>()?;
        Ok(shape.iter().all(|&size| size as i32 > 0).then_some(shape))
    }

    /// `None` for a null pointer.
    fn tensor(&mut self) -> Result<Option<Tensor<'c, 'a>>, Stop> {
        let address = self.word()?;
        if address == 0 {
            return Ok(None);
        }
        let mut header = Self { call: self.call, next: address };
        let rank = header.word()?;
        let dimensions = header.word()?;
        let elements = header.word()?;
        let shape = Self { call: self.call, next: dimensions }.shape(rank)?;
        let count = header.word()?;
        match shape.filter(|shape| count_of(shape) == count) {
            Some(shape) => Ok(Some(Tensor { call: self.call, dimensions, elements, shape, count })),
            None => Err(Stop::Trap(TrapKind::BadTensor, address)),
        }
    }

    /// The flat index for one index per dimension, of which the last dimension's comes first.
    fn index(&mut self, tensor: &Tensor) -> Result<u64, Stop> {
        let mut flat = 0;
        let mut stride = 1;
        for &size in tensor.shape.iter().rev() {
            flat += within(self.word()?, size)? * stride;
            stride *= size;
        }
        Ok(flat)
    }
}

fn count_of(shape: &[u64]) -> u64 {
    shape.iter().fold(1, |count, &size| count.saturating_mul(size))
}

fn within(index: u64, size: u64) -> Result<u64, Stop> {
    if index < size {
        Ok(index)
    } else {
        Err(Stop::Trap(TrapKind::BadTensorIndex, size << 32 | index))
    }
}

struct Tensor<'c, 'a> {
    call: LibraryCall<'c, 'a>,
    /// The addresses of the two arrays.
    dimensions: u64,
    elements: u64,
    shape: Vec<u64>,
    count: u64,
}

impl Tensor<'_, '_> {
    fn get(&self, index: u64) -> Result<f64, Stop> {
        if index % STEPS_PER_CLOCK_READING == STEPS_PER_CLOCK_READING - 1 {
            check_deadline(self.call.context)?;
        }
        self.call.load(self.elements + 8 * index, Size::B8).map(f64::from_bits)
    }

    fn set(&self, index: u64, value: f64) -> Result<u64, Stop> {
        self.call.store(self.elements + 8 * index, Size::B8, value.to_bits()).map(|()| 0)
    }

    fn matmul(&self, other: &Self) -> Result<u64, Stop> {
        let (Some((&inner, rows)), Some((&other_inner, columns))) =
            (self.shape.split_last(), other.shape.split_first())
        else {
            return Ok(0);
        };
        if inner != other_inner {
            return Ok(0);
        }
        let width = count_of(columns);
        create(self.call, &[rows, columns].concat(), |index| {
            let (row, column) = (index / width, index % width);
            if column == 0 {
                check_deadline(self.call.context)?;
            }
            (0..inner).try_fold(0.0, |sum, k| {
                Ok(sum + self.get(row * inner + k)? * other.get(k * width + column)?)
            })
        })
    }

    fn transpose(&self, axes: [u64; 2]) -> Result<u64, Stop> {
        let [i, j] = axes.map(|axis| axis as usize);
        if i.max(j) >= self.shape.len() {
            return Ok(0);
        }
        let mut shape = self.shape.clone();
        shape.swap(i, j);
        // Seen as five dimensions, the second and the fourth change places.
        let (first, second) = (i.min(j), i.max(j));
        let inner = count_of(&shape[second + 1..]);
        let middle = count_of(shape.get(first + 1..second).unwrap_or_default());
        let (rows, columns) = if i == j { (1, 1) } else { (shape[first], shape[second]) };
        create(self.call, &shape, |mut index| {
            let [d, c, b, a] = [inner, columns, middle, rows].map(|size| {
                let digit = index % size;
                index /= size;
                digit
            });
            self.get((((index * columns + c) * middle + b) * rows + a) * inner + d)
        })
    }

    fn equals(&self, other: &Self) -> Result<bool, Stop> {
        (0..self.count).try_fold(self.shape == other.shape, |is_equal, index| {
            Ok(is_equal && self.get(index)? == other.get(index)?)
        })
    }

    fn print(&self) -> Result<u64, Stop> {
        let sizes: Vec<_> = self.shape.iter().map(u64::to_string).collect();
        self.call.print(format!("Tensor<{}>", sizes.join(",")).as_bytes())?;
        // How many lists start at this element, and so end before it.
        let lists_at = |mut index: u64| {
            let divides = |size: &&u64| {
                let is_first = index.is_multiple_of(**size);
                index /= **size;
                is_first
            };
            self.shape.iter().rev().take_while(divides).count()
        };
        for index in 0..self.count {
            let parts = [
                if index > 0 { b", ".into() } else { Vec::new() },
                vec![b'['; lists_at(index)],
                self.call.library.printed(self.get(index)?),
                vec![b']'; lists_at(index + 1)],
            ];
            self.call.print(&parts.concat())?;
        }
        Ok(0)
    }
}

/// A new tensor in one block, so that freeing it frees all of it.
fn create(
    call: LibraryCall,
    shape: &[u64],
    element: impl Fn(u64) -> Result<f64, Stop>,
) -> Result<u64, Stop> {
    let rank = shape.len() as u64;
    let count = count_of(shape);
    let elements_at = (HEADER_BYTES + 4 * rank).next_multiple_of(8);
    let bytes = count.saturating_mul(8).saturating_add(elements_at);
    let address = call.allocate(bytes).ok_or(Stop::Trap(TrapKind::HeapExhausted, bytes))?;
    let header = [rank, address + HEADER_BYTES, address + elements_at, count];
    for (at, &word) in (address..).step_by(4).zip(header.iter().chain(shape)) {
        call.store(at, Size::B4, word)?;
    }
    for index in 0..count {
        call.store(address + elements_at + 8 * index, Size::B8, element(index)?.to_bits())?;
    }
    Ok(address)
}

impl TensorFunction {
    /// `arguments` is the address of the first.
    pub(super) fn call(self, call: LibraryCall, arguments: u64) -> Result<u64, Stop> {
        let mut args = StackArguments { call, next: arguments };
        match self {
            Self::Zeros | Self::Ones | Self::Full => {
                let rank = args.word()?;
                let value =
                    if self == Self::Full { args.double()? } else { f64::from(self == Self::Ones) };
                args.shape(rank)?.map_or(Ok(0), |shape| create(call, &shape, |_| Ok(value)))
            }
            Self::Free => Ok(call.context.heap.borrow_mut().free(args.word()?).into()),
            Self::Put => {
                let value = args.double()?;
                let index = args.word()?;
                args.tensor()?
                    .map_or(Ok(0), |tensor| tensor.set(within(index, tensor.count)?, value))
            }
            _ => match args.tensor()? {
                Some(tensor) => self.call_on(&tensor, args),
                None if self == Self::Print => call.print(b"null"),
                None if self == Self::Dimension => Ok(u32::MAX.into()),
                None => Ok(0),
            },
        }
    }

    fn call_on<'c, 'a>(
        self,
        tensor: &Tensor<'c, 'a>,
        mut args: StackArguments<'c, 'a>,
    ) -> Result<u64, Stop> {
        let Tensor { call, ref shape, count, .. } = *tensor;
        match self {
            Self::Fill => {
                let value = args.double()?;
                (0..count).try_fold(0, |_, index| tensor.set(index, value))
            }
            Self::Get => tensor.get(args.index(tensor)?).map(f64::to_bits),
            Self::GetPointer => Ok(tensor.elements + 8 * args.index(tensor)?),
            Self::Set => {
                let value = args.double()?;
                tensor.set(args.index(tensor)?, value)
            }
            Self::WithTensor(op) => match args.tensor()?.filter(|other| other.shape == *shape) {
                Some(other) => {
                    create(call, shape, |at| Ok(op.apply(tensor.get(at)?, other.get(at)?)))
                }
                None => Ok(0),
            },
            Self::WithScalar(op) => {
                let scalar = args.double()?;
                create(call, shape, |index| Ok(op.apply(tensor.get(index)?, scalar)))
            }
            Self::Matmul => args.tensor()?.map_or(Ok(0), |other| tensor.matmul(&other)),
            Self::Reshape => {
                let rank = args.word()?;
                let shape = args.shape(rank)?.filter(|shape| count_of(shape) == count);
                shape.map_or(Ok(0), |shape| create(call, &shape, |index| tensor.get(index)))
            }
            Self::Transpose => tensor.transpose([args.word()?, args.word()?]),
            Self::Count => Ok(count),
            Self::Rank => Ok(shape.len() as u64),
            Self::Dimensions => Ok(tensor.dimensions),
            Self::Dimension => {
                Ok(shape.get(args.word()? as usize).copied().unwrap_or(u32::MAX.into()))
            }
            Self::Equals => {
                args.tensor()?.map_or(Ok(false), |other| tensor.equals(&other)).map(u64::from)
            }
            Self::Print => tensor.print(),
            Self::Zeros | Self::Ones | Self::Full | Self::Free | Self::Put => {
                unreachable!("{self:?} does not start with a tensor")
            }
        }
    }
}
