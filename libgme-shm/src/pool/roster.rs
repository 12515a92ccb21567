//! Which locks make up a pool, and what is refused as one.

use std::collections::BTreeSet;
use std::fmt::Display;

use crate::error::{Error, Result};
use crate::name::check_lock_name;

/// The most members that a pool may have. A request that waits takes a seat at each.
pub const MAX_MEMBERS: usize = 512;

/// Checks a pool, and a request for `count` of its members, without opening it.
pub fn check(prefix: &str, items: &[String], count: usize) -> Result<()> {
    Roster::new(prefix, items)?.check_count(count)
}

/// From one to [`MAX_MEMBERS`] different locks.
#[derive(Debug)]
pub(super) struct Roster {
    items: Vec<String>,
    names: Vec<String>,
}

impl Roster {
    pub fn new(prefix: &str, items: impl IntoIterator<Item: Display>) -> Result<Self> {
        let items: Vec<_> = items.into_iter().take(MAX_MEMBERS + 1).map(|item| item.to_string()).collect();
        check_items(&items)?;
        let names: Vec<_> = items.iter().map(|item| format!("{prefix}{item}")).collect();
        names.iter().try_for_each(|name| check_lock_name(name.as_bytes()).map(drop))?;
        Ok(Self { items, names })
    }

    pub fn items(&self) -> &[String] {
        &self.items
    }

    /// The members' names as locks, in the order of the items.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// The same text for the same locks, however they were listed.
    pub fn identity(&self) -> String {
        let mut names: Vec<_> = self.names.iter().map(String::as_str).collect();
        names.sort_unstable();
        names.join("\n")
    }

    pub fn check_count(&self, count: usize) -> Result<()> {
        match self.items.len() {
            _ if count == 0 => Err(Error::BadPool("the count must be at least 1".into())),
            size if count > size => Err(Error::BadPool(format!(
                "a count of {count} is more than the pool's size, which is {size}"
            ))),
            _ => Ok(()),
        }
    }
}

pub(super) fn check_size(size: usize) -> Result<()> {
    match size {
        0 => Err(Error::BadPool("the list is empty; a pool needs at least one item".into())),
        1..=MAX_MEMBERS => Ok(()),
        _ => Err(Error::BadPool(format!("too many items: the limit for a pool is {MAX_MEMBERS}"))),
    }
}

pub(super) fn check_items(items: &[String]) -> Result<()> {
    check_size(items.len())?;
    let mut seen = BTreeSet::new();
    match items.iter().find(|item| !seen.insert(item.as_str())) {
        Some(item) => Err(Error::BadPool(format!("the item {item:?} is repeated in the list"))),
        None => Ok(()),
    }
}
