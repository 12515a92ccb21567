//! The C and C++ interfaces, the examples, and every language on one lock.

mod c;
mod compiler;
mod contend;
