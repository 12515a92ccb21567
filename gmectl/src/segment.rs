//! The choice of segment, which may stand before or after the subcommand.

#[derive(clap::Args)]
pub struct Segment {
    /// Use /dev/shm/gme.NAME, or with a slash that file [default: $GME_SEGMENT, else system where /etc/gme/gmed.toml exists, else user-UID]
    #[arg(long, global = true, value_name = "NAME", display_order = 100)]
    segment: Option<String>,
}

impl Segment {
    pub fn is_given(&self) -> bool {
        self.segment.is_some()
    }

    /// The name that was given, or the default. A path is absolute, since a command may change its directory.
    pub fn name(&self) -> gme_shm::Result<String> {
        let name = self.segment.clone().map_or_else(gme_shm::default_segment, Ok)?;
        let path = gme_shm::segment_path(&name)?;
        Ok(if name.contains('/') { path.to_string_lossy().into() } else { name })
    }
}
