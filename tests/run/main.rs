//! `gmectl run`, and the subcommands around it, as a user meets them.

mod children;
mod lifetime;
mod namespaces;
mod nesting;
mod policies;
mod pools;
mod recovery;
mod retirement;
mod scripts;
mod signals;
mod support;
mod terminal;
mod tools;
mod usage;
