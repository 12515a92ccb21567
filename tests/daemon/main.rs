//! `gmed` as an administrator meets it. What needs real systemd or several NUMA nodes is in `tests/guest`.

mod endpoint;
mod replace;
mod settings;
mod start;
mod support;
mod watch;
