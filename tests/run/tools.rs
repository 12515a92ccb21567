//! `demo`, `completions` and `man`.

use std::os::unix::process::ExitStatusExt;
use std::process::{Command, Stdio};

use gme_tests::{Process, built};

use crate::support::{assert_ended, assert_refused, on, wait_for_end};
use crate::terminal::Terminal;

/// None of these subcommands may need it.
const NO_SEGMENT: &str = "no such segment";

fn gmectl(arguments: &[&str]) -> Command {
    let mut command = on(NO_SEGMENT, built::gmectl());
    command.args(arguments);
    command
}

fn has_scratch(pid: u32) -> bool {
    let mut files = std::fs::read_dir("/dev/shm").unwrap().flatten();
    files.any(|file| file.file_name().to_string_lossy().starts_with(&format!("gme.scratch-{pid}-")))
}

#[test]
fn the_demo_draws_one_session_at_a_time_and_a_death() {
    let mut demo = Process::spawn(gmectl(&["demo"]).env_remove("NO_COLOR"));
    let output = demo.finish();
    assert!(output.status.success() && !output.stdout.contains('\x1b') && !has_scratch(demo.pid()));
    assert!(output.stdout.lines().all(|line| line.chars().count() <= 80));
    let rows: Vec<Vec<_>> = (output.stdout.lines().map(|line| line.split_whitespace().collect::<Vec<_>>()))
        .filter(|words| words.len() == 3 && words[0].parse::<u32>().is_ok())
        .collect();
    let sessions: Vec<_> = rows.iter().map(|row| row[1]).collect();
    assert_eq!(sessions, ["llama", "llama", "whisper", "whisper", "llama", "flux", "flux", "whisper"]);
    assert!(rows.iter().all(|row| row[2].contains('▆')));
    assert!(rows[3][2].ends_with('✗') && rows[4][2].starts_with('·'));
    assert!(output.stdout.contains(&format!("\npid {} was told", rows[4][0])));
}

#[test]
fn the_demo_is_live_and_coloured_on_a_terminal_and_cleans_up_after_ctrl_c() {
    let mut command = Terminal::command(NO_SEGMENT);
    let mut terminal = Terminal::start(command.env_remove("NO_COLOR").arg(built::gmectl()).arg("demo"));
    // The third session holds, having waited long enough to have said so.
    terminal.expect("\x1b[35m▆");
    assert!(has_scratch(terminal.pid()) && !terminal.screen.contains("waiting for"));
    terminal.press("\x03");
    assert_eq!(terminal.finish().signal(), Some(libc::SIGINT));
    assert!(!has_scratch(terminal.pid()));
    let rows = terminal.screen.lines().filter(|line| line.contains("llama"));
    rows.filter_map(|row| row.split_whitespace().next()?.parse().ok()).for_each(wait_for_end);
}

#[test]
fn a_closed_pipe_ends_quietly() {
    for arguments in [&["completions", "bash"][..], &["demo"], &["--help"]] {
        let (_, writer) = std::io::pipe().unwrap();
        let process = gmectl(arguments).stdout(writer).stderr(Stdio::piped()).spawn().unwrap();
        let pid = process.id();
        let output = process.wait_with_output().unwrap();
        assert!(output.status.success() && output.stderr.is_empty() && !has_scratch(pid), "{output:?}");
    }
}

#[test]
fn completions_know_the_options() {
    for shell in ["bash", "zsh", "fish"] {
        assert!(Process::run(&mut gmectl(&["completions", shell])).stdout.contains("conflict-exit-code"));
    }
    let script = r#"eval "$("$GMECTL" completions bash)"; COMP_WORDS=(gmectl run --pat); COMP_CWORD=2
        _gmectl gmectl --pat run; echo "${COMPREPLY[@]}""#;
    assert_ended(&Process::run(on(NO_SEGMENT, "bash").args(["-c", script])), 0, "--patience\n");
    assert_refused(&Process::run(&mut gmectl(&["completions", "dos"])), 64, "bash");
}

#[test]
fn each_help_starts_with_examples() {
    for subcommand in ["help", "run", "acquire", "release", "set", "clear", "completions"] {
        let words = if subcommand == "help" { vec!["--help"] } else { vec![subcommand, "--help"] };
        assert!(Process::run(&mut gmectl(&words)).stdout.starts_with("Examples:\n  "), "{subcommand}");
    }
}

#[test]
fn each_visible_subcommand_has_a_man_page() {
    let directory = tempfile::tempdir().unwrap();
    let pages = directory.path().join("man1");
    assert_ended(&Process::run(gmectl(&["man"]).arg(&pages)), 0, "");
    assert!(std::fs::read_to_string(pages.join("gmectl-run.1")).unwrap().contains("GME_HOLDER_DIED"));
    assert!(pages.join("gmectl.1").exists() && !pages.join("gmectl-man.1").exists());
    assert_refused(&Process::run(&mut gmectl(&["man", "/dev/null/man1"])), 74, "/dev/null/man1");
}
