//! Has the C compiler compare `gme.h` with the types of the functions here, and with their codes.

use std::ffi::{c_char, c_int, c_void};
use std::io::Write;
use std::process::{Command, Stdio};

use super::client::*;
use super::codes::{Failure, gme_last_error, gme_strerror, report};
use super::lock::*;
use super::pool::*;
use crate::{Client, Error, MAX_NAME, Retirement};

const HEADER: &str = include_str!("../../include/gme.h");

/// How C writes a type.
trait Spelled {
    fn in_c() -> String;
}

macro_rules! spelled {
    ($($type:ty = $name:literal),*) => {$(
        impl Spelled for $type {
            fn in_c() -> String {
                $name.into()
            }
        }
    )*};
}

spelled!(() = "void", c_char = "char", c_int = "int", u32 = "uint32_t", i64 = "int64_t", usize = "size_t");
spelled!(Client = "gme_client", CLock = "gme_lock", c_void = "void", Option<Recover> = "typeof(int (*)(void *))");
spelled!(CPool = "gme_pool", Option<RecoverItem> = "typeof(int (*)(void *, const char *))");

impl<T: Spelled> Spelled for *mut T {
    fn in_c() -> String {
        format!("{} *", T::in_c())
    }
}

impl<T: Spelled> Spelled for *const T {
    fn in_c() -> String {
        format!("{} const *", T::in_c())
    }
}

macro_rules! spelled_functions {
    ($(($($argument:ident)*))*) => {$(
        impl<R: Spelled, $($argument: Spelled),*> Spelled for unsafe extern "C" fn($($argument),*) -> R {
            fn in_c() -> String {
                let arguments: &[String] = &[$($argument::in_c()),*];
                let list = if arguments.is_empty() { "void".into() } else { arguments.join(", ") };
                format!("{} ({list})", R::in_c())
            }
        }
    )*};
}

spelled_functions!(() (A) (A B) (A B C) (A B C D));

/// Each function's name and type. Only the number of arguments is written here; the compiler finds the rest.
fn functions() -> Vec<(&'static str, String)> {
    fn type_of<T: Spelled>(_: T) -> String {
        T::in_c()
    }
    macro_rules! list {
        ($($arguments:tt: $($name:ident)*;)*) => {
            vec![$($((stringify!($name), type_of($name as unsafe extern "C" fn $arguments -> _))),*),*]
        };
    }
    list! {
        (): gme_last_error;
        (_): gme_disconnect gme_close gme_release gme_abandon gme_holder_died gme_mark_consistent gme_setup_due
            gme_finish_setup gme_strerror gme_pool_close gme_pool_release gme_pool_abandon gme_try_upgrade
            gme_set_auto_patience;
        (_, _): gme_connect gme_is_held gme_set_patience gme_set_limit gme_set_setup gme_set_batch
            gme_set_open_sessions gme_notify_one gme_notify_all gme_pool_holder_died gme_pool_setup_due
            gme_pool_finish_setup gme_pool_set_limit gme_pool_set_setup gme_downgrade gme_set_lock_auto_patience;
        (_, _, _): gme_open gme_acquire gme_previous_session gme_set_recovery gme_wait gme_pool_set_recovery;
        (_, _, _, _): gme_pool_open gme_pool_acquire gme_pool_item;
    }
}

