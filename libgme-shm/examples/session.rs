//! Shares gpu0 with every process that runs the same model: `cargo run --example session`.

use std::time::Duration;

use gme_shm::{Client, Request};

fn main() -> gme_shm::Result<()> {
    let mut gpu = Client::connect()?.open("gpu0")?;
    let held = gpu.acquire(Request::session("llama").timeout(Duration::from_secs(5)))?;
    if held.holder_died() {
        println!("cleaning up after a holder that died");
        held.mark_consistent();
    }
    println!("holding gpu0 for llama");
    Ok(())
}
