//! The manual: its examples run, taken from the pages themselves, and its links and names of tests lead somewhere.

mod page;
mod references;
mod stage;

/// The pages that teach. They have no block that is only an illustration.
const TEACHING: [&str; 3] = ["README.md", "docs/guide.md", "docs/recipes.md"];
const REFERENCE: [&str; 7] = [
    "docs/gmectl.md",
    "docs/policies.md",
    "docs/pools.md",
    "docs/python.md",
    "docs/rust.md",
    "docs/c.md",
    "docs/operating.md",
];

fn perform(page: &str) {
    let sections: Vec<_> = page::sections(page).into_iter().filter(page::Section::has_examples).collect();
    assert!(!sections.is_empty(), "{page} has no example");
    sections.iter().for_each(|section| stage::perform(page, section));
}

#[test]
fn the_readme_runs() {
    perform(TEACHING[0]);
}

#[test]
fn the_guide_runs() {
    perform(TEACHING[1]);
}

#[test]
fn the_recipes_run() {
    perform(TEACHING[2]);
}

#[test]
fn the_reference_pages_run() {
    REFERENCE.into_iter().for_each(perform);
}

#[test]
fn no_example_escapes_and_no_check_is_left_behind() {
    let sections: Vec<_> = TEACHING.into_iter().flat_map(page::sections).collect();
    for section in &sections {
        assert!(section.blocks.iter().all(|block| !block.language.is_empty()), "{}", section.heading);
    }
    let script = page::read("tests/manual/checks.sh");
    let checks: Vec<_> = script.lines().filter_map(|it| it.strip_suffix("() {")).collect();
    assert!(!checks.is_empty());
    for check in checks.into_iter().filter(|name| name.starts_with("after_")) {
        assert!(sections.iter().any(|section| section.check() == check), "{check} has no section");
    }
}
