//! `gmectl flock`, as a script meets it.
