//! What a handle shows of itself in `status`.

use super::Handle;
use crate::error::Error;

impl Handle {
    pub fn set_command(&self, command: &str, child: Option<u32>) -> Result<(), Error> {
        self.at().check_process()?;
        self.place().seat().command.write(command);
        self.place().seat().child.store(child.unwrap_or(0).into());
        Ok(())
    }

    /// Shows what `other` was set to show.
    pub fn copy_command(&self, other: &Self) {
        let (seat, theirs) = (self.place().seat(), other.place().seat());
        if !theirs.command.equals(&other.at().identity.command) {
            seat.command.write(&theirs.command.read());
        }
        seat.child.refresh(theirs.child.load());
    }

    pub fn disown_thread(&self) {
        self.place().seat().thread.store(0);
    }
}
