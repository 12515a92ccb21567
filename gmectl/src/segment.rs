//! The choice of segment, which may stand before or after the subcommand.

#[derive(clap::Args)]
pub struct Segment {
    /// Use /dev/shm/gme.NAME [default: $GME_SEGMENT, else system where /etc/gme/gmed.toml exists, else user-UID]
    #[arg(long, global = true, value_name = "NAME", display_order = 100)]
    segment: Option<String>,
}

impl Segment {
    pub fn is_given(&self) -> bool {
        self.segment.is_some()
    }

    /// The name that was given, or the default.
    pub fn name(&self) -> gme_shm::Result<String> {
        match &self.segment {
            Some(name) => gme_shm::segment_path(name).map(|_| name.clone()),
            None => gme_shm::default_segment(),
        }
    }
}
