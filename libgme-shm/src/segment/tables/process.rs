//! A client's description of itself, as another client should understand it.

use crate::segment::Attachment;
use crate::segment::format::layout;

/// A process that uses a segment, by its own account.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Process {
    /// Its attachment to the segment. Ids are never reused.
    pub client: u64,
    /// Its pid, if it is in the reader's PID namespace.
    pub pid: Option<u32>,
    /// Its pid as it sees it, which elsewhere may mean another process.
    pub own_pid: u32,
    /// The inode of its PID namespace; 0 if it could not tell.
    pub pid_namespace: u64,
    /// Its user, as it sees it.
    pub uid: u32,
    /// The start of its command line, with control characters written as escapes.
    pub command: String,
}

impl Process {
    pub(crate) fn read(at: &Attachment, record: &layout::Process, command: String) -> Self {
        let (client, own_pid) = (record.client.load(), record.pid.load() as u32);
        let pid_namespace = record.pid_namespace.load();
        let local = client == at.id || (pid_namespace != 0 && pid_namespace == at.identity.pid_namespace);
        Self {
            client,
            pid: local.then_some(own_pid),
            own_pid,
            pid_namespace,
            uid: record.uid.load() as u32,
            command,
        }
    }
}
