//! The file, the flags, `--check` and SIGHUP.

use std::fs;
use std::time::Duration;

use gme_shm::admin::Capacity;
use gme_tests::{Daemon, Order, Process, Puppet, built};

use crate::support::{Site, assert_failed, some_group};

#[test]
fn flags_override_the_file_at_start_and_at_a_reload() {
    let site = Site::new("locks = 8\nseats = 16");
    let mut daemon = site.start(&["--seats", "24"]);
    assert_eq!(site.capacity(), Capacity { locks: 8, seats: 24 });
    let client = site.client();
    site.reload(&mut daemon, "locks = 8\nseats = 99").unwrap();
    client.check().unwrap();
}

#[test]
fn check_prints_the_settings_and_makes_no_segment() {
    let site = Site::new("\u{FEFF}seats = 16\r\n[lock.gpu0]\r\nbatch = '90s'\r\n");
    let output = site.run(&["--check", "--locks", "8"]);
    assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
    assert!(output.stdout.contains("locks = 8\nseats = 16\n"));
    assert!(output.stdout.ends_with("[lock.\"gpu0\"]\nbatch = \"1m 30s\"\n"));
    assert!(!site.path().exists());
}

#[test]
fn the_sample_configuration_is_valid_with_every_example_turned_on() {
    let sample = fs::read_to_string(built::repository().join("systemd/gmed.toml")).unwrap();
    let lines =
        sample.lines().map(|line| line.strip_prefix('#').filter(|it| !it.starts_with(' ')).unwrap_or(line));
    let site = Site::new(&lines.collect::<Vec<_>>().join("\n").replace("\"gme\"", "0"));
    let (output, Capacity { locks, seats }) = (site.run(&["--check"]), Capacity::default());
    assert!(output.stdout.contains(&format!("locks = {locks}\nseats = {seats}\n")), "{output:?}");
    assert!(output.stdout.contains("9464") && output.stdout.contains("30s"));
}

#[test]
fn bad_settings_stop_a_check_and_a_start_alike() {
    for flags in [&["--check"][..], &[]] {
        let site = Site::new("locks = 8\nseets = 16");
        let complaint = "gmed.toml, line 2: unknown key \"seets\"; the nearest valid key is \"seats\"";
        assert_failed(&site.run(flags), 78, complaint);
        fs::write(site.config(), "locks = 1\nlock.a.batch = 1\nlock.b.batch = 1").unwrap();
        assert_failed(&site.run(flags), 78, "2 locks have a policy");
        fs::remove_file(site.config()).unwrap();
        assert_failed(&site.run(flags), 78, "cannot read");
        assert!(!site.path().exists());
    }
}

#[test]
fn bad_flags_are_usage_errors() {
    let site = Site::new("");
    assert_failed(&site.run(&["--seats", "0"]), 64, "from 1 to 1048576");
    assert_failed(&site.run(&["--group", "no such group"]), 64, "no group");
    assert_failed(&site.run(&["--metrics", "9464"]), 64, "address and port");
    assert_failed(&Process::run(&mut Daemon::command("a/b", &[])), 64, "slash");
    assert!(!site.path().exists());
}

#[test]
fn an_error_never_repeats_a_control_character() {
    let (site, escape) = (Site::new("\"\\u001b]0;x\\u0007\" = 1"), "\x1b]0;x\x07\nforged");
    let as_flag = format!("--{escape}");
    let flags = ["--seats", "--group", "--metrics", "--log-level", "--config", "completions"]
        .map(|it| vec![it, escape]);
    let runs = flags.into_iter().chain([vec![escape], vec![&as_flag]]);
    let outputs = runs.map(|flags| Process::run(std::process::Command::new(built::gmed()).args(flags)));
    for output in outputs.chain([site.run(&[])]) {
        assert!(!output.status.success() && output.stderr.contains("]0;x"), "{output:?}");
        assert!(
            !output.stderr.contains(['\x1b', '\x07']) && !output.stderr.contains("\nforged"),
            "{output:?}"
        );
    }
}

#[test]
fn more_policies_than_the_default_has_locks_pass_a_check_and_a_start() {
    let site = Site::new(&(0..1025).map(|lock| format!("[lock.{lock}]\nbatch = 1\n")).collect::<String>());
    assert!(site.run(&["--check"]).status.success());
    let _daemon = site.start(&[]);
    assert_eq!((site.capacity().locks, site.batch("1024")), (2049, Some(Duration::from_secs(1))));
    drop(site.client().open("another").unwrap());
}

