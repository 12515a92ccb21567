//! One client for each segment.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Mutex;

use gme_shm::{Client, Error};
use pyo3::prelude::*;

use crate::errors::raise;
use crate::interpreter::locked;
use crate::names::Name;

/// For each segment that has been followed, the number that its client had when the program was last told.
static FOLLOWED: Mutex<BTreeMap<String, u64>> = Mutex::new(BTreeMap::new());
static CLIENTS: Mutex<BTreeMap<String, Client>> = Mutex::new(BTreeMap::new());

pub fn is_inherited(client: &Client) -> bool {
    matches!(client.check(), Err(Error::Forked))
}

/// This process's client of a segment. It never waits.
pub fn of(segment: &str) -> Result<Client, Error> {
    let mut clients = locked(&CLIENTS);
    if let Some(client) = clients.get(segment).filter(|client| !is_inherited(client)) {
        return Ok(client.clone());
    }
    let client = Client::attach(segment)?;
    // A program that goes through many segments must not keep them all mapped.
    clients.retain(|_, known| known.check().is_ok());
    clients.insert(segment.into(), client.clone());
    Ok(client)
}

/// Says whether the client's move to another segment is one that nobody has asked about before.
pub fn move_is_news(client: &Client) -> bool {
    locked(&FOLLOWED).insert(client.segment().into(), client.id()) != Some(client.id())
}

/// The segment that the caller means, in a spelling that a change of directory or of environment leaves alone.
pub fn segment_name(given: Option<Name>) -> PyResult<String> {
    let name = match given {
        Some(Name { text, is_path: true }) if Path::new(&text).is_relative() => format!("./{text}"),
        Some(Name { text, .. }) => text,
        None => gme_shm::default_segment().map_err(raise)?,
    };
    let path = gme_shm::segment_path(&name).map_err(raise)?;
    Ok(path.to_str().filter(|_| name.contains('/')).map_or(name, str::to_owned))
}
