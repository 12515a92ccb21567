//! What is locked, and for how long.

use gme_tests::wait_until;

use crate::support::Stage;

#[test]
fn it_excludes_a_plain_lock_under_every_spelling() {
    let stage = Stage::new();
    stage.output("ln f hard; ln -s f soft");
    for arguments in ["f", "./bin/../f", "hard", "soft", "-F f", "-o f", "--fd 7 7<f"] {
        let mut holder = stage.holder(arguments);
        assert!(stage.plain_lock().is_none(), "{arguments}");
        holder.finish();
        assert!(stage.plain_lock().is_some(), "{arguments}");
    }
}

#[test]
fn a_folder_and_a_long_path_of_any_bytes_can_be_locked() {
    let script = r#"
        part=$(printf '\377\n%0200d' 0); long=$part/$part/$part; mkdir -p "$long"
        for path in "$long" "$long/new"; do flock "$path" flock -n "$path" echo in; echo $?; done; ls "$long""#;
    assert_eq!(Stage::new().output(script), "1\n1\nnew\n");
}

#[test]
fn a_descriptor_keeps_the_lock_until_it_is_unlocked_or_closed() {
    let script = "
        try() { flock -n f true; echo $?; }
        exec 9<f; flock 9; try; flock -u 9; try; flock 9; try; exec 9<&-; try";
    assert_eq!(Stage::new().output(script), "1\n0\n1\n0\n");
}

#[test]
fn what_the_command_leaves_running_has_the_lock_unless_it_was_closed() {
    let stage = Stage::new();
    stage.output("mkfifo pipe");
    for (options, keeps) in [("", true), ("-o", false)] {
        stage.output(&format!("flock {options} f -c 'cat pipe &'"));
        assert_eq!(stage.plain_lock().is_none(), keeps, "{options}");
        stage.output(": >pipe");
        wait_until("the file to be free", || stage.plain_lock().is_some());
    }
}

#[test]
fn no_fork_becomes_the_command_and_is_no_death() {
    let stage = Stage::new();
    let mut command = stage.start("exec flock -F f -c 'echo $$'");
    assert_eq!(command.finish().stdout.trim(), command.pid().to_string());
    assert_eq!(stage.wait_for_queue(0, 0).counters.deaths, 0);
}

#[test]
fn ranges_conflict_only_where_they_overlap() {
    let stage = Stage::new();
    let _holder = stage.holder("--start 1K --length 10 f");
    let script = "
        for range in '--length 1024' '--start 1034' '' '-n --start 1033 --length 1' '-w .02 --fcntl'; do
            flock $range f true; echo $?
        done";
    assert_eq!(stage.output(script), "0\n0\n0\n1\n1\n");
}

#[test]
fn the_command_inherits_the_signals_and_one_descriptor() {
    let stage = Stage::new();
    for setting in ["", "trap '' PIPE HUP;"] {
        let signals =
            |prefix| stage.output(&format!("{setting} {prefix} grep -E 'Sig(Ign|Blk)' /proc/self/status"));
        assert_eq!([signals("flock f"), signals("flock -F f")], [signals(""), signals("")]);
    }
    let descriptors = |prefix| stage.output(&format!("{prefix} ls /proc/self/fd")).lines().count();
    assert_eq!([descriptors("flock -o f"), descriptors("flock f") - 1], [descriptors(""); 2]);
}

#[test]
fn it_locks_where_gme_cannot_be_used() {
    let stage = Stage::new();
    stage.output("echo garbage >bad");
    for setting in ["GME_SEGMENT=missing-$$", "GME_SEGMENT=./bad", "GME_SEGMENT=./new; ulimit -f 1"] {
        let script = format!("{setting}; flock f flock -w .02 f echo in; echo $?");
        assert_eq!(stage.output(&script), "1\n", "{setting}");
    }
}