#[test]
fn a_segment_that_the_policies_would_fill_grows_at_a_reload_and_at_a_start() {
    let tables: String = (0..1025).map(|lock| format!("[lock.{lock}]\nbatch = 1\n")).collect();
    for reloads in [true, false] {
        let site = Site::new("");
        let mut daemon = site.start(&[]);
        if reloads {
            site.reload(&mut daemon, &tables).unwrap();
        } else {
            drop(daemon);
            fs::write(site.config(), &tables).unwrap();
            daemon = site.start(&[]);
        }
        site.wait_until_in_service();
        assert_eq!((site.capacity().locks, site.batch("1024")), (2049, Some(Duration::from_secs(1))));
        drop((site.client().open("another").unwrap(), daemon));
    }
}

#[test]
fn patience_is_set_and_unset_apart_from_the_window() {
    let site = Site::new("lock.a.patience = 'auto'");
    let mut daemon = site.start(&[]);
    site.client().open("a").unwrap().set_batch(Some(Duration::from_secs(1))).unwrap();
    site.reload(&mut daemon, "lock.b.patience = 'auto'").unwrap();
    drop(daemon);
    let [a, b] = site.settings(["a", "b"]);
    assert_eq!((a.auto_patience, a.batch, b.auto_patience), (false, Some(Duration::from_secs(1)), true));
}

#[test]
fn the_users_file_is_read_for_the_users_segment_alone() {
    let home = tempfile::tempdir().unwrap();
    fs::create_dir(home.path().join("gme")).unwrap();
    fs::write(home.path().join("gme/gmed.toml"), "seats = 77").unwrap();
    let reads = |segment: &str| {
        let output = Process::run(Daemon::command(segment, &["--check"]).env("XDG_CONFIG_HOME", home.path()));
        assert!(output.status.success());
        output.stdout.contains("seats = 77")
    };
    assert!(reads(&format!("user-{}", nix::unistd::geteuid())) && !reads("other"));
}

#[test]
fn a_configured_policy_batches_requests() {
    let site = Site::new("[lock.gpu0]\nbatch = '1h'");
    let _daemon = site.start(&[]);
    let _first = Puppet::holding(site.name(), "gpu0", "a");
    let passed = Puppet::waiting(site.name(), "gpu0", "b");
    let _joiner = Puppet::holding(site.name(), "gpu0", "a");
    assert!(!passed.has_replied());
    assert_eq!(site.batch("gpu0"), Some(Duration::from_secs(3600)));
}

#[test]
fn a_reload_changes_group_and_policies_and_keeps_holds() {
    let seconds = |count| Some(Duration::from_secs(count));
    let site = Site::new("lock.changed.batch = 1\nlock.dropped.batch = 2");
    let mut daemon = site.start(&[]);
    let mut holder = Puppet::holding(site.name(), "by hand", "one");
    holder.obey(Order::SetBatch(seconds(3)));

    let group = some_group();
    site.reload(&mut daemon, &format!("group = {group}\nlock.changed.batch = 4\nlock.new.batch = 5"))
        .unwrap();
    let batches = ["changed", "dropped", "new", "by hand"].map(|lock| site.batch(lock));
    assert_eq!(batches, [seconds(4), None, seconds(5), seconds(3)]);
    assert_eq!(site.mode_and_group(), (0o660, group));
    holder.obey(Order::Check);
    holder.release();
}

#[test]
fn a_bad_reload_keeps_all_the_old_settings() {
    let group = some_group();
    let site = Site::new(&format!("group = {group}\nlock.a.batch = 1"));
    let mut daemon = site.start(&[]);
    let client = site.client();
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let busy_port = format!("metrics.listen = '{}'", taken.local_addr().unwrap());
    for (mistake, words) in
        [("gruop = 0", "line 3"), ("[oops", "line 3"), (&busy_port, "cannot serve metrics")]
    {
        let complaint =
            site.reload(&mut daemon, &format!("seats = 8\nlock.a.batch = 2\n{mistake}")).unwrap_err();
        assert!(complaint.contains(words), "{complaint}");
        assert_eq!((site.batch("a"), site.mode_and_group()), (Some(Duration::from_secs(1)), (0o660, group)));
        client.check().unwrap();
    }
}
