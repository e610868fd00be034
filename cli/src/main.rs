//! `cargo relyguar test`: runs `cargo test` on a build whose atomic operations call the explorer.
//!
//! One executable has three roles. As the user's command it starts cargo, and names itself as the
//! wrapper of rustc and of rustdoc. Cargo then calls it in those two roles. A wrapper sees the flags
//! that cargo has settled on, so no setting of the user's has to be understood or merged here.
//!
//! | module | job |
//! |---|---|
//! | `arguments` | finds options on a command line |
//! | `process` | runs other programs |
//! | `support` | checks the compiler, and builds the object that every program is linked with |
//! | `wrapper` | adds flags to rustc and rustdoc |
//! | `command` | the user's command |

mod arguments;
mod command;
mod process;
mod support;
mod wrapper;

use std::ffi::OsString;
use std::process::ExitCode;

/// An error is a message for the user.
type Result<T> = std::result::Result<T, String>;

fn main() -> ExitCode {
    let arguments: Vec<OsString> = std::env::args_os().skip(1).collect();
    let result = match (arguments.first(), wrapper::Wrapper::from_environment()) {
        (Some(first), _) if first == "relyguar" => command::run(&arguments[1..]),
        // Cargo names the compiler first when it calls a wrapper. It has no wrapper for rustdoc.
        (Some(first), Some(wrapper)) if arguments::is_option(first) => wrapper.rustdoc(&arguments),
        (Some(_), Some(wrapper)) => wrapper.rustc(&arguments),
        _ => command::run(&arguments),
    };
    result.unwrap_or_else(|message| {
        eprintln!("error: {message}");
        // As cargo does for errors of its own.
        ExitCode::from(101)
    })
}
