//! A fair, crash-proof group lock for unrelated Linux processes.
