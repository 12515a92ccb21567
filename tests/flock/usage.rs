//! The command line, the messages and the exit codes.

use crate::support::Stage;

const HINT: &str = "Try 'flock --help' for more information.\n";

#[test]
fn each_mistake_has_its_message_and_its_code() {
    let stage = Stage::new();
    let with_hint = [
        ("", "not enough arguments"),
        ("-xz f true", "invalid option -- 'z'"),
        ("-c true f", "invalid option -- 'c'"),
        ("-w", "option requires an argument -- 'w'"),
        ("--tim", "option '--timeout' requires an argument"),
        ("--sh=1 f true", "option '--shared' doesn't allow an argument"),
        ("--frob f true", "unrecognized option '--frob'"),
        ("--no f true", "option '--no' is ambiguous; possibilities: '--nonblocking' '--no-fork'"),
    ];
    let plain = [
        ("-n", 64, "requires file descriptor, file or directory"),
        ("f", 64, "bad file descriptor: 'f'"),
        ("-w soon f true", 64, "invalid timeout: 'soon'"),
        ("-E 256 f true", 64, "exit code out of range (expected 0 to 255)"),
        ("-E 3000000000 f true", 64, "invalid exit code: '3000000000': Numerical result out of range"),
        ("--start 1.5 f true", 64, "invalid as start offset: '1.5': Invalid argument"),
        ("-Fo f true", 64, "the --no-fork and --close options are incompatible"),
        ("f -c one two", 64, "-c requires exactly one command argument"),
        ("3 3<&-", 65, "3: Bad file descriptor"),
        ("--fcntl 3 3<f", 65, "3: Bad file descriptor"),
        ("--fcntl . true", 65, ".: Is a directory"),
        ("no/f true", 66, "cannot open lock file no/f: No such file or directory"),
        ("f ./nothing", 69, "failed to execute ./nothing: No such file or directory"),
        ("-F f ./f", 69, "failed to execute ./f: Permission denied"),
        ("-w -1 f true", 71, "cannot set up timer: Invalid argument"),
    ];
    let with_hint = with_hint.map(|(words, message)| (words, 64, format!("flock: {message}\n{HINT}")));
    let plain = plain.map(|(words, code, message)| (words, code, format!("flock: {message}\n")));
    for (words, code, message) in with_hint.into_iter().chain(plain) {
        let output = stage.run(&format!("flock {words}"));
        assert_eq!(
            (output.status.code(), output.stderr, &*output.stdout),
            (Some(code), message, ""),
            "{words}"
        );
    }
}

#[test]
fn giving_up_is_silent_however_it_is_spelt() {
    let stage = Stage::new();
    let _held = stage.plain_lock().unwrap();
    for options in
        ["-nE7", "-sen -E 7", "--nb --conf=7", "--non -E7 --", "-w0 -E7", "-E7 --wa .02", "-w9 -nE7"]
    {
        assert_eq!(stage.output(&format!("flock {options} f echo in; echo $?")), "7\n", "{options}");
    }
    assert_eq!(stage.output("gmectl flock -n f echo in; echo $?"), "1\n");
}

#[test]
fn the_status_is_the_commands() {
    let script = "flock f -c 'exit 3'; echo $?; flock f -c 'kill -9 $$'; echo $?; flock f echo -n -c";
    assert_eq!(Stage::new().output(script), "3\n137\n-c");
}

#[test]
fn verbose_reports_on_standard_output() {
    let output = Stage::new().output("flock --verbose f echo in");
    assert!(output.starts_with("in\nflock: getting lock took "), "{output}");
    assert!(output.ends_with(" seconds\nflock: executing echo\n"), "{output}");
}

#[test]
fn the_help_starts_with_an_example() {
    let stage = Stage::new();
    for script in ["flock -h", "gmectl flock --help", "gmectl help flock"] {
        let help = stage.output(script);
        assert!(help.starts_with("Examples:\n  gmectl flock ") && help.contains("--no-fork"), "{help}");
    }
}
