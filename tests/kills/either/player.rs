//! A client that performs the steps of a scene. No step blocks.

use std::time::Duration;

use super::gme::{Client, Error, RawLock, Request, Result};
use crate::every_write::script::{Outcome, Step, Verb};
use crate::every_write::{LOCK, LONG};

pub struct Player {
    lock: Option<RawLock>,
    pub client: Client,
}

impl Player {
    pub fn connect(segment: &str) -> Self {
        Self { lock: None, client: Client::connect_to(segment).expect("the scene's segment") }
    }

    pub fn perform(&mut self, step: &Step) -> Outcome {
        match self.attempt(step) {
            Ok(outcome) => outcome,
            Err(Error::Timeout | Error::OutOfLocks { .. }) => Outcome::Fails,
            Err(error) => panic!("{step:?}: {error}"),
        }
    }

    fn attempt(&mut self, step: &Step) -> Result<Outcome> {
        if step.verb == Verb::Opens {
            self.lock = Some(self.client.open_raw(step.words.first().map_or(LOCK, String::as_str))?);
            return Ok(Outcome::Done);
        }
        let lock = self.lock.as_mut().expect("an open handle");
        match step.verb {
            Verb::Closes => self.lock = None,
            Verb::Asks => return lock.request(request(step)).map(|_| progress(lock)),
            Verb::Polls => return lock.wait(Duration::ZERO).map(|_| progress(lock)),
            Verb::Naps => return lock.wait(Duration::from_nanos(1)).map(|_| progress(lock)),
            Verb::Cancels => lock.cancel(),
            Verb::Releases => lock.release()?,
            Verb::Abandons => lock.abandon()?,
            Verb::Checks if lock.holder_died() => return Ok(Outcome::Marked),
            Verb::Checks => {}
            Verb::Mends => lock.mark_consistent()?,
            Verb::Loads => lock.finish_setup()?,
            Verb::Is if step.has("patient") => lock.set_patience(LONG),
            Verb::Is if step.has("automatic") => lock.set_auto_patience(),
            Verb::Is if step.has("batching") => lock.set_batch(Some(LONG))?,
            Verb::Is if step.has("strict") => lock.set_batch(None)?,
            Verb::Is if step.has("labelled") => lock.set_command("label", Some(1))?,
            _ => panic!("{step:?} needs fail points"),
        }
        Ok(Outcome::Done)
    }
}

fn progress(lock: &RawLock) -> Outcome {
    match (lock.is_held(), lock.setup_due()) {
        (false, _) => Outcome::Waits,
        (true, false) => Outcome::Enters,
        (true, true) => Outcome::Prepares,
    }
}

fn request(step: &Step) -> Request<'_> {
    let request = Request::named(step.session().map(str::as_bytes));
    step.words[1..].iter().fold(request, |request, word| match word.as_str() {
        "now" => request.no_wait(),
        "briefly" => request.timeout(Duration::from_millis(1)),
        "timed" => request.timeout(LONG),
        "setup" => request.with_setup(),
        _ => request.limit(step.limit().expect("a known term")),
    })
}
