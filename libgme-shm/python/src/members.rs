//! The members of a pool, and a request on its way into some of them.

use std::sync::Arc;

use gme_shm::nesting::{Verdict, judge_pool};
use gme_shm::{Error, RawPool};
use pyo3::prelude::*;

use crate::attempt::Attempt;
use crate::errors::raise;
use crate::handles::Handles;
use crate::hold::Hold;
use crate::waiting::Steps;

/// The three lists are of one length, and never empty.
pub struct Members {
    pub prefix: String,
    /// The caller's own objects.
    pub items: Vec<Py<PyAny>>,
    /// What follows the prefix in each lock's name.
    pub labels: Vec<String>,
    pub locks: Vec<Arc<Handles>>,
}

impl Steps for RawPool {
    fn wait(&mut self, longest: std::time::Duration) -> Result<bool, Error> {
        self.wait(longest)
    }

    async fn entered(&mut self) -> Result<(), Error> {
        self.entered().await
    }

    fn recoveries_due(&self) -> Option<Vec<usize>> {
        let marked = self.members().iter().filter(|member| member.holder_died());
        self.recovery_due().then(|| marked.map(|member| member.index()).collect())
    }

    fn finish_recovery(&mut self) -> Result<bool, Error> {
        self.finish_recovery()
    }
}

impl Members {
    pub async fn enter(&self, mut attempt: Attempt<'_>, count: usize) -> PyResult<Vec<Hold>> {
        loop {
            let client = self.locks[0].client()?;
            // Each must know its client, by which a forked child tells that the holders are its parent's.
            self.locks.iter().for_each(|lock| lock.adopt(&client));
            let asker = attempt.asker(&self.locks)?;
            let judge = |lock: &Arc<Handles>| asker.as_ref().map(|it| it.judge(&lock.users, &lock.name));
            let verdicts: Vec<_> = self.locks.iter().map(|it| judge(it).unwrap_or(Verdict::Queue)).collect();
            let (chosen, verdict) = judge_pool(&verdicts, count);
            let (locks, items): (Vec<_>, Vec<_>) =
                chosen.iter().map(|&it| (Arc::clone(&self.locks[it]), &self.items[it])).unzip();
            let labels = chosen.iter().map(|&it| &self.labels[it]);
            let mut raw = client.open_raw_pool(&self.prefix, labels).map_err(raise)?;
            let request = attempt.request(&verdict, || client.id());
            let made = match attempt.recovers() {
                true => raw.request_with_recovery(request, count),
                false => raw.request(request, count),
            };
            let lenders: Vec<_> =
                chosen.iter().map(|&it| verdict.lender().and(verdicts[it].lender())).collect();
            let _borrowing: Vec<_> =
                locks.iter().zip(&lenders).map(|(it, by)| attempt.borrow(it, *by)).collect();
            let answer = match made {
                Ok(entered) => attempt.go_on(&mut raw, entered, &locks, &items).await?,
                Err(error) => Err(error),
            };
            match answer {
                Ok(()) => {
                    let holds = raw.into_members().into_iter().map(|member| {
                        let index = member.index();
                        let hold =
                            attempt.hold(&locks[index], Box::new(member.into_raw()), lenders[index])?;
                        Ok(hold.of_item(Python::attach(|py| items[index].clone_ref(py))))
                    });
                    return holds.collect();
                }
                Err(Error::Forked) => {}
                Err(Error::Timeout) => {
                    attempt.after_timeout(verdict, format!("pool {:?}", raw.name())).await?
                }
                Err(error) => return Err(raise(error)),
            }
        }
    }
}
