//! What the queue adds.

use crate::support::Stage;

#[test]
fn every_form_and_spelling_is_served_in_arrival_order() {
    let stage = Stage::new();
    stage.output("ln f hard; ln -s f soft");
    let forms =
        ["flock f", "flock -s hard", "flock -F soft", "exec 9<f; flock 9;", "flock -w 60 ./f", "flock -s f"];
    let held = stage.plain_lock().unwrap();
    let start = |(place, form)| stage.waiter(&format!("{form} echo {place} >>log"), 0, place + 1);
    let waiters: Vec<_> = forms.into_iter().enumerate().map(start).collect();
    drop(held);
    waiters.into_iter().for_each(|mut waiter| assert!(waiter.finish().status.success()));
    assert_eq!(stage.output("cat log"), "0\n1\n2\n3\n4\n5\n");
}

#[test]
fn readers_do_not_pass_a_waiting_writer() {
    let stage = Stage::new();
    let mut reader = stage.holder("-s f");
    assert_eq!(stage.output("flock -sn f echo beside"), "beside\n");
    let mut writer = stage.waiter("flock f echo writer >>log", 1, 1);
    assert_eq!(stage.output("flock -sn f echo in; echo $?; flock -sw .2 f echo in; echo $?"), "1\n1\n");
    let mut late = stage.waiter("flock -s f echo reader >>log", 1, 2);
    for process in [&mut reader, &mut writer, &mut late] {
        process.finish();
    }
    assert_eq!(stage.output("cat log"), "writer\nreader\n");
}

#[test]
fn status_shows_the_file_its_holder_and_its_waiter() {
    let stage = Stage::new();
    let (holder, waiter) = (stage.holder("f"), stage.start("exec flock f true"));
    let status = stage.wait_for_queue(1, 1);
    let (inside, waiting) = (&status.holders[0].process, &status.waiters[0].process);
    assert_eq!((inside.pid, waiting.pid), (Some(holder.pid()), Some(waiter.pid())));
    assert!(waiting.command.ends_with("/f: flock f true"), "{waiting:?}");
}

#[test]
fn a_holder_outside_the_queue_is_named() {
    let stage = Stage::new();
    let holder = stage.start("exec 9<f; GME_SEGMENT=missing-$$ flock 9; echo in; read -r _");
    holder.wait_for_stdout("in\n");
    let notice = format!("/f is held exclusively by pid {} (sh -c exec 9<f", holder.pid());
    let refused = stage.run("flock --verbose -n f true").stderr;
    assert!(refused.contains(&notice) && refused.ends_with("\nflock: failed to get lock\n"), "{refused}");
    // One waits in the kernel, and the other in the queue.
    for waiter in [1, 2].map(|place| stage.waiter("exec flock --verbose f true", 0, place)) {
        waiter.wait_for_stderr(&notice);
    }
}

#[test]
fn a_killed_holder_hands_over_and_leaves_no_mark() {
    let stage = Stage::new();
    let mut holder = stage.holder("-o f");
    let mut waiter = stage.waiter("flock f echo in", 1, 1);
    holder.kill();
    assert_eq!(waiter.finish().stdout, "in\n");
    assert!(!stage.wait_for_queue(0, 0).holder_died);
}

#[test]
fn the_segment_may_be_named_on_either_side_of_the_subcommand() {
    let stage = Stage::new();
    let _held = stage.plain_lock().unwrap();
    let waiter = |words, place| {
        stage.waiter(&format!("s=$GME_SEGMENT; GME_SEGMENT=missing exec {words} f true"), 0, place)
    };
    let _both = [waiter("gmectl --segment $s flock", 1), waiter("gmectl flock --segment=$s", 2)];
}
