//! Shares gpu0 with every process that runs the same model: `cargo run --example session`.

use std::time::Duration;

use gme_shm::{Client, Request};

/// After a holder's death one process runs this, alone, before any enters.
fn reset_gpu() -> gme_shm::Result<()> {
    println!("cleaning up after a holder that died");
    Ok(())
}

fn main() -> gme_shm::Result<()> {
    let mut gpu = Client::connect()?.open("gpu0")?;
    let request = Request::session("llama").timeout(Duration::from_secs(5));
    let _held = gpu.acquire_with_recovery(request, reset_gpu)?;
    println!("holding gpu0 for llama");
    Ok(())
}
