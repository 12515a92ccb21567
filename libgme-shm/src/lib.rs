//! A fair, crash-proof group lock for unrelated Linux processes.
//!
//! Processes that name the same *session* hold a lock together, and different sessions take turns in arrival order.
//! A holder that dies is removed, and the holders after it are told.
//!
//! ```
//! # fn main() -> gme_shm::Result<()> {
//! # let segment = gme_shm::admin::Scratch::new(Default::default())?;
//! # let connect = || segment.connect();
//! # let reset_the_card = || gme_shm::Result::Ok(());
//! # /*
//! let client = gme_shm::Client::connect()?;
//! # */ let client = connect()?;
//! let mut gpu = client.open("gpu0")?;
//!
//! // If a holder has died, one request resets the card, alone, before any of them enters.
//! let held = gpu.acquire_with_recovery(gme_shm::Request::session("llama"), reset_the_card)?;
//! // Work, beside the other holders in this session.
//! drop(held);
//! # Ok(())
//! # }
//! ```
//!
//! | To | Use |
//! |---|---|
//! | attach to a segment | [`Client`] |
//! | take a lock, with a guard | [`Lock`], [`Request`], [`Guard`] |
//! | put right what a dead holder left | [`Lock::acquire_with_recovery`] |
//! | await a lock, on any executor | `Lock::acquire_async`, with the feature `async` |
//! | take it from another language's binding | [`RawLock`] |
//! | ask for a lock that this process may hold already | [`nesting`] |
//! | take any K of N locks, or several at once | [`Pool`], [`pool`] |
//! | sleep until another process changes something | [`condition`] |
//! | take one of the kernel's file locks in arrival order | [`file_lock`] |
//! | see who holds and who waits | [`Client::snapshot`], [`status`] |
//! | run a command under a hold, as `gmectl run` does | [`command`] |
//! | create, watch or replace a segment | [`admin`] |

#![deny(unsafe_code)]

#[cfg(not(all(target_os = "linux", target_pointer_width = "64")))]
compile_error!("gme needs 64-bit Linux");

pub mod admin;
#[cfg(not(gme_sim))]
pub mod command;
pub mod condition;
mod error;
#[cfg(not(gme_sim))]
#[allow(unsafe_code)]
mod ffi;
#[cfg(not(gme_sim))]
pub mod file_lock;
mod handle;
mod interface;
mod liveness;
mod name;
pub mod nesting;
mod own_run;
pub mod pool;
mod queue;
mod repair;
mod route;
mod segment;
#[cfg(gme_sim)]
pub mod sim;
pub mod status;
#[allow(unsafe_code)]
mod sys;
mod waiting;

pub use error::{Error, Result, Retirement};
pub use interface::*;
pub use name::{MAX_NAME, check_lock_name, check_session_name};
pub use pool::{Pool, PoolGuard, RawPool};
pub use segment::file::{check_segment_place, default_segment, is_segment_in_use, segment_path};
