//! Charts as SVG. They know nothing of locks: callers bring the words, and say how a value is written.

mod canvas;
pub mod dots;
pub mod lines;
