//! Making a hold exclusive with no gap. The queue cannot do that, so it takes a repair.

use std::sync::Arc;

use super::Route;
use crate::repair::Repair;
use crate::segment::LockView;

impl Route {
    /// Makes the hold exclusive if no other seat is inside. `None` means that another process is in the middle of a
    /// step, so that there is no telling.
    pub fn try_upgrade(&mut self) -> Option<bool> {
        let (at, lock) = (Arc::clone(self.place().at()), self.place().lock_id);
        // While this client is the repairer and no seat is busy, nobody else grants.
        let repair = Repair::begin(LockView::new(&at, lock)?)?;
        let alone = repair.is_alone_inside(self.place().seat_id);
        if alone == Some(true) {
            self.set_session(None);
        }
        repair.finish();
        alone
    }
}
