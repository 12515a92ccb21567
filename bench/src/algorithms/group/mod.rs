//! The group locks that He surveys and proposes.

mod hadzilacos;
mod he_fetch_and_inc;
mod he_read_write;
mod joung;
mod jpt;
mod takamura_igarashi;

pub use hadzilacos::Hadzilacos;
pub use he_fetch_and_inc::HeFetchAndInc;
pub use he_read_write::HeReadWrite;
pub use joung::Joung;
pub use jpt::Jpt;
pub use takamura_igarashi::TakamuraIgarashi;
