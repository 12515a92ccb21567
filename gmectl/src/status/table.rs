//! A report as text. A terminal gets what fits it; a pipe gets every request, in columns that never change.

use anstyle::{AnsiColor, Style};

use super::columns::{self, Reader};
use super::fit::{self, Size};
use super::grid;
use super::report::{Lock, Report};
use super::words::{self, count};
use crate::output::Colour;

const PLAIN: Style = Style::new();
const DIM: Style = Style::new().dimmed();
const ALARM: Style = AnsiColor::Red.on_default().bold();
const INDENT: &str = "  ";
const GAP: usize = 2;
/// More locks than this that are free but marked get one line between them.
const MOST_MARKED: usize = 10;

/// Which locks the reader asked for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Wanted<'a> {
    Named(&'a str),
    All,
    NotIdle,
}

/// `size` is that of the terminal, if there is one.
pub fn lines(report: &Report, wanted: Wanted, size: Option<Size>, colour: Colour) -> Vec<String> {
    let mut shown = report.entries(wanted != Wanted::NotIdle);
    let idle = shown.extract_if(.., |lock| wanted == Wanted::NotIdle && lock.is_idle()).count();
    let page = |body: &dyn Fn(&mut Page)| {
        let mut page = Page { report, width: size.map(|size| size.width), colour, lines: Vec::new() };
        page.head();
        body(&mut page);
        page.foot(wanted, idle);
        page.lines
    };
    let detail = page(&|page| shown.iter().for_each(|lock| page.lock(lock)));
    match size {
        Some(Size { width, height })
            if !matches!(wanted, Wanted::Named(_)) && shown.len() > 1 && detail.len() >= height =>
        {
            page(&|page| page.overview(&shown, wanted, width))
        }
        _ => detail,
    }
}

struct Page<'a> {
    report: &'a Report,
    width: Option<usize>,
    colour: Colour,
    lines: Vec<String>,
}

impl Page<'_> {
    fn say(&mut self, indent: &str, style: Style, text: &str) {
        let lines =
            self.width.map_or(vec![text], |width| fit::wrap(text, width.saturating_sub(indent.len())));
        self.lines
            .extend(lines.into_iter().map(|line| format!("{indent}{}", self.colour.paint(style, line))));
    }

    fn paragraph(&mut self, style: Style, text: &str) {
        self.lines.push(String::new());
        self.say("", style, text);
    }

    /// `rows` starts with the heading, which has no style in `styles`.
    fn table(&mut self, indent: &str, rows: Vec<String>, styles: impl Iterator<Item = Style>) {
        let paint =
            |(row, style): (&String, _)| format!("{indent}{}", self.colour.paint(style, row.trim_end()));
        self.lines.extend(rows.iter().zip([DIM].into_iter().chain(styles)).map(paint));
    }

    fn head(&mut self) {
        self.say("", PLAIN, &self.report.headline());
        self.report.alarms().for_each(|alarm| self.say("", ALARM, &alarm));
    }

    fn lock(&mut self, lock: &Lock) {
        let (name, title) = (words::name(&lock.name), self.lines.len() + 1);
        self.paragraph(PLAIN, &format!("{name}: {}", lock.summary()));
        self.lines[title] = self.lines[title].replacen(&name, &self.colour.paint(PLAIN.bold(), &name), 1);
        lock.warnings().for_each(|warning| self.say(INDENT, ALARM, &warning));
        let requests: Vec<_> = columns::placed(lock).collect();
        let rows = match self.width {
            _ if requests.is_empty() => return,
            None => grid::whole(columns::of_requests(lock, &requests, Reader::Script), GAP),
            Some(width) => {
                let reader = Reader::Person { has_nodes: self.report.arenas.len() > 1 };
                grid::fitted(
                    columns::of_requests(lock, &requests, reader),
                    width.saturating_sub(INDENT.len()),
                    GAP,
                )
            }
        };
        let styles = requests.iter().map(|(place, party)| match (party.process.stopped, place) {
            (true, _) => ALARM,
            (false, None) => AnsiColor::Green.on_default(),
            (false, Some(_)) => PLAIN,
        });
        self.table(INDENT, rows, styles);
    }

    /// A line for each lock.
    fn overview(&mut self, locks: &[&Lock], wanted: Wanted, width: usize) {
        let is_only_marked = |lock: &&Lock| lock.holder_died && !lock.is_in_use();
        let marked = locks.iter().copied().filter(is_only_marked).count();
        let groups = wanted == Wanted::NotIdle && marked > MOST_MARKED;
        let listed: Vec<_> = locks.iter().copied().filter(|lock| !(groups && is_only_marked(lock))).collect();
        if !listed.is_empty() {
            let styles = listed.iter().map(|lock| if lock.troubles().is_empty() { PLAIN } else { ALARM });
            self.table("", grid::fitted(columns::of_locks(&listed, None), width, GAP), styles);
            self.say("", DIM, "gmectl status LOCK shows who holds a lock and who waits");
        }
        if groups {
            self.say(
                "",
                ALARM,
                &format!("{marked} free locks are marked by a holder's death (shown by --all)"),
            );
        }
        if listed.iter().any(|lock| lock.convoy) {
            self.say("", ALARM, &format!("to cure a convoy, {}", words::PATIENCE));
        }
    }

    fn foot(&mut self, wanted: Wanted, idle: usize) {
        match wanted {
            _ if idle > 0 => self.paragraph(PLAIN, &format!("{} (shown by --all)", count(idle, "idle lock"))),
            _ if !(self.report.locks.is_empty() && self.report.pools.is_empty()) => {}
            Wanted::Named(name) => self.paragraph(PLAIN, &format!("{}: free", words::name(name))),
            _ => self.paragraph(PLAIN, "no locks"),
        }
        if let Some(marks) = self.report.unlisted_marks().filter(|_| !matches!(wanted, Wanted::Named(_))) {
            self.say("", PLAIN, &marks);
        }
        // Last, where a long queue does not scroll them away.
        for deadlock in &self.report.deadlocks {
            self.paragraph(ALARM, &format!("{}:", deadlock.headline()));
            deadlock.steps(ToString::to_string).iter().for_each(|step| self.say(INDENT, PLAIN, step));
        }
    }
}
