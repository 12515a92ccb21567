//! A request's ways in and out.

pub(crate) mod open_session;
