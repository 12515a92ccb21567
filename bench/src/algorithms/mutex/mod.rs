//! Locks that let one process in.

mod aravind;
mod bakery;
mod black_white;
mod compare_and_swap;
mod dijkstra;
mod fast;
mod filter;
mod fischer;
mod one_bit;
mod peterson;
mod round_robin;
mod swap;
mod test_and_set;
mod ticket;
mod tournament;

pub use aravind::Aravind;
pub use bakery::Bakery;
pub use black_white::BlackWhite;
pub use compare_and_swap::CompareAndSwap;
pub use dijkstra::Dijkstra;
pub use fast::Fast;
pub use filter::Filter;
pub use fischer::Fischer;
pub use one_bit::OneBit;
pub use peterson::Peterson;
pub use round_robin::RoundRobin;
pub use swap::Swap;
pub use test_and_set::TestAndSet;
pub use ticket::Ticket;
pub use tournament::Tournament;
