//! The command line.

mod backup;
mod channels;
mod database;
mod demo;
mod exit;
mod hangup;
mod inspect;
mod member;
mod move_forward;
mod operator;
mod rekeying;
mod render;
mod reset_password;
mod rotate_key;
mod serve;
mod settings;
mod terminal;
mod verify;

use std::io::Write;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

pub(crate) use channels::ChannelSettings;
pub(crate) use rekeying::RekeyingSettings;
pub(crate) use settings::Settings;

/// A Group Manager for Group OSCORE.
#[derive(Parser)]
#[command(name = "keyfold", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the server.
    Serve(Box<Settings>),
    /// Run the server with a simulated building, to try Keyfold out.
    Demo(demo::Demo),
    #[command(flatten)]
    Operate(operator::Operation),
    /// Decode a credential or a CoAP datagram, offline.
    Inspect(inspect::Inspect),
    /// Print the script with which a shell completes these commands.
    Completions { shell: clap_complete::Shell },
    /// Be a device: join groups, send and listen.
    #[command(subcommand)]
    Member(member::Command),
    /// Check who signed the group messages in a capture or on a multicast address.
    Verify(verify::Verify),
    /// Write a backup of the database. The server may be running.
    Backup(backup::BackupFile),
    /// Load a backup into a new data directory or an empty database.
    Restore(backup::Restore),
    /// Make a database safe to use after it was put back from a disk or machine snapshot.
    MoveForward(move_forward::MoveForward),
    /// Seal every secret under a new master key. All servers must be stopped.
    RotateKey(rotate_key::RotateKey),
    /// Give a user a new password and enable them, from the server's shell.
    ResetPassword(reset_password::ResetPassword),
    /// Measure a scratch server on this machine, with simulated devices.
    Bench(crate::bench::Bench),
    /// Print the OpenAPI description of the HTTP API.
    Openapi,
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    match run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => exit::report(&error),
    }
}

fn run() -> anyhow::Result<()> {
    let runtime = hangup::runtime()?;
    let cli: Cli = settings::parse()?;
    runtime.block_on(async {
        match cli.command {
            Command::Serve(settings) => serve::run(&settings).await,
            Command::Demo(demo) => demo.run().await,
            Command::Operate(operation) => operation.run().await,
            Command::Inspect(inspect) => inspect.run(),
            Command::Completions { shell } => {
                // The generator panics if it cannot write.
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Cli::command(), "keyfold", &mut script);
                terminal::write(&script)
            }
            Command::Member(command) => member::run(command).await,
            Command::Verify(command) => command.run().await,
            Command::Backup(command) => backup::backup(&command).await,
            Command::Restore(command) => backup::restore(&command).await,
            Command::MoveForward(command) => move_forward::run(&command).await,
            Command::RotateKey(command) => rotate_key::run(&command).await,
            Command::ResetPassword(command) => reset_password::run(&command).await,
            Command::Bench(command) => command.run().await,
            Command::Openapi => {
                Ok(writeln!(std::io::stdout(), "{}", crate::http::description().to_pretty_json()?)?)
            }
        }
    })
}