fn constants() -> Vec<(&'static str, c_int)> {
    let (text, path) = (String::new, std::path::PathBuf::new);
    let failures = [
        ("GME_TIMEOUT", Error::Timeout.into()),
        ("GME_INVALID", Failure::Null),
        ("GME_INVALID", Error::Invalid("").into()),
        ("GME_BAD_NAME", Error::BadName { what: "", problem: text() }.into()),
        ("GME_ALREADY_HELD", Error::AlreadyHeld.into()),
        ("GME_NOT_HELD", Error::NotHeld.into()),
        ("GME_IN_USE", Failure::InUse),
        ("GME_FORKED", Error::Forked.into()),
        ("GME_NO_SEGMENT", Error::NoSegment { name: text() }.into()),
        ("GME_DENIED", Error::Denied { path: path(), cure: text() }.into()),
        ("GME_UNTRUSTED", Error::Untrusted { path: path(), reason: text() }.into()),
        ("GME_LAYOUT", Error::Layout { path: path(), version: 2, features: 0 }.into()),
        ("GME_DAMAGED", Error::Damaged { path: path(), problem: "" }.into()),
        ("GME_RETIRED", Error::Retired { name: text(), why: Retirement::Deleted }.into()),
        ("GME_OUT_OF_SEATS", Error::OutOfSeats { name: text(), seats: 1 }.into()),
        ("GME_OUT_OF_LOCKS", Error::OutOfLocks { name: text(), locks: 1 }.into()),
        ("GME_NO_SPACE", Error::NoSpace { path: path() }.into()),
        ("GME_DEADLOCK", Error::Deadlock { lock: text() }.into()),
        ("GME_UNSUPPORTED", Error::Unsupported { path: path(), reason: text() }.into()),
        ("GME_RECOVERY_FAILED", Failure::Recovery),
        ("GME_SYSTEM", Error::system(text(), std::io::ErrorKind::Other.into()).into()),
    ];
    let mut constants: Vec<_> = failures.map(|(name, failure)| (name, report(|| Err(failure)))).into();
    let after_a_panic = report(|| std::panic::resume_unwind(Box::new(())));
    constants.extend([("GME_OK", 0), ("GME_INTERNAL", after_a_panic), ("GME_MAX_NAME", MAX_NAME as c_int)]);
    constants
}

/// What differs between `header` and the code; empty if nothing does.
fn differences(header: &str) -> String {
    let mut source = header.to_owned();
    for (name, kind) in functions() {
        source +=
            &format!("_Static_assert(__builtin_types_compatible_p(typeof({name}), {kind}), \"{name}\");\n");
    }
    for (name, value) in constants() {
        source += &format!("_Static_assert({name} == {value}, \"{name}\");\n");
    }
    let checks = &source[header.len()..];
    let names = header.lines().filter_map(|line| match line.strip_prefix("#define ") {
        Some(definition) => Some(definition.split_once(' ')?.0),
        None if line.starts_with(char::is_lowercase) => line.split_once('(')?.0.rsplit([' ', '*']).next(),
        None => None,
    });
    let unknown = names.filter(|name| !checks.contains(&format!("\"{name}\"")));
    let unknown: String = unknown.map(|name| format!("{name} is only in the header\n")).collect();

    let mut cc = Command::new("cc");
    cc.args(["-std=gnu11", "-Wstrict-prototypes", "-fsyntax-only", "-xc", "-"]);
    let mut cc = cc.stdin(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    cc.stdin.take().unwrap().write_all(source.as_bytes()).unwrap();
    unknown + &String::from_utf8_lossy(&cc.wait_with_output().unwrap().stderr)
}

#[test]
fn the_header_matches_the_code() {
    let differences = differences(HEADER);
    assert!(differences.is_empty(), "{differences}");
}

#[test]
fn a_wrong_header_is_caught() {
    for (right, wrong, culprit) in [
        ("int64_t timeout_ns", "int timeout_ns", "gme_acquire"),
        ("gme_holder_died(const ", "gme_holder_died(", "gme_holder_died"),
        ("GME_FORKED (-7)", "GME_FORKED (-8)", "GME_FORKED"),
        ("int gme_abandon(gme_lock *lock);", "", "gme_abandon"),
        ("#define GME_OK 0", "#define GME_OK 0\n#define GME_EXTRA (-99)", "GME_EXTRA"),
        ("#define GME_OK 0", "#define GME_OK 0\nint gme_extra(void);", "gme_extra"),
    ] {
        assert!(differences(&HEADER.replace(right, wrong)).contains(culprit), "{culprit}");
    }
}
