//! What the pages point to: files, headings and tests.

use std::fs;
use std::path::Path;

use gme_tests::built;

use crate::page;

fn pages() -> Vec<String> {
    let list = |folder: &'static str| {
        let names = fs::read_dir(built::repository().join(folder)).unwrap().map(|it| it.unwrap().file_name());
        names.map(move |name| format!("{folder}/{}", name.to_str().unwrap())).filter(|it| it.ends_with(".md"))
    };
    list("docs").chain(list("docs/internals")).chain(["README.md".into()]).collect()
}

#[test]
fn every_link_leads_somewhere() {
    let (mut links, mut broken) = (0, Vec::new());
    for name in pages() {
        let prose = page::prose(&name);
        let targets = prose.split("](").skip(1).filter_map(|rest| Some(rest.split_once(')')?.0));
        for target in targets.filter(|target| !target.contains("://")) {
            let (file, anchor) = target.split_once('#').unwrap_or((target, ""));
            let file =
                if file.is_empty() { name.clone().into() } else { Path::new(&name).with_file_name(file) };
            let has_anchor = || page::sections(file.to_str().unwrap()).iter().any(|it| it.anchor() == anchor);
            if !(built::repository().join(&file).exists() && (anchor.is_empty() || has_anchor())) {
                broken.push(format!("{name}: {target}"));
            }
            links += 1;
        }
    }
    assert!(links > 0 && broken.is_empty(), "{broken:#?}");
}

#[test]
fn every_test_in_the_index_of_promises_exists() {
    let index = page::prose("docs/internals/tests.md");
    let names: Vec<_> = index.split('`').skip(1).step_by(2).filter_map(|it| it.split_once("::")).collect();
    let exists = |(suite, module): &&(&str, &str)| {
        let path = built::repository().join("tests").join(suite).join(module);
        path.is_dir() || path.with_extension("rs").exists()
    };
    let missing: Vec<_> = names.iter().filter(|name| !exists(name)).collect();
    assert!(!names.is_empty() && missing.is_empty(), "{missing:?}");
}
