//! The library's writes to shared memory, found in its source, so that a new one cannot go untested.

use std::path::Path;
use std::sync::LazyLock;

use gme_tests::built::repository;

const SOURCE: &str = "libgme-shm/src/";
/// The folders, and then the files, that write to a segment that others can see.
const ROOMS: [&str; 7] = ["handle", "liveness", "queue", "repair", "route", "segment/tables", "waiting"];
const OTHER_FILES: [&str; 2] = ["segment/file/attachment.rs", "segment/format/text.rs"];
/// No scene has a task or a pool. What these write for them is written elsewhere too. An inheritance is written
/// to a segment that nobody uses yet.
const NOT_IN_THE_SIMULATION: [&str; 3] =
    ["segment/tables/heritage.rs", "waiting/listener.rs", "handle/reserving.rs"];
/// The methods that write: those of `Word`, and one of the directory.
const WRITES: [&str; 10] =
    ["replace_entry", "store", "publish", "refresh", "swap", "replace", "add", "set", "update", "count"];
/// Calls that only look like those, or that report their caller's line.
const LOOKALIKES: [&str; 4] = ["if entry.replace(old, new)", "route.publish(", " link.set(", ".count()"];

/// The writes at which no scene kills, and why.
const EXEMPT: &[(&str, &str)] = &[
    ("retired.replace(", "it takes the segment out of service, and then nobody can carry on"),
    ("deaths_read.refresh(", "it is the daemon's place in its log"),
    ("thread.refresh(0)", "only a snapshot reads it"),
    ("thread.store(0)", "only a snapshot reads it"),
    ("child.refresh(theirs", "it is a label, written before the handle's first request"),
    ("bell(client).add(1)", "it is part of a wake-up, and the fault before a wake-up has the same effect"),
];

#[derive(Debug)]
pub struct Site {
    pub file: String,
    pub line: u32,
    pub text: String,
}

pub static SITES: LazyLock<Vec<Site>> = LazyLock::new(|| {
    let source = repository().join(SOURCE);
    let files_of = |room| {
        let files = source.join(room).read_dir().expect("the library's source").flatten();
        files.map(move |file| format!("{room}/{}", file.file_name().display()))
    };
    let mut files: Vec<_> = ROOMS.into_iter().flat_map(files_of).collect();
    files.retain(|file| !NOT_IN_THE_SIMULATION.contains(&file.as_str()));
    files.extend(OTHER_FILES.map(String::from));
    files.sort();
    files.iter().flat_map(|file| scan(&source, file)).collect()
});

fn scan(source: &Path, file: &str) -> Vec<Site> {
    let writes = |line: &str| {
        let line = LOOKALIKES.iter().fold(line.to_owned(), |line, other| line.replace(other, ""));
        let code = line.split("//").next().unwrap_or("");
        WRITES.iter().any(|method| code.contains(&format!(".{method}(")))
    };
    let text = std::fs::read_to_string(source.join(file)).expect("a file of source");
    let lines = (1..).zip(text.lines().take_while(|&line| line != "#[cfg(test)]"));
    let sites = lines.filter(|(_, text)| writes(text));
    sites.map(|(line, text)| Site { file: file.into(), line, text: text.trim().into() }).collect()
}

/// Which of [`SITES`] a write is, unless it is in a file that is not scanned.
pub fn index_of(place: crate::fail_point::Place) -> Option<usize> {
    let (_, file) = place?.file().rsplit_once(SOURCE)?;
    let line = place?.line();
    let index = SITES.iter().position(|site| site.line == line && site.file == file);
    assert!(index.is_some() || SITES.iter().all(|site| site.file != file), "the scan missed {place:?}");
    index
}

impl Site {
    pub fn is_exempt(&self) -> bool {
        EXEMPT.iter().any(|(text, _why)| self.text.contains(text))
    }
}
