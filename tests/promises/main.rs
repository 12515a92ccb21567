//! What the library promises, shown with real processes and no daemon. `docs/guarantees.md` is the index.

mod capacity;
mod cost;
mod deaths;
mod deletion;
mod files;
mod filters;
mod garbage;
mod lifetime;
mod names;
mod namespaces;
mod order;
mod policies;
mod shortcuts;
mod support;
mod timeouts;
