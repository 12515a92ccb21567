//! See `contend.rs`.

use std::fs::{File, exists};
use std::io::{Write, stdin};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut lock = gme_shm::Client::connect()?.open("turns")?;
    let mut log = File::options().create(true).append(true).open("log")?;
    let mut note = |line: String| log.write_all(line.as_bytes());
    while !exists("stop")? {
        let held = lock.session("rust")?;
        note(format!("in rust {}\n", u8::from(held.holder_died())))?;
        held.mark_consistent();
        std::thread::sleep(std::time::Duration::from_millis(1));
        if exists("stall-rust")? {
            note(format!("stalled rust {}\n", std::process::id()))?;
            stdin().read_line(&mut String::new())?;
        }
        note("out rust\n".into())?;
    }
    Ok(())
}
