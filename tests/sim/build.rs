//! Turns the hooks on.

fn main() {
    println!("cargo::rustc-cfg=gme_sim");
    println!("cargo::rerun-if-changed=build.rs");
}
