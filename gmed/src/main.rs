//! The `gmed` program.

#![forbid(unsafe_code)]

fn main() -> std::process::ExitCode {
    gmed::main()
}
