//! Lists of items, and what is refused as a pool.

use gme_shm::pool::{MAX_MEMBERS, check, parse_items};
use gme_shm::{Error, Request};

use crate::support::{ALONE, Host, items};

#[test]
fn a_list_is_read_as_its_writer_meant() {
    let uuid = "GPU-8932f937-d72c-4106-c12f-20bd9faed9f6";
    for (list, meant) in [
        ("0-3", "0 1 2 3"),
        ("0,2,5", "0 2 5"),
        (" 5, 0 - 1 ,\t7 ", "5 0 1 7"),
        ("3-3", "3"),
        ("9-11", "9 10 11"),
        ("008-010", "008 009 010"),
        ("red, green", "red green"),
        ("db-1,db-2,1-1.2,a-c", "db-1 db-2 1-1.2 a-c"),
        (&format!("{uuid}, MIG-{uuid}"), &format!("{uuid} MIG-{uuid}")),
        ("12345678-1234-5678-9012-123456789012", "12345678-1234-5678-9012-123456789012"),
    ] {
        assert_eq!(parse_items(list).unwrap().join(" "), meant);
    }
    assert_eq!(parse_items("1-512").unwrap().len(), MAX_MEMBERS);
}

#[test]
fn a_bad_list_is_refused_with_the_reason() {
    for (list, reason) in [
        ("", "empty"),
        ("  ", "empty"),
        ("0,,1", "empty item"),
        ("0,1,", "empty item"),
        ("0,1,0", "\"0\" is repeated"),
        ("0-3,2", "\"2\" is repeated"),
        ("3-0", "backwards range; write 0-3"),
        ("3-", "only one end"),
        ("-3", "only one end"),
        ("0 1 2", "commas"),
        ("0-512", "512"),
        ("0-18446744073709551615", "512"),
        ("0-99999999999999999999999", "too large"),
    ] {
        let error = parse_items(list).unwrap_err();
        assert!(matches!(&error, Error::BadPool(text) if text.contains(reason)), "{list:?}: {error}");
    }
}

#[test]
fn a_bad_pool_or_request_is_refused_at_once_and_keeps_nothing() {
    let host = Host::new();
    let refusal = |items: &[&str]| host.client.open_pool("", items).unwrap_err().to_string();
    assert!(refusal(&[]).contains("empty"));
    assert!(refusal(&["a", "b", "a"]).contains("repeated"));
    assert!(refusal(&["a", "b\n"]).contains("control character"));
    assert!(host.client.open_pool("port", 0u64..).unwrap_err().to_string().contains("512"));
    assert!(check("gpu", &["0".into()], 2).is_err() && check("gpu", &["0".into()], 1).is_ok());

    let mut pool = host.pool("0-3");
    for (request, count, reason) in [
        (ALONE, 0, "at least 1"),
        (ALONE, 5, "5 is more than the pool's size, which is 4"),
        (Request::session(""), 1, "session name is empty"),
        (Request::shared().limit(0), 1, "limit"),
    ] {
        assert!(pool.acquire(request, count).unwrap_err().to_string().contains(reason), "{reason}");
    }
    assert!(matches!(pool.release(), Err(Error::NotHeld)));
    host.assert_deserted();
    pool.acquire(ALONE, 4).unwrap();
    assert!(matches!(pool.acquire(ALONE, 1), Err(Error::AlreadyHeld)));
    assert_eq!(items(&pool), "0,1,2,3");
}

#[test]
fn any_list_of_names_can_be_taken_at_once() {
    let host = Host::new();
    let mut accounts = host.client.open_pool("", ["savings", "current"]).unwrap();
    let held = accounts.acquire_all(ALONE).unwrap();
    assert_eq!(held.items(), ["savings", "current"]);
    assert!(host.client.open("current").unwrap().try_acquire(ALONE).unwrap().is_none());
    drop(held);
    host.assert_deserted();
}
