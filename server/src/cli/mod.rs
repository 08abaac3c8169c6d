//! The command line.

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
        }
    })
}
