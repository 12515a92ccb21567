//! The same from a task: `cargo run --features async --example session_async`.

#[tokio::main(flavor = "current_thread")]
async fn main() -> gme_shm::Result<()> {
    let mut gpu = gme_shm::Client::connect()?.open("gpu0")?;
    let _held = gpu.session_async("llama").await?;
    println!("holding gpu0 for llama");
    Ok(())
}
