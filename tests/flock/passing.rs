//! Scripts that work with the kernel's lock alone, and that a plain queue would hang.

use gme_tests::Process;

use crate::support::Stage;

/// Starts a script that takes `f`, says so and reads a line; puts a writer behind it; and lets it go on to its end.
fn with_writer_waiting(stage: &Stage, script: &str, holders: usize) -> String {
    let mut script = stage.start(script);
    script.wait_for_stdout("in\n");
    let mut writer = stage.waiter("flock f true", holders, 1);
    script.send_line("");
    let output = script.finish();
    assert!(output.status.success() && writer.finish().status.success(), "{output:?}");
    output.stdout
}

#[test]
fn a_reader_inside_a_reader_passes_a_waiting_writer() {
    let stage = Stage::new();
    // With a timeout that ends before the gate would open.
    let inner = "echo in; read -r _; flock -sw 3 f echo waited; flock -sn f echo tried";
    for (outer, holders) in [
        ("flock -s f -c", 1),
        ("flock -so f env -i PATH=$PATH GME_SEGMENT=$GME_SEGMENT sh -c", 1),
        ("flock -sF f -c", 0),
        ("exec 9<f; flock -s 9; eval", 0),
    ] {
        let output = with_writer_waiting(&stage, &format!("{outer} '{inner}'"), holders);
        assert_eq!(output, "in\nwaited\ntried\n", "{outer}");
    }
}

#[test]
fn a_lock_is_converted_while_a_writer_waits() {
    let stage = Stage::new();
    for (first, second) in [("-x", "-x"), ("-x", "-s"), ("-s", "-s"), ("-s", "-x")] {
        let script = format!("exec 9<f; flock {first} 9; echo in; read -r _; flock {second} 9");
        with_writer_waiting(&stage, &script, 0);
    }
    with_writer_waiting(&stage, "flock f -c 'echo in; read -r _; flock -s 3 && flock -x 3' 3<&-", 1);
}

#[test]
fn a_reader_that_another_awaits_unseen_gets_in() {
    let stage = Stage::new();
    let _reader = stage.holder("-s f");
    let mut writer = stage.waiter("exec flock f true", 1, 1);
    assert_eq!(stage.output("flock -s f echo in"), "in\n");
    assert_eq!(writer.status(), None);
}

#[test]
fn a_command_that_unlocks_its_descriptor_holds_up_nobody() {
    let script =
        "flock f -c 'flock -u 3; flock f echo waited; flock -n f echo tried; flock -w .02 f echo timed' 3<&-";
    assert_eq!(Stage::new().output(script), "waited\ntried\ntimed\n");
}

#[test]
fn two_processes_with_one_descriptor_both_get_in() {
    let stage = Stage::new();
    let held = stage.plain_lock().unwrap();
    let mut script = stage.waiter("exec 9<f; flock 9 & read -r _; flock 9; wait", 0, 1);
    let _writer = stage.waiter("exec flock f true", 0, 2);
    script.send_line("");
    stage.wait_for_queue(0, 3);
    drop(held);
    assert!(script.finish().status.success());
}

#[test]
fn a_stopped_or_killed_front_holds_up_nobody() {
    for fault in [Process::stop, Process::kill] {
        let stage = Stage::new();
        let held = stage.plain_lock().unwrap();
        let mut front = stage.waiter("exec flock f true", 0, 1);
        let mut next = stage.waiter("flock f echo in", 0, 2);
        fault(&mut front);
        drop(held);
        assert_eq!(next.finish().stdout, "in\n");
    }
}
