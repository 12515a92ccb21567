//! System calls that fail, as under a container's filter or on an old kernel.

use std::collections::BTreeMap;
use std::os::unix::process::CommandExt;
use std::process::Command;

use nix::sys::resource::{Resource, setrlimit};
use seccompiler::{
    BpfProgram, SeccompAction, SeccompCmpArgLen, SeccompCmpOp, SeccompCondition, SeccompFilter, SeccompRule,
    apply_filter,
};

/// Never freed, since freeing might take a system call.
fn program(
    rules: impl IntoIterator<Item = (i64, Vec<SeccompRule>)>,
    listed: SeccompAction,
    others: SeccompAction,
) -> seccompiler::BpfProgramRef<'static> {
    let architecture = std::env::consts::ARCH.try_into().expect("a known architecture");
    let filter = SeccompFilter::new(BTreeMap::from_iter(rules), others, listed, architecture);
    filter.and_then(BpfProgram::try_from).expect("a valid filter").leak()
}

/// Filters the system calls of this thread and of its future children.
pub fn filter_here(calls: &[i64], listed: SeccompAction, others: SeccompAction) {
    let rules = calls.iter().map(|&call| (call, Vec::new()));
    apply_filter(program(rules, listed, others)).expect("filters are allowed");
}

/// Has `call` do nothing and succeed, whenever its `argument` has this `value`.
pub fn pretend_here(call: i64, argument: u8, value: u64) {
    let condition = SeccompCondition::new(argument, SeccompCmpArgLen::Dword, SeccompCmpOp::Eq, value);
    let rule = condition.and_then(|it| SeccompRule::new(vec![it])).expect("a valid rule");
    apply_filter(program([(call, vec![rule])], SeccompAction::Errno(0), SeccompAction::Allow))
        .expect("filters are allowed");
}

/// Has the kernel answer one of the command's system calls with `verdict`: an errno, or killing the process.
pub fn filter(command: &mut Command, call: libc::c_long, verdict: u32) -> &mut Command {
    let action = match verdict & libc::SECCOMP_RET_ACTION_FULL {
        libc::SECCOMP_RET_ERRNO => SeccompAction::Errno(verdict & libc::SECCOMP_RET_DATA),
        _ => SeccompAction::KillProcess,
    };
    let program = program([(call, Vec::new())], action, SeccompAction::Allow);
    let install = move || {
        setrlimit(Resource::RLIMIT_CORE, 0, 0)?;
        apply_filter(program).map_err(|_| std::io::Error::last_os_error())
    };
    // SAFETY: between fork and exec, `install` makes system calls and nothing else.
    unsafe { command.pre_exec(install) }
}
