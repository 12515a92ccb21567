//! Layout 1: which word lies where, and what its bits mean. `docs/internals/format.md` is the specification.

pub(crate) mod layout;
#[cfg(test)]
#[allow(unsafe_code)]
mod layout_test;
#[allow(unsafe_code)]
mod map;
mod shape;
pub(crate) mod text;
pub(crate) mod words;

pub(crate) use map::{Place, Segment};
pub use shape::Capacity;
pub(crate) use shape::Shape;
