//! The command line.

mod member;
mod serve;
mod settings;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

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
    Serve(Settings),
    /// Be a device: join groups, send and listen.
    #[command(subcommand)]
    Member(member::Command),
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
        }
    })
}
