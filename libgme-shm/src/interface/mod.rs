//! What programs call: clients, locks, guards and requests. Nothing here knows a packed word.

#[cfg(feature = "async")]
mod asynchronous;
mod client;
mod lock;
mod raw;
mod request;

#[cfg(feature = "async")]
pub use asynchronous::OwnedGuard;
pub use client::Client;
pub use lock::{Guard, Lock};
pub use raw::RawLock;
pub use request::Request;
