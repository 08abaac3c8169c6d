fn main() {
    println!("cargo::rerun-if-changed=../migrations");
    // Queries are checked against `.sqlx`, whatever DATABASE_URL the builder has set. Only
    // `scripts/prepare-queries`, which names a folder for new query data, uses a database.
    println!("cargo::rerun-if-env-changed=SQLX_OFFLINE_DIR");
    if std::env::var_os("SQLX_OFFLINE_DIR").is_none() {
        println!("cargo::rustc-env=SQLX_OFFLINE=true");
    }
}
