//! The same from a task: `cargo run --features async --example session_async`.

use gme_shm::{Client, Request};

/// After a holder's death one task runs this, alone, before any enters.
async fn reset_gpu() -> gme_shm::Result<()> {
    println!("cleaning up after a holder that died");
    Ok(())
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> gme_shm::Result<()> {
    let mut gpu = Client::connect()?.open("gpu0")?;
    let _held = gpu.acquire_with_recovery_async(Request::session("llama"), reset_gpu).await?;
    println!("holding gpu0 for llama");
    Ok(())
}
