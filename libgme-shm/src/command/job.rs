//! What to run: a program, its arguments and its environment.

use std::ffi::{CString, NulError, OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::child::Program;
use super::nesting;

const SH: &str = "/bin/sh";
/// What an account that cannot log in has for a shell.
const NO_SHELLS: [&str; 4] = ["nologin", "false", "true", "null"];

/// A command, to be run with this process's descriptors, directory and environment.
#[derive(Clone, Debug)]
#[must_use]
pub struct Job {
    arguments: Vec<OsString>,
    variables: Vec<(String, Option<String>)>,
    label: Option<String>,
    pub(super) passes_descriptor: bool,
}

impl Job {
    /// A program, which is looked up in `PATH`, and its arguments.
    pub fn new(arguments: impl IntoIterator<Item = impl Into<OsString>>) -> Self {
        let arguments = arguments.into_iter().map(Into::into).collect();
        Self { arguments, variables: Vec::new(), label: None, passes_descriptor: true }
    }

    /// A line for `$SHELL -c`. It goes to `/bin/sh` if that is not set, or is a program that refuses logins.
    pub fn shell(line: &OsStr) -> Self {
        let runs_lines = |shell: &OsString| {
            Path::new(shell).file_name().is_some_and(|name| NO_SHELLS.iter().all(|&other| name != other))
        };
        Self::line_for(&std::env::var_os("SHELL").filter(runs_lines).unwrap_or_else(|| SH.into()), line)
    }

    /// As [`Self::shell`], for a line that must run whatever the account's shell is: one that is not there, or is
    /// a shell neither by its name nor by `/etc/shells`, gives way to `/bin/sh`.
    pub fn any_shell(line: &OsStr) -> Self {
        let job = Self::shell(line);
        let shell = Path::new(job.program());
        let listed = std::fs::read_to_string("/etc/shells").unwrap_or_default();
        let is_known = listed.lines().any(|it| Path::new(it).file_name() == shell.file_name())
            || shell.as_os_str().as_bytes().ends_with(b"sh");
        if is_known && (shell.is_relative() || shell.is_file()) {
            job
        } else {
            Self::line_for(SH.as_ref(), line)
        }
    }

    fn line_for(shell: &OsStr, line: &OsStr) -> Self {
        Self { label: Some(line.to_string_lossy().into()), ..Self::new([shell, OsStr::new("-c"), line]) }
    }

    /// Sets a variable in the command's environment, or with `None` removes it.
    pub fn variable(mut self, name: &str, value: Option<&str>) -> Self {
        self.variables.retain(|(other, _)| other != name);
        self.variables.push((name.into(), value.map(str::to_owned)));
        self
    }

    /// Whether the command gets the end of a pipe, as it does by default. By that the kernel kills it when this
    /// process and both its helpers, `gme-keeper` and `gme-sentinel`, are killed, and the hold has ended.
    pub fn pass_descriptor(self, passes_descriptor: bool) -> Self {
        Self { passes_descriptor, ..self }
    }

    /// The program that will be started.
    pub fn program(&self) -> &OsStr {
        self.arguments.first().map_or(OsStr::new(""), OsString::as_os_str)
    }

    /// The command as `status` shows it.
    pub fn label(&self) -> String {
        self.label.clone().unwrap_or_else(|| self.arguments.join(OsStr::new(" ")).to_string_lossy().into())
    }

    /// `runs` is the value of the variable by which a nested run finds this one.
    pub(super) fn prepare(&self, runs: &str) -> Result<Program, NulError> {
        let own = self.variables.iter().map(|(name, value)| (name.as_str(), value.as_deref()));
        let own = own.filter(|it| it.0 != nesting::VARIABLE).chain([(nesting::VARIABLE, Some(runs))]);
        let entry = |name: &[u8], value: &[u8]| {
            let mut bytes = Vec::with_capacity(name.len() + value.len() + 2);
            [name, b"=", value].iter().for_each(|part| bytes.extend_from_slice(part));
            CString::new(bytes)
        };
        let inherited = std::env::vars_os().filter(|(name, _)| own.clone().all(|it| it.0 != name));
        let environment = (inherited.map(|(name, value)| entry(name.as_bytes(), value.as_bytes())))
            .chain(own.clone().filter_map(|(name, value)| Some(entry(name.as_bytes(), value?.as_bytes()))));
        Ok(Program {
            arguments: self
                .arguments
                .iter()
                .map(|it| CString::new(it.as_bytes()))
                .collect::<Result<_, _>>()?,
            environment: environment.collect::<Result<_, _>>()?,
        })
    }
}
