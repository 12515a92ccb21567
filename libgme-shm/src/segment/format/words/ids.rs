//! The numbers that words hold, and the macro that declares a word.

use crate::sys::word::Bits;

pub(super) const INDEX_BITS: u32 = 22;
pub(super) const INDEX_MASK: u64 = (1 << INDEX_BITS) - 1;
pub(super) const CLIENT_BITS: u32 = 40;
pub(crate) const CLIENT_MASK: u64 = (1 << CLIENT_BITS) - 1;

/// One attachment to a segment. Counts up from 1; also the byte of the file whose lock shows that the client lives.
pub(crate) type ClientId = u64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct LockId(pub u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct SeatId(pub u32);

/// Nodes `2s` and `2s + 1` lie in seat `s`, whoever uses them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct NodeId(pub u32);

impl SeatId {
    pub fn node(self, which: u32) -> NodeId {
        NodeId(2 * self.0 + which)
    }
}

#[inline]
pub(super) fn index(word: u64, shift: u32) -> u32 {
    (word >> shift & INDEX_MASK) as u32
}

impl Bits for Option<SeatId> {
    #[inline]
    fn from_word(bits: u64) -> Self {
        index(bits, 0).checked_sub(1).map(SeatId)
    }

    fn to_word(self) -> u64 {
        self.map_or(0, |seat| u64::from(seat.0) + 1)
    }
}

macro_rules! words {
    ($($(#[$doc:meta])* $name:ident { $($flags:tt)* })*) => {$(
        bitflags::bitflags! {
            $(#[$doc])*
            #[derive(Clone, Copy, Debug, PartialEq, Eq)]
            pub(crate) struct $name: u64 { $($flags)* const _ = !0; }
        }

        impl Bits for $name {
            #[inline(always)]
            fn from_word(bits: u64) -> Self {
                Self::from_bits_retain(bits)
            }

            #[inline(always)]
            fn to_word(self) -> u64 {
                self.bits()
            }
        }
    )*};
}

pub(super) use words;
