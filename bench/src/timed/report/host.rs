//! The circumstances without which a figure means nothing.

use std::time::Duration;
use std::{env, fmt, fs, thread};

use anyhow::Result;
use nix::sys::utsname::uname;
use serde::Serialize;

/// The command, the hardware, and how busy it was.
#[derive(Debug, Serialize)]
pub struct Host {
    command: String,
    build: &'static str,
    processor: String,
    cores: usize,
    kernel: String,
    load_at_start: Option<f64>,
    duration_ms: f64,
    repeats: usize,
}

impl Host {
    /// Looks around.
    pub fn describe(duration: Duration, repeats: usize) -> Result<Self> {
        let system = uname()?;
        let cpuinfo = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
        let model = cpuinfo.lines().find_map(|line| line.strip_prefix("model name")?.split_once(": "));
        let load = fs::read_to_string("/proc/loadavg").unwrap_or_default();
        let arguments = env::args_os().skip(1).map(|argument| format!(" {}", argument.display()));
        Ok(Self {
            command: format!("gme-bench{}", arguments.collect::<String>()),
            build: if cfg!(debug_assertions) { "debug" } else { "release" },
            processor: model.map_or(env::consts::ARCH, |(_, name)| name).to_owned(),
            cores: thread::available_parallelism()?.get(),
            kernel: system.release().display().to_string(),
            load_at_start: load.split(' ').next().and_then(|minute| minute.parse().ok()),
            duration_ms: duration.as_secs_f64() * 1e3,
            repeats,
        })
    }
}

impl fmt::Display for Host {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { command, build, processor, cores, kernel, duration_ms, repeats, .. } = self;
        write!(f, "`{command}`, {build} build, on {cores} cores of {processor}, Linux {kernel}")?;
        if let Some(load) = self.load_at_start {
            write!(f, ", load {load} at the start")?;
        }
        writeln!(f, ".\nMedians of {repeats} runs of {duration_ms} ms, with the range in brackets.")
    }
}
