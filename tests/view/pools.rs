//! A pool as one thing, and deadlocks through one.

use gme_shm::{Client, RawPool, Request};
use gme_tests::{Ask, Process, Puppet, scratch, wait_for, wait_until};
use serde_json::json;

use crate::{column, gmectl, request, show, status};

fn run(segment: &str, options: &[&str]) -> Process {
    let mut command = gmectl(segment, &["run", "--any", "0-2"]);
    Process::spawn(command.args(options).args(["gpu", "sh", "-c", "echo in; read end"]))
}

/// A request of this thread's for `count` of two cards, which has to wait.
fn await_cards(client: &Client, count: usize) -> RawPool {
    let mut pool = client.open_raw_pool("gpu", 0..2).unwrap();
    assert!(!pool.request(Request::exclusive(), count).unwrap());
    pool
}

#[test]
fn a_pool_shows_its_members_who_has_each_and_its_queue() {
    let segment = scratch();
    let name = segment.name();
    let direct = Puppet::holding(name, "gpu2", Ask::exclusive());
    let llama = run(name, &["--session", "llama"]);
    llama.wait_for_stdout("in");
    let queue = || status(name)["pools"][0]["waiters"].clone();
    let big = run(name, &["--count", "2"]);
    wait_until("one card to be kept", || queue()[0]["reserved"] == json!(["gpu1"]));
    let small = run(name, &[]);
    wait_until("the second waiter", || queue()[1]["count"] == 1);

    let report = status(name);
    let pool = &report["pools"][0];
    assert_eq!(json!([pool["name"], pool["members"]]), json!(["gpu[0-2]", ["gpu0", "gpu1", "gpu2"]]));
    assert_eq!(column(&pool["holders"], "member"), json!(["gpu0", "gpu2"]));
    assert_eq!(column(&pool["holders"], "pid"), json!([llama.pid(), direct.pid()]));
    assert_eq!(column(&pool["waiters"], "pid"), json!([big.pid(), small.pid()]));
    assert_eq!(json!([column(&report["locks"], "name"), report["deadlocks"]]), json!([pool["members"], []]));

    let table = show(name, &["status"]);
    assert!(
        table.contains("\ngpu[0-2]: pool of 3, none free, 2 waiters\n") && table.contains("any 2"),
        "{table}"
    );
    assert!(
        table.contains("\ngpu2: held") && !table.contains("gpu0:") && !table.contains("gme:pool"),
        "{table}"
    );
    for wanted in ["gpu", "gpu[0-2]", "gpu1"] {
        assert!(show(name, &["status", wanted]).contains("pool of 3"), "{wanted}");
    }
    let metrics = show(name, &["metrics"]);
    let has = |metric: &str| metrics.contains(&format!("\n{metric}{{segment=\"{name}\"}} 2\n"));
    assert!(has("gme_holders") && has("gme_waiters") && !metrics.contains("gme:pool"), "{metrics}");
}

#[test]
fn a_request_is_caught_only_if_too_few_members_can_come_to_it() {
    let segment = scratch();
    let (name, client) = (segment.name(), segment.connect().unwrap());
    let _mine = request(&client, "gpu0", Request::exclusive());
    let _other = Puppet::holding(name, "gpu1", Ask::exclusive());
    let one = await_cards(&client, 1);
    assert_eq!(column(&status(name)["pools"][0]["waiters"], "count"), json!([1]));
    assert_eq!(status(name)["deadlocks"], json!([]));

    drop(one);
    let _both = await_cards(&client, 2);
    let step = wait_for("a deadlock", || status(name)["deadlocks"][0]["cycle"].get(0).cloned());
    assert_eq!([&step["lock"], &step["pool"]], ["gpu0", "gpu[0-1]"]);
    assert!(show(name, &["status", "gpu"]).contains("waits for gpu0 of gpu[0-1], held by"));
}

#[test]
fn a_cycle_may_pass_through_a_pools_line() {
    let segment = scratch();
    let (name, client) = (segment.name(), segment.connect().unwrap());
    let _mine = request(&client, "gpu0", Request::exclusive());
    let _first = run(name, &["--count", "3"]);
    wait_until("two cards to be kept", || status(name)["pools"][0]["waiters"][0]["reserved"][1] == "gpu2");
    let mut behind = client.open_raw_pool("gpu", 0..3).unwrap();
    assert!(!behind.request(Request::exclusive(), 1).unwrap());
    let cycle = wait_for("a deadlock", || status(name)["deadlocks"][0].get("cycle").cloned());
    assert_eq!(column(&cycle, "lock"), json!(["gpu[0-2]", "gpu0"]));
}
