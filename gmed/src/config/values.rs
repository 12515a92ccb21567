//! Single values, read the same way from a flag and from the file.

use std::net::SocketAddr;
use std::time::Duration;

use gme_shm::admin::Capacity;
use nix::unistd::Gid;

/// A group as it was written, and its id.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Group {
    pub name: String,
    pub id: Gid,
}

/// Where to serve metrics, if anywhere.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Endpoint(pub Option<SocketAddr>);

/// A name, or else a number, as chgrp(1) reads it.
pub(crate) fn group(word: &str) -> Result<Group, String> {
    // The largest id means "leave the group as it is" to the kernel.
    let number = word.parse().ok().filter(|&id| id != u32::MAX).map(Gid::from_raw);
    let id = match (nix::unistd::Group::from_name(word), number) {
        (Ok(Some(group)), _) => group.gid,
        (_, Some(id)) => id,
        (Ok(None), None) => return Err(format!("there is no group {word:?}; create it with groupadd")),
        (Err(error), None) => return Err(format!("cannot look up the group {word:?}: {error}")),
    };
    Ok(Group { name: word.to_owned(), id })
}

/// A number of locks or of seats.
pub(crate) fn count(word: &str) -> Result<u32, String> {
    let most = Capacity::MAX;
    let number = word.parse().ok().filter(|number| (1..=most).contains(number));
    number.ok_or_else(|| format!("{word:?} is not a whole number from 1 to {most}"))
}

/// Host names other than `localhost` are not looked up: a start must not depend on a name server.
pub(crate) fn endpoint(word: &str) -> Result<Endpoint, String> {
    if word == "off" {
        return Ok(Endpoint(None));
    }
    let address = match word.strip_prefix("localhost:") {
        Some(port) => format!("127.0.0.1:{port}").parse(),
        None => word.parse(),
    };
    address
        .map(|address| Endpoint(Some(address)))
        .map_err(|_| format!("{word:?} is neither \"off\" nor an address and port, like \"127.0.0.1:9464\""))
}

pub(crate) fn lock_name(word: &str) -> Result<String, String> {
    gme_shm::check_lock_name(word.as_bytes()).map(str::to_owned).map_err(|error| error.to_string())
}

/// `off`, seconds, or a time with its unit, as `gmectl set --batch` takes it.
pub(crate) fn batch(word: &str) -> Result<Option<Duration>, String> {
    let too_long = || format!("{word:?} is longer than 584 years, the most that a segment can hold");
    let no_time = || format!("{word:?} is neither \"off\" nor a time, like \"500ms\", \"30s\" or \"2m\"");
    let time = match word.parse::<f64>() {
        _ if word == "off" => Duration::ZERO,
        Ok(seconds) if seconds > 0.0 && seconds < 1e-9 => {
            return Err(format!("{word:?} is shorter than 1 ns"));
        }
        Ok(seconds) if seconds >= 0.0 => Duration::try_from_secs_f64(seconds).map_err(|_| too_long())?,
        Ok(_) => return Err(no_time()),
        Err(_) => humantime::parse_duration(word).map_err(|_| no_time())?,
    };
    u64::try_from(time.as_nanos()).map_err(|_| too_long())?;
    Ok(Some(time).filter(|time| !time.is_zero()))
}

/// Whether it is automatic. A time is for a single handle to choose.
pub(crate) fn patience(word: &str) -> Result<bool, String> {
    match word {
        "auto" | "off" => Ok(word == "auto"),
        _ => Err(format!("{word:?} is neither \"auto\" nor \"off\"")),
    }
}

pub(crate) fn segment_name(word: &str) -> Result<String, String> {
    gme_shm::segment_path(word).map(|_| word.to_owned()).map_err(|error| error.to_string())
}
