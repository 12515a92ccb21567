//! What the file says of one lock.

use std::time::Duration;

use gme_shm::admin::Settings;

/// A setting that is `None` is not mentioned, and stays as `gmectl set` left it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Policy {
    /// How long a request may be passed; `Some(None)` is strict order.
    pub batch: Option<Option<Duration>>,
    pub auto_patience: Option<bool>,
}

impl Policy {
    pub fn apply(self, settings: &mut Settings) {
        settings.batch = self.batch.unwrap_or(settings.batch);
        settings.auto_patience = self.auto_patience.unwrap_or(settings.auto_patience);
    }

    /// This policy, which also turns off whatever only `earlier` mentions.
    pub fn after(self, earlier: Self) -> Self {
        Self {
            batch: self.batch.or(earlier.batch.and(Some(None))),
            auto_patience: self.auto_patience.or(earlier.auto_patience.and(Some(false))),
        }
    }

    /// Whether it turns anything on.
    pub fn needs_slot(self) -> bool {
        self.batch.flatten().is_some() || self.auto_patience == Some(true)
    }
}
