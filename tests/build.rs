//! Tells the suite which servers and data it has, so that tests without them show as ignored.

fn main() {
    for (variable, name) in [
        ("HOLDFAST_TEST_POSTGRES_URL", "postgres_server"),
        ("HOLDFAST_TEST_MYSQL_URL", "mysql_server"),
        ("CHINOOK_DIR", "chinook_data"),
    ] {
        println!("cargo::rerun-if-env-changed={variable}");
        println!("cargo::rustc-check-cfg=cfg({name})");
        if std::env::var_os(variable).is_some_and(|value| !value.is_empty()) {
            println!("cargo::rustc-cfg={name}");
        }
    }
}
