//! Which locks `top` lists, and in what order.

use clap::ValueEnum;

use super::timeline::Timeline;
use crate::status::report::{Lock, Party};

/// A lock and its recent past.
pub type Entry<'a> = (&'a Lock, &'a Timeline);

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Sort {
    Name,
    Holders,
    Waiters,
    /// The longest wait
    Longest,
    /// Passages a second
    Rate,
}

pub struct Listing {
    pub sort: Sort,
    pub reversed: bool,
    pub filter: String,
    /// Whether idle locks are listed too.
    pub all: bool,
}

impl Listing {
    /// Moves to the next way of sorting, or with -1 to the one before.
    pub fn shift_sort(&mut self, step: isize) {
        let sorts = Sort::value_variants();
        self.sort = sorts[(self.sort as isize + step).rem_euclid(sorts.len() as isize) as usize];
    }

    /// `entries` come by name, and equals stay so. The greatest figure goes first.
    pub fn arrange<'a>(&self, entries: impl Iterator<Item = Entry<'a>>) -> Vec<Entry<'a>> {
        let filter = self.filter.to_lowercase();
        let is_listed = |(lock, past): &Entry| {
            (self.all || !lock.is_idle() || !past.is_blank()) && mentions(lock, &filter)
        };
        let figure = |(lock, past): &Entry| match self.sort {
            Sort::Name => 0.0,
            Sort::Holders => lock.holders.len() as f64,
            Sort::Waiters => lock.waiters.len() as f64,
            Sort::Longest => lock.longest_wait().unwrap_or(-1.0),
            Sort::Rate => past.rate,
        };
        let mut entries: Vec<_> = entries.filter(is_listed).collect();
        entries.sort_by(|a, b| figure(b).total_cmp(&figure(a)));
        if self.reversed {
            entries.reverse();
        }
        entries
    }

    /// How the list was made, for the line under it.
    pub fn describe(&self) -> String {
        let sort = ["name", "holders", "waiters", "longest wait", "rate"][self.sort as usize];
        let reversed = if self.reversed { ", reversed" } else { "" };
        let filter = if self.filter.is_empty() { String::new() } else { format!(", with {:?}", self.filter) };
        format!("by {sort}{reversed}{filter}")
    }
}

/// Whether the lock's name, or the session, user or command of one of its requests, has `text` in any case.
fn mentions(lock: &Lock, text: &str) -> bool {
    let has = |field: &str| field.to_lowercase().contains(text);
    let is_about =
        |it: &Party| it.session.iter().chain([&it.process.user, &it.process.command]).any(|it| has(it));
    has(&lock.name) || lock.members().any(has) || lock.parties().any(is_about)
}
