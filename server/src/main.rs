/// A request's buffers are made on one thread and freed on another, which glibc handles slowly.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    keyfold::main()
}
