//! The `gmed` program.

fn main() {}
