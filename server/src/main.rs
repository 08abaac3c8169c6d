fn main() -> std::process::ExitCode {
    keyfold::main()
}
