//! The command line.

mod database;
mod member;
mod rekeying;
mod reset_password;
mod serve;
mod settings;

use std::io::Write;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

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
    /// Be a device: join groups, send and listen.
    #[command(subcommand)]
    Member(member::Command),
    /// Give a user a new password and enable them, from the server's shell.
    ResetPassword(reset_password::ResetPassword),
    /// Print the OpenAPI description of the HTTP API.
    Openapi,
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    match run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn run() -> anyhow::Result<()> {
    let cli: Cli = settings::parse()?;
    tokio::runtime::Runtime::new()?.block_on(async {
        match cli.command {
            Command::Serve(settings) => serve::run(&settings).await,
            Command::Member(command) => member::run(command).await,
            Command::ResetPassword(command) => reset_password::run(&command).await,
            Command::Openapi => {
                Ok(writeln!(std::io::stdout(), "{}", crate::http::description().to_pretty_json()?)?)
            }
        }
    })
}
