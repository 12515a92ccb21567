//! The HTTP endpoint for metrics.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};

use gme_tests::{DEADLINE, Daemon, Puppet, wait_until};

use crate::support::Site;

const ON: &str = "[metrics]\nlisten = '127.0.0.1:0'";
const GET: &str = "GET /metrics HTTP/1.1\r\nHost: localhost\r\n\r\n";

/// Where the daemon last said that it listens.
fn address(daemon: &Daemon) -> SocketAddr {
    let log = daemon.stderr();
    log.rsplit_once("http://").unwrap().1.split_once('/').unwrap().0.parse().unwrap()
}

fn connect(daemon: &Daemon) -> TcpStream {
    let stream = TcpStream::connect(address(daemon)).unwrap();
    stream.set_read_timeout(Some(DEADLINE)).unwrap();
    stream
}

/// Empty if the daemon closed the connection without an answer.
fn ask(daemon: &Daemon, request: &str) -> String {
    let (mut stream, mut response) = (connect(daemon), String::new());
    let _ = stream.write_all(request.as_bytes()).and_then(|()| stream.read_to_string(&mut response));
    response
}

fn listens(daemon: &Daemon) -> bool {
    let table = std::fs::read_to_string(format!("/proc/{}/net/tcp", daemon.pid())).unwrap();
    let mut listening =
        table.lines().map(|row| row.split_whitespace().collect::<Vec<_>>()).filter(|row| row[3] == "0A");
    let files = std::fs::read_dir(format!("/proc/{}/fd", daemon.pid())).unwrap();
    let open: Vec<_> = files.filter_map(|file| file.ok()?.path().read_link().ok()).collect();
    listening.any(|row| open.contains(&format!("socket:[{}]", row[9]).into()))
}

#[test]
fn it_is_off_until_a_reload_turns_it_on() {
    let site = Site::new("");
    let mut daemon = site.start(&[]);
    assert!(!listens(&daemon));
    site.reload(&mut daemon, ON).unwrap();
    assert!(listens(&daemon) && ask(&daemon, GET).starts_with("HTTP/1.1 200"));
    site.reload(&mut daemon, "").unwrap();
    assert!(!listens(&daemon));
}

#[test]
fn it_comes_back_after_a_reload_that_could_not_move_it() {
    let site = Site::new(ON);
    let mut daemon = site.start(&[]);
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    site.reload(&mut daemon, &format!("metrics.listen = '{}'", taken.local_addr().unwrap())).unwrap_err();
    assert!(ask(&daemon, GET).starts_with("HTTP/1.1 200"));
}

#[test]
fn a_busy_port_stops_neither_a_start_nor_a_reload_and_is_taken_once_it_is_free() {
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let config = format!("metrics.listen = '{}'", taken.local_addr().unwrap());
    let site = Site::new(&config);
    let mut daemon = site.start(&[]);
    assert!(daemon.stderr().contains("ERROR cannot serve metrics"));
    drop(site.client().open("a").unwrap().exclusive().unwrap());
    site.reload(&mut daemon, &format!("{config}\nlock.a.batch = 1")).unwrap();
    drop(taken);
    daemon.wait_for_stderr("serving metrics at");
    assert!(ask(&daemon, GET).starts_with("HTTP/1.1 200"));
}

#[test]
fn it_serves_the_segments_figures() {
    let site = Site::new("");
    let daemon = site.start(&["--metrics", "localhost:0"]);
    let mut lock = site.client().open("gpu0").unwrap();
    (0..3).for_each(|_| drop(lock.exclusive().unwrap()));
    let _holder = Puppet::holding(site.name(), "gpu0", "a");

    let response = ask(&daemon, GET);
    let (head, body) = response.split_once("\r\n\r\n").unwrap();
    assert!(
        head.contains("text/plain; version=0.0.4") && head.contains(&format!("Length: {}\r", body.len()))
    );
    assert!(
        body.lines().any(|line| line.starts_with("gme_passages_total") && line.ends_with(" 4")),
        "{body}"
    );
    for (path, status) in [("/metrics?x=1", "200"), ("/", "404")] {
        let response = ask(&daemon, &format!("HEAD {path} HTTP/1.0\r\n\r\n"));
        assert!(response[9..].starts_with(status) && response.ends_with("\r\n\r\n"), "{response}");
    }
}

#[test]
fn it_refuses_every_other_request() {
    let site = Site::new(ON);
    let daemon = site.start(&[]);
    let endless = format!("GET /metrics HTTP/1.1\r\nCookie: {}", "x".repeat(9000));
    for (request, status) in [
        ("GET / HTTP/1.1\r\n\r\n", 404),
        ("POST /metrics HTTP/1.1\r\nContent-Length: 2\r\n\r\nhi", 405),
        ("\x16\x03\x01 not HTTP\r\n\r\n", 400),
        (&endless, 431),
        (GET, 200),
    ] {
        assert!(ask(&daemon, request).starts_with(&format!("HTTP/1.1 {status} ")), "{request:.30}");
    }
}

#[test]
fn silent_connections_are_capped_and_timed_out_and_hold_up_no_repair() {
    let site = Site::new(ON);
    let daemon = site.start(&["--log-level", "debug"]);
    let silent: Vec<_> = (0..32).map(|_| connect(&daemon)).collect();
    daemon.wait_for_stderr("16 are open");
    Puppet::holding(site.name(), "a", "one").kill();
    daemon.wait_for_stderr("died holding");
    for mut stream in &silent {
        assert_eq!(stream.read(&mut [0]).unwrap(), 0);
    }
    wait_until("a scrape to succeed", || ask(&daemon, GET).starts_with("HTTP/1.1 200"));
}
