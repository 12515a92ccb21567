//! What the library promises, shown with real processes and no daemon. `docs/internals/tests.md` is the index.

mod capacity;
mod conversions;
mod cost;
mod deaths;
mod deletion;
mod files;
mod filters;
mod following;
mod garbage;
mod lifetime;
mod names;
mod namespaces;
mod order;
mod own_run;
mod paths;
mod patience;
mod policies;
mod recovery;
mod shortcuts;
mod stops;
mod support;
mod timeouts;
mod users;
