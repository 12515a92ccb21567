//! The `gmectl` program.

fn main() {}
