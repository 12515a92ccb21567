//! A system call that fails, as under a container's filter or on an old kernel.

use std::os::unix::process::CommandExt;
use std::process::Command;

/// Has the kernel answer one of the command's system calls with `verdict`, as a container's filter does.
pub fn filter(command: &mut Command, call: libc::c_long, verdict: u32) -> &mut Command {
    let step = |code: u32, jf, k| libc::sock_filter { code: code as u16, jt: 0, jf, k };
    let mut steps = [
        step(libc::BPF_LD | libc::BPF_W | libc::BPF_ABS, 0, 0),
        step(libc::BPF_JMP | libc::BPF_JEQ | libc::BPF_K, 1, call as u32),
        step(libc::BPF_RET | libc::BPF_K, 0, verdict),
        step(libc::BPF_RET | libc::BPF_K, 0, libc::SECCOMP_RET_ALLOW),
    ];
    let install = move || {
        nix::sys::resource::setrlimit(nix::sys::resource::Resource::RLIMIT_CORE, 0, 0)?;
        nix::sys::prctl::set_no_new_privs()?;
        let program = libc::sock_fprog { len: steps.len() as u16, filter: steps.as_mut_ptr() };
        // SAFETY: `program` and the steps that it points to outlive the call.
        let result = unsafe { libc::prctl(libc::PR_SET_SECCOMP, libc::SECCOMP_MODE_FILTER, &program) };
        Ok(nix::errno::Errno::result(result).map(drop)?)
    };
    // SAFETY: between fork and exec, `install` makes system calls and nothing else.
    unsafe { command.pre_exec(install) }
}
