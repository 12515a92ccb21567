//! The far end of a [`gme_tests::Puppet`]. It ends with its input.

use gme_shm::{Client, Error, RawLock, Result};
use gme_tests::Order;
use gme_tests::puppet::Reply;

#[derive(Default)]
struct State {
    client: Option<Client>,
    lock: Option<RawLock>,
}

impl State {
    fn client(&mut self) -> Result<&Client> {
        let client = self.client.take().map_or_else(Client::connect, Ok)?;
        Ok(self.client.insert(client))
    }

    fn lock(&mut self) -> Result<&mut RawLock> {
        self.lock.as_mut().ok_or(Error::Invalid("the puppet has no handle"))
    }

    fn obey(&mut self, order: Order) -> Result<String> {
        match order {
            Order::Connect => self.client = Some(Client::connect()?),
            Order::Check => self.client()?.check()?,
            Order::Open(name) => self.lock = Some(self.client()?.open_raw(&name)?),
            Order::Close => self.lock = None,
            Order::Acquire(ask) => self.lock()?.acquire(ask.request())?,
            Order::SetAside => std::mem::forget(self.lock.take()),
            Order::Request(ask) => return Ok(self.lock()?.request(ask.request())?.to_string()),
            Order::Release => self.lock()?.release()?,
            Order::Abandon => self.lock()?.abandon()?,
            Order::HolderDied => return Ok(self.lock()?.holder_died().to_string()),
            Order::MarkConsistent => self.lock()?.mark_consistent()?,
            Order::SetupDue => return Ok(self.lock()?.setup_due().to_string()),
            Order::PreviousSession => return Ok(self.lock()?.previous_session().unwrap_or_default()),
            Order::FinishSetup => self.lock()?.finish_setup()?,
            Order::SetPatience(patience) => self.lock()?.set_patience(patience),
            Order::SetBatch(window) => self.lock()?.set_batch(window)?,
            Order::SetCommand(command) => self.lock()?.set_command(&command, None)?,
        }
        Ok(String::new())
    }
}

fn main() -> std::io::Result<()> {
    let mut state = State::default();
    for line in std::io::stdin().lines() {
        let reply: Reply = state.obey(serde_json::from_str(&line?)?).map_err(|error| error.to_string());
        println!("{}", serde_json::to_string(&reply)?);
    }
    Ok(())
}
