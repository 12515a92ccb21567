//! Taking a segment out of service, so that another can have its name. Holders finish; nobody else enters.

use super::freeze::force;
use crate::error::Retirement;
use crate::segment::{Attachment, LockView};

/// Closes every lock. It is safe to do again, as after a retirer that died half-way.
#[cold]
pub(crate) fn retire(at: &Attachment, why: Retirement) {
    super::rebuild::refuse_all(at, why);
    LockView::in_use(at).for_each(force);
}
