use std::time::Duration;

use super::*;

const FULL: &str = r#"# Zoë's machine
group = "root"
locks = 2_000
seats = 0x100

[metrics]
listen = "localhost:9464"

[lock.gpu0]
batch = "1m 30s"
patience = "auto"

[lock.'tapes/é "1".🎞']
batch = "off"
"#;

fn full() -> Config {
    Config {
        group: Some(Group { name: "root".to_owned(), id: 0.into() }),
        locks: Some(2000),
        seats: Some(256),
        metrics: Some(([127, 0, 0, 1], 9464).into()),
        policies: [
            ("gpu0".into(), Policy { batch: Some(Some(Duration::from_secs(90))), auto_patience: Some(true) }),
            ("tapes/é \"1\".🎞".into(), Policy { batch: Some(None), auto_patience: None }),
        ]
        .into(),
    }
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

#[track_caller]
fn refused(file: impl AsRef<[u8]>, line: usize, words: &str) {
    let problem = Config::from_bytes(file.as_ref()).unwrap_err();
    assert!(problem.line == line && problem.message.contains(words), "{problem:?}");
}

#[test]
fn every_editor_gives_the_same_settings() {
    for mark in ["", "\u{FEFF}"] {
        for end in ["\n", "\r\n", "\r"] {
            let text = format!("{mark}{}", FULL.replace('\n', end));
            for bytes in [utf16(&text, u16::to_le_bytes), utf16(&text, u16::to_be_bytes), text.into_bytes()] {
                assert_eq!(Config::from_bytes(&bytes).unwrap(), full(), "{mark:?} {end:?}");
            }
        }
    }
}

#[test]
fn an_empty_file_asks_for_nothing() {
    for bytes in [&b""[..], b"\xEF\xBB\xBF", b"\xFF\xFE", b"\n# nothing\n"] {
        assert_eq!(Config::from_bytes(bytes).unwrap(), Config::default());
    }
}

#[test]
fn printed_settings_read_back() {
    for config in [full(), Config::default()] {
        assert_eq!(Config::from_bytes(config.to_string().as_bytes()).unwrap(), config);
    }
}

#[test]
fn other_encodings_are_refused_at_their_line() {
    refused(b"seats = 8\n[lock.caf\xE9]\n", 2, "0xe9 is not UTF-8");
    refused(b"\xFF\xFE\0\0#\0\0\0", 1, "UTF-32");
    refused(b"\xFF\xFE\n\0#", 2, "damaged UTF-16");
    refused(b"\xFF\xFE\n\0\n\0\0\xD8#\0", 3, "damaged UTF-16");
}

#[test]
fn an_unknown_key_gives_its_line_and_the_nearest() {
    refused(
        "locks = 8\n\nseets = 8\nalpha = 1",
        3,
        r#"unknown key "seets"; the nearest valid key is "seats""#,
    );
    refused("GROUP = 'root'", 1, r#"is "group""#);
    refused("lock = 8", 1, r#"mean "locks""#);
    refused("\n[metric]", 2, r#"is "metrics""#);
    refused("[metrics]\r\nlisen = 'off'", 2, r#"is "listen""#);
    refused("[lock.a]\nbacth = '1s'", 2, r#"is "batch""#);
}

#[test]
fn a_key_in_the_wrong_place_is_told_the_right_one() {
    refused("[metrics]\nseats = 8", 2, "above the first [table]");
    refused("batch = '1s'", 1, "under [lock.NAME]");
    refused("[lock]\nbatch = '1s'", 2, "[lock.NAME]");
    refused("[locks.gpu0]\nbatch = '1s'", 1, "[lock.NAME]");
    refused("[lock.db.main]\nbatch = '1s'", 1, r#"[lock."db.main"]"#);
    refused("metrics = '127.0.0.1:1'", 1, "[metrics]");
    refused("segment = 'a'", 1, "--segment");
}

#[test]
fn a_bad_value_is_named() {
    refused("seats = 0", 1, "seats: \"0\" is not a whole number from 1");
    refused("locks = -1", 1, "\"-1\"");
    refused("seats = 99999999999", 1, "\"99999999999\"");
    refused("seats = 4.096", 1, "found float");
    refused("group = 'no such group'", 1, "no group \"no such group\"");
    refused("[metrics]\nlisten = 9464", 2, "127.0.0.1:9464");
    refused("[lock.a]\nbatch = 'soon'", 2, "\"soon\"");
    refused("[lock.a]\nbatch = -1", 2, "\"-1\"");
    for time in ["'99999999999h'", "'585years'", "99999999999", "'1e30'", "'inf'"] {
        refused(format!("[lock.a]\nbatch = {time}"), 2, "longer than 584 years");
    }
    refused("[lock.a]\nbatch = '1e-12'", 2, "shorter than 1 ns");
    refused("[lock.a]\npatience = '10ms'", 2, "neither \"auto\" nor \"off\"");
    refused("[lock.'']\nbatch = '1s'", 1, "empty");
    refused(format!("\n[lock.{}]", "a".repeat(256)), 2, "255");
}

#[test]
fn bad_syntax_gives_its_line() {
    refused("seats = 8\nseats = 9", 2, "duplicate");
    refused("\ngroup = “root”", 2, "U+201C");
    refused("\n\nseats\u{A0}= 8", 3, "U+00A0");
}
